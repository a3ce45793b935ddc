"""The panel regression with interactive effects."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.alternation import Stopping
from mfmodel._core.interactive.estimator import Plan, count_factors, estimate, jackknifed
from mfmodel._data.formula.design import build_design
from mfmodel._data.formula.names import capture_context
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._models.base import DEFAULT_MAX_FACTORS, LEAST_SHARE
from mfmodel._models.interactive.fitting import Outcome, describe, read_variance
from mfmodel._models.interactive.results import InteractiveEffectsResults
from mfmodel._models.interactive.sample import Sample, check_halves, take_sample, usable_cells
from mfmodel._runtime.progress import progress_bar
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import (
    MOST_REPEATS,
    check_bool,
    check_choice,
    check_float,
    check_int,
    check_seed,
)
from mfmodel._util.messages import (
    ConvergenceWarning,
    DataWarning,
    SpecificationWarning,
    count_of,
    warn,
)

_EFFECTS = {"EntityEffects": "entity_effects", "TimeEffects": "time_effects"}
_SHORTEST_MODAL = 3  # cells for each parameter


class InteractiveEffectsModel:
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
        max_factors: int = DEFAULT_MAX_FACTORS,
    ) -> None:
        if not isinstance(n_factors, str):
            n_factors = check_int(n_factors, "n_factors")
        elif n_factors != "auto":
            raise ValueError(
                f"n_factors must be an integer of at least 0 or 'auto'; got {n_factors!r}."
            )
        self._settings: dict[str, Any] = {
            "n_factors": n_factors,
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
        _ = self._sample  # so that bad data is refused here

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
        names = capture_context(context, depth=1)
        design = build_design(
            formula,
            data,
            entity=entity,
            time=time,
            context=names,
            max_cells=max_cells,
            reserved=_EFFECTS,
        )
        if design.endog.shape[1] == 1:
            raise ValueError("The data has one unit. If it is long, pass entity= and time=.")
        design.add_count(settings)
        stated: dict[str, Any] = {name: term in design.effects for term, name in _EFFECTS.items()}
        stated["intercept"] = design.intercept
        for name in stated.keys() & settings.keys():
            raise TypeError(f"from_formula takes no {name}. Write it as a term of the formula.")
        model = cls(design.endog, exog=design.covariates, **stated, **settings)
        model._settings["formula"] = formula
        return model

    @property
    def endog(self) -> pd.DataFrame:
        """The T x N panel of the dependent variable."""
        return self._data.table.to_frame()

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        formula: str | None = self._settings["formula"]
        return formula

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
        maxiter, seed, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        InteractiveEffectsResults
        """
        variance = read_variance(cov_type, cov_kwds, self._data.table)
        options = {
            "cov_type": cov_type,
            "clusters": variance.by,
            "groups": variance.groups.tolist()
            if variance.groups is not None and variance.by == "groups"
            else None,
            "bias_correction": check_bool(bias_correction, "bias_correction"),
            "n_starts": check_int(n_starts, "n_starts", 1, MOST_REPEATS),
            "tol": check_float(tol, "tol"),
            "maxiter": check_int(maxiter, "maxiter", 1),
            "seed": check_seed(seed),
        }
        settings = self._settings
        own_slopes = settings["slopes"] == "mean-group"
        if own_slopes and (bias_correction or variance.by not in ("", "entity")):
            raise ValueError(
                "bias_correction and groups are for slopes='pooled'. Mean-group slopes take their "
                "standard errors from their spread over the units."
            )
        with use_threads(1, 0), progress_bar(progress, "Fitting") as advance:
            additive = settings["entity_effects"], settings["time_effects"]
            stopping = Stopping(tol, maxiter, advance)
            plan = Plan(settings["estimator"] == "modal", own_slopes, *additive, n_starts, stopping)
            n_factors, sample = settings["n_factors"], self._sample
            if n_factors == "auto" and (n_factors := self._count(plan)):
                sample = take_sample(self._data, settings, n_factors)
            for notice in sample.usable.notices:
                warn(notice, DataWarning)
            optimum, criterion = estimate(
                sample.regression, n_factors, plan, np.random.default_rng(seed)
            )
            point = optimum
            if bias_correction:
                check_halves(sample, optimum.effects)
                point = jackknifed(criterion, optimum, stopping)
            outcome = describe(self._data, sample, point, optimum, criterion, variance)
        results = InteractiveEffectsResults(self, replace(outcome, facts=outcome.facts | options))
        self._warn_of_faults(results)
        return results

    def __repr__(self) -> str:
        n_periods, n_units = self._data.table.values.shape
        return (
            f"<InteractiveEffectsModel: {count_of(n_periods, 'period')} x "
            f"{count_of(n_units, 'unit')}, n_factors={self._settings['n_factors']!r}>"
        )

    @classmethod
    def _restore(
        cls, settings: Mapping[str, Any], data: Data, outcome: Outcome
    ) -> InteractiveEffectsResults:
        model = object.__new__(cls)
        model._settings, model._data = dict(settings), data
        return InteractiveEffectsResults(model, outcome)

    @cached_property
    def _sample(self) -> Sample:
        n_factors = self._settings["n_factors"]
        return take_sample(self._data, self._settings, 0 if n_factors == "auto" else n_factors)

    def _with_count(self, n_factors: int) -> "InteractiveEffectsModel":
        model = object.__new__(type(self))
        model._settings, model._data = {**self._settings, "n_factors": n_factors}, self._data
        return model

    def _most_factors(self) -> int:
        """The most that leave nearly all cells in, and a few for each parameter."""
        base = usable_cells(self._data, self._settings, 0)
        ceiling = min(
            self._settings["max_factors"], max(min(len(base.periods), len(base.units)) // 4, 1)
        )
        for count in range(ceiling, 0, -1):
            with suppress(TooFewObservationsError):
                if (
                    usable_cells(self._data, self._settings, count).n_cells
                    >= LEAST_SHARE * base.n_cells
                ):
                    return count
        return 0

    def _count(self, plan: Plan) -> int:
        most = self._most_factors()
        found = most and count_factors(self._with_count(most)._sample.regression, most, plan)
        if found == most:
            remedy = (
                "Raise max_factors" if most == self._settings["max_factors"] else "Give n_factors"
            )
            warn(
                f"The rule chose {count_of(found, 'factor')}, the most that it could try. {remedy} "
                "for more, and see slopes_by_count().",
                SpecificationWarning,
            )
        return found

    def _warn_of_faults(self, results: InteractiveEffectsResults) -> None:
        if not results.converged:
            warn(
                f"The fit did not converge in {count_of(results.n_iter, 'iteration')}. Raise "
                "maxiter, use fewer factors, or replace an intercept by additive effects.",
                ConvergenceWarning,
            )
        n_cells = results.nobs
        used = n_cells - results.df_resid
        if self._settings["estimator"] == "modal" and n_cells < _SHORTEST_MODAL * used:
            warn(
                f"With {n_cells / used:.1f} cells for each parameter, a modal fit and its standard "
                "errors are unreliable. Use fewer factors, or estimator='least-squares'.",
                SpecificationWarning,
            )
