"""Find covariates that a unit's observations cannot tell apart."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.spread import magnitudes
from mfmodel._data.panel.data import Data
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.messages import name_some
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_ROUNDING = 1e-12  # a relative difference that arithmetic on a constant can leave
_SMALLEST_PARTNER = 1e-5  # a smaller coefficient in a linear dependence is rounding error


@dataclass(frozen=True)
class Collinearity:
    """The units with collinear regressors, and a phrase that names those of the first unit."""

    units: IntArray
    description: str


def constant_covariates(
    data: Data, observed: BoolArray, periods: IntArray, units: IntArray
) -> FloatArray:
    """Return each covariate's value where it is constant in a unit, and NaN elsewhere.

    The result is (units, regressors). A constant covariate has no slope beside an intercept.
    Without an intercept it has one unless it is zero, so only zeros are returned.
    """
    constants = np.full((len(units), len(data.regressor_names)), np.nan)
    complete = observed.all()
    for position, values in enumerate(data.covariates.values(), start=data.intercept):
        cells = values[periods, None] if values.ndim == 1 else values[np.ix_(periods, units)]
        if not complete:
            cells = np.where(observed, cells, np.nan)
        lowest, highest = np.fmin.reduce(cells), np.fmax.reduce(cells)
        no_slope = equal_but_for_rounding(lowest, highest) & (data.intercept | (highest == 0))
        constants[:, position] = np.where(no_slope, highest, np.nan)
    return constants


def equal_but_for_rounding(values: FloatArray, constants: FloatArray) -> BoolArray:
    """Whether |value - constant| <= 2e-12 |constant|. Halving both first avoids overflow."""
    return np.abs(values / 2 - constants / 2) <= _ROUNDING * np.abs(constants)


def find_collinearity(
    data: Data, observed: BoolArray, periods: IntArray, units: IntArray
) -> Collinearity | None:
    """Return the units whose regressors are collinear, or None if there are none.

    ``observed`` (periods, units) marks the cells in use. Let a unit's regressors, scaled to unit
    length, be X = QR. Then |R_jj| is the distance of regressor j from the span of those before
    it, and the regressor is collinear if that is below ``tuning.COLLINEAR``.
    """
    if not data.covariates:
        return None
    names = data.regressor_names
    no_slope = ~np.isnan(constant_covariates(data, observed, periods, units))
    nowhere_a_slope = np.flatnonzero(no_slope.all(axis=0))
    if len(nowhere_a_slope):
        name = names[nowhere_a_slope[0]]
        state = "constant over time" if data.intercept else "always zero"
        return Collinearity(units, f"the covariate {name_some([name])} is {state}")

    def qr_triangles(chunk: slice) -> FloatArray:
        """Return R (units, regressors, regressors) for a chunk of the units."""
        seen = observed[:, chunk]
        columns = [seen.astype(float)] if data.intercept else []
        for values in data.covariates.values():
            cells = values[periods, None] if values.ndim == 1 else values[periods][:, units[chunk]]
            cells = np.where(seen, cells, 0.0)
            columns.append(cells / magnitudes(cells))
        # A covariate without a slope in some unit is zeroed there and given a 1 in an extra row,
        # which makes it orthogonal to the others.
        extra_rows = no_slope[chunk, None] * np.eye(len(columns))
        design = np.hstack([np.array(columns).T * ~no_slope[chunk, None], extra_rows])
        lengths = np.linalg.norm(design, axis=1, keepdims=True)
        return np.asarray(np.linalg.qr(design / np.where(lengths > 0, lengths, 1.0), mode="r"))

    same_design = observed.all() and all(values.ndim == 1 for values in data.covariates.values())
    n_designs = 1 if same_design else len(units)
    triangles = np.concatenate(list(map_chunks(qr_triangles, n_designs, len(periods))))
    dependent = np.abs(np.diagonal(triangles, axis1=1, axis2=2)) < tuning.COLLINEAR
    failing = np.flatnonzero(dependent.any(axis=1))
    if not len(failing):
        return None

    # In the first such unit, regressor j is X[:, :j] b, where R[:j, :j] b = R[:j, j].
    triangle = triangles[failing[0]]
    culprit = int(dependent[failing[0]].argmax())
    coefficients = np.linalg.solve(triangle[:culprit, :culprit], triangle[:culprit, culprit])
    partners = np.flatnonzero(np.abs(coefficients) > _SMALLEST_PARTNER)
    description = (
        f"the covariate {name_some([names[culprit]])} is collinear with "
        f"{name_some([names[position] for position in partners])}"
    )
    return Collinearity(units if same_design else units[failing], description)
