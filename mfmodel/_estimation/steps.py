"""One side's modal regressions, given the other side: a pass over the panel."""

from dataclasses import dataclass

import numpy as np

from mfmodel._estimation.kernels import Kernel
from mfmodel._estimation.problem import Estimate, Problem, period_design
from mfmodel._native import loops
from mfmodel._threads import run_chunks
from mfmodel._typing import FloatArray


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
    max_relaxation: float = 1.8

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every unit's coefficients, at fixed factors."""
        problem = self.problem
        coefficients = np.array(estimate.coefficients, order="C")
        table = loops.tabulate(period_design(problem, estimate), 0)
        varying = problem.varying.transpose(0, 2, 1)
        heights = self._climb(problem.values.T, varying, table, coefficients, 0)
        return Estimate(estimate.factors, coefficients), heights

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every period's factors, at fixed coefficients."""
        problem = self.problem
        n_varying, n_shared = len(problem.varying), problem.shared.shape[1]
        values = problem.values
        if n_varying:
            slopes = estimate.coefficients[:, :n_varying]
            values = values - np.einsum("mti,im->ti", problem.varying, slopes)
        design = np.ascontiguousarray(period_design(problem, estimate))
        table = loops.tabulate(estimate.coefficients[:, n_varying:], n_shared)
        heights = self._climb(values, problem.varying[:0], table, design, n_shared)
        return Estimate(design[:, n_shared:], estimate.coefficients), heights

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
