"""Reweighted least squares for the slopes and the effects, from one start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.grams import ridged_inverses
from mfmodel._core.interactive.effects import Effects, Side, project_out
from mfmodel._core.kernels import HUBER, Kernel
from mfmodel._core.problem import Scales
from mfmodel._util.types import BoolArray, FloatArray

_SWEEPS = 8  # of the effects for each step of the slopes, which costs about as much as them all
_ROUGH = 1e-2  # the projection sets a step's length, not where the steps end
_HALVINGS = 6
_FURTHEST = 100.0  # a wild cell's share of a pilot's loss would hide all progress


@dataclass(frozen=True)
class Regression:
    """(T, N) ``values`` on (K, T, N) ``regressors``; both are zero where not ``observed``."""

    values: FloatArray
    regressors: FloatArray
    observed: BoolArray

    @cached_property
    def mask(self) -> FloatArray:
        return self.observed.astype(float)

    def part(self, periods: slice, units: slice) -> "Regression":
        cells = periods, units
        return Regression(
            self.values[cells], self.regressors[:, periods, units], self.observed[cells]
        )

    def net(self, slopes: FloatArray) -> FloatArray:
        """The values less the regressors' terms; ``slopes`` is (K,), or each unit's own (N, K)."""
        return self.values - np.einsum(
            "k,kti->ti" if slopes.ndim == 1 else "ik,kti->ti", slopes, self.regressors
        )

    def with_holes(self, values: FloatArray) -> FloatArray:
        return np.where(self.observed, values, np.nan)


@dataclass(frozen=True)
class Point:
    """Slopes and effects, and how the descent to them went."""

    slopes: FloatArray
    effects: Effects
    loss: float = np.inf
    n_iterations: int = 0
    converged: bool = False


@dataclass(frozen=True)
class Criterion:
    """The mean loss on a regression: squares, Huber's, or the Gaussian kernel's lost height."""

    regression: Regression
    kernel: Kernel | None = None
    bandwidth: float = 1.0
    scales: Scales | None = None

    @cached_property
    def widths(self) -> FloatArray | float:
        """Each cell's bandwidth."""
        return self.bandwidth * (np.ascontiguousarray(self.scales.of()) if self.scales else 1.0)

    @cached_property
    def emphases(self) -> FloatArray:
        observed = self.regression.observed
        return np.where(observed, self.scales.emphases[:, None] if self.scales else 1.0, 0.0)

    def residuals(self, point: Point) -> FloatArray:
        return (
            self.regression.net(point.slopes) - point.effects.values()
        ) * self.regression.observed

    def weigh(self, residuals: FloatArray) -> tuple[float, FloatArray]:
        """The loss, and the weights of the squares that touch it from above at these residuals."""
        if self.kernel is None:
            return float(np.vdot(residuals, residuals) / self.emphases.sum()), self.emphases
        scaled = np.clip(residuals / self.widths, -1e100, 1e100)
        if self.kernel is HUBER:
            roots = np.sqrt(1 + scaled**2)
            weights, losses = 1 / roots, np.minimum(roots - 1, _FURTHEST)
        else:
            weights = np.exp(-0.5 * np.minimum(scaled**2, 400.0))
            losses = 1 - weights
        loss = float(np.vdot(self.emphases, losses) / self.emphases.sum())
        return loss, weights * self.emphases * (self.bandwidth / self.widths) ** 2

    def part(self, periods: slice, units: slice) -> "Criterion":
        scales = self.scales and Scales(
            self.scales.units[units], self.scales.periods[periods], self.scales.emphases[periods]
        )
        return replace(self, regression=self.regression.part(periods, units), scales=scales)


def descend(criterion: Criterion, start: Point, stopping: Stopping, fixed: bool = False) -> Point:
    """Iterate until the loss falls by less than ``tol`` of itself. ``fixed`` slopes stay."""
    tol = stopping.tol
    point = _sweep(criterion, start, tol, fixed)
    for iteration in range(1, stopping.maxiter + 1):
        before = point.loss
        point = _sweep(criterion, point, tol, True) if fixed else _step(criterion, point, tol)
        stopping.on_iteration()
        if before - point.loss <= tol * point.loss + 1e-28:
            return replace(point, n_iterations=iteration, converged=True)
    return replace(point, n_iterations=stopping.maxiter, converged=False)


def _step(criterion: Criterion, point: Point, tol: float) -> Point:
    """Move the slopes with both sides of the effects projected out, and the effects with them.

    Plain alternation crawls where a regressor resembles the effects. Units' own slopes all move by
    the same step.
    """
    residuals, effects = criterion.residuals(point), point.effects
    weights = criterion.weigh(residuals)[1]
    arrays = np.concatenate([residuals[None], criterion.regression.regressors])
    rest, by_unit, by_period = project_out(arrays, weights, effects, _ROUGH)
    gram = (rest * weights).reshape(len(rest), -1) @ rest.reshape(len(rest), -1).T
    step = ridged_inverses(gram[None, 1:, 1:])[0] @ gram[1:, 0]
    combination = np.append(1.0, -step)
    units, periods = (np.tensordot(combination, side, 1) for side in (by_unit, by_period))
    for length in 0.5 ** np.arange(_HALVINGS):
        moved = effects.move_units(length * units).move_periods(length * periods)
        trial = _sweep(criterion, Point(point.slopes + length * step, moved), tol, False)
        if trial.loss <= point.loss * (1 + 1e-14):
            return trial
    return _sweep(criterion, point, tol, False)


def _sweep(criterion: Criterion, point: Point, tol: float, fixed: bool) -> Point:
    """Regress each unit and each period in turn, for as long as that gains much."""
    residuals = criterion.residuals(point)
    loss, weights = criterion.weigh(residuals)
    slopes, effects, first_gain = point.slopes, point.effects, 0.0
    for _ in range(_SWEEPS):
        if slopes.ndim == 2 and not fixed:
            design = unit_designs(criterion.regression, effects)
            weighted = design * weights.T[:, None]
            steps = ridged_inverses(weighted @ design.swapaxes(1, 2)) @ (
                weighted @ residuals.T[..., None]
            )
            residuals = residuals - (steps.swapaxes(1, 2) @ design)[:, 0].T
            own, steps = np.split(steps[..., 0], [slopes.shape[1]], axis=1)
            slopes = slopes + own
        else:
            units = Side(effects.of_periods, weights)
            steps = units.solve(units.moments(residuals))
            residuals = residuals - units.fitted(steps)
        effects = effects.move_units(steps)
        periods = Side(effects.of_units, weights.T)
        steps = periods.solve(periods.moments(residuals.T))
        effects = effects.move_periods(steps)
        residuals = (residuals - steps @ periods.design.T) * criterion.regression.observed
        before, (loss, weights) = loss, criterion.weigh(residuals)
        first_gain = first_gain or before - loss
        if before - loss <= max(tol * loss, 0.01 * first_gain):
            break
    return Point(slopes, effects, loss)


def unit_designs(regression: Regression, effects: Effects) -> FloatArray:
    """(N, K + p, T): the regressors of each unit's own slopes and effects."""
    shared = effects.of_periods.T
    shape = len(effects.entity), *shared.shape
    return np.hstack([regression.regressors.transpose(2, 0, 1), np.broadcast_to(shared, shape)])
