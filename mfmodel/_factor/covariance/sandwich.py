"""The parts of ``H^-1 S H^-1`` for each unit's coefficients and each period's factors."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import flat, inverses, outer, row_products
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, period_design
from mfmodel._core.shrinkage import penalties
from mfmodel._factor.covariance import tuning
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

_BLOCK = 4  # units at least; a pass holds about five arrays of their cells


class Meats(NamedTuple):
    """The sums that need the cells' leverages. All but ``periods`` have a row for each unit."""

    units: FloatArray
    periods: FloatArray
    adjustments: FloatArray
    mean_leverages: FloatArray
    lost: FloatArray


class Sandwich:
    """The sums over cells, in two passes over blocks of units. A block is (units, periods).

    If ``corrected``, each score is inflated by its cell's leverages.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, corrected: bool) -> None:
        self.problem, self.estimate, self.loss, self.corrected = problem, estimate, loss, corrected
        self._design = period_design(problem, estimate)
        self._table = loops.tabulate(self._design, 0)
        self._loading_products = outer(estimate.loadings)
        (self.unit_bread, moments), self._period_hessians = self._pass(self._curvatures)
        self._period_inverses = flat(np.nan_to_num(inverses(self._period_hessians), copy=False))
        # n Var(log V) of a variance estimate V from n cells, for normal regressors. A t statistic
        # then has about v = 2 / Var(log V) degrees of freedom, and a variance near 1 + 2 / v. The
        # median over units keeps this figure itself free of noise.
        moments = moments[np.isfinite(moments)]
        self.variance_noise = (
            3 * float(np.median(moments)) - 1 if len(moments) and corrected else 0.0
        )

    def meats(self, lags: IntArray, times: IntArray) -> Meats:
        """Each unit has a Bartlett window of its own ``lags``; ``times`` places the periods."""

        def sums(units: slice) -> tuple[list[FloatArray], FloatArray]:
            score, curvature = self._influence(units, self.loss)
            inflation, weighted, totals = self._inflated(score, curvature, units)
            found, own = self._unit_gram(weighted, units), lags[units]
            if own.any():
                signed = score
                if self.loss.signed != self.loss:
                    signed = self._influence(units, self.loss.signed)[0]
                regressors = cell_regressors(self.problem, self.estimate, units).swapaxes(0, 1)
                windows = loops.window_products(
                    regressors, signed * np.sqrt(inflation), times - times.min(), own
                )
                found[own > 0] = windows[own > 0]
            parts = self._adjustments(score, curvature, totals, units)
            return [found, *parts], self._loading_products[units].T @ weighted

        (units, *parts), periods = self._pass(sums)
        return Meats(units, periods, *parts)

    def period_covariances(self, meat: FloatArray, effect: FloatArray | None) -> FloatArray:
        """A prior enters as further observations: their noise stands for its bias.

        Without it, a period that the prior holds in place could show any variance. The units'
        variances leave it out, so that they stay honest for a factor that has faded. ``effect``
        widens the meat for errors that are correlated across series. A thin period's residuals
        say nothing of its noise, which is taken as usual.
        """
        problem, hessians = self.problem, self._period_hessians
        widened = meat.copy() if effect is None else effect @ meat @ effect.T
        if problem.prior is not None:
            curvatures = self.loss.prior_factor * penalties(problem, self.estimate)[1]
            period_weights = problem.cell_scales.period_weights
            ratios = meat[:, 0, 0] / np.maximum(hessians[:, 0, 0], 1e-300) / period_weights
            thin = problem.thin_periods(self.estimate.n_factors)
            usual = np.median(ratios[~thin]) * period_weights[:, None, None]
            widened[thin] = usual[thin] * hessians[thin]
            widened += usual * curvatures
            hessians = np.add(hessians, curvatures, out=curvatures)

        def enclose(rows: slice) -> None:
            bread = inverses(hessians[rows])
            widened[rows] = bread @ widened[rows] @ bread

        run_chunks(enclose, len(widened), widened[0].size)
        return widened

    def profiled_bread(self, meats: Meats) -> FloatArray:
        """``H^-1`` for the units, allowing to first order for the factors' adjusting to each.

        The effect is of order 1 / N. It matters for a slope on a covariate that moves with the
        factors. The Hessian loses the Schur complement's term in the squared scores, and a slope's
        row loses the unit's mean leverage on the factors.
        """
        size, first = self.estimate.n_factors, self.problem.n_regressors
        lost = np.zeros_like(self.unit_bread)
        lost[:, first:, first:] = meats.lost.reshape(len(lost), size, size)
        bread = self.unit_bread + self.unit_bread @ lost @ self.unit_bread
        leverage = np.minimum(meats.mean_leverages, core_tuning.GREATEST_LEVERAGE)
        bread[:, : len(self.problem.varying)] /= (1 - leverage)[:, None, None]
        return bread

    def scores(self, units: slice) -> FloatArray:
        """Signed, and inflated like those of the meats."""
        score, curvature = self._influence(units, self.loss.signed)
        return np.asarray(score * np.sqrt(self._inflated(score, curvature, units)[0]))

    def _curvatures(self, units: slice) -> tuple[list[FloatArray], FloatArray]:
        score, curvature = self._influence(units, self.loss)
        moments = self.problem.counts[0][units] * loops.variance_effects(score, curvature)
        hessians, size = self._unit_gram(curvature, units), self.problem.n_regressors
        if (idle := self.problem.idle) is not None:
            # Any curvature there leaves the other terms' variances alone.
            slopes = hessians[:, :size, :size]
            slopes += idle[units] * np.abs(slopes).max(axis=(1, 2), keepdims=True).clip(1e-150)
        return [inverses(hessians), moments], self._loading_products[units].T @ curvature

    def _inflated(
        self, score: FloatArray, curvature: FloatArray, units: slice
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What multiplies each squared score, their product, and the sums of ``loops.inflate``."""
        bread = np.nan_to_num(self.unit_bread[units])
        if not self.corrected:
            in_unit, in_period = np.zeros((2, *score.shape))
        else:
            in_period = self._loading_products[units] @ self._period_inverses.T
            if len(self.problem.varying):
                regressors = cell_regressors(self.problem, self.estimate, units).transpose(1, 0, 2)
                in_unit = np.ascontiguousarray(np.sum(regressors @ bread * regressors, axis=2))
            else:
                in_unit = flat(bread) @ self._design_products.T
        totals = loops.inflate(score, curvature, in_unit, in_period, core_tuning.GREATEST_LEVERAGE)
        return in_unit, in_period, totals

    def _adjustments(
        self, score: FloatArray, curvature: FloatArray, totals: FloatArray, units: slice
    ) -> list[FloatArray]:
        """How the factors adjust to each unit's cells, as the last three fields of ``Meats``.

        They adjust most to the cells of greatest curvature, which takes more from the Hessian than
        the mean leverage says: the variance gains a factor, which is one for least squares.
        """
        leverages, curvatures, kept_curvatures, squares, inflated_squares = totals
        with np.errstate(divide="ignore", invalid="ignore"):
            hessian, meat = kept_curvatures / curvatures, squares / inflated_squares
            mean = 1 - leverages / self.problem.counts[0][units]
            factors = np.clip(
                np.nan_to_num(mean * meat / hessian**2), 1.0, tuning.GREATEST_ADJUSTMENT
            )
        if not len(self.problem.varying):
            return [factors, np.empty(0), np.empty(0)]
        sizes = np.abs(curvature)
        leverages = curvature * (self._loading_products[units] @ self._period_inverses.T)
        means = row_products(sizes, leverages) / np.maximum(sizes.sum(axis=1), 1e-300)
        return [factors, means, score**2 @ self._period_inverses]

    @cached_property
    def _design_products(self) -> FloatArray:
        return outer(self._design)

    def _influence(self, units: slice, loss: Loss) -> tuple[FloatArray, FloatArray]:
        score, curvature = loss.cell_influence(self.problem, self.estimate, units)
        return np.ascontiguousarray(score), np.ascontiguousarray(curvature)

    def _unit_gram(self, weights: FloatArray, units: slice) -> FloatArray:
        varying = self.problem.varying[:, :, units].transpose(0, 2, 1)
        return loops.weighted_gram(weights, varying, self._table, self._design.shape[1])

    def _pass(
        self, task: Callable[[slice], tuple[list[FloatArray], FloatArray]]
    ) -> tuple[list[FloatArray], FloatArray]:
        """Stack the parts that belong to units, and add up the periods' (r, r) matrices."""
        (n_periods, n_units), size = self.problem.shape, self.estimate.n_factors
        parts, total = [], np.zeros((size**2, n_periods))
        for own, by_period in map_chunks(task, n_units, n_periods, _BLOCK):
            parts.append(own)
            total += by_period
        stacked = [np.concatenate(one) for one in zip(*parts, strict=True)]
        return stacked, np.ascontiguousarray(total.T).reshape(n_periods, size, size)
