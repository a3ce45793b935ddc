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
        """The value at zero in :meth:`terms`: one for a density, and zero for minus a loss."""
        is_density = self.code < HUBER.code
        return 1.0 if is_density else 0.0

    def terms(self, scaled: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the value ``k``, the score ``-k'`` and the curvature ``-k''`` at each of
        ``scaled``.

        Here ``k = K / K(0)``. Each array has the shape of ``scaled``, and is zero where that is
        NaN.
        """
        flat = loops.kernel_terms(np.ravel(scaled, order="F"), self.code)
        value, score, curvature = (row.reshape(scaled.shape, order="F") for row in flat)
        return value, score, curvature

    def means(self, errors: FloatArray, bandwidths: FloatArray) -> FloatArray:
        """Return the means of ``k``, ``k'^2`` and ``-k''`` at ``errors / h``, for each bandwidth h.

        The result is (3, number of bandwidths).
        """
        return loops.kernel_means(errors, bandwidths, self.code)


# K(u) = phi(u), the standard normal density
GAUSSIAN = Kernel(code=0, peak=_NORMAL_PEAK, stretch=1.0)
KERNELS = {
    "gaussian": GAUSSIAN,
    # K(u) = 1 / (exp(u) + 2 + exp(-u))
    "logistic": Kernel(code=1, peak=0.25, stretch=math.sqrt(1 / 2)),
    # K(u) = (3 - u^2) phi(u) / 2
    "gaussian4": Kernel(code=2, peak=3 / 2 * _NORMAL_PEAK, stretch=math.sqrt(5 / 3)),
    # K(u) = (15 - 10 u^2 + u^4) phi(u) / 8
    "gaussian6": Kernel(code=3, peak=15 / 8 * _NORMAL_PEAK, stretch=math.sqrt(7 / 3)),
}

# The same loops minimise two losses, which take the place of k with their signs changed.
# k(u) = 1 - sqrt(1 + u^2), the pseudo-Huber loss. A regression has one optimum, so starts use it.
HUBER = Kernel(code=4, peak=1.0, stretch=1.0)
# k(u) = -u^2 / 2, for least squares
SQUARES = Kernel(code=5, peak=1.0, stretch=1.0)
