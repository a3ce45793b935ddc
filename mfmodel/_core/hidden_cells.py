"""The count whose fits best fill cells that were hidden from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._core.spread import column_quantiles, column_scales
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class HiddenErrors:
    """The mean error at each count that was tried, and the count to take."""

    errors: dict[int, float]
    n_factors: int


def candidate_counts(max_factors: int) -> list[int]:
    counts, size = list(range(min(max_factors, tuning.MAX_FACTORS) + 1)), float(tuning.MAX_FACTORS)
    while counts[-1] < max_factors:
        size *= tuning.COUNT_GROWTH
        counts.append(min(round(size), max_factors))
    return counts


def count_by_hidden_cells(
    problem: Problem,
    counts: list[int],
    fit: Callable[[Problem, int], Estimate],
    advance: Callable[[], object],
) -> HiddenErrors:
    """The fewest factors whose error is within half a standard error of the least.

    An error is absolute, and over its series' robust scale. The folds are always the same.
    """
    folds = _deal_folds(problem)
    n_folds = min(
        math.ceil(tuning.ENOUGH_HIDDEN * tuning.COUNT_FOLDS / problem.n_observed),
        tuning.COUNT_FOLDS,
    )
    spreads, tied = column_scales(problem.values - column_quantiles(problem.values, 0.5))
    scored = ~tied | tied.all()

    def hidden_errors(fold: int, count: int) -> FloatArray:
        values = problem.values.copy(order="F")
        values[folds == fold] = np.nan
        errors = residuals(problem, fit(replace(problem, values=values), count)) / spreads
        return np.minimum(np.abs(errors[(folds == fold) & scored]), tuning.WILD_ERROR)

    errors: dict[int, FloatArray] = {}
    best = counts[0]
    for position, count in enumerate(counts):
        if position - counts.index(best) <= tuning.PATIENCE:
            errors[count] = np.concatenate([hidden_errors(fold, count) for fold in range(n_folds)])
            best = count if np.sum(errors[count] - errors[best]) < 0 else best
        advance()
    excess = {count: cells - errors[best] for count, cells in errors.items()}
    chosen = min(n for n, gaps in excess.items() if gaps.sum() <= gaps.std() * len(gaps) ** 0.5 / 2)
    return HiddenErrors({count: float(cells.mean()) for count, cells in errors.items()}, chosen)


def _deal_folds(problem: Problem) -> np.ndarray:
    """Each series' cells are dealt in random order, so that no fold empties a short one."""
    rng, missing = np.random.default_rng(0), np.isnan(problem.values)
    folds = np.full(missing.shape, -1, dtype=np.int8, order="F")
    for column, holes in zip(folds.T, missing.T, strict=True):
        column[~holes] = (
            rng.permutation(np.sum(~holes)) + rng.integers(tuning.COUNT_FOLDS)
        ) % tuning.COUNT_FOLDS
    return folds
