"""The arrays that every estimator reads, and the arrays that it returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._threads import map_chunks
from mfmodel._typing import BoolArray, FloatArray, IntArray

EVERY = slice(None)
_SAMPLE_CELLS = 100_000
_SAMPLE_PERIODS = 64


@dataclass(frozen=True)
class Problem:
    """A standardised panel and its regressors.

    Attributes
    ----------
    values : (T, N) array
        NaN marks a missing cell.
    shared : (T, k) array
        The intercept and the covariates that all units share; ``shared.T @ shared / T = I``.
    varying : (m, T, N) array
        Covariates that differ by unit; zero where a cell is missing.
    tied : (N,) array, optional
        Marks the series that are mostly one value.
    """

    values: FloatArray
    shared: FloatArray
    varying: FloatArray
    tied: BoolArray | None = None

    @cached_property
    def n_observed(self) -> int:
        """The number of cells that are not missing."""
        holes = map_chunks(
            lambda units: np.count_nonzero(np.isnan(self.values[:, units])), *self.values.T.shape
        )
        return self.values.size - int(sum(holes))

    @cached_property
    def sample(self) -> tuple["Problem", slice | IntArray]:
        """Enough periods to measure a scale, and their positions."""
        n_periods, n_units = self.values.shape
        count = max(_SAMPLE_PERIODS, _SAMPLE_CELLS // n_units)
        if count >= n_periods:
            return replace(self), EVERY
        # Golden-ratio spacing falls in step with no season.
        periods = np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * n_periods).astype(np.intp))
        values = self.values.T.take(periods, axis=1).T
        return Problem(values, self.shared[periods], self.varying[:, periods]), periods

    @property
    def n_regressors(self) -> int:
        """The number of observed regressors in each unit's equation."""
        return len(self.varying) + self.shared.shape[1]


@dataclass(frozen=True)
class Estimate:
    """Factors, and each unit's coefficients.

    Attributes
    ----------
    factors : (T, r) array
    coefficients : (N, m + k + r) array
        Slopes on the varying covariates, then on the shared ones, then the loadings.
    """

    factors: FloatArray
    coefficients: FloatArray

    @property
    def n_factors(self) -> int:
        return self.factors.shape[1]

    @property
    def loadings(self) -> FloatArray:
        return self.coefficients[:, self.coefficients.shape[1] - self.n_factors :]

    @property
    def strengths(self) -> FloatArray:
        """The diagonal of ``L'L / N``."""
        return mean_squares(self.loadings)

    def joined(self, factors: FloatArray, loadings: FloatArray) -> "Estimate":
        """This estimate with further factors."""
        coefficients = np.hstack([self.coefficients, loadings])
        return Estimate(np.hstack([self.factors, factors]), coefficients)


@dataclass(frozen=True)
class Solution:
    """An estimate, with the objective after each iteration that led to it."""

    estimate: Estimate
    history: FloatArray
    converged: bool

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


def fitted_values(
    problem: Problem,
    estimate: Estimate,
    units: slice = EVERY,
    periods: slice = EVERY,
) -> FloatArray:
    """The fit in the given cells, stored unit by unit like ``problem.values``."""
    coefficients = estimate.coefficients[units]
    design = period_design(problem, estimate)[periods]
    fitted = (coefficients[:, len(problem.varying) :] @ design.T).T
    for position, covariate in enumerate(problem.varying):
        fitted += covariate[periods, units] * coefficients[:, position]
    return fitted


def residuals(
    problem: Problem,
    estimate: Estimate,
    units: slice = EVERY,
    periods: slice = EVERY,
) -> FloatArray:
    """The residuals in the given cells; NaN where a cell is missing."""
    if estimate.coefficients.shape[1] == 0:
        return problem.values[periods, units].copy(order="F")
    fitted = fitted_values(problem, estimate, units, periods)
    return np.subtract(problem.values[periods, units], fitted, out=fitted)


def normalize(problem: Problem, estimate: Estimate) -> Estimate:
    """Rotate an estimate to the identification rules, leaving its fit unchanged.

    The factors become orthonormal and orthogonal to the shared regressors, ``L'L`` diagonal and
    non-increasing, and the largest loading on each factor positive.
    """
    if estimate.n_factors == 0:
        return estimate
    n_periods, n_shared = problem.shared.shape
    root = np.sqrt(n_periods)
    # One QR of [shared, factors] keeps even a degenerate factor orthogonal to the regressors.
    basis, triangle = np.linalg.qr(period_design(problem, estimate) / root)
    slopes = estimate.coefficients[:, : problem.n_regressors].copy()
    projection = problem.shared.T @ estimate.factors / n_periods
    slopes[:, len(problem.varying) :] += estimate.loadings @ projection.T
    left, singular, right = np.linalg.svd(
        estimate.loadings @ triangle[n_shared:, n_shared:].T, full_matrices=False
    )
    largest = left[np.abs(left).argmax(axis=0), np.arange(estimate.n_factors)]
    signs = np.where(largest < 0, -1.0, 1.0)
    factors = root * basis[:, n_shared:] @ right.T * signs
    return Estimate(factors, np.hstack([slopes, left * singular * signs]))
