"""Why a nowcast moved between two vintages of its panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._factor.dynamics.nowcast import by_quarter, quarter_gradient, series_regression
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._factor.dynamics.target import Calendar, Target
from mfmodel._factor.plots.impacts import plot_impacts
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import MOST_LAGS
from mfmodel._util.messages import count_of, name_some, show_span
from mfmodel._util.types import Figure, FloatArray

_ROUNDING = 1e-12
_MOST_SHOWN = 15
_REST = "reweighting"


@dataclass(frozen=True, repr=False, eq=False)
class NowcastNews:
    """The change in one quarter's nowcast, cell by cell.

    Attributes
    ----------
    quarter : Period
    before, after : float
        The two nowcasts.
    impacts : DataFrame
        For each cell: ``series``, ``period``, ``kind``, ``actual``, ``expected``, ``weight`` and
        ``impact``, which is ``weight * (actual - expected)``. A "release" was expected to be its
        forecast, and a "revision" its earlier value; one that was withdrawn has its new forecast
        as ``actual``. A last row of kind "reweighting" holds what the robust weights' moves add.
    """

    quarter: pd.Period
    before: float
    after: float
    impacts: pd.DataFrame

    def summary(self) -> Summary:
        """A report of the change, by kind and by the cells that mattered most."""
        impacts = self.impacts
        facts = {
            "Quarter": str(self.quarter),
            "Change": self.after - self.before,
            "Before": self.before,
            "After": self.after,
        }
        kinds = impacts.groupby("kind", sort=False).agg(
            cells=("series", "count"), impact=("impact", "sum")
        )
        cells = impacts[impacts["kind"] != _REST]
        largest = cells.sort_values("impact", key=abs, ascending=False, kind="stable")
        tables = {
            "By kind": kinds,
            f"Largest impacts, of {count_of(len(cells), 'cell')}": largest[:_MOST_SHOWN].set_index(
                ["series", "period"]
            ),
        }
        note = "An impact is the weight times what came less what was expected."
        return Summary("Nowcast news", facts, tables if len(impacts) else {}, [note])

    def plot(self, groups: Any = None, *, ax: Any = None) -> Figure:
        """Plot the impacts as bars, by series or by group; the smallest are summed.

        Parameters
        ----------
        groups : dict or Series, optional
            Each series' group. A series that has none stands for itself.
        ax : Axes, optional
        """
        if not isinstance(groups, Mapping | pd.Series | None):
            raise TypeError(
                f"groups must be a dict or Series from series to group; got {groups!r:.60}."
            )
        named = {} if groups is None else dict(groups.items())
        series, kinds = self.impacts["series"], self.impacts["kind"]
        if named and series.notna().any() and not any(name in named for name in series):
            raise ValueError(
                f"groups names none of the series with news ({name_some(series.dropna().unique())})"
                ". Its keys must be series, and its values their groups."
            )
        bars = [
            _REST if kind == _REST else str(named.get(name, name))
            for name, kind in zip(series, kinds, strict=True)
        ]
        table = pd.crosstab(np.array(bars), kinds, self.impacts["impact"], aggfunc="sum")
        title = f"Nowcast of {self.quarter}: from {self.before:.3g} to {self.after:.3g}"
        return plot_impacts(table.fillna(0.0), title, ax)

    def __repr__(self) -> str:
        return (
            f"<NowcastNews: {self.quarter} from {self.before:.4g} to {self.after:.4g}; "
            "see summary()>"
        )


def explain_change(
    state: State, earlier: State, then: Observed, now: Observed, y: Any, quarter: Any
) -> NowcastNews:
    """At fixed weights the nowcast is linear in the cells, and an expected one moves nothing."""
    _check_parameters(state, earlier)
    target = Target(y, state.fitted)
    fit = series_regression(state, target)
    calendars = [Calendar(panel.periods, target.frequency) for panel in (then, now)]
    quarter = _read_quarter(quarter, calendars)
    last = quarter.asfreq("M", "E")
    months = pd.period_range(
        max(one.months[0] for one in calendars), max(last, *(one.months[-1] for one in calendars))
    )

    def follow(panel: Observed, own: pd.PeriodIndex) -> tuple[float, list[FloatArray]]:
        """A vintage's nowcast, and its values, offsets, filled values and shares in the months."""
        steps, first = (months[-1] - own[-1]).n, (months[0] - own[0]).n
        found = state.filter.run(state.cleaned(panel), steps)
        end = np.array([(last - own[0]).n])
        value = fit.params[0] + by_quarter(found.values, end)[0] @ fit.params[1:]
        seen = np.where(np.isnan(panel.offsets), np.nan, panel.values)
        cells = np.pad([seen, panel.offsets], ((0, 0), (0, steps), (0, 0)), constant_values=np.nan)
        return float(value), [one[first:] for one in (*cells, found.values, found.shares)]

    before, (old, old_offsets, old_filled, _) = follow(then, calendars[0].months)
    after, (new, offsets, filled, shares) = follow(now, calendars[1].months)
    scale, n_months = state.fit.panel.scaling.scale, (last - months[0]).n + 1
    gradient = np.zeros(new.shape)
    gradient[:n_months] = quarter_gradient(fit.params[1:], n_months)
    slopes = state.filter.slopes(gradient, np.isnan(old) & np.isnan(new), shares)[0]

    changed = (np.isnan(old) != np.isnan(new)) | (np.abs(new - old) > _ROUNDING * np.abs(old))
    expected = np.where(np.isnan(old), offsets + old_filled * scale, old)[changed]
    actual = np.where(np.isnan(new), old_offsets + filled * scale, new)[changed]
    # A wild cell counts for only the part of its surprise that the cleaning lets through.
    passed, surprises = ((filled - old_filled) * scale)[changed], actual - expected
    kept = np.divide(passed, surprises, out=np.ones(len(passed)), where=surprises != 0).clip(0, 1)
    weights, (rows, units) = (slopes / scale)[changed] * kept, np.nonzero(changed)
    columns = {
        "series": state.fit.panel.series[units].tolist(),
        "period": months[rows],
        "kind": np.where(np.isnan(old[changed]), "release", "revision"),
        "actual": actual,
        "expected": expected,
        "weight": weights,
        "impact": weights * surprises,
    }
    impacts = pd.DataFrame(columns).astype({"series": object, "kind": object})
    rest = after - before - impacts["impact"].sum()
    if abs(rest) > _ROUNDING * np.abs(target.outcome).max():
        impacts = impacts.reindex(range(len(impacts) + 1))
        impacts.loc[len(impacts) - 1, ["kind", "impact"]] = [_REST, rest]
    return NowcastNews(quarter, before, after, impacts)


def _check_parameters(state: State, earlier: State) -> None:
    if state.series is None or earlier.series is None:
        raise ValueError(
            "news needs dynamics with errors='persistent', which keep their panels. Make them with "
            "dynamics.results.dynamics(), and apply them to both vintages."
        )
    if not np.array_equal(state.series.sizes, earlier.series.sizes):
        raise ValueError(
            "The two dynamics have different parameters, so the data alone cannot explain the "
            "change. Apply one to both vintages: dynamics.apply(today).news(dynamics.apply("
            "last_week), y)."
        )


def _read_quarter(quarter: Any, calendars: list[Calendar]) -> pd.Period:
    last = calendars[-1].quarters[-1]
    try:
        found = last if quarter is None else pd.Period(quarter, last.freqstr)
    except (TypeError, ValueError):
        found = None
    first = max(one.quarters[0] for one in calendars)
    if not (isinstance(found, pd.Period) and first <= found <= last + MOST_LAGS // 3):
        spans = " and ".join(show_span(one.months) for one in calendars)
        raise ValueError(
            f"quarter must be one such as '{last}', from {first} on, as the panels run {spans}; "
            f"got {quarter!r}."
        )
    return found
