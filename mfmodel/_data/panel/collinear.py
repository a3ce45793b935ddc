"""Find covariates that a unit's observations cannot tell apart."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.spread import magnitudes
from mfmodel._data.panel.data import Data
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.messages import name_some
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Collinearity:
    """The units concerned, and the covariates at fault in the first of them."""

    units: IntArray
    description: str


def constant_covariates(
    data: Data, observed: BoolArray, periods: IntArray, units: IntArray
) -> FloatArray:
    """(units, regressors): a covariate's value where it is constant and so has no slope, or NaN.

    Without an intercept, only a constant zero has none.
    """
    constants = np.full((len(units), len(data.regressor_names)), np.nan)
    complete = observed.all()
    for position, values in enumerate(data.covariates.values(), start=data.intercept):
        cells = values[periods, None] if values.ndim == 1 else values[np.ix_(periods, units)]
        if not complete:
            cells = np.where(observed, cells, np.nan)
        lowest, highest = np.fmin.reduce(cells), np.fmax.reduce(cells)
        idle = is_at(lowest, highest) & (data.intercept | (highest == 0))
        constants[:, position] = np.where(idle, highest, np.nan)
    return constants


def is_at(values: FloatArray, constants: FloatArray) -> BoolArray:
    """Equal but for rounding."""
    return np.abs(values / 2 - constants / 2) <= _ROUNDING * np.abs(constants)


def find_collinearity(
    data: Data, observed: BoolArray, periods: IntArray, units: IntArray
) -> Collinearity | None:
    """Check the regressors of ``units``, whose cells in ``periods`` are marked by ``observed``."""
    if not data.covariates:
        return None
    idle = ~np.isnan(constant_covariates(data, observed, periods, units))
    for name in compress(data.regressor_names, np.count_nonzero(idle, axis=0) == len(units)):
        state = "constant over time" if data.intercept else "always zero"
        return Collinearity(units, f"the covariate {name_some([name])} is {state}")

    def triangles(chunk: slice) -> FloatArray:
        seen = observed[:, chunk]
        columns = [seen.astype(float)] * data.intercept
        for values in data.covariates.values():
            cells = values[periods, None] if values.ndim == 1 else values[periods][:, units[chunk]]
            cells = np.where(seen, cells, 0.0)
            columns.append(cells / magnitudes(cells))
        # A covariate without a slope in some unit gets a direction of its own there.
        spare = idle[chunk, None] * np.eye(len(columns))
        design = np.hstack([np.array(columns).T * ~idle[chunk, None], spare])
        lengths = np.linalg.norm(design, axis=1, keepdims=True)
        return np.asarray(np.linalg.qr(design / np.where(lengths > 0, lengths, 1.0), mode="r"))

    alike = observed.all() and all(values.ndim == 1 for values in data.covariates.values())
    upper = np.concatenate(list(map_chunks(triangles, 1 if alike else len(units), len(periods))))
    dependent = np.abs(np.diagonal(upper, axis1=1, axis2=2)) < tuning.COLLINEAR
    failing = np.flatnonzero(dependent.any(axis=1))
    if not len(failing):
        return None
    first, culprit = upper[failing[0]], int(dependent[failing[0]].argmax())
    combination = np.linalg.solve(first[:culprit, :culprit], first[:culprit, culprit])
    names = data.regressor_names
    partners = [names[position] for position in np.flatnonzero(np.abs(combination) > 1e-5)]
    fault = f"is collinear with {name_some(partners)}"
    return Collinearity(
        units if alike else units[failing], f"the covariate {name_some([names[culprit]])} {fault}"
    )
