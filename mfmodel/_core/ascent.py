"""Alternating ascent of the kernel objective."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Move, Steps, Stopping, alternate
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Estimate, Problem, Solution, mean_squares
from mfmodel._core.shrinkage import balance
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray

_ROUNDING = 1e-15


def ascend(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """One stretched EM step a side, with Anderson extrapolation wherever it does not descend."""
    start = balance(problem, start)
    return _Extrapolated(Stepper(problem, kernel, bandwidth), start).run(start, stopping)


def amem(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """Steps 2 to 4 of the paper's algorithm: each side's EM runs to convergence in turn."""
    stepper = Stepper(problem, kernel, bandwidth, tuning.MOST_ROW_STEPS, stopping.tol, 1.0)
    return _KernelSteps(stepper).run(balance(problem, start), stopping)


class _KernelSteps(Steps):
    """Each pass measures the mean kernel value of the point it leaves, so that costs no pass."""

    _N_GAINS = 1  # by which the next gain is judged

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._n_passes = stepper, 0

    def run(self, start: Estimate, stopping: Stopping) -> Solution:
        solution = alternate(self, start, stopping)
        to_objective = self.stepper.kernel.peak / self.stepper.bandwidth
        problem, history = self.stepper.problem, solution.history * to_objective
        return replace(solution, history=history, scales=problem.scales, prior=problem.prior)

    def first(self, estimate: Estimate) -> Move:
        return self._measure(estimate, *self.stepper.units(estimate))

    def second(self, estimate: Estimate) -> Move:
        self._n_passes += 1
        return self._measure(estimate, *self.stepper.periods(estimate))

    def _measure(self, left: Estimate, moved: Estimate, kernel_sums: FloatArray) -> Move:
        return Move(moved, self.stepper.mean_value(left, kernel_sums), left)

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
        super().__init__(stepper)
        self._mixer, self._point = _Anderson(start), start

    def onward(self, last: Move, history: list[float]) -> Move:
        self._point = self._mixer.extrapolate(self._point, last.estimate)
        # Extrapolation can settle on a saddle; a row that goes on stepping by itself leaves it.
        gain = last.objective - history[-2] if last.objective == history[-1] else 0.0
        self.stepper.max_steps, self.stepper.tol = (
            tuning.MOST_ROW_STEPS,
            tuning.LAGGARD_GAIN * max(gain, _ROUNDING),
        )
        move = self.first(self._point)
        if self._point is last.estimate or move.objective >= last.objective:
            return move
        self._mixer.forget()
        self._point = last.estimate
        return self.first(self._point)


class _Anderson:
    """Combines the latest iterates into the point whose own step should be shortest."""

    def __init__(self, start: Estimate) -> None:
        # Measure a step by its effect on the fit, so that the path does not depend on units.
        weights = replace(
            start.with_vector(np.ones_like(start.to_vector())),
            factors=np.broadcast_to(np.sqrt(start.strengths), start.factors.shape),
            loadings=np.broadcast_to(np.sqrt(mean_squares(start.factors)), start.loadings.shape),
        )
        self._weights = weights.to_vector()
        self._last: FloatArray | None = None  # the latest image, and the step that led to it
        self._changes = np.empty(
            (tuning.ANDERSON_MEMORY, 2, len(self._weights))
        )  # of those two, as a ring
        self._n_changes = 0

    def forget(self) -> None:
        self._n_changes = 0

    def extrapolate(self, point: Estimate, image: Estimate) -> Estimate:
        """The next point to try, given that an iteration led from ``point`` to ``image``."""
        flat = image.to_vector()
        step = (flat - point.to_vector()) * self._weights
        last, self._last = self._last, np.array([flat, step])
        if last is None:
            return image
        np.subtract(self._last, last, out=self._changes[self._n_changes % tuning.ANDERSON_MEMORY])
        self._n_changes += 1
        images, steps = self._changes[: self._n_changes].transpose(1, 0, 2)
        gram = steps @ steps.T
        gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-300  # steps may be collinear
        return image.with_vector(flat - np.linalg.solve(gram, steps @ step) @ images)
