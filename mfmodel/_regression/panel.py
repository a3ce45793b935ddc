"""The cells of a panel regression in the order of time, and in standard units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.cells import Cells
from mfmodel._core.problem import Problem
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
from mfmodel._regression.estimation.feedback import is_lagged_outcome
from mfmodel._regression.regressors import Coding, bounded_weights, select_regressors
from mfmodel._time.spacing import time_coordinates, time_order
from mfmodel._util.messages import count_of
from mfmodel._util.types import BoolArray, FloatArray


@dataclass(frozen=True)
class PooledPanel(UsableData):
    """``problem`` has the values over ``scale``, and ``(x / sizes - centers) @ basis``.

    Those regressors are orthonormal net of the additive effects. With such effects, an intercept
    is no regressor but their mean. ``robust_problem`` discounts the wild cells of regressors.
    """

    problem: Problem
    robust_problem: Problem
    names: list[Hashable]
    scale: float
    sizes: FloatArray
    centers: FloatArray
    basis: FloatArray

    @property
    def unmixing(self) -> FloatArray:
        """Takes the problem's regressors back to the user's, centred and over their sizes."""
        return np.asarray(np.linalg.inv(self.basis).T)

    @cached_property
    def lagged(self) -> BoolArray:
        """Marks the regressors that are lags of the outcome."""
        regressors = np.tensordot(self.unmixing, self.problem.pooled, 1)
        return np.array([is_lagged_outcome(self.problem, one) for one in regressors])


def usable_cells(data: Data, settings: Mapping[str, Any], n_factors: int) -> Usable:
    """Leave out the units and periods that are too short for so many factors."""
    n_slopes, modal = len(_regressors(data, settings)), settings["estimator"] == "modal"
    own = n_slopes * (settings["slopes"] == "mean-group")
    of_unit = n_factors + settings["entity_effects"] + settings["entity_trends"]
    by_unit, by_period = of_unit + own, n_factors + settings["time_effects"]
    # A modal regression can pass through as many cells as it has parameters.
    spare = n_factors or own or settings["entity_trends"]
    needed = (max(2 * n, 1) if modal else n + 1 if spare else 1 for n in (by_unit, by_period))
    usable = find_pooled_usable(data, *needed)
    n_parameters = by_unit * len(usable.units) + by_period * (len(usable.periods) - of_unit)
    if usable.n_cells <= max(n_parameters + n_slopes, 0):
        remedy = ", or estimator='least-squares'" * modal
        raise TooFewObservationsError(
            f"The panel is too small for {count_of(n_factors, 'factor')} and "
            f"{count_of(n_slopes, 'regressor')}: it has {count_of(usable.n_cells, 'usable cell')}. "
            f"Use fewer of them{remedy}. {' '.join(usable.notices)}".rstrip()
        )
    order = time_order(data.table.index[usable.periods], declared=True)
    return replace(usable, periods=usable.periods[order])


def additive_problem(used: UsableData, settings: Mapping[str, Any]) -> Problem:
    """The outcome in its own units, with the additive effects and the weights but no regressor."""
    data, cells = used.data, np.ix_(used.usable.periods, used.usable.units)
    observed = observed_cells(data)[cells]
    values = np.asfortranarray(np.where(observed, data.table.values[cells], np.nan))
    weights = None
    if data.weights is not None:
        weights = np.asfortranarray(data.weights[cells] * observed / data.weights.max())
        weights /= weights[observed].mean()
    shared = trend_basis(used, settings)[used.usable.periods]
    none = np.empty((0, *values.shape))
    return Problem(
        Cells(values), shared, none, time_effects=settings["time_effects"], weights=weights
    )


def trend_basis(
    used: UsableData, settings: Mapping[str, Any], later: pd.Index | None = None
) -> FloatArray:
    """The regressors of a unit's effect and trend, in all the data's periods and any ``later``.

    They are polynomials in time, orthonormal in the usable periods.
    """
    labels, fitted = used.data.table.index, used.usable.periods
    labels = labels if later is None else labels.append(later)
    if not settings["entity_trends"]:
        return np.ones((len(labels), int(settings["entity_effects"])))
    times = time_coordinates(labels)
    powers = np.vander(
        (times - times[fitted].mean()) / times[fitted].std(), settings["entity_trends"] + 1, True
    )
    triangle = np.linalg.cholesky(powers[fitted].T @ powers[fitted] / len(fitted))
    return np.asarray(powers @ np.linalg.inv(triangle).T)


def pooled_panel(
    data: Data, settings: Mapping[str, Any], n_factors: int, coding: Coding
) -> PooledPanel:
    """The usable cells, standardised and checked. Redundant dummies leave the data."""
    usable, columns = usable_cells(data, settings, n_factors), _regressors(data, settings)
    refuse_extreme_units(data, usable.units, True)
    problem = additive_problem(UsableData(data, usable), settings)
    observed, cells = problem.observed, np.ix_(usable.periods, usable.units)
    seen = problem.values[observed]
    if not (scale := pooled_scale(seen - np.median(seen))):
        raise ValueError("The dependent variable is constant. Choose another.")

    def take(values: FloatArray) -> FloatArray:
        whole = np.broadcast_to(values.reshape(len(values), -1), data.table.values.shape)
        return np.where(observed, whole[cells], 0.0).T

    regressors = np.array([take(one) for one in columns.values()], order="C")
    names, problem = (
        list(columns),
        replace(problem, cells=Cells(problem.values / scale), pooled=regressors.swapaxes(1, 2)),
    )
    dummies = [
        name for name, x in zip(names, regressors, strict=True) if ((x == 0) | (x == 1)).all()
    ]
    sizes = magnitudes(regressors.reshape(len(names), -1).T)
    regressors /= sizes[:, None, None]
    robust = replace(problem, weights=bounded_weights(problem))
    kept, centers, triangle, notices = select_regressors(robust, names, dummies, coding)
    basis = np.linalg.inv(triangle)
    if settings["slopes"] == "mean-group":  # each unit's slopes are on the regressors themselves
        centers, basis = 0 * centers, np.diag(1 / np.linalg.norm(triangle, axis=0))
    regressors = np.tensordot(basis.T, (regressors[kept] - centers[:, None, None]) * observed.T, 1)
    problem, robust = (replace(one, pooled=regressors.swapaxes(1, 2)) for one in (problem, robust))
    names = [names[position] for position in kept]
    data = replace(
        data, covariates={name: x for name, x in data.covariates.items() if name in names}
    )
    usable = replace(usable, notices=(*usable.notices, *notices))
    return PooledPanel(
        data, usable, problem, robust, names, scale, sizes[kept], centers, np.asarray(basis)
    )


def _regressors(data: Data, settings: Mapping[str, Any]) -> dict[Hashable, FloatArray]:
    if not data.intercept or settings["entity_effects"] or settings["time_effects"]:
        return data.covariates
    return {data.regressor_names[0]: np.ones(len(data.table.index)), **data.covariates}
