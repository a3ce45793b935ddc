"""The modal estimator: start, learn the scales, choose the bandwidth, ascend, normalise."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.ascent import amem, ascend
from mfmodel._core.bandwidth import (
    at_bandwidth,
    cross_validated_bandwidth,
    least_variance_bandwidth,
)
from mfmodel._core.empirical_bayes import Learning, learn_scales_and_prior
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import Kernel
from mfmodel._core.loss import Loss
from mfmodel._core.new_periods import locate_modes
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Problem, Solution, residual_rows
from mfmodel._core.scales import with_outlying_periods_scaled
from mfmodel._core.start import Pilot, list_starts, robust_start
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class ModalLoss(Loss):
    """The loss ``rho(u) = -h k(u / h)``, which is minus the kernel objective up to a constant."""

    kernel: Kernel
    bandwidth: float

    @property
    def prior_factor(self) -> float:
        return self.bandwidth

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the scores ``-k'(u / h)`` and the curvatures ``-k''(u / h) / h``."""
        _, score, curvature = self.kernel.terms(residuals * (1 / self.bandwidth))
        curvature *= 1 / self.bandwidth
        return score, curvature

    def cell_influence(
        self, problem: Problem, estimate: Estimate, units: slice | IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the same as :meth:`Loss.cell_influence`, from one compiled pass."""
        rows = residual_rows(problem, estimate, units, scaled=True)
        weights = np.ascontiguousarray(problem.cell_scales.period_weights)
        return rows.influence(self.kernel.code, self.bandwidth, weights)

    def weights(self, residuals: FloatArray) -> FloatArray:
        """Return ``k(u / h)``, cut off at zero where a kernel of higher order is negative."""
        return np.clip(self.kernel.terms(residuals / self.bandwidth)[0], 0.0, 1.0)

    def bias(self, residuals: FloatArray) -> float:
        """Return our estimate of how far smoothing moves the mode of skewed errors.

        It is half of the Newton step from the fit to the mode at twice the bandwidth::

            h * mean(-k'(u / 2h)) / mean(-k''(u / 2h))
        """

        def sums(cells: slice) -> FloatArray:
            _, scores, curvatures = self.kernel.terms(residuals[cells] / (2 * self.bandwidth))
            return np.array([scores.sum(), curvatures.sum()])

        totals = sum(map_chunks(sums, len(residuals), 1), np.zeros(2))
        mean_score, mean_curvature = totals / len(residuals)
        return float(self.bandwidth * mean_score / max(mean_curvature, tuning.LEAST_CURVATURE))

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        return ascend(problem, start, self.kernel, self.bandwidth, tuning.MODAL_DRAW).estimate

    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        return locate_modes(new, fitted, estimate, self.kernel, self.bandwidth)


@dataclass(frozen=True)
class Estimator:
    """The settings that define the objective; ``bandwidth`` may name a rule."""

    kernel: Kernel
    bandwidth: float | str
    learning: Learning


@dataclass(frozen=True)
class Search:
    """How to look for the maximum. ``method`` is ``"auto"`` or ``"amem"``."""

    method: str
    n_starts: int
    stopping: Stopping
    rng: np.random.Generator


def fit_modal(
    problem: Problem,
    n_factors: int,
    estimator: Estimator,
    search: Search,
    start: Estimate | None = None,
) -> tuple[Solution, float, Noise]:
    """Return the normalised modal fit, its bandwidth, and the errors that were seen before it.

    The fit is the best of ``search.n_starts`` ascents. The first is from ``start`` if there is one,
    or else from the pilot if the method is ``"auto"``. All others are from random draws.
    """
    kernel = estimator.kernel
    if estimator.learning.local:
        problem = with_outlying_periods_scaled(problem)
    pilot = robust_start(problem, n_factors)
    problem, pilot, noise = learn_scales_and_prior(problem, pilot, estimator.learning)
    bandwidth = _resolve_bandwidth(problem, pilot, noise, estimator, search)
    problem = at_bandwidth(problem, noise, kernel, bandwidth)
    if start is None and search.method == "auto":
        start = pilot.estimate
    starts = list_starts(start, pilot, search.n_starts, search.rng)
    climb = amem if search.method == "amem" else ascend
    solutions = (climb(problem, point, kernel, bandwidth, search.stopping) for point in starts)
    best = max(solutions, key=lambda solution: solution.objective)
    return replace(best, estimate=normalize(problem, best.estimate)), bandwidth, noise


def _resolve_bandwidth(
    problem: Problem, pilot: Pilot, noise: Noise, estimator: Estimator, search: Search
) -> float:
    """Return the estimator's bandwidth as a number, applying the rule that it may name."""
    kernel = estimator.kernel
    if estimator.bandwidth == "auto":
        return least_variance_bandwidth(problem, noise, kernel)
    if estimator.bandwidth == "cv":
        return cross_validated_bandwidth(problem, pilot, noise, kernel, search.stopping, search.rng)
    return float(estimator.bandwidth)
