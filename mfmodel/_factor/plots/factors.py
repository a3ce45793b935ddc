"""Factors over time, with their confidence bands."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import DARK, draw_message, figure_and_axes, is_single, x_values
from mfmodel._util.types import Figure

_MOST_IN_ONE_COLUMN = 4


def plot_factors(
    factors: pd.DataFrame, lower: pd.DataFrame, upper: pd.DataFrame, level: float, ax: Any
) -> Figure:
    """Draw each column in its own panel, or all of them in the caller's one Axes."""
    count = factors.shape[1]
    if count == 0:
        return draw_message("The model has no factors.", ax)
    overlaid = is_single(ax) and count > 1
    n_columns = 1 if count <= _MOST_IN_ONE_COLUMN else 2
    n_rows = math.ceil(count / n_columns)
    figure, panels = figure_and_axes(
        ax,
        1 if overlaid else count,
        figsize=(5 + 3.5 * n_columns, 1.2 + 1.7 * n_rows),
        nrows=n_rows,
        ncols=n_columns,
    )
    for position, name in enumerate(factors.columns):
        axes = panels[0 if overlaid else position]
        x = x_values(factors.index, axes)
        order = np.argsort(x, kind="stable")
        x = x[order]
        values = factors[name].to_numpy()[order]
        low = lower[name].to_numpy()[order]
        high = upper[name].to_numpy()[order]
        color = f"C{position}" if overlaid else DARK
        axes.plot(x, values, color=color, linewidth=1, label=name)
        axes.fill_between(x, low, high, color=color, alpha=0.25, linewidth=0)
        alone = _isolated(values)
        if alone.any():
            axes.plot(x[alone], values[alone], ".", color=color)
            axes.vlines(x[alone], low[alone], high[alone], color=color, alpha=0.25)
        if not overlaid:
            axes.set_ylabel(name)
    for axes in panels:
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        axes.margins(x=0.01)
    if overlaid:
        panels[0].legend(frameon=False, ncols=min(count, 4))
    title = f"Factors with pointwise {100 * level:g}% confidence bands"
    if ax is None:
        figure.suptitle(title)
    else:
        panels[0].set_title(title)
    return figure


def _isolated(values: np.ndarray) -> np.ndarray:
    """Return the mask of the values that have no observed neighbour, which a line does not show."""
    missing = np.pad(np.isnan(values), 1, constant_values=True)
    return missing[:-2] & ~missing[1:-1] & missing[2:]
