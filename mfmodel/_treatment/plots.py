"""A treatment's paths, and its event study."""

from typing import Any

import pandas as pd

from mfmodel._output.axes import DARK, LIGHT, figure_and_axes, plain_text, x_values
from mfmodel._util.types import Axes, Figure

_EVENT_TIME = "Periods since the first treated one"


def plot_paths(
    paths: pd.DataFrame, first: int, staggered: bool, level: float, outcome: str, ax: Any
) -> Figure:
    """Of ``actual``, ``fitted``, ``lower`` and ``upper``; treatment starts at row ``first``."""
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 4))
    x = x_values(paths.index, axes)
    axes.plot(x, paths["actual"].to_numpy(), color="black", linewidth=1.5, label="Treated")
    axes.plot(x, paths["fitted"].to_numpy(), "--", color=DARK, label="Counterfactual")
    lower, upper = (paths[name].to_numpy() for name in ("lower", "upper"))
    label = f"{100 * level:g}% interval"
    if len(x) - first > 1:
        axes.fill_between(x, lower, upper, color=LIGHT, linewidth=0, zorder=0, label=label)
    else:
        axes.vlines(x, lower, upper, color=LIGHT, linewidth=6, zorder=0, label=label)
    axes.set(xlabel=_EVENT_TIME if staggered else "", ylabel=plain_text(outcome))
    _finish(axes, x[first], whole=paths.index.dtype.kind in "iu")
    return figure


def plot_event_study(table: pd.DataFrame, level: float, outcome: str, ax: Any) -> Figure:
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 4))
    parts = (
        (table[table.index < 0], "0.45", "white", "Gap, predicted from the periods before"),
        (table[table.index >= 0], DARK, DARK, f"Effect, with its {100 * level:g}% interval"),
    )
    for rows, color, face, label in parts:
        if len(rows):
            margins = [rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]]
            axes.errorbar(
                rows.index,
                rows["estimate"],
                margins,
                fmt="o",
                color=color,
                mfc=face,
                ms=4,
                elinewidth=1,
                label=label,
            )
    axes.axhline(0, color="0.3", linewidth=0.6, zorder=0)
    axes.set(xlabel=_EVENT_TIME, ylabel=f"Effect on {plain_text(outcome or 'the outcome')}")
    _finish(axes, -0.5, whole=True)
    return figure


def _finish(axes: Axes, start: Any, whole: bool) -> None:
    axes.axvline(start, color="0.6", linestyle=":", linewidth=1, zorder=0)
    if whole:
        axes.locator_params("x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
