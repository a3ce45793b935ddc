"""The cells of a panel regression in standard units, and the checks of its regressors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfmodel._core.interactive.descent import Regression
from mfmodel._core.interactive.effects import Effects, project_out
from mfmodel._core.interactive.estimator import halves
from mfmodel._core.spread import magnitudes, pooled_scale
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.extremes import refuse_extreme_units
from mfmodel._data.panel.usable import (
    TooFewObservationsError,
    Usable,
    find_pooled_usable,
    observed_cells,
)
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray

_ABSORBED = 1e-7  # the share of a regressor's length that is left of it


@dataclass(frozen=True)
class Sample:
    """``regression`` has the values over ``scale``, and each regressor over its own size.

    Where there are additive effects, an intercept is no regressor but their mean.
    """

    usable: Usable
    regression: Regression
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


def take_sample(data: Data, settings: Mapping[str, Any], n_factors: int) -> Sample:
    """The usable cells, standardised and checked."""
    usable, columns = usable_cells(data, settings, n_factors), _regressors(data, settings)
    shape = len(usable.periods), len(usable.units)
    effects = Effects.zero(shape, settings["entity_effects"], settings["time_effects"])
    refuse_extreme_units(data, usable.units, True)
    cells = np.ix_(usable.periods, usable.units)
    observed = observed_cells(data)[cells]

    def take(values: FloatArray) -> FloatArray:
        whole = np.broadcast_to(values.reshape(len(values), -1), data.table.values.shape)
        return np.where(observed, whole[cells], 0.0)

    regressors, values = np.array([take(one) for one in columns.values()]), take(data.table.values)
    sizes = magnitudes(regressors.reshape(len(columns), -1).T)
    regressors /= sizes[:, None, None]
    spreads = _check_regressors(regressors, observed.astype(float), effects, list(columns))
    seen = values[observed]
    scale = pooled_scale(np.abs(seen - np.median(seen)))
    if not scale:
        raise ValueError("The dependent variable is constant. Choose another.")
    regression = Regression(
        np.ascontiguousarray(values / scale), regressors / spreads[:, None, None], observed
    )
    return Sample(usable, regression, list(columns), scale, sizes * spreads)


def check_halves(sample: Sample, effects: Effects) -> None:
    """The jackknife needs every slope in each half of the panel."""
    for cells in halves(sample.regression):
        part = sample.regression.part(*cells)
        own = effects.part(*cells)
        additive = replace(own, factors=own.factors[:, :0], loadings=own.loadings[:, :0])
        try:
            if part.observed.sum() <= own.n_parameters + len(sample.names):
                raise ValueError("There are too few cells")
            _check_regressors(part.regressors, part.mask, additive, sample.names)
        except ValueError as error:
            raise ValueError(
                "bias_correction needs every slope in each half of the periods and of the units. "
                f"In one: {str(error).split('. Remove')[0]}. Fit without the correction."
            ) from None


def _regressors(data: Data, settings: Mapping[str, Any]) -> dict[Hashable, FloatArray]:
    if not data.intercept or settings["entity_effects"] or settings["time_effects"]:
        return data.covariates
    return {data.regressor_names[0]: np.ones(len(data.table.index)), **data.covariates}


def _check_regressors(
    regressors: FloatArray, weights: FloatArray, effects: Effects, names: list[Hashable]
) -> FloatArray:
    """Refuse a regressor that the effects or earlier ones explain; return the spread of each."""
    within = (project_out(regressors, weights, effects, 1e-9)[0] * weights).reshape(len(names), -1)
    lengths = np.linalg.norm(within, axis=1)
    absorbed = lengths <= _ABSORBED * np.linalg.norm(regressors.reshape(within.shape), axis=1)
    if absorbed.any():
        kinds = ["entity"] * effects.entity.shape[1] + ["time"] * effects.time.shape[1]
        culprits = name_some(name for name, gone in zip(names, absorbed, strict=True) if gone)
        if not kinds:
            raise ValueError(f"{culprits} is always zero. Remove it.")
        raise ValueError(
            f"The {' and '.join(kinds)} effects absorb {culprits}: nothing is left from which to "
            "estimate a slope. Remove what is absorbed, or those effects."
        )
    triangle = np.asarray(np.linalg.qr(within.T / lengths, mode="r"))
    for position in np.flatnonzero(np.abs(triangle.diagonal()) < _ABSORBED):
        combination = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
        partners = name_some(names[one] for one in np.flatnonzero(np.abs(combination) > 1e-5))
        raise ValueError(
            f"{name_some([names[position]])} is collinear with {partners} and any effects. "
            "Remove it."
        )
    return np.asarray(lengths / np.sqrt(weights.sum()))
