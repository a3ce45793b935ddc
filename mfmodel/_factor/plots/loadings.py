"""The largest loadings on each factor, with their intervals."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import (
    DARK,
    LIGHT,
    draw_message,
    figure_and_axes,
    is_single,
    tick_text,
)
from mfmodel._util.types import Figure

_MOST_COLUMNS = 4


def plot_loadings(
    loadings: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    n_series: int,
    level: float,
    ax: Any,
) -> Figure:
    """Draw each column in its own panel, or one below the other in the caller's one Axes."""
    count = loadings.shape[1]
    if count == 0:
        return draw_message("The model has no factors, and so no loadings.", ax)
    stacked = is_single(ax) and count > 1
    n_fitted = int(loadings.iloc[:, 0].count())
    n_series = min(n_series, n_fitted)
    n_rows = math.ceil(count / _MOST_COLUMNS)
    n_columns = math.ceil(count / n_rows)
    figure, panels = figure_and_axes(
        ax,
        1 if stacked else count,
        figsize=(max(4 * n_columns, 6.5), 0.6 + n_rows * (0.8 + 0.22 * n_series)),
        nrows=n_rows,
        ncols=n_columns,
    )
    ticks: list[dict[int, str]] = [{} for _ in panels]
    for position, name in enumerate(loadings.columns):
        panel = 0 if stacked else position
        axes = panels[panel]
        rows = np.argsort(-loadings[name].abs().to_numpy(), kind="stable")[:n_series]  # NaN last
        values = loadings[name].to_numpy()[rows]
        low = lower[name].to_numpy()[rows]
        high = upper[name].to_numpy()[rows]
        # Stacked factors have an empty row between them.
        first_row = position * (n_series + 1) if stacked else 0
        y = first_row + np.arange(n_series)
        axes.hlines(y, low, high, color=LIGHT, linewidth=3)
        axes.plot(values, y, "o", color=DARK, markersize=4, label=name)
        prefix = f"{name}: " if stacked else ""
        labels = (prefix + tick_text(label) for label in loadings.index[rows])
        ticks[panel].update(zip(y.tolist(), labels, strict=True))
        if not stacked:
            axes.set_title(name)
    for axes, label_at in zip(panels, ticks, strict=True):
        axes.set_yticks(list(label_at), list(label_at.values()), fontsize="small")
        axes.set_ylim(max(label_at) + 0.7, -0.7)
        axes.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        axes.grid(axis="y", color="0.93")
        axes.set_axisbelow(True)
        axes.set_xlabel(f"Standardised loading, {100 * level:g}% interval")
    if ax is None:
        figure.suptitle(f"The largest loadings: {n_series:,} of {n_fitted:,} series")
    return figure
