"""The paper's two estimators of the factor count (its section 2.3 and Remark 3.3)."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.ascent import ascend
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Problem
from mfmodel._core.spectrum import TamedResiduals
from mfmodel._core.start import Pilot, add_factors
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class FitPath:
    """The objective with 0, 1, ... factors, and the diagonal of ``L'L / N`` with the most."""

    objectives: FloatArray
    eigenvalues: FloatArray
    size: int

    def information_criterion(self, penalty: float | None) -> FloatArray:
        """``IC(r) = -M(r) + r P2`` for r = 0, 1, ...; the paper chooses among r >= 1."""
        if penalty is None:
            gain = self.objectives[-1] - self.objectives[0]
            penalty = 3 / 7 * gain * (self.size ** (4 / 7)) ** -0.4
        return -self.objectives + penalty * np.arange(len(self.objectives))

    def rank_threshold(self, threshold: float | None) -> float:
        """``P1``, which an eigenvalue must exceed to count as a factor."""
        if threshold is None:
            return float(self.eigenvalues[0] * (self.size ** (4 / 7)) ** -0.3)
        return threshold


def fit_path(
    problem: Problem,
    base: Pilot,
    max_factors: int,
    kernel: Kernel,
    bandwidth: float,
    stopping: Stopping,
) -> FitPath:
    """Fit every count up to ``max_factors`` at one bandwidth; ``base`` has no factors."""
    stopping = replace(stopping, tol=max(stopping.tol, tuning.ROUGH.tol))
    tamed = TamedResiduals(problem, base.estimate, center=False)
    factors, loadings = tamed.leading_factors(max_factors)
    solutions = [ascend(problem, base.estimate, kernel, bandwidth, stopping)]
    for count in range(1, max_factors + 1):
        start = add_factors(problem, base, factors[:, :count], loadings[:, :count]).estimate
        solution = ascend(problem, start, kernel, bandwidth, stopping)
        if solution.objective < solutions[-1].objective:  # a poor local maximum
            idle = np.zeros((len(loadings), 1))
            start = solutions[-1].estimate.joined(factors[:, count - 1 : count], idle)
            solution = ascend(problem, start, kernel, bandwidth, stopping)
        solutions.append(solution)
    return FitPath(
        np.array([solution.objective for solution in solutions]),
        normalize(problem, solutions[-1].estimate).strengths,
        min(problem.values.shape),
    )
