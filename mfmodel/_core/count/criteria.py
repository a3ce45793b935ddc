"""The paper's two estimators of the factor count (its section 2.3 and Remark 3.3)."""

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.ascent import ascend
from mfmodel._core.bounded_scores import BoundedScores
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import Kernel
from mfmodel._core.problem import Problem, Solution
from mfmodel._core.start import Pilot, add_factors
from mfmodel._runtime.threads import map_whole
from mfmodel._util.types import FloatArray


def information_criterion(objectives: FloatArray, size: int, penalty: float | None) -> FloatArray:
    """Return ``IC(r) = -M(r) + r P2`` for r = 0, 1, ...; the paper chooses among r >= 1.

    ``objectives`` holds ``M(r)``, and ``size`` is ``m = min(N, T)``. Unless it is given, the
    ``penalty`` is the paper's ``P2 = 3/7 (M(max_factors) - M(0)) (m^(4/7))^-0.4``.
    """
    if penalty is None:
        penalty = 3 / 7 * (objectives[-1] - objectives[0]) * (size ** (4 / 7)) ** -0.4
    return -objectives + penalty * np.arange(len(objectives))


def default_threshold(eigenvalues: FloatArray, size: int) -> float:
    """Return the paper's ``P1``, which an eigenvalue must exceed to count as a factor.

    It is the largest eigenvalue times ``(m^(4/7))^-0.3``, where ``size`` is ``m = min(N, T)``.
    """
    return float(eigenvalues[0] * (size ** (4 / 7)) ** -0.3)


def fit_path(
    problem: Problem, base: Pilot, max_factors: int, kernel: Kernel, bandwidth: float
) -> tuple[FloatArray, FloatArray]:
    """Return the objective with 0 to ``max_factors`` factors, and the last fit's ``L'L / N``.

    That matrix is diagonal, and only its diagonal is returned. All counts are fitted at one
    bandwidth; ``base`` has no factors.
    """
    scores = BoundedScores(problem, base.estimate, center=False)
    factors, loadings = scores.leading_factors(max_factors)

    def fit(count: int) -> Solution:
        pilot = base
        if count:
            pilot = add_factors(problem, base, factors[:, :count], loadings[:, :count])
        return ascend(problem, pilot.estimate, kernel, bandwidth, core_tuning.ROUGH)

    # The longest fit goes first, so that threads finish together.
    solutions = map_whole(fit, range(max_factors, -1, -1), problem.size)[::-1]
    for count in range(1, max_factors + 1):
        smaller = solutions[count - 1]
        if solutions[count].objective < smaller.objective:
            # That is a poor local maximum. A start with one idle factor is at least as good.
            no_loadings = np.zeros((len(loadings), 1))
            start = smaller.estimate.joined(factors[:, count - 1 : count], no_loadings)
            solutions[count] = ascend(problem, start, kernel, bandwidth, core_tuning.ROUGH)
    objectives = np.array([solution.objective for solution in solutions])
    return objectives, normalize(problem, solutions[-1].estimate).strengths
