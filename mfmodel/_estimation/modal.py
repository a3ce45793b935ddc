"""The modal estimator: start, choose the bandwidth, ascend, normalise."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._estimation.ascent import Stopping, amem, ascend
from mfmodel._estimation.bandwidth import cross_validated_bandwidth, least_variance_bandwidth
from mfmodel._estimation.kernels import HUBER, Kernel
from mfmodel._estimation.problem import Estimate, Problem, Solution, normalize
from mfmodel._estimation.start import Pilot, random_start, robust_start
from mfmodel._estimation.steps import Stepper
from mfmodel._typing import FloatArray

DEFAULT_STOPPING = Stopping(tol=1e-8, maxiter=1000)


@dataclass(frozen=True)
class ModalLoss:
    """Minus the kernel objective."""

    kernel: Kernel
    bandwidth: float

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        _, score, curvature = self.kernel.terms(residuals / self.bandwidth)
        return score, curvature / self.bandwidth

    def weights(self, residuals: FloatArray) -> FloatArray:
        return np.clip(self.kernel.terms(residuals / self.bandwidth)[0], 0.0, 1.0)

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        stopping = replace(DEFAULT_STOPPING, tol=1e-6)
        return ascend(problem, start, self.kernel, self.bandwidth, stopping).estimate

    def locate(self, problem: Problem, loadings: FloatArray) -> FloatArray:
        estimate = Estimate(np.zeros((len(problem.values), loadings.shape[1])), loadings)
        for stepper in (
            Stepper(problem, HUBER, self.bandwidth / 2, max_steps=200, tol=1e-3),
            Stepper(problem, self.kernel, self.bandwidth, max_steps=2000, tol=1e-20),
        ):
            estimate = stepper.periods(estimate)[0]
        return estimate.factors


@dataclass(frozen=True)
class Search:
    """How to look for the maximum."""

    method: str
    n_starts: int
    stopping: Stopping
    rng: np.random.Generator


def fit_modal(
    problem: Problem,
    n_factors: int,
    kernel: Kernel,
    bandwidth: float | str,
    search: Search,
    start: Estimate | None = None,
) -> tuple[Solution, ModalLoss, Pilot]:
    """The best of the search's ascents, the loss that it minimises, and the pilot fit."""
    pilot = robust_start(problem, n_factors)
    loss = ModalLoss(kernel, _resolve_bandwidth(problem, pilot, kernel, bandwidth, search))
    if start is None and search.method == "auto":
        start = pilot.estimate
    starts = [] if start is None else [start]
    starts += [
        random_start(problem, pilot, search.rng) for _ in range(search.n_starts - len(starts))
    ]
    climb = amem if search.method == "amem" else ascend
    solutions = (climb(problem, one, kernel, loss.bandwidth, search.stopping) for one in starts)
    best = max(solutions, key=lambda solution: solution.objective)
    return replace(best, estimate=normalize(problem, best.estimate)), loss, pilot


def _resolve_bandwidth(
    problem: Problem, pilot: Pilot, kernel: Kernel, bandwidth: float | str, search: Search
) -> float:
    if bandwidth == "auto":
        return least_variance_bandwidth(problem, pilot, kernel)
    if bandwidth == "cv":
        return cross_validated_bandwidth(problem, pilot, kernel, search.stopping, search.rng)
    return float(bandwidth)
