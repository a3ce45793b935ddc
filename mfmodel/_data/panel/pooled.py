"""The cells of a panel regression in standard units, and the checks of its regressors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.projection import project_out
from mfmodel._core.spread import magnitudes, pooled_scale
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.extremes import refuse_extreme_units
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import (
    TooFewObservationsError,
    Usable,
    find_pooled_usable,
    observed_cells,
)
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class PooledPanel(UsableData):
    """``problem`` has the values over ``scale``, and each regressor over its own size.

    Where there are additive effects, an intercept is no regressor but their mean.
    """

    problem: Problem
    names: list[Hashable]
    scale: float
    sizes: FloatArray


def usable_cells(data: Data, settings: Mapping[str, Any], n_factors: int) -> Usable:
    """Leave out the units and periods that are too short for so many factors."""
    entity, time = settings["entity_effects"], settings["time_effects"]
    n_slopes, modal = len(_regressors(data, settings)), settings["estimator"] == "modal"
    own = n_slopes * (settings["slopes"] == "mean-group")
    by_unit, by_period = n_factors + own + entity, n_factors + time
    # A modal regression can pass through as many cells as it has parameters.
    needed = (
        max(2 * n, 1) if modal else n + 1 if n_factors or own else 1 for n in (by_unit, by_period)
    )
    usable = find_pooled_usable(data, *needed)
    n_parameters = by_unit * len(usable.units) + by_period * len(usable.periods)
    n_parameters += n_slopes - (n_factors + entity) * by_period
    if usable.n_cells <= max(n_parameters, 0):
        raise TooFewObservationsError(
            f"The panel is too small for {count_of(n_factors, 'factor')} and "
            f"{count_of(n_slopes, 'regressor')}: it has {count_of(usable.n_cells, 'usable cell')}. "
            f"Use fewer of them. {' '.join(usable.notices)}".rstrip()
        )
    return usable


def pooled_panel(data: Data, settings: Mapping[str, Any], n_factors: int) -> PooledPanel:
    """The usable cells, standardised and checked."""
    usable, columns = usable_cells(data, settings, n_factors), _regressors(data, settings)
    refuse_extreme_units(data, usable.units, True)
    cells = np.ix_(usable.periods, usable.units)
    observed = observed_cells(data)[cells]

    def take(values: FloatArray) -> FloatArray:
        whole = np.broadcast_to(values.reshape(len(values), -1), data.table.values.shape)
        return np.where(observed, whole[cells], 0.0).T

    regressors = np.array([take(one) for one in columns.values()], order="C").swapaxes(1, 2)
    sizes = magnitudes(regressors.reshape(len(columns), -1).T)
    regressors /= sizes[:, None, None]
    values = np.asfortranarray(np.where(observed, data.table.values[cells], np.nan))
    shared = np.ones((len(values), int(settings["entity_effects"])))
    problem = Problem(
        values, shared, regressors[:0], pooled=regressors, time_effects=settings["time_effects"]
    )
    spreads = check_regressors(problem, list(columns))
    scale = pooled_scale(np.abs(values[observed] - np.median(values[observed])))
    if not scale:
        raise ValueError("The dependent variable is constant. Choose another.")
    values /= scale
    regressors /= spreads[:, None, None]
    return PooledPanel(data, usable, problem, list(columns), scale, sizes * spreads)


def _regressors(data: Data, settings: Mapping[str, Any]) -> dict[Hashable, FloatArray]:
    if not data.intercept or settings["entity_effects"] or settings["time_effects"]:
        return data.covariates
    return {data.regressor_names[0]: np.ones(len(data.table.index)), **data.covariates}


def check_regressors(problem: Problem, names: list[Hashable]) -> FloatArray:
    """Refuse a regressor that the effects or earlier ones explain; return the spread of each."""
    regressors, weights = problem.pooled, problem.cell_weights
    within = project_out(problem, Estimate.zero(problem), regressors, weights, 1e-9).rest
    within = (within * weights).reshape(len(names), -1)
    lengths = np.linalg.norm(within, axis=1)
    absorbed = lengths <= tuning.COLLINEAR * np.linalg.norm(
        regressors.reshape(within.shape), axis=1
    )
    if absorbed.any():
        kinds = ["entity"] * bool(problem.shared.size) + ["time"] * problem.time_effects
        culprits = name_some(name for name, gone in zip(names, absorbed, strict=True) if gone)
        if not kinds:
            raise ValueError(f"{culprits} is always zero. Remove it.")
        raise ValueError(
            f"The {' and '.join(kinds)} effects absorb {culprits}: nothing is left from which to "
            "estimate a slope. Remove what is absorbed, or those effects."
        )
    triangle = np.asarray(np.linalg.qr(within.T / lengths, mode="r"))
    for position in np.flatnonzero(np.abs(triangle.diagonal()) < tuning.COLLINEAR):
        combination = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
        partners = name_some(names[one] for one in np.flatnonzero(np.abs(combination) > 1e-5))
        raise ValueError(
            f"{name_some([names[position]])} is collinear with {partners} and any effects. "
            "Remove it."
        )
    return np.asarray(lengths / np.sqrt(weights.sum()))
