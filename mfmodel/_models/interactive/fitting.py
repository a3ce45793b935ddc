"""From a sample to the numbers that results hold, in the data's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfmodel._core.interactive.descent import Criterion, Point, unit_designs
from mfmodel._core.interactive.effects import Effects, Side
from mfmodel._data.panel.convert import Table
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.panel import expand, marked
from mfmodel._inference.pooled import POOLED_COV_TYPES, pooled_covariance
from mfmodel._models.interactive.sample import Sample
from mfmodel._models.results.cov_options import group_codes
from mfmodel._util.arguments import check_choice
from mfmodel._util.messages import DataWarning, InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_FEWEST_CLUSTERS = 10
_OPEN = 1e-8  # the share of a regressor's sum of squares that a unit's others leave


@dataclass(frozen=True)
class Variance:
    """``by`` names the clusters. ``groups`` numbers each unit's, unless they are periods alone."""

    cov_type: str
    by: str = ""
    groups: IntArray | None = None


@dataclass(frozen=True)
class Outcome:
    """A fit as it is saved: plain ``facts``, and the ``arrays`` of ``storage/record.py``."""

    facts: dict[str, Any]
    arrays: dict[str, Any]
    notices: list[str]


def read_variance(cov_type: str, cov_kwds: Mapping[str, Any] | None, table: Table) -> Variance:
    check_choice(cov_type, "cov_type", POOLED_COV_TYPES)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict such as {{'groups': 'time'}}; got {cov_kwds!r}.")
    keywords = dict(cov_kwds or {})
    groups = keywords.pop("groups", "entity") if cov_type == "clustered" else None
    if keywords:
        raise ValueError(
            f"cov_type={cov_type!r} does not take {list(keywords)} in cov_kwds. The only keyword "
            "is 'groups', for cov_type='clustered'."
        )
    if cov_type != "clustered":
        return Variance(cov_type)
    if not isinstance(groups, str | None):
        return Variance(cov_type, "groups", group_codes(groups, table.columns))
    by = check_choice(
        groups or "entity", "groups, unless it maps units to groups,", ("entity", "time", "both")
    )
    return Variance(cov_type, by, None if by == "time" else np.arange(len(table.columns)))


def describe(
    data: Data,
    sample: Sample,
    point: Point,
    optimum: Point,
    criterion: Criterion,
    variance: Variance,
) -> Outcome:
    """Add the variances, and undo the standardisation.

    They are measured at the ``optimum``: at a bias-corrected ``point`` the objective need not be
    concave.
    """
    usable, regression, effects = sample.usable, sample.regression, point.effects
    n_periods, n_units = data.table.values.shape
    notices, sizes = list(usable.notices), sample.scale / sample.sizes
    constant, level = len(data.regressor_names) > len(sample.names), 0.0
    n_slopes = point.slopes.size
    df_resid = usable.n_cells - n_slopes - effects.n_parameters
    if point.slopes.ndim == 2:
        own = _identified(data, sample, point, notices)
        effects = _absorbing(sample, point, np.isnan(own))
        slopes, (covariance, df) = np.nanmean(own, axis=0), _spread(own)
    else:
        slopes, own = point.slopes, np.tile(point.slopes, (len(usable.units), 1))
        covariance, df = _pooled(sample, optimum, criterion, variance, constant, df_resid)
    if constant:
        level = float(effects.values()[regression.observed].mean())
        side = "entity" if effects.entity.size else "time"
        effects = replace(effects, **{side: getattr(effects, side) - level})
        slopes, sizes = np.append(level, slopes), np.append(sample.scale, sizes)
        own = np.column_stack([np.full(len(own), level), own])

    def by_unit(values: FloatArray) -> FloatArray:
        return expand(values, usable.units, n_units)

    def by_period(values: FloatArray) -> FloatArray:
        return expand(values, usable.periods, n_periods)

    scaled = criterion.residuals(point) / criterion.widths
    weights = criterion.kernel.terms(scaled)[0] if criterion.kernel else np.ones(scaled.shape)
    facts = {
        "n_factors": effects.n_factors,
        "nobs": usable.n_cells,
        "converged": bool(point.converged),
        "n_iter": point.n_iterations,
        "bandwidth": criterion.bandwidth * sample.scale if criterion.kernel else None,
        "df_resid": int(df_resid),
        "df": int(df),
    }
    arrays = {
        "used_periods": marked(usable.periods, n_periods),
        "used_series": marked(usable.units, n_units),
        "params": slopes * sizes,
        "params_cov": covariance,
        "params_sizes": sizes,
        "unit_slopes": by_unit(own * sizes),
        "factors": by_period(effects.factors),
        "loadings": by_unit(effects.loadings * sample.scale),
        "entity_effects": by_unit(effects.entity.sum(axis=1) * sample.scale),
        "time_effects": by_period(effects.time.sum(axis=1) * sample.scale),
        "weights": by_period(by_unit(regression.with_holes(weights).T).T),
    }
    return Outcome(facts, arrays, notices)


def _pooled(
    sample: Sample, point: Point, criterion: Criterion, variance: Variance, constant: bool, df: int
) -> tuple[FloatArray, int]:
    """The covariance, scaled as in linearmodels, and its degrees of freedom."""
    usable, effects, clusters = sample.usable, point.effects, []
    if variance.groups is not None:
        clusters.append(np.unique(variance.groups[usable.units], return_inverse=True)[1])
    if variance.by in ("time", "both"):
        clusters.append(np.arange(len(usable.periods))[:, None])
    covariance = pooled_covariance(criterion, point, variance.cov_type, clusters, constant)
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
    within = (variance.groups is not None, variance.by in ("time", "both"))
    sides = bool(effects.entity.size), bool(effects.time.size)
    if not effects.n_factors and sum(sides) == 1 and within[sides.index(True)]:
        df += effects.n_parameters - constant
    return covariance * usable.n_cells / df, fewest - 1


def _identified(data: Data, sample: Sample, point: Point, notices: list[str]) -> FloatArray:
    """Each unit's slopes, with NaN for those that its cells leave open."""
    design = unit_designs(sample.regression, point.effects) * sample.regression.observed.T[:, None]
    lengths = np.linalg.norm(design, axis=2, keepdims=True)
    design /= np.where(lengths > 0, lengths, 1.0)
    gram = design @ design.swapaxes(1, 2) + _OPEN**1.5 * np.eye(design.shape[1])
    is_open = np.diagonal(np.linalg.inv(gram), axis1=1, axis2=2)[:, : len(sample.names)] > 1 / _OPEN
    for name, marks in zip(sample.names, is_open.T, strict=True):
        if np.sum(~marks) < 2:
            raise ValueError(
                f"Fewer than two units have a slope of their own on {name_some([name])}. Remove "
                "it, or pass slopes='pooled'."
            )
        if len(failed := data.table.columns[sample.usable.units[marks]]):
            notices.append(
                f"The mean slope on {name_some([name])} is without "
                f"{count_of(len(failed), 'unit')} in which it does not vary by itself: "
                f"{name_some(failed)}."
            )
            warn(notices[-1], DataWarning)
    return np.where(is_open, np.nan, point.slopes)


def _absorbing(sample: Sample, point: Point, is_open: BoolArray) -> Effects:
    """The effects with the terms of the slopes that are open, which then count as zero."""
    terms = np.einsum("ik,kti->ti", point.slopes * is_open, sample.regression.regressors)
    units = Side(point.effects.of_periods, sample.regression.mask)
    return point.effects.move_units(units.solve(units.moments(terms)))


def _spread(slopes: FloatArray) -> tuple[FloatArray, int]:
    """The covariance of the units' mean slopes."""
    counts = np.sum(~np.isnan(slopes), axis=0)
    deviations = np.nan_to_num(slopes - np.nanmean(slopes, axis=0)) / np.sqrt(counts * (counts - 1))
    return deviations.T @ deviations, int(counts.min()) - 1
