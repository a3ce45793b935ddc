"""The cells of a panel regression in the order of time, and in standard units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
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
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray


@dataclass(frozen=True)
class PooledPanel(UsableData):
    """A panel regression's data, with the standardised problem that is solved in its place.

    The problem has the outcome ``y / scale`` and the regressors ``(x / sizes - centers) @ basis``.
    For pooled slopes those are orthonormal net of the additive effects. So the user's slopes are
    ``(basis @ b) * scale / sizes``, where ``b`` are the problem's.

    Attributes
    ----------
    robust_problem : Problem
        The same problem, in which the cells with outlying regressors are downweighted.
    names : list
        The K regressors. With additive effects an intercept is not one, but the effects' mean.
    """

    problem: Problem
    robust_problem: Problem
    names: list[Hashable]
    scale: float
    sizes: FloatArray
    centers: FloatArray
    basis: FloatArray

    @property
    def to_user_regressors(self) -> FloatArray:
        """The (K, K) matrix that takes the problem's regressors to ``x / sizes - centers``."""
        return np.asarray(np.linalg.inv(self.basis).T)

    @property
    def has_mean(self) -> bool:
        """Whether the first term is no regressor's slope, but the mean of the effects."""
        return len(self.data.regressor_names) > len(self.names)

    @cached_property
    def term_matrix(self) -> FloatArray:
        """The matrix that takes the problem's slopes to the reported terms over ``term_sizes``.

        If ``has_mean``, it acts on the outcome's mean and the slopes, and its first row gives the
        intercept ``mean(y) - mean(x)' b``.
        """
        if not self.has_mean:
            return self.basis
        weights = self.problem.cell_weights
        centred_means = np.einsum("kti,ti->k", self.problem.pooled, weights) / weights.sum()
        means = centred_means + self.centers @ self.basis
        return np.block([[1.0, -means], [np.zeros((len(self.basis), 1)), self.basis]])

    @property
    def term_sizes(self) -> FloatArray:
        """The factors that take each reported term from standard units to the data's."""
        of_slopes = self.scale / self.sizes
        return np.append(self.scale, of_slopes) if self.has_mean else of_slopes

    @cached_property
    def lagged(self) -> BoolArray:
        """The (K,) marks of the regressors that are lags of the outcome."""
        regressors = np.tensordot(self.to_user_regressors, self.problem.pooled, 1)
        return np.array([is_lagged_outcome(self.problem, regressor) for regressor in regressors])

    def name_terms(self, marks: BoolArray) -> str:
        """Return the names of the marked terms, for a message."""
        return name_some(compress(self.data.regressor_names, marks.tolist()))


def pooled_panel(
    data: Data, settings: Mapping[str, Any], n_factors: int, coding: Coding
) -> PooledPanel:
    """Return the cells that a fit with so many factors can use, standardised.

    Redundant dummies are dropped from the data. Any other redundant regressor, or a constant
    outcome, raises a ValueError.
    """
    usable = usable_cells(data, settings, n_factors)
    refuse_extreme_units(data, usable.units, True)
    problem = additive_problem(UsableData(data, usable), settings)
    observed = problem.observed
    observed_values = problem.values[observed]
    scale = pooled_scale(observed_values - np.median(observed_values))
    if not scale:
        raise ValueError("The dependent variable is constant. Choose another.")

    columns = _regressors(data, settings)
    names = list(columns)
    # (K, N, T), so that each unit's cells lie together.
    regressors = np.array(
        [_usable_part(values, data, usable, observed).T for values in columns.values()], order="C"
    )
    dummies = [
        name
        for name, values in zip(names, regressors, strict=True)
        if ((values == 0) | (values == 1)).all()
    ]
    sizes = magnitudes(regressors.reshape(len(names), -1).T)
    regressors /= sizes[:, None, None]
    problem = replace(
        problem, cells=Cells(problem.values / scale), pooled=regressors.swapaxes(1, 2)
    )
    robust_problem = replace(problem, weights=bounded_weights(problem))

    selected = select_regressors(robust_problem, names, dummies, coding)
    if settings["slopes"] == "mean-group":  # each unit's slopes are on the regressors themselves
        centers = 0 * selected.centers
        basis = np.diag(1 / np.linalg.norm(selected.triangle, axis=0))
    else:
        centers = selected.centers
        basis = np.linalg.inv(selected.triangle)
    regressors = (regressors[selected.kept] - centers[:, None, None]) * observed.T
    regressors = np.tensordot(basis.T, regressors, 1)

    names = [names[position] for position in selected.kept]
    covariates = {name: values for name, values in data.covariates.items() if name in names}
    return PooledPanel(
        data=replace(data, covariates=covariates),
        usable=replace(usable, notices=(*usable.notices, *selected.notices)),
        problem=replace(problem, pooled=regressors.swapaxes(1, 2)),
        robust_problem=replace(robust_problem, pooled=regressors.swapaxes(1, 2)),
        names=names,
        scale=scale,
        sizes=sizes[selected.kept],
        centers=centers,
        basis=np.asarray(basis),
    )


def usable_cells(data: Data, settings: Mapping[str, Any], n_factors: int) -> Usable:
    """Return the units and periods that have enough cells for so many factors, in time order."""
    modal = settings["estimator"] == "modal"
    n_slopes = len(_regressors(data, settings))
    n_own_slopes = n_slopes if settings["slopes"] == "mean-group" else 0
    effects_per_unit = n_factors + settings["entity_effects"] + settings["entity_trends"]
    per_unit = effects_per_unit + n_own_slopes
    per_period = n_factors + settings["time_effects"]
    is_additive = not (n_factors or n_own_slopes or settings["entity_trends"])

    def cells_needed(n_parameters: int) -> int:
        if modal:  # a modal regression can pass through as many cells as it has parameters
            return max(2 * n_parameters, 1)
        return 1 if is_additive else n_parameters + 1

    usable = find_pooled_usable(data, cells_needed(per_unit), cells_needed(per_period))
    # The units' and the periods' effects overlap, which identification takes off the latter.
    n_of_units = per_unit * len(usable.units)
    n_of_periods = per_period * (len(usable.periods) - effects_per_unit)
    if usable.n_cells <= max(n_of_units + n_of_periods + n_slopes, 0):
        remedy = "Use fewer of them, or estimator='least-squares'" if modal else "Use fewer of them"
        raise TooFewObservationsError(
            f"The panel is too small for {count_of(n_factors, 'factor')} and "
            f"{count_of(n_slopes, 'regressor')}: it has {count_of(usable.n_cells, 'usable cell')}. "
            f"{remedy}. {' '.join(usable.notices)}".rstrip()
        )
    order = time_order(data.table.index[usable.periods], declared=True)
    return replace(usable, periods=usable.periods[order])


def additive_problem(used: UsableData, settings: Mapping[str, Any]) -> Problem:
    """Return the problem of the outcome in its own units, with additive effects but no regressor.

    Any weights are scaled to a mean of one over the observed cells.
    """
    data = used.data
    cells = np.ix_(used.usable.periods, used.usable.units)
    observed = observed_cells(data)[cells]
    values = np.asfortranarray(np.where(observed, data.table.values[cells], np.nan))
    weights = None
    if data.weights is not None:
        weights = np.asfortranarray(data.weights[cells] * observed / data.weights.max())
        weights /= weights[observed].mean()
    return Problem(
        cells=Cells(values),
        shared=trend_basis(used, settings)[used.usable.periods],
        varying=np.empty((0, *values.shape)),
        time_effects=settings["time_effects"],
        weights=weights,
    )


def trend_basis(
    used: UsableData, settings: Mapping[str, Any], later: pd.Index | None = None
) -> FloatArray:
    """Return the regressors of a unit's effect and trend, in the data's periods and any ``later``.

    The result ``B`` has a row for each of those periods, and no column without entity effects. Its
    columns are polynomials in time of rising degree, with ``B'B / T = I`` in the usable periods.
    """
    labels = used.data.table.index
    if later is not None:
        labels = labels.append(later)
    if not settings["entity_trends"]:
        return np.ones((len(labels), int(settings["entity_effects"])))
    fitted = used.usable.periods
    times = time_coordinates(labels)
    standardized = (times - times[fitted].mean()) / times[fitted].std()
    powers = np.vander(standardized, settings["entity_trends"] + 1, increasing=True)
    triangle = np.linalg.cholesky(powers[fitted].T @ powers[fitted] / len(fitted))
    return np.asarray(powers @ np.linalg.inv(triangle).T)


def _regressors(data: Data, settings: Mapping[str, Any]) -> dict[Hashable, FloatArray]:
    """Return the covariates by name, after a constant if there is an intercept and no effect."""
    if not data.intercept or settings["entity_effects"] or settings["time_effects"]:
        return data.covariates
    return {data.regressor_names[0]: np.ones(len(data.table.index)), **data.covariates}


def _usable_part(values: FloatArray, data: Data, usable: Usable, observed: BoolArray) -> FloatArray:
    """Return a (T,) or (T, N) regressor in the usable cells; zero where a cell is not observed."""
    in_all_cells = np.broadcast_to(values.reshape(len(values), -1), data.table.values.shape)
    return np.where(observed, in_all_cells[np.ix_(usable.periods, usable.units)], 0.0)
