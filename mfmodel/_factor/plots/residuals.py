"""The density of the residuals, with its mode and the kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmodel._output.axes import ACCENT, DARK, LIGHT, figure_and_axes
from mfmodel._util.types import Figure, FloatArray

_HALF_WIDTH = 6  # in robust scales; heavy tails would otherwise squeeze the peak into one bar
_N_BARS = 61
_POINTS_PER_BAR = 15  # the density is a smoothed histogram with so many bins in each bar
# The density's bandwidth is this multiple of scale * n^(-1/7). That rate suits a mode, and smooths
# more than the rate that suits a density.
_BANDWIDTH_FACTOR = 0.6


@dataclass(frozen=True)
class KernelCurve:
    """The weight that a modal fit gives to each residual."""

    weights: Callable[[FloatArray], FloatArray]
    bandwidth: float


def plot_residuals(
    residuals: FloatArray, center: float, scale: float, kernel: KernelCurve | None, ax: Any
) -> Figure:
    """Draw the pooled ``residuals``, whose median is ``center`` and robust spread ``scale``."""
    from scipy.ndimage import gaussian_filter1d

    figure, (axes,) = figure_and_axes(ax, figsize=(8, 4.5))
    limit = abs(center) + _HALF_WIDTH * scale
    counts, edges = np.histogram(residuals, _N_BARS * _POINTS_PER_BAR, (-limit, limit))
    bin_width = edges[1] - edges[0]
    x = (edges[:-1] + edges[1:]) / 2
    heights = counts / (len(residuals) * bin_width)
    bandwidth = _BANDWIDTH_FACTOR * scale * len(residuals) ** (-1 / 7)
    density = gaussian_filter1d(heights, bandwidth / bin_width)
    mode = x[density.argmax()]

    bars = heights.reshape(_N_BARS, -1).mean(axis=1)
    axes.stairs(bars, edges[::_POINTS_PER_BAR], fill=True, color=LIGHT)
    axes.plot(x, density, color=DARK, label="Density")
    axes.axvline(mode, color=DARK, linestyle=":", linewidth=1, label=f"Mode: {mode:.2g}")
    if kernel is not None:
        peak = density.max()
        label = f"Kernel, bandwidth {kernel.bandwidth:.3g}"
        axes.plot(x, peak * kernel.weights(x), "--", color=ACCENT, linewidth=1.2, label=label)
        right = axes.secondary_yaxis("right", functions=(lambda y: y / peak, lambda y: y * peak))
        right.set_ticks([0, 0.25, 0.5, 0.75, 1])
        right.set_ylabel("Kernel weight", color=ACCENT)
    outside = len(residuals) - counts.sum()
    axes.set(
        title=f"{len(residuals):,} residuals, of which {outside:,} lie beyond the axis",
        xlabel="Residual, on the standardised scale",
        ylabel="Density",
        xlim=(-limit, limit),
    )
    axes.legend(frameon=False, loc="upper right", fontsize="small")
    return figure
