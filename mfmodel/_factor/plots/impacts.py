"""What each series or group added to a nowcast."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import ACCENT, DARK, draw_message, figure_and_axes, tick_text
from mfmodel._util.types import Figure

_MOST_BARS = 15
_COLORS = {"release": DARK, "revision": ACCENT, "reweighting": "0.6"}


def plot_impacts(table: pd.DataFrame, title: str, ax: Any) -> Figure:
    """Draw a bar for each row, the largest first, with a part for each kind in the columns."""
    if table.empty:
        return draw_message("No cell is new or revised.", ax)
    sizes = table.abs().sum(axis=1).to_numpy()
    table = table.iloc[np.argsort(-sizes, kind="stable")]
    if len(table) > _MOST_BARS:
        shown = table.iloc[: _MOST_BARS - 1]
        others = table.iloc[_MOST_BARS - 1 :]
        table = pd.concat([shown, others.sum().to_frame(f"{len(others):,} others").T])
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 1.6 + 0.28 * len(table)))
    axes.use_sticky_edges = False
    rows = np.arange(len(table))
    # Negative parts stack to the left of zero, and positive ones to the right.
    left_ends = np.zeros(len(table))
    right_ends = np.zeros(len(table))
    for kind, color in _COLORS.items():
        if kind not in table.columns:
            continue
        values = table[kind].to_numpy()
        starts = np.where(values < 0, left_ends, right_ends)
        axes.barh(rows, values, height=0.7, left=starts, color=color, label=kind)
        left_ends = left_ends + values.clip(max=0)
        right_ends = right_ends + values.clip(min=0)
    axes.set_yticks(rows, [tick_text(label) for label in table.index])
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel="Impact on the nowcast", title=title)
    axes.axvline(0, color="0.3", linewidth=0.6)
    axes.legend(frameon=False)
    return figure
