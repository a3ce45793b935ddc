"""Alternating ascent of the kernel objective.

With residuals ``u_ti``, period weights ``w_t`` and ``n_t`` observed cells in period t, the
objective is::

    M = K(0) / h * m
    m = (sum_ti w_t k(u_ti / (h s_i c_t)) - penalty) / sum_t w_t n_t

The penalty is that of :class:`problem.Prior`. With unit scales and weights and no penalty, ``M`` is
the mean of ``K(u / h) / h``, as in Sun and Tu (2024). The iterations work with ``m``, the mean
kernel value, which is at most one.
"""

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

_ROUNDING = 1e-15  # the rounding error in a mean kernel value


def ascend(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """Return the local maximum that our accelerated ascent reaches from ``start``.

    An iteration takes one over-relaxed EM step for each side. It then tries Anderson's (1965)
    extrapolation, which is kept if the objective does not fall.
    """
    return _Extrapolated(Stepper(problem, kernel, bandwidth), start).run(stopping)


def amem(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """Return the local maximum that Sun and Tu's (2024) AMEM algorithm reaches from ``start``.

    These are its steps 2 to 4: each side's EM runs to convergence in turn.
    """
    stepper = Stepper(
        problem,
        kernel,
        bandwidth,
        max_steps=tuning.MOST_ROW_STEPS,
        tol=stopping.tol,
        max_relaxation=1.0,
    )
    return _KernelSteps(stepper, start).run(stopping)


class _KernelSteps(Steps[FloatArray]):
    """The EM passes of a stepper, as the two halves of an iteration.

    A point is one vector: the periods' (T, k + r) design, then the units' (N, m + k + r)
    coefficients. The compiled passes work on those two in place, which leaves the interpreter
    little to do. Each pass measures the mean kernel value of the point that it leaves.
    """

    _N_GAINS = 1  # how many of the latest gains the test of convergence looks at

    def __init__(self, stepper: Stepper, start: Estimate) -> None:
        problem = stepper.problem
        self.stepper = stepper
        self._n_iterations = 0
        self._start = balance(problem, start)
        design = period_design(problem, self._start)
        coefficients = self._start.coefficients()
        self._point = np.append(design, coefficients)
        self._design_shape = design.shape
        self._coefficients_shape = coefficients.shape
        _, cells_by_period = problem.counts
        self._total_weight = float(problem.cell_scales.period_weights @ cells_by_period)
        self._penalties: FloatArray | None = None
        if problem.prior is not None:
            on_factors, on_loadings = stepper.penalties()
            self._penalties = self._like_point(on_factors, on_loadings, elsewhere=0.0)

    def run(self, stopping: Stopping) -> Solution:
        """Iterate from the start, and return the solution with its history in terms of ``M``."""
        problem = self.stepper.problem
        best, history, converged = alternate(self, self._point, stopping)
        design, coefficients = self._sides(best)
        factors = design[:, problem.shared.shape[1] :]
        estimate = Estimate.of(problem, factors, coefficients)
        history *= self.stepper.kernel.peak / self.stepper.bandwidth
        return Solution(estimate, history, converged, problem.scales, problem.prior)

    def first(self, point: FloatArray) -> Move[FloatArray]:
        return self._pass(self.stepper.move_units, point)

    def second(self, point: FloatArray) -> Move[FloatArray]:
        self._n_iterations += 1
        return self._pass(self.stepper.move_periods, point)

    def _pass(self, move_side: Callable[..., FloatArray], point: FloatArray) -> Move[FloatArray]:
        """Move one side of a copy of ``point``, and measure ``m`` at ``point`` itself."""
        moved = point.copy()
        design, coefficients = self._sides(moved)
        total = move_side(self.stepper.problem.cells, design, coefficients).sum()
        if self._penalties is not None:
            total -= (self._penalties * point) @ point / 2
        return Move(point=moved, objective=float(total / self._total_weight), measured=point)

    def _sides(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return views of a point's two parts: the periods' design and the units' coefficients."""
        n_periods, width = self._design_shape
        design = point[: n_periods * width].reshape(self._design_shape)
        coefficients = point[n_periods * width :].reshape(self._coefficients_shape)
        return design, coefficients

    def _like_point(
        self, on_factors: FloatArray, on_loadings: FloatArray, elsewhere: float
    ) -> FloatArray:
        """Return a vector laid out like a point, with these values in the places they name."""
        n_factors = self._start.n_factors
        vector = np.full_like(self._point, elsewhere)
        design, coefficients = self._sides(vector)
        design[:, design.shape[1] - n_factors :] = on_factors
        coefficients[:, coefficients.shape[1] - n_factors :] = on_loadings
        return vector

    def is_progress(self, before: float, after: float) -> bool:
        """Leave a fall that is mere rounding out of the history."""
        fell_by_rounding = before - 10 * _ROUNDING < after < before
        return not fell_by_rounding

    def has_converged(self, history: list[float], tol: float) -> bool:
        """Return whether the next gain is expected to be at most ``tol * min(|m|, 1 - m)``.

        A wide bandwidth keeps ``m`` near one for every fit, so there the shortfall ``1 - m`` sets
        the scale. The expected gain is the last one. If three gains are looked at and they fall, it
        is multiplied by the slower of their two rates of decay.
        """
        if self._n_iterations < 2:  # The first gain is the units' alone.
            return False
        gains = [after - before for before, after in pairwise(history[-1 - self._N_GAINS :])]
        decay = 1.0
        if len(gains) == 3 and gains[0] > gains[1] > gains[2] > 0:
            decay = max(gains[1] / gains[0], gains[2] / gains[1])
        expected_gain = decay * gains[-1]
        scale = min(abs(history[-1]), 1 - history[-1])
        return expected_gain <= max(tol * scale, _ROUNDING)


class _Extrapolated(_KernelSteps):
    """The same passes, with Anderson's extrapolation between iterations."""

    _N_GAINS = 3

    def __init__(self, stepper: Stepper, start: Estimate) -> None:
        super().__init__(stepper, start)
        # Measure a step by its effect on the fit, so that the path does not depend on units: a
        # factor acts through the size of its loadings, and a loading through that of its factor.
        loading_sizes = np.sqrt(self._start.strengths)
        factor_sizes = np.sqrt(mean_squares(self._start.factors))
        effects = self._like_point(
            on_factors=loading_sizes, on_loadings=factor_sizes, elsewhere=1.0
        )
        self._anderson = dense.Anderson(effects, tuning.ANDERSON_MEMORY)

    def onward(self, last: Move[FloatArray], history: list[float]) -> Move[FloatArray]:
        """Go on from the extrapolated point if it is no worse, and otherwise from ``last``."""
        extrapolated = self._anderson.extrapolate(self._point, last.point)

        # Extrapolation can converge to a saddle. To leave it, a row that gains much more than
        # the whole panel did in the last iteration takes further steps by itself.
        was_recorded = last.objective == history[-1]
        last_gain = last.objective - history[-2] if was_recorded else 0.0
        self.stepper.max_steps = tuning.MOST_ROW_STEPS
        self.stepper.tol = tuning.LAGGARD_GAIN * max(last_gain, _ROUNDING)

        if extrapolated is not None:
            self._point = extrapolated
            move = self.first(extrapolated)
            if move.objective >= last.objective:
                return move
            self._anderson.forget()
        self._point = last.point
        return self.first(last.point)
