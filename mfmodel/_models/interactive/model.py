"""The panel regression with interactive effects."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core import tuning
from mfmodel._core.problem import scaled_residuals
from mfmodel._core.regression import Regression, halves, jackknifed
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.pooled import PooledPanel, check_regressors, pooled_panel, usable_cells
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._models.interactive.fit import RegressionFit
from mfmodel._models.interactive.results import InteractiveEffectsResults
from mfmodel._models.interactive.saving import decode_regression
from mfmodel._models.interactive.slopes import describe
from mfmodel._models.panel_model import PanelModel, read_formula
from mfmodel._models.results.checks import warn_of_faults
from mfmodel._models.results.cov_options import read_pooled_options
from mfmodel._output.storage.record import Record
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
        "auto" counts the factors in what the slopes of a fit with ``max_factors`` leave.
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
        max_factors: int = tuning.MAX_FACTORS,
    ) -> None:
        self._settings = {
            "n_factors": self._check_n_factors(n_factors),
            "entity_effects": check_bool(entity_effects, "entity_effects"),
            "time_effects": check_bool(time_effects, "time_effects"),
            "estimator": check_choice(estimator, "estimator", ("modal", "least-squares")),
            "slopes": check_choice(slopes, "slopes", ("pooled", "mean-group")),
            "max_factors": check_int(max_factors, "max_factors", 1),
            "formula": None,
        }
        additive = entity_effects or time_effects
        intercept = not additive if intercept is None else check_bool(intercept, "intercept")
        if intercept and additive and slopes == "mean-group":
            raise ValueError(
                "With slopes='mean-group' and additive effects, leave the intercept out."
            )
        if getattr(getattr(endog, "index", None), "nlevels", 1) > 1:
            raise ValueError("endog must be T x N. For long data, use from_formula, or unstack it.")
        table = as_table(endog, "endog")
        if isinstance(exog, np.ndarray) and exog.ndim == 3:
            exog = {f"x{number}": values for number, values in enumerate(exog, start=1)}
        covariates = align_covariates(exog, table, by_label=isinstance(endog, pd.DataFrame))
        if not covariates:
            raise ValueError(
                "The model needs a regressor. For factors alone, use ModalFactorModel."
            )
        self._data = Data(table, covariates, intercept)
        _ = self._panel  # so that bad data is refused here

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
            ``estimator``, ``slopes`` and ``max_factors``.
        """
        design = read_formula(formula, data, entity, time, context, max_cells, settings, _EFFECTS)
        if design.endog.shape[1] == 1:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        stated: dict[str, Any] = {name: term in design.effects for term, name in _EFFECTS.items()}
        stated["intercept"] = design.intercept
        for name in stated.keys() & settings.keys():
            raise TypeError(f"from_formula takes no {name}. Write it as a term of the formula.")
        model = cls(design.endog, exog=design.covariates, **stated, **settings)
        model._settings["formula"] = formula
        return model

    def fit(
        self,
        *,
        cov_type: str = "robust",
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
        cov_type : "robust", "unadjusted" or "clustered"
            "robust" allows for heteroskedasticity, and "clustered" also for correlation within
            clusters. Mean-group slopes take their standard errors from their spread instead.
        cov_kwds : dict, optional
            ``{"groups": ...}`` for "clustered": "entity" (the default), "time", "both", or a dict,
            Series or list that gives each unit's group.
        bias_correction : bool
            Apply the split-panel jackknife to pooled slopes. It matters with a lagged dependent
            variable, or other regressors that respond to past errors.
        n_starts : int
            The best of this many starts is kept; those after the third are random.
        tol : float
            Stop once an iteration lowers the loss by less than this share of it.
        maxiter, seed, n_threads, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        InteractiveEffectsResults
        """
        options = read_pooled_options(cov_type, cov_kwds, self._data.table)
        tuning: dict[str, Any] = {
            "bias_correction": check_bool(bias_correction, "bias_correction"),
            "n_starts": check_int(n_starts, "n_starts", 1, MOST_REPEATS),
            "tol": check_float(tol, "tol"),
            "maxiter": check_int(maxiter, "maxiter", 1),
            "seed": check_seed(seed),
        }
        if self._settings["slopes"] == "mean-group" and (
            bias_correction or options.clusters not in ("", "entity")
        ):
            raise ValueError(
                "bias_correction and groups are for slopes='pooled'. Mean-group slopes take their "
                "standard errors from their spread over the units."
            )
        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            n_factors, panel = self._settings["n_factors"], self._panel
            if n_factors == "auto" and (n_factors := self._count()):
                panel = pooled_panel(self._data, self._settings, n_factors)
            for notice in (notices := list(panel.usable.notices)):
                warn(notice, DataWarning)
            rng = np.random.default_rng(seed)
            reported = optimum = self._regression(panel).fit(n_factors, n_starts, stopping, rng)
            if bias_correction:
                _check_halves(panel, n_factors)
                reported = jackknifed(optimum, stopping)
            problem, found = reported.problem, reported.estimate
            n_parameters = problem.n_effects(n_factors) + found.slopes.size + len(problem.pooled)
            tuning["df_resid"] = df_resid = int(panel.usable.n_cells - n_parameters)
            estimate, slopes = describe(panel, reported, optimum, options, df_resid, notices)
        weights, tuning["bandwidth"] = np.ones(problem.values.shape), None
        if self._settings["estimator"] == "modal":
            weights = reported.objective.kernel.terms(
                scaled_residuals(problem, found) / reported.objective.bandwidth
            )[0]
            tuning["bandwidth"] = reported.objective.bandwidth * panel.scale
        used = UsableData(self._data, replace(panel.usable, notices=tuple(notices)))
        solution, weights = (
            replace(reported.solution, estimate=estimate),
            np.where(problem.observed, weights, np.nan),
        )
        fit = RegressionFit(
            self._request, used, solution, tuning, options, n_threads, slopes, weights
        )
        warn_of_faults(fit.checks)
        return self._results(fit)

    def _results(self, fit: RegressionFit) -> InteractiveEffectsResults:
        return InteractiveEffectsResults(self, fit, self._with_count, self._most_factors)

    def _decode(self, record: Record, used: UsableData) -> InteractiveEffectsResults:
        return self._results(decode_regression(record, self._request, used))

    @cached_property
    def _panel(self) -> PooledPanel:
        n_factors = self._settings["n_factors"]
        return pooled_panel(self._data, self._settings, 0 if n_factors == "auto" else n_factors)

    def _regression(self, panel: PooledPanel) -> Regression:
        settings = self._settings
        return Regression(
            panel.problem, settings["estimator"] == "modal", settings["slopes"] == "mean-group"
        )

    def _with_count(self, n_factors: int) -> "InteractiveEffectsModel":
        model = object.__new__(type(self))
        model._settings, model._data = {**self._settings, "n_factors": n_factors}, self._data
        return model

    def _most_factors(self) -> int:
        """The most that leave nearly all cells in, and a few for each parameter."""
        base = usable_cells(self._data, self._settings, 0)
        ceiling = min(self._own_ceiling, max(min(len(base.periods), len(base.units)) // 4, 1))
        for count in range(ceiling, 0, -1):
            with suppress(TooFewObservationsError):
                n_cells = usable_cells(self._data, self._settings, count).n_cells
                if n_cells >= tuning.LEAST_KEPT * base.n_cells:
                    return count
        return 0

    def _count(self) -> int:
        most = self._most_factors()
        found = most and self._regression(
            pooled_panel(self._data, self._settings, most)
        ).count_factors(most)
        self._warn_if_at_limit(found, most)
        return found


def _check_halves(panel: PooledPanel, n_factors: int) -> None:
    """The jackknife needs every slope in each half of the panel."""
    for half in halves(panel.problem):
        try:
            if half.n_observed <= half.n_effects(n_factors) / 2 + len(panel.names):
                raise ValueError("There are too few cells")
            check_regressors(half, panel.names)
        except ValueError as error:
            raise ValueError(
                "bias_correction needs every slope in each half of the periods and of the units. "
                f"In one: {str(error).split('. Remove')[0]}. Fit without the correction."
            ) from None
