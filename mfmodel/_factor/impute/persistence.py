"""An autoregression for each series, and what it says of the cells that are not seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mfmodel._core.spread import magnitudes
from mfmodel._factor.impute import tuning
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_PASSES = 8  # arrays of a block's size that are at work together, and should fit the cache


@dataclass(frozen=True)
class Persistence:
    """(lags, N) partial autocorrelations. Any within (-1, 1) make a stable autoregression."""

    partials: FloatArray

    @classmethod
    def learn(
        cls, values: FloatArray, weights: FloatArray, depths: IntArray, lags: int
    ) -> "Persistence":
        """Burg's estimates, each drawn towards the panel's by the share of it that is noise.

        ``values`` (T, N) are centred, with NaN where missing. Each period has a weight, and
        follows ``depths`` others without a gap.
        """
        own, noise, counts = np.zeros((3, lags, values.shape[1]))

        def measure(units: slice) -> None:
            forward = backward = (values[:, units] / magnitudes(values[:, units])).T
            for lag in range(1, min(lags + 1, len(values))):
                forward, backward = forward[:, 1:], backward[:, :-1]
                pairs = np.where(depths[lag:] >= lag, weights[lag:] * weights[:-lag], np.nan)
                products, squares = pairs * forward * backward, pairs * (forward**2 + backward**2)
                counts[lag - 1, units] = np.count_nonzero(squares > 0, axis=1)
                squares = np.fmax(squares, 0.0)
                products = np.fmin(products, squares)  # as it was, but zero where it was NaN
                totals = np.maximum(squares.sum(axis=1, keepdims=True) / 2, 1e-150)
                partial = products.sum(axis=1, keepdims=True) / totals
                products -= partial / 2 * squares
                own[lag - 1, units] = partial[:, 0]
                noise[lag - 1, units] = np.einsum("it,it->i", products, products) / totals.T**2
                forward, backward = forward - partial * backward, backward - partial * forward

        run_chunks(measure, values.shape[1], _PASSES * len(values))
        counts = np.maximum(counts, 1e-8)
        noise += counts**-2.0  # a single pair would show no noise
        centers = np.average(own, 1, counts)[:, None]
        spreads = np.average((own - centers) ** 2 - noise * (counts >= 1), 1, counts).clip(0)
        partials = centers + (own - centers) / (1 + noise / np.maximum(spreads, 1e-150)[:, None])
        return cls(partials.clip(-tuning.GREATEST_PARTIAL, tuning.GREATEST_PARTIAL))

    @cached_property
    def coefficients(self) -> FloatArray:
        """(lags + 1, lags, N): those of the best prediction from none, one and more lags."""
        found = np.zeros((len(self.partials) + 1, *self.partials.shape))
        for order, partial in enumerate(self.partials):  # Durbin and Levinson's recursion
            before = found[order, :order]
            found[order + 1, :order], found[order + 1, order] = (
                before - partial * before[::-1],
                partial,
            )
        return found

    @cached_property
    def taps(self) -> FloatArray:
        """(lags + 1, lags + 1, N): what takes a value and its lags to a shock of its own size."""
        ones = np.ones((1, self.partials.shape[1]))
        deviations = np.sqrt(np.cumprod(np.vstack([ones, 1 - self.partials**2]), axis=0))
        taps = np.insert(-self.coefficients, 0, 1.0, axis=1)
        return np.asarray(taps / deviations[:, None])


class Shocks:
    """A panel's shocks, each times its period's weight, as a linear function of its holes.

    The holes are listed series by series, so that their precision over time is a band.
    """

    def __init__(
        self, persistence: Persistence, holes: BoolArray, weights: FloatArray, depths: IntArray
    ) -> None:
        from scipy.linalg import cholesky_banded
        from scipy.sparse import csc_array

        self._taps, self._weights = persistence.taps, weights
        self._depths = np.minimum(depths, len(self._taps) - 1)
        self.units, self.periods = np.nonzero(holes.T)
        n_periods, lags = len(holes), np.arange(len(self._taps))
        later = self.periods[:, None] + lags
        rows, units = np.minimum(later, n_periods - 1), self.units[:, None]
        entries = self._taps[self._depths[rows], lags, units] * weights[rows] * (later == rows)
        starts = np.arange(len(rows) + 1) * len(lags)
        self._slopes: Any = csc_array(
            (entries.ravel(), (units * n_periods + rows).ravel(), starts), (holes.size, len(rows))
        )
        band = np.zeros((len(lags), len(rows)))
        band[0], places = np.sum(entries**2, axis=1), self.units * n_periods + self.periods
        for apart, gap in combinations_with_replacement(lags[1:], 2):
            first = np.flatnonzero(places[apart:] - places[:-apart] == gap)
            band[apart, first] = np.sum(entries[first, gap:] * entries[first + apart, :-gap], 1)
        self._root = cholesky_banded(band, lower=True, check_finite=False)

    def of(self, values: FloatArray) -> FloatArray:
        """The (T, N) shocks, with zero in the holes."""
        shocks = np.zeros(values.shape[::-1])

        def fill(units: slice) -> None:
            known = np.nan_to_num(values[:, units].T)
            for lag in range(min(len(self._taps), len(values))):
                taps = self._taps[:, lag, units].T.take(self._depths[lag:], axis=1)
                shocks[units, lag:] += known[:, : len(values) - lag] * taps
            shocks[units] *= self._weights

        run_chunks(fill, len(shocks), _PASSES * len(values))
        return shocks.T

    def moved(self, errors: FloatArray) -> FloatArray:
        """What these values in the holes add to the shocks."""
        return np.asarray(self._slopes @ errors).reshape(-1, len(self._weights)).T

    def gradient(self, shocks: FloatArray) -> FloatArray:
        """The transpose of :meth:`moved`."""
        return np.asarray(self._slopes.T @ shocks.ravel("F"))

    def solve(self, gradient: FloatArray) -> FloatArray:
        """The holes' covariance over time, given the cells seen, times a vector."""
        from scipy.linalg import cho_solve_banded

        return np.asarray(cho_solve_banded((self._root, True), gradient, check_finite=False))

    def variances(self) -> FloatArray:
        """That covariance's diagonal, by Takahashi's recursion from each series' last hole."""
        lags, counts = len(self._root) - 1, np.bincount(self.units)
        found, ends = self._root[0] ** -2.0, np.cumsum(counts)
        following = np.zeros((len(counts), lags + 1, lags + 1))
        for back in range(1, counts.max(initial=0) + 1):
            units = np.flatnonzero(counts >= back)
            holes, known = ends[units] - back, following[units, :lags, :lags]
            slopes = -(self._root[1:, holes] / self._root[0, holes]).T
            across = np.einsum("iab,ib->ia", known, slopes)
            found[holes] += np.sum(across * slopes, axis=1)
            following[units, 0, 0], following[units, 1:, 1:] = found[holes], known
            following[units, 0, 1:] = following[units, 1:, 0] = across
        return np.asarray(found)
