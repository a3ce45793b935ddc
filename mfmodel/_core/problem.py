"""The arrays that every estimator reads, and the arrays that it returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfmodel._core.cells import EVERY, Cells
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_SAMPLE_CELLS = 100_000  # enough to measure a robust scale to half a percent
_SAMPLE_PERIODS = 64


@dataclass(frozen=True)
class Scales:
    """A cell's noise, and so its bandwidth, is proportional to ``units[i] * periods[t]``.

    Its kernel value counts ``period_weights[t]`` times in the objective.
    """

    units: FloatArray
    periods: FloatArray
    period_weights: FloatArray

    @classmethod
    def equal(cls, n_periods: int, n_units: int) -> "Scales":
        return cls(np.ones(n_units), np.ones(n_periods), np.ones(n_periods))

    def of(self, units: slice = EVERY) -> FloatArray:
        return np.outer(self.units[units], self.periods).T


@dataclass(frozen=True)
class Prior:
    """The penalty ``sum_j factors[j] (sum_i units[i] l_ij^2 + sum_t periods[t] f_tj^2) / 2``.

    It is in the units of half a squared residual over its scale, and ``stiffness`` takes it to
    those of a kernel's values. A period's weight multiplies its penalty too.
    """

    units: FloatArray
    periods: FloatArray
    factors: FloatArray
    stiffness: float = 1.0


@dataclass(frozen=True)
class Problem:
    """A standardised panel and its regressors.

    Attributes
    ----------
    cells : Cells
        The (T, N) ``values``.
    shared : (T, k) array
        The intercept and the covariates that all units share; ``shared.T @ shared / T = I``.
    varying : (m, T, N) array
        Covariates that differ by unit; zero where a cell is missing.
    tied : (N,) array, optional
        Marks the series that are mostly one value.
    scales, prior : optional
        Without them all cells are equally noisy, and nothing is shrunk.
    idle : (N, m + k, m + k) array, optional
        Projects on the slopes that move none of a unit's cells.
    pooled : (K, T, N) array
        Regressors on which all units have the same slopes; zero where a cell is missing.
    time_effects : bool
        Whether each period has an effect that all units share.
    weights : (T, N) array, optional
        How many times each cell counts in the objective.
    """

    cells: Cells
    shared: FloatArray
    varying: FloatArray
    tied: BoolArray | None = None
    scales: Scales | None = None
    prior: Prior | None = None
    idle: FloatArray | None = None
    pooled: FloatArray = field(default_factory=lambda: np.empty((0, 0, 0)))
    time_effects: bool = False
    weights: FloatArray | None = None

    @property
    def values(self) -> FloatArray:
        return self.cells.values

    @property
    def shape(self) -> tuple[int, int]:
        n_periods, n_units = self.cells.stored.shape
        return n_periods, n_units

    @property
    def size(self) -> int:
        return self.cells.stored.size

    def with_values(self, values: FloatArray) -> "Problem":
        return replace(self, cells=Cells(values))

    def with_scales(self, scales: Scales | None, prior: Prior | None) -> "Problem":
        """This problem with other scales and prior. What was measured of its cells is kept."""
        other = object.__new__(Problem)
        vars(other).update(vars(self), scales=scales, prior=prior)
        return other

    @property
    def cell_scales(self) -> Scales:
        return self.scales or self._equal_scales

    @cached_property
    def _equal_scales(self) -> Scales:
        return Scales.equal(*self.shape)

    @cached_property
    def counts(self) -> tuple[IntArray, IntArray]:
        """The number of cells that are not missing, in each unit and in each period."""
        n_periods, n_units = self.shape
        by_unit, by_period = np.full(n_units, n_periods), np.full(n_periods, n_units)

        def holes(units: slice) -> IntArray | int:
            missing = np.isnan(self.cells.stored[:, units])
            if not missing.any():
                return 0
            by_unit[units] -= missing.sum(axis=0)
            return missing.sum(axis=1)

        by_period -= sum(map_chunks(holes, n_units, n_periods))
        return by_unit, by_period

    @cached_property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.cells.stored)

    @cached_property
    def cell_weights(self) -> FloatArray:
        """``weights``, or ones; zero where a cell is missing."""
        return np.asarray(self.observed * (1.0 if self.weights is None else self.weights), float)

    @cached_property
    def n_observed(self) -> int:
        return int(self.counts[0].sum())

    @cached_property
    def sampled_periods(self) -> slice | IntArray:
        """Enough of them to measure a scale."""
        n_periods, n_units = self.shape
        count = max(_SAMPLE_PERIODS, _SAMPLE_CELLS // n_units)
        if count >= n_periods:
            return EVERY
        # Golden-ratio spacing falls in step with no season.
        return np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * n_periods).astype(np.intp))

    @property
    def n_regressors(self) -> int:
        """The number of observed regressors in each unit's equation."""
        return len(self.varying) + self.shared.shape[1]

    def thin_periods(self, n_factors: int) -> BoolArray:
        """Those with so few cells that only a prior holds their factors."""
        return np.asarray(self.counts[1] < min(2 * n_factors, self.counts[1].max()))

    def n_effects(self, n_factors: int) -> int:
        """The free parameters other than the slopes on ``varying`` and ``pooled``."""
        n_periods, n_units = self.shape
        by_unit, by_period = self.shared.shape[1] + n_factors, self.time_effects + n_factors
        return n_units * by_unit + n_periods * by_period - by_unit * by_period

    @cached_property
    def has_covariates(self) -> bool:
        """Whether there are regressors other than a constant."""
        return bool(len(self.varying) or np.ptp(self.shared, axis=0).max(initial=0.0) > 1e-9)


@dataclass(frozen=True)
class Estimate:
    """The parts of a fit. Change one with ``replace``, which keeps the others.

    Attributes
    ----------
    factors : (T, r) array
    loadings : (N, r) array
    slopes : (N, m) array
        On the covariates that differ by unit.
    shared_slopes : (N, k) array
        On the regressors that all units share.
    pooled_slopes : (K,) array
    time_effects : (T, 1) array, or (T, 0) without them
    """

    factors: FloatArray
    loadings: FloatArray
    slopes: FloatArray
    shared_slopes: FloatArray
    pooled_slopes: FloatArray
    time_effects: FloatArray

    @classmethod
    def of(cls, problem: Problem, factors: FloatArray, coefficients: FloatArray) -> "Estimate":
        """The inverse of :meth:`coefficients`. Pooled slopes and time effects are zero."""
        first, last = len(problem.varying), problem.n_regressors
        own, shared = coefficients[:, :first], coefficients[:, first:last]
        common = np.zeros(len(problem.pooled)), np.zeros((len(factors), int(problem.time_effects)))
        return cls(factors, coefficients[:, last:], own, shared, *common)

    @classmethod
    def zero(cls, problem: Problem, n_factors: int = 0) -> "Estimate":
        (n_periods, n_units), width = problem.shape, problem.n_regressors + n_factors
        return cls.of(problem, np.zeros((n_periods, n_factors)), np.zeros((n_units, width)))

    @property
    def n_factors(self) -> int:
        return self.factors.shape[1]

    @property
    def strengths(self) -> FloatArray:
        """The diagonal of ``L'L / N``."""
        return mean_squares(self.loadings)

    def coefficients(self) -> FloatArray:
        """A new (N, m + k + r) array: each unit's parts in the order of its regression."""
        parts = self.slopes, self.shared_slopes, self.loadings
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def with_coefficients(self, coefficients: FloatArray) -> "Estimate":
        first, last = self.slopes.shape[1], coefficients.shape[1] - self.n_factors
        own, shared = coefficients[:, :first], coefficients[:, first:last]
        common = self.pooled_slopes, self.time_effects
        return Estimate(self.factors, coefficients[:, last:], own, shared, *common)

    def period_coefficients(self) -> FloatArray:
        """A new array of each period's parts in the order of its regression."""
        return np.concatenate([self.time_effects, self.factors], axis=1)

    def with_period_coefficients(self, coefficients: FloatArray) -> "Estimate":
        first = self.time_effects.shape[1]
        others = self.loadings, self.slopes, self.shared_slopes, self.pooled_slopes
        return Estimate(coefficients[:, first:], *others, coefficients[:, :first])

    def to_vector(self) -> FloatArray:
        parts = self.period_coefficients(), self.coefficients(), self.pooled_slopes
        return np.concatenate([part.ravel() for part in parts])

    def with_vector(self, vector: FloatArray) -> "Estimate":
        first, last = (
            self.time_effects.size + self.factors.size,
            len(vector) - len(self.pooled_slopes),
        )
        moved = self.with_coefficients(vector[first:last].reshape(len(self.loadings), -1))
        moved = moved.with_period_coefficients(vector[:first].reshape(len(self.factors), -1))
        return replace(moved, pooled_slopes=vector[last:])

    def joined(self, factors: FloatArray, loadings: FloatArray) -> "Estimate":
        """This estimate with further factors."""
        factors = np.hstack([self.factors, factors])
        return replace(self, factors=factors, loadings=np.hstack([self.loadings, loadings]))


@dataclass(frozen=True)
class Solution:
    """An estimate, with the objective after each iteration that led to it."""

    estimate: Estimate
    history: FloatArray
    converged: bool
    scales: Scales | None = None
    prior: Prior | None = None

    @property
    def objective(self) -> float:
        return float(self.history[-1])

    @property
    def n_iterations(self) -> int:
        return len(self.history) - 1


def mean_squares(columns: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->j", columns, columns) / len(columns)


def period_design(problem: Problem, estimate: Estimate) -> FloatArray:
    """The (T, k + r) regressors that all units share: covariates, then factors."""
    return np.concatenate([problem.shared, estimate.factors], axis=1)


def unit_design(estimate: Estimate) -> FloatArray:
    """The regressors of a period's coefficients: a constant for any time effect, and loadings."""
    if not estimate.time_effects.size:
        return estimate.loadings
    return np.concatenate([np.ones((len(estimate.loadings), 1)), estimate.loadings], axis=1)


def pooled_terms(
    problem: Problem, slopes: FloatArray, units: slice | IntArray = EVERY
) -> FloatArray:
    return np.einsum("k,kit->it", slopes, problem.pooled.swapaxes(1, 2)[:, units]).T


def cell_regressors(problem: Problem, estimate: Estimate, units: slice | IntArray) -> FloatArray:
    """Every cell's regressors in the order of the coefficients, as (periods, units, p)."""
    varying = problem.varying[:, :, units].transpose(1, 2, 0)
    design = period_design(problem, estimate)[:, None]
    shared = np.broadcast_to(design, (*varying.shape[:2], design.shape[2]))
    return np.dstack([varying, shared]) if len(problem.varying) else shared


def fitted_values(problem: Problem, estimate: Estimate) -> FloatArray:
    """The fit in every cell, stored unit by unit like ``problem.values``."""
    return -residuals(problem.with_values(np.broadcast_to(0.0, problem.shape)), estimate)


def residual_rows(
    problem: Problem,
    estimate: Estimate,
    units: slice | IntArray = EVERY,
    periods: slice | IntArray = EVERY,
    scaled: bool = False,
) -> loops.Residuals:
    """The residuals in the given cells, each over its scale if ``scaled``, yet to be formed."""
    cells, design = problem.cells, period_design(problem, estimate)
    parts = [estimate.shared_slopes[units], estimate.loadings[units]]
    if problem.time_effects:
        design = np.concatenate([design, estimate.time_effects], axis=1)
        parts.append(np.ones((len(parts[0]), 1)))
    values, picked = cells.stored[:, units], None
    standards = None if cells.standards is None else cells.standards[units]
    if len(problem.varying) or len(problem.pooled):
        values, standards = cells.part(units, periods), None
        for covariate, slopes in zip(problem.varying, estimate.slopes.T, strict=True):
            values = values - covariate[periods, units] * slopes[units]
        if len(problem.pooled):
            values = values - pooled_terms(problem, estimate.pooled_slopes, units)[periods]
    elif isinstance(periods, slice):
        values = values[periods]
    else:
        picked = np.ascontiguousarray(periods, np.intp)
    scales = problem.scales if scaled else None
    sides = () if scales is None else (scales.units[units], scales.periods[periods])
    coefficients = np.concatenate(parts, axis=1)
    return loops.Residuals(values.T, standards, picked, design[periods], coefficients, *sides)


def residuals(
    problem: Problem, estimate: Estimate, units: slice = EVERY, periods: slice | IntArray = EVERY
) -> FloatArray:
    """The residuals in the given cells; NaN where a cell is missing."""
    return residual_rows(problem, estimate, units, periods).array().T


def scaled_residuals(problem: Problem, estimate: Estimate) -> FloatArray:
    """All residuals, each over its cell's scale."""
    return residual_rows(problem, estimate, scaled=True).array().T


def as_factor_model(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """The same fit of what the slopes on ``varying`` and ``pooled`` and the time effects leave."""
    others = replace(
        estimate, loadings=0 * estimate.loadings, shared_slopes=0 * estimate.shared_slopes
    )
    net = Problem(Cells(residuals(problem, others)), problem.shared, problem.varying[:0])
    return net, Estimate.of(
        net, estimate.factors, estimate.coefficients()[:, len(problem.varying) :]
    )
