"""The results of a treatment effect."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check
from mfmodel._base.hypotheses import TTest, summary_table
from mfmodel._base.intervals import check_alpha
from mfmodel._base.results import Results
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import Record
from mfmodel._treatment.checks import placebo_check
from mfmodel._treatment.fit import TreatmentFit, averages, effects_table
from mfmodel._treatment.placebo import HeldOutEffect, PlaceboTest, lead_effects, placebo_test
from mfmodel._treatment.plots import plot_event_study, plot_paths
from mfmodel._treatment.saving import encode_treatment
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.messages import DataWarning, count_of, name_some, show_span, warn
from mfmodel._util.types import Figure, IntArray

_AGGREGATES = ("event_time", "period", "unit", "cohort")
# diagnostics() holds out the first of these numbers of periods that leaves enough to predict from.
_PLACEBO_PERIODS = (3, 1)


class TreatmentEffectResults(Results):
    """What :meth:`mfmodel.TreatmentEffectModel.fit` returns, in the outcome's units.

    Attributes
    ----------
    model : TreatmentEffectModel
        The model that was fitted.
    """

    _fit: TreatmentFit

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._fit.factors.shape[1]

    @property
    def factors(self) -> pd.DataFrame:
        """The factors, T x r, with ``F'F / T = I``."""
        return self._fit.panel.by_period(self._fit.factors)

    @property
    def att(self) -> float:
        """The average effect over the treated cells that have a counterfactual."""
        return float(self._fit.att.effect.iloc[0])

    @property
    def att_bse(self) -> float:
        """The standard error of ``att``, as an estimate of these very cells' average effect."""
        return float(self._fit.att.sd.iloc[0])

    @property
    def att_pvalue(self) -> float:
        """The two-sided p-value of no average effect."""
        return float(self._fit.att.pvalue.iloc[0])

    def att_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return a confidence interval for ``att``.

        Parameters
        ----------
        alpha : float
            The interval has the level ``1 - alpha``.

        Returns
        -------
        lower, upper : float
        """
        lower, upper = self._fit.att.conf_int(alpha).iloc[0].tolist()
        return lower, upper

    @property
    def params(self) -> pd.Series:
        """The slopes on any covariates, from the untreated cells."""
        return pd.Series(
            self._fit.method.slopes.params, self._fit.panel.data.terms(), name="params", copy=True
        )

    @property
    def counterfactual(self) -> pd.DataFrame:
        """The outcome without treatment, as predicted, T x N.

        In an untreated cell it is the fitted value, which with persistent errors is a prediction
        from the unit's earlier cells.
        """
        return self.fittedvalues

    @property
    def effects(self) -> pd.DataFrame:
        """The outcome less ``counterfactual`` in the treated cells, T x N; NaN in the others."""
        return self.resid.where(self._fit.method.assignment.treatment == 1)

    def aggregate(
        self,
        by: Literal["event_time", "period", "unit", "cohort"]
        | Mapping[Any, Any]
        | pd.Series
        | Sequence[Any] = "event_time",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the average effect in groups of cells.

        Parameters
        ----------
        by : {"event_time", "period", "unit", "cohort"}, dict, Series or list
            Event time 0 is a unit's first treated period, which names its cohort. Up to 20 event
            times before it have placebo effects, each predicted from the periods before it.
            Other groups are a dict or Series by unit, or a list in the units' order.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``n_cells`` and ``pvalue``.
        """
        table = self._treated_effects(by, check_alpha(alpha))
        if table.index.name != "event_time":
            return table
        before = [
            effects_table(effect.test, np.array([effect.n_cells]), alpha).set_axis([time])
            for time, effect in self._lead_effects.items()
        ]
        return pd.concat([*before, table]).rename_axis("event_time")

    def placebo_test(self, n_periods: int = 3, alpha: float = 0.05) -> PlaceboTest:
        """Hold out the last periods before treatment, and test that their average effect is zero.

        Parameters
        ----------
        n_periods : int
            The number of periods that are held out of each treated unit.
        alpha : float
            The interval has the level ``1 - alpha``.

        Returns
        -------
        PlaceboTest

        Warns
        -----
        DataWarning
            If some of the held-out cells cannot be predicted, and are left out.
        """
        n_periods = check_int(n_periods, "n_periods", 1)
        test, notices = placebo_test(self._fit, n_periods, check_alpha(alpha))
        if test is None:
            raise ValueError(
                f"With n_periods={n_periods} held out, too little is left from which to predict. "
                "Hold out fewer."
            )
        for notice in notices:
            warn(f"In the placebo test: {notice}", DataWarning)
        return test

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the average effect, the effects by event time and any failed checks.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        fit = self._fit
        assignment = fit.method.assignment
        head = {"Sample": show_span(assignment.periods), **self._description()}
        groups, labels = self._groups("event_time")
        by_event_time = averages(assignment, fit.cells, groups, labels)
        tables = {
            "Average effect on the treated": summary_table(fit.att, alpha),
            "By periods since the first treated one": summary_table(by_event_time, alpha),
        }
        if len(self.params):
            standard_errors = fit.method.slopes.bse
            tables["Covariates"] = pd.DataFrame({"coef": self.params, "std err": standard_errors})
        formats = {"t": ".2f", "P>|t|": ".3f"}
        return Summary("Treatment effect", head, tables, self._notes(), formats=formats)

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the treated units' mean outcome and counterfactual, by event time if staggered.

        Parameters
        ----------
        alpha : float
            The counterfactual's band has the level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure
        """
        assignment = self._fit.method.assignment
        paths = self._mean_paths()
        # The counterfactual is the outcome less the effect, so the effect's bounds change places.
        effects = self._treated_effects("event_time", check_alpha(alpha))
        paths["lower"] = paths["actual"] - effects["upper"]
        paths["upper"] = paths["actual"] - effects["lower"]

        first_treated_row = int(np.sum(paths.index < 0))
        starts = np.unique(assignment.starts[self._fit.averaged])
        staggered = len(starts) > 1
        if not staggered:
            paths.index = assignment.periods[paths.index + starts[0]]
        return plot_paths(paths, first_treated_row, staggered, 1 - alpha, self._outcome, ax)

    def plot_event_study(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the effects of ``aggregate("event_time")`` with their intervals.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure
        """
        return plot_event_study(self.aggregate("event_time", alpha), 1 - alpha, self._outcome, ax)

    def __repr__(self) -> str:
        return f"<TreatmentEffectResults: {self.att:.4g} ({self.att_bse:.3g}); see summary()>"

    def _record(self) -> Record:
        return encode_treatment(self._fit)

    def _further_checks(self) -> list[Check]:
        pvalue = np.nan
        for n_periods in _PLACEBO_PERIODS:
            test, _ = placebo_test(self._fit, n_periods, alpha=0.05)
            if test is not None:
                pvalue = test.pvalue
                break
        return [placebo_check(pvalue)]

    def _notes(self) -> list[str]:
        """Return the notes under the summary's tables."""
        fit = self._fit
        assignment = fit.method.assignment
        units = assignment.units[fit.averaged]
        weighting = "each counting alike" if assignment.data.weights is None else "by their weights"
        notes = [
            f"The average is over {count_of(len(fit.cells.units), 'treated cell')} of "
            f"{count_of(len(units), 'unit')} ({name_some(units)}), {weighting}."
        ]
        if self.model.formula:
            notes.append(f"Formula: {self.model.formula}")
        notes += fit.panel.usable.notices
        return notes + [check.message for check in fit.checks if check.message]

    def _description(self) -> dict[str, object]:
        """Return the facts that tell one specification from another, by their labels."""
        fit = self._fit
        assignment, settings = fit.method.assignment, fit.request.settings
        # The data may have overruled the settings.
        estimator = settings["estimator"]
        if estimator == "modal" and not fit.method.robust:
            estimator = "least-squares (ties)"
        errors = settings["errors"]
        if errors == "persistent" and not fit.method.persistent:
            errors = "independent (found)"

        if fit.method.n_factors is None:
            factors = "all, shrunk"
        elif settings["n_factors"] == "auto":
            factors = f"{self.n_factors} (auto)"
        else:
            factors = str(self.n_factors)
        is_never_treated = assignment.controls & ~assignment.treated.any(axis=0)
        return {
            "Estimator": estimator,
            "Errors": errors,
            "Factors": factors,
            "Controls": settings["controls"],
            "Weighted": "no" if assignment.data.weights is None else "yes",
            "Treated units": f"{fit.averaged.sum():,}",
            "Never treated": f"{is_never_treated.sum():,}",
            "Treated cells": f"{len(fit.cells.units):,}",
            "Observations": f"{self.nobs:,}",
        }

    def _each_term(self) -> TTest:
        return self._fit.att

    @property
    def _outcome(self) -> str:
        """The left side of the formula, or "" without one."""
        return (self.model.formula or "").partition("~")[0].strip()

    @cached_property
    def _lead_effects(self) -> dict[int, HeldOutEffect]:
        return lead_effects(self._fit)

    def _mean_paths(self) -> pd.DataFrame:
        """Return the treated units' mean outcome (``actual``) and counterfactual (``fitted``).

        The rows are event times. The means are weighted, and are over the cells that have a
        counterfactual and are either treated or before the unit's first treatment.
        """
        fit = self._fit
        assignment = fit.method.assignment
        actual = assignment.data.table.values[assignment.order]
        fitted = fit.counterfactual[assignment.order]
        is_before = np.arange(len(actual))[:, None] < assignment.starts
        is_shown = fit.averaged & is_before & assignment.observed
        is_shown[fit.cells.periods, fit.cells.units] = True
        periods, units = np.nonzero(is_shown & ~np.isnan(fitted))

        if assignment.data.weights is None:
            weights = pd.Series(np.ones(len(units)))
        else:
            weights = pd.Series(assignment.data.weights[assignment.order[periods], units])
        cells = pd.DataFrame({"actual": actual[periods, units], "fitted": fitted[periods, units]})
        event_times = periods - assignment.starts[units]
        sums = cells.mul(weights, axis=0).groupby(event_times).sum()
        return sums.div(weights.groupby(event_times).sum(), axis=0)

    def _treated_effects(self, by: Any, alpha: float) -> pd.DataFrame:
        """Return the table of ``aggregate``, without the event times before treatment."""
        groups, labels = self._groups(by)
        test = averages(self._fit.method.assignment, self._fit.cells, groups, labels)
        return effects_table(test, np.bincount(groups), alpha)

    def _groups(self, by: Any) -> tuple[IntArray, pd.Index]:
        """Return each treated cell's group, numbered from zero, and the groups' labels."""
        if not isinstance(by, str):
            return self._groups_of_units(by)
        check_choice(by, "by", _AGGREGATES)
        assignment, cells = self._fit.method.assignment, self._fit.cells
        starts = assignment.starts[cells.units]
        labels: pd.Index
        if by == "event_time":
            positions, labels = cells.periods - starts, pd.RangeIndex(len(assignment.order))
        elif by == "period":
            positions, labels = cells.periods, assignment.periods
        elif by == "unit":
            positions, labels = cells.units, assignment.units
        else:
            positions, labels = starts, assignment.periods
        used_positions, groups = np.unique(positions, return_inverse=True)
        return groups, labels[used_positions].to_flat_index().rename(by)

    def _groups_of_units(self, by: Any) -> tuple[IntArray, pd.Index]:
        """Return the same as :meth:`_groups`, for the user's dict, Series or list of groups."""
        units, cells = self._fit.method.assignment.units, self._fit.cells
        if isinstance(by, pd.Series) and by.index.has_duplicates:
            raise ValueError("by repeats units. Give one group for each, as by groupby().first().")
        unit_groups = None
        if isinstance(by, Mapping | pd.Series):
            unit_groups = [by.get(unit) for unit in units]
        elif pd.api.types.is_list_like(by):
            unit_groups = list(by)
        if unit_groups is None or len(unit_groups) != len(units):
            raise ValueError(
                f"by must be one of {name_some(_AGGREGATES)}, or give the group of each of the "
                f"{len(units):,} units; a dict or Series needs only the treated ones."
            )
        groups, labels = pd.factorize(pd.Series(unit_groups).iloc[cells.units], sort=True)
        lacking = units[np.unique(cells.units[groups < 0])]
        if len(lacking):
            raise ValueError(
                f"by has no group for {name_some(lacking)}. Give each treated unit one."
            )
        return groups, pd.Index(labels, name="group")
