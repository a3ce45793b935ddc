"""The noise scales of the periods and of the series."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import DARK, figure_and_axes, is_single, tick_text, x_values
from mfmodel._util.types import Axes, Figure

_N_EXTREMES = 6  # series named at each end


def plot_scales(periods: pd.Series, units: pd.Series, ax: Any) -> Figure:
    """Draw the periods' scales over time and, unless given one Axes, the extreme series'."""
    count = 1 if is_single(ax) else 2
    figure, panels = figure_and_axes(
        ax, count, figsize=(10, 3.8), nrows=1, ncols=2, width_ratios=(2, 1)
    )
    x = x_values(periods.index, panels[0])
    order = np.argsort(x, kind="stable")
    panels[0].plot(x[order], periods.to_numpy()[order], ".-", color=DARK, lw=0.8, markersize=2)
    panels[0].axhline(1, color="0.6", linewidth=0.6, zorder=0)
    panels[0].set(title="Periods", ylabel="Noise, over that of the median period")
    panels[0].set_ylim(bottom=0)
    if count == 2:
        _draw_extremes(panels[1], units.dropna().sort_values(kind="stable"))
    return figure


def _draw_extremes(axes: Axes, units: pd.Series) -> None:
    """Draw a bar for the least and the most noisy series; ``units`` are in ascending order."""
    title = "Series"
    if len(units) > 2 * _N_EXTREMES:
        title = f"Extremes of {len(units):,} series"
        units = units.iloc[np.r_[:_N_EXTREMES, -_N_EXTREMES:0]]
    axes.barh(np.arange(len(units)), units.to_numpy(), color=DARK, height=0.6)
    axes.set_yticks(np.arange(len(units)), [tick_text(label) for label in units.index])
    axes.set(title=title, xlabel="Noise, on the standardised scale")
