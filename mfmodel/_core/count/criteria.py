"""The paper's two estimators of the factor count (its section 2.3 and Remark 3.3)."""

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.ascent import ascend
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Problem, Solution
from mfmodel._core.spectrum import BoundedScores
from mfmodel._core.start import Pilot, add_factors
from mfmodel._runtime.threads import map_whole
from mfmodel._util.types import FloatArray


def information_criterion(objectives: FloatArray, size: int, penalty: float | None) -> FloatArray:
    """``IC(r) = -M(r) + r P2`` for r = 0, 1, ...; the paper chooses among r >= 1."""
    if penalty is None:
        penalty = 3 / 7 * (objectives[-1] - objectives[0]) * (size ** (4 / 7)) ** -0.4
    return -objectives + penalty * np.arange(len(objectives))


def default_threshold(eigenvalues: FloatArray, size: int) -> float:
    """``P1``, which an eigenvalue must exceed to count as a factor. ``size`` is ``min(N, T)``."""
    return float(eigenvalues[0] * (size ** (4 / 7)) ** -0.3)


def fit_path(
    problem: Problem, base: Pilot, max_factors: int, kernel: Kernel, bandwidth: float
) -> tuple[FloatArray, FloatArray]:
    """The objective with 0 to ``max_factors`` factors, and the diagonal of the last ``L'L / N``.

    All are fitted at one bandwidth; ``base`` has no factors.
    """
    tamed = BoundedScores(problem, base.estimate, center=False)
    factors, loadings = tamed.leading_factors(max_factors)

    def fit(count: int) -> Solution:
        pilot = (
            add_factors(problem, base, factors[:, :count], loadings[:, :count]) if count else base
        )
        return ascend(problem, pilot.estimate, kernel, bandwidth, core_tuning.ROUGH)

    solutions = map_whole(fit, range(max_factors, -1, -1), problem.size)[::-1]  # the longest first
    for count in range(1, max_factors + 1):
        if solutions[count].objective < solutions[count - 1].objective:  # a poor local maximum
            idle = np.zeros((len(loadings), 1))
            start = solutions[count - 1].estimate.joined(factors[:, count - 1 : count], idle)
            solutions[count] = ascend(problem, start, kernel, bandwidth, core_tuning.ROUGH)
    objectives = np.array([solution.objective for solution in solutions])
    return objectives, normalize(problem, solutions[-1].estimate).strengths
