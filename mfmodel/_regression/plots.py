"""Slopes against the number of factors."""

from typing import Any

import pandas as pd

from mfmodel._output.axes import ACCENT, DARK, figure_and_axes, is_single, tick_text
from mfmodel._util.types import Figure

_MOST_IN_A_ROW = 3


def plot_slopes(table: pd.DataFrame, chosen: int, level: float, ax: Any) -> Figure:
    """A panel for each term in ``slopes_by_count``, or all in the caller's one Axes."""
    terms = list(dict.fromkeys(table["term"]))
    overlaid = is_single(ax) and len(terms) > 1
    n_columns = min(len(terms), _MOST_IN_A_ROW)
    n_rows = -(-len(terms) // n_columns)
    size = 1.5 + 3.2 * n_columns, 0.6 + 2.8 * n_rows
    figure, panels = figure_and_axes(
        ax, 1 if overlaid else len(terms), figsize=size, nrows=n_rows, ncols=n_columns
    )
    for position, term in enumerate(terms):
        axes, rows = panels[0 if overlaid else position], table.iloc[position :: len(terms)]
        margins = [rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]]
        color = f"C{position}" if overlaid else DARK
        axes.errorbar(
            rows["n_factors"],
            rows["estimate"],
            margins,
            fmt="o-",
            color=color,
            capsize=3,
            label=tick_text(term),
        )
        axes.set(
            xlabel="Number of factors",
            xticks=rows["n_factors"],
            title="" if overlaid else tick_text(term),
        )
    for axes in panels:
        axes.axvline(chosen, color=ACCENT, alpha=0.15, linewidth=10, zorder=0)
    if overlaid:
        panels[0].legend(frameon=False)
    if ax is None:
        figure.suptitle(f"Slopes with {100 * level:g}% intervals; the fit's count is shaded")
    return figure
