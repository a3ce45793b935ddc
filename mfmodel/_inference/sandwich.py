"""Sandwich covariances of each unit's coefficients and each period's factors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._core.loss import Loss, influence
from mfmodel._core.modal import ModalLoss
from mfmodel._core.problem import EVERY, Estimate, Problem, period_design
from mfmodel._core.shrinkage import factor_penalties
from mfmodel._inference.hac import long_run_products, window_inflation
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

COV_TYPES = ("corrected", "asymptotic", "hac")
_GREATEST_LEVERAGE = 0.9
_GREATEST_ALLOWANCE = 3.0
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Covariances:
    """(N, p, p) and (T, r, r) covariances, NaN where a Hessian is not definite.

    The degrees of freedom are infinite where the normal distribution applies.
    """

    units: FloatArray
    periods: FloatArray
    unit_df: FloatArray
    period_df: FloatArray


def covariances(
    problem: Problem,
    estimate: Estimate,
    loss: Loss,
    cov_type: str,
    maxlags: int,
    times: IntArray,
) -> Covariances:
    """``H^-1 S H^-1`` for every regression; ``times`` places the periods for ``"hac"``.

    ``"asymptotic"`` is the paper's plug-in estimator. The others inflate each squared score by
    the cell's leverage, and allow for the noise in ``H`` and ``S`` themselves.
    """
    sums = _Sums(problem, estimate, loss, corrected=cov_type != "asymptotic")
    unit_meat = sums.unit_meat(maxlags if cov_type == "hac" else 0, times)
    unit_bread = (
        sums.profiled_bread() if sums.corrected and len(problem.varying) else sums.unit_bread
    )
    units = unit_bread @ unit_meat @ unit_bread.transpose(0, 2, 1)
    periods = sums.period_covariances()
    if not sums.corrected:
        return Covariances(
            units, periods, np.full(len(units), np.inf), np.full(len(periods), np.inf)
        )
    observed = ~np.isnan(problem.values)
    unit_df = np.maximum(observed.sum(axis=0) - units.shape[1], 1.0)
    period_df = np.maximum(observed.sum(axis=1) - periods.shape[1], 1.0)
    noise = sums.variance_noise()
    units *= 1 + np.minimum(noise / unit_df, _GREATEST_ALLOWANCE)[:, None, None]
    periods *= 1 + np.minimum(noise / period_df, _GREATEST_ALLOWANCE)[:, None, None]
    if cov_type == "hac":
        units *= window_inflation(period_design(problem, estimate), times, maxlags)
        # Bartlett's window leaves about 1.5 n / (maxlags + 1) degrees of freedom.
        unit_df = np.maximum(unit_df * min(1.5 / (maxlags + 1), 1.0), 1.0)
    return Covariances(units, periods, unit_df, period_df)


def common_variances(estimate: Estimate, found: Covariances) -> FloatArray:
    """The (T, N) variances of ``l_i' f_t``, whose two errors are independent in the limit."""
    first = found.units.shape[1] - estimate.n_factors
    variances = _outer(estimate.factors) @ _flat(found.units[:, first:, first:]).T
    variances += _flat(found.periods) @ _outer(estimate.loadings).T
    return variances


class _Sums:
    """The sums over cells, taken a block of units or of periods at a time."""

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, corrected: bool) -> None:
        self.problem, self.estimate, self.loss, self.corrected = problem, estimate, loss, corrected
        self.n_periods, self.n_units = problem.values.shape
        self._design = period_design(problem, estimate)
        self._unit_table = loops.tabulate(self._design, 0)
        self._period_table = loops.tabulate(estimate.loadings, 0)
        self.unit_bread = _definite_inverses(
            self._by_units(lambda units: self._unit_gram(self._influence(units)[1], units))
        )
        self._period_hessians = self._by_periods(
            lambda periods: self._period_gram(self._influence(EVERY, periods)[1])
        )
        self.period_bread = _definite_inverses(self._period_hessians)

    def unit_meat(self, maxlags: int, times: IntArray) -> FloatArray:
        def meat(units: slice) -> FloatArray:
            scores = self._scores(units, EVERY)
            if maxlags == 0:
                return self._unit_gram(scores**2, units)
            regressors = self._regressors(units, EVERY)
            return long_run_products(scores[..., None] * regressors, times, maxlags)

        return self._by_units(meat)

    def period_covariances(self) -> FloatArray:
        """A prior enters as further observations: their noise stands for its bias.

        Without it, a period that the prior holds in place could show any variance. The units'
        variances leave it out, so that they stay honest for a factor that has faded.
        """
        problem, bread = self.problem, self.period_bread
        meat = self._by_periods(lambda rows: self._period_gram(self._scores(EVERY, rows) ** 2))
        if problem.prior is not None and isinstance(self.loss, ModalLoss):
            penalties = self.loss.bandwidth * factor_penalties(
                problem, problem.prior, self.estimate
            )
            emphases = problem.cell_scales.emphases
            ratios = meat[:, 0, 0] / np.maximum(self._period_hessians[:, 0, 0], 1e-300) / emphases
            meat += np.median(ratios) * emphases[:, None, None] * penalties
            bread = _definite_inverses(self._period_hessians + penalties)
        return bread @ meat @ bread

    def variance_noise(self) -> float:
        """``n Var(log V)`` of a variance estimate ``V`` from n cells, for normal regressors.

        A t statistic then has about ``v = 2 / Var(log V)`` degrees of freedom, and a variance
        near ``1 + 2 / v``. The median over units keeps this figure itself free of noise.
        """

        def fourth_moments(units: slice) -> FloatArray:
            score, curvature = self._influence(units)
            counts = np.sum(~np.isnan(self.problem.values[:, units]), axis=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                effects = score**2 / np.sum(score**2, axis=0) - 2 * curvature / curvature.sum(
                    axis=0
                )
            return counts * np.sum(effects**2, axis=0)

        moments = self._by_units(fourth_moments)
        moments = moments[np.isfinite(moments)]
        return 3 * float(np.median(moments)) - 1 if len(moments) else 0.0

    def profiled_bread(self) -> FloatArray:
        """``H^-1`` for the units, allowing to first order for the factors' adjusting to each.

        The effect is of order 1 / N. It matters for a slope on a covariate that moves with the
        factors. The Hessian loses the Schur complement's term in the squared scores, and a slope's
        row loses the unit's mean leverage on the factors.
        """
        n_factors, first = self.estimate.n_factors, self.problem.n_regressors
        _, inverses, _, loading_products = self._leverage_parts

        def sums(units: slice) -> FloatArray:
            score, curvature = self._influence(units)
            leverages = curvature * (_flat(inverses) @ loading_products[units].T)
            sizes = np.abs(curvature)
            mean = np.sum(sizes * leverages, axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)
            return np.column_stack([mean, score.T**2 @ _flat(inverses)])

        found = self._by_units(sums)
        lost = np.zeros_like(self.unit_bread)
        lost[:, first:, first:] = found[:, 1:].reshape(self.n_units, n_factors, n_factors)
        bread = self.unit_bread + self.unit_bread @ lost @ self.unit_bread
        leverage = np.minimum(found[:, 0], _GREATEST_LEVERAGE)
        bread[:, : len(self.problem.varying)] /= (1 - leverage)[:, None, None]
        return bread

    def _influence(self, units: slice, periods: slice = EVERY) -> tuple[FloatArray, FloatArray]:
        return influence(self.problem, self.estimate, self.loss, units, periods)

    def _scores(self, units: slice, periods: slice) -> FloatArray:
        score, curvature = self._influence(units, periods)
        if not self.corrected:
            return score
        unit_inverses, period_inverses, design_products, loading_products = self._leverage_parts
        if len(self.problem.varying):
            regressors = self._regressors(units, periods).transpose(1, 0, 2)
            in_unit = np.sum(regressors @ unit_inverses[units] * regressors, axis=2).T
        else:
            in_unit = design_products[periods] @ _flat(unit_inverses[units]).T
        in_period = _flat(period_inverses[periods]) @ loading_products[units].T
        for distance in (in_unit, in_period):
            score = score / np.sqrt(1 - np.minimum(curvature * distance, _GREATEST_LEVERAGE))
        return score

    @cached_property
    def _leverage_parts(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        inverses = np.nan_to_num(self.unit_bread), np.nan_to_num(self.period_bread)
        return *inverses, _outer(self._design), _outer(self.estimate.loadings)

    def _regressors(self, units: slice, periods: slice) -> FloatArray:
        """Every cell's regressors, as (periods, units, p)."""
        varying = self.problem.varying[:, periods, units].transpose(1, 2, 0)
        design = self._design[periods, None]
        return np.dstack([varying, np.repeat(design, varying.shape[1], axis=1)])

    def _unit_gram(self, weights: FloatArray, units: slice) -> FloatArray:
        varying = self.problem.varying[:, :, units].transpose(0, 2, 1)
        return loops.weighted_gram(weights.T, varying, self._unit_table, self._design.shape[1])

    def _period_gram(self, weights: FloatArray) -> FloatArray:
        nothing = np.empty((0, *weights.shape))
        return loops.weighted_gram(weights, nothing, self._period_table, self.estimate.n_factors)

    def _by_units(self, task: Callable[[slice], FloatArray]) -> FloatArray:
        return np.concatenate(list(map_chunks(task, self.n_units, self.n_periods)))

    def _by_periods(self, task: Callable[[slice], FloatArray]) -> FloatArray:
        return np.concatenate(list(map_chunks(task, self.n_periods, self.n_units)))


def _definite_inverses(matrices: FloatArray) -> FloatArray:
    """The inverse of each positive definite matrix, and NaN for the others."""
    if matrices.shape[1] == 0:
        return matrices
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    roots = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    units = roots[:, :, None] * roots[:, None, :]
    definite = np.linalg.eigvalsh(matrices / units)[:, 0] > _SINGULAR
    inverses = np.full_like(matrices, np.nan)
    inverses[definite] = np.linalg.inv((matrices / units)[definite]) / units[definite]
    return inverses


def _flat(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), matrices.shape[1] ** 2)


def _outer(rows: FloatArray) -> FloatArray:
    return _flat(rows[:, :, None] * rows[:, None, :])
