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
from mfmodel._data.panel.collinear import equal_but_for_rounding
from mfmodel._data.panel.data import Data
from mfmodel._factor.checks import one_series_check, strength_check, warn_of_exact_fits
from mfmodel._factor.covariance.covariances import Covariances, Inference
from mfmodel._factor.impute.conditional import Timeline
from mfmodel._factor.impute.imputer import Imputer
from mfmodel._factor.panel import Panel
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import FactorSelection
from mfmodel._time.frequency import n_consecutive_before
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class FactorFit(SolvedFit):
    """The fit of a factor model. Costly quantities are computed on first use.

    Attributes
    ----------
    select : callable
        It compares numbers of factors, when ``selection`` is first needed.
    rotation : Rotation or None
        The solution has had this rotation already.
    known_params, known_covariances
        These come from a saved file or from a rotation, and are then not computed again.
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
        options, usable = self.cov_options, self.panel.usable
        estimate = normalize(self.problem, self.estimate) if self.rotation else self.estimate
        # "hac" takes the rows in the order of the table; the others order them by their labels.
        times = usable.periods if options.cov_type == "hac" else self.panel.times
        return Inference(
            problem=self.problem,
            estimate=estimate,
            loss=self.loss,
            cov_type=options.cov_type,
            times=times,
            maxlags=options.maxlags,
            groups=None if options.groups is None else options.groups[usable.units],
        )

    @cached_property
    def imputer(self) -> Imputer:
        timeline = Timeline(np.argsort(self.panel.times), n_consecutive_before(self.panel.periods))
        return Imputer(self.problem, self.inference.estimate, self.loss, timeline)

    @cached_property
    def selection(self) -> FactorSelection:
        return self.select()

    @cached_property
    def checks(self) -> list[Check]:
        panel, problem, estimate = self.panel, self.problem, self.estimate
        with self.threads():
            return [
                checks.convergence_check(self.converged, self.n_iterations),
                checks.stationarity_check(panel, problem, estimate),
                checks.ties_check(panel, problem),
                checks.overlap_check(panel, problem, estimate),
                checks.dominance_check(panel, problem, estimate, "period"),
                one_series_check(panel, problem, estimate),
            ]

    @property
    def n_regressors(self) -> int:
        return len(self.panel.data.regressor_names)

    @property
    def terms(self) -> pd.Index:
        return self.panel.data.terms(self.estimate.n_factors)

    @property
    def scales(self) -> FloatArray:
        """The (N,) numbers by which the series were divided."""
        return self.panel.all_units(self.panel.scaling.scale)

    @cached_property
    def params(self) -> FloatArray:
        """The (N, p) intercepts, slopes and loadings, in the data's units."""
        if self.known_params is not None:
            return self.known_params
        return self.panel.all_units(self.panel.to_params(self.estimate.coefficients()))

    @property
    def intercepts(self) -> FloatArray:
        panel = self.panel
        return self.params[:, 0] if panel.data.intercept else panel.all_units(panel.scaling.center)

    @cached_property
    def covariances(self) -> Covariances:
        """The covariances of the usable periods and units, with each parameter over its size."""
        if self.known_covariances is not None:
            return self.known_covariances
        caution = self.loss.variance_warning(self.problem, self.estimate)
        if caution:
            warn(caution, InferenceWarning)
        with self.threads():
            covariances = self.inference.covariances(self.panel.terms(len(self.terms)).matrices)
        _warn_of_indefinite_hessians(self.inference.own_covariances, self.panel.series, "series")
        if self.inference.exact_units.any():
            warn_of_exact_fits(self.panel.series[self.inference.exact_units])
        else:  # periods that are fitted exactly are NaN too, for the reason just given
            _warn_of_indefinite_hessians(covariances.periods, self.panel.periods, "period")
        _warn_of_lone_cells(covariances, self.panel.series, self.terms)
        if self.request.settings["n_factors"] == "auto":
            checks.warn_of_failures([strength_check(self.inference)])
        return covariances

    @cached_property
    def equations(self) -> Equations:
        """Every series' parameters with their covariances; NaN for a series that was left out."""
        # In this order, the temporaries of the sizes are freed before the covariances grow.
        sizes = self.panel.terms(len(self.terms)).sizes
        covariances = self.covariances
        return Equations(
            terms=self.terms,
            params=self.params,
            covariances=self.panel.all_units(covariances.units),
            sizes=self.panel.all_units(sizes),
            df=self.panel.all_units(covariances.unit_df),
        )

    @property
    def std_loadings_cov(self) -> FloatArray:
        """The usable units' (N, r, r) covariances of the standardised loadings."""
        loadings = slice(self.n_regressors, None)
        sizes = self.equations.sizes[self.panel.usable.units, loadings]
        ratios = sizes / self.panel.scaling.scale[:, None]
        return self.covariances.units[:, loadings, loadings] * ratios[:, None] * ratios[:, :, None]

    def common(self) -> FloatArray:
        """Return the (T, N) common component ``l_i' f_t``, in the data's units."""
        loadings = self.params[self.panel.usable.units, self.n_regressors :]
        return self.panel.all_cells(self.estimate.factors @ loadings.T)

    def regression_part(self, data: Data) -> FloatArray:
        """Return the (T, N) part of the fit that comes from intercepts and covariates.

        A covariate without a slope adds nothing at its one fitted value, and NaN at any other.
        """
        part = np.tile(self.intercepts, (len(data.table.index), 1))
        constants = self.panel.all_units(self.panel.constants)
        for position, values in enumerate(data.covariates.values(), start=data.intercept):
            cells = values.reshape(len(values), -1)
            terms = cells * self.params[:, position]
            if not np.isnan(constants[:, position]).all():
                terms[equal_but_for_rounding(cells, constants[:, position])] = 0.0
            part += terms
        return part

    def fitted(self) -> FloatArray:
        return self.regression_part(self.panel.data) + self.common()

    def std_resid(self) -> FloatArray:
        """Return the (T, N) residuals of the standardised series."""
        return (self.panel.data.table.values - self.fitted()) / self.scales

    def weights(self) -> FloatArray:
        errors = scaled_residuals(self.problem, self.estimate)
        return np.where(np.isnan(errors), np.nan, self.loss.weights(errors))


def _warn_of_indefinite_hessians(matrices: FloatArray, labels: pd.Index, noun: str) -> None:
    """Warn of the series or periods whose covariance ``matrices`` hold NaN."""
    failed = labels[np.isnan(matrices.sum(axis=(1, 2)))]
    if len(failed):
        warn(
            f"The standard errors of {count_of(len(failed), noun)} are NaN, as the objective's "
            f"Hessian there is not definite: {name_some(failed)}. Too few cells carry weight; "
            "use fewer factors or, in a modal fit, a larger bandwidth.",
            InferenceWarning,
        )


def _warn_of_lone_cells(covariances: Covariances, series: pd.Index, terms: pd.Index) -> None:
    """Warn of the coefficients that rest on a single cell, which have no degrees of freedom."""
    lone = covariances.unit_df == 0
    if lone.any():
        failed = series[lone.any(axis=1)]
        warn(
            f"The standard errors of {name_some(terms[lone.any(axis=0)])} are NaN in "
            f"{count_of(len(failed), 'series')}: {name_some(failed)}. Such a coefficient rests on "
            "one cell, whose error cannot be measured. To judge one period, fit without its dummy "
            "and compare it with prediction_intervals().",
            InferenceWarning,
        )
