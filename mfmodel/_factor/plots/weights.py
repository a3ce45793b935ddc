"""A map of the weights, which shows the cells that a fit discounted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import figure_and_axes, tick_text, x_values
from mfmodel._util.messages import count_of
from mfmodel._util.types import Figure, FloatArray

# About the pixels of the figure. Finer cells would be skipped at random when it is drawn.
_MOST_PERIODS, _MOST_SERIES = 800, 500
_MOST_NAMES = 80  # a figure grows to name so many series
_NAME_HEIGHT = 0.12  # inches
_MISSING_COLOR = "#b9cfe3"


def plot_weights(weights: pd.DataFrame, ax: Any) -> Figure:
    """Draw periods across and series down; a large panel is averaged over blocks of cells."""
    n_periods, n_units = weights.shape
    height = 2.5 + 0.14 * n_units if n_units <= _MOST_NAMES else 7.5
    figure, (axes,) = figure_and_axes(ax, figsize=(11, height))
    from matplotlib import colormaps

    x = x_values(weights.index, axes)
    order = np.argsort(x, kind="stable")
    across, down = math.ceil(n_periods / _MOST_PERIODS), math.ceil(n_units / _MOST_SERIES)
    mesh = axes.pcolormesh(
        _thinned(_edges(x[order]), across),
        _thinned(np.arange(n_units + 1) - 0.5, down),
        _block_means(weights.to_numpy()[order], across, down).T,
        cmap=colormaps["Reds_r"].with_extremes(bad=_MISSING_COLOR),
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    room = axes.bbox.height / axes.figure.dpi / _NAME_HEIGHT
    named = np.arange(0, n_units, math.ceil(n_units / room))
    axes.set_yticks(named, [tick_text(name) for name in weights.columns[named]], fontsize="x-small")
    axes.set_ylim(n_units - 0.5, -0.5)
    axes.set_ylabel(count_of(n_units, "series"))
    axes.set_title("Weights: dark cells were discounted, blue ones are missing or left out")
    blocks = f"Mean weight in blocks of {count_of(across, 'period')} by {count_of(down, 'series')}"
    axes.figure.colorbar(mesh, ax=axes, label=blocks if across * down > 1 else "Weight", pad=0.015)
    return figure


def _edges(x: np.ndarray) -> np.ndarray:
    """Each period reaches to the start of the next."""
    x = x.astype("datetime64[us]") if x.dtype.kind == "M" else x
    edges = np.append(x, x[-1] + (x[-1] - x[-2]))
    return edges if x.dtype.kind == "M" else edges - np.diff(x).min() / 2


def _thinned(edges: np.ndarray, step: int) -> np.ndarray:
    return np.append(edges[:-1:step], edges[-1])


def _block_means(values: FloatArray, across: int, down: int) -> FloatArray:
    def sums(cells: np.ndarray) -> FloatArray:
        cells = np.add.reduceat(cells, np.arange(0, cells.shape[1], down), axis=1, dtype=float)
        return np.add.reduceat(cells, np.arange(0, len(cells), across), axis=0)

    with np.errstate(invalid="ignore"):
        return sums(np.nan_to_num(values)) / sums(~np.isnan(values))
