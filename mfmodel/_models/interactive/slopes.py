"""A panel regression's slopes with their covariance, and its effects, in the data's units."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.identification import normalize
from mfmodel._core.problem import Estimate, fitted_values, period_design
from mfmodel._core.projection import RowRegressions
from mfmodel._core.regression import Optimum
from mfmodel._data.panel.pooled import PooledPanel
from mfmodel._inference.pooled import pooled_covariance
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.equations import Equations
from mfmodel._native import loops
from mfmodel._util.messages import DataWarning, InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray

_FEWEST_CLUSTERS = 10
_OPEN = 1e-8  # the share of a regressor's sum of squares that a unit's others leave


def describe(
    panel: PooledPanel,
    reported: Optimum,
    optimum: Optimum,
    options: CovOptions,
    df_resid: int,
    notices: list[str],
) -> tuple[Estimate, Equations]:
    """Variances are those at the ``optimum``: elsewhere the objective need not be concave."""
    problem, sizes = reported.problem, panel.scale / panel.sizes
    estimate, constant = (
        normalize(problem, reported.estimate),
        len(panel.data.regressor_names) > len(panel.names),
    )
    if len(problem.varying):
        is_open = _open_slopes(panel, reported, notices)
        # The terms of the slopes that are open pass to the effects, and then count as zero.
        terms = np.einsum("ik,kti->it", estimate.slopes * is_open, problem.varying)
        units = RowRegressions(problem.cell_weights.T, period_design(problem, estimate))
        shift = units.within(terms[None])[1][0]
        own = np.where(is_open, np.nan, estimate.slopes)
        estimate = estimate.with_coefficients(
            estimate.coefficients() + np.hstack([0 * is_open, shift])
        )
        slopes, (covariance, df) = np.nanmean(own, axis=0), _spread(own)
    else:
        slopes = estimate.pooled_slopes
        own = np.tile(slopes, (len(estimate.loadings), 1))
        covariance, df = _pooled(panel, optimum, options, constant, df_resid)
    if constant:
        level = float(
            fitted_values(problem, replace(estimate, pooled_slopes=0 * slopes))[
                problem.observed
            ].mean()
        )
        side = "shared_slopes" if problem.shared.size else "time_effects"
        estimate = replace(estimate, **{side: getattr(estimate, side) - level})
        slopes, sizes = np.append(level, slopes), np.append(panel.scale, sizes)
        own = np.column_stack([np.full(len(own), level), own])
    parts = {
        name: getattr(estimate, name) * panel.scale
        for name in ("loadings", "shared_slopes", "time_effects")
    }
    found = Equations(
        panel.data.terms(),
        (slopes * sizes)[None],
        covariance[None],
        sizes[None],
        np.full((1, len(sizes)), float(df)),
    )
    return replace(estimate, slopes=own * sizes, pooled_slopes=slopes[:0], **parts), found


def _pooled(
    panel: PooledPanel, optimum: Optimum, options: CovOptions, constant: bool, df: int
) -> tuple[FloatArray, int]:
    """The covariance, scaled as in linearmodels, and its degrees of freedom."""
    usable, problem, clusters = panel.usable, optimum.problem, []
    by_time = options.clusters in ("time", "both")
    if by_units := options.clusters not in ("", "time"):
        groups = usable.units if options.groups is None else options.groups[usable.units]
        clusters.append(np.unique(groups, return_inverse=True)[1])
    if by_time:
        clusters.append(np.arange(len(usable.periods))[:, None])
    covariance = pooled_covariance(optimum, options.cov_type, clusters, constant)
    if np.isnan(covariance).any():
        warn(
            "The standard errors are NaN, as the factors absorb a regressor. Remove one that is "
            "constant over time or across units, or use fewer factors.",
            InferenceWarning,
        )
    if not clusters:
        return covariance * usable.n_cells / df, df
    fewest = min(int(one.max()) + 1 for one in clusters)
    if fewest < 2:
        raise ValueError("Clustered standard errors need at least two clusters. Give finer groups.")
    if fewest < _FEWEST_CLUSTERS:
        warn(f"With {fewest} clusters, the standard errors are likely too small.", InferenceWarning)
    # Effects that lie within the clusters cost no degrees of freedom.
    sides = bool(problem.shared.size), problem.time_effects
    if (
        not optimum.estimate.n_factors
        and sum(sides) == 1
        and (by_units, by_time)[sides.index(True)]
    ):
        df += problem.n_effects(0) - constant
    return covariance * usable.n_cells / df, fewest - 1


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
            warn(notices[-1], DataWarning)
    return is_open


def _spread(slopes: FloatArray) -> tuple[FloatArray, int]:
    """The covariance of the units' mean slopes."""
    counts = np.sum(~np.isnan(slopes), axis=0)
    deviations = np.nan_to_num(slopes - np.nanmean(slopes, axis=0)) / np.sqrt(counts * (counts - 1))
    return deviations.T @ deviations, int(counts.min()) - 1
