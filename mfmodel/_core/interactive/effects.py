"""The effects of a panel regression, and weighted regressions on each of their two sides."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.grams import outer, ridged_inverses
from mfmodel._core.identification import normalize
from mfmodel._core.problem import Estimate, Problem
from mfmodel._util.types import FloatArray

_OVERLAP = 1e-9
_MOST_STEPS = 2000


@dataclass(frozen=True)
class Effects:
    """``entity`` (N, 0 or 1) and ``time`` (T, 0 or 1) are additive; the others multiply."""

    entity: FloatArray
    time: FloatArray
    factors: FloatArray
    loadings: FloatArray

    @classmethod
    def zero(cls, shape: tuple[int, ...], entity: bool, time: bool) -> "Effects":
        n_periods, n_units = shape
        additive = np.zeros((n_units, int(entity))), np.zeros((n_periods, int(time)))
        return cls(*additive, np.zeros((n_periods, 0)), np.zeros((n_units, 0)))

    @property
    def n_factors(self) -> int:
        return self.factors.shape[1]

    @property
    def of_periods(self) -> FloatArray:
        """The regressors of each unit's own effects."""
        return np.hstack([np.ones((len(self.time), self.entity.shape[1])), self.factors])

    @property
    def of_units(self) -> FloatArray:
        """The regressors of each period's own effects."""
        return np.hstack([np.ones((len(self.entity), self.time.shape[1])), self.loadings])

    @property
    def n_parameters(self) -> int:
        (n_periods, by_unit), (n_units, by_period) = self.of_periods.shape, self.of_units.shape
        return n_units * by_unit + n_periods * by_period - by_unit * by_period

    def values(self) -> FloatArray:
        """Their (T, N) sum."""
        left = np.hstack([self.of_periods, self.time])
        return (
            left
            @ np.hstack(
                [self.entity, self.loadings, np.ones((len(self.entity), self.time.shape[1]))]
            ).T
        )

    def move_units(self, steps: FloatArray) -> "Effects":
        entity, loadings = np.split(steps, [self.entity.shape[1]], axis=1)
        return replace(self, entity=self.entity + entity, loadings=self.loadings + loadings)

    def move_periods(self, steps: FloatArray) -> "Effects":
        time, factors = np.split(steps, [self.time.shape[1]], axis=1)
        return replace(self, time=self.time + time, factors=self.factors + factors)

    def part(self, periods: slice, units: slice) -> "Effects":
        return Effects(
            self.entity[units], self.time[periods], self.factors[periods], self.loadings[units]
        )

    def as_factor_model(self, values: FloatArray) -> tuple[Problem, Estimate]:
        """The same fit of ``values`` less the time effects, in a factor model's terms."""
        net = np.asfortranarray(values - self.time.sum(axis=1, keepdims=True))
        problem = Problem(
            net, self.of_periods[:, : self.entity.shape[1]], np.empty((0, *net.shape))
        )
        return problem, Estimate(self.factors, self.loadings, self.entity[:, :0], self.entity)

    def with_estimate(self, estimate: Estimate) -> "Effects":
        return Effects(estimate.shared_slopes, self.time, estimate.factors, estimate.loadings)

    def normalized(self) -> "Effects":
        """As in a factor model. Time effects take the mean loading, entity effects their mean."""
        effects = self
        if self.time.size:
            mean = self.loadings.mean(axis=0)
            time = self.time + self.factors @ mean[:, None]
            level = time.mean() * self.entity.shape[1]
            effects = Effects(self.entity + level, time - level, self.factors, self.loadings - mean)
        return effects.with_estimate(
            normalize(*effects.as_factor_model(np.zeros((len(self.time), 1))))
        )


class Side:
    """A weighted regression of each column of (..., n, m) arrays on one (n, p) design."""

    def __init__(self, design: FloatArray, weights: FloatArray) -> None:
        self.design, self.weights, size = design, weights, design.shape[1]
        grams = (weights.T @ outer(design)).reshape(weights.shape[1], size, size)
        self.inverses = ridged_inverses(grams)

    def moments(self, values: FloatArray) -> FloatArray:
        return (self.weights * values).swapaxes(-1, -2) @ self.design

    def solve(self, moments: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("mab,...mb->...ma", self.inverses, moments))

    def fitted(self, coefficients: FloatArray) -> FloatArray:
        return self.design @ coefficients.swapaxes(-1, -2)


def project_out(
    arrays: FloatArray, weights: FloatArray, effects: Effects, tol: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Regress each (T, N) array on all small changes of the effects, both sides at once.

    Returns the residuals, and the units' and the periods' coefficients. The units' are solved
    exactly, and the periods' by conjugate gradients: in one step, if the weights are a product.
    """
    units, periods = Side(effects.of_periods, weights), Side(effects.of_units, weights.T)

    def within(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        coefficients = units.solve(units.moments(values))
        return values - units.fitted(coefficients), coefficients

    def dot(first: FloatArray, second: FloatArray) -> FloatArray:
        return np.einsum("kab,kab->k", first, second)[:, None, None]

    rest, by_unit = within(arrays)
    by_period = direction = np.zeros((len(arrays), len(weights), periods.design.shape[1]))
    enough, size = tol**2 * dot(np.abs(weights) * rest, rest), np.ones((len(arrays), 1, 1))
    for _ in range(_MOST_STEPS):
        gradient = periods.moments(rest.swapaxes(1, 2))
        step, before = periods.solve(gradient), size
        size = dot(gradient, step)
        if not (active := np.abs(size) > enough).any():
            break
        direction = active * (step + size / np.where(before != 0, before, 1.0) * direction)
        change, adjustment = within(direction @ periods.design.T)
        curvature = dot(weights * change, change)
        # The two sides overlap, and a direction that lies in both is rounding.
        length = np.divide(
            size, curvature, out=np.zeros_like(size), where=curvature > _OVERLAP * size
        )
        if not length.any():
            break
        rest -= length * change
        by_unit, by_period = by_unit - length * adjustment, by_period + length * direction
    return rest, by_unit, by_period
