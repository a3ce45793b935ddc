"""The model of a treatment's effect."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.checks import convergence_check, warn_of_failures
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.model import PanelModel, read_formula
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table
from mfmodel._data.panel.data import Data, align_covariates, align_weights
from mfmodel._data.panel.extremes import refuse_extreme_units
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import find_pooled_usable
from mfmodel._output.storage.record import Record
from mfmodel._regression.prediction import named_regressors
from mfmodel._regression.regressors import Coding
from mfmodel._runtime.jobs import check_jobs
from mfmodel._runtime.threads import use_threads
from mfmodel._time.parsing import parse_plain
from mfmodel._time.spacing import check_order, has_order
from mfmodel._treatment import checks
from mfmodel._treatment.choice import choose, predict_treated
from mfmodel._treatment.design import Assignment, read_treatment
from mfmodel._treatment.fit import TreatmentFit
from mfmodel._treatment.results import TreatmentEffectResults
from mfmodel._treatment.saving import decode_treatment
from mfmodel._treatment.specification import specify_method
from mfmodel._util.arguments import check_choice, check_seed
from mfmodel._util.messages import DataWarning, warn

_EFFECTS = ("EntityEffects", "TimeEffects")


class TreatmentEffectModel(PanelModel):
    """The effect of a treatment on the treated: their outcomes less those predicted without it.

    Each unit and each period has an effect of its own. No treated cell informs the prediction.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        The outcome; NaN marks a missing cell. For long data, use :meth:`from_formula`.
    treated : DataFrame or array, T x N
        One in the treated cells, and zero in the others.
    n_factors : int or "auto"
        With persistent errors, "auto" uses all that the controls' paths have in common, shrunk.
    exog : dict, or array of K x T x N, optional
        Covariates by name, T x N each, which the treatment does not affect.
    estimator : "modal" or "least-squares"
        The first discounts wild cells among the untreated. Either estimates a mean effect.
    errors : "persistent" or "independent"
        The first predicts each unit's departure from the others by its own past. The second gives
        the classical estimators.
    controls : "untreated" or "never-treated"
        Whether every untreated cell informs the others' counterfactuals, as in fect, or only the
        units that are never treated, as in gsynth.
    weights : DataFrame or array, T x N or one for each unit, optional
        How much each treated cell counts in an average. With independent errors they weigh the fit
        too. Zero leaves a cell out.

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

    _KIND, _RULES, _UNIT = "treatment", ("auto",), "unit"
    _coding: Coding | None = None

    def __init__(
        self,
        endog: Any,
        treated: Any,
        n_factors: int | str = "auto",
        *,
        exog: Any = None,
        estimator: str = "modal",
        errors: str = "persistent",
        controls: str = "untreated",
        weights: Any = None,
    ) -> None:
        self._settings = {
            "n_factors": self._check_n_factors(n_factors),
            "estimator": check_choice(estimator, "estimator", ("modal", "least-squares")),
            "errors": check_choice(errors, "errors", ("persistent", "independent")),
            "controls": check_choice(controls, "controls", ("untreated", "never-treated")),
        }
        if getattr(getattr(endog, "index", None), "nlevels", 1) > 1:
            raise ValueError("endog must be T x N. For long data, use from_formula, or unstack it.")
        table, by_label = as_table(endog, "endog"), isinstance(endog, pd.DataFrame)
        treatment = read_treatment(treated, table, by_label)
        covariates = align_covariates(named_regressors(exog), table, by_label)
        self._data = Data(table, covariates, False, align_weights(weights, table, by_label))
        refuse_extreme_units(self._data, np.flatnonzero(table.highest > table.lowest), True)
        if not has_order(parse_plain(table.index)):
            check_order(table.index, "TreatmentEffectModel")
        self._assign(treatment)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        treatment: Any,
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
        treatment : str or Series
            The column of zeros and ones, or its name.
        data, entity, time, context, max_cells
            As in :meth:`ModalFactorModel.from_formula`.
        **settings
            ``estimator``, ``errors``, ``controls``, and ``weights``, which may be a column or its
            name.
        """
        design = read_formula(formula, data, entity, time, context, max_cells, settings, _EFFECTS)
        if design.table.units is None:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        if isinstance(treatment, str) and treatment in design.spec.shared_variables:
            raise ValueError(
                f"The treatment {treatment!r} cannot be a covariate too. Take it from the formula."
            )
        given = {"treatment": treatment, "weights": settings.pop("weights", None)}
        for name, value in given.items():
            if (column := design.table.column(value, name)) is not None:
                design.table.require_numbers({name: column})
                given[name] = column.array
        treated, weights = given.values()
        model = cls(design.endog, treated, exog=design.covariates, weights=weights, **settings)
        model._spec, model._coding = design.spec, design.coding
        return model

    def fit(
        self, *, seed: int | None = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> TreatmentEffectResults:
        """Predict the treated cells, and measure the errors of that.

        Parameters
        ----------
        seed : int or None
            Nothing is random, so it moves nothing.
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
        settings, running = self._settings, (check_jobs(n_jobs), progress)
        with use_threads(None, self._data.table.values.size):
            method, notices, found = specify_method(self._given, settings, self._coding or {})
            if settings["errors"] == "persistent":
                count = None if settings["n_factors"] == "auto" else settings["n_factors"]
                chosen = choose(method, count, *running)
            else:
                chosen = predict_treated(method, *running)
        method, prediction, att, reasons, distance = chosen
        cells, fitted, weights = prediction.cells, prediction.fitted, prediction.weights
        given = method.assignment
        found += [
            convergence_check(prediction.converged, prediction.n_iterations),
            checks.controls_check(given, cells, att),
            checks.range_check(given, cells),
            checks.proportion_check(given),
            checks.gaps_check(given, cells, att),
        ]
        if method.persistent:
            found += [checks.discount_check(weights), checks.selection_check(distance)]
        usable = find_pooled_usable(given.data, 0, 0)
        usable = replace(usable, notices=(*usable.notices, *notices, *reasons))
        for notice in usable.notices:
            warn(notice, DataWarning)
        warn_of_failures(found)
        fitted[given.treated] = np.nan
        fitted[cells.periods, cells.units] = cells.predicted
        fit = TreatmentFit(
            request=self._request,
            panel=UsableData(given.data, usable),
            tuning={},
            cov_options=CovOptions("placebo", None),
            n_threads=None,
            method=method,
            cells=cells,
            counterfactual=given.in_data_order(fitted),
            cell_weights=given.in_data_order(weights),
            factors=given.in_data_order(prediction.factors),
            has_converged=prediction.converged,
            iterations=prediction.n_iterations,
            checked=found,
            n_jobs=running[0],
            progress=progress,
        )
        return TreatmentEffectResults(self, fit)

    def _assign(self, treatment: np.ndarray) -> None:
        never_treated = self._settings["controls"] == "never-treated"
        self._given = Assignment(self._data, treatment, never_treated)
        if not self._given.controls.any():
            remedy = "Use controls='untreated'." if never_treated else "Add untreated cells."
            raise ValueError(f"No unit is {self._settings['controls']}, to be a control. {remedy}")

    def _decode(self, record: Record, used: UsableData) -> TreatmentEffectResults:
        self._assign(record.arrays["treatment"])
        return TreatmentEffectResults(
            self, decode_treatment(record, self._request, used, self._given)
        )
