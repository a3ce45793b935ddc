"""A map of the weights, which shows the cells that a fit downweighted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.axes import figure_and_axes, tick_text, x_values
from mfmodel._util.messages import count_of
from mfmodel._util.types import Figure, FloatArray

# About the pixels of the figure. Finer cells would be skipped at random when it is drawn.
_MOST_PERIODS = 800
_MOST_SERIES = 500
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
    block_periods = math.ceil(n_periods / _MOST_PERIODS)
    block_series = math.ceil(n_units / _MOST_SERIES)
    mesh = axes.pcolormesh(
        _thinned(_edges(x[order]), block_periods),
        _thinned(np.arange(n_units + 1) - 0.5, block_series),
        _block_means(weights.to_numpy()[order], block_periods, block_series).T,
        cmap=colormaps["Reds_r"].with_extremes(bad=_MISSING_COLOR),
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    names_that_fit = axes.bbox.height / axes.figure.dpi / _NAME_HEIGHT
    named = np.arange(0, n_units, math.ceil(n_units / names_that_fit))
    axes.set_yticks(named, [tick_text(name) for name in weights.columns[named]], fontsize="x-small")
    axes.set_ylim(n_units - 0.5, -0.5)
    axes.set_ylabel(count_of(n_units, "series"))
    axes.set_title("Weights: dark cells were downweighted, blue ones are missing or left out")
    label = "Weight"
    if block_periods > 1 or block_series > 1:
        label = (
            f"Mean weight in blocks of {count_of(block_periods, 'period')} by "
            f"{count_of(block_series, 'series')}"
        )
    axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.015)
    return figure


def _edges(x: np.ndarray) -> np.ndarray:
    """Return the T + 1 edges of the cells. A date starts its cell, and a number centres it."""
    is_dated = x.dtype.kind == "M"
    if is_dated:
        x = x.astype("datetime64[us]")
    last_step = x[-1] - x[-2]
    edges = np.append(x, x[-1] + last_step)
    return edges if is_dated else edges - np.diff(x).min() / 2


def _thinned(edges: np.ndarray, step: int) -> np.ndarray:
    """Return the edges of blocks of ``step`` cells; the last block may be shorter."""
    return np.append(edges[:-1:step], edges[-1])


def _block_means(values: FloatArray, n_rows: int, n_columns: int) -> FloatArray:
    """Return the mean of the observed values in each block of this shape; NaN if there is none."""
    row_starts = np.arange(0, values.shape[0], n_rows)
    column_starts = np.arange(0, values.shape[1], n_columns)

    def block_sums(cells: np.ndarray) -> FloatArray:
        by_columns = np.add.reduceat(cells, column_starts, axis=1, dtype=float)
        return np.add.reduceat(by_columns, row_starts, axis=0)

    with np.errstate(invalid="ignore"):
        return block_sums(np.nan_to_num(values)) / block_sums(~np.isnan(values))
