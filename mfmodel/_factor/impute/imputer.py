"""Fill a fit's holes with as much of the errors' dependence as helps in cells that were hidden."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from mfmodel._core.count.hidden_cells import HiddenScore, simplest
from mfmodel._core.grams import row_products
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._factor.covariance.prediction import left_out_errors, scale_allowances
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.conditional import CleanedErrors, ConditionalErrors, Fill, Timeline
from mfmodel._util.types import BoolArray, FloatArray, IntArray


class _Fold(NamedTuple):
    """A fit without some cells, and its errors in all that the whole problem has."""

    problem: Problem
    estimate: Estimate
    cleaned: CleanedErrors
    errors: FloatArray


@dataclass(frozen=True)
class Imputer:
    """The missing cells of a fitted problem."""

    problem: Problem
    estimate: Estimate
    loss: Loss
    timeline: Timeline

    @cached_property
    def errors(self) -> FloatArray:
        """What to add to each fitted value, in a hole; zero elsewhere."""
        errors = np.zeros(self.problem.shape)
        if self._has_dependence:
            conditional, fill = self._filled(self._without(None))
            errors[conditional.cells] = fill.errors
        return errors

    def narrow(self, margins: tuple[FloatArray, FloatArray], alpha: float) -> None:
        """Move the holes' margins to their fill; ``alpha / 2`` of hidden cells lie beyond each."""
        if not self._has_dependence:
            return
        ratios = []
        for fold in self._folds:
            cells, errors, spreads = self._with_spreads(fold)
            ratios.append((fold.errors[cells] - errors) / spreads)
        levels = [alpha / 2, 1 - alpha / 2]
        bounds = np.nanquantile(np.concatenate(ratios), levels, method="weibull")
        cells, errors, spreads = self._with_spreads(self._without(None))
        # The hidden cells' scales had seen them.
        spreads *= scale_allowances(self.problem, self.estimate.n_factors)[cells]
        for margin, bound in zip(margins, bounds, strict=True):
            margin[cells] = errors + bound * spreads

    @property
    def _has_dependence(self) -> bool:
        return self.problem.n_observed < self.problem.size and any(self._choice)

    @cached_property
    def _choice(self) -> tuple[int, int]:
        """The lags, and then the steps along the path."""
        score = HiddenScore(self.problem)

        def scores(fold: _Fold, lags: int) -> Iterator[FloatArray]:
            conditional = ConditionalErrors(fold.cleaned, lags)
            wanted = fold.errors[conditional.cells]
            for fill in conditional.path():
                yield score(wanted - fill.errors, conditional.cells[1])

        def path(lags: int) -> Iterator[FloatArray]:
            by_fold = [scores(fold, lags) for fold in self._folds]
            return map(np.concatenate, zip(*by_fold, strict=True))

        orders = tuning.ERROR_LAGS if self.timeline.depths.any() else (0,)
        paths = {lags: path(lags) for lags in orders}
        firsts = {lags: next(one) for lags, one in paths.items()}
        lags = simplest(firsts)
        errors, paths = [firsts[lags]], {lags: paths[lags]}
        for found in paths[lags]:
            errors.append(found)
            if len(errors) - np.argmin(np.sum(errors, axis=1)) > tuning.PATH_PATIENCE:
                break
        return lags, simplest(dict(enumerate(errors)))

    @cached_property
    def _folds(self) -> list[_Fold]:
        """Each hides a tenth of the cells, or fewer of a large panel, evenly by row and column."""
        problem, rng = self.problem, np.random.default_rng(0)
        n_groups = max(tuning.COUNT_FOLDS, problem.n_observed // tuning.ENOUGH_HIDDEN)
        n_folds = min(math.ceil(tuning.ENOUGH_HIDDEN * n_groups / problem.n_observed), n_groups)
        sizes = np.abs(np.nan_to_num(problem.values))

        def shuffled(totals: FloatArray, fitted: FloatArray) -> IntArray:
            """Drawn by the rank of a row's size, so that its position does not matter.

            Rows of whole numbers tie but for rounding, and are then ranked by their fit.
            """
            keys = row_products(fitted, fitted), np.round(totals / totals.max(), 9)
            return np.asarray(rng.permutation(len(totals))[np.argsort(np.lexsort(keys))])

        by_unit = shuffled(sizes.sum(axis=0), self.estimate.loadings)
        groups = (
            np.add.outer(by_unit, shuffled(sizes.sum(axis=1), self.estimate.factors)).T % n_groups
        )
        return [self._without(groups == group) for group in range(n_folds)]

    def _without(self, hidden: BoolArray | None) -> _Fold:
        problem, estimate = self.problem, self.estimate
        if hidden is not None:
            problem = problem.with_values(np.where(hidden.T, np.nan, problem.values.T).T)
            estimate = self.loss.refit(problem, estimate)
        cleaned = CleanedErrors(problem, estimate, self.timeline)
        return _Fold(problem, estimate, cleaned, residuals(self.problem, estimate))

    def _filled(self, fold: _Fold) -> tuple[ConditionalErrors, Fill]:
        lags, steps = self._choice
        conditional = ConditionalErrors(fold.cleaned, lags)
        return conditional, next(islice(conditional.path(), steps, None))

    def _with_spreads(
        self, fold: _Fold
    ) -> tuple[tuple[IntArray, IntArray], FloatArray, FloatArray]:
        conditional, fill = self._filled(fold)
        spreads = left_out_errors(fold.problem, fold.estimate, self.loss)[1][conditional.cells]
        return conditional.cells, fill.errors, spreads * np.sqrt(conditional.unexplained(fill))
