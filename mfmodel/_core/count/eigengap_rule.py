"""The gap rule: add factors while the residuals' eigenvalues show a gap.

The test follows Onatski (2010). Eigenvalues of noise fall off like ``j^(2/3)`` at the edge of
their bulk, so a gap of several times that slope marks a factor. The count is built up from zero
because surplus factors of a robust fit inflate their own eigenvalues.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core.count import tuning
from mfmodel._core.problem import Problem
from mfmodel._core.spectrum import BoundedScores
from mfmodel._core.start import Pilot, add_factors, no_factors
from mfmodel._util.types import FloatArray

_MOST_KEPT = 2**20  # cells, of which each pilot keeps a byte


class FactorTest(NamedTuple):
    """``further(tamed, n_factors)`` counts the factors that it sees in the residuals of so many.

    The other fields say how it discounts near-duplicates.
    """

    further: Callable[[BoundedScores, int], int]
    largest_share: float
    keep_one: bool = False


class NestedPilot:
    """A pilot on the way up from no factors. Rules that climb alike share what is found here."""

    def __init__(self, problem: Problem, pilot: Pilot | None = None) -> None:
        self.problem, self._pilot = problem, pilot
        self._above: dict[bytes, NestedPilot] = {}

    @cached_property
    def pilot(self) -> Pilot:
        return self._pilot or no_factors(self.problem)

    @cached_property
    def tamed(self) -> BoundedScores:
        return BoundedScores(self.problem, self.pilot.estimate, center=True)

    def adding(self, factors: FloatArray, loadings: FloatArray) -> "NestedPilot":
        if self.problem.size > _MOST_KEPT:
            del self.tamed
        if (key := factors.tobytes()) not in self._above:
            self._above[key] = NestedPilot(
                self.problem, add_factors(self.problem, self.pilot, factors, loadings)
            )
        return self._above[key]


def count_by_eigengaps(base: NestedPilot, max_factors: int) -> Pilot:
    """A pilot fit with as many factors as the rule finds, up to ``max_factors``."""
    problem = base.problem

    def further(tamed: BoundedScores, n_factors: int) -> int:
        depth = max(max_factors, tuning.EIGENGAP_DEPTH) - n_factors
        return before_eigengap(
            problem, leading_eigenvalues(problem, tamed, n_factors, depth), depth
        )

    return build_up(base, max_factors, [FactorTest(further, tuning.TWINS_PART)])


def build_up(nested: NestedPilot, max_factors: int, tests: list[FactorTest]) -> Pilot:
    """Add the factors of the first test that sees any, until none does."""
    while nested.pilot.estimate.n_factors < max_factors and nested.pilot.scale > nested.pilot.floor:
        count = nested.pilot.estimate.n_factors
        seen = (_confirmed(nested.tamed, test, count, max_factors) for test in tests)
        if (found := next(filter(None, seen), None)) is None:
            break
        nested = nested.adding(*found)
    return nested.pilot


def _confirmed(
    tamed: BoundedScores, test: FactorTest, n_factors: int, max_factors: int
) -> tuple[FloatArray, FloatArray] | None:
    """The further factors and their loadings.

    No factor removes what near-duplicates share: what it leaves of them is as alike as before.
    So they would add factors for ever, and a factor must show without them too.
    """
    count = min(test.further(tamed, n_factors), max_factors - n_factors)
    if not count:
        return None
    others = tamed.discounting_twins(count, test.largest_share, test.keep_one)
    if others is None or (confirmed := test.further(others, n_factors)) >= count:
        return tamed.leading_factors(count, True)
    return others.leading_factors(confirmed, True) if confirmed else None


def leading_eigenvalues(
    problem: Problem, tamed: BoundedScores, n_factors: int, depth: int
) -> FloatArray:
    """As many as a search for gaps down to ``depth`` needs."""
    return tamed.eigenvalues(
        min(depth + tuning.FURTHER_DEPTH + tuning.EDGE_LENGTH, rank(problem) - n_factors)
    )


def rank(problem: Problem) -> int:
    """The rank of the panel's residuals about its regressors, or about its centres."""
    n_periods, n_units = problem.shape
    return min(n_periods - max(problem.n_regressors, 1), n_units)


def before_eigengap(problem: Problem, eigenvalues: FloatArray, depth: int) -> int:
    """How many factors the eigenvalues clearly show."""
    size = rank(problem)
    threshold = tuning.EIGENGAP_THRESHOLD * max(size / tuning.EIGENGAP_THRESHOLD_SIZE, 1.0) ** 0.25
    # More factors than `depth` would pass for a steep edge; a decisive later gap shows them.
    return _clear_factors(eigenvalues, depth, threshold, size) or _clear_factors(
        eigenvalues, depth + tuning.FURTHER_DEPTH, tuning.DECISIVE_EIGENGAP * threshold, size
    )


def _clear_factors(eigenvalues: FloatArray, depth: int, threshold: float, size: int) -> int:
    """The number of eigenvalues before the widest gap, if any of the first ``depth`` is wide.

    Taming bends strong factors into weak spurious ones, so those beyond the widest gap must
    show again after a refit.
    """
    depth = min(depth, len(eigenvalues) // 2, len(eigenvalues) - 2)
    gaps = -np.diff(eigenvalues[: depth + 1])
    for _ in range(2):  # the second time, the edge is measured just behind the last wide gap
        if depth < 1:
            return 0
        least_slope = tuning.LEAST_EDGE_SLOPE * eigenvalues[depth] * size ** (-2 / 3)
        wide = np.flatnonzero(gaps > threshold * max(_edge_slope(eigenvalues, depth), least_slope))
        depth = wide[-1] + 1 if len(wide) else 0
    return int(gaps.argmax()) + 1 if depth else 0


def _edge_slope(eigenvalues: FloatArray, first: int) -> float:
    edge = eigenvalues[first : first + tuning.EDGE_LENGTH]
    positions = np.arange(first, first + len(edge)) ** (2 / 3)
    positions -= positions.sum() / len(edge)
    return float(-positions @ edge / (positions @ positions))
