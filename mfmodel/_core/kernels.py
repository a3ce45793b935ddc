"""The kernels. Their formulas are compiled; here are their constants."""

import math
from dataclasses import dataclass

import numpy as np

from mfmodel._native import loops
from mfmodel._util.types import FloatArray

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Kernel:
    """A kernel ``K``.

    Attributes
    ----------
    code : int
        Its number in ``_ext/kernels.pxi``.
    peak : float
        ``K(0)``.
    stretch : float
        ``sqrt(-K''(0) / K(0))``: the bandwidth that gives its peak the standard normal's shape.
    """

    code: int
    peak: float
    stretch: float

    @property
    def top(self) -> float:
        """Its value at zero in :meth:`terms`: one for a density, and zero for minus a loss."""
        return float(self.code < HUBER.code)

    def terms(self, scaled: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """``K``, ``-K'`` and ``-K''``, each over ``K(0)``; zero where ``scaled`` is NaN."""
        flat = loops.kernel_terms(np.ravel(scaled, order="F"), self.code)
        value, score, curvature = (row.reshape(scaled.shape, order="F") for row in flat)
        return value, score, curvature

    def means(self, errors: FloatArray, bandwidths: FloatArray) -> FloatArray:
        """Three rows: the means of ``K``, ``K'^2`` and ``-K''`` at each bandwidth, as in terms."""
        return loops.kernel_means(errors, bandwidths, self.code)


GAUSSIAN = Kernel(0, _NORMAL_PEAK, 1.0)
KERNELS = {
    "gaussian": GAUSSIAN,
    "logistic": Kernel(1, 0.25, math.sqrt(1 / 2)),
    "gaussian4": Kernel(2, 3 / 2 * _NORMAL_PEAK, math.sqrt(5 / 3)),
    "gaussian6": Kernel(3, 15 / 8 * _NORMAL_PEAK, math.sqrt(7 / 3)),
}
# No density, but the pseudo-Huber loss: it has one maximum in each regression, so starts use it.
HUBER = Kernel(4, 1.0, 1.0)
SQUARES = Kernel(5, 1.0, 1.0)  # nor this: minus half the square, for least squares
