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

_LOG_RATIOS = np.arange(-8, 17) / 3  # from 0.07 to 200; a row beyond them gets there in steps
_SHARES = np.exp(-_LOG_RATIOS)  # of the bandwidth, which has the same effect
_N_WITNESSES = 500  # series of a wider panel; enough to tell such a period
_THINNING = 5  # of the noise's quantiles
_TINY = 1e-100


class ScaleCurve:
    """Reads a row's scale from its mean Gaussian kernel value, which falls as its errors grow.

    That is an M-estimate of scale with bounded influence, and a pass has the sums anyway.
    """

    def __init__(self, noise: Noise, bandwidth: float) -> None:
        scaled = np.minimum(noise.sizes[_THINNING // 2 :: _THINNING] / bandwidth, 1 / _TINY)
        values = GAUSSIAN.means(scaled, _SHARES)[0]
        self._odds = np.maximum.accumulate(_log_odds(values))
        value, score, _ = GAUSSIAN.terms(scaled)
        # By the delta method, a log scale from n cells has this variance over n.
        value, slope = value - value.sum() / len(value), score @ scaled / len(value)
        self._cell_variance = value @ value / len(value) / max(slope**2, _TINY) + _TINY

    def log_ratios(self, kernel_sums: FloatArray, counts: IntArray) -> FloatArray:
        """The logarithm of each row's errors over the pooled ones, at its present scale."""
        odds = _log_odds(kernel_sums / np.maximum(counts, 1))
        return np.asarray(np.interp(odds, self._odds, _LOG_RATIOS))

    def shrunk(self, logs: FloatArray, counts: IntArray, tied: BoolArray | None) -> FloatArray:
        """Scales with median one, drawn together by the share of their spread that is noise.

        A row that is empty or ``tied`` says nothing of its errors, and gets the median.
        """
        known = counts > 0 if tied is None else (counts > 0) & ~tied
        return loops.shrunk_scales(
            logs, counts * known, self._cell_variance, tuning.LEAST_SCALE, tuning.FURTHEST_SHRUNK
        )

    def shrunk_like(self, logs: FloatArray, counts: IntArray, others: FloatArray) -> FloatArray:
        """The scales of new rows, each shrunk as ``others`` were."""
        noise, seen = self._cell_variance / counts, np.log(others)
        spread = _spread_behind(seen, noise)
        limit = tuning.FURTHEST_SHRUNK * np.sqrt(noise)
        found = np.exp(logs - ((logs - seen.mean()) * noise / (noise + spread)).clip(-limit, limit))
        return np.asarray(np.maximum(found, tuning.LEAST_SCALE))

    def responses(self, scales: FloatArray, counts: IntArray) -> FloatArray:
        """The share of a change in a row's own log scale that its shrunk one follows."""
        noise = self._cell_variance / np.maximum(counts, 1)
        spread = _spread_behind(np.log(scales), noise)
        return np.asarray(spread / (spread + noise) * (scales > tuning.LEAST_SCALE))


def with_outlying_periods_scaled(problem: Problem) -> Problem:
    """First scales for a pilot, whose convex loss would give a whole factor to one wild period."""
    n_periods, n_units = problem.shape
    witnesses = slice(None, None, max(n_units // _N_WITNESSES, 1))

    def medians(periods: slice) -> FloatArray:
        return column_quantiles(np.abs(problem.cells.part(witnesses, periods)).T, 0.5)

    sizes = np.concatenate(list(map_chunks(medians, n_periods, n_units // witnesses.step)))
    sizes[np.isnan(sizes)] = 0.0
    typical = median(sizes)
    wild = sizes > tuning.OUTLYING_PERIOD * typical
    if not (typical and wild.any()):
        return problem
    scales = Scales.equal(n_periods, n_units)
    return problem.with_scales(replace(scales, periods=np.where(wild, sizes / typical, 1.0)), None)


def with_period_weights(scales: Scales) -> Scales:
    """The scales with each period weighted in proportion to its scale, up to ten.

    A cell's greatest pull on a loading is then the same in every period. Without this a crisis
    would count for so little that the loadings could ignore it. The total precision is kept.
    """
    period_weights, precisions = (
        np.minimum(scales.periods, tuning.OUTLYING_PERIOD),
        scales.periods**-2.0,
    )
    return replace(
        scales, period_weights=period_weights * precisions.sum() / (period_weights @ precisions)
    )


def _spread_behind(shrunk: FloatArray, noise: FloatArray) -> FloatArray:
    """Shrunk values have the variance ``spread^2 / (spread + noise)``."""
    return np.asarray(shrunk.var() + np.sqrt(shrunk.var() ** 2 + 4 * shrunk.var() * noise)) / 2


def _log_odds(values: FloatArray) -> FloatArray:
    """Nearly linear in the log scale, so that a coarse table serves."""
    values = np.minimum(np.maximum(values, 1e-12), 1 - 1e-12)
    return np.log((1 - values) / values)
