"""The results of a treatment effect."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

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
from mfmodel._treatment.placebo import PlaceboTest, as_placebo, held_out, leads
from mfmodel._treatment.plots import plot_event_study, plot_paths
from mfmodel._treatment.saving import encode_treatment
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.messages import DataWarning, count_of, name_some, show_span, warn
from mfmodel._util.types import Figure, IntArray

_AGGREGATES = ("event_time", "period", "unit", "cohort")


class TreatmentEffectResults(Results):
    """What :meth:`mfmodel.TreatmentEffectModel.fit` returns, in the outcome's units.

    Attributes
    ----------
    model : TreatmentEffectModel
    """

    _fit: TreatmentFit

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._fit.factors.shape[1]

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, with ``F'F / T = I``."""
        return self._fit.panel.by_period(self._fit.factors)

    @property
    def att(self) -> float:
        """The average effect over the treated cells that have a counterfactual."""
        return float(self._fit.att.effect.iloc[0])

    @property
    def att_bse(self) -> float:
        """Its standard error, as the average of these cells' effects."""
        return float(self._fit.att.sd.iloc[0])

    @property
    def att_pvalue(self) -> float:
        """The two-sided p-value of no average effect."""
        return float(self._fit.att.pvalue.iloc[0])

    def att_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The ``(lower, upper)`` bounds of ``att`` at the level ``1 - alpha``."""
        lower, upper = self._fit.att.conf_int(alpha).iloc[0].tolist()
        return lower, upper

    @property
    def params(self) -> pd.Series:
        """The slopes on any covariates, from the untreated cells."""
        return pd.Series(
            self._fit.method.slopes, self._fit.panel.data.terms(), name="params", copy=True
        )

    @property
    def counterfactual(self) -> pd.DataFrame:
        """T x N: the outcome without treatment, as predicted.

        In untreated cells it is the fit; with persistent errors, from the unit's earlier cells.
        """
        return self.fittedvalues

    @property
    def effects(self) -> pd.DataFrame:
        """T x N: the outcome less ``counterfactual`` in the treated cells; NaN in the others."""
        return self.resid.where(self._fit.method.assignment.treatment == 1)

    def aggregate(self, by: Any = "event_time", alpha: float = 0.05) -> pd.DataFrame:
        """The average effect in groups of cells.

        Parameters
        ----------
        by : "event_time", "period", "unit", "cohort", or each unit's group
            Event time 0 is a unit's first treated period, which names its cohort. Up to 20 event
            times before it are gaps out of sample: each is predicted from the periods before it.
            Groups are a dict or Series by unit, or a list in the units' order.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``n_cells`` and ``pvalue``.
        """
        table = self._after(by, check_alpha(alpha))
        if table.index.name != "event_time":
            return table
        before = [
            effects_table(test, np.array([n_cells]), alpha).set_axis([time])
            for time, (test, n_cells) in self._leads.items()
        ]
        return pd.concat([*before, table]).rename_axis("event_time")

    def placebo_test(self, n_periods: int = 3, alpha: float = 0.05) -> PlaceboTest:
        """Hold out the last periods before treatment, and test that their average gap is zero.

        Parameters
        ----------
        n_periods : int
        alpha : float
            The interval has the level ``1 - alpha``.

        Returns
        -------
        PlaceboTest
        """
        found, left_out = self._placebo(check_int(n_periods, "n_periods", 1), check_alpha(alpha))
        if found is None:
            raise ValueError(
                f"With n_periods={n_periods} held out, too little is left from which to predict. "
                "Hold out fewer."
            )
        for notice in left_out:
            warn(f"In the placebo test: {notice}", DataWarning)
        return found

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report of the fit, with intervals at the level ``1 - alpha``."""
        fit, given = self._fit, self._fit.method.assignment
        head = {"Sample": show_span(given.periods), **self._description()}
        units = given.units[fit.averaged]
        by_time = averages(given, fit.cells, *self._groups("event_time"))
        tables = {
            "Average effect on the treated": summary_table(fit.att, alpha),
            "By periods since the first treated one": summary_table(by_time, alpha),
        }
        if len(self.params):
            errors = np.sqrt(fit.method.slopes_cov.diagonal())
            tables["Covariates"] = pd.DataFrame({"coef": self.params, "std err": errors})
        notes = [
            f"The average is over {count_of(len(fit.cells.units), 'treated cell')} of "
            f"{count_of(len(units), 'unit')} ({name_some(units)}), "
            f"{'each counting alike' if given.data.weights is None else 'by their weights'}.",
            *[f"Formula: {self.model.formula}"] * bool(self.model.formula),
            *fit.panel.usable.notices,
            *(check.message for check in fit.checks if check.message),
        ]
        return Summary(
            "Treatment effect", head, tables, notes, formats={"t": ".2f", "P>|t|": ".3f"}
        )

    def plot(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the treated units' mean outcome and counterfactual, by event time if staggered.

        Parameters
        ----------
        alpha : float
            The counterfactual's band has the level ``1 - alpha``.
        ax : Axes, optional
        """
        fit, given = self._fit, self._fit.method.assignment
        actual, fitted = given.data.table.values[given.order], fit.counterfactual[given.order]
        shown = fit.averaged & (np.arange(len(actual))[:, None] < given.starts) & given.observed
        shown[fit.cells.periods, fit.cells.units] = True
        periods, units = np.nonzero(shown & ~np.isnan(fitted))
        weights = np.ones(actual.shape) if given.data.weights is None else given.data.weights
        cells = pd.DataFrame({"actual": actual[periods, units], "fitted": fitted[periods, units]})
        shares, times = (
            pd.Series(weights[given.order[periods], units]),
            periods - given.starts[units],
        )
        paths = (
            cells.mul(shares, axis=0).groupby(times).sum().div(shares.groupby(times).sum(), axis=0)
        )
        bounds = self._after("event_time", check_alpha(alpha))
        paths = paths.assign(
            lower=paths["actual"] - bounds["upper"], upper=paths["actual"] - bounds["lower"]
        )
        first, starts = int(np.sum(paths.index < 0)), np.unique(given.starts[fit.averaged])
        paths.index = given.periods[paths.index + starts[0]] if len(starts) == 1 else paths.index
        return plot_paths(paths, first, len(starts) > 1, 1 - alpha, self._outcome, ax)

    def plot_event_study(self, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot ``aggregate("event_time")``; the arguments are as in :meth:`plot`."""
        return plot_event_study(self.aggregate("event_time", alpha), 1 - alpha, self._outcome, ax)

    def __repr__(self) -> str:
        return f"<TreatmentEffectResults: {self.att:.4g} ({self.att_bse:.3g}); see summary()>"

    def _record(self) -> Record:
        return encode_treatment(self._fit)

    def _further_checks(self) -> list[Check]:
        tests = (self._placebo(n_periods, 0.05)[0] for n_periods in (3, 1))
        return [placebo_check(next((one.pvalue for one in tests if one), np.nan))]

    def _description(self) -> dict[str, object]:
        """What tells one specification from another."""
        fit, given, settings = self._fit, self._fit.method.assignment, self._fit.request.settings
        tied = settings["estimator"] == "modal" and not fit.method.robust
        switched = settings["errors"] == "persistent" and not fit.method.persistent
        count = f"{self.n_factors}" + " (auto)" * (settings["n_factors"] == "auto")
        return {
            "Estimator": "least-squares (ties)" if tied else settings["estimator"],
            "Errors": "independent (found)" if switched else settings["errors"],
            "Factors": "all, shrunk" if fit.method.n_factors is None else count,
            "Controls": settings["controls"],
            "Weighted": "no" if given.data.weights is None else "yes",
            "Treated units": f"{fit.averaged.sum():,}",
            "Never treated": f"{np.sum(given.controls & ~given.treated.any(axis=0)):,}",
            "Treated cells": f"{len(fit.cells.units):,}",
            "Observations": f"{self.nobs:,}",
        }

    def _each_term(self) -> TTest:
        return self._fit.att

    @property
    def _outcome(self) -> str:
        return (self.model.formula or "").partition("~")[0].strip()

    @cached_property
    def _leads(self) -> dict[int, tuple[TTest, int]]:
        return leads(self._fit)

    def _placebo(self, n_periods: int, alpha: float) -> tuple[PlaceboTest | None, list[str]]:
        fit, given = self._fit, self._fit.method.assignment
        wanted = given.lead(n_periods) & fit.averaged
        found = held_out(fit.method, n_periods, wanted, fit.n_jobs, fit.progress)
        reasons = fit.method.estimable(given.treated | given.lead(n_periods), wanted)[1]
        return None if found is None else as_placebo(*found, n_periods, alpha), reasons

    def _after(self, by: Any, alpha: float) -> pd.DataFrame:
        groups, labels = self._groups(by)
        test = averages(self._fit.method.assignment, self._fit.cells, groups, labels)
        return effects_table(test, np.bincount(groups), alpha)

    def _groups(self, by: Any) -> tuple[IntArray, pd.Index]:
        """Each treated cell's group, and the groups' labels."""
        given, cells = self._fit.method.assignment, self._fit.cells
        if isinstance(by, str):
            keys, labels = {
                "event_time": (
                    cells.periods - given.starts[cells.units],
                    pd.RangeIndex(len(given.order)),
                ),
                "period": (cells.periods, given.periods),
                "unit": (cells.units, given.units),
                "cohort": (given.starts[cells.units], given.periods),
            }[check_choice(by, "by", _AGGREGATES)]
            found, groups = np.unique(keys, return_inverse=True)
            return groups, labels[found].to_flat_index().rename(by)
        if isinstance(by, Mapping | pd.Series):
            if isinstance(by, pd.Series) and by.index.has_duplicates:
                raise ValueError(
                    "by repeats units. Give one group for each, as by groupby().first()."
                )
            by = [by.get(unit) for unit in given.units]
        if not pd.api.types.is_list_like(by) or len(by := list(by)) != len(given.units):
            raise ValueError(
                f"by must be one of {name_some(_AGGREGATES)}, or give the group of each of the "
                f"{len(given.units):,} units; a dict or Series needs only the treated ones."
            )
        groups, labels = pd.factorize(pd.Series(by).iloc[cells.units], sort=True)
        if len(lacking := given.units[np.unique(cells.units[groups < 0])]):
            raise ValueError(
                f"by has no group for {name_some(lacking)}. Give each treated unit one."
            )
        return groups, pd.Index(labels, name="group")
