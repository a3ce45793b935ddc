"""Weighted regressions on the units' and the periods' effects at once."""

from typing import NamedTuple

import numpy as np

from mfmodel._core.grams import flat, inverses, outer
from mfmodel._core.problem import Estimate, Problem, period_design, unit_design
from mfmodel._regression import tuning
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray

# A remainder with this share of an array's sum of squares is rounding, on which steps diverge.
_ROUNDING = 1e-20
# The units' and the periods' effects overlap. A direction with so little curvature, against the
# gradient's squared norm, lies in both, and is not followed.
_LEAST_CURVATURE = 1e-9


class Projected(NamedTuple):
    """The (K, T, N) residuals, the units' (K, N, p) coefficients and the periods' (K, T, q)."""

    residuals: FloatArray
    by_unit: FloatArray
    by_period: FloatArray


class RowRegressions:
    """A weighted regression of each row of (K, rows, n) arrays on one (n, p) design ``Z``.

    Row ``j`` has the weights ``W_j = diag(weights[j])``. ``inverses`` is (rows, p, p), and holds
    ``(Z' W_j Z)^-1``.
    """

    def __init__(self, weights: FloatArray, design: FloatArray) -> None:
        self._weights = weights
        self._design = design
        n_columns = design.shape[1]
        grams = (weights @ outer(design)).reshape(len(weights), n_columns, n_columns)
        self.inverses = inverses(grams, ridged=True)

    def moments(self, arrays: FloatArray) -> FloatArray:
        """Return ``Z' W_j y_j`` for each row ``y_j`` of the arrays, as (K, rows, p)."""
        return (self._weights * arrays) @ self._design

    def solve(self, moments: FloatArray) -> FloatArray:
        """Return the (K, rows, p) coefficients ``(Z' W_j Z)^-1 m_j`` for the moments ``m_j``."""
        return np.asarray(moments.swapaxes(0, 1) @ self.inverses).swapaxes(0, 1)

    def fitted(self, coefficients: FloatArray) -> FloatArray:
        """Return the (K, rows, n) fitted values of these coefficients."""
        return coefficients @ self._design.T

    def leverages(self) -> FloatArray:
        """Return the (rows, n) leverages ``w_jc z_c' (Z' W_j Z)^-1 z_c``."""
        return self._weights * (flat(self.inverses) @ outer(self._design).T)


def project_out(
    problem: Problem,
    estimate: Estimate,
    arrays: FloatArray,
    weights: FloatArray,
    tol: float,
    scores: FloatArray | None = None,
) -> Projected:
    """Regress each of the (K, T, N) arrays on all small changes of the estimate's effects.

    Let ``z_t`` hold the regressors of a unit's effects (constant, trends and factors), and ``d_i``
    those of a period's (a constant for any time effect, and loadings). For an array ``x``, the
    coefficients ``a_i`` and ``b_t`` minimise

        sum_it w_it (x_it - z_t' a_i - d_i' b_t)^2.

    With the (T, N) ``scores`` ``psi``, the term ``-2 sum_it psi_it a_i' b_t`` is added, over the
    last r elements of ``a_i`` and ``b_t``. That is the term of Newton's Hessian which Gauss-Newton
    leaves out: the product of a change in the loadings and a change in the factors.

    The ``a_i`` are solved for exactly, and the ``b_t`` by preconditioned conjugate gradients to
    the relative tolerance ``tol``. One step suffices if the weights are a product ``u_i v_t``.
    """
    regression = _TwoWayRegression(problem, estimate, weights, scores)

    def solve(chunk: slice) -> Projected:
        return regression.solve(arrays[chunk], tol)

    chunks = list(map_chunks(solve, len(arrays), 2 * weights.size, block=1))
    # Joined as (K, N, T), so that the residuals are stored unit by unit.
    transposed = np.concatenate([chunk.residuals.swapaxes(1, 2) for chunk in chunks])
    return Projected(
        residuals=transposed.swapaxes(1, 2),
        by_unit=np.concatenate([chunk.by_unit for chunk in chunks]),
        by_period=np.concatenate([chunk.by_period for chunk in chunks]),
    )


class _TwoWayRegression:
    """The solver of :func:`project_out`, in whose notation its methods are described."""

    def __init__(
        self, problem: Problem, estimate: Estimate, weights: FloatArray, scores: FloatArray | None
    ) -> None:
        self._weights = weights
        self._n_factors = estimate.n_factors
        self._scores = scores if estimate.n_factors else None
        self._unit_design = unit_design(estimate)
        self._units = RowRegressions(weights.T, period_design(problem, estimate))
        self._periods = RowRegressions(weights, self._unit_design)

    def solve(self, arrays: FloatArray, tol: float) -> Projected:
        """Run conjugate gradients on the ``b_t`` of all the (K, T, N) arrays together."""
        weights, design = self._weights, self._unit_design
        by_period = np.zeros((len(arrays), len(weights), design.shape[1]))
        residuals, by_unit, gradient = self._solve_units(arrays.swapaxes(1, 2), by_period)

        rounding = _ROUNDING * _inner(weights * arrays, arrays)
        threshold = tol**2 * _inner(weights.T * residuals, residuals) + rounding
        direction = np.zeros_like(by_period)
        squared_norm = np.ones((len(arrays), 1, 1))
        for _ in range(tuning.MOST_PROJECTION_STEPS):
            # The periods' own regressions are the preconditioner.
            preconditioned = self._periods.solve(gradient)
            previous_norm = squared_norm
            squared_norm = _inner(gradient, preconditioned)
            is_active = np.abs(squared_norm) > threshold
            if not is_active.any():
                break
            momentum = squared_norm / np.where(previous_norm != 0, previous_norm, 1.0)
            direction = is_active * (preconditioned + momentum * direction)

            residual_change, unit_change, gradient_change = self._solve_units(
                design @ direction.swapaxes(1, 2), direction
            )
            curvature = _inner(direction, gradient_change)
            is_curved = curvature > _LEAST_CURVATURE * squared_norm
            length = np.divide(squared_norm, curvature, out=0 * squared_norm, where=is_curved)
            if not length.any():
                break
            residuals -= length * residual_change
            gradient -= length * gradient_change
            by_unit = by_unit - length * unit_change
            by_period = by_period + length * direction
        return Projected(residuals.swapaxes(1, 2), by_unit, by_period)

    def _solve_units(
        self, values: FloatArray, by_period: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Regress (K, N, T) values on ``z_t``, unit by unit.

        Returns the (K, N, T) residuals, the (K, N, p) coefficients, and the residuals' (K, T, q)
        moments with ``d_i``. ``by_period`` enters only through Newton's term.
        """
        last = slice(-self._n_factors, None)
        moments = self._units.moments(values)
        if self._scores is not None:
            moments[..., last] -= self._scores.T @ by_period[..., last]
        by_unit = self._units.solve(moments)
        residuals = values - self._units.fitted(by_unit)
        gradient = self._periods.moments(residuals.swapaxes(1, 2))
        if self._scores is not None:
            gradient[..., last] += self._scores @ by_unit[..., last]
        return residuals, by_unit, gradient


def _inner(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the inner product of each pair of K matrices, as (K, 1, 1)."""
    return np.einsum("kab,kab->k", first, second)[:, None, None]


def cross_products(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the (K, L) matrix ``sum_it first[k, t, i] second[l, t, i]``."""
    left = first.swapaxes(1, 2).reshape(len(first), -1)
    right = second.swapaxes(1, 2).reshape(len(second), -1)
    return left @ right.T


def linear_combinations(matrix: FloatArray, arrays: FloatArray) -> FloatArray:
    """Return the (L, T, N) arrays ``sum_k matrix[l, k] arrays[k]``, stored unit by unit."""
    return np.tensordot(matrix, arrays.swapaxes(1, 2), 1).swapaxes(1, 2)
