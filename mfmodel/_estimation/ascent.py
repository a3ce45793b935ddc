"""Alternating ascent of the kernel objective."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mfmodel._estimation.kernels import Kernel
from mfmodel._estimation.problem import Estimate, Problem, Solution, mean_squares
from mfmodel._estimation.steps import Stepper
from mfmodel._typing import FloatArray

_ROUNDING = 1e-15
_FASTEST_DECAY = 0.02
_MEMORY = 6
_LAGGARD = 2.0  # a row gaining this many times the mean gain takes further steps
_MAX_INNER_STEPS = 200


@dataclass(frozen=True)
class Stopping:
    """When to stop, and what to call after each iteration."""

    tol: float
    maxiter: int
    on_iteration: Callable[[], object] = lambda: None


def ascend(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """One stretched EM step a side, with Anderson extrapolation wherever it does not descend."""
    stepper = Stepper(problem, kernel, bandwidth)
    mixer = _Anderson(start)
    return _alternate(stepper, start, stopping, mixer)


def amem(
    problem: Problem, start: Estimate, kernel: Kernel, bandwidth: float, stopping: Stopping
) -> Solution:
    """Steps 2 to 4 of the paper's algorithm: each side's EM runs to convergence in turn."""
    stepper = Stepper(problem, kernel, bandwidth, _MAX_INNER_STEPS, stopping.tol, 1.0)
    return _alternate(stepper, start, stopping, None)


def _alternate(
    stepper: Stepper, start: Estimate, stopping: Stopping, mixer: "_Anderson | None"
) -> Solution:
    """Each pass measures the point it leaves, so the objective costs no pass of its own."""
    n_cells = stepper.problem.n_observed
    best = point = start
    candidate, heights = stepper.units(point)
    history = [heights.sum() / n_cells]
    converged = False
    for iteration in range(stopping.maxiter):
        plain, heights = stepper.periods(candidate)
        height = heights.sum() / n_cells
        # The first step moves the units alone, so it cannot show that the periods are at rest.
        recent = history[-1:] if mixer is None else history[-3:]
        converged = iteration > 0 and _at_rest([*recent, height], stopping.tol)
        if not history[-1] - 10 * _ROUNDING < height < history[-1]:
            best = candidate
            history.append(height)
        stopping.on_iteration()
        if converged:
            break
        if mixer is None:
            point = plain
        else:
            point = mixer.extrapolate(point, plain)
            # Extrapolation can settle on a saddle; a row that goes on stepping by itself leaves it.
            stepper.max_steps = _MAX_INNER_STEPS
            stepper.tol = _LAGGARD * max(height - recent[-1], _ROUNDING)
        candidate, heights = stepper.units(point)
        if mixer is not None and point is not plain and not heights.sum() / n_cells >= height:
            mixer.forget()
            point = plain
            candidate = stepper.units(point)[0]
    to_objective = stepper.kernel.peak / stepper.bandwidth
    return Solution(best, np.array(history) * to_objective, converged)


def _at_rest(heights: list[float], tol: float) -> bool:
    """Whether the next gain in mean height, judged by the last few, will be negligible.

    Heights are at most one, and a wide bandwidth keeps every fit's near that; there the shortfall
    sets the scale.
    """
    gains = [after - before for before, after in pairwise(heights)]
    decay = 1.0
    if len(gains) == 3 and gains[0] > gains[1] > gains[2] > 0:
        decay = max(gains[1] / gains[0], gains[2] / gains[1], _FASTEST_DECAY)
    return decay * gains[-1] <= max(tol * min(abs(heights[-1]), 1 - heights[-1]), _ROUNDING)


class _Anderson:
    """Combines the latest iterates into the point whose own step should be shortest."""

    def __init__(self, start: Estimate) -> None:
        # Measure a step by its effect on the fit, so that the path does not depend on units.
        weights = Estimate(np.empty(start.factors.shape), np.ones(start.coefficients.shape))
        weights.factors[:] = np.sqrt(start.strengths)
        weights.loadings[:] = np.sqrt(mean_squares(start.factors))
        self._weights = _flatten(weights)
        self._last: FloatArray | None = None  # the latest image, and the step that led to it
        self._changes = np.empty((_MEMORY, 2, len(self._weights)))  # of those two, as a ring
        self._n_changes = 0

    def forget(self) -> None:
        self._n_changes = 0

    def extrapolate(self, point: Estimate, image: Estimate) -> Estimate:
        """The next point to try, given that an iteration led from ``point`` to ``image``."""
        flat = _flatten(image)
        step = (flat - _flatten(point)) * self._weights
        last, self._last = self._last, np.array([flat, step])
        if last is None:
            return image
        np.subtract(self._last, last, out=self._changes[self._n_changes % _MEMORY])
        self._n_changes += 1
        images, steps = self._changes[: self._n_changes].transpose(1, 0, 2)
        gram = steps @ steps.T
        gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-300
        mixed = flat - np.linalg.solve(gram, steps @ step) @ images
        split = image.factors.size
        return Estimate(
            mixed[:split].reshape(image.factors.shape),
            mixed[split:].reshape(image.coefficients.shape),
        )


def _flatten(estimate: Estimate) -> FloatArray:
    return np.concatenate([estimate.factors.ravel(), estimate.coefficients.ravel()])
