"""Every cell's signed score, from which dependence over time and across series is measured."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mfmodel._core.cells import EVERY
from mfmodel._core.grams import row_products
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem
from mfmodel._factor.covariance import tuning
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

# With more cells than this, the scores are held in low precision. Correlations need few digits,
# and a large fit has no room for more.
_COMPACT_FROM = 2**20
# The most that a period's scores are scaled up by. Smaller scores than that are only rounding.
_GREATEST_PERIOD_MULTIPLE = 1e15


class Scores:
    """The scores' autocorrelations, and the standardised scores that show links across series.

    The standardised score of a cell is

        z_ti = m_t s_ti / norm_i,      norm_i = sqrt(sum_t (m_t s_ti)^2).

    The multiple ``m_t`` takes each period's root mean square score to that of the median period,
    so that a crisis cannot link all series by itself. To save memory the scores are not kept, but
    formed again when they are needed.

    Attributes
    ----------
    autocorrelations : (N, MEASURED_LAGS) array
        ``sum_t s_ti s_(t-j)i / sum_t s_ti^2`` from lag j = 1, shrunk to the mean over units.
    curvatures : (N,) array
        ``sum_t c_ti``, or zero if that is negative.
    norms : (N,) array
        ``norm_i``.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, times: IntArray) -> None:
        self.n_periods, self.n_units = problem.shape
        self._dtype = np.float32 if problem.size > _COMPACT_FROM else np.float64
        self._derivatives = partial(loss.signed.cell_influence, problem, estimate)
        self.curvatures = np.empty(self.n_units)
        unit_counts, period_counts = problem.counts
        time_order = np.argsort(times) if (np.diff(times) < 0).any() else EVERY
        lagged_products = np.empty((self.n_units, tuning.MEASURED_LAGS + 1))

        def measure(units: slice) -> FloatArray:
            """Fill in these units' sums, and return each period's sum of their squared scores."""
            score, curvature = self._derivatives(units)
            self.curvatures[units] = curvature.sum(axis=1).clip(0.0)
            ordered = score[:, time_order]
            for lag in range(tuning.MEASURED_LAGS + 1):
                earlier = ordered[:, :-lag] if lag else ordered
                lagged_products[units, lag] = row_products(ordered[:, lag:], earlier)
            return np.einsum("it,it->t", score, score)

        squares = sum(map_chunks(measure, self.n_units, self.n_periods, block=1), np.zeros(1))
        self._period_multiples = _period_multiples(np.sqrt(squares / period_counts))
        norms = map_chunks(self._block_norms, self.n_units, self.n_periods, block=1)
        self.norms = np.concatenate(list(norms))
        correlations = lagged_products[:, 1:] / _safe_divisor(lagged_products[:, :1])
        self.autocorrelations = _shrink_to_mean(
            correlations, unit_counts[:, None], centred=bool(problem.shared.size)
        )

    def block(self, units: slice | IntArray) -> FloatArray:
        """Return the (units, T) standardised scores ``z_ti``."""
        cells = self._rescaled(units)
        cells *= 1 / _safe_divisor(self.norms[units, None])
        return np.asarray(cells, self._dtype)

    def sum_over_periods(self, task: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Return the sum of ``task(z)`` over blocks of periods, where ``z`` is (N, periods).

        Only this method holds all the standardised scores at once.
        """
        dtype = np.float16 if self._dtype == np.float32 else self._dtype
        cells = np.empty((self.n_units, self.n_periods), dtype)

        def fill(units: slice) -> None:
            cells[units] = self.block(units)

        def run_task(periods: slice) -> FloatArray:
            return task(np.asarray(cells[:, periods], self._dtype))

        run_chunks(fill, self.n_units, self.n_periods, block=1)
        return sum(map_chunks(run_task, self.n_periods, self.n_units), np.zeros(1))

    def _rescaled(self, units: slice | IntArray) -> FloatArray:
        """Return the (units, T) values of ``m_t s_ti``."""
        score = self._derivatives(units)[0]
        return np.multiply(score, self._period_multiples, out=score)

    def _block_norms(self, units: slice) -> FloatArray:
        cells = self._rescaled(units)
        return np.sqrt(row_products(cells, cells))


def _period_multiples(sizes: FloatArray) -> FloatArray:
    """Return ``m_t = median(sizes) / sizes_t``. A period of size zero gets zero."""
    median_size = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return (median_size / _safe_divisor(sizes)).clip(max=_GREATEST_PERIOD_MULTIPLE)


def _shrink_to_mean(correlations: FloatArray, counts: IntArray, centred: bool) -> FloatArray:
    """Return the (N, lags) autocorrelations, shrunk to each lag's mean by empirical Bayes.

    An estimate from ``n`` cells has the sampling variance ``1 / n``. Its distance from the mean
    loses the share ``(1 / n) / (1 / n + tau^2)``, where ``tau^2`` is the variance across units
    that sampling does not explain. ``counts`` (N, 1) holds each unit's ``n``.
    """
    sampling_variances = 1 / counts
    if centred:  # fitting an intercept lowers an autocorrelation by about 1 / n
        correlations = correlations + sampling_variances
    true_variances = np.maximum(correlations.var(axis=0) - sampling_variances.mean(), 0.0)
    deviations = correlations - correlations.mean(axis=0)
    shifts = deviations * sampling_variances / (sampling_variances + true_variances)
    # The largest of K standard normal errors is about sqrt(2 log K). No estimate moves much further
    # than that, so a series that stands far apart keeps what is beyond chance.
    limits = np.sqrt((2 * np.log(correlations.size) + 4) * sampling_variances)
    return np.asarray(correlations - np.clip(shifts, -limits, limits))


def _safe_divisor(sizes: FloatArray) -> FloatArray:
    """Return ``sizes`` with infinity in place of zero, so that dividing by it gives zero there."""
    return np.where(sizes > 0, sizes, np.inf)
