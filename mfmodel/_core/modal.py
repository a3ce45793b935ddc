"""The modal estimator: start, choose the bandwidth, ascend, normalise."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.ascent import amem, ascend
from mfmodel._core.bandwidth import cross_validated_bandwidth, least_variance_bandwidth
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import HUBER, Kernel
from mfmodel._core.problem import Estimate, Problem, Solution
from mfmodel._core.start import Pilot, list_starts, robust_start
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray

DEFAULT_STOPPING = Stopping(tol=1e-8, maxiter=1000)
_DRAW_STOPPING = replace(DEFAULT_STOPPING, tol=1e-6)  # far within a bootstrap draw's own noise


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
        return ascend(problem, start, self.kernel, self.bandwidth, _DRAW_STOPPING).estimate

    def locate(self, problem: Problem, loadings: FloatArray) -> FloatArray:
        estimate = replace(Estimate.zero(problem, loadings.shape[1]), loadings=loadings)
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
    starts = list_starts(start, pilot, search.n_starts, search.rng)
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
