"""The errors' distribution, pooled over all cells, and what a kernel makes of it."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import pooled_scale, residual_sizes
from mfmodel._util.types import FloatArray

_ODD = 2 * np.arange(1000) + 1  # so many quantiles stand in for all residuals


@dataclass(frozen=True)
class Noise:
    """Quantiles of the absolute errors, their robust scale, and the least scale that counts."""

    sizes: FloatArray
    scale: float
    floor: float

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, floor: float = 0.0) -> "Noise":
        sizes = residual_sizes(problem, estimate)
        sizes.sort()
        quantiles = sizes[_ODD * len(sizes) // (2 * len(_ODD))]
        return cls(quantiles, max(pooled_scale(sizes, ordered=True), floor) or 1.0, floor)

    def stiffness(self, kernel: Kernel, bandwidth: float) -> float:
        """The mean curvature of the kernel: what half a squared residual is worth in its values."""
        curvature = kernel.means(self.sizes, np.array([bandwidth]))[2, 0]
        return float(max(curvature, tuning.LEAST_CURVATURE * kernel.stretch**2) / bandwidth**2)

    def variance(self, kernel: Kernel, bandwidth: float) -> float:
        """``E[psi^2] / E[psi']^2``: normal errors of this variance would be as informative."""
        spread = kernel.means(self.sizes, np.array([bandwidth]))[1, 0] ** 0.5 / bandwidth
        return float(max(spread / self.stiffness(kernel, bandwidth), self.floor) ** 2)
