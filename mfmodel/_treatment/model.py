"""The model of a treatment's effect."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check, convergence_check, warn_of_failures
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.model import PanelModel, read_formula
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table
from mfmodel._data.panel.data import Data, align_covariates, align_weights
from mfmodel._data.panel.extremes import refuse_extreme_units
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import find_pooled_usable
from mfmodel._output.storage.record import Record
from mfmodel._regression.model import refuse_long_data, require_time_order
from mfmodel._regression.regressors import Coding, named_regressors
from mfmodel._runtime.jobs import check_jobs
from mfmodel._runtime.threads import use_threads
from mfmodel._treatment import checks
from mfmodel._treatment.choice import Chosen, choose, predict_treated
from mfmodel._treatment.design import Assignment, read_treatment
from mfmodel._treatment.fit import TreatmentFit
from mfmodel._treatment.results import TreatmentEffectResults
from mfmodel._treatment.saving import decode_treatment
from mfmodel._treatment.specification import specify_method
from mfmodel._util.arguments import check_choice, check_seed
from mfmodel._util.messages import DataWarning, warn
from mfmodel._util.types import FloatArray, TableLike

# A formula may name these terms, although the model has both effects anyway.
_EFFECTS = ("EntityEffects", "TimeEffects")


class TreatmentEffectModel(PanelModel):
    """The effect of a treatment on the treated: their outcomes less those predicted without it.

    Each unit and each period has an effect of its own. No treated cell informs the prediction.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        The outcome; NaN marks a missing value. For long data, use :meth:`from_formula`.
    treated : DataFrame or array, T x N
        One in the treated cells, and zero in the others.
    n_factors : int or "auto"
        The number of factors. With persistent errors, "auto" uses all the principal components of
        the controls' paths, shrunk by a ridge penalty. With independent errors, it counts the
        factors in the untreated cells.
    exog : dict, or array of K x T x N, optional
        Covariates by name, T x N each, which the treatment does not affect.
    estimator : {"modal", "least-squares"}
        "modal" downweights outliers among the untreated cells. Both estimate a mean effect.
    errors : {"persistent", "independent"}
        "persistent" predicts each unit's departure from the others by its own past. "independent"
        predicts by the additive effects and the factors alone, as the classical estimators do.
    controls : {"untreated", "never-treated"}
        Whether every untreated cell informs the others' counterfactuals, as in fect (Liu, Wang and
        Xu 2024), or only the units that are never treated, as in gsynth (Xu 2017).
    weights : DataFrame or array, T x N or one for each unit, optional
        How much each treated cell counts in an average. With independent errors they weigh the fit
        too. Zero leaves a cell out.

    Warns
    -----
    DataWarning
        From :meth:`fit`, if cells or redundant dummies are left out; if a treated unit lies far
        outside the controls' range; if the outcome's changes grow with its level; if one cell
        dominates the average or a covariate's slope; or if many cells are downweighted.
    ConvergenceWarning
        From :meth:`fit`, if the fit of the factors stops before it meets its tolerance.
    SpecificationWarning
        From :meth:`fit`, if a covariate is a lag of the outcome, or if the factors alone give a
        very different effect.
    InferenceWarning
        From :meth:`fit`, if a period has fewer than five controls; if the controls are predicted
        exactly; or if the factors can absorb a covariate.

    Notes
    -----
    The prediction under persistent errors and the modal estimator are ours.

    References
    ----------
    Liu, L., Wang, Y. and Xu, Y. (2024). A practical guide to counterfactual estimators for causal
    inference with time-series cross-sectional data. *American Journal of Political Science* 68(1),
    160-176.

    Xu, Y. (2017). Generalized synthetic control method: Causal inference with interactive fixed
    effects models. *Political Analysis* 25(1), 57-76.

    Examples
    --------
    >>> import mfmodel as mf
    >>> y = mf.simulate(40, 60, 2, errors="normal").data
    >>> treated = 0 * y
    >>> treated.iloc[30:, :10] = 1
    >>> results = mf.TreatmentEffectModel(y + 3 * treated, treated).fit()
    >>> round(results.att)
    3
    """

    _KIND = "treatment"
    _RULES = ("auto",)
    _UNIT = "unit"
    _coding: Coding | None = None

    def __init__(
        self,
        endog: TableLike,
        treated: TableLike,
        n_factors: int | Literal["auto"] = "auto",
        *,
        exog: Mapping[Any, TableLike] | TableLike | None = None,
        estimator: Literal["modal", "least-squares"] = "modal",
        errors: Literal["persistent", "independent"] = "persistent",
        controls: Literal["untreated", "never-treated"] = "untreated",
        weights: TableLike | None = None,
    ) -> None:
        self._settings = {
            "n_factors": self._check_n_factors(n_factors),
            "estimator": check_choice(estimator, "estimator", ("modal", "least-squares")),
            "errors": check_choice(errors, "errors", ("persistent", "independent")),
            "controls": check_choice(controls, "controls", ("untreated", "never-treated")),
        }
        refuse_long_data(endog)
        table = as_table(endog, "endog")
        by_label = isinstance(endog, pd.DataFrame)
        treatment = read_treatment(treated, table, by_label)
        covariates = align_covariates(named_regressors(exog), table, by_label)
        cell_weights = align_weights(weights, table, by_label)
        self._data = Data(table, covariates, intercept=False, weights=cell_weights)
        varying_units = np.flatnonzero(table.highest > table.lowest)
        refuse_extreme_units(self._data, varying_units, True)
        require_time_order(table.index, "TreatmentEffectModel")
        self._assign(treatment)
        if cell_weights is not None and not cell_weights[treatment == 1].any():
            raise ValueError("Every treated cell has a weight of zero. Give some a positive one.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        treatment: Hashable | pd.Series,
        entity: Hashable = None,
        time: Hashable = None,
        context: int | Mapping[str, Any] | None = 0,
        max_cells: int = DEFAULT_MAX_CELLS,
        **settings: Any,
    ) -> "TreatmentEffectModel":
        """Make a model from a formula and long data.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ factors()"`` or ``"y ~ x + factors(2)"``. Both additive effects are
            implied.
        data : DataFrame
            Long data, with a row for each unit and period.
        treatment : str or Series
            The column of zeros and ones, or its name.
        entity, time : column label, optional
            The columns that name the unit and the period. A two-level index serves as well.
        context : int, mapping or None
            Where the formula finds names that are not columns: so many frames above the caller, or
            in this mapping.
        max_cells : int
            The largest panel that the data may spread to.
        **settings
            ``estimator``, ``errors``, ``controls``, and ``weights``, which may be a column or its
            name.

        Returns
        -------
        TreatmentEffectModel
        """
        design = read_formula(formula, data, entity, time, context, max_cells, settings, _EFFECTS)
        if design.table.units is None:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        if isinstance(treatment, str) and treatment in design.spec.shared_variables:
            raise ValueError(
                f"The treatment {treatment!r} cannot be a covariate too. Take it from the formula."
            )

        def as_panel(argument: Any, name: str) -> Any:
            """Return a column of the data as T x N, and any other argument as it is."""
            column = design.table.column(argument, name)
            if column is None:
                return argument
            design.table.require_numbers({name: column})
            return column.array

        treated = as_panel(treatment, "treatment")
        weights = as_panel(settings.pop("weights", None), "weights")
        model = cls(design.endog, treated, exog=design.covariates, weights=weights, **settings)
        model._spec = design.spec
        model._coding = design.coding
        return model

    def fit(
        self, *, seed: int | None = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> TreatmentEffectResults:
        """Predict the treated cells, and estimate the errors of those predictions.

        Parameters
        ----------
        seed : int or None
            It has no effect, since nothing in the fit is random.
        n_jobs : int, optional
            The joblib workers for refits: the jackknife of independent errors, and the event
            study's periods before treatment. By default ``joblib.parallel_config`` decides.
        progress : bool, optional
            By default a long run shows progress on a terminal only.

        Returns
        -------
        TreatmentEffectResults
        """
        check_seed(seed)
        n_jobs = check_jobs(n_jobs)
        settings = self._settings
        with use_threads(None, self._data.table.values.size):
            specified = specify_method(self._assignment, settings, self._coding or {})
            if settings["errors"] == "persistent":
                n_factors = None if settings["n_factors"] == "auto" else settings["n_factors"]
                chosen = choose(specified.method, n_factors, n_jobs, progress)
            else:
                chosen = predict_treated(specified.method, n_jobs, progress)
        assignment, prediction = chosen.method.assignment, chosen.prediction

        all_checks = specified.checks + _prediction_checks(chosen)
        usable = find_pooled_usable(assignment.data, 0, 0)
        usable = replace(usable, notices=(*usable.notices, *specified.notices, *chosen.notices))
        for notice in usable.notices:
            warn(notice, DataWarning)
        warn_of_failures(all_checks)

        # Of the treated cells, only those that could be estimated have a counterfactual.
        cells, counterfactual = prediction.cells, prediction.fitted
        counterfactual[assignment.treated] = np.nan
        counterfactual[cells.periods, cells.units] = cells.predicted
        fit = TreatmentFit(
            request=self._request,
            panel=UsableData(assignment.data, usable),
            tuning={},
            cov_options=CovOptions("placebo", None),
            n_threads=None,
            method=chosen.method,
            cells=cells,
            counterfactual=assignment.in_data_order(counterfactual),
            cell_weights=assignment.in_data_order(prediction.weights),
            factors=assignment.in_data_order(prediction.factors),
            has_converged=prediction.converged,
            iterations=prediction.n_iterations,
            checked=all_checks,
            n_jobs=n_jobs,
            progress=progress,
        )
        return TreatmentEffectResults(self, fit)

    def _assign(self, treatment: FloatArray) -> None:
        """Keep the (T, N) treatment, and refuse one that leaves no control."""
        never_treated = self._settings["controls"] == "never-treated"
        self._assignment = Assignment(self._data, treatment, never_treated)
        if not self._assignment.controls.any():
            remedy = "Use controls='untreated'." if never_treated else "Add untreated cells."
            raise ValueError(f"No unit is {self._settings['controls']}, to be a control. {remedy}")

    def _decode(self, record: Record, used: UsableData) -> TreatmentEffectResults:
        self._assign(record.arrays["treatment"])
        fit = decode_treatment(record, self._request, used, self._assignment)
        return TreatmentEffectResults(self, fit)


def _prediction_checks(chosen: Chosen) -> list[Check]:
    """Return the checks of the counterfactuals, and of the data that they rest on."""
    assignment, prediction = chosen.method.assignment, chosen.prediction
    all_checks = [
        convergence_check(prediction.converged, prediction.n_iterations),
        checks.controls_check(assignment, prediction.cells, chosen.att),
        checks.range_check(assignment, prediction.cells),
        checks.proportion_check(assignment),
        checks.treated_outlier_check(assignment, prediction.cells, chosen.att),
    ]
    if chosen.method.persistent:
        all_checks.append(checks.downweighting_check(prediction.weights))
        all_checks.append(checks.selection_check(chosen.distance))
    return all_checks
