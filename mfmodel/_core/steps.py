"""One side's modal regressions, given the other side: a pass over the panel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Prior, Problem, period_design
from mfmodel._native import loops
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray


class _Side(NamedTuple):
    scales: FloatArray
    penalties: FloatArray


@dataclass
class Stepper:
    """Takes ascent steps for all units or all periods.

    Each method returns the new estimate, and each row's height: its sum of
    ``K(residual / bandwidth) / K(0)`` before it moved, each cell at its own bandwidth.
    With ``max_steps=0`` nothing moves.
    """

    problem: Problem
    kernel: Kernel
    bandwidth: float
    max_steps: int = 1
    tol: float = 0.0
    max_relaxation: float = 1.8  # a step twice as long as EM's would gain nothing

    def __post_init__(self) -> None:
        scales = self.problem.cell_scales
        prior = self.problem.prior or Prior(scales.units, scales.periods, np.empty(0))
        thresholds = prior.stiffness * prior.factors
        self._units = _Side(scales.units, np.outer(prior.units, thresholds))
        self._periods = _Side(scales.periods, np.outer(prior.periods, thresholds))
        self._emphases = scales.emphases
        self._n_cells = float(scales.emphases @ self.problem.counts[1])

    def mean_height(self, estimate: Estimate, heights: FloatArray) -> float:
        """The objective over its greatest possible value, from either side's heights there."""
        total = heights.sum()
        if self.problem.prior is not None:
            total -= np.vdot(self._units.penalties, estimate.loadings**2) / 2
            total -= np.sum(self._emphases @ (self._periods.penalties * estimate.factors**2)) / 2
        return float(total / self._n_cells)

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every unit's coefficients, at fixed factors."""
        problem, coefficients = self.problem, estimate.coefficients()
        table = loops.tabulate(
            period_design(problem, estimate), 0, self._periods.scales, self._emphases
        )
        varying = problem.varying.transpose(0, 2, 1)
        heights = self._climb(self._units, problem.values.T, varying, table, coefficients, 0)
        return estimate.with_coefficients(coefficients), heights

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every period's factors, at fixed coefficients."""
        problem, values, n_shared = self.problem, self.problem.values, self.problem.shared.shape[1]
        if len(problem.varying):
            values = values - np.einsum("mti,im->ti", problem.varying, estimate.slopes)
        design = np.ascontiguousarray(period_design(problem, estimate))
        regressors = np.hstack([estimate.shared_slopes, estimate.loadings])
        table = loops.tabulate(regressors, n_shared, self._units.scales)
        heights = self._climb(self._periods, values, problem.varying[:0], table, design, n_shared)
        return replace(estimate, factors=design[:, n_shared:]), heights * self._emphases

    def _climb(
        self,
        side: _Side,
        values: FloatArray,
        varying: FloatArray,
        table: FloatArray,
        coefficients: FloatArray,
        n_fixed: int,
    ) -> FloatArray:
        heights, bandwidths = np.empty(len(values)), self.bandwidth * side.scales

        def climb(rows: slice) -> None:
            loops.climb(
                values[rows],
                varying[:, rows],
                table,
                coefficients[rows],
                heights[rows],
                n_fixed,
                self.kernel.code,
                bandwidths[rows],
                side.penalties[rows],
                self.max_steps,
                self.tol,
                self.max_relaxation,
            )

        run_chunks(climb, *values.shape)
        return heights
