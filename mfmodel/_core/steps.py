"""One side's modal regressions, given the other side: a pass over the panel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfmodel._core.cells import Cells
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Prior, Problem, period_design, pooled_terms, unit_design
from mfmodel._native import loops
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray


class _Side(NamedTuple):
    """What stays the same in every pass over the units, or over the periods."""

    scales: FloatArray
    bandwidths: FloatArray
    penalties: FloatArray
    varying: FloatArray
    n_fixed: int


@dataclass
class Stepper:
    """Takes ascent steps for all units or all periods.

    Each method returns the new estimate, and each row's sum of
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
        problem, scales = self.problem, self.problem.cell_scales
        prior = problem.prior or Prior(scales.units, scales.periods, np.empty(0))
        thresholds, self.weights = prior.stiffness * prior.factors, problem.weights
        self._units = _Side(
            scales.units,
            self.bandwidth * scales.units,
            prior.units[:, None] * thresholds,
            problem.varying.transpose(0, 2, 1),
            0,
        )
        self._periods = _Side(
            scales.periods,
            self.bandwidth * scales.periods,
            prior.periods[:, None] * thresholds,
            problem.varying[:0],
            problem.shared.shape[1],
        )
        self._period_weights = scales.period_weights
        self._netted: tuple[FloatArray | None, Cells] = None, problem.cells

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every unit's coefficients, at fixed factors."""
        problem, coefficients, cells = self.problem, estimate.coefficients(), self._net(estimate)
        if problem.time_effects:
            cells = Cells(cells.values - estimate.time_effects)
        sums = self.move_units(cells, period_design(problem, estimate), coefficients)
        return estimate.with_coefficients(coefficients), sums

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every period's time effect and factors, at fixed coefficients."""
        shared = self.problem.shared
        design = np.concatenate([shared, estimate.time_effects, estimate.factors], axis=1)
        parts = estimate.slopes, estimate.shared_slopes, unit_design(estimate)
        design = np.ascontiguousarray(design)
        sums = self.move_periods(self._net(estimate), design, np.concatenate(parts, axis=1))
        return estimate.with_period_coefficients(design[:, shared.shape[1] :]), sums

    def move_units(self, cells: Cells, design: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Move the units' ``coefficients`` in place, given the periods' ``design``."""
        table = loops.tabulate(design, 0, self._periods.scales, self._period_weights)
        return self._climb(self._units, cells, table, coefficients)

    def move_periods(
        self, cells: Cells, design: FloatArray, coefficients: FloatArray
    ) -> FloatArray:
        """Move ``design`` in place, but for its shared regressors, given the ``coefficients``."""
        if n_varying := len(self.problem.varying):
            slopes, coefficients = np.hsplit(coefficients, [n_varying])
            cells = Cells(cells.values - np.einsum("mti,im->ti", self.problem.varying, slopes))
        table = loops.tabulate(coefficients, self._periods.n_fixed, self._units.scales)
        return self._climb(self._periods, cells, table, design) * self._period_weights

    def penalties(self) -> tuple[FloatArray, FloatArray]:
        """What multiplies half of each squared factor, and of each loading, in the objective."""
        return self._period_weights[:, None] * self._periods.penalties, self._units.penalties

    def _net(self, estimate: Estimate) -> Cells:
        """Less the pooled regressors' terms, which most passes leave as they were."""
        problem, slopes = self.problem, estimate.pooled_slopes
        if len(slopes) and slopes is not self._netted[0]:
            self._netted = slopes, Cells(problem.values - pooled_terms(problem, slopes))
        return self._netted[1]

    def _climb(
        self,
        side: _Side,
        cells: Cells,
        table: FloatArray,
        coefficients: FloatArray,
    ) -> FloatArray:
        values, weights = cells.stored, self.weights
        row_standards, column_standards = None, cells.standards
        if side is self._units:
            values, weights = values.T, None if weights is None else weights.T
            row_standards, column_standards = column_standards, None
        kernel_sums = np.empty(len(values))

        def climb(rows: slice) -> None:
            loops.climb(
                values[rows],
                side.varying[:, rows],
                table,
                coefficients[rows],
                kernel_sums[rows],
                side.n_fixed,
                self.kernel.code,
                side.bandwidths[rows],
                side.penalties[rows],
                self.max_steps,
                self.tol,
                self.max_relaxation,
                None if weights is None else weights[rows],
                None if row_standards is None else row_standards[rows],
                column_standards,
            )

        run_chunks(climb, *values.shape)
        return kernel_sums
