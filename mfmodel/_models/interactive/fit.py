"""The fit of a panel regression, in the data's units."""

from dataclasses import dataclass

import numpy as np

from mfmodel._models.results.checks import Check, convergence_check
from mfmodel._models.results.equations import Equations
from mfmodel._models.results.fit import Fit
from mfmodel._util.messages import SpecificationWarning
from mfmodel._util.types import FloatArray

_SHORTEST_MODAL = 3  # cells for each parameter


@dataclass(frozen=True)
class RegressionFit(Fit):
    """The estimate's ``slopes`` are each unit's on all terms, and ``shared_slopes`` its effect."""

    slopes: Equations
    cell_weights: FloatArray

    @property
    def equations(self) -> Equations:
        return self.slopes

    @property
    def checks(self) -> list[Check]:
        n_cells = self.panel.usable.n_cells
        ratio = n_cells / (n_cells - self.tuning["df_resid"])
        fault = (
            f"With {ratio:.1f} cells for each parameter, a modal fit and its standard "
            "errors are unreliable. Use fewer factors, or estimator='least-squares'."
        )
        failed = self.request.settings["estimator"] == "modal" and ratio < _SHORTEST_MODAL
        size = Check(
            "size", "cells for each parameter", ratio, fault * failed, SpecificationWarning
        )
        return [convergence_check(self.solution), size]

    @property
    def entity_effects(self) -> FloatArray:
        return self.panel.all_units(self.estimate.shared_slopes.sum(axis=1))

    @property
    def time_effects(self) -> FloatArray:
        return self.panel.all_periods(self.estimate.time_effects.sum(axis=1))

    def effects(self) -> FloatArray:
        common = self.panel.all_cells(self.estimate.factors @ self.estimate.loadings.T)
        return np.add.outer(self.time_effects, self.entity_effects) + common

    def fitted(self) -> FloatArray:
        data, slopes = self.panel.data, np.nan_to_num(self.panel.all_units(self.estimate.slopes)).T
        fitted = self.effects() + slopes[0] * data.intercept
        for values, own in zip(data.covariates.values(), slopes[data.intercept :], strict=True):
            fitted += values.reshape(len(values), -1) * own
        return fitted

    def weights(self) -> FloatArray:
        return self.cell_weights.copy()
