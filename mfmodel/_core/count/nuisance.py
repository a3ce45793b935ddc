"""What passes for factors and is none: volatile periods, and errors that persist.

Both are measured from a pilot's residuals, and taken out before any eigenvalue is judged.
"""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.cells import Cells
from mfmodel._core.count import tuning
from mfmodel._core.problem import Estimate, Problem, Scales, residuals
from mfmodel._core.spread import centers_and_scales, column_quantiles, median
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

_SAMPLED_SERIES = 128  # at least; they give a period's scale to about a tenth
_SAMPLED_CELLS = 10_000  # at least; they give an autocorrelation to about 0.01
_LOG_MEDIAN_VARIANCE = 1.36  # n Var(log median |x|), for n normal values
_LEAST_SIZE = 1e-3  # of the usual one, so that a period that is fitted exactly has a logarithm


def with_period_scales(problem: Problem, estimate: Estimate) -> Problem:
    """The problem with a scale ``c_t`` for each period, from the estimate's residuals.

    ``log c_t`` is the log of the period's median absolute residual, each residual in its series'
    own standard units. It is shrunk by the share of its variance over time that is sampling noise.
    """
    n_periods, n_units = problem.shape
    units = slice(None, None, max(n_units // _SAMPLED_SERIES, 1))
    centers, spreads, _ = centers_and_scales(
        residuals(problem, estimate, units, problem.sampled_periods)
    )
    spreads[~(spreads > 0)] = np.nan

    def median_sizes(periods: slice) -> FloatArray:
        sizes = residuals(problem, estimate, units, periods)
        sizes -= centers
        sizes /= spreads
        return column_quantiles(np.abs(sizes, out=sizes).T, 0.5)

    sizes = np.concatenate(list(map_chunks(median_sizes, n_periods, len(centers))))
    logs = np.log(np.maximum(sizes, _LEAST_SIZE))
    logs -= median(logs)
    logs[np.isnan(logs)] = 0.0
    noise = _LOG_MEDIAN_VARIANCE / np.maximum(problem.counts[1] / units.step, 1)
    signal = max(logs.var() - noise.mean(), 0.0)
    scales = np.maximum(np.exp(logs * signal / (signal + noise)), core_tuning.LEAST_SCALE)
    return problem.with_scales(replace(Scales.equal(n_periods, n_units), periods=scales), None)


def autocorrelation(problem: Problem, estimate: Estimate, order: IntArray) -> float:
    """One robust first autocorrelation for all series' residuals; ``order`` sorts the periods.

    With ``u = residual / (s_i c_t)``, it is the median of ``u[t] / u[t - 1]``, weighted by
    ``|u[t - 1]|`` up to a limit. Without the limit, that is the least absolute deviations slope.
    """
    n_units = problem.shape[1]
    stride = min(problem.size // _SAMPLED_CELLS, n_units // tuning.FEWEST_FOR_AUTOCORRELATION)
    errors = residuals(problem, estimate, slice(None, None, max(stride, 1)), order)
    errors /= problem.cell_scales.periods[order, None]
    centers, spreads, tied = centers_and_scales(errors)
    errors = (errors - centers) / np.where((spreads > 0) & ~tied, spreads, np.nan)
    earlier, later = errors[:-1].ravel(), errors[1:].ravel()
    paired = ~np.isnan(earlier + later) & (earlier != 0)
    # A filter loses each cell that follows a missing one, so a sparse panel cannot bear it.
    if paired.sum() <= tuning.LEAST_PAIRED * np.count_nonzero(~np.isnan(errors)):
        return 0.0
    ratios = later[paired] / earlier[paired]
    weights = np.minimum(np.abs(earlier[paired]), tuning.HEAVIEST_LAG)
    ranking = np.argsort(ratios)
    cumulated = np.cumsum(weights[ranking])
    return float(ratios[ranking[np.searchsorted(cumulated, cumulated[-1] / 2)]])


def filtered(problem: Problem, root: float, order: IntArray) -> Problem:
    """The problem of ``x[t] / c_t - root x[t - 1] / c_(t - 1)``, for series and regressors alike.

    It has the same loadings and so the same number of factors, but errors that persist less. Its
    T - 1 periods are in the order of time, and it has an intercept.
    """

    def difference(values: FloatArray) -> FloatArray:
        """Along the last axis."""
        values = values / problem.cell_scales.periods
        return values[..., order[1:]] - root * values[..., order[:-1]]

    values = np.asfortranarray(difference(problem.cells.part().T).T)
    varying = np.ascontiguousarray(difference(problem.varying.swapaxes(1, 2))).swapaxes(1, 2)
    varying[:, np.isnan(values)] = 0.0
    shared = np.hstack([np.ones((len(values), 1)), difference(problem.shared.T).T])
    basis, sizes, _ = np.linalg.svd(shared, full_matrices=False)
    shared = basis[:, sizes > core_tuning.COLLINEAR * sizes[0]] * np.sqrt(len(values))
    return Problem(Cells(values), shared, varying, problem.tied)
