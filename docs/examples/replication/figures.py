"""The paper's figures S.1 and S.2: a row for each size and a column for each bandwidth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replication.experiments import CONSTANTS, estimate_one_factor
from replication.tables import CRITICAL_VALUE

_N_PERIODS_SHOWN = 20


def histograms(run: pd.DataFrame) -> Figure:
    """The standardised errors of the factor at t = T / 2, under the standard normal density."""
    figure, panels = _panels(run["size"].unique().tolist())
    reach = max(4, np.ceil(run[["normalised", "drawn"]].abs().max().max()))
    edges = np.arange(-reach, reach + 0.1, 1 / 3).tolist()
    points = np.linspace(-reach, reach, 201)
    for (size, c), ax in panels.items():
        cell = run[(run["size"] == size) & (run["c"] == c)]
        ax.hist(cell["normalised"], edges, density=True, alpha=0.6, label="factor normalised")
        ax.hist(
            cell["drawn"], edges, density=True, histtype="step", color="k", label="factor as drawn"
        )
        ax.plot(points, np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi), "r", label="N(0, 1)")
        ax.set_xlim(-4.5, 4.5)
    return _finish(figure, "Standardised error", "Density")


def intervals(sizes: Sequence[int]) -> Figure:
    """The first periods of the true factor in one draw, between the 95% bounds."""
    figure, panels = _panels(sizes)
    periods = np.arange(1, _N_PERIODS_SHOWN + 1)
    for (size, c), ax in panels.items():
        factor = estimate_one_factor(0, size, c).head(_N_PERIODS_SHOWN)
        margin = CRITICAL_VALUE * factor["bse"]
        ax.plot(periods, factor["normalised"], "k", linewidth=1, label="true factor, normalised")
        ax.plot(periods, factor["estimate"] - margin, "r--", linewidth=1, label="95% interval")
        ax.plot(periods, factor["estimate"] + margin, "r--", linewidth=1)
        ax.set_xticks([1, 5, 10, 15, 20])
    return _finish(figure, "Period", "Factor")


def _panels(sizes: Sequence[int]) -> tuple[Figure, dict[tuple[int, int], Axes]]:
    figure = Figure(figsize=(9, 0.9 + 1.9 * len(sizes)), dpi=90, layout="constrained")
    axes = figure.subplots(len(sizes), len(CONSTANTS), sharex=True, sharey=True, squeeze=False)
    panels = dict(zip([(size, c) for size in sizes for c in CONSTANTS], axes.flat, strict=True))
    for (size, c), ax in panels.items():
        ax.set_title(f"N = T = {size}, c = {c}", fontsize="medium")
    return figure, panels


def _finish(figure: Figure, across: str, up: str) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel(across, fontsize="medium")
    figure.supylabel(up, fontsize="medium")
    return figure
