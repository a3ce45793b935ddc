"""Each row's noise scale, from its mean kernel value in a pass. Rows are units or periods."""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.kernels import GAUSSIAN
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Problem, Scales
from mfmodel._core.spread import column_quantiles, median
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# The curve is tabulated for ratios of scales from 0.07 to 200. A row beyond gets there in steps.
_LOG_RATIOS = np.arange(-8, 17) / 3
_N_SAMPLED_SERIES = 500  # about so many series are enough to tell an outlying period
_THINNING = 5  # every fifth of the noise's quantiles is enough for the curve
_TINY = 1e-100  # keeps divisors above zero, and squares finite
_LEAST_SHARE = 1e-12  # a mean kernel value is held so far from 0 and 1, to keep its odds finite


class ScaleCurve:
    """Reads a row's scale from its mean Gaussian kernel value, which falls as its errors grow.

    Let ``z`` be the pooled errors over the bandwidth. A row whose errors are ``rho`` times as large
    has the expected kernel value::

        g(rho) = E[k(rho z)]

    Its ratio is estimated by solving ``g(rho) = its own mean kernel value``. That is an M-estimate
    of scale with bounded influence, and a pass has the sums anyway. By the delta method, the
    estimate of ``log rho`` from n cells has the sampling variance::

        v = Var(k(z)) / E[z k'(z)]^2 / n
    """

    def __init__(self, noise: Noise, bandwidth: float) -> None:
        sizes = noise.sizes[_THINNING // 2 :: _THINNING]
        scaled = np.minimum(sizes / bandwidth, 1 / _TINY)
        # Multiplying the errors by rho is the same as dividing the bandwidth by it.
        curve, _, _ = GAUSSIAN.means(scaled, np.exp(-_LOG_RATIOS))
        self._odds = np.maximum.accumulate(_log_odds(curve))  # interpolation needs them in order

        values, scores, _ = GAUSSIAN.terms(scaled)
        count = len(values)
        centred = values - values.sum() / count
        value_variance = centred @ centred / count
        slope = scores @ scaled / count
        self._cell_variance = value_variance / max(slope**2, _TINY) + _TINY

    def log_ratios(self, kernel_sums: FloatArray, counts: IntArray) -> FloatArray:
        """Return each row's ``log rho``, from its sum of kernel values and its number of cells.

        The sums were taken at the rows' present scales, so ``rho`` is the factor that those lack.
        """
        odds = _log_odds(kernel_sums / np.maximum(counts, 1))
        return np.asarray(np.interp(odds, self._odds, _LOG_RATIOS))

    def shrunk(self, logs: FloatArray, counts: IntArray, tied: BoolArray | None) -> FloatArray:
        """Return scales with median one, from log scales that are shrunk towards their mean.

        ``loops.shrunk_scales`` has the formula. A row that is empty or ``tied`` says nothing of its
        errors, and gets the median.
        """
        if tied is not None:
            counts = np.where(tied, 0, counts)
        return loops.shrunk_scales(
            logs, counts, self._cell_variance, tuning.LEAST_SCALE, tuning.FURTHEST_SHRUNK
        )

    def shrunk_like(self, logs: FloatArray, counts: IntArray, others: FloatArray) -> FloatArray:
        """Return the scales of new rows, whose ``logs`` are shrunk as the scales ``others`` were.

        With ``tau^2`` the variance of the true log scales, a log moves towards the others' mean by
        the share ``v / (v + tau^2)`` of the way, and by ``FURTHEST_SHRUNK * sqrt(v)`` at most.
        """
        sampling_variances = self._cell_variance / counts
        other_logs = np.log(others)
        true_variance = _true_variance(other_logs, sampling_variances)
        deviations = logs - other_logs.mean()
        shifts = deviations * sampling_variances / (sampling_variances + true_variance)
        limits = tuning.FURTHEST_SHRUNK * np.sqrt(sampling_variances)
        scales = np.exp(logs - shifts.clip(-limits, limits))
        return np.asarray(np.maximum(scales, tuning.LEAST_SCALE))

    def responses(self, scales: FloatArray, counts: IntArray) -> FloatArray:
        """Return the derivative of each row's shrunk log scale in its unshrunk one.

        It is ``tau^2 / (tau^2 + v)``, and zero for a scale that is held at ``LEAST_SCALE``.
        """
        sampling_variances = self._cell_variance / np.maximum(counts, 1)
        true_variance = _true_variance(np.log(scales), sampling_variances)
        derivatives = true_variance / (true_variance + sampling_variances)
        return np.where(scales > tuning.LEAST_SCALE, derivatives, 0.0)


def with_outlying_periods_scaled(problem: Problem) -> Problem:
    """Return the problem with first scales for any periods that are outlying as a whole.

    The pilot's convex loss would give such a period a factor of its own. A period's size is the
    median of its absolute values. If that is over ``OUTLYING_PERIOD`` times the median size, the
    ratio of the two is its scale. All other scales are one.
    """
    n_periods, n_units = problem.shape
    stride = max(n_units // _N_SAMPLED_SERIES, 1)
    sampled_series = slice(None, None, stride)

    def median_sizes(periods: slice) -> FloatArray:
        return column_quantiles(np.abs(problem.cells.part(sampled_series, periods)).T, 0.5)

    sizes = np.concatenate(list(map_chunks(median_sizes, n_periods, n_units // stride)))
    sizes[np.isnan(sizes)] = 0.0
    typical = median(sizes)
    is_outlying = sizes > tuning.OUTLYING_PERIOD * typical
    if typical == 0 or not is_outlying.any():
        return problem
    period_scales = np.where(is_outlying, sizes / typical, 1.0)
    scales = replace(Scales.equal(n_periods, n_units), periods=period_scales)
    return problem.with_scales(scales, None)


def with_period_weights(scales: Scales) -> Scales:
    """Return the scales with period weights ``w_t`` proportional to ``min(c_t, OUTLYING_PERIOD)``.

    Up to that limit, a cell's greatest influence on a loading is then the same in every period.
    Without this a crisis would count for so little that the loadings could ignore it. The weights
    keep the total precision: ``sum_t w_t / c_t^2 = sum_t 1 / c_t^2``.
    """
    weights = np.minimum(scales.periods, tuning.OUTLYING_PERIOD)
    precisions = scales.periods**-2.0
    return replace(scales, period_weights=weights * precisions.sum() / (weights @ precisions))


def _true_variance(shrunk: FloatArray, sampling_variances: FloatArray) -> FloatArray:
    """Return the variance ``tau^2`` of the true values behind ``shrunk`` estimates.

    Estimates with sampling variance ``v`` have the variance ``S = tau^4 / (tau^2 + v)`` once they
    are shrunk. This solves that for ``tau^2``, at each ``v``.
    """
    variance = shrunk.var()
    return np.asarray(variance + np.sqrt(variance**2 + 4 * variance * sampling_variances)) / 2


def _log_odds(values: FloatArray) -> FloatArray:
    """Return ``log((1 - g) / g)``. It is nearly linear in ``log rho``, so a coarse table serves."""
    values = np.minimum(np.maximum(values, _LEAST_SHARE), 1 - _LEAST_SHARE)
    return np.log((1 - values) / values)
