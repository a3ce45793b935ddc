"""The errors' distribution, pooled over all cells, and what a kernel makes of it."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import pooled_residuals
from mfmodel._native import loops
from mfmodel._util.types import FloatArray

_COUNT = 1000  # so many quantiles stand in for all residuals
_STEPS = np.union1d(np.arange(1, 2 * _COUNT, 2), _COUNT)  # their levels and the median's, in halves


@dataclass(frozen=True)
class Noise:
    """Quantiles of the absolute errors, their robust scale, and the least scale that counts."""

    sizes: FloatArray
    scale: float
    floor: float

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, floor: float = 0.0) -> "Noise":
        errors = pooled_residuals(problem, estimate)
        sizes = loops.ranked_sizes(errors, _STEPS * len(errors) // (2 * _COUNT))
        scale = loops.pooled_scale(errors, sizes[_COUNT // 2])
        return cls(sizes[_STEPS != _COUNT], max(scale, floor) or 1.0, floor)

    def stiffness(self, kernel: Kernel, bandwidth: float) -> float:
        """The mean curvature of the kernel: what half a squared residual is worth in its values."""
        curvature = kernel.means(self.sizes, np.array([bandwidth]))[2, 0]
        return float(max(curvature, tuning.LEAST_CURVATURE * kernel.stretch**2) / bandwidth**2)

    def variance(self, kernel: Kernel, bandwidth: float) -> float:
        """``E[psi^2] / E[psi']^2``: normal errors of this variance would be as informative."""
        spread = kernel.means(self.sizes, np.array([bandwidth]))[1, 0] ** 0.5 / bandwidth
        return float(max(spread / self.stiffness(kernel, bandwidth), self.floor) ** 2)
