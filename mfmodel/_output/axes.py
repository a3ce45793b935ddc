"""What every plot needs: axes to draw on, x values, and labels that stay text."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfmodel._output.report.grid import as_words
from mfmodel._util.messages import import_extra
from mfmodel._util.types import Axes, Figure

DARK, LIGHT, ACCENT = "#123f6b", "#a3c5e3", "#c2452d"
_MOST_TICKS = 8  # more labels than this would overlap on an x axis
_LONGEST_LEVEL_TICK = 10  # characters; longer labels are slanted
_LONGEST_TICK = 28  # characters; longer labels are shortened in the middle
_TICK_ENDING = 8  # the characters that a shortened label keeps of its end


def figure_and_axes(
    ax: Any, n_panels: int = 1, *, figsize: tuple[float, float] | None = None, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """Return the figure and ``n_panels`` axes: the caller's ``ax``, or new ones in a column.

    ``layout`` goes to ``pyplot.subplots``, for example ``sharex=True`` or ``nrows=1, ncols=3``.
    """
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        layout = {"nrows": n_panels, "layout": "constrained", **layout}
        figure, grid = pyplot.subplots(figsize=figsize, squeeze=False, **layout)
        for unused in grid.flat[n_panels:]:
            unused.remove()
        return figure, list(grid.flat[:n_panels])

    axes_class = import_extra("matplotlib.axes", "plot", "Plotting").Axes
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(panel, axes_class) for panel in axes):
        raise TypeError(f"ax must be matplotlib Axes, or a sequence of them; got {ax!r}.")
    if len(axes) != n_panels:
        raise ValueError(
            f"This plot needs {n_panels} Axes, but ax holds {len(axes)}. "
            f"Pass those of plt.subplots({n_panels}), or leave ax out."
        )
    return axes[0].figure.figure, axes  # the second step leads out of a subfigure


def is_single(ax: Any) -> bool:
    """Whether the caller gave one Axes, which a plot of several panels must then share."""
    return ax is not None and np.ndim(ax) == 0


def draw_message(message: str, ax: Any) -> Figure:
    """Return a figure that says why there is nothing to draw."""
    figure, (axes,) = figure_and_axes(ax, figsize=(5, 1.5))
    axes.text(0.5, 0.5, message, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()
    return figure


def x_values(index: pd.Index, ax: Axes) -> NDArray[Any]:
    """Return where to draw each label of ``index`` along the x axis of ``ax``.

    Periods become the dates on which they start, and dates and numbers stay as they are. Other
    labels are drawn at 0, 1, 2, ... and some of them are written on the axis.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if index.dtype.kind in "fiu":
        return index.to_numpy(dtype=float)
    positions = np.arange(len(index))
    ticks = positions[:: len(index) // _MOST_TICKS + 1]
    ax.set_xticks(ticks, [tick_text(label) for label in index[ticks]])
    longest = max(len(str(label)) for label in index[ticks])
    ax.tick_params("x", labelrotation=30 if longest > _LONGEST_LEVEL_TICK else 0)
    return positions


def plain_text(label: object) -> str:
    """Return a label for a title, tick or legend, in which ``$`` does not start mathematics."""
    return str(label).replace("$", r"\$")


def tick_text(label: object) -> str:
    """Return :func:`plain_text` on one line, shortened in the middle if it is long."""
    text = as_words(label)
    if len(text) > _LONGEST_TICK:
        beginning = text[: _LONGEST_TICK - _TICK_ENDING - 1]
        text = beginning + "\N{HORIZONTAL ELLIPSIS}" + text[-_TICK_ENDING:]
    return plain_text(text)
