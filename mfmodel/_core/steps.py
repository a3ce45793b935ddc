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

    scales: FloatArray  # (rows,)
    bandwidths: FloatArray  # (rows,), the common bandwidth times each row's scale
    penalties: FloatArray  # (rows, r) ridges, or (rows, 0) without a prior
    varying: FloatArray  # (m, rows, cells in a row), the regressors that differ by row
    n_fixed: int  # so many leading coefficients of a row do not move


@dataclass
class Stepper:
    """Takes EM steps in the modal regressions of all units, or of all periods.

    A step is a weighted least-squares regression; ``loops.climb`` has its formula. A pass also
    gives each row's kernel sum from before it moved: the sum over its cells of
    ``w_t k(u_ti / (h s_i c_t))``, where ``w_t`` is the period's weight.

    Attributes
    ----------
    max_steps : int
        The most steps that a row takes in one pass. With zero, a pass only measures the sums.
    tol : float
        A row stops once a step promises a gain below this, for each unit of its EM weights.
    max_relaxation : float
        The greatest multiple of the EM step that is taken.
    """

    problem: Problem
    kernel: Kernel
    bandwidth: float
    max_steps: int = 1
    tol: float = 0.0
    max_relaxation: float = 1.8  # a step twice as long as EM's would gain nothing

    def __post_init__(self) -> None:
        problem = self.problem
        scales = problem.cell_scales
        prior = problem.prior
        if prior is None:  # one that penalises no coefficient
            prior = Prior(scales.units, scales.periods, factors=np.empty(0))
        factor_penalties = prior.stiffness * prior.factors
        self.weights = problem.weights
        self._units = _Side(
            scales=scales.units,
            bandwidths=self.bandwidth * scales.units,
            penalties=prior.units[:, None] * factor_penalties,
            varying=problem.varying.transpose(0, 2, 1),
            n_fixed=0,
        )
        # In a period's regression, the shared regressors' values are coefficients that stay fixed.
        self._periods = _Side(
            scales=scales.periods,
            bandwidths=self.bandwidth * scales.periods,
            penalties=prior.periods[:, None] * factor_penalties,
            varying=problem.varying[:0],
            n_fixed=problem.shared.shape[1],
        )
        self._period_weights = scales.period_weights
        # The cells less the pooled regressors' terms, and the slopes for which they were computed.
        self._net_cells = problem.cells
        self._net_slopes: FloatArray | None = None

    def units(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Return the estimate with every unit's coefficients moved, and the (N,) kernel sums."""
        problem = self.problem
        coefficients = estimate.coefficients()
        cells = self._net_of_pooled(estimate)
        if problem.time_effects:
            cells = Cells(cells.values - estimate.time_effects)
        sums = self.move_units(cells, period_design(problem, estimate), coefficients)
        return estimate.with_coefficients(coefficients), sums

    def periods(self, estimate: Estimate) -> tuple[Estimate, FloatArray]:
        """Return the estimate with the time effects and factors moved, and the (T,) kernel sums."""
        shared = self.problem.shared
        design = np.concatenate([shared, estimate.time_effects, estimate.factors], axis=1)
        design = np.ascontiguousarray(design)
        coefficients = np.concatenate(
            [estimate.slopes, estimate.shared_slopes, unit_design(estimate)], axis=1
        )
        sums = self.move_periods(self._net_of_pooled(estimate), design, coefficients)
        return estimate.with_period_coefficients(design[:, shared.shape[1] :]), sums

    def move_units(self, cells: Cells, design: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Move the units' ``coefficients`` in place, and return the (N,) kernel sums.

        ``design`` holds the (T, k + r) regressors that the units share.
        """
        table = loops.tabulate(design, 0, self._periods.scales, self._period_weights)
        return self._climb(self._units, cells, table, coefficients)

    def move_periods(
        self, cells: Cells, design: FloatArray, coefficients: FloatArray
    ) -> FloatArray:
        """Move the periods' ``design`` in place, and return the (T,) kernel sums.

        Its shared regressors stay as they are, and so do the units' ``coefficients``.
        """
        n_varying = len(self.problem.varying)
        if n_varying:
            slopes, coefficients = np.hsplit(coefficients, [n_varying])
            cells = Cells(cells.values - np.einsum("mti,im->ti", self.problem.varying, slopes))
        table = loops.tabulate(coefficients, self._periods.n_fixed, self._units.scales)
        return self._climb(self._periods, cells, table, design) * self._period_weights

    def penalties(self) -> tuple[FloatArray, FloatArray]:
        """Return the ridges on the factors (T, r) and on the loadings (N, r), in kernel values.

        The penalty is half the sum of each ridge times its parameter's square.
        """
        return self._period_weights[:, None] * self._periods.penalties, self._units.penalties

    def _net_of_pooled(self, estimate: Estimate) -> Cells:
        """Return the cells less the pooled regressors' terms, which most passes can reuse."""
        problem, slopes = self.problem, estimate.pooled_slopes
        if len(slopes) and slopes is not self._net_slopes:
            self._net_cells = Cells(problem.values - pooled_terms(problem, slopes))
            self._net_slopes = slopes
        return self._net_cells

    def _climb(
        self,
        side: _Side,
        cells: Cells,
        table: FloatArray,
        coefficients: FloatArray,
    ) -> FloatArray:
        """Move each row's ``coefficients`` in place, in chunks, and return the rows' kernel sums.

        ``table`` holds the regressors that the rows of this side share, from ``loops.tabulate``.
        """
        values, weights = cells.stored, self.weights
        if side is self._units:  # The panel is (T, N), and the loop wants a regression in each row.
            values = values.T
            if weights is not None:
                weights = weights.T
            row_standards, column_standards = cells.standards, None
        else:
            row_standards, column_standards = None, cells.standards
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

        n_rows, row_cells = values.shape
        run_chunks(climb, n_rows, row_cells)
        return kernel_sums
