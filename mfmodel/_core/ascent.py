"""Alternating ascent of the kernel objective."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Move, Steps, Stopping, alternate
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem, Solution, mean_squares, period_design
from mfmodel._core.shrinkage import balance
from mfmodel._core.steps import Stepper
from mfmodel._native import dense
from mfmodel._util.types import FloatArray

_ROUNDING = 1e-15


def ascend(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """One stretched EM step a side, with Anderson extrapolation wherever it does not descend."""
    return _Extrapolated(Stepper(problem, kernel, bandwidth), start).run(stopping)


def amem(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """Steps 2 to 4 of the paper's algorithm: each side's EM runs to convergence in turn."""
    stepper = Stepper(problem, kernel, bandwidth, tuning.MOST_ROW_STEPS, stopping.tol, 1.0)
    return _KernelSteps(stepper, start).run(stopping)


class _KernelSteps(Steps[FloatArray]):
    """Each pass measures the mean kernel value of the point it leaves, so that costs no pass.

    A point is one vector: the periods' design, then the units' coefficients. The compiled
    passes work on those two as they lie, which leaves the interpreter little to do.
    """

    _N_GAINS = 1  # by which the next gain is judged

    def __init__(self, stepper: Stepper, start: Estimate) -> None:
        problem = stepper.problem
        self.stepper, self._n_passes = stepper, 0
        self._start = start = balance(problem, start)
        design, coefficients = period_design(problem, start), start.coefficients()
        self._point, self._shapes = (
            np.append(design, coefficients),
            (design.shape, coefficients.shape),
        )
        self._n_cells = float(problem.cell_scales.period_weights @ problem.counts[1])
        self._penalties = None if problem.prior is None else self._vector(0.0, *stepper.penalties())

    def run(self, stopping: Stopping) -> Solution:
        problem = self.stepper.problem
        best, history, converged = alternate(self, self._point, stopping)
        design, coefficients = self._sides(best)
        estimate = Estimate.of(problem, design[:, problem.shared.shape[1] :], coefficients)
        history *= self.stepper.kernel.peak / self.stepper.bandwidth
        return Solution(estimate, history, converged, problem.scales, problem.prior)

    def first(self, point: FloatArray) -> Move[FloatArray]:
        return self._pass(self.stepper.move_units, point)

    def second(self, point: FloatArray) -> Move[FloatArray]:
        self._n_passes += 1
        return self._pass(self.stepper.move_periods, point)

    def _pass(self, move: Callable[..., FloatArray], point: FloatArray) -> Move[FloatArray]:
        moved = point.copy()
        total = move(self.stepper.problem.cells, *self._sides(moved)).sum()
        if self._penalties is not None:
            total -= (self._penalties * point) @ point / 2
        return Move(moved, float(total / self._n_cells), point)

    def _sides(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        by_period, by_unit = self._shapes
        first = by_period[0] * by_period[1]
        return point[:first].reshape(by_period), point[first:].reshape(by_unit)

    def _vector(self, others: float, on_factors: FloatArray, on_loadings: FloatArray) -> FloatArray:
        """A value for each entry of a point."""
        vector = np.full_like(self._point, others)
        for side, values in zip(self._sides(vector), (on_factors, on_loadings), strict=True):
            side[:, side.shape[1] - self._start.n_factors :] = values
        return vector

    def is_progress(self, before: float, after: float) -> bool:
        return not before - 10 * _ROUNDING < after < before

    def at_rest(self, history: list[float], tol: float) -> bool:
        """Kernel values are at most one, and a wide bandwidth keeps every fit's near that; there
        the shortfall sets the scale.
        """
        if self._n_passes < 2:  # The first gain is the units' alone.
            return False
        gains = [after - before for before, after in pairwise(history[-1 - self._N_GAINS :])]
        decay = 1.0
        if len(gains) == 3 and gains[0] > gains[1] > gains[2] > 0:
            decay = max(gains[1] / gains[0], gains[2] / gains[1])
        return decay * gains[-1] <= max(tol * min(abs(history[-1]), 1 - history[-1]), _ROUNDING)


class _Extrapolated(_KernelSteps):
    _N_GAINS = 3

    def __init__(self, stepper: Stepper, start: Estimate) -> None:
        super().__init__(stepper, start)
        # Measure a step by its effect on the fit, so that the path does not depend on units.
        sizes = self._start.strengths, mean_squares(self._start.factors)
        effects = self._vector(1.0, *np.sqrt(sizes))
        self._mixer = dense.Anderson(effects, tuning.ANDERSON_MEMORY)

    def onward(self, last: Move[FloatArray], history: list[float]) -> Move[FloatArray]:
        further = self._mixer.extrapolate(self._point, last.point)
        # Extrapolation can settle on a saddle; a row that goes on stepping by itself leaves it.
        gain = last.objective - history[-2] if last.objective == history[-1] else 0.0
        self.stepper.max_steps, self.stepper.tol = (
            tuning.MOST_ROW_STEPS,
            tuning.LAGGARD_GAIN * max(gain, _ROUNDING),
        )
        if further is not None:
            self._point, move = further, self.first(further)
            if move.objective >= last.objective:
                return move
            self._mixer.forget()
        self._point = last.point
        return self.first(last.point)
