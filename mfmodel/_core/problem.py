"""The arrays that every estimator reads, and the arrays that it returns.

In its most general form, the fitted value of unit i in period t is::

    varying[:, t, i] @ slopes[i] + shared[t] @ shared_slopes[i] + factors[t] @ loadings[i]
        + pooled[:, t, i] @ pooled_slopes + time_effects[t]

The regressors are in a :class:`Problem`, and the parameters in an :class:`Estimate`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mfmodel._core.cells import EVERY, Cells
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_SAMPLE_CELLS = 100_000  # enough to measure a robust scale to half a percent
_SAMPLE_PERIODS = 64  # the fewest periods in such a sample, however wide the panel is
_CONSTANT_RANGE = 1e-9  # a standardised regressor that varies less than this is a constant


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
        """Return scales and weights that are all one."""
        return cls(np.ones(n_units), np.ones(n_periods), np.ones(n_periods))

    def of(self, units: slice = EVERY) -> FloatArray:
        """Return the (T, units) scales of these units' cells."""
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
        """Return this problem with other (T, N) values, which are standardised already."""
        return replace(self, cells=Cells(values))

    def with_scales(self, scales: Scales | None, prior: Prior | None) -> "Problem":
        """Return this problem with other scales and another prior.

        Unlike ``replace``, this keeps the cached properties, which depend on neither.
        """
        other = object.__new__(Problem)
        vars(other).update(vars(self), scales=scales, prior=prior)
        return other

    @property
    def cell_scales(self) -> Scales:
        """The scales, which are all one if the problem has none."""
        return self.scales or self._equal_scales

    @cached_property
    def _equal_scales(self) -> Scales:
        return Scales.equal(*self.shape)

    @cached_property
    def counts(self) -> tuple[IntArray, IntArray]:
        """The numbers of observed cells in each unit (N,) and in each period (T,)."""
        n_periods, n_units = self.shape
        by_unit = np.full(n_units, n_periods)
        by_period = np.full(n_periods, n_units)

        def count_missing(units: slice) -> IntArray | int:
            """Take these units' missing cells off ``by_unit``, and count them by period."""
            missing = np.isnan(self.cells.stored[:, units])
            if not missing.any():
                return 0
            by_unit[units] -= missing.sum(axis=0)
            return missing.sum(axis=1)

        by_period -= sum(map_chunks(count_missing, n_units, n_periods))
        return by_unit, by_period

    @cached_property
    def observed(self) -> BoolArray:
        """The (T, N) mask of the cells that are not missing."""
        return ~np.isnan(self.cells.stored)

    @cached_property
    def cell_weights(self) -> FloatArray:
        """The (T, N) ``weights``, or ones if there are none; zero where a cell is missing."""
        return np.asarray(self.observed * (1.0 if self.weights is None else self.weights), float)

    @cached_property
    def n_observed(self) -> int:
        return int(self.counts[0].sum())

    @cached_property
    def sampled_periods(self) -> slice | IntArray:
        """Enough periods to measure a scale: all of them, or a fixed sample of a large panel's."""
        n_periods, n_units = self.shape
        count = max(_SAMPLE_PERIODS, _SAMPLE_CELLS // n_units)
        if count >= n_periods:
            return EVERY
        # Golden-ratio spacing falls in step with no season.
        fractions = (np.arange(count) * (5**0.5 - 1) / 2) % 1
        return np.unique((fractions * n_periods).astype(np.intp))

    @property
    def n_regressors(self) -> int:
        """The number of observed regressors in each unit's equation."""
        return len(self.varying) + self.shared.shape[1]

    def thin_periods(self, n_factors: int) -> BoolArray:
        """Return a (T,) mask of the periods with so few cells that only a prior holds their
        factors.

        They have fewer than two cells for each factor, and fewer than the fullest period has.
        """
        _, by_period = self.counts
        return np.asarray(by_period < min(2 * n_factors, by_period.max()))

    def n_effects(self, n_factors: int) -> int:
        """Return the number of free parameters, but for the slopes on ``varying`` and ``pooled``.

        With ``a`` parameters for each unit and ``b`` for each period, it is ``N a + T b - a b``.
        The last term counts the restrictions that identify them.
        """
        n_periods, n_units = self.shape
        per_unit = self.shared.shape[1] + n_factors
        per_period = int(self.time_effects) + n_factors
        return n_units * per_unit + n_periods * per_period - per_unit * per_period

    @cached_property
    def has_covariates(self) -> bool:
        """Whether there are regressors other than a constant."""
        if len(self.varying):
            return True
        return bool(np.ptp(self.shared, axis=0).max(initial=0.0) > _CONSTANT_RANGE)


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
        """Return the estimate with these factors and (N, m + k + r) :meth:`coefficients`.

        Any pooled slopes and time effects are zero.
        """
        n_varying, n_regressors = len(problem.varying), problem.n_regressors
        return cls(
            factors=factors,
            loadings=coefficients[:, n_regressors:],
            slopes=coefficients[:, :n_varying],
            shared_slopes=coefficients[:, n_varying:n_regressors],
            pooled_slopes=np.zeros(len(problem.pooled)),
            time_effects=np.zeros((len(factors), int(problem.time_effects))),
        )

    @classmethod
    def zero(cls, problem: Problem, n_factors: int = 0) -> "Estimate":
        """Return an estimate with ``n_factors`` factors in which every parameter is zero."""
        n_periods, n_units = problem.shape
        coefficients = np.zeros((n_units, problem.n_regressors + n_factors))
        return cls.of(problem, np.zeros((n_periods, n_factors)), coefficients)

    @property
    def n_factors(self) -> int:
        return self.factors.shape[1]

    @property
    def strengths(self) -> FloatArray:
        """The diagonal of ``L'L / N``."""
        return mean_squares(self.loadings)

    def coefficients(self) -> FloatArray:
        """Return a new (N, m + k + r) array of each unit's slopes, shared slopes and loadings."""
        parts = self.slopes, self.shared_slopes, self.loadings
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def with_coefficients(self, coefficients: FloatArray) -> "Estimate":
        """Return this estimate with other :meth:`coefficients`."""
        n_varying = self.slopes.shape[1]
        n_regressors = coefficients.shape[1] - self.n_factors
        return Estimate(
            factors=self.factors,
            loadings=coefficients[:, n_regressors:],
            slopes=coefficients[:, :n_varying],
            shared_slopes=coefficients[:, n_varying:n_regressors],
            pooled_slopes=self.pooled_slopes,
            time_effects=self.time_effects,
        )

    def period_coefficients(self) -> FloatArray:
        """Return a new array with a row for each period: any time effect, then the factors."""
        return np.concatenate([self.time_effects, self.factors], axis=1)

    def with_period_coefficients(self, coefficients: FloatArray) -> "Estimate":
        """Return this estimate with other :meth:`period_coefficients`."""
        n_effects = self.time_effects.shape[1]
        return Estimate(
            factors=coefficients[:, n_effects:],
            loadings=self.loadings,
            slopes=self.slopes,
            shared_slopes=self.shared_slopes,
            pooled_slopes=self.pooled_slopes,
            time_effects=coefficients[:, :n_effects],
        )

    def to_vector(self) -> FloatArray:
        """Return all parameters in one vector: the periods', the units', and the pooled slopes."""
        parts = self.period_coefficients(), self.coefficients(), self.pooled_slopes
        return np.concatenate([part.ravel() for part in parts])

    def with_vector(self, vector: FloatArray) -> "Estimate":
        """Return the estimate of this shape whose :meth:`to_vector` is ``vector``."""
        units_start = self.time_effects.size + self.factors.size
        pooled_start = len(vector) - len(self.pooled_slopes)
        by_period = vector[:units_start].reshape(len(self.factors), -1)
        by_unit = vector[units_start:pooled_start].reshape(len(self.loadings), -1)
        moved = self.with_coefficients(by_unit).with_period_coefficients(by_period)
        return replace(moved, pooled_slopes=vector[pooled_start:])

    def joined(self, factors: FloatArray, loadings: FloatArray) -> "Estimate":
        """Return this estimate with further factors and their loadings after its own."""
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
    """Return the mean square of each column of an (n, p) array."""
    return np.einsum("ij,ij->j", columns, columns) / len(columns)


def period_design(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return the (T, k + r) regressors that all units share: covariates, then factors."""
    return np.concatenate([problem.shared, estimate.factors], axis=1)


def unit_design(estimate: Estimate) -> FloatArray:
    """Return the regressors in a period's regression: ones for any time effect, then loadings."""
    if not estimate.time_effects.size:
        return estimate.loadings
    return np.concatenate([np.ones((len(estimate.loadings), 1)), estimate.loadings], axis=1)


def pooled_terms(
    problem: Problem, slopes: FloatArray, units: slice | IntArray = EVERY
) -> FloatArray:
    """Return the (T, units) sum of the pooled regressors times their (K,) ``slopes``."""
    return np.einsum("k,kit->it", slopes, problem.pooled.swapaxes(1, 2)[:, units]).T


def cell_regressors(problem: Problem, estimate: Estimate, units: slice | IntArray) -> FloatArray:
    """Return the (T, units, m + k + r) regressors of each cell, ordered as the coefficients are."""
    varying = problem.varying[:, :, units].transpose(1, 2, 0)
    design = period_design(problem, estimate)[:, None]
    shared = np.broadcast_to(design, (*varying.shape[:2], design.shape[2]))
    return np.dstack([varying, shared]) if len(problem.varying) else shared


def fitted_values(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return the (T, N) fit in every cell, stored unit by unit like ``problem.values``."""
    # The residuals of a panel of zeros are minus the fit.
    zeros = problem.with_values(np.broadcast_to(0.0, problem.shape))
    return -residuals(zeros, estimate)


def residual_rows(
    problem: Problem,
    estimate: Estimate,
    units: slice | IntArray = EVERY,
    periods: slice | IntArray = EVERY,
    scaled: bool = False,
) -> loops.Residuals:
    """Return an object that computes the (units, periods) residuals on demand, a unit at a time.

    If ``scaled``, each is divided by its cell's scale.
    """
    design = period_design(problem, estimate)
    coefficients = [estimate.shared_slopes[units], estimate.loadings[units]]
    if problem.time_effects:  # They act as a regressor on which every unit's slope is one.
        design = np.concatenate([design, estimate.time_effects], axis=1)
        coefficients.append(np.ones((len(coefficients[0]), 1)))

    # Where it can, the compiled loop standardises the cells and picks the periods, to save a copy.
    cells = problem.cells
    standards = None
    picked_periods = None
    if len(problem.varying) or len(problem.pooled):
        values = _net_of_covariates(problem, estimate, units, periods)
    else:
        values = cells.stored[:, units]
        if cells.standards is not None:
            standards = np.ascontiguousarray(cells.standards[units])
        if isinstance(periods, slice):
            values = values[periods]
        else:
            picked_periods = np.ascontiguousarray(periods, np.intp)

    unit_scales = period_scales = None
    if scaled and problem.scales is not None:
        unit_scales = problem.scales.units[units]
        period_scales = problem.scales.periods[periods]
    return loops.Residuals(
        values.T,
        standards,
        picked_periods,
        design[periods],
        np.concatenate(coefficients, axis=1),
        unit_scales,
        period_scales,
    )


def _net_of_covariates(
    problem: Problem, estimate: Estimate, units: slice | IntArray, periods: slice | IntArray
) -> FloatArray:
    """Return the (periods, units) values less the terms of ``varying`` and ``pooled``."""
    values = problem.cells.part(units, periods)
    for covariate, slopes in zip(problem.varying, estimate.slopes.T, strict=True):
        values = values - covariate[periods, units] * slopes[units]
    if len(problem.pooled):
        values = values - pooled_terms(problem, estimate.pooled_slopes, units)[periods]
    return values


def residuals(
    problem: Problem, estimate: Estimate, units: slice = EVERY, periods: slice | IntArray = EVERY
) -> FloatArray:
    """Return the (periods, units) residuals, with NaN where a cell is missing."""
    return residual_rows(problem, estimate, units, periods).array().T


def scaled_residuals(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return the (T, N) residuals, each divided by its cell's scale."""
    return residual_rows(problem, estimate, scaled=True).array().T


def as_factor_model(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """Return the problem and the estimate of a plain factor model with the same residuals.

    The terms of ``varying`` and ``pooled`` and the time effects are subtracted from the values. The
    shared regressors and the factors remain.
    """
    other_terms = replace(
        estimate, loadings=0 * estimate.loadings, shared_slopes=0 * estimate.shared_slopes
    )
    net = Problem(Cells(residuals(problem, other_terms)), problem.shared, problem.varying[:0])
    coefficients = estimate.coefficients()[:, len(problem.varying) :]
    return net, Estimate.of(net, estimate.factors, coefficients)
