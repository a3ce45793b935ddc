"""Slopes against the number of factors."""

import math
from typing import Any

import pandas as pd

from mfmodel._output.axes import ACCENT, DARK, figure_and_axes, is_single, tick_text
from mfmodel._util.types import Figure

_MOST_IN_A_ROW = 3


def plot_slopes(table: pd.DataFrame, chosen: int, level: float, ax: Any) -> Figure:
    """Plot the table of ``slopes_by_count``, and shade the ``chosen`` number of factors.

    Each term gets its own Axes, unless the caller passes a single one.
    """
    terms = list(dict.fromkeys(table["term"]))
    overlaid = is_single(ax) and len(terms) > 1
    n_columns = min(len(terms), _MOST_IN_A_ROW)
    n_rows = math.ceil(len(terms) / n_columns)
    inches = (1.5 + 3.2 * n_columns, 0.6 + 2.8 * n_rows)
    figure, panels = figure_and_axes(
        ax, 1 if overlaid else len(terms), figsize=inches, nrows=n_rows, ncols=n_columns
    )
    for position, term in enumerate(terms):
        axes = panels[0 if overlaid else position]
        rows = table.iloc[position :: len(terms)]  # each count lists all terms in turn
        axes.errorbar(
            rows["n_factors"],
            rows["estimate"],
            yerr=[rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]],
            fmt="o-",
            color=f"C{position}" if overlaid else DARK,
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
