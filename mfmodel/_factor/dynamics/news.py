"""Why a nowcast moved between two vintages of its panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfmodel._data.panel.extremes import refuse_extreme_sizes
from mfmodel._factor.dynamics.nowcast import by_quarter, quarter_gradient, series_regression
from mfmodel._factor.dynamics.ridge import RidgeFit
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._factor.dynamics.target import Calendar, Target
from mfmodel._factor.plots.impacts import plot_impacts
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import MOST_LAGS
from mfmodel._util.messages import count_of, name_some, show_span
from mfmodel._util.types import Figure, FloatArray

_ROUNDING = 1e-12  # a relative change no larger than this is not a change
_MOST_SHOWN = 15  # cells in the summary
_REWEIGHTING = "reweighting"  # the kind of the row that holds what no cell accounts for


@dataclass(frozen=True, repr=False, eq=False)
class NowcastNews:
    """The change in one quarter's nowcast, cell by cell.

    Attributes
    ----------
    quarter : Period
        The quarter that is nowcast.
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
        """Report the change in the nowcast.

        Returns
        -------
        Summary
            The impacts summed by kind, and the cells that mattered most.
        """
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
        cells = impacts[impacts["kind"] != _REWEIGHTING]
        largest = cells.sort_values("impact", key=abs, ascending=False, kind="stable")
        tables = {}
        if len(impacts):
            tables["By kind"] = kinds
            title = f"Largest impacts, of {count_of(len(cells), 'cell')}"
            tables[title] = largest[:_MOST_SHOWN].set_index(["series", "period"])
        note = "An impact is the weight times what came less what was expected."
        return Summary("Nowcast news", facts, tables, [note])

    def plot(self, groups: Any = None, *, ax: Any = None) -> Figure:
        """Plot the impacts as bars, by series or by group; the smallest are summed.

        Parameters
        ----------
        groups : dict or Series, optional
            Each series' group. A series that has none stands for itself.
        ax : Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Figure
        """
        if not isinstance(groups, Mapping | pd.Series | None):
            raise TypeError(
                f"groups must be a dict or Series from series to group; got {groups!r:.60}."
            )
        group_of = {} if groups is None else dict(groups.items())
        series = self.impacts["series"]
        kinds = self.impacts["kind"]
        if group_of and series.notna().any() and not any(name in group_of for name in series):
            raise ValueError(
                f"groups names none of the series with news ({name_some(series.dropna().unique())})"
                ". Its keys must be series, and its values their groups."
            )
        bars = [
            _REWEIGHTING if kind == _REWEIGHTING else str(group_of.get(name, name))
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


class _Vintage(NamedTuple):
    """One vintage's nowcast, and its (T, N) cells in the months that the two vintages span.

    ``values`` and ``offsets`` are in the series' own units, with NaN where a cell is not known.
    ``filled`` and ``shares`` are the filter's, on the standardised scale, and ``nowcast`` is over
    the target's scale.
    """

    nowcast: float
    values: FloatArray
    offsets: FloatArray
    filled: FloatArray
    shares: FloatArray


def explain_change(
    state: State,
    old_state: State,
    old_panel: Observed,
    new_panel: Observed,
    y: Any,
    quarter: Any,
) -> NowcastNews:
    """Return the change in a quarter's nowcast between two panels, split among the cells.

    At fixed robust weights the nowcast is linear in the cells, and a release that equals its
    forecast moves nothing. What the weights' own changes add is given a last row.
    """
    _check_parameters(state, old_state)
    target = Target(y, state.fitted)
    fit = series_regression(state, target)
    old_calendar = Calendar(old_panel.periods, target.frequency)
    new_calendar = Calendar(new_panel.periods, target.frequency)
    quarter = _read_quarter(quarter, old_calendar, new_calendar)
    quarter_end = quarter.asfreq("M", "E")
    months = pd.period_range(
        start=max(old_calendar.months[0], new_calendar.months[0]),
        end=max(quarter_end, old_calendar.months[-1], new_calendar.months[-1]),
    )
    old = _read_vintage(state, fit, old_panel, old_calendar.months, months, quarter_end)
    new = _read_vintage(state, fit, new_panel, new_calendar.months, months, quarter_end)

    n_months = (quarter_end - months[0]).n + 1
    gradient = np.zeros(new.values.shape)
    gradient[:n_months] = quarter_gradient(fit.params[1:], n_months)
    missing_in_both = np.isnan(old.values) & np.isnan(new.values)
    slopes, _ = state.filter.slopes(gradient, missing_in_both, new.shares)

    # The weights are slopes of y on the series, in the units of both.
    refuse_extreme_sizes(
        target.scale * target.outcome, state.fitted.values, list(state.fit.panel.series)
    )
    impacts = _cell_impacts(state, old, new, target.scale * slopes, months)
    before = target.scale * old.nowcast
    after = target.scale * new.nowcast
    remainder = after - before - impacts["impact"].sum()
    if abs(remainder) > _ROUNDING * target.scale * np.abs(target.outcome).max():
        impacts = impacts.reindex(range(len(impacts) + 1))
        impacts.loc[len(impacts) - 1, ["kind", "impact"]] = [_REWEIGHTING, remainder]
    return NowcastNews(quarter=quarter, before=before, after=after, impacts=impacts)


def _read_vintage(
    state: State,
    fit: RidgeFit,
    panel: Observed,
    panel_months: pd.PeriodIndex,
    months: pd.PeriodIndex,
    quarter_end: pd.Period,
) -> _Vintage:
    """Return a panel's nowcast of the quarter, and its cells cut or extended to ``months``."""
    first = (months[0] - panel_months[0]).n
    steps = (months[-1] - panel_months[-1]).n
    filtered = state.filter.run(state.cleaned(panel), steps)
    ends = np.array([(quarter_end - panel_months[0]).n])
    regressors = by_quarter(filtered.values, ends)[0]

    def in_months(cells: FloatArray) -> FloatArray:
        return np.pad(cells, ((0, steps), (0, 0)), constant_values=np.nan)[first:]

    return _Vintage(
        nowcast=float(fit.params[0] + regressors @ fit.params[1:]),
        # A value whose covariates are missing is of no use to the filter.
        values=in_months(np.where(np.isnan(panel.offsets), np.nan, panel.values)),
        offsets=in_months(panel.offsets),
        filled=filtered.values[first:],
        shares=filtered.shares[first:],
    )


def _cell_impacts(
    state: State, old: _Vintage, new: _Vintage, slopes: FloatArray, months: pd.PeriodIndex
) -> pd.DataFrame:
    """Return a row for each cell that was released, revised or withdrawn.

    Its impact is ``weight * (actual - expected)``. The weight is the nowcast's slope in the cell,
    from the (T, N) standardised ``slopes``, times the share of the surprise that winsorising keeps.
    """
    scale = state.fit.panel.scaling.scale
    was_missing = np.isnan(old.values)
    is_missing = np.isnan(new.values)
    is_revised = np.abs(new.values - old.values) > _ROUNDING * np.abs(old.values)
    changed = (was_missing != is_missing) | is_revised

    expected = np.where(was_missing, new.offsets + old.filled * scale, old.values)[changed]
    actual = np.where(is_missing, old.offsets + new.filled * scale, new.values)[changed]
    surprises = actual - expected
    winsorised = ((new.filled - old.filled) * scale)[changed]
    shares_kept = np.divide(winsorised, surprises, out=np.ones(len(actual)), where=surprises != 0)
    weights = (slopes / scale)[changed] * shares_kept.clip(0, 1)

    rows, units = np.nonzero(changed)
    columns = {
        "series": state.fit.panel.series[units].tolist(),
        "period": months[rows],
        "kind": np.where(was_missing[changed], "release", "revision"),
        "actual": actual,
        "expected": expected,
        "weight": weights,
        "impact": weights * surprises,
    }
    return pd.DataFrame(columns).astype({"series": object, "kind": object})


def _check_parameters(state: State, earlier: State) -> None:
    """Raise a ValueError unless both dynamics have persistent errors and the same parameters."""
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


def _read_quarter(quarter: Any, old: Calendar, new: Calendar) -> pd.Period:
    """Return the user's quarter as a period that both panels reach; by default the newer's last."""
    first = max(old.quarters[0], new.quarters[0])
    last = new.quarters[-1]
    furthest = last + MOST_LAGS // 3  # the limit on a forecast's months, in quarters
    try:
        period = last if quarter is None else pd.Period(quarter, last.freqstr)
    except (TypeError, ValueError):
        period = None
    if not (isinstance(period, pd.Period) and first <= period <= furthest):
        raise ValueError(
            f"quarter must be one such as '{last}', from {first} on, as the panels run "
            f"{show_span(old.months)} and {show_span(new.months)}; got {quarter!r}."
        )
    return period
