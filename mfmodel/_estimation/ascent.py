"""Alternating ascent of the kernel objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfmodel._estimation.kernels import Kernel
from mfmodel._estimation.problem import Estimate, Problem, Solution
from mfmodel._estimation.steps import Stepper
from mfmodel._typing import FloatArray

_ROUNDING = 1e-15
_MEMORY = 6
_MAX_INNER_STEPS = 200


@dataclass(frozen=True)
class Stopping:
    """When to stop, and what to call after each iteration."""

    tol: float
    maxiter: int
    on_iteration: Callable[[], object] = lambda: None

    def reached(self, before: float, after: float) -> bool:
        """Whether a gain in mean height, which is at most one, is negligible.

        A wide bandwidth keeps every fit's height near one; there the shortfall sets the scale.
        """
        return after - before <= max(self.tol * min(abs(after), 1 - after), _ROUNDING)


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
        converged = iteration > 0 and stopping.reached(history[-1], height)
        if not history[-1] - 10 * _ROUNDING < height < history[-1]:
            best = candidate
            history.append(height)
        stopping.on_iteration()
        if converged:
            break
        point = plain if mixer is None else mixer.extrapolate(point, plain)
        candidate, heights = stepper.units(point)
        if mixer is not None and point is not plain and not heights.sum() / n_cells >= height:
            mixer.forget()
            point = plain
            candidate = stepper.units(point)[0]
    to_objective = stepper.kernel.peak / stepper.bandwidth
    return Solution(best, np.array(history) * to_objective, converged)


class _Anderson:
    """Combines the latest iterates into the point whose own step should be shortest."""

    def __init__(self, start: Estimate) -> None:
        # Measure a step by its effect on the fit, so that the path does not depend on units.
        factor_sizes = np.sqrt(np.mean(start.factors**2, axis=0))
        regressor_sizes = np.ones(start.coefficients.shape[1] - start.n_factors)
        self._weights = np.concatenate(
            [
                np.tile(np.sqrt(start.strengths), len(start.factors)),
                np.tile(np.concatenate([regressor_sizes, factor_sizes]), len(start.coefficients)),
            ]
        )
        self._images: list[FloatArray] = []
        self._steps: list[FloatArray] = []

    def forget(self) -> None:
        del self._images[:-1], self._steps[:-1]

    def extrapolate(self, point: Estimate, image: Estimate) -> Estimate:
        """The next point to try, given that an iteration led from ``point`` to ``image``."""
        flat = _flatten(image)
        self._images = [*self._images[-_MEMORY:], flat]
        self._steps = [*self._steps[-_MEMORY:], (flat - _flatten(point)) * self._weights]
        if len(self._steps) < 2:
            return image
        steps = np.array(self._steps)
        changes = steps[1:] - steps[:-1]
        gram = changes @ changes.T
        gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-300
        mix = np.linalg.solve(gram, changes @ steps[-1])
        images = np.array(self._images)
        mixed = flat - mix @ (images[1:] - images[:-1])
        split = image.factors.size
        return Estimate(
            mixed[:split].reshape(image.factors.shape),
            mixed[split:].reshape(image.coefficients.shape),
        )


def _flatten(estimate: Estimate) -> FloatArray:
    return np.concatenate([estimate.factors.ravel(), estimate.coefficients.ravel()])
