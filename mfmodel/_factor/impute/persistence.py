"""An autoregression for each series, estimated from a panel with missing values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._core.spread import magnitudes
from mfmodel._factor.impute import tuning
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray, IntArray

# About this many arrays of a chunk's size are in use at once, and together should fit the cache.
ARRAYS_PER_CHUNK = 8
# A floor for divisors. Its square is still a positive float.
_TINY = 1e-150
# The count of a series that has no pairs, so that a weighted average is always defined.
_LEAST_COUNT = 1e-8


@dataclass(frozen=True)
class Persistence:
    """The autoregressions of N series, held as (lags, N) partial autocorrelations.

    Any values within (-1, 1) give stationary autoregressions.
    """

    partials: FloatArray

    @classmethod
    def learn(
        cls, values: FloatArray, weights: FloatArray, depths: IntArray, lags: int
    ) -> "Persistence":
        """Return Burg's estimates for each series, shrunk towards the panel's mean.

        ``values`` (T, N) are centred, with NaN where missing. ``weights`` (T,) are the inverses of
        the periods' scales. ``depths`` (T,) count the consecutive periods just before each one, so
        that no lag reaches across an absent period.
        """
        estimates, variances, counts = _burg_estimates(values, weights, depths, lags)
        partials = _shrink_to_panel(estimates, variances, counts)
        return cls(partials.clip(-tuning.GREATEST_PARTIAL, tuning.GREATEST_PARTIAL))

    @cached_property
    def coefficients(self) -> FloatArray:
        """The (lags + 1, lags, N) coefficients of the best linear predictions of each order.

        Entry ``[m, k - 1]`` is ``a(m, k)``, that of lag k in the prediction from m lags. With
        partial autocorrelations p, the Durbin-Levinson recursion is::

            a(m, m) = p(m),    a(m, k) = a(m - 1, k) - p(m) a(m - 1, m - k)
        """
        coefficients = np.zeros((len(self.partials) + 1, *self.partials.shape))
        for order, partial in enumerate(self.partials):
            previous = coefficients[order, :order]
            coefficients[order + 1, :order] = previous - partial * previous[::-1]
            coefficients[order + 1, order] = partial
        return coefficients

    @cached_property
    def whitening(self) -> FloatArray:
        """The (lags + 1, lags + 1, N) filters that turn a value and its lags into a shock.

        Entry ``[m, k]`` multiplies ``x[t - k]`` in a period that has m lags. The shock is scaled to
        have the variance of the series itself::

            shock[t] = (x[t] - sum_k a(m, k) x[t - k]) / sqrt(prod_{k <= m} (1 - p(k)^2))
        """
        ones = np.ones((1, self.partials.shape[1]))
        unexplained = np.cumprod(np.vstack([ones, 1 - self.partials**2]), axis=0)
        lag_polynomials = np.insert(-self.coefficients, 0, 1.0, axis=1)
        return np.asarray(lag_polynomials / np.sqrt(unexplained)[:, None])


def _burg_estimates(
    values: FloatArray, weights: FloatArray, depths: IntArray, lags: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the partial autocorrelations, their variances and their numbers of pairs, (lags, N).

    At each lag, f and b are the errors of the forward and the backward predictions from the lags
    before it. The estimate is Burg's (1968), with weights w on the pairs that are observed, and its
    variance is the sandwich::

        p = sum w f b / D,    D = sum w (f^2 + b^2) / 2
        variance = sum (w f b - p w (f^2 + b^2) / 2)^2 / D^2
    """
    n_periods, n_units = values.shape
    estimates, variances, counts = np.zeros((3, lags, n_units))

    def estimate_chunk(units: slice) -> None:
        forward = backward = (values[:, units] / magnitudes(values[:, units])).T
        for lag in range(1, min(lags + 1, n_periods)):
            forward = forward[:, 1:]
            backward = backward[:, :-1]
            pair_weights = np.where(depths[lag:] >= lag, weights[lag:] * weights[:-lag], np.nan)
            products = pair_weights * forward * backward
            squares = pair_weights * (forward**2 + backward**2)
            counts[lag - 1, units] = np.count_nonzero(squares > 0, axis=1)

            # These two lines replace NaN by zero and change nothing else, as f b <= f^2 + b^2.
            squares = np.fmax(squares, 0.0)
            products = np.fmin(products, squares)
            denominators = np.maximum(squares.sum(axis=1, keepdims=True) / 2, _TINY)
            partial = products.sum(axis=1, keepdims=True) / denominators
            estimates[lag - 1, units] = partial[:, 0]

            scores = np.subtract(products, partial / 2 * squares, out=products)
            variances[lag - 1, units] = np.einsum("it,it->i", scores, scores) / denominators.T**2
            forward, backward = forward - partial * backward, backward - partial * forward

    run_chunks(estimate_chunk, n_units, ARRAYS_PER_CHUNK * n_periods)
    return estimates, variances, counts


def _shrink_to_panel(
    estimates: FloatArray, variances: FloatArray, counts: FloatArray
) -> FloatArray:
    """Return the (lags, N) empirical Bayes estimates of the partial autocorrelations.

    At each lag, with means over the series weighted by their counts of pairs::

        between = max(mean((estimate - mean)^2 - variance), 0)
        shrunk = mean + (estimate - mean) / (1 + variance / between)
    """
    counts = np.maximum(counts, _LEAST_COUNT)
    # The sandwich variance of a single pair is zero, which would exempt it from shrinkage.
    variances = variances + counts**-2.0
    means = np.average(estimates, axis=1, weights=counts)[:, None]
    deviations = estimates - means
    excess = deviations**2 - variances * (counts >= 1)
    between = np.maximum(np.average(excess, axis=1, weights=counts), _TINY)[:, None]
    return np.asarray(means + deviations / (1 + variances / between))
