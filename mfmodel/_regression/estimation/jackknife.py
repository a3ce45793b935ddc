"""The split-panel jackknife (Dhaene and Jochmans; Fernandez-Val and Weidner)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.cells import Cells
from mfmodel._core.problem import Problem, Solution
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._util.types import BoolArray


def halves(optimum: Optimum) -> Iterator[Problem]:
    """The earlier and the later half of each unit's own periods, then two halves of the units.

    Units are dealt in the order of their residuals' size, so their labels and order do not matter.
    """
    problem = optimum.problem
    earlier = np.cumsum(problem.observed, axis=0) <= problem.counts[0] // 2
    ranks = np.argsort(np.argsort(np.abs(optimum.errors).sum(axis=0) / problem.counts[0]))
    for marks in (earlier, (ranks + 1) % 4 < 2):
        yield from (_part(problem, kept, optimum.estimate.n_factors) for kept in (marks, ~marks))


def jackknifed(optimum: Optimum, parts: list[Optimum], stopping: Stopping) -> Optimum:
    """Without the biases of order 1 / T and 1 / N, given the fits of the halves."""
    fits = optimum, *parts
    whole, *halved = (one.estimate.pooled_slopes for one in fits)
    slopes = 3 * whole - np.sum(halved, axis=0) / 2  # a half has one of the two biases twice
    start = replace(optimum.estimate, pooled_slopes=slopes)
    refit = optimum.objective.maximize(start, stopping, fixed=True).estimate
    converged = all(one.solution.converged for one in fits)
    return Optimum(optimum.objective, Solution(refit, optimum.solution.history, converged))


def _part(problem: Problem, kept: BoolArray, n_factors: int) -> Problem:
    """Without the periods that have so few cells in it that their factors would run away."""
    kept = kept & problem.observed
    kept &= kept.sum(axis=1, keepdims=True) >= np.minimum(
        2 * n_factors + 2, problem.counts[1][:, None] // 3
    ) * bool(n_factors)
    values = np.asfortranarray(np.where(kept, problem.values, np.nan))
    return replace(problem, cells=Cells(values), pooled=problem.pooled * kept)
