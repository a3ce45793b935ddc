"""Regressions on both sides of an estimate at once."""

from typing import NamedTuple

import numpy as np

from mfmodel._core.grams import flat, inverses, outer
from mfmodel._core.problem import Estimate, Problem, period_design, unit_design
from mfmodel._regression import tuning
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray


class Projected(NamedTuple):
    """(K, T, N) residuals, with the (K, N, p) and (K, T, q) coefficients of the two sides."""

    rest: FloatArray
    by_unit: FloatArray
    by_period: FloatArray


class RowRegressions:
    """A weighted regression of each row of (K, rows, n) arrays on one (n, p) design."""

    def __init__(self, weights: FloatArray, design: FloatArray) -> None:
        self._weights, self._design, size = weights, design, design.shape[1]
        grams = (weights @ outer(design)).reshape(len(weights), size, size)
        self.inverses = inverses(grams, ridged=True)

    def moments(self, arrays: FloatArray) -> FloatArray:
        return (self._weights * arrays) @ self._design

    def solve(self, moments: FloatArray) -> FloatArray:
        return np.asarray(moments.swapaxes(0, 1) @ self.inverses).swapaxes(0, 1)

    def fitted(self, coefficients: FloatArray) -> FloatArray:
        return coefficients @ self._design.T

    def leverages(self) -> FloatArray:
        return self._weights * (flat(self.inverses) @ outer(self._design).T)


def project_out(
    problem: Problem,
    estimate: Estimate,
    arrays: FloatArray,
    weights: FloatArray,
    tol: float,
    scores: FloatArray | None = None,
) -> Projected:
    """Regress each (T, N) array on all small changes of the effects: all parts but the slopes.

    The units' side is solved exactly, and the periods' by conjugate gradients: in one step, if the
    weights are a product. With the cells' ``scores`` the Hessian is Newton's, which counts what a
    change of the loadings times one of the factors gains from the residuals.
    """
    design, size = unit_design(estimate), estimate.n_factors * (scores is not None)
    units, periods = (
        RowRegressions(weights.T, period_design(problem, estimate)),
        RowRegressions(weights, design),
    )

    def dot(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.einsum("kab,kab->k", first, second)[:, None, None]

    def within(
        values: FloatArray, by_period: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What the units' side leaves, its coefficients, and the gradient of the periods' side."""
        moments = units.moments(values)
        if size and scores is not None:
            moments[..., -size:] -= scores.T @ by_period[..., -size:]
        by_unit = units.solve(moments)
        rest = values - units.fitted(by_unit)
        gradient = periods.moments(rest.swapaxes(1, 2))
        if size and scores is not None:
            gradient[..., -size:] += scores @ by_unit[..., -size:]
        return rest, by_unit, gradient

    def project(some: slice) -> Projected:
        by_period = direction = np.zeros((len(arrays[some]), len(weights), design.shape[1]))
        rest, by_unit, gradient = within(arrays[some].swapaxes(1, 2), by_period)
        # What the units' side takes whole leaves rounding, on which steps would only diverge.
        whole = 1e-20 * dot(weights * arrays[some], arrays[some])
        enough, left = tol**2 * dot(weights.T * rest, rest) + whole, np.ones((len(rest), 1, 1))
        for _ in range(tuning.MOST_PROJECTION_STEPS):
            step, before = periods.solve(gradient), left
            left = dot(gradient, step)
            if not (active := np.abs(left) > enough).any():
                break
            direction = active * (step + left / np.where(before != 0, before, 1.0) * direction)
            change, adjustment, response = within(design @ direction.swapaxes(1, 2), direction)
            curvature = dot(direction, response)
            # The two sides overlap, and a direction that lies in both is rounding.
            length = np.divide(left, curvature, out=0 * left, where=curvature > 1e-9 * left)
            if not length.any():
                break
            rest -= length * change
            gradient -= length * response
            by_unit, by_period = by_unit - length * adjustment, by_period + length * direction
        return Projected(rest, by_unit, by_period)

    parts = zip(*map_chunks(project, len(arrays), 2 * weights.size, block=1), strict=True)
    rest, by_unit, by_period = (np.concatenate(part) for part in parts)
    return Projected(rest.swapaxes(1, 2), by_unit, by_period)


def products(first: FloatArray, second: FloatArray) -> FloatArray:
    """The sums over the cells of each product of two (K, T, N) stacks."""
    left, right = (one.swapaxes(1, 2).reshape(len(one), -1) for one in (first, second))
    return left @ right.T
