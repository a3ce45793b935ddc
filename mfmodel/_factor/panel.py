"""The usable part of the data in standard units, and the way back to the user's."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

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

_ORDINARY = 100  # a power of two
_LEAST_INVERTIBLE = 1e-300


@dataclass(frozen=True)
class Scaling:
    """A usable series enters the fit as ``(value - center) / scale``."""

    center: FloatArray
    scale: FloatArray
    tied: BoolArray


@dataclass(frozen=True)
class Panel(UsableData):
    """What a fit reads. ``problem`` holds the usable periods and units only."""

    scaling: Scaling

    @cached_property
    def problem(self) -> Problem:
        values = self._standardized()
        varying = np.zeros((len(self._varying), *values.stored.shape))
        for covariate, (cells, mean, spread) in zip(varying, self._varying, strict=True):
            np.copyto(covariate, (cells - mean) / spread, where=~np.isnan(cells))
        return Problem(values, self._shared[0], varying, self.scaling.tied, idle=self._idle())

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
        notices, series = list(self.usable.notices), self.series
        if len(tied := series[self.scaling.tied]):
            notices.append(
                f"Most values are equal in {count_of(len(tied), 'series')}: {name_some(tied)}. "
                "Such a series has no robust scale, so its mean absolute deviation stands in. Its "
                "mode and median are that value, so a robust fit gives it loadings near zero."
            )
        idle = ~np.isnan(self.constants)
        if len(flat := series[np.flatnonzero(idle.any(axis=1))]):
            names = compress(self.data.regressor_names, np.count_nonzero(idle, axis=0))
            notices.append(
                f"The slope on {name_some(names)} is NaN where it never varies, in "
                f"{count_of(len(flat), 'series')}: {name_some(flat)}. They stay in the fit."
            )
        return tuple(notices)

    def to_params(self, coefficients: FloatArray) -> FloatArray:
        """(..., N, p) coefficients of an estimate, in the user's units and order."""
        terms, sizes = self.terms(coefficients.shape[-1])
        params = np.einsum("iab,...ib->...ia", terms, coefficients) * sizes
        if self.data.intercept:
            params[..., 0] += self.scaling.center
        params[..., : self.constants.shape[1]][..., ~np.isnan(self.constants)] = np.nan
        return params

    def to_coefficients(self, params: FloatArray) -> FloatArray:
        """The inverse of :meth:`to_params`."""
        params, (terms, sizes) = params.copy(), _over_sizes(self._jacobian(params.shape[1]))
        params[:, : self.constants.shape[1]][~np.isnan(self.constants)] = 0.0
        if self.data.intercept:
            params[:, 0] -= self.scaling.center
        return np.einsum("iab,ib->ia", np.linalg.inv(terms), params / sizes)

    def terms(self, n_params: int) -> tuple[FloatArray, FloatArray]:
        """Each unit's linear map from coefficients to parameters, and the parameters' sizes.

        The (N, p, p) map gives each parameter over its size, which is one unless the data's units
        are so extreme that a variance might not be a float.
        """
        jacobian = self._jacobian(n_params)
        for unit, term in np.argwhere(~np.isnan(self.constants)):
            jacobian[unit, 0] += self.constants[unit, term] * jacobian[unit, term]
            jacobian[unit, term] = 0.0
        return _over_sizes(jacobian)

    def shared_regressors(self, data: Data) -> FloatArray:
        """What ``problem.shared`` would hold in the periods of other data."""
        return _shared_columns(data) @ self._shared[1]

    def _idle(self) -> FloatArray | None:
        """For each unit, the projection on the coefficients that its cells leave open."""
        units = np.flatnonzero(~np.isnan(self.constants).all(axis=1))
        if not len(units):
            return None
        size = self.constants.shape[1]
        known = self.terms(size)[0][units]
        known /= np.maximum(np.abs(known).max(axis=2, keepdims=True), 1e-300)
        idle = np.zeros((len(self.constants), size, size))
        idle[units] = np.eye(size) - np.linalg.pinv(known) @ known
        return idle

    def _standardized(self) -> Cells:
        center, scale, given = self.scaling.center, self.scaling.scale, self.data.table.values
        shape = len(self.usable.periods), len(self.usable.units)
        if shape == given.shape and not self._varying and scale.min() > _LEAST_INVERTIBLE:
            return Cells(given, np.column_stack([center, 1 / scale]))
        values = np.empty(shape, order="F")

        def standardize(units: slice) -> None:
            cells = values[:, units]
            np.subtract(_cells(self.data, self.usable, units), center[units], out=cells)
            cells /= scale[units]

        run_chunks(standardize, shape[1], shape[0])
        return Cells(values)

    def _jacobian(self, n_params: int) -> FloatArray:
        """Each unit's linear map from coefficients to parameters."""
        is_shared = [True] * self.data.intercept
        is_shared += [values.ndim == 1 for values in self.data.covariates.values()]
        n_regressors, n_varying = len(is_shared), len(self._varying)
        jacobian = np.zeros((len(self.usable.units), n_params, n_params))
        jacobian[:, np.flatnonzero(is_shared), n_varying:n_regressors] = self._shared[1]
        rows = np.flatnonzero(np.logical_not(is_shared))
        for column, (row, (_, mean, spread)) in enumerate(zip(rows, self._varying, strict=True)):
            jacobian[:, 0, column] = -mean / spread
            jacobian[:, row, column] = 1 / spread
        jacobian[:, n_regressors:, n_regressors:] = np.eye(n_params - n_regressors)
        jacobian *= self.scaling.scale[:, None, None]
        return jacobian

    @cached_property
    def _shared(self) -> tuple[FloatArray, FloatArray]:
        """An orthonormal basis of the shared regressors, and the map to their slopes."""
        periods = self.usable.periods
        columns = _shared_columns(self.data)[periods]
        if not columns.size:
            return columns, np.empty((0, 0))
        basis, triangle = np.linalg.qr(columns)
        lengths = np.sqrt(len(periods)) * np.sign(triangle.diagonal())
        return basis * lengths, np.linalg.inv(triangle) * lengths

    @cached_property
    def _varying(self) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
        """Each covariate that differs by unit, with its mean and spread in each unit."""
        moments = []
        for position, values in enumerate(self.data.covariates.values(), self.data.intercept):
            if values.ndim == 2:
                cells = values[np.ix_(self.usable.periods, self.usable.units)]
                cells[np.isnan(_cells(self.data, self.usable, slice(None)))] = np.nan
                sizes = magnitudes(cells)
                mean = np.nanmean(cells / sizes, axis=0) * self.data.intercept
                spread = np.sqrt(np.nanmean((cells / sizes - mean) ** 2, axis=0))
                constants = self.constants[:, position]
                idle = ~np.isnan(constants)
                cells[:, idle] = constants[idle]
                mean = np.where(idle, constants, mean * sizes)
                moments.append((cells, mean, np.where(idle, 1.0, spread) * sizes))
        return moments


def measure_scaling(data: Data, usable: Usable, standardize: bool | str) -> Scaling:
    """Each usable series' centre and scale under the model's ``standardize`` setting."""
    refuse_extreme_units(data, usable.units, bool(standardize))
    n_units = len(usable.units)
    center, scale, tied = np.zeros(n_units), np.ones(n_units), np.zeros(n_units, dtype=bool)

    def measure(units: slice) -> None:
        cells = _cells(data, usable, units)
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


def _over_sizes(jacobian: FloatArray) -> tuple[FloatArray, FloatArray]:
    """It is divided in place."""
    largest = np.zeros(jacobian.shape[:2])
    for column in jacobian.transpose(2, 0, 1):
        np.maximum(largest, np.abs(column), out=largest)
    exponents = np.frexp(largest)[1] - 1
    sizes = np.ldexp(1.0, np.where(np.abs(exponents) > _ORDINARY, exponents, 0))
    return np.divide(jacobian, sizes[..., None], out=jacobian), sizes


def _shared_columns(data: Data) -> FloatArray:
    columns = [values for values in data.covariates.values() if values.ndim == 1]
    return np.column_stack([np.ones((len(data.table.index), int(data.intercept))), *columns])


def _neighbours_differ(cells: FloatArray) -> bool:
    changes = np.abs(cells[1:] - cells[:-1])
    return bool(changes.min() > 1e-9 * changes.max() and (cells[0] != cells[-1]).all())


def _cells(data: Data, usable: Usable, units: slice) -> FloatArray:
    """The usable cells of some usable units; NaN where a covariate is missing too."""
    values = data.table.values
    whole = values.shape == (len(usable.periods), len(usable.units))
    cells = values[:, units] if whole else values.T[np.ix_(usable.units[units], usable.periods)].T
    for covariate in data.covariates.values():
        if covariate.ndim == 2:
            absent = np.isnan(covariate[np.ix_(usable.periods, usable.units[units])])
            cells = np.where(absent, np.nan, cells)
    return cells
