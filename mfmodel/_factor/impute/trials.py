"""Try the intervals of missing cells on observed cells that are hidden in the same pattern.

A fit learns each period's scale and factors from the series that remain, which may say little of
those that are missing together. Only a new fit without them shows by how much. The method is ours.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.empirical_bayes import Learning
from mfmodel._core.loss import Loss
from mfmodel._core.modal import Estimator, ModalLoss, Search, fit_modal
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.imputer import Imputer
from mfmodel._util.types import BoolArray, FloatArray, IntArray


class Trials(NamedTuple):
    """The series of M hidden cells, and their errors as multiples of their intervals' margins.

    A multiple above one is a miss. ``at_reference`` are for ``alpha = TRIAL_ALPHA``, and
    ``at_alpha`` for the level that was asked for.
    """

    units: IntArray
    at_reference: FloatArray
    at_alpha: FloatArray

    @classmethod
    def run(cls, imputer: Imputer, conditional: bool, alpha: float) -> "Trials":
        """Hide each pattern in turn, fit again, and compare the intervals with what was hidden."""
        problem = imputer.problem
        parts = []
        for hidden in _patterns(imputer):
            reduced = problem.with_values(np.where(hidden.T, np.nan, problem.values.T).T)
            reduced, estimate = _fit_again(reduced, imputer.estimate, imputer.loss)
            predicted = imputer.predict(reduced, estimate, conditional)
            is_hidden = hidden[predicted.cells]
            errors = residuals(problem, estimate)[predicted.cells] - predicted.means
            ratios = (errors / np.maximum(predicted.scales, 1e-150))[is_hidden]
            multiples = [
                _over_margins(ratios, *predicted.quantiles(level))
                for level in (tuning.TRIAL_ALPHA, alpha)
            ]
            parts.append((predicted.cells[1][is_hidden], *multiples))
        if not parts:
            return cls(np.empty(0, np.intp), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def widenings(self, n_units: int) -> FloatArray:
        """Return the (N,) multiples of the margins at which the series' hidden cells are covered.

        The multiple is one, unless a series has significantly too many misses.
        """
        widenings = np.ones(n_units)
        p_values = self._p_values(self.at_reference > 1, tuning.TRIAL_ALPHA, n_units)
        for unit in np.flatnonzero(p_values < tuning.TEST_SIZE):
            multiples = self.at_reference[self.units == unit]
            widenings[unit] = np.quantile(multiples, 1 - tuning.TRIAL_ALPHA, method="weibull")
        return np.maximum(widenings, 1)

    def uncovered(self, widenings: FloatArray, alpha: float) -> BoolArray:
        """Mark the (N,) widened series that still miss significantly over twice their share."""
        misses = self.at_alpha > widenings[self.units]
        p_values = self._p_values(misses, min(2 * alpha, 1), len(widenings))
        return np.asarray((widenings > 1) & (p_values < tuning.TEST_SIZE))

    def _p_values(self, misses: BoolArray, share: float, n_units: int) -> FloatArray:
        """Return each series' binomial chance of so many misses, were ``share`` their rate."""
        from scipy.special import bdtrc

        n_hidden = np.bincount(self.units, minlength=n_units)
        n_misses = np.bincount(self.units[misses], minlength=n_units)
        return np.asarray(bdtrc(n_misses - 1, n_hidden, share))


def _over_margins(ratios: FloatArray, lower: float, upper: float) -> FloatArray:
    """Return the multiples of the margins that reach the ``ratios``.

    They are zero if the margins do not enclose their centre, since no widening about it helps.
    """
    if not lower < 0 < upper:
        return np.zeros_like(ratios)
    return np.maximum(ratios / lower, ratios / upper)


def _patterns(imputer: Imputer) -> Iterator[BoolArray]:
    """Yield (T, N) masks of observed cells: the mask of the missing cells, moved round in time.

    If few periods are incomplete, a mask holds several copies. No series loses over a third of its
    cells, and no period is left with too few for its factors.
    """
    problem = imputer.problem
    n_periods, _ = problem.shape
    unit_counts, period_counts = problem.counts
    order = imputer.timeline.order
    if not imputer.timeline.depths.any():  # The order of such rows must not matter.
        order = np.argsort(np.nansum(np.abs(problem.values), axis=1))
    observed = problem.observed[order]
    missing = ~observed
    n_incomplete = int(missing.any(axis=1).sum())
    n_copies = max(int(tuning.TRIAL_SHARE * n_periods / n_incomplete), 1)
    n_trials = min(max(tuning.TRIAL_CELLS // problem.size, 1), tuning.MOST_TRIALS)
    fewest = min(2 * imputer.estimate.n_factors, period_counts.min())

    fractions = (np.arange(1, n_trials * n_copies + 1) * (5**0.5 - 1) / 2) % 1  # golden ratio
    for shifts in (fractions * n_periods).astype(np.intp).reshape(n_trials, n_copies):
        hidden = np.zeros_like(observed)
        for shift in shifts:
            hidden |= np.roll(missing, shift, axis=0)
        hidden &= observed
        hidden[np.sum(observed & ~hidden, axis=1) < max(fewest, 1)] = False
        hidden &= 3 * np.cumsum(hidden, axis=0) <= unit_counts
        if hidden.any():
            yield hidden[np.argsort(order)]


def _fit_again(problem: Problem, start: Estimate, loss: Loss) -> tuple[Problem, Estimate]:
    """Return the fit to ``problem``, with any scales and prior learnt anew from its own cells."""
    if not isinstance(loss, ModalLoss):
        return problem, loss.refit(problem, start)
    learning = Learning(problem.scales is not None, problem.prior is not None)
    estimator = Estimator(loss.kernel, loss.bandwidth, learning)
    search = Search("auto", 1, core_tuning.MODAL_DRAW, np.random.default_rng(0))
    solution, _, _ = fit_modal(problem.with_scales(None, None), start.n_factors, estimator, search)
    return problem.with_scales(solution.scales, solution.prior), solution.estimate
