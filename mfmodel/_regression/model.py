"""The panel regression with interactive effects."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, Literal

import pandas as pd

from mfmodel._base.checks import Check, warn_of_failures
from mfmodel._base.cov_options import CovOptions, read_pooled_options
from mfmodel._base.model import PanelModel, read_formula, warn_if_at_ceiling
from mfmodel._core import tuning as core_tuning
from mfmodel._core.alternation import Stopping
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table
from mfmodel._data.panel.data import Data, align_covariates, align_weights
from mfmodel._data.panel.labels import UsableData
from mfmodel._output.storage.record import Record
from mfmodel._regression.diagnostics import further_checks
from mfmodel._regression.estimation.count import count_factors
from mfmodel._regression.estimation.search import Pilots
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.fitting import Estimation
from mfmodel._regression.panel import PooledPanel, pooled_panel, usable_cells
from mfmodel._regression.regressors import Coding, named_regressors
from mfmodel._regression.results import InteractiveEffectsResults, Refits
from mfmodel._regression.saving import decode_regression
from mfmodel._time.parsing import parse_plain
from mfmodel._time.spacing import check_order, has_order
from mfmodel._util.arguments import (
    MOST_REPEATS,
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_seed,
)
from mfmodel._util.messages import DataWarning, warn
from mfmodel._util.types import TableLike

# The reserved terms of a formula, and the arguments that they stand for.
_EFFECTS = {"EntityEffects": "entity_effects", "TimeEffects": "time_effects"}
# "auto" tries at most one factor for so many units, or periods if they are fewer.
_ROWS_PER_FACTOR = 4


class InteractiveEffectsModel(PanelModel):
    """A panel regression with factors as controls: ``y = b'x + a_i + d_t + l_i'f_t + e``.

    The ``a_i`` are entity effects and the ``d_t`` are time effects. The factors ``f_t`` and their
    loadings ``l_i`` are estimated with the slopes ``b``, and may be correlated with the regressors.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        The outcome, with a row for each period and a column for each unit; NaN marks a missing
        value. For long data, use :meth:`from_formula`.
    n_factors : int or "auto"
        The number of factors. "auto" adds one for as long as the outcome, net of the regressors at
        the present count's slopes, shows a further factor.
    exog : dict, or array of K x T x N
        Each regressor by name: T x N, or of length T if all units share it.
    entity_effects, time_effects : bool
        Whether the model has the ``a_i`` and the ``d_t``.
    intercept : bool, optional
        By default there is one only without those effects. With them, it is their mean.
    estimator : {"modal", "least-squares"}
        "modal" maximises the mean of a Gaussian kernel of the residuals, with the automatic
        bandwidth and a scale for each unit and period. "least-squares" is Bai's (2009) estimator.
    slopes : {"pooled", "mean-group"}
        "pooled" gives all units the same slopes. "mean-group" gives each unit its own, and reports
        their mean.
    max_factors : int
        The most factors that "auto" may choose. It tries fewer in a small panel.
    weights : DataFrame or array, T x N or one for each unit, optional
        How much each cell counts, as in weighted least squares. Zero leaves it out.
    entity_trends : {0, 1, 2}
        The degree of a polynomial in time that each unit has beside its effect.

    Warns
    -----
    DataWarning
        From :meth:`fit`, if units, periods or redundant dummies are left out; if many values of a
        modal fit's outcome are tied; or if one cell dominates the residuals or a slope.
    ConvergenceWarning
        From :meth:`fit`, if the iteration stops before it meets its tolerance.
    SpecificationWarning
        From :meth:`fit`, if "auto" chooses the most factors that it may; if a modal fit has few
        cells for each parameter; or if the factors diverge in missing cells.
    InferenceWarning
        From :meth:`fit`, if the fit is exact; if a slope is weakly identified, rests on one
        cluster, or differs at another optimum; if the errors are correlated in a way that
        ``cov_type`` does not allow for; if a regressor responds to past errors; or if the bias
        correction is unreliable.

    Notes
    -----
    The modal estimator is our extension of Sun and Tu's (2024) objective to a regression.

    References
    ----------
    Bai, J. (2009). Panel data models with interactive fixed effects. *Econometrica* 77(4),
    1229-1279.

    Driscoll, J. C. and Kraay, A. C. (1998). Consistent covariance matrix estimation with spatially
    dependent panel data. *Review of Economics and Statistics* 80(4), 549-560.

    Sun, Z. and Tu, Y. (2024). Factors in fashion: Factor analysis towards the mode.
    arXiv:2409.19287.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(60, 60, 2)
    >>> x = panel.common + mf.simulate(60, 60, 0, errors="normal", seed=1).data
    >>> results = mf.InteractiveEffectsModel(panel.data + 3 * x, exog={"x": x}).fit()
    >>> results.n_factors, round(float(results.params["x"]), 1)
    (2, 3.0)
    """

    _KIND = "interactive"
    _RULES = ("auto",)
    _UNIT = "unit"
    _coding: Coding | None = None
    _rows: FormulaData | None = None  # a formula's data, in which to find the clusters

    def __init__(
        self,
        endog: TableLike,
        n_factors: int | Literal["auto"] = "auto",
        *,
        exog: Mapping[Any, TableLike] | TableLike | None = None,
        entity_effects: bool = True,
        time_effects: bool = True,
        intercept: bool | None = None,
        estimator: Literal["modal", "least-squares"] = "modal",
        slopes: Literal["pooled", "mean-group"] = "pooled",
        max_factors: int = core_tuning.MAX_FACTORS,
        weights: TableLike | None = None,
        entity_trends: int = 0,
    ) -> None:
        self._settings = {
            "n_factors": self._check_n_factors(n_factors),
            "entity_effects": check_bool(entity_effects, "entity_effects"),
            "time_effects": check_bool(time_effects, "time_effects"),
            "estimator": check_choice(estimator, "estimator", ("modal", "least-squares")),
            "slopes": check_choice(slopes, "slopes", ("pooled", "mean-group")),
            "max_factors": check_int(max_factors, "max_factors", 1),
            "entity_trends": check_int(entity_trends, "entity_trends", 0, 2),
            "formula": None,
        }
        if entity_trends and not entity_effects:
            raise ValueError("entity_trends needs the entity effects too. Add them.")
        if weights is not None and slopes == "mean-group":
            raise ValueError(
                "weights are for slopes='pooled'. Take a weighted mean of unit_slopes instead."
            )
        additive = entity_effects or time_effects
        intercept = not additive if intercept is None else check_bool(intercept, "intercept")
        if intercept and additive and slopes == "mean-group":
            raise ValueError(
                "With slopes='mean-group' and additive effects, leave the intercept out."
            )
        refuse_long_data(endog)
        table = as_table(endog, "endog")
        by_label = isinstance(endog, pd.DataFrame)
        covariates = align_covariates(named_regressors(exog), table, by_label)
        if not covariates:
            raise ValueError(
                "The model needs a regressor. For factors alone, use ModalFactorModel."
            )
        self._data = Data(table, covariates, intercept, align_weights(weights, table, by_label))
        self._panels: dict[int, PooledPanel] = {}
        if entity_trends:
            require_time_order(table.index, "entity_trends")
        # The panel is prepared now, so that bad data is refused here and not in fit.
        self._panel(0 if isinstance(n_factors, str) else n_factors)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        context: int | Mapping[str, Any] | None = 0,
        max_cells: int = DEFAULT_MAX_CELLS,
        **settings: Any,
    ) -> "InteractiveEffectsModel":
        """Make a model from a formula in the style of linearmodels.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + x2 + EntityEffects + TimeEffects + factors(2)"``. Without effects
            there is an intercept, unless ``0 +`` is written; with them, only if ``1 +`` is.
        data : DataFrame
            Long data, with a row for each unit and period.
        entity, time : column label, optional
            The columns that name the unit and the period. A two-level index serves as well.
        context : int, mapping or None
            Where the formula finds names that are not columns: so many frames above the caller, or
            in this mapping.
        max_cells : int
            The largest panel that the data may spread to.
        **settings
            ``estimator``, ``slopes``, ``max_factors``, ``entity_trends``, and ``weights``, which
            may be a column or its name.

        Returns
        -------
        InteractiveEffectsModel
        """
        design = read_formula(formula, data, entity, time, context, max_cells, settings, _EFFECTS)
        if design.endog.shape[1] == 1:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        stated: dict[str, Any] = {name: term in design.effects for term, name in _EFFECTS.items()}
        stated["intercept"] = design.intercept
        for name in stated:
            if name in settings:
                raise TypeError(f"from_formula takes no {name}. Write it as a term of the formula.")
        weights = design.table.column(settings.get("weights"), "weights")
        if weights is not None:
            design.table.require_numbers({"weights": weights})
            settings["weights"] = weights.array

        # __init__ drops redundant dummies, for which it needs the coding. So that is set first.
        model = object.__new__(cls)
        model._spec = design.spec
        model._coding = design.coding
        model._rows = copy(design.table)
        model._rows.data = design.table.data.copy()
        cls.__init__(model, design.endog, exog=design.covariates, **stated, **settings)
        model._settings["formula"] = formula
        return model

    def fit(
        self,
        *,
        cov_type: Literal["clustered", "driscoll-kraay", "robust", "unadjusted"] = "clustered",
        cov_kwds: Mapping[str, Any] | None = None,
        bias_correction: bool = False,
        n_starts: int = 5,
        tol: float = 1e-12,
        maxiter: int = 1000,
        seed: int | None = 0,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> InteractiveEffectsResults:
        """Estimate the slopes and the effects.

        Parameters
        ----------
        cov_type : {"clustered", "driscoll-kraay", "robust", "unadjusted"}
            "clustered" allows for any dependence within clusters, and "driscoll-kraay" for any
            across units and some over time. "robust" allows for heteroskedasticity alone, and
            "unadjusted" for neither. Mean-group slopes take their standard errors from their
            spread instead.
        cov_kwds : dict, optional
            ``{"groups": ...}`` for "clustered": "entity" (the default), "time", "both", a column of
            a formula's data or its name, or a dict, Series or list that gives each unit's group.
            ``{"maxlags": ...}`` for "driscoll-kraay".
        bias_correction : bool
            Apply the split-panel jackknife to pooled slopes. It matters with a lagged dependent
            variable, or other regressors that respond to past errors.
        n_starts : int
            The best of this many starts is kept; those after the fifth are random.
        tol : float
            Stop once an iteration lowers the loss by less than this share of it.
        maxiter : int
            The most iterations.
        seed : int or None
            The seed of the random starts.
        n_threads, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        InteractiveEffectsResults
        """
        options = read_pooled_options(cov_type, cov_kwds, self._data.table, self._rows)
        fit_options = {
            "bias_correction": check_bool(bias_correction, "bias_correction"),
            "n_starts": check_int(n_starts, "n_starts", 1, MOST_REPEATS),
            "tol": check_float(tol, "tol"),
            "maxiter": check_int(maxiter, "maxiter", 1),
            "seed": check_seed(seed),
        }
        self._check_fit_options(bool(bias_correction), options)
        return self._fit(fit_options, options, n_threads, progress)

    def _check_fit_options(self, bias_correction: bool, options: CovOptions) -> None:
        """Refuse what mean-group slopes do not take, and what needs an order that periods lack."""
        needs_time_order = None
        if bias_correction:
            needs_time_order = "bias_correction"
        elif options.cov_type == "driscoll-kraay":
            needs_time_order = "cov_type='driscoll-kraay'"

        needs_pooled_slopes = needs_time_order
        if needs_pooled_slopes is None and options.clusters not in ("", "entity"):
            needs_pooled_slopes = "groups"

        if self._own_slopes and needs_pooled_slopes:
            raise ValueError(
                f"{needs_pooled_slopes} is for slopes='pooled'. Mean-group slopes take their "
                "standard errors from their spread over the units."
            )
        if needs_time_order:
            require_time_order(self._data.table.index, needs_time_order)

    def _fit(
        self,
        fit_options: Mapping[str, Any],
        options: CovOptions,
        n_threads: int | None,
        progress: bool | None,
    ) -> InteractiveEffectsResults:
        """Choose the number of factors if need be, fit, and warn of notices and failed checks."""
        tol, maxiter = fit_options["tol"], fit_options["maxiter"]
        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            n_factors = self._settings["n_factors"]
            if n_factors == "auto":
                n_factors = self._choose_n_factors()
            estimation = self._estimation(n_factors, fit_options, stopping)
            fit = estimation.fit(self._request, options, n_threads)
        for notice in fit.panel.usable.notices:
            warn(notice, DataWarning)
        warn_of_failures(fit.checks)
        return self._results(fit)

    def _estimation(
        self, n_factors: int, fit_options: Mapping[str, Any], stopping: Stopping
    ) -> Estimation:
        return Estimation(
            panel=self._panel(n_factors),
            n_factors=n_factors,
            modal=self._settings["estimator"] == "modal",
            own_slopes=self._own_slopes,
            fit_options=fit_options,
            stopping=stopping,
        )

    def _results(self, fit: RegressionFit) -> InteractiveEffectsResults:
        refits = Refits(
            with_count=self._refit,
            most_factors=self._most_factors,
            further_checks=self._further_checks,
        )
        return InteractiveEffectsResults(self, fit, refits)

    def _decode(self, record: Record, used: UsableData) -> InteractiveEffectsResults:
        self._panels = {}
        return self._results(decode_regression(record, self._request, used))

    def _refit(self, fit: RegressionFit, n_factors: int) -> InteractiveEffectsResults:
        """Return the results with another number of factors, and the fit's other options."""
        model = self._with(n_factors=n_factors)
        return model._fit(fit.tuning, fit.cov_options, fit.n_threads, progress=None)

    def _further_checks(self, fit: RegressionFit) -> list[Check]:
        """Return the checks that need the optimum again, and other fits beside it."""
        fit_options = {**fit.tuning, "bias_correction": False}
        n_factors = fit.estimate.n_factors
        stopping = Stopping(fit_options["tol"], fit_options["maxiter"])
        estimation = self._estimation(n_factors, fit_options, stopping)
        modal = estimation if estimation.modal else None
        with fit.threads():
            if modal is None:
                with suppress(ValueError):  # the modal estimator needs more cells
                    modal = self._with(estimator="modal")._estimation(
                        n_factors, fit_options, stopping
                    )
            return further_checks(estimation, modal, fit.cov_options)

    def _with(self, **settings: Any) -> "InteractiveEffectsModel":
        """Return a model of the same data, with these settings changed."""
        model = copy(self)
        model._settings = self._settings | settings
        model._panels = {}
        return model

    @property
    def _own_slopes(self) -> bool:
        return bool(self._settings["slopes"] == "mean-group")

    @property
    def _allowed_factors(self) -> int:
        return int(self._settings["max_factors"] or core_tuning.MAX_FACTORS)

    def _panel(self, n_factors: int) -> PooledPanel:
        """Return the standardised panel for so many factors, which is prepared once.

        More factors can only leave cells out, so counts that keep as many cells share a panel.
        """
        if n_factors in self._panels:
            return self._panels[n_factors]
        n_cells = usable_cells(self._data, self._settings, n_factors).n_cells
        alike = [panel for panel in self._panels.values() if panel.usable.n_cells == n_cells]
        if alike:
            panel = alike[0]
        else:
            panel = pooled_panel(self._data, self._settings, n_factors, self._coding or {})
        self._panels[n_factors] = panel
        return panel

    def _most_factors(self) -> int:
        """Return the most factors that keep most cells in the fit, and every slope estimable."""
        without_factors = usable_cells(self._data, self._settings, 0)
        shorter_side = min(len(without_factors.periods), len(without_factors.units))
        ceiling = min(self._allowed_factors, max(shorter_side // _ROWS_PER_FACTOR, 1))
        fewest_cells = core_tuning.LEAST_KEPT * without_factors.n_cells
        for count in range(ceiling, 0, -1):
            with suppress(ValueError):  # too few cells, or too few for some regressor
                if usable_cells(self._data, self._settings, count).n_cells >= fewest_cells:
                    self._panel(count)
                    return count
        return 0

    def _choose_n_factors(self) -> int:
        """Return the count of the rule "auto", and warn if it is the most that was allowed.

        The pilots are robust under either estimator, so that an outlier cannot hide a factor.
        """
        ceiling = self._most_factors()
        n_factors = 0
        if ceiling:
            panel = self._panel(ceiling)
            pilots = Pilots(panel.robust_problem, robust=True)
            has_lag = bool(panel.lagged.any())
            n_factors = count_factors(pilots, ceiling, self._own_slopes, has_lag)
        warn_if_at_ceiling("auto", n_factors, ceiling, self._allowed_factors)
        return n_factors


def refuse_long_data(endog: object) -> None:
    """Raise a ValueError if the outcome has an index of several levels, as long data has."""
    index = getattr(endog, "index", None)
    if getattr(index, "nlevels", 1) > 1:
        raise ValueError("endog must be T x N. For long data, use from_formula, or unstack it.")


def require_time_order(periods: pd.Index, needed_by: str) -> None:
    """Check the order of periods that are text. Dates and numbers pass, as they can be sorted."""
    if not has_order(parse_plain(periods)):
        check_order(periods, needed_by)
