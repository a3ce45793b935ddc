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
    """Return what to add to the (T, N) fitted values for their lower and their upper bounds.

    Each margin is the cell's spread times a quantile of all the standardised leave-one-out errors,
    so that a share ``alpha / 2`` of unseen cells lies beyond each bound.
    """
    errors, spreads = left_out_errors(problem, estimate, loss)
    lower, upper = np.quantile(
        errors[problem.observed], [alpha / 2, 1 - alpha / 2], method="weibull"
    )
    return lower * spreads, upper * spreads


def left_out_errors(
    problem: Problem, estimate: Estimate, loss: Loss
) -> tuple[FloatArray, FloatArray]:
    """Return the (T, N) leave-one-out errors over their spreads, and every cell's spread.

    Let ``e`` be a residual over its scale, and let ``g`` and ``h`` be the cell's leverages in its
    unit and in its period, under a fit that has not seen it. By one Newton step,

        excess = (1 + g) (1 + h) - 1
        left-out error = e + excess * score / mean curvature.

    A spread is the cell's scale, times ``sqrt(1 + excess)`` for the fit's own error there, times
    its ``scale_allowances``; the errors are not divided by the last. If the fit has no local
    scales, they are measured here from the errors. The approximation is ours.
    """
    scales = problem.cell_scales.of()
    errors = residuals(problem, estimate) / scales
    score, curvature = loss.signed.influence(errors)
    least_total = core_tuning.LEAST_CURVATURE * np.abs(curvature).sum()
    mean_curvature = max(curvature.sum(), least_total, 1e-300) / problem.n_observed

    in_unit, in_period = _leverages(problem, estimate, loss.prior_factor / mean_curvature)
    observed = ~np.isnan(errors)
    for leverages in (in_unit, in_period):
        # Without the cell itself, a leverage h would be h / (1 - h) = 1 / (1 - h) - 1.
        leverages[observed] = (
            1 / (1 - np.minimum(leverages[observed], core_tuning.GREATEST_LEVERAGE)) - 1
        )
    excess = (1 + in_unit) * (1 + in_period) - 1
    spreads = np.sqrt(1 + excess)
    errors = (errors + score / mean_curvature * excess) / spreads
    spreads *= scale_allowances(problem, estimate.n_factors)
    if problem.scales is None:
        measured_scales = error_scales(problem, errors)
        errors = errors / np.where(measured_scales > 0, measured_scales, 1.0)
        spreads = spreads * measured_scales
    return errors, spreads * scales


def scale_allowances(problem: Problem, n_factors: int) -> FloatArray:
    """Return the (T, N) multiples by which a cell lies further if its scales have not seen it.

    A multiple is ``1 + 1 / n_i + 1 / n_t``, from the numbers of cells in its unit and its period.
    The last term counts only where the fit learnt a scale for that period.
    """
    unit_counts, period_counts = problem.counts
    has_own_scale = ~problem.thin_periods(n_factors) & (problem.scales is not None)
    period_terms = np.where(has_own_scale, 1 / np.maximum(period_counts, 1), 0.0)
    return np.asarray(1 + 1 / unit_counts + period_terms[:, None])


def _leverages(
    problem: Problem, estimate: Estimate, prior_factor: float
) -> tuple[FloatArray, FloatArray]:
    """Return the (T, N) leverages of all cells, seen or not, in their units and in their periods.

    With ``w_ti`` the period's weight over the cell's squared scale, and sums over observed cells,

        g_ti = w_ti x_ti' (sum_u w_ui x_ui x_ui' + P_i)^-1 x_ti
        h_ti = w_ti l_i' (sum_j w_tj l_j l_j' + P_t)^-1 l_i.

    ``P_i`` and ``P_t`` are the Hessians of the prior's penalty, times ``prior_factor``.
    """
    n_periods, n_units = problem.shape
    scales = problem.cell_scales
    precisions = scales.period_weights[:, None] / scales.of() ** 2
    weights = np.where(np.isnan(problem.values), 0.0, precisions)
    unit_penalties, period_penalties = penalties(problem, estimate)
    unit_penalties = prior_factor * unit_penalties
    period_penalties = prior_factor * period_penalties

    loading_products = outer(estimate.loadings)
    period_grams = (weights @ loading_products).reshape(period_penalties.shape) + period_penalties
    in_period = precisions * (flat(inverses(period_grams, ridged=True)) @ loading_products.T)

    in_unit = np.empty_like(in_period)
    loadings = slice(problem.n_regressors, None)

    def fill(units: slice) -> None:
        design = cell_regressors(problem, estimate, units).swapaxes(0, 1)
        grams = design.swapaxes(1, 2) * weights.T[units, None] @ design
        grams[:, loadings, loadings] += unit_penalties[units]
        distances = np.sum(design @ inverses(grams, ridged=True) * design, axis=2)
        in_unit[:, units] = precisions[:, units] * distances.T

    run_chunks(fill, n_units, n_periods * (problem.n_regressors + estimate.n_factors))
    return in_unit, in_period
