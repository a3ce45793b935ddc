"""The figures behind the choice of the number of factors."""

from typing import Any

import pandas as pd

from mfmodel._output.axes import ACCENT, DARK, figure_and_axes, is_single
from mfmodel._util.types import Axes, Figure

# A panel for each group of columns that share a scale, found by the start of their names.
_PANELS = {
    "Information criterion": ("ic",),
    "PCp criteria": ("pcp",),
    "Eigenvalue": ("eigenvalue", "threshold"),
    "Error in hidden cells": ("cv",),
}
_CHOSEN_BY = {"eigenvalue": "rank"}  # a column's rule, where their names differ
_MOST_TICKS = 16
_COLORS = (DARK, "#2a9d8f", "#d08c1f")


def plot_selection(table: pd.DataFrame, choices: pd.Series, rule: str, ax: Any) -> Figure:
    """Draw the criteria and the eigenvalues; the caller's one Axes gets a second y axis."""
    groups = {}
    for title, prefixes in _PANELS.items():
        names = [name for name in table.columns if name.startswith(prefixes)]
        if names:
            groups[title] = names
    if is_single(ax) and len(groups) > 2:  # Two y axes are all that one panel has.
        del groups["Eigenvalue"]
    count = len(groups)
    twinned = is_single(ax) and count == 2
    figure, panels = figure_and_axes(
        ax, 1 if twinned else count, figsize=(2 + 4 * count, 3.8), nrows=1, ncols=count
    )
    if twinned:
        panels.append(panels[0].twinx())
    for position, (axes, (title, names)) in enumerate(zip(panels, groups.items(), strict=True)):
        _draw_columns(axes, table[names], choices, is_second=twinned and position == 1)
        axes.set_ylabel(title)
    chosen = int(choices[rule])
    for axes in panels[:1] if twinned else panels:
        label = f"chosen by {rule}: {chosen}"
        axes.axvline(chosen, color="0.85", linewidth=8, zorder=0, label=label)
        axes.set(xlabel="Number of factors", xlim=(-0.4, len(table) - 0.6))
        axes.set_xticks(table.index[:: len(table) // _MOST_TICKS + 1])
        if not twinned:
            axes.legend(frameon=False, fontsize="small")
    if twinned:
        handles = [line for axes in panels for line in axes.get_legend_handles_labels()[0]]
        panels[1].legend(handles=handles, frameon=False, fontsize="small")
    return figure


def _draw_columns(axes: Axes, columns: pd.DataFrame, choices: pd.Series, is_second: bool) -> None:
    """Draw a line for each column, with a ring at the count that it leads to."""
    for position, name in enumerate(columns.columns):
        values = columns[name].dropna() if name == "cv" else columns[name]  # "cv" skips counts
        if name == "threshold":
            axes.axhline(values.max(), color=ACCENT, linestyle="--", linewidth=1, label=name)
            continue
        color = _COLORS[position % len(_COLORS)]
        rule = _CHOSEN_BY.get(name, name)
        choice = int(choices[rule])
        label = f"{rule}: {choice}" if rule == name else f"{name} ({rule}: {choice})"
        style = "s:" if is_second else "o-"
        axes.plot(values.index, values.to_numpy(), style, color=color, markersize=4, label=label)
        axes.plot(choice, values[choice], "o", color=color, markersize=12, fillstyle="none")
