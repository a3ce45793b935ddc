"""The fit of a panel regression, in the data's units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.equations import Equations
from mfmodel._base.fit import SolvedFit
from mfmodel._core.problem import Estimate
from mfmodel._regression.estimation.projection import project_out
from mfmodel._regression.panel import additive_problem, trend_basis
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class RegressionFit(SolvedFit):
    """The estimate's ``slopes`` are on all terms; ``shared_slopes`` are effects and trends."""

    slopes: Equations
    cell_weights: FloatArray
    checked: list[Check]

    @property
    def checks(self) -> list[Check]:
        return self.checked

    @property
    def entity_effects(self) -> FloatArray:
        return self.panel.all_units(self.estimate.shared_slopes[:, :1].sum(axis=1))

    @property
    def time_effects(self) -> FloatArray:
        return self.panel.all_periods(self.estimate.time_effects.sum(axis=1))

    def effects(self) -> FloatArray:
        panel, estimate = self.panel, self.estimate
        shared = trend_basis(panel, self.request.settings)[panel.usable.periods]
        own = shared @ estimate.shared_slopes.T + estimate.factors @ estimate.loadings.T
        return panel.all_cells(own) + self.time_effects[:, None]

    def regression_part(
        self, covariates: Mapping[Hashable, FloatArray], slopes: FloatArray
    ) -> FloatArray:
        """The terms of these regressors, for units with these (n, K) slopes."""
        data = self.panel.data
        part = slopes[:, 0] * data.intercept
        for name, own in zip(data.covariates, slopes.T[data.intercept :], strict=True):
            part = part + covariates[name].reshape(len(covariates[name]), -1) * own
        return part

    def fitted(self) -> FloatArray:
        slopes = np.nan_to_num(self.panel.all_units(self.estimate.slopes))
        return self.effects() + self.regression_part(self.panel.data.covariates, slopes)

    def weights(self) -> FloatArray:
        return self.cell_weights.copy()

    @cached_property
    def rsquared(self) -> tuple[float, float]:
        """Of the outcome about its mean, and about its additive effects."""
        problem, usable = additive_problem(self.panel, self.request.settings), self.panel.usable
        weights, size = problem.cell_weights, np.nanmax(np.abs(problem.values))
        errors = np.nan_to_num(
            (problem.values - self.fitted()[np.ix_(usable.periods, usable.units)]) / size
        )
        values = np.nan_to_num(problem.values / size)
        values -= np.average(values, weights=weights)
        with self.threads():
            within = project_out(problem, Estimate.zero(problem), values[None], weights, 1e-9).rest[
                0
            ]
        left, total, inside = (np.sum(weights * one**2) for one in (errors, values, within))
        return float(1 - left / total), float(
            1 - left / inside
        ) if inside > 1e-20 * total else np.nan
