"""One side's modal regressions, given the other side: a pass over the panel."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem, period_design
from mfmodel._native import loops
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray


@dataclass
class Stepper:
    """Takes ascent steps for all units or all periods.

    Each method returns the new estimate, and each row's height: its sum of
    ``K(residual / bandwidth) / K(0)`` before it moved. With ``max_steps=0`` nothing moves.
    """

    problem: Problem
    kernel: Kernel
    bandwidth: float
    max_steps: int = 1
    tol: float = 0.0
    max_relaxation: float = 1.8  # a step twice as long as EM's would gain nothing

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every unit's coefficients, at fixed factors."""
        problem = self.problem
        coefficients = estimate.coefficients()
        table = loops.tabulate(period_design(problem, estimate), 0)
        varying = problem.varying.transpose(0, 2, 1)
        heights = self._climb(problem.values.T, varying, table, coefficients, 0)
        return estimate.with_coefficients(coefficients), heights

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every period's factors, at fixed coefficients."""
        problem, values, n_shared = self.problem, self.problem.values, self.problem.shared.shape[1]
        if len(problem.varying):
            values = values - np.einsum("mti,im->ti", problem.varying, estimate.slopes)
        design = np.ascontiguousarray(period_design(problem, estimate))
        table = loops.tabulate(np.hstack([estimate.shared_slopes, estimate.loadings]), n_shared)
        heights = self._climb(values, problem.varying[:0], table, design, n_shared)
        return replace(estimate, factors=design[:, n_shared:]), heights

    def _climb(
        self,
        values: FloatArray,
        varying: FloatArray,
        table: FloatArray,
        coefficients: FloatArray,
        n_fixed: int,
    ) -> FloatArray:
        heights = np.empty(len(values))

        def climb(rows: slice) -> None:
            loops.climb(
                values[rows],
                varying[:, rows],
                table,
                coefficients[rows],
                heights[rows],
                n_fixed,
                self.kernel.code,
                self.bandwidth,
                self.max_steps,
                self.tol,
                self.max_relaxation,
            )

        run_chunks(climb, *values.shape)
        return heights
