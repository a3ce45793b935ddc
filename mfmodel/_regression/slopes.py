"""A panel regression's slopes and effects, in the user's terms and units."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.identification import normalize
from mfmodel._core.problem import Estimate, fitted_values, period_design
from mfmodel._native import loops
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions
from mfmodel._regression.panel import PooledPanel
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray

_OPEN = 1e-8  # the share of a regressor's sum of squares that a unit's others leave


def has_mean(panel: PooledPanel) -> bool:
    """Whether the first term is no regressor's slope, but the mean of the effects."""
    return len(panel.data.regressor_names) > len(panel.names)


def term_map(panel: PooledPanel) -> tuple[FloatArray, FloatArray]:
    """The matrix that takes the problem's slopes to the terms over their sizes, and those sizes."""
    terms, sizes, weights = panel.basis, panel.scale / panel.sizes, panel.problem.cell_weights
    if not has_mean(panel):
        return terms, sizes
    means = (
        np.einsum("kti,ti->k", panel.problem.pooled, weights) / weights.sum()
        + panel.centers @ terms
    )
    return np.block([[1.0, -means], [np.zeros((len(terms), 1)), terms]]), np.append(
        panel.scale, sizes
    )


def in_own_units(panel: PooledPanel, optimum: Optimum) -> tuple[Estimate, list[str]]:
    """The estimate, with each unit's ``slopes`` on all terms; and notices of open ones."""
    problem, notices = optimum.problem, list[str]()
    estimate = normalize(problem, optimum.estimate)
    if len(problem.varying):
        is_open = _open_slopes(panel, optimum, notices)
        # The terms of the slopes that are open pass to the effects, and then count as zero.
        terms = np.einsum("ik,kti->it", estimate.slopes * is_open, problem.varying)
        units = RowRegressions(problem.cell_weights.T, period_design(problem, estimate))
        shift = np.hstack([0 * is_open, units.solve(units.moments(terms[None]))[0]])
        estimate = estimate.with_coefficients(estimate.coefficients() + shift)
        own = np.where(is_open, np.nan, estimate.slopes * panel.basis.diagonal())
    else:
        own = np.tile(slopes := panel.basis @ estimate.pooled_slopes, (len(estimate.loadings), 1))
        level = offset = float(panel.centers @ slopes)
        if has_mean(panel):
            effects = fitted_values(problem, replace(estimate, pooled_slopes=0 * slopes))
            level = float(np.average(effects, weights=problem.cell_weights))
            own = np.column_stack([np.full(len(own), level - offset), own])
        side = "shared_slopes" if problem.shared.size else "time_effects"
        moved = getattr(estimate, side).copy()
        moved[:, :1] -= level
        estimate = replace(estimate, **{side: moved})
    parts = {
        name: getattr(estimate, name) * panel.scale
        for name in ("loadings", "shared_slopes", "time_effects")
    }
    return replace(
        estimate, slopes=own * term_map(panel)[1], pooled_slopes=np.empty(0), **parts
    ), notices


def _open_slopes(panel: PooledPanel, optimum: Optimum, notices: list[str]) -> BoolArray:
    """The (N, K) slopes that a unit's cells leave open."""
    problem = optimum.problem
    design = period_design(problem, optimum.estimate)
    table, varying = loops.tabulate(design, 0), problem.varying.swapaxes(1, 2)
    grams = loops.weighted_gram(problem.cell_weights.T, varying, table, design.shape[1])
    sizes, precisions = (
        np.diagonal(one, axis1=1, axis2=2) for one in (grams, inverses(grams, ridged=True))
    )
    is_open = ((sizes * precisions > 1 / _OPEN) | (sizes == 0))[:, : len(panel.names)]
    for name, marks in zip(panel.names, is_open.T, strict=True):
        if np.sum(~marks) < 2:
            raise ValueError(
                f"Fewer than two units have a slope of their own on {name_some([name])}. Remove "
                "it, or pass slopes='pooled'."
            )
        if len(failed := panel.series[marks]):
            notices.append(
                f"The mean slope on {name_some([name])} is without "
                f"{count_of(len(failed), 'unit')} in which it does not vary by itself: "
                f"{name_some(failed)}."
            )
    return is_open
