"""The fit of a factor model: a solution in standard units, and its way to the data's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mfmodel._base import checks
from mfmodel._base.checks import Check
from mfmodel._base.equations import Equations
from mfmodel._base.fit import SolvedFit
from mfmodel._core.identification import normalize
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Problem, scaled_residuals
from mfmodel._data.panel.collinear import is_at
from mfmodel._data.panel.data import Data
from mfmodel._factor.covariance.covariances import Covariances, Inference
from mfmodel._factor.impute.conditional import Timeline
from mfmodel._factor.impute.imputer import Imputer
from mfmodel._factor.panel import Panel
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import FactorSelection
from mfmodel._time.frequency import unbroken_past
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class FactorFit(SolvedFit):
    """``select`` compares numbers of factors. The solution has had any ``rotation`` already.

    What a file or a rotation has settled is ``known``, and is not computed again.
    """

    panel: Panel
    loss: Loss
    select: Callable[[], FactorSelection]
    rotation: Rotation | None = None
    known_params: FloatArray | None = None
    known_covariances: Covariances | None = None

    @cached_property
    def problem(self) -> Problem:
        """The panel's problem, with the scales and the prior of the solution."""
        return self.panel.problem.with_scales(self.solution.scales, self.solution.prior)

    @cached_property
    def inference(self) -> Inference:
        """The uncertainty of the estimate, as it was before any rotation."""
        options, panel = self.cov_options, self.panel
        return Inference(
            self.problem,
            normalize(self.problem, self.estimate) if self.rotation else self.estimate,
            self.loss,
            options.cov_type,
            panel.usable.periods if options.cov_type == "hac" else panel.times,
            options.maxlags,
            None if options.groups is None else options.groups[panel.usable.units],
        )

    @cached_property
    def imputer(self) -> Imputer:
        timeline = Timeline(np.argsort(self.panel.times), unbroken_past(self.panel.periods))
        return Imputer(self.problem, self.inference.estimate, self.loss, timeline)

    @cached_property
    def selection(self) -> FactorSelection:
        return self.select()

    @cached_property
    def checks(self) -> list[Check]:
        parts = self.panel, self.problem, self.estimate
        with self.threads():
            return [
                checks.convergence_check(self.converged, self.n_iterations),
                checks.stationarity_check(*parts),
                checks.ties_check(self.panel, self.problem),
                checks.overlap_check(*parts),
                *(checks.dominance_check(*parts, noun) for noun in ("period", "series")),
            ]

    @property
    def n_regressors(self) -> int:
        return len(self.panel.data.regressor_names)

    @property
    def terms(self) -> pd.Index:
        return self.panel.data.terms(self.estimate.n_factors)

    @property
    def scales(self) -> FloatArray:
        return self.panel.all_units(self.panel.scaling.scale)

    @cached_property
    def params(self) -> FloatArray:
        if self.known_params is not None:
            return self.known_params
        return self.panel.all_units(self.panel.to_params(self.estimate.coefficients()))

    @property
    def intercepts(self) -> FloatArray:
        panel = self.panel
        return self.params[:, 0] if panel.data.intercept else panel.all_units(panel.scaling.center)

    @cached_property
    def covariances(self) -> Covariances:
        """Those of the usable periods and units, with each parameter over its size."""
        if self.known_covariances is not None:
            return self.known_covariances
        if caution := self.loss.caution(self.problem, self.estimate):
            warn(caution, InferenceWarning)
        with self.threads():
            found = self.inference.covariances(self.panel.terms(len(self.terms))[0])
        _warn_of_gaps(self.inference.own_covariances, self.panel.series, "series")
        _warn_of_gaps(found.periods, self.panel.periods, "period")
        _warn_of_lone_cells(found, self.panel.series, self.terms)
        return found

    @cached_property
    def equations(self) -> Equations:
        # In this order, the temporaries of the sizes are freed before the covariances grow.
        sizes = self.panel.terms(len(self.terms))[1]
        parts = self.covariances.units, sizes, self.covariances.unit_df
        return Equations(self.terms, self.params, *map(self.panel.all_units, parts))

    @property
    def std_loadings_cov(self) -> FloatArray:
        first, panel = self.n_regressors, self.panel
        ratios = self.equations.sizes[panel.usable.units, first:] / panel.scaling.scale[:, None]
        return self.covariances.units[:, first:, first:] * ratios[:, None] * ratios[:, :, None]

    def common(self) -> FloatArray:
        loadings = self.params[self.panel.usable.units, self.n_regressors :]
        return self.panel.all_cells(self.estimate.factors @ loadings.T)

    def regression_part(self, data: Data) -> FloatArray:
        """The (T, N) part of the fit that comes from intercepts and covariates.

        A covariate without a slope adds nothing at its one fitted value, and NaN at any other.
        """
        part = np.tile(self.intercepts, (len(data.table.index), 1))
        constants = self.panel.all_units(self.panel.constants)
        for position, values in enumerate(data.covariates.values(), start=data.intercept):
            cells = values.reshape(len(values), -1)
            terms = cells * self.params[:, position]
            if not np.isnan(constants[:, position]).all():
                terms[is_at(cells, constants[:, position])] = 0.0
            part += terms
        return part

    def fitted(self) -> FloatArray:
        return self.regression_part(self.panel.data) + self.common()

    def std_resid(self) -> FloatArray:
        return (self.panel.data.table.values - self.fitted()) / self.scales

    def weights(self) -> FloatArray:
        errors = scaled_residuals(self.problem, self.estimate)
        return np.where(np.isnan(errors), np.nan, self.loss.weights(errors))


def _warn_of_gaps(matrices: FloatArray, labels: pd.Index, noun: str) -> None:
    failed = labels[np.isnan(matrices.sum(axis=(1, 2)))]
    if len(failed):
        warn(
            f"The standard errors of {count_of(len(failed), noun)} are NaN, as the objective's "
            f"Hessian there is not definite: {name_some(failed)}. Too few cells carry weight; "
            "use fewer factors or, in a modal fit, a larger bandwidth.",
            InferenceWarning,
        )


def _warn_of_lone_cells(found: Covariances, series: pd.Index, terms: pd.Index) -> None:
    lone = found.unit_df == 0
    if lone.any():
        failed = series[lone.any(axis=1)]
        warn(
            f"The standard errors of {name_some(terms[lone.any(axis=0)])} are NaN in "
            f"{count_of(len(failed), 'series')}: {name_some(failed)}. Such a coefficient rests on "
            "one cell, whose error cannot be measured. To judge one period, fit without its dummy "
            "and compare it with prediction_intervals().",
            InferenceWarning,
        )
