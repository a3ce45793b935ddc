"""How far cells lie from a fit that has not seen them."""

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import flat, inverses, outer
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, residuals
from mfmodel._core.shrinkage import penalties
from mfmodel._core.spread import error_scales
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray


def prediction_margins(
    problem: Problem, estimate: Estimate, loss: Loss, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """What to add to each fitted value, for bounds with ``alpha / 2`` of the cells beyond each."""
    errors, spreads = left_out_errors(problem, estimate, loss)
    lower, upper = np.quantile(
        errors[problem.observed], [alpha / 2, 1 - alpha / 2], method="weibull"
    )
    return lower * spreads, upper * spreads


def left_out_errors(
    problem: Problem, estimate: Estimate, loss: Loss
) -> tuple[FloatArray, FloatArray]:
    """Each residual as if its cell had been left out, over its spread; and every cell's spread.

    A spread is the cell's scale, widened by the fit's own error there.
    """
    scales = problem.cell_scales.of()
    errors = residuals(problem, estimate) / scales
    score, curvature = loss.signed.influence(errors)
    typical = (
        max(curvature.sum(), core_tuning.LEAST_CURVATURE * np.abs(curvature).sum(), 1e-300)
        / problem.n_observed
    )
    by_unit, by_period = _leverages(problem, estimate, loss.prior_factor / typical)
    seen = ~np.isnan(errors)
    for leverages in (by_unit, by_period):  # as they would be without the cell itself
        leverages[seen] = 1 / (1 - np.minimum(leverages[seen], core_tuning.GREATEST_LEVERAGE)) - 1
    excess = (1 + by_unit) * (1 + by_period) - 1
    spreads = np.sqrt(1 + excess)
    errors = (errors + score / typical * excess) / spreads
    spreads *= scale_allowances(problem, estimate.n_factors)
    if problem.scales is None:
        own = error_scales(problem, errors)
        errors, spreads = errors / np.where(own > 0, own, 1.0), spreads * own
    return errors, spreads * scales


def scale_allowances(problem: Problem, n_factors: int) -> FloatArray:
    """How much further a cell lies if it has had no say in its own scales."""
    learnt = bool(problem.scales) * ~problem.thin_periods(n_factors)
    return np.asarray(
        1 + 1 / problem.counts[0] + (learnt / np.maximum(problem.counts[1], 1))[:, None]
    )


def _leverages(
    problem: Problem, estimate: Estimate, prior_factor: float
) -> tuple[FloatArray, FloatArray]:
    """Each cell's, seen or not, in its unit's regression and in its period's."""
    (n_periods, n_units), scales = problem.shape, problem.cell_scales
    precisions = scales.period_weights[:, None] / scales.of() ** 2
    weights = np.where(np.isnan(problem.values), 0.0, precisions)
    on_units, on_periods = (prior_factor * one for one in penalties(problem, estimate))
    products = outer(estimate.loadings)
    grams = (weights @ products).reshape(on_periods.shape) + on_periods
    by_period = precisions * (flat(inverses(grams, ridged=True)) @ products.T)
    by_unit, first = np.empty_like(by_period), problem.n_regressors

    def fill(units: slice) -> None:
        design = cell_regressors(problem, estimate, units).swapaxes(0, 1)
        grams = design.swapaxes(1, 2) * weights.T[units, None] @ design
        grams[:, first:, first:] += on_units[units]
        distances = np.sum(design @ inverses(grams, ridged=True) * design, axis=2)
        by_unit[:, units] = precisions[:, units] * distances.T

    run_chunks(fill, n_units, n_periods * (first + estimate.n_factors))
    return by_unit, by_period
