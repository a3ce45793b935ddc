"""The panel regression with interactive effects."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any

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
from mfmodel._regression.prediction import named_regressors
from mfmodel._regression.regressors import Coding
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
from mfmodel._util.messages import (
    DataWarning,
    warn,
)

_EFFECTS = {"EntityEffects": "entity_effects", "TimeEffects": "time_effects"}


class InteractiveEffectsModel(PanelModel):
    """A panel regression with factors as controls: ``y = b'x + a_i + d_t + l_i'f_t + e``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each unit; NaN marks a missing cell. For long data,
        use :meth:`from_formula`.
    n_factors : int or "auto"
        "auto" adds factors while the slopes of the present count leave a sign of another.
    exog : dict, or array of K x T x N
        Each regressor by name: T x N, or of length T if all units share it.
    entity_effects, time_effects : bool
        Whether there are the ``a_i`` and the ``d_t``.
    intercept : bool, optional
        By default there is one only without those effects. With them, it is their mean.
    estimator : "modal" or "least-squares"
        The second is Bai's (2009). The first maximises the kernel objective, with the automatic
        bandwidth and local scales.
    slopes : "pooled" or "mean-group"
        "mean-group" gives each unit its own slopes, and reports their mean.
    max_factors : int
        The most that "auto" may choose; fewer in a small panel.
    weights : DataFrame or array, T x N or one for each unit, optional
        How much each cell counts, as in weighted least squares. Zero leaves it out.
    entity_trends : 0, 1 or 2
        The degree of a polynomial in time that each unit has beside its effect.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(60, 60, 2)
    >>> x = panel.common + mf.simulate(60, 60, 0, errors="normal", seed=1).data
    >>> results = mf.InteractiveEffectsModel(panel.data + 3 * x, exog={"x": x}).fit()
    >>> results.n_factors, round(float(results.params["x"]), 1)
    (2, 3.0)
    """

    _KIND, _RULES, _UNIT = "interactive", ("auto",), "unit"
    _coding: Coding | None = None
    _rows: FormulaData | None = None  # a formula's data, in which to find the clusters

    def __init__(
        self,
        endog: Any,
        n_factors: int | str = "auto",
        *,
        exog: Any = None,
        entity_effects: bool = True,
        time_effects: bool = True,
        intercept: bool | None = None,
        estimator: str = "modal",
        slopes: str = "pooled",
        max_factors: int = core_tuning.MAX_FACTORS,
        weights: Any = None,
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
        if getattr(getattr(endog, "index", None), "nlevels", 1) > 1:
            raise ValueError("endog must be T x N. For long data, use from_formula, or unstack it.")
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
            self._check_time_order("entity_trends")
        self._panel(
            0 if isinstance(n_factors, str) else n_factors
        )  # so that bad data is refused here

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
        data, entity, time, context, max_cells
            As in :meth:`ModalFactorModel.from_formula`.
        **settings
            ``estimator``, ``slopes``, ``max_factors``, ``entity_trends``, and ``weights``, which
            may be a column or its name.
        """
        design = read_formula(formula, data, entity, time, context, max_cells, settings, _EFFECTS)
        if design.endog.shape[1] == 1:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        stated: dict[str, Any] = {name: term in design.effects for term, name in _EFFECTS.items()}
        stated["intercept"] = design.intercept
        for name in stated.keys() & settings.keys():
            raise TypeError(f"from_formula takes no {name}. Write it as a term of the formula.")
        if (column := design.table.column(settings.get("weights"), "weights")) is not None:
            design.table.require_numbers({"weights": column})
            settings["weights"] = column.array
        model = object.__new__(cls)
        model._spec, model._coding, model._rows = design.spec, design.coding, copy(design.table)
        model._rows.data = design.table.data.copy()
        cls.__init__(model, design.endog, exog=design.covariates, **stated, **settings)
        model._settings["formula"] = formula
        return model

    def fit(
        self,
        *,
        cov_type: str = "clustered",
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
        cov_type : "clustered", "driscoll-kraay", "robust" or "unadjusted"
            "clustered" allows for any dependence within clusters, and "driscoll-kraay" for any
            across units and some over time. "robust" allows for heteroskedasticity alone.
            Mean-group slopes take their standard errors from their spread instead.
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
        maxiter, seed, n_threads, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        InteractiveEffectsResults
        """
        options = read_pooled_options(cov_type, cov_kwds, self._data.table, self._rows)
        asked = {
            "bias_correction": check_bool(bias_correction, "bias_correction"),
            "n_starts": check_int(n_starts, "n_starts", 1, MOST_REPEATS),
            "tol": check_float(tol, "tol"),
            "maxiter": check_int(maxiter, "maxiter", 1),
            "seed": check_seed(seed),
        }
        in_time = "bias_correction" * bool(bias_correction) or "cov_type='driscoll-kraay'" * (
            options.maxlags is not None
        )
        if self._own_slopes and (in_time or options.clusters not in ("", "entity")):
            raise ValueError(
                f"{in_time or 'groups'} is for slopes='pooled'. Mean-group slopes take their "
                "standard errors from their spread over the units."
            )
        if in_time:
            self._check_time_order(in_time)
        return self._fit(asked, options, n_threads, progress)

    def _fit(
        self,
        asked: Mapping[str, Any],
        options: CovOptions,
        n_threads: int | None,
        progress: bool | None,
    ) -> InteractiveEffectsResults:
        with self._fitting(asked["tol"], asked["maxiter"], n_threads, progress) as stopping:
            n_factors = self._settings["n_factors"]
            estimation = self._estimation(
                self._count() if n_factors == "auto" else n_factors, asked, stopping
            )
            fit = estimation.fit(self._request, options, n_threads)
        for notice in fit.panel.usable.notices:
            warn(notice, DataWarning)
        warn_of_failures(fit.checks)
        return self._results(fit)

    def _estimation(
        self, n_factors: int, asked: Mapping[str, Any], stopping: Stopping
    ) -> Estimation:
        modal = self._settings["estimator"] == "modal"
        return Estimation(
            self._panel(n_factors), n_factors, modal, self._own_slopes, asked, stopping
        )

    def _results(self, fit: RegressionFit) -> InteractiveEffectsResults:
        return InteractiveEffectsResults(
            self, fit, Refits(self._refit, self._most_factors, self._examine)
        )

    def _decode(self, record: Record, used: UsableData) -> InteractiveEffectsResults:
        self._panels = {}
        return self._results(decode_regression(record, self._request, used))

    def _refit(self, fit: RegressionFit, n_factors: int) -> InteractiveEffectsResults:
        return self._with(n_factors=n_factors)._fit(
            fit.tuning, fit.cov_options, fit.n_threads, None
        )

    def _examine(self, fit: RegressionFit) -> list[Check]:
        """The checks that need the optimum again, and other fits beside it."""
        asked = {**fit.tuning, "bias_correction": False}
        parts = fit.estimate.n_factors, asked, Stopping(asked["tol"], asked["maxiter"])
        own = self._estimation(*parts)
        modal = own if own.modal else None
        with fit.threads():
            with suppress(ValueError):  # The modal estimator needs more cells.
                modal = modal or self._with(estimator="modal")._estimation(*parts)
            return further_checks(own, modal, fit.cov_options)

    def _with(self, **settings: Any) -> "InteractiveEffectsModel":
        model = copy(self)
        model._settings, model._panels = self._settings | settings, {}
        return model

    @property
    def _own_slopes(self) -> bool:
        return bool(self._settings["slopes"] == "mean-group")

    @property
    def _allowed_factors(self) -> int:
        return int(self._settings["max_factors"] or core_tuning.MAX_FACTORS)

    def _check_time_order(self, call: str) -> None:
        """Dates and numbers are put in order; text is taken as it stands."""
        if not has_order(parse_plain(self._data.table.index)):
            check_order(self._data.table.index, call)

    def _panel(self, n_factors: int) -> PooledPanel:
        """Counts that leave the same cells in share one."""
        if n_factors not in self._panels:
            n_cells = usable_cells(self._data, self._settings, n_factors).n_cells
            same = (one for one in self._panels.values() if one.usable.n_cells == n_cells)
            found = next(same, None) or pooled_panel(
                self._data, self._settings, n_factors, self._coding or {}
            )
            self._panels[n_factors] = found
        return self._panels[n_factors]

    def _most_factors(self) -> int:
        """The most that leave nearly all cells in, and a few for each parameter."""
        base = usable_cells(self._data, self._settings, 0)
        ceiling = min(self._allowed_factors, max(min(len(base.periods), len(base.units)) // 4, 1))
        for count in range(ceiling, 0, -1):
            with suppress(ValueError):  # too few cells, or too few for some regressor
                if (
                    usable_cells(self._data, self._settings, count).n_cells
                    >= core_tuning.LEAST_KEPT * base.n_cells
                ):
                    self._panel(count)
                    return count
        return 0

    def _count(self) -> int:
        """By robust pilots under either estimator, so that an outlier cannot hide a factor."""
        found = most = self._most_factors()
        if most:
            panel = self._panel(most)
            found = count_factors(
                Pilots(panel.robust_problem, True), most, self._own_slopes, bool(panel.lagged.any())
            )
        warn_if_at_ceiling("auto", found, most, self._allowed_factors)
        return found
