"""The fan chart of a forecast."""

import numpy as np
import pandas as pd

from mfmodel._output.axes import DARK, figure_and_axes, plain_text, x_values
from mfmodel._util.types import Axes, Figure

COVERAGES = np.array([0.5, 0.7, 0.9])
_SHADES = ("#6fa3d0", "#a3c5e3", "#d5e5f3")
_FEWEST_PAST_PERIODS = 20


def plot_fan(
    history: pd.Series, quantiles: pd.DataFrame, centre_name: str, ax: Axes | None
) -> Figure:
    """Draw the end of ``history`` and the bands that open from its last value.

    ``quantiles`` has a row for each target. Its columns ascend: the lower limits of the bands of
    ``COVERAGES``, the centre, and the upper limits.
    """
    figure, (axes,) = figure_and_axes(ax, figsize=(8, 4))
    history = history.iloc[-max(_FEWEST_PAST_PERIODS, 4 * len(quantiles)) :]
    x = _positions(history.index, quantiles.index, axes)
    past = x[: len(history)]
    ahead = x[len(history) - 1 :]
    fan = np.vstack([np.full(quantiles.shape[1], history.iloc[-1]), quantiles.to_numpy()])
    centre = len(COVERAGES)

    axes.plot(past, history.to_numpy(), color="black", linewidth=1.3, label="Observed")
    axes.plot(ahead, fan[:, centre], ".-", color=DARK, linewidth=1.3, label=centre_name)
    for step, (coverage, shade) in enumerate(zip(COVERAGES, _SHADES, strict=True), start=1):
        axes.fill_between(
            ahead,
            fan[:, centre - step],
            fan[:, centre + step],
            color=shade,
            linewidth=0,
            zorder=1 / step,
            label=f"{coverage:.0%}",
        )
    axes.set_ylabel(plain_text(history.name))
    axes.legend(frameon=False, ncols=2)
    return figure


def _positions(past: pd.Index, targets: pd.Index, axes: Axes) -> np.ndarray:
    """Return the x positions of the past periods, followed by those of the targets.

    Trading days have targets with no known date, and are then drawn as evenly spaced labels.
    """
    if isinstance(past, pd.DatetimeIndex) and not isinstance(targets, pd.DatetimeIndex):
        past = past.astype(str)
    return x_values(past.append(targets), axes)
