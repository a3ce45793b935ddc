"""The errors' distribution, pooled over all cells, and what a kernel makes of it."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import pooled_residuals
from mfmodel._native import loops
from mfmodel._util.types import FloatArray

_N_QUANTILES = 1000  # so many quantiles stand in for all residuals
# With n quantiles: their levels (j + 1/2) / n and the median's, as multiples of 1 / (2 n).
_LEVELS = np.union1d(np.arange(1, 2 * _N_QUANTILES, 2), _N_QUANTILES)


@dataclass(frozen=True)
class Noise:
    """A summary of the errors ``e``, each divided by its cell's scale.

    Attributes
    ----------
    sizes : array
        Evenly spaced quantiles of ``|e|``. A mean over them stands for one over all cells.
    scale : float
        The errors' robust standard deviation.
    floor : float
        The scale below which errors are mere rounding.
    """

    sizes: FloatArray
    scale: float
    floor: float

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, floor: float = 0.0) -> "Noise":
        """Summarise the scaled residuals of ``estimate``. A scale of zero is replaced by one."""
        errors = pooled_residuals(problem, estimate)
        ranks = _LEVELS * len(errors) // (2 * _N_QUANTILES)
        sizes = loops.ranked_sizes(errors, ranks)
        median_size = sizes[_N_QUANTILES // 2]
        scale = max(loops.pooled_scale(errors, median_size), floor)
        return cls(sizes=sizes[_LEVELS != _N_QUANTILES], scale=scale or 1.0, floor=floor)

    def stiffness(self, kernel: Kernel, bandwidth: float) -> float:
        """Return the kernel's mean curvature, ``E[-k''(e / h)] / h^2``.

        Moving a fitted value by a small ``d`` lowers its expected kernel value by
        ``stiffness * d^2 / 2``. So this converts a penalty on the scale of least squares into
        kernel values. The curvature is at least ``LEAST_CURVATURE`` times that at the kernel's
        peak.
        """
        _, _, curvature = kernel.means(self.sizes, np.array([bandwidth]))[:, 0]
        least = tuning.LEAST_CURVATURE * kernel.stretch**2
        return float(max(curvature, least) / bandwidth**2)

    def variance(self, kernel: Kernel, bandwidth: float) -> float:
        """Return ``E[psi^2] / E[psi']^2`` for the score ``psi(e) = -k'(e / h) / h``.

        Least squares with errors of this variance would be as precise as the modal regression.
        """
        _, squared_score, _ = kernel.means(self.sizes, np.array([bandwidth]))[:, 0]
        score_spread = squared_score**0.5 / bandwidth
        deviation = score_spread / self.stiffness(kernel, bandwidth)
        return float(max(deviation, self.floor) ** 2)
