"""The classical counterfactuals: two-way effects and factors, fitted to the untreated cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.problem import Estimate, period_design
from mfmodel._core.spread import pooled_scale
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions
from mfmodel._treatment import tuning
from mfmodel._treatment.counterfactuals import Counterfactuals, deal_units, sample_units
from mfmodel._treatment.paths import seen_patterns
from mfmodel._util.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Imputation:
    """The ``optimum`` is that of the ``controls`` among the (T, N) ``values``.

    Every unit's effect and loadings are a regression on its own untreated cells. It has a mean of
    zero even after a ``robust`` fit, as an effect is a mean; only gross errors are downweighted.
    """

    values: FloatArray
    weights: FloatArray
    controls: IntArray
    optimum: Optimum
    robust: bool
    refits: Stopping

    @cached_property
    def fitted(self) -> FloatArray:
        return self._fitted_by(self.optimum.estimate)

    def without(self, group: int) -> FloatArray:
        """The fitted values if one group of controls has no say in the periods' parts."""
        problem = self.optimum.problem
        weights = problem.cell_weights * np.where(self._groups == group, 1e-9, 1.0)
        optimum = self.optimum.refit(replace(problem, weights=weights), self.refits)
        return self._fitted_by(optimum.estimate)

    def predict(
        self,
        targets: BoolArray,
        run: Callable[[Callable[[int], FloatArray], range], list[FloatArray]],
    ) -> Counterfactuals:
        """The jackknife gives the errors that units share, and each control's as if left out."""
        (units, periods), n_groups = np.nonzero(targets.T), self._groups.max() + 1
        refits = np.array(run(self.without, range(n_groups)))
        replicates = refits[:, periods, units] - refits[:, periods, units].mean(axis=0)
        sample = sample_units(deal_units(self.values[:, self.controls]), tuning.MOST_PLACEBOS)
        others = self.controls[sample]
        errors, own = (
            self.values[:, others] - refits[self._groups[sample], :, others].T,
            self.values - self.fitted,
        )
        design = period_design(self.optimum.problem, self.optimum.estimate)
        sizes, columns = np.empty(len(units)), np.empty(len(units), dtype=np.intp)
        placebos: list[FloatArray] = []
        for rows, alike in seen_patterns(
            np.vstack([~np.isnan(self.values), targets]) & targets.any(0)
        ):
            past, later = rows[rows < len(design)], rows[rows >= len(design)] - len(design)
            left = errors - design @ np.linalg.pinv(design[past]) @ np.nan_to_num(errors[past])
            noise = _noise(np.hstack([left[past], own[np.ix_(past, alike)]]), design.shape[1])
            cells = np.isin(units, alike)
            sizes[cells] = np.repeat(noise[len(others) :], len(later))
            columns[cells] = len(placebos) + np.tile(np.arange(len(later)), len(alike))
            placebos.extend(left[later] / noise[: len(others)])
        replicates *= np.sqrt(1 - 1 / n_groups)
        parts = self.fitted[periods, units], sizes, columns, np.transpose(placebos), replicates
        return Counterfactuals(periods, units, *parts)

    @cached_property
    def _groups(self) -> IntArray:
        return deal_units(self.values[:, self.controls]) % tuning.JACKKNIFE_GROUPS

    def _fitted_by(self, estimate: Estimate) -> FloatArray:
        design, weights = period_design(self.optimum.problem, estimate), self.weights.T
        net, seen = np.nan_to_num(self.values - estimate.time_effects).T, weights > 0
        for _ in range(core_tuning.MOST_PILOT_ROUNDS if self.robust else 1):
            units = RowRegressions(weights, design)
            fitted = units.fitted(units.solve(units.moments(net[None])))[0]
            sizes = np.abs(net - fitted)
            limit = tuning.GROSS_ERROR * pooled_scale(sizes[seen]) or np.inf
            weights = self.weights.T / np.maximum(sizes / limit, 1) ** 2
        return np.asarray(fitted.T + estimate.time_effects)


def _noise(residuals: FloatArray, n_parameters: int) -> FloatArray:
    """Each column's deviation, shrunk towards the median one by the little that it rests on."""
    squares = np.nansum(residuals**2, axis=0)
    free = np.maximum(np.sum(~np.isnan(residuals), axis=0) - n_parameters, 0)
    if not (free * squares).any():
        return np.ones(len(squares))
    variances = squares[free > 0] / free[free > 0]
    usual = max(np.median(variances), core_tuning.LEAST_SCALE * variances.mean())
    return np.asarray(
        np.sqrt((core_tuning.STUDENT_DF * usual + squares) / (core_tuning.STUDENT_DF + free))
    )
