"""Fill a fit's missing cells, using as much of the errors' dependence as predicts well."""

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
from mfmodel._factor.covariance.prediction import LeftOut, scale_allowances
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.conditional import CleanedErrors, ConditionalErrors, Fill, Timeline
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# Totals that agree to this many decimals, relative to the largest, differ only by rounding.
_TIE_DECIMALS = 9


class _Fold(NamedTuple):
    """A fit made with some cells hidden, and its (T, N) residuals, the hidden cells' included."""

    problem: Problem
    estimate: Estimate
    cleaned: CleanedErrors
    residuals: FloatArray


class _Dependence(NamedTuple):
    """The order of the errors' autoregressions, and the steps taken along the path of ridges."""

    lags: int
    steps: int


class _PredictedErrors(NamedTuple):
    """The rows and columns of M missing cells, and their errors' conditional means and scales."""

    cells: tuple[IntArray, IntArray]
    means: FloatArray
    scales: FloatArray


class MissingErrors(NamedTuple):
    """The rows and columns of M missing cells, and their errors' means and scales.

    ``ratios`` are a sample of ``(error - mean) / scale`` in cells whose errors are known.
    """

    cells: tuple[IntArray, IntArray]
    means: FloatArray
    scales: FloatArray
    ratios: FloatArray

    def quantiles(self, alpha: float) -> FloatArray:
        """Return the ratios' quantiles at ``alpha / 2`` and ``1 - alpha / 2``."""
        return np.quantile(self.ratios, [alpha / 2, 1 - alpha / 2], method="weibull")


@dataclass(frozen=True)
class Imputer:
    """Predicts the errors in the missing cells of a fitted problem."""

    problem: Problem
    estimate: Estimate
    loss: Loss
    timeline: Timeline

    @cached_property
    def errors(self) -> FloatArray:
        """The (T, N) amounts to add to the fitted values; zero in the observed cells."""
        errors = np.zeros(self.problem.shape)
        if self._has_dependence:
            conditional, fill = self._chosen_fill(self._fit_without(None))
            errors[conditional.cells] = fill.errors
        return errors

    def predict(self, problem: Problem, estimate: Estimate, conditional: bool) -> MissingErrors:
        """Return the distribution of the missing cells' errors, in this fit or one to fewer cells.

        The means are zero unless ``conditional``. The scales allow for the cells that are missing
        together.
        """
        if not (conditional and self._has_dependence):
            left_out = LeftOut(problem, estimate, self.loss)
            periods, units = np.nonzero(~problem.observed)
            scales = (left_out.spreads * left_out.block_allowances())[periods, units]
            ratios = left_out.errors[problem.observed]
            return MissingErrors((periods, units), np.zeros(len(units)), scales, ratios)

        cleaned = CleanedErrors(problem, estimate, self.timeline)
        fold = _Fold(problem, estimate, cleaned, residuals(self.problem, estimate))
        cells, means, scales = self._predict_errors(fold)
        # The hidden cells had helped to estimate their own scales, which missing cells have not.
        scales *= scale_allowances(problem, estimate.n_factors)[cells]
        return MissingErrors(cells, means, scales, self._hidden_ratios)

    @cached_property
    def _hidden_ratios(self) -> FloatArray:
        """``(residual - mean) / scale`` in the cells that cross-validation hid."""
        ratios = []
        for fold in self._folds:
            hidden = self._predict_errors(fold)
            ratios.append((fold.residuals[hidden.cells] - hidden.means) / hidden.scales)
        all_ratios = np.concatenate(ratios)
        return np.asarray(all_ratios[~np.isnan(all_ratios)])

    @property
    def _has_dependence(self) -> bool:
        """Whether cells are missing, and other cells' errors help to predict theirs."""
        if self.problem.n_observed == self.problem.size:
            return False
        return self._dependence.lags > 0 or self._dependence.steps > 0

    @cached_property
    def _dependence(self) -> _Dependence:
        """The order and the steps that cross-validation chooses, in that sequence.

        The order is chosen at the start of the path, where the series are independent. Each choice
        is the least whose loss is within half a standard error of the best.
        """
        score = HiddenScore(self.problem)

        def fold_losses(fold: _Fold, lags: int) -> Iterator[FloatArray]:
            conditional = ConditionalErrors(fold.cleaned, lags)
            _, units = conditional.cells
            actual = fold.residuals[conditional.cells]
            for fill in conditional.path():
                yield score(actual - fill.errors, units)

        def path_losses(lags: int) -> Iterator[FloatArray]:
            """Yield the loss in every fold's hidden cells, at each step of the path."""
            by_fold = [fold_losses(fold, lags) for fold in self._folds]
            return map(np.concatenate, zip(*by_fold, strict=True))

        orders = tuning.ERROR_LAGS if self.timeline.depths.any() else (0,)
        paths = {lags: path_losses(lags) for lags in orders}
        first_losses = {lags: next(path) for lags, path in paths.items()}
        lags = simplest(first_losses)
        chosen_path = paths[lags]
        paths.clear()  # each unfinished path holds arrays of the panel's size

        losses_by_step = [first_losses[lags]]
        for step, losses in enumerate(chosen_path, start=1):
            losses_by_step.append(losses)
            best_step = np.argmin(np.sum(losses_by_step, axis=1))
            if step - best_step >= tuning.PATH_PATIENCE:
                break
        return _Dependence(lags=lags, steps=simplest(dict(enumerate(losses_by_step))))

    @cached_property
    def _folds(self) -> list[_Fold]:
        """The fits of the cross-validation, each of which hides one group of cells.

        Periods and series are numbered at random, and a cell's group is the sum of its two numbers
        modulo the count of groups. So every row and column loses about the same share.
        """
        n_observed = self.problem.n_observed
        n_groups = max(tuning.FEWEST_GROUPS, n_observed // tuning.ENOUGH_HIDDEN)
        n_folds = min(math.ceil(tuning.ENOUGH_HIDDEN * n_groups / n_observed), n_groups)

        rng = np.random.default_rng(0)
        sizes = np.abs(np.nan_to_num(self.problem.values))
        unit_numbers = _random_numbering(rng, sizes.sum(axis=0), self.estimate.loadings)
        period_numbers = _random_numbering(rng, sizes.sum(axis=1), self.estimate.factors)
        groups = np.add.outer(unit_numbers, period_numbers).T % n_groups
        return [self._fit_without(groups == group) for group in range(n_folds)]

    def _fit_without(self, hidden: BoolArray | None) -> _Fold:
        """Return the fit without the (T, N) ``hidden`` cells, or for None the fit as it is."""
        problem, estimate = self.problem, self.estimate
        if hidden is not None:
            # The transposes keep each series contiguous in memory.
            problem = problem.with_values(np.where(hidden.T, np.nan, problem.values.T).T)
            estimate = self.loss.refit(problem, estimate)
        cleaned = CleanedErrors(problem, estimate, self.timeline)
        return _Fold(problem, estimate, cleaned, residuals(self.problem, estimate))

    def _chosen_fill(self, fold: _Fold) -> tuple[ConditionalErrors, Fill]:
        """Return the fold's model of the errors at the chosen order, and its chosen fill."""
        conditional = ConditionalErrors(fold.cleaned, self._dependence.lags)
        fill = next(islice(conditional.path(), self._dependence.steps, None))
        return conditional, fill

    def _predict_errors(self, fold: _Fold) -> _PredictedErrors:
        """Return the conditional mean and scale of the error in each cell that the fold lacks."""
        conditional, fill = self._chosen_fill(fold)
        cells = conditional.cells
        left_out = LeftOut(fold.problem, fold.estimate, self.loss)
        scales = conditional.fill_scales(fill, left_out)
        scales *= np.sqrt(1 + left_out.in_unit[cells])  # for the error in the series' loadings
        scales *= scale_allowances(fold.problem, fold.estimate.n_factors)[cells]
        return _PredictedErrors(cells=cells, means=fill.errors, scales=scales)


def _random_numbering(
    rng: np.random.Generator, totals: FloatArray, estimates: FloatArray
) -> IntArray:
    """Return a random permutation of n rows' numbers that does not depend on the rows' order.

    The numbers are dealt by the rank of the rows' (n,) ``totals``. Rows of whole numbers often tie,
    and are then ranked by the lengths of their (n, r) ``estimates``, the loadings or the factors.
    """
    relative_totals = np.round(totals / totals.max(), _TIE_DECIMALS)
    squared_lengths = row_products(estimates, estimates)
    ranks = np.argsort(np.lexsort((squared_lengths, relative_totals)))
    return np.asarray(rng.permutation(len(totals))[ranks])
