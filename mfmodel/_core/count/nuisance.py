"""What passes for factors and is none: volatile periods, and errors that persist.

Both are measured from a pilot's residuals, and taken out before any eigenvalue is judged.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.cells import Cells
from mfmodel._core.count import tuning
from mfmodel._core.problem import Estimate, Problem, Scales, residuals
from mfmodel._core.spread import centers_and_scales, column_quantiles, median
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

_SERIES_FOR_SCALES = 128  # at least; they give a period's scale to about a tenth
_SERIES_FOR_PERSISTENCE = 32  # at least, as their own autocorrelations may differ
_CELLS_FOR_PERSISTENCE = 10_000  # at least; they give an autocorrelation to about 0.01
_LOG_MEDIAN_VARIANCE = 1.36  # n Var(log median |x|), for n normal values
_MEDIAN_VARIANCE = np.pi / 2  # n Var(median x), for n standard normal values
_LEAST_SIZE = 1e-3  # of the usual one, so that a period that is fitted exactly has a logarithm


class SeriesSample:
    """Every so many of a problem's series, in a sequence that their columns' order does not set."""

    def __init__(self, problem: Problem, ranking: IntArray, stride: int) -> None:
        self.problem = problem
        self._units: slice | IntArray = slice(None)
        if stride > 1:
            self._units = units = ranking[::stride]
            standards = problem.cells.standards
            cells = Cells(
                np.asfortranarray(problem.cells.stored[:, units]),
                None if standards is None else standards[units],
            )
            self.problem = Problem(cells, problem.shared, problem.varying[:, :, units])

    def residuals(self, estimate: Estimate, periods: slice | IntArray) -> FloatArray:
        """Return the sampled series' residuals in these periods, under the whole estimate."""
        own = Estimate.of(self.problem, estimate.factors, estimate.coefficients()[self._units])
        return residuals(self.problem, own, periods=periods)


class Nuisance:
    """Measures a problem's period scales and persistence, from the residuals of any pilot."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def with_period_scales(self, estimate: Estimate) -> Problem:
        """Return the problem with a scale ``c_t`` for each period.

        ``log c_t`` is the log of the period's median absolute residual, each residual in its
        series' standard units. It is shrunk by the share of its variance that is sampling noise.
        """
        problem, sample = self._problem, self._for_scales
        centers, spreads = self._centers_and_spreads(estimate)

        def median_sizes(periods: slice) -> FloatArray:
            sizes = sample.residuals(estimate, periods)
            sizes -= centers
            sizes /= spreads
            return column_quantiles(np.abs(sizes, out=sizes).T, 0.5)

        sizes = np.concatenate(list(map_chunks(median_sizes, *sample.problem.shape)))
        logs = np.log(np.maximum(sizes, _LEAST_SIZE))
        logs -= median(logs)
        logs[np.isnan(logs)] = 0.0
        noise = _LOG_MEDIAN_VARIANCE / np.maximum(sample.problem.counts[1], 1)
        signal = max(logs.var() - noise.mean(), 0.0)
        scales = np.maximum(np.exp(logs * signal / (signal + noise)), core_tuning.LEAST_SCALE)
        return problem.with_scales(replace(Scales.equal(*problem.shape), periods=scales), None)

    def has_levels(self, estimate: Estimate) -> bool:
        """Whether the residuals' medians lie further from zero than chance and skew explain."""
        centers, spreads = self._centers_and_spreads(estimate)
        squares = np.nan_to_num(np.minimum((centers / spreads) ** 2, 1.0))
        by_chance = _MEDIAN_VARIANCE / self._problem.shape[0]
        return bool(squares.mean() > tuning.LEAST_LEVEL**2 + 2 * by_chance)

    def persistence(self, estimate: Estimate, period_scales: FloatArray, order: IntArray) -> float:
        """Return the root of the AR(1) filter that the residuals need; ``order`` sorts the periods.

        That is their first autocorrelation. But white noise beside a persistent part lowers the
        autocorrelations at all lags alike. So if the fourth is notable, its fourth root counts too.
        """
        errors = self._for_persistence.residuals(estimate, order) / period_scales[order, None]
        centers, spreads, tied = centers_and_scales(errors)
        errors = (errors - centers) / np.where((spreads > 0) & ~tied, spreads, np.nan)
        root = _autocorrelation(errors, 1)
        if root > tuning.NOTABLE_LONG_AUTOCORRELATION:
            long_run = _autocorrelation(errors, tuning.LONG_LAG)
            if long_run > tuning.NOTABLE_LONG_AUTOCORRELATION:
                root = max(root, long_run ** (1 / tuning.LONG_LAG))
        return min(root, 1.0)

    def _centers_and_spreads(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        errors = self._for_scales.residuals(estimate, self._for_scales.problem.sampled_periods)
        centers, spreads, _ = centers_and_scales(errors)
        return centers, np.where(spreads > 0, spreads, np.nan)

    @cached_property
    def _for_scales(self) -> SeriesSample:
        stride = self._problem.shape[1] // _SERIES_FOR_SCALES
        return SeriesSample(self._problem, self._ranking, stride)

    @cached_property
    def _for_persistence(self) -> SeriesSample:
        problem = self._problem
        by_series = problem.shape[1] // _SERIES_FOR_PERSISTENCE
        by_cells = problem.size // _CELLS_FOR_PERSISTENCE
        return SeriesSample(problem, self._ranking, min(by_series, by_cells))

    @cached_property
    def _ranking(self) -> IntArray:
        """The series, by the sum of their absolute values in a sample of the periods."""
        problem = self._problem

        def sums(units: slice) -> FloatArray:
            return np.asarray(np.nansum(np.abs(problem.cells.part(units, periods)), axis=0))

        periods = problem.sampled_periods
        n_periods = len(np.arange(problem.shape[0])[periods])
        return np.argsort(np.concatenate(list(map_chunks(sums, problem.shape[1], n_periods))))


def has_intercept(problem: Problem) -> bool:
    """Whether a constant lies in the span of the shared regressors, which are orthonormal."""
    return bool(np.sum(problem.shared.mean(axis=0) ** 2) > 1 - core_tuning.COLLINEAR)


def _autocorrelation(errors: FloatArray, lag: int) -> float:
    """Return one robust autocorrelation for all the columns of the standardised ``errors``.

    It is the median of ``u[t] / u[t - lag]``, weighted by ``|u[t - lag]|`` up to a limit. Without
    the limit, that is the least absolute deviations slope.
    """
    earlier, later = errors[:-lag].ravel(), errors[lag:].ravel()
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
    T - 1 periods are in the order of time, and it keeps any intercept.
    """

    def difference(values: FloatArray) -> FloatArray:
        """Along the last axis."""
        values = values / problem.cell_scales.periods
        return values[..., order[1:]] - root * values[..., order[:-1]]

    values = np.asfortranarray(difference(problem.cells.part().T).T)
    varying = np.ascontiguousarray(difference(problem.varying.swapaxes(1, 2))).swapaxes(1, 2)
    varying[:, np.isnan(values)] = 0.0
    constant = np.ones((len(values), int(has_intercept(problem))))
    shared = np.hstack([constant, difference(problem.shared.T).T])
    basis, sizes, _ = np.linalg.svd(shared, full_matrices=False)
    shared = basis[:, sizes > core_tuning.COLLINEAR * sizes.max(initial=0.0)] * np.sqrt(len(values))
    return Problem(Cells(values), shared, varying, problem.tied)
