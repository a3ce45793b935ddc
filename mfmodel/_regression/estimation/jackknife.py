"""The split-panel jackknife, which removes the slopes' biases of order 1 / T and 1 / N.

It follows Dhaene and Jochmans, and Fernandez-Val and Weidner.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.cells import Cells
from mfmodel._core.problem import Problem, Solution
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._util.types import BoolArray


def half_panels(optimum: Optimum) -> Iterator[Problem]:
    """Yield the earlier and the later half of each unit's periods, then two halves of the units.

    The units are ranked by their mean absolute residual and assigned in the pattern ABBA ABBA...,
    so that the halves are alike, and do not depend on the units' labels or order.
    """
    problem = optimum.problem
    cells_by_unit = problem.counts[0]
    is_earlier = np.cumsum(problem.observed, axis=0) <= cells_by_unit // 2
    mean_sizes = np.abs(optimum.residuals).sum(axis=0) / cells_by_unit
    ranks = np.argsort(np.argsort(mean_sizes))
    in_first_half = (ranks + 1) % 4 < 2
    for kept in (is_earlier, ~is_earlier, in_first_half, ~in_first_half):
        yield _subpanel(problem, kept, optimum.estimate.n_factors)


def jackknifed(optimum: Optimum, half_fits: list[Optimum], stopping: Stopping) -> Optimum:
    """Return the fit with the corrected slopes, and the effects that are best for them.

    The slopes are ``3 b - (b_1 + b_2 + b_3 + b_4) / 2``, where ``b`` is the whole panel's and the
    others are those of :func:`half_panels`. A half of the periods has twice the bias of order
    1 / T, and a half of the units has twice that of order 1 / N, so both cancel.
    """
    half_slopes = [half.estimate.pooled_slopes for half in half_fits]
    slopes = 3 * optimum.estimate.pooled_slopes - np.sum(half_slopes, axis=0) / 2
    start = replace(optimum.estimate, pooled_slopes=slopes)
    estimate = optimum.objective.maximize(start, stopping, fix_slopes=True).estimate
    converged = all(fit.solution.converged for fit in (optimum, *half_fits))
    return Optimum(optimum.objective, Solution(estimate, optimum.solution.history, converged))


def _subpanel(problem: Problem, kept: BoolArray, n_factors: int) -> Problem:
    """Return the problem with all cells missing but the ``kept`` ones.

    A period's factors would diverge on too few cells. So it is left out too, unless it keeps
    ``2 r + 2`` of its cells, or a third of them.
    """
    kept = kept & problem.observed
    if n_factors:
        cells_by_period = problem.counts[1][:, None]
        fewest_cells = np.minimum(2 * n_factors + 2, cells_by_period // 3)
        kept &= kept.sum(axis=1, keepdims=True) >= fewest_cells
    values = np.asfortranarray(np.where(kept, problem.values, np.nan))
    return replace(problem, cells=Cells(values), pooled=problem.pooled * kept)
