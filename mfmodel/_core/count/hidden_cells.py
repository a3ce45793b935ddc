"""The count whose fits best fill cells that were hidden from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.count import tuning
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._core.spread import centers_and_scales
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class HiddenErrors:
    """The mean error at each count that was tried, and the count to take."""

    errors: dict[int, float]
    n_factors: int


class HiddenScore:
    """Absolute errors over their series' robust scales. Those that are NaN are left out."""

    def __init__(self, problem: Problem) -> None:
        _, spreads, tied = centers_and_scales(problem.values)
        self._spreads = np.where(tied & ~tied.all(), np.nan, spreads)

    def __call__(self, errors: FloatArray, units: IntArray) -> FloatArray:
        sizes = np.minimum(np.abs(errors) / self._spreads[units], tuning.OUTLYING_ERROR)
        return np.asarray(sizes[~np.isnan(sizes)])


def simplest(errors: dict[int, FloatArray]) -> int:
    """The least key whose cells' errors are within half a standard error of the best."""
    best = min(errors.values(), key=np.sum)
    excess = {key: cells - best for key, cells in errors.items()}
    return min(n for n, gaps in excess.items() if gaps.sum() <= gaps.std() * len(gaps) ** 0.5 / 2)


def candidate_counts(max_factors: int) -> list[int]:
    counts, size = (
        list(range(min(max_factors, core_tuning.MAX_FACTORS) + 1)),
        float(core_tuning.MAX_FACTORS),
    )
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
    """The folds are always the same."""
    folds, score = _deal_folds(problem), HiddenScore(problem)
    n_folds = min(
        math.ceil(tuning.ENOUGH_HIDDEN * tuning.COUNT_FOLDS / problem.n_observed),
        tuning.COUNT_FOLDS,
    )

    def hidden_errors(fold: int, count: int) -> FloatArray:
        values = problem.values.copy(order="F")
        values[folds == fold] = np.nan
        errors = residuals(problem, fit(problem.with_values(values), count))
        return score(errors[folds == fold], np.nonzero(folds == fold)[1])

    errors: dict[int, FloatArray] = {}
    best = counts[0]
    for position, count in enumerate(counts):
        if position - counts.index(best) <= tuning.PATIENCE:
            errors[count] = np.concatenate([hidden_errors(fold, count) for fold in range(n_folds)])
            best = count if np.sum(errors[count] - errors[best]) < 0 else best
        advance()
    means = {count: float(cells.mean()) for count, cells in errors.items()}
    return HiddenErrors(means, simplest(errors))


def _deal_folds(problem: Problem) -> np.ndarray:
    """Each series' cells are dealt in random order, so that no fold empties a short one."""
    rng, missing = np.random.default_rng(0), np.isnan(problem.values)
    folds = np.full(missing.shape, -1, dtype=np.int8, order="F")
    for column, holes in zip(folds.T, missing.T, strict=True):
        column[~holes] = (
            rng.permutation(np.sum(~holes)) + rng.integers(tuning.COUNT_FOLDS)
        ) % tuning.COUNT_FOLDS
    return folds
