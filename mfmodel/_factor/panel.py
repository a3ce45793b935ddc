"""The usable part of the data in standard units, and the way back to the user's units.

*Coefficients* are what the engine estimates, for standardised series and regressors. Their order
is: covariates that differ by unit, shared regressors, loadings. *Parameters* are what the user
sees, in the data's units. Their order is: intercept, covariates as the user listed them, loadings.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from mfmodel._core.cells import Cells
from mfmodel._core.problem import Problem
from mfmodel._core.spread import centers_and_scales, magnitudes
from mfmodel._data.panel.collinear import constant_covariates
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.extremes import refuse_extreme_units
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import Usable, observed_cells
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray

# A parameter within 2**100 of 1, either way, has a variance that is safely a float.
_ORDINARY_EXPONENT = 100
# The reciprocal of a smaller scale could overflow.
_LEAST_INVERTIBLE = 1e-300


class ParameterMap(NamedTuple):
    """Each unit's linear map ``params = sizes * (matrices @ coefficients)``, before any centre.

    Attributes
    ----------
    matrices : (N, p, p) array
    sizes : (N, p) array
        Each is 1, unless the data's units are so extreme that a variance might not be a float.
        Then it is a power of two near the parameter's magnitude.
    """

    matrices: FloatArray
    sizes: FloatArray


class _SharedBasis(NamedTuple):
    """The (T, k) ``basis = columns @ to_slopes`` of the shared regressors, with B'B / T = I."""

    basis: FloatArray
    to_slopes: FloatArray


class _VaryingCovariate(NamedTuple):
    """The (T, N) cells of a covariate that differs by unit, and its (N,) means and spreads."""

    cells: FloatArray
    mean: FloatArray
    spread: FloatArray


@dataclass(frozen=True)
class Scaling:
    """A usable series enters the fit as ``(value - center) / scale``.

    ``tied`` marks the series in which most values are equal.
    """

    center: FloatArray
    scale: FloatArray
    tied: BoolArray


@dataclass(frozen=True)
class Panel(UsableData):
    """What a fit reads. ``problem`` holds the usable periods and units only."""

    scaling: Scaling

    @cached_property
    def problem(self) -> Problem:
        """The standardised series and regressors, as the engine takes them."""
        values = self._standardized()
        varying = np.zeros((len(self._varying), *values.stored.shape))
        for standardized, (cells, mean, spread) in zip(varying, self._varying, strict=True):
            np.copyto(standardized, (cells - mean) / spread, where=~np.isnan(cells))
        return Problem(values, self._shared.basis, varying, self.scaling.tied, idle=self._idle())

    @cached_property
    def constants(self) -> FloatArray:
        """(N, regressors): a covariate's value in a unit where it never varies, or else NaN.

        Its slope there is unknown, and the intercept takes its term.
        """
        periods, units = self.usable.periods, self.usable.units
        if not self.data.covariates:
            return np.full((len(units), int(self.data.intercept)), np.nan)
        observed = observed_cells(self.data)[np.ix_(periods, units)]
        return constant_covariates(self.data, observed, periods, units)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the user should be told about the data."""
        notices = list(self.usable.notices)
        tied = self.series[self.scaling.tied]
        if len(tied):
            notices.append(
                f"Most values are equal in {count_of(len(tied), 'series')}: {name_some(tied)}. "
                "Such a series has no robust scale, so its mean absolute deviation stands in. Its "
                "mode and median are that value, so a robust fit gives it loadings near zero."
            )
        is_constant = ~np.isnan(self.constants)
        affected = self.series[np.flatnonzero(is_constant.any(axis=1))]
        if len(affected):
            names = compress(self.data.regressor_names, np.count_nonzero(is_constant, axis=0))
            notices.append(
                f"The slope on {name_some(names)} is NaN where it never varies, in "
                f"{count_of(len(affected), 'series')}: {name_some(affected)}. They stay in the fit."
            )
        return tuple(notices)

    def to_params(self, coefficients: FloatArray) -> FloatArray:
        """Return the (..., N, p) parameters that these coefficients stand for."""
        matrices, sizes = self.terms(coefficients.shape[-1])
        params = np.einsum("iab,...ib->...ia", matrices, coefficients) * sizes
        if self.data.intercept:
            params[..., 0] += self.scaling.center
        slopes = params[..., : self.constants.shape[1]]
        slopes[..., ~np.isnan(self.constants)] = np.nan
        return params

    def to_coefficients(self, params: FloatArray) -> FloatArray:
        """Return the (N, p) coefficients of these parameters; the inverse of ``to_params``."""
        matrices, sizes = _split_off_sizes(self._jacobian(params.shape[1]))
        params = params.copy()
        slopes = params[:, : self.constants.shape[1]]
        slopes[~np.isnan(self.constants)] = 0.0
        if self.data.intercept:
            params[:, 0] -= self.scaling.center
        return np.einsum("iab,ib->ia", np.linalg.inv(matrices), params / sizes)

    def terms(self, n_params: int) -> ParameterMap:
        """Return each unit's map from coefficients to parameters.

        Where a covariate never varies, the intercept takes its term, and its own row is zero.
        """
        jacobian = self._jacobian(n_params)
        for unit, term in np.argwhere(~np.isnan(self.constants)):
            jacobian[unit, 0] += self.constants[unit, term] * jacobian[unit, term]
            jacobian[unit, term] = 0.0
        return _split_off_sizes(jacobian)

    def shared_regressors(self, data: Data) -> FloatArray:
        """Return what ``problem.shared`` would hold in the periods of other data."""
        return _shared_columns(data) @ self._shared.to_slopes

    def _idle(self) -> FloatArray | None:
        """Return each unit's projection on the coefficients that its cells do not identify.

        It is ``I - pinv(K) K``, where the rows of ``K`` give the parameters that are identified.
        The result is (N, regressors, regressors), or None if every covariate varies in every unit.
        """
        units = np.flatnonzero(~np.isnan(self.constants).all(axis=1))
        if not len(units):
            return None
        n_units, n_regressors = self.constants.shape
        identified = self.terms(n_regressors).matrices[units]
        identified /= np.maximum(np.abs(identified).max(axis=2, keepdims=True), 1e-300)
        idle = np.zeros((n_units, n_regressors, n_regressors))
        idle[units] = np.eye(n_regressors) - np.linalg.pinv(identified) @ identified
        return idle

    def _standardized(self) -> Cells:
        """Return the usable cells as ``(value - center) / scale``."""
        center, scale = self.scaling.center, self.scaling.scale
        raw = self.data.table.values
        n_periods, n_units = len(self.usable.periods), len(self.usable.units)
        uses_whole_table = raw.shape == (n_periods, n_units) and not self._varying
        if uses_whole_table and scale.min() > _LEAST_INVERTIBLE:
            # No copy is needed: these cells are standardised as they are read.
            return Cells(raw, np.column_stack([center, 1 / scale]))
        values = np.empty((n_periods, n_units), order="F")

        def standardize(units: slice) -> None:
            cells = values[:, units]
            np.subtract(_usable_cells(self.data, self.usable, units), center[units], out=cells)
            cells /= scale[units]

        run_chunks(standardize, n_units, n_periods)
        return Cells(values)

    def _jacobian(self, n_params: int) -> FloatArray:
        """Return the (N, p, p) derivatives of the parameters (rows) in the coefficients."""
        is_shared = [values.ndim == 1 for values in self.data.covariates.values()]
        if self.data.intercept:
            is_shared.insert(0, True)
        n_regressors = len(is_shared)
        n_varying = len(self._varying)
        jacobian = np.zeros((len(self.usable.units), n_params, n_params))
        jacobian[:, np.flatnonzero(is_shared), n_varying:n_regressors] = self._shared.to_slopes
        varying_rows = np.flatnonzero(np.logical_not(is_shared))
        for column, covariate in enumerate(self._varying):
            # b (z - mean) / spread has the slope b / spread, and adds -b mean / spread to the
            # intercept. Without an intercept the mean is zero.
            jacobian[:, 0, column] = -covariate.mean / covariate.spread
            jacobian[:, varying_rows[column], column] = 1 / covariate.spread
        jacobian[:, n_regressors:, n_regressors:] = np.eye(n_params - n_regressors)
        jacobian *= self.scaling.scale[:, None, None]
        return jacobian

    @cached_property
    def _shared(self) -> _SharedBasis:
        periods = self.usable.periods
        columns = _shared_columns(self.data)[periods]
        if not columns.size:
            return _SharedBasis(basis=columns, to_slopes=np.empty((0, 0)))
        orthonormal, triangle = np.linalg.qr(columns)
        lengths = np.sqrt(len(periods)) * np.sign(triangle.diagonal())
        return _SharedBasis(
            basis=orthonormal * lengths, to_slopes=np.linalg.inv(triangle) * lengths
        )

    @cached_property
    def _varying(self) -> list[_VaryingCovariate]:
        """Each covariate that differs by unit, over the usable cells.

        Its mean counts as zero unless there is an intercept. In a unit where it never varies, it is
        centred at that value, so that it drops out.
        """
        covariates = []
        first_position = int(self.data.intercept)
        for position, values in enumerate(self.data.covariates.values(), start=first_position):
            if values.ndim != 2:
                continue
            cells = values[np.ix_(self.usable.periods, self.usable.units)]
            cells[np.isnan(_usable_cells(self.data, self.usable, slice(None)))] = np.nan
            sizes = magnitudes(cells)  # dividing by these keeps the squares within range
            mean = (
                np.nanmean(cells / sizes, axis=0) if self.data.intercept else np.zeros(len(sizes))
            )
            spread = np.sqrt(np.nanmean((cells / sizes - mean) ** 2, axis=0))
            constants = self.constants[:, position]
            is_constant = ~np.isnan(constants)
            cells[:, is_constant] = constants[is_constant]
            mean = np.where(is_constant, constants, mean * sizes)
            spread = np.where(is_constant, 1.0, spread) * sizes
            covariates.append(_VaryingCovariate(cells, mean, spread))
        return covariates


def measure_scaling(data: Data, usable: Usable, standardize: bool | str) -> Scaling:
    """Return each usable series' centre and scale, under the model's ``standardize`` setting.

    With "zscore" they are the mean and the standard deviation. Otherwise the centre is the median
    if there is an intercept, and the scale is the robust scale if ``standardize`` is True.
    """
    refuse_extreme_units(data, usable.units, bool(standardize))
    n_units = len(usable.units)
    center = np.zeros(n_units)
    scale = np.ones(n_units)
    tied = np.zeros(n_units, dtype=bool)

    def measure(units: slice) -> None:
        cells = _usable_cells(data, usable, units)
        # Without a centre or scale only ties matter, and those put equal values near each other.
        if not (standardize or data.intercept) and _neighbours_differ(cells):
            return
        median, spread, tied[units] = centers_and_scales(cells)
        if standardize == "zscore":
            sizes = magnitudes(cells)
            center[units] = np.nanmean(cells / sizes, axis=0) * sizes
            scale[units] = np.nanstd(cells / sizes, axis=0, ddof=1) * sizes
            return
        if data.intercept:
            center[units] = median
        if standardize:
            scale[units] = spread

    run_chunks(measure, n_units, len(usable.periods))
    return Scaling(center, scale, tied)


def _split_off_sizes(jacobian: FloatArray) -> ParameterMap:
    """Divide each row of extreme magnitude by a power of two, in place, and return the map."""
    largest = np.zeros(jacobian.shape[:2])
    for column in jacobian.transpose(2, 0, 1):  # a column at a time, to save memory
        np.maximum(largest, np.abs(column), out=largest)
    exponents = np.frexp(largest)[1] - 1
    is_extreme = np.abs(exponents) > _ORDINARY_EXPONENT
    sizes = np.ldexp(1.0, np.where(is_extreme, exponents, 0))
    jacobian /= sizes[..., None]
    return ParameterMap(matrices=jacobian, sizes=sizes)


def _shared_columns(data: Data) -> FloatArray:
    """Return the (T, k) regressors that all units share, with any column of ones first."""
    columns = [values for values in data.covariates.values() if values.ndim == 1]
    return np.column_stack([np.ones((len(data.table.index), int(data.intercept))), *columns])


def _neighbours_differ(cells: FloatArray) -> bool:
    """Return whether no series repeats a value in neighbouring periods, the last and first too.

    If so, no value fills most of a series. This is quicker to see than a median.
    """
    changes = np.abs(cells[1:] - cells[:-1])
    return bool(changes.min() > 1e-9 * changes.max() and (cells[0] != cells[-1]).all())


def _usable_cells(data: Data, usable: Usable, units: slice) -> FloatArray:
    """Return the (T, units) cells of some usable units; NaN where a covariate is missing too."""
    values = data.table.values
    if values.shape == (len(usable.periods), len(usable.units)):
        cells = values[:, units]
    else:  # indexing the transpose keeps each unit's cells together in memory
        cells = values.T[np.ix_(usable.units[units], usable.periods)].T
    for covariate in data.covariates.values():
        if covariate.ndim == 2:
            absent = np.isnan(covariate[np.ix_(usable.periods, usable.units[units])])
            cells = np.where(absent, np.nan, cells)
    return cells
