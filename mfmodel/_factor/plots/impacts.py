"""What each series or group added to a nowcast."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import ACCENT, DARK, draw_message, figure_and_axes, tick_text
from mfmodel._util.types import Figure

_MOST_BARS = 15
_COLORS = {"release": DARK, "revision": ACCENT, "reweighting": "0.6"}


def plot_impacts(table: pd.DataFrame, title: str, ax: Any) -> Figure:
    """A bar for each row, the largest first, with a part for each kind in the columns."""
    if table.empty:
        return draw_message("No cell is new or revised.", ax)
    table = table.iloc[np.argsort(-table.abs().sum(axis=1).to_numpy(), kind="stable")]
    if len(table) > _MOST_BARS:
        shown, others = table.iloc[: _MOST_BARS - 1], table.iloc[_MOST_BARS - 1 :]
        table = pd.concat([shown, others.sum().to_frame(f"{len(others):,} others").T])
    figure, (axes,) = figure_and_axes(ax, figsize=(7, 1.6 + 0.28 * len(table)))
    axes.use_sticky_edges = False
    rows, (below, above) = np.arange(len(table)), np.zeros((2, len(table)))
    for kind in filter(table.columns.__contains__, _COLORS):
        values = table[kind].to_numpy()
        starts = np.where(values < 0, below, above)
        axes.barh(rows, values, 0.7, starts, color=_COLORS[kind], label=kind)
        below, above = below + values.clip(max=0), above + values.clip(0)
    axes.set_yticks(rows, [tick_text(label) for label in table.index])
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel="Impact on the nowcast", title=title)
    axes.axvline(0, color="0.3", linewidth=0.6)
    axes.legend(frameon=False)
    return figure
