"""The gap rule: add factors while the residuals' eigenvalues show a gap.

The test follows Onatski (2010). Eigenvalues of noise fall off like ``j^(2/3)`` at the edge of
their bulk, so a gap of several times that slope marks a factor. The count is built up from zero
because surplus factors of a robust fit inflate their own eigenvalues.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core.problem import Problem
from mfmodel._core.spectrum import TamedResiduals
from mfmodel._core.start import Pilot, add_factors, no_factors
from mfmodel._util.types import FloatArray

# Chosen by simulation at 60 x 60. A factor's gap grows with the panel and a chance gap does
# not, so the threshold may grow slowly, which makes chance gaps ever rarer.
_THRESHOLD = 2.75
_THRESHOLD_SIZE = 60
# A square panel's edge has a slope near 2 in these units. Where N is far from T it is so flat
# that the fit's own traces in the residuals would show as gaps.
_LEAST_SLOPE = 0.7
_EDGE_LENGTH = 20  # the eigenvalues that measure the slope; Onatski's five are too noisy
_TWINS_SHARE = 0.1  # of the series; a larger group of near-duplicates has a factor of its own
_MOST_KEPT = 2**20  # cells, of which each rung keeps a byte
DEPTH = 8  # gaps are sought this deep at least, so that a low max_factors hides none
_FURTHER_DEPTH, _DECISIVE = 16, 3.0  # and this much deeper, if this many times as wide


class Sign(NamedTuple):
    """``further(tamed, n_factors)`` counts the factors that it sees in the residuals of so many.

    The other fields say how it discounts near-duplicates.
    """

    further: Callable[[TamedResiduals, int], int]
    largest_share: float
    keep_one: bool = False


class Rung:
    """A pilot on the way up from no factors. Rules that climb alike share what is found here."""

    def __init__(self, problem: Problem, pilot: Pilot | None = None) -> None:
        self.problem, self._pilot = problem, pilot
        self._above: dict[bytes, Rung] = {}

    @cached_property
    def pilot(self) -> Pilot:
        return self._pilot or no_factors(self.problem)

    @cached_property
    def tamed(self) -> TamedResiduals:
        return TamedResiduals(self.problem, self.pilot.estimate, center=True)

    def adding(self, factors: FloatArray, loadings: FloatArray) -> "Rung":
        if self.problem.values.size > _MOST_KEPT:
            del self.tamed
        if (key := factors.tobytes()) not in self._above:
            self._above[key] = Rung(
                self.problem, add_factors(self.problem, self.pilot, factors, loadings)
            )
        return self._above[key]


def count_by_gaps(ground: Rung, max_factors: int) -> Pilot:
    """A pilot fit with as many factors as the rule finds, up to ``max_factors``."""
    problem = ground.problem

    def further(tamed: TamedResiduals, n_factors: int) -> int:
        depth = max(max_factors, DEPTH) - n_factors
        return before_gap(problem, leading_eigenvalues(problem, tamed, n_factors, depth), depth)

    return build_up(ground, max_factors, [Sign(further, _TWINS_SHARE)])


def build_up(rung: Rung, max_factors: int, signs: list[Sign]) -> Pilot:
    """Add the factors of the first sign that sees any, until none does."""
    while rung.pilot.estimate.n_factors < max_factors and rung.pilot.scale > rung.pilot.floor:
        count = rung.pilot.estimate.n_factors
        seen = (_confirmed(rung.tamed, sign, count, max_factors) for sign in signs)
        if (found := next(filter(None, seen), None)) is None:
            break
        rung = rung.adding(*found)
    return rung.pilot


def _confirmed(
    tamed: TamedResiduals, sign: Sign, n_factors: int, max_factors: int
) -> tuple[FloatArray, FloatArray] | None:
    """The further factors and their loadings.

    No factor removes what near-duplicates share: what it leaves of them is as alike as before.
    So they would add factors for ever, and a factor must show without them too.
    """
    count = min(sign.further(tamed, n_factors), max_factors - n_factors)
    if not count:
        return None
    others = tamed.discounting_twins(count, sign.largest_share, sign.keep_one)
    if others is None or (confirmed := sign.further(others, n_factors)) >= count:
        return tamed.leading_factors(count)
    return others.leading_factors(confirmed) if confirmed else None


def leading_eigenvalues(
    problem: Problem, tamed: TamedResiduals, n_factors: int, depth: int
) -> FloatArray:
    """As many as a search for gaps down to ``depth`` needs."""
    return tamed.eigenvalues(min(depth + _FURTHER_DEPTH + _EDGE_LENGTH, rank(problem) - n_factors))


def rank(problem: Problem) -> int:
    """The rank of the panel's residuals about its regressors, or about its centres."""
    n_periods, n_units = problem.values.shape
    return min(n_periods - max(problem.n_regressors, 1), n_units)


def before_gap(problem: Problem, eigenvalues: FloatArray, depth: int) -> int:
    """How many factors the eigenvalues clearly show."""
    size = rank(problem)
    threshold = _THRESHOLD * max(size / _THRESHOLD_SIZE, 1.0) ** 0.25
    # More factors than `depth` would pass for a steep edge; a decisive later gap shows them.
    return _clear_factors(eigenvalues, depth, threshold, size) or _clear_factors(
        eigenvalues, depth + _FURTHER_DEPTH, _DECISIVE * threshold, size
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
        least_slope = _LEAST_SLOPE * eigenvalues[depth] * size ** (-2 / 3)
        wide = np.flatnonzero(gaps > threshold * max(_edge_slope(eigenvalues, depth), least_slope))
        depth = wide[-1] + 1 if len(wide) else 0
    return int(gaps.argmax()) + 1 if depth else 0


def _edge_slope(eigenvalues: FloatArray, first: int) -> float:
    edge = eigenvalues[first : first + _EDGE_LENGTH]
    positions = np.arange(first, first + len(edge)) ** (2 / 3)
    positions -= positions.mean()
    return float(-positions @ edge / (positions @ positions))
