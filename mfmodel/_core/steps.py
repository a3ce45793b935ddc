"""One side's modal regressions, given the other side: a pass over the panel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Prior, Problem, period_design, pooled_terms, unit_design
from mfmodel._native import loops
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray


class _Rows(NamedTuple):
    scales: FloatArray
    penalties: FloatArray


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
        scales = self.problem.cell_scales
        prior = self.problem.prior or Prior(scales.units, scales.periods, np.empty(0))
        thresholds = prior.stiffness * prior.factors
        self._units = _Rows(scales.units, np.outer(prior.units, thresholds))
        self._periods = _Rows(scales.periods, np.outer(prior.periods, thresholds))
        self._period_weights = scales.period_weights
        self.weights = weights = self.problem.weights
        totals = (
            self.problem.counts[1] if weights is None else self.problem.cell_weights.sum(axis=1)
        )
        self._n_cells = float(scales.period_weights @ totals)
        self._netted: tuple[FloatArray | None, FloatArray] = None, self.problem.values

    def mean_value(self, estimate: Estimate, kernel_sums: FloatArray) -> float:
        """The objective over its greatest possible value, from either side's sums there."""
        total = kernel_sums.sum()
        if self.problem.prior is not None:
            total -= np.vdot(self._units.penalties, estimate.loadings**2) / 2
            total -= (
                np.sum(self._period_weights @ (self._periods.penalties * estimate.factors**2)) / 2
            )
        return float(total / self._n_cells)

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every unit's coefficients, at fixed factors."""
        problem, coefficients = self.problem, estimate.coefficients()
        table = loops.tabulate(
            period_design(problem, estimate), 0, self._periods.scales, self._period_weights
        )
        varying = problem.varying.transpose(0, 2, 1)
        values = self._net_values(estimate)
        if problem.time_effects:
            values = values - estimate.time_effects
        weights = None if self.weights is None else self.weights.T
        kernel_sums = self._climb(self._units, values.T, weights, varying, table, coefficients, 0)
        return estimate.with_coefficients(coefficients), kernel_sums

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Move every period's time effect and factors, at fixed coefficients."""
        problem, values = self.problem, self._net_values(estimate)
        n_shared = problem.shared.shape[1]
        if len(problem.varying):
            values = values - np.einsum("mti,im->ti", problem.varying, estimate.slopes)
        design = np.ascontiguousarray(np.hstack([problem.shared, estimate.period_coefficients()]))
        regressors = np.hstack([estimate.shared_slopes, unit_design(estimate)])
        table = loops.tabulate(regressors, n_shared, self._units.scales)
        kernel_sums = self._climb(
            self._periods, values, self.weights, problem.varying[:0], table, design, n_shared
        )
        return estimate.with_period_coefficients(
            design[:, n_shared:]
        ), kernel_sums * self._period_weights

    def _net_values(self, estimate: Estimate) -> FloatArray:
        """Less the pooled regressors' terms, which most passes leave as they were."""
        slopes = estimate.pooled_slopes
        if len(slopes) and slopes is not self._netted[0]:
            self._netted = slopes, self.problem.values - pooled_terms(self.problem, slopes)
        return self._netted[1]

    def _climb(
        self,
        side: _Rows,
        values: FloatArray,
        weights: FloatArray | None,
        varying: FloatArray,
        table: FloatArray,
        coefficients: FloatArray,
        n_fixed: int,
    ) -> FloatArray:
        kernel_sums, bandwidths = np.empty(len(values)), self.bandwidth * side.scales

        def climb(rows: slice) -> None:
            loops.climb(
                values[rows],
                varying[:, rows],
                table,
                coefficients[rows],
                kernel_sums[rows],
                n_fixed,
                self.kernel.code,
                bandwidths[rows],
                side.penalties[rows],
                self.max_steps,
                self.tol,
                self.max_relaxation,
                None if weights is None else weights[rows],
            )

        run_chunks(climb, *values.shape)
        return kernel_sums
