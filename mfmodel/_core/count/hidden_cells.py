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
    """Scores hidden cells by their absolute errors over their series' robust scales."""

    def __init__(self, problem: Problem) -> None:
        _, spreads, tied = centers_and_scales(problem.values)
        # A series that is mostly one value has no such scale. It counts only if all are like it.
        self._spreads = np.where(tied & ~tied.all(), np.nan, spreads)

    def __call__(self, errors: FloatArray, units: IntArray) -> FloatArray:
        """Return the scores of ``errors`` in these ``units``, less any that are NaN."""
        sizes = np.minimum(np.abs(errors) / self._spreads[units], tuning.OUTLYING_ERROR)
        return np.asarray(sizes[~np.isnan(sizes)])


def simplest(errors: dict[int, FloatArray]) -> int:
    """Return the least key whose cells' total error is within half a standard error of the best."""
    best = min(errors.values(), key=np.sum)

    def is_about_best(cells: FloatArray) -> bool:
        excess = cells - best
        standard_error = excess.std() * len(excess) ** 0.5
        return bool(excess.sum() <= standard_error / 2)

    return min(key for key, cells in errors.items() if is_about_best(cells))


def candidate_counts(max_factors: int) -> list[int]:
    """Return every count up to eight, and then a geometric sequence up to ``max_factors``."""
    counts = list(range(min(max_factors, core_tuning.MAX_FACTORS) + 1))
    size = float(core_tuning.MAX_FACTORS)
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
    """Cross-validate ``fit`` at rising ``counts``, until several in a row do no better.

    The folds are always the same. ``advance`` is called for each count, to show progress.
    """
    folds = _deal_folds(problem)
    score = HiddenScore(problem)
    cells_per_fold = problem.n_observed / tuning.COUNT_FOLDS
    n_folds = min(math.ceil(tuning.ENOUGH_HIDDEN / cells_per_fold), tuning.COUNT_FOLDS)

    def hidden_errors(fold: int, count: int) -> FloatArray:
        hidden = folds == fold
        values = problem.values.copy(order="F")
        values[hidden] = np.nan
        errors = residuals(problem, fit(problem.with_values(values), count))
        return score(errors[hidden], np.nonzero(hidden)[1])

    errors: dict[int, FloatArray] = {}
    best = counts[0]
    for position, count in enumerate(counts):
        if position - counts.index(best) <= tuning.PATIENCE:
            errors[count] = np.concatenate([hidden_errors(fold, count) for fold in range(n_folds)])
            if np.sum(errors[count] - errors[best]) < 0:
                best = count
        advance()
    means = {count: float(cells.mean()) for count, cells in errors.items()}
    return HiddenErrors(means, simplest(errors))


def _deal_folds(problem: Problem) -> np.ndarray:
    """Return each cell's fold, as (T, N); -1 where it is missing.

    Each series' cells are dealt in random order, so that no fold empties a short series.
    """
    rng = np.random.default_rng(0)
    folds = np.full(problem.shape, -1, dtype=np.int8, order="F")
    for column, observed in zip(folds.T, problem.observed.T, strict=True):
        places = rng.permutation(np.sum(observed)) + rng.integers(tuning.COUNT_FOLDS)
        column[observed] = places % tuning.COUNT_FOLDS
    return folds
