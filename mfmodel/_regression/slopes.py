"""A panel regression's slopes and effects, in the user's terms and units."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.identification import normalize
from mfmodel._core.problem import Estimate, Problem, fitted_values, period_design
from mfmodel._native import loops
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions
from mfmodel._regression.panel import PooledPanel
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray

# A unit has no slope on a regressor whose variance inflation factor in that unit exceeds this.
_GREATEST_INFLATION = 1e8


def in_own_units(panel: PooledPanel, optimum: Optimum) -> tuple[Estimate, list[str]]:
    """Return the normalised estimate in the data's units, and notices of unidentified slopes.

    Its ``slopes`` are (N, terms), with equal rows if the slopes are pooled. They are NaN where a
    unit's own slope is not identified.
    """
    problem = optimum.problem
    estimate = normalize(problem, optimum.estimate)
    notices = []
    if len(problem.varying):
        is_unidentified = _unidentified_slopes(optimum)
        notices = _notices(panel, is_unidentified)
        estimate = _absorb_in_effects(problem, estimate, is_unidentified)
        slopes = np.where(is_unidentified, np.nan, estimate.slopes * panel.basis.diagonal())
    else:
        estimate, pooled_terms = _uncentred(panel, problem, estimate)
        slopes = np.tile(pooled_terms, (len(estimate.loadings), 1))

    rescaled = replace(
        estimate,
        slopes=slopes * panel.term_sizes,
        pooled_slopes=np.empty(0),
        loadings=estimate.loadings * panel.scale,
        shared_slopes=estimate.shared_slopes * panel.scale,
        time_effects=estimate.time_effects * panel.scale,
    )
    return rescaled, notices


def _uncentred(
    panel: PooledPanel, problem: Problem, estimate: Estimate
) -> tuple[Estimate, FloatArray]:
    """Return the estimate with effects for uncentred regressors, and its terms over their sizes.

    Centring added ``centers' b`` to the effects, which is taken out again. If there is an
    intercept, it takes the effects' weighted mean, and leaves them a mean of zero.
    """
    terms = panel.basis @ estimate.pooled_slopes
    centring = float(panel.centers @ terms)
    if panel.has_mean:
        effects = fitted_values(problem, replace(estimate, pooled_slopes=0 * terms))
        removed = float(np.average(effects, weights=problem.cell_weights))
        terms = np.append(removed - centring, terms)
    else:
        removed = centring

    if problem.shared.size:
        shared_slopes = estimate.shared_slopes.copy()
        shared_slopes[:, 0] -= removed  # the entity effects; any other columns are trends
        return replace(estimate, shared_slopes=shared_slopes), terms
    return replace(estimate, time_effects=estimate.time_effects - removed), terms


def _unidentified_slopes(optimum: Optimum) -> BoolArray:
    """Mark the (N, K) slopes whose regressor a unit's other regressors and effects explain."""
    problem = optimum.problem
    design = period_design(problem, optimum.estimate)
    grams = loops.weighted_gram(
        problem.cell_weights.T,
        problem.varying.swapaxes(1, 2),
        loops.tabulate(design, 0),
        design.shape[1],
    )
    squares = np.diagonal(grams, axis1=1, axis2=2)
    inflation = squares * np.diagonal(inverses(grams, ridged=True), axis1=1, axis2=2)
    is_unidentified = (inflation > _GREATEST_INFLATION) | (squares == 0)
    return np.asarray(is_unidentified[:, : len(problem.varying)])


def _notices(panel: PooledPanel, is_unidentified: BoolArray) -> list[str]:
    """Return a notice for each mean slope that lacks some units; raise if fewer than two remain."""
    notices = []
    for name, marks in zip(panel.names, is_unidentified.T, strict=True):
        if np.sum(~marks) < 2:
            raise ValueError(
                f"Fewer than two units have a slope of their own on {name_some([name])}. Remove "
                "it, or pass slopes='pooled'."
            )
        units = panel.series[marks]
        if len(units):
            notices.append(
                f"The mean slope on {name_some([name])} is without "
                f"{count_of(len(units), 'unit')} in which it does not vary by itself: "
                f"{name_some(units)}."
            )
    return notices


def _absorb_in_effects(
    problem: Problem, estimate: Estimate, is_unidentified: BoolArray
) -> Estimate:
    """Return the estimate whose effects also hold the terms of the (N, K) unidentified slopes.

    Those terms are regressed on each unit's effects, so that the slopes can then count as zero.
    """
    terms = np.einsum("ik,kti->it", estimate.slopes * is_unidentified, problem.varying)
    units = RowRegressions(problem.cell_weights.T, period_design(problem, estimate))
    effects_change = units.solve(units.moments(terms[None]))[0]
    change = np.hstack([np.zeros(is_unidentified.shape), effects_change])
    return estimate.with_coefficients(estimate.coefficients() + change)
