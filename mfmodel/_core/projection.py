"""Regressions on both sides of an estimate at once."""

from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.grams import inverses, outer
from mfmodel._core.problem import Estimate, Problem, period_design, unit_design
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
        self._inverses = inverses(grams, ridged=True)

    def moments(self, arrays: FloatArray) -> FloatArray:
        return (self._weights * arrays) @ self._design

    def solve(self, moments: FloatArray) -> FloatArray:
        return np.asarray(moments.swapaxes(0, 1) @ self._inverses).swapaxes(0, 1)

    def within(self, arrays: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residuals and the coefficients."""
        coefficients = self.solve(self.moments(arrays))
        return arrays - coefficients @ self._design.T, coefficients


def project_out(
    problem: Problem, estimate: Estimate, arrays: FloatArray, weights: FloatArray, tol: float
) -> Projected:
    """Regress each (T, N) array on all small changes of the effects: all parts but the slopes.

    The units' side is solved exactly, and the periods' by conjugate gradients: in one step, if the
    weights are a product.
    """
    units = RowRegressions(weights.T, period_design(problem, estimate))
    design = unit_design(estimate)
    periods = RowRegressions(weights, design)

    def dot(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.einsum("kab,kab->k", first, second)[:, None, None]

    def project(some: slice) -> Projected:
        rest, by_unit = units.within(arrays[some].swapaxes(1, 2))
        by_period = direction = np.zeros((len(rest), len(weights), design.shape[1]))
        enough, size = tol**2 * dot(weights.T * rest, rest), np.ones((len(rest), 1, 1))
        for _ in range(tuning.MOST_PROJECTION_STEPS):
            gradient = periods.moments(rest.swapaxes(1, 2))
            step, before = periods.solve(gradient), size
            size = dot(gradient, step)
            if not (active := np.abs(size) > enough).any():
                break
            direction = active * (step + size / np.where(before != 0, before, 1.0) * direction)
            change, adjustment = units.within(design @ direction.swapaxes(1, 2))
            curvature = dot(weights.T * change, change)
            # The two sides overlap, and a direction that lies in both is rounding.
            length = np.divide(size, curvature, out=0 * size, where=curvature > 1e-9 * size)
            if not length.any():
                break
            rest -= length * change
            by_unit, by_period = by_unit - length * adjustment, by_period + length * direction
        return Projected(rest, by_unit, by_period)

    parts = zip(*map_chunks(project, len(arrays), 2 * weights.size, block=1), strict=True)
    rest, by_unit, by_period = (np.concatenate(part) for part in parts)
    return Projected(rest.swapaxes(1, 2), by_unit, by_period)


def products(first: FloatArray, second: FloatArray) -> FloatArray:
    """The sums over the cells of each product of two (K, T, N) stacks."""
    left, right = (one.swapaxes(1, 2).reshape(len(one), -1) for one in (first, second))
    return left @ right.T
