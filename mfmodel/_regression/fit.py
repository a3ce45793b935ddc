"""The fit of a panel regression, in the data's units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.equations import Equations
from mfmodel._base.fit import SolvedFit
from mfmodel._core.problem import Estimate
from mfmodel._regression.estimation.projection import project_out
from mfmodel._regression.panel import additive_problem, trend_basis
from mfmodel._util.types import FloatArray

_PROJECTION_TOL = 1e-9  # far below the digits that anyone reads of an R-squared
_ROUNDING = 1e-20  # of the total sum of squares; the additive effects then explain everything


class RegressionRSquared(NamedTuple):
    """The share explained of the outcome's variation about its mean, and about additive effects."""

    overall: float
    within: float


@dataclass(frozen=True)
class RegressionFit(SolvedFit):
    """All that the results of a panel regression are read from.

    The estimate's ``slopes`` are each unit's on all terms, and its ``shared_slopes`` are each
    unit's effect and then its trends.

    Attributes
    ----------
    slopes : Equations
        The reported slopes, pooled or averaged, with their covariance.
    cell_weights : array
        Each usable cell's kernel value, or one under least squares; NaN where it is missing.
    """

    slopes: Equations
    cell_weights: FloatArray
    checked: list[Check]

    @property
    def checks(self) -> list[Check]:
        return self.checked

    @property
    def entity_effects(self) -> FloatArray:
        """The (N,) entity effects. Without them, the sum over no column gives zeros."""
        return self.panel.all_units(self.estimate.shared_slopes[:, :1].sum(axis=1))

    @property
    def time_effects(self) -> FloatArray:
        """The (T,) time effects. Without them, the sum over no column gives zeros."""
        return self.panel.all_periods(self.estimate.time_effects.sum(axis=1))

    def effects(self) -> FloatArray:
        """Return the (T, N) sum of the entity effects, trends, factors' terms and time effects."""
        panel, estimate = self.panel, self.estimate
        basis = trend_basis(panel, self.request.settings)[panel.usable.periods]
        of_units = basis @ estimate.shared_slopes.T + estimate.factors @ estimate.loadings.T
        return panel.all_cells(of_units) + self.time_effects[:, None]

    def regression_part(
        self, covariates: Mapping[Hashable, FloatArray], slopes: FloatArray
    ) -> FloatArray:
        """Return ``b_i' x_it`` with any intercept, as (periods, n), for (n, terms) slopes."""
        data = self.panel.data
        part = slopes[:, 0] if data.intercept else np.zeros(len(slopes))
        on_covariates = slopes.T[int(data.intercept) :]
        for name, unit_slopes in zip(data.covariates, on_covariates, strict=True):
            values = covariates[name]
            part = part + values.reshape(len(values), -1) * unit_slopes
        return part

    def fitted(self) -> FloatArray:
        """Return the (T, N) fitted values. A slope that is not identified counts as zero."""
        slopes = np.nan_to_num(self.panel.all_units(self.estimate.slopes))
        return self.effects() + self.regression_part(self.panel.data.covariates, slopes)

    def weights(self) -> FloatArray:
        return self.cell_weights.copy()

    @cached_property
    def rsquared(self) -> RegressionRSquared:
        """``1 - sum w e^2 / sum w v^2``, with ``v`` the outcome less its mean or additive effects.

        The second is NaN if the additive effects leave nothing.
        """
        usable = self.panel.usable
        problem = additive_problem(self.panel, self.request.settings)
        weights = problem.cell_weights
        size = np.nanmax(np.abs(problem.values))  # over it, the squares cannot overflow
        fitted = self.fitted()[np.ix_(usable.periods, usable.units)]
        errors = np.nan_to_num((problem.values - fitted) / size)
        centred = np.nan_to_num(problem.values / size)
        centred -= np.average(centred, weights=weights)
        with self.threads():
            projection = project_out(
                problem, Estimate.zero(problem), centred[None], weights, _PROJECTION_TOL
            )

        residual_squares = np.sum(weights * errors**2)
        total_squares = np.sum(weights * centred**2)
        within_squares = np.sum(weights * projection.residuals[0] ** 2)
        within = np.nan
        if within_squares > _ROUNDING * total_squares:
            within = float(1 - residual_squares / within_squares)
        return RegressionRSquared(float(1 - residual_squares / total_squares), within)
