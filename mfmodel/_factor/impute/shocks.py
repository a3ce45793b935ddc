"""The shocks of the series' autoregressions, as a linear function of the missing values."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mfmodel._factor.impute.persistence import ARRAYS_PER_CHUNK, Persistence
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray


class Shocks:
    """A panel's (T, N) shocks, each times its period's weight, as ``s + A u``.

    The vector u holds the M missing values, and s the shocks when they are all zero. If the shocks
    are independent and standard normal, then given the observed cells u is normal, with mean
    ``-(A'A)^-1 A's`` and covariance ``(A'A)^-1``.

    Missing value m is in period ``periods[m]`` of series ``units[m]``. They are listed series by
    series, which makes ``A'A`` a band matrix. ``weights`` and ``depths`` are as in
    :meth:`Persistence.learn`.
    """

    def __init__(
        self, persistence: Persistence, missing: BoolArray, weights: FloatArray, depths: IntArray
    ) -> None:
        from scipy.linalg import cholesky_banded
        from scipy.sparse import csc_array

        self._whitening = persistence.whitening
        self._weights = weights
        self._orders = np.minimum(depths, len(self._whitening) - 1)  # the lags each period can use
        self.units, self.periods = np.nonzero(missing.T)

        # A missing value enters its series' shocks in its own period and in the next few.
        # entries[m, k] is its coefficient in the shock k periods later, or zero past the end.
        n_periods = len(missing)
        n_missing = len(self.units)
        lags = np.arange(len(self._whitening))
        units = self.units[:, None]
        later = self.periods[:, None] + lags
        rows = np.minimum(later, n_periods - 1)
        in_sample = later == rows
        entries = self._whitening[self._orders[rows], lags, units] * weights[rows] * in_sample

        shock_positions = units * n_periods + rows
        column_starts = np.arange(n_missing + 1) * len(lags)
        self._matrix: Any = csc_array(
            (entries.ravel(), shock_positions.ravel(), column_starts),
            shape=(missing.size, n_missing),
        )
        band = _gram_band(entries, positions=self.units * n_periods + self.periods)
        self._cholesky = cholesky_banded(band, lower=True, check_finite=False)

    def of_observed(self, values: FloatArray) -> FloatArray:
        """Return s, the (T, N) shocks of ``values`` with each missing value set to zero."""
        n_periods, n_units = values.shape
        shocks = np.zeros((n_units, n_periods))

        def filter_chunk(units: slice) -> None:
            observed = np.nan_to_num(values[:, units].T)
            for lag in range(min(len(self._whitening), n_periods)):
                coefficients = self._whitening[:, lag, units].T.take(self._orders[lag:], axis=1)
                shocks[units, lag:] += observed[:, : n_periods - lag] * coefficients
            shocks[units] *= self._weights

        run_chunks(filter_chunk, n_units, ARRAYS_PER_CHUNK * n_periods)
        return shocks.T

    def of_missing(self, values: FloatArray) -> FloatArray:
        """Return ``A u``, what the (M,) ``values`` of the missing cells add to the shocks."""
        return np.asarray(self._matrix @ values).reshape(-1, len(self._weights)).T

    def gradient(self, shocks: FloatArray) -> FloatArray:
        """Return ``A' shocks``, (M,): the gradient in u of half the shocks' sum of squares."""
        return np.asarray(self._matrix.T @ shocks.ravel("F"))

    def solve(self, vector: FloatArray) -> FloatArray:
        """Return ``(A'A)^-1 vector``, (M,)."""
        from scipy.linalg import cho_solve_banded

        return np.asarray(cho_solve_banded((self._cholesky, True), vector, check_finite=False))

    def variances(self) -> FloatArray:
        """Return the (M,) diagonal of ``Z = (A'A)^-1``, the missing values' conditional variances.

        Takahashi's recursion runs backwards from each series' last missing value, for all series at
        once. With ``A'A = L L'``, J the positions that follow m within the band, and
        ``b = -L[J, m] / L[m, m]``::

            Z[J, m] = Z[J, J] b,    Z[m, m] = 1 / L[m, m]^2 + b' Z[J, m]
        """
        lags = len(self._cholesky) - 1
        counts = np.bincount(self.units)
        ends = np.cumsum(counts)
        variances = self._cholesky[0] ** -2.0
        # For each series, the block of Z that starts at the position treated last.
        blocks = np.zeros((len(counts), lags + 1, lags + 1))
        for from_end in range(1, counts.max(initial=0) + 1):
            units = np.flatnonzero(counts >= from_end)
            positions = ends[units] - from_end
            following = blocks[units, :lags, :lags]
            slopes = -(self._cholesky[1:, positions] / self._cholesky[0, positions]).T
            covariances = np.einsum("iab,ib->ia", following, slopes)
            variances[positions] += np.sum(covariances * slopes, axis=1)

            blocks[units, 0, 0] = variances[positions]
            blocks[units, 0, 1:] = covariances
            blocks[units, 1:, 0] = covariances
            blocks[units, 1:, 1:] = following
        return np.asarray(variances)


def _gram_band(entries: FloatArray, positions: IntArray) -> FloatArray:
    """Return the (lags + 1, M) lower band of ``A'A``: ``band[d, m] = (A'A)[m + d, m]``.

    Column m of A holds ``entries[m]`` from row ``positions[m]`` down, so two columns overlap only
    if their positions are at most ``lags`` apart.
    """
    n_missing, width = entries.shape
    band = np.zeros((width, n_missing))
    band[0] = np.sum(entries**2, axis=1)
    # Columns that are `offset` apart in the list are at least as far apart in time.
    for offset, distance in combinations_with_replacement(range(1, width), 2):
        earlier = np.flatnonzero(positions[offset:] - positions[:-offset] == distance)
        overlap = entries[earlier, distance:] * entries[earlier + offset, :-distance]
        band[offset, earlier] = np.sum(overlap, axis=1)
    return band
