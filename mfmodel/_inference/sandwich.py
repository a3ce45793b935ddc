"""The parts of ``H^-1 S H^-1`` for each unit's coefficients and each period's factors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mfmodel._core.loss import Loss, influence
from mfmodel._core.problem import EVERY, Estimate, Problem, cell_regressors, period_design
from mfmodel._core.shrinkage import penalties
from mfmodel._inference.hac import long_run_products
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

GREATEST_LEVERAGE = 0.9
_GREATEST_ADJUSTMENT = 2.0
_SINGULAR = 1e-10


class Sandwich:
    """The sums over cells, taken a block of units or of periods at a time.

    If ``corrected``, each score is inflated by its cell's leverages.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, corrected: bool) -> None:
        self.problem, self.estimate, self.loss, self.corrected = problem, estimate, loss, corrected
        self.n_periods, self.n_units = problem.values.shape
        self._design = period_design(problem, estimate)
        self._unit_table = loops.tabulate(self._design, 0)
        self._period_table = loops.tabulate(estimate.loadings, 0)
        hessians = self._by_units(lambda units: self._unit_gram(self._influence(units)[1], units))
        if problem.idle is not None:  # any curvature there leaves the other terms' variances alone
            slopes = hessians[:, : problem.n_regressors, : problem.n_regressors]
            slopes += problem.idle * np.abs(slopes).max(axis=(1, 2), keepdims=True).clip(1e-150)
        self.unit_bread = definite_inverses(hessians)
        self._period_hessians = self._by_periods(
            lambda periods: self._period_gram(self._influence(EVERY, periods)[1])
        )
        self.period_bread = definite_inverses(self._period_hessians)

    def unit_meat(self, lags: IntArray, times: IntArray) -> FloatArray:
        """Each unit has a Bartlett window of its own ``lags``; ``times`` places the periods."""

        def meat(units: slice) -> FloatArray:
            own, scores = lags[units], self.scores(units, EVERY, self.loss)
            found = self._unit_gram(scores**2, units)
            if own.any():
                if self.loss.signed != self.loss:
                    scores = self.scores(units, EVERY, self.loss.signed)
                regressors = cell_regressors(self.problem, self.estimate, units)
                for count in np.unique(own[own > 0]):
                    chosen = own == count
                    terms = scores[:, chosen, None] * regressors[:, chosen]
                    found[chosen] = long_run_products(terms, times, count)
            return found

        return self._by_units(meat)

    def period_covariances(self, effect: FloatArray | None) -> FloatArray:
        """A prior enters as further observations: their noise stands for its bias.

        Without it, a period that the prior holds in place could show any variance. The units'
        variances leave it out, so that they stay honest for a factor that has faded. ``effect``
        widens the meat for errors that are correlated across series.
        """
        problem, bread = self.problem, self.period_bread
        meat = self._by_periods(
            lambda rows: self._period_gram(self.scores(EVERY, rows, self.loss) ** 2)
        )
        widened = meat if effect is None else effect @ meat @ effect.T
        if problem.prior is not None:
            curvatures = self.loss.prior_factor * penalties(problem, self.estimate)[1]
            emphases = problem.cell_scales.emphases
            ratios = meat[:, 0, 0] / np.maximum(self._period_hessians[:, 0, 0], 1e-300) / emphases
            widened = widened + np.median(ratios) * emphases[:, None, None] * curvatures
            bread = definite_inverses(self._period_hessians + curvatures)
        return bread @ widened @ bread

    @cached_property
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
            leverages = curvature * (flat(inverses) @ loading_products[units].T)
            sizes = np.abs(curvature)
            mean = np.sum(sizes * leverages, axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)
            return np.column_stack([mean, score.T**2 @ flat(inverses)])

        found = self._by_units(sums)
        lost = np.zeros_like(self.unit_bread)
        lost[:, first:, first:] = found[:, 1:].reshape(self.n_units, n_factors, n_factors)
        bread = self.unit_bread + self.unit_bread @ lost @ self.unit_bread
        leverage = np.minimum(found[:, 0], GREATEST_LEVERAGE)
        bread[:, : len(self.problem.varying)] /= (1 - leverage)[:, None, None]
        return bread

    def adjustment(self) -> FloatArray:
        """What each unit's variance gains, of order 1 / N, as the factors adjust to its cells.

        They adjust most to the cells of greatest curvature, which takes more from the Hessian
        than the mean leverage says. For least squares on equal cells the factor is one.
        """
        _, inverses, _, loading_products = self._leverage_parts

        def factors(units: slice) -> FloatArray:
            score, curvature = self._influence(units)
            leverages = curvature * (flat(inverses) @ loading_products[units].T)
            kept, squares = 1 - np.minimum(leverages, GREATEST_LEVERAGE), score**2
            with np.errstate(divide="ignore", invalid="ignore"):
                hessian = np.sum(curvature * kept, axis=0) / curvature.sum(axis=0)
                meat = squares.sum(axis=0) / np.sum(squares / kept, axis=0)
                mean = 1 - np.sum(1 - kept, axis=0) / self.problem.counts[0][units]
                return np.clip(np.nan_to_num(mean * meat / hessian**2), 1.0, _GREATEST_ADJUSTMENT)

        return self._by_units(factors)

    def _influence(self, units: slice, periods: slice = EVERY) -> tuple[FloatArray, FloatArray]:
        return influence(self.problem, self.estimate, self.loss, units, periods)

    def scores(self, units: slice, periods: slice, loss: Loss) -> FloatArray:
        score, curvature = influence(self.problem, self.estimate, loss, units, periods)
        if not self.corrected:
            return score
        unit_inverses, period_inverses, design_products, loading_products = self._leverage_parts
        if len(self.problem.varying):
            cells = cell_regressors(self.problem, self.estimate, units, periods)
            regressors = cells.transpose(1, 0, 2)
            in_unit = np.sum(regressors @ unit_inverses[units] * regressors, axis=2).T
        else:
            in_unit = design_products[periods] @ flat(unit_inverses[units]).T
        in_period = flat(period_inverses[periods]) @ loading_products[units].T
        for distance in (in_unit, in_period):
            score = score / np.sqrt(1 - np.minimum(curvature * distance, GREATEST_LEVERAGE))
        return score

    @cached_property
    def _leverage_parts(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        inverses = np.nan_to_num(self.unit_bread), np.nan_to_num(self.period_bread)
        return *inverses, outer(self._design), outer(self.estimate.loadings)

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


def definite_inverses(matrices: FloatArray) -> FloatArray:
    """The inverse of each positive definite matrix, and NaN for the others."""
    if matrices.shape[1] == 0:
        return matrices
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    lengths = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    units = lengths[:, :, None] * lengths[:, None, :]
    definite = np.linalg.eigvalsh(matrices / units)[:, 0] > _SINGULAR
    inverses = np.full_like(matrices, np.nan)
    inverses[definite] = np.linalg.inv((matrices / units)[definite]) / units[definite]
    return inverses


def roots(matrices: FloatArray) -> FloatArray:
    """The symmetric square roots; what is negative or NaN counts as zero."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def flat(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), matrices.shape[1] ** 2)


def outer(rows: FloatArray) -> FloatArray:
    return flat(rows[:, :, None] * rows[:, None, :])
