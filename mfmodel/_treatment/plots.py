"""A treatment's paths, and its event study."""

from typing import Any

import pandas as pd

from mfmodel._output.axes import DARK, LIGHT, figure_and_axes, plain_text, x_values
from mfmodel._util.types import Axes, Figure

_EVENT_TIME = "Periods since the first treated one"


def plot_paths(
    paths: pd.DataFrame, first: int, staggered: bool, level: float, outcome: str, ax: Any
) -> Figure:
    """Plot the columns ``actual`` and ``fitted``, with a band from ``lower`` to ``upper``.

    Treatment starts at the row ``first``. If it is ``staggered``, the index is event time.
    """
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 4))
    x = x_values(paths.index, axes)
    axes.plot(x, paths["actual"].to_numpy(), color="black", linewidth=1.5, label="Treated")
    axes.plot(x, paths["fitted"].to_numpy(), "--", color=DARK, label="Counterfactual")
    lower = paths["lower"].to_numpy()
    upper = paths["upper"].to_numpy()
    label = f"{100 * level:g}% interval"
    if len(x) - first > 1:
        axes.fill_between(x, lower, upper, color=LIGHT, linewidth=0, zorder=0, label=label)
    else:  # a band over one period would have no width
        axes.vlines(x, lower, upper, color=LIGHT, linewidth=6, zorder=0, label=label)
    axes.set(xlabel=_EVENT_TIME if staggered else "", ylabel=plain_text(outcome))
    _finish(axes, x[first], integer_ticks=paths.index.dtype.kind in "iu")
    return figure


def plot_event_study(table: pd.DataFrame, level: float, outcome: str, ax: Any) -> Figure:
    """Plot the effects by event time, with hollow markers for those before treatment."""
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 4))
    before_label = "Placebo effect, predicted from the periods before"
    after_label = f"Effect, with its {100 * level:g}% interval"
    _draw_effects(axes, table[table.index < 0], color="0.45", face="white", label=before_label)
    _draw_effects(axes, table[table.index >= 0], color=DARK, face=DARK, label=after_label)
    axes.axhline(0, color="0.3", linewidth=0.6, zorder=0)
    axes.set(xlabel=_EVENT_TIME, ylabel=f"Effect on {plain_text(outcome or 'the outcome')}")
    _finish(axes, -0.5, integer_ticks=True)
    return figure


def _draw_effects(axes: Axes, rows: pd.DataFrame, color: str, face: str, label: str) -> None:
    """Draw the rows' estimates as points, with their intervals as bars."""
    if not len(rows):
        return
    axes.errorbar(
        rows.index,
        rows["estimate"],
        yerr=[rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]],
        fmt="o",
        color=color,
        markerfacecolor=face,
        markersize=4,
        elinewidth=1,
        label=label,
    )


def _finish(axes: Axes, start: Any, integer_ticks: bool) -> None:
    """Mark the start of treatment, and add the legend."""
    axes.axvline(start, color="0.6", linestyle=":", linewidth=1, zorder=0)
    if integer_ticks:
        axes.locator_params("x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
