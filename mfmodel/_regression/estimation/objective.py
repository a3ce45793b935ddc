"""A panel regression's objective, and its ascent by iteratively reweighted least squares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core.alternation import Move, Steps, Stopping, alternate
from mfmodel._core.grams import inverses
from mfmodel._core.kernels import SQUARES, Kernel
from mfmodel._core.problem import Estimate, Problem, Solution, residuals
from mfmodel._core.spread import residual_scale
from mfmodel._core.steps import Stepper
from mfmodel._regression import tuning
from mfmodel._regression.estimation.projection import cross_products, project_out
from mfmodel._util.types import FloatArray

# A step that raises the loss by this share of it has lost nothing but rounding.
_ROUNDING = 1e-14
# An exact fit has no loss against which to measure a gain, so it stops at this absolute one.
_NEGLIGIBLE_GAIN = 1e-28


@dataclass(frozen=True)
class Objective:
    """The weighted mean of a kernel's values over a problem's cells.

        Q = sum_it w_it K(u_it) / sum_it w_it,    u_it = e_it / (h s_it).

    ``e_it`` is the residual, ``h`` the bandwidth and ``s_it`` the cell's scale. A Gaussian ``K``
    gives the modal estimator, and ``K(u) = -u^2 / 2`` gives least squares.
    """

    problem: Problem
    kernel: Kernel
    bandwidth: float

    def maximize(self, start: Estimate, stopping: Stopping, fix_slopes: bool = False) -> Solution:
        """Return the local maximum near ``start``; with ``fix_slopes``, over the effects alone."""
        steps = _ProjectedSteps(self, stopping.tol, fix_slopes)
        estimate, history, converged = alternate(steps, start, stopping)
        return Solution(estimate, history, converged)

    def kernel_values(self, estimate: Estimate) -> FloatArray:
        """Return ``K(u_it)`` as (T, N); zero where a cell is missing."""
        values, _, _ = self.kernel.terms(residuals(self.problem, estimate) * self.precisions)
        return values

    def derivatives(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """Return each cell's score and curvature with respect to its fitted value, both (T, N).

        The score is ``-w K'(u) / (h s)``, and the curvature is ``-w K''(u) / (h s)^2``.
        """
        scaled = residuals(self.problem, estimate) * self.precisions
        _, scores, curvatures = self.kernel.terms(scaled)
        return scores * self.weights * self.precisions, curvatures * self._peak_curvatures

    def minorize(self, estimate: Estimate) -> tuple[float, FloatArray]:
        """Return ``Q - K(0)``, which is minus a loss, and the (T, N) weights of the next pass.

        The weights are ``-w K'(u) / (u (h s)^2)``. Their least-squares objective, up to constants,
        touches ``Q`` from below at the estimate, so a step that improves it improves ``Q``.
        """
        scaled = residuals(self.problem, estimate)
        scaled *= self.precisions
        values, scores, ratios = self.kernel.terms(scaled)
        # Where the score is zero, the curvature stays: at u = 0 it is the limit of -K'(u) / u.
        np.divide(scores, scaled, out=ratios, where=scores != 0)
        mean_value = float(np.vdot(values.T, self.weights.T)) / self._total_weight
        return mean_value - self.kernel.top, ratios * self._peak_curvatures

    @cached_property
    def precisions(self) -> FloatArray:
        """The (T, N) array ``1 / (h s_it)``."""
        return 1 / (self.bandwidth * self.problem.cell_scales.of())

    @cached_property
    def weights(self) -> FloatArray:
        """The (T, N) array ``w_it``: the user's weight of the cell, times its period's weight."""
        return self.problem.cell_weights * self.problem.cell_scales.period_weights[:, None]

    @cached_property
    def _total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def _peak_curvatures(self) -> FloatArray:
        """The (T, N) array ``w / (h s)^2``: each cell's curvature at a residual of zero."""
        return self.weights * self.precisions**2


class _ProjectedSteps(Steps[Estimate]):
    """An iteration is a Gauss-Newton step of all parameters, and then sweeps over the effects.

    Alternating between the slopes and the effects would be slow where a regressor resembles the
    effects. So the step of the slopes is taken with the effects projected out. Objectives are
    measured from their greatest possible value, and so are never positive.
    """

    def __init__(self, objective: Objective, tol: float, fix_slopes: bool) -> None:
        self._objective = objective
        self._tol = tol
        self._fix_slopes = fix_slopes
        self._slope_history: list[FloatArray] = []
        self._stepper = Stepper(objective.problem.with_scales(None, None), SQUARES, 1.0)

    def first(self, estimate: Estimate) -> Move[Estimate]:
        """Regress each unit and then each period, for as long as such a sweep gains much."""
        stepper = self._stepper
        value, stepper.weights = self._objective.minorize(estimate)
        first_gain = 0.0
        for _ in range(tuning.SWEEPS_PER_STEP):
            estimate = stepper.units(estimate)[0]
            estimate = stepper.periods(estimate)[0]
            previous_value = value
            value, stepper.weights = self._objective.minorize(estimate)
            gain = value - previous_value
            if not first_gain:
                first_gain = gain
            if gain <= max(-self._tol * value, tuning.SWEEP_GAIN * first_gain):
                break
        # The next step, and the test of convergence, start from here.
        self._value = value
        self._weights = stepper.weights
        self._estimate = estimate
        return Move(estimate, value, estimate)

    def second(self, estimate: Estimate) -> Move[Estimate]:
        """Take the step and sweep, halving the step until that loses nothing; else only sweep."""
        if self._fix_slopes:
            return self.first(estimate)
        least_accepted = self._value * (1 + _ROUNDING)
        position = estimate.to_vector()
        step = self._gauss_newton_step(estimate)
        for length in 0.5 ** np.arange(tuning.HALVINGS):
            trial = self.first(estimate.with_vector(position + length * step))
            if trial.objective >= least_accepted:
                return trial
        return self.first(estimate)

    def onward(self, last: Move[Estimate], history: list[float]) -> Move[Estimate]:
        """Do nothing, since ``second`` has ended with the sweeps."""
        return last

    def has_converged(self, history: list[float], tol: float) -> bool:
        """Return whether the loss fell by less than the share ``tol``, or the slopes are stable."""
        if len(history) > 1:
            gain = history[-1] - history[-2]
            if gain <= _NEGLIGIBLE_GAIN - tol * history[-1]:
                return True

        # With missing values there may be no optimum: the factors grow for ever in the missing
        # cells, while the slopes stay where they are.
        problem, estimate = self._objective.problem, self._estimate
        slopes = np.append(estimate.pooled_slopes, estimate.slopes.mean(axis=0))
        self._slope_history.append(slopes)
        is_balanced = problem.n_observed == problem.size
        if is_balanced or not slopes.size or len(self._slope_history) <= tuning.STABLE_STEPS:
            return False
        # The regressors have unit variance, so a slope's standard error is about s / sqrt(n).
        scale = residual_scale(problem.with_scales(None, None), estimate)
        standard_error = scale / problem.n_observed**0.5
        recent_range = np.ptp(self._slope_history[-tuning.STABLE_STEPS :], axis=0).max()
        return bool(recent_range < tuning.STABLE_SLOPES * standard_error)

    def _gauss_newton_step(self, estimate: Estimate) -> FloatArray:
        """Return the step of all parameters, laid out as ``Estimate.to_vector`` does.

        With the effects projected out of the residuals ``e`` and the regressors ``X``, the slopes'
        step is ``(X'WX)^-1 X'We``. The effects' step is their regression on what that leaves of
        ``e``. If units have slopes of their own, all of them move by the same step.
        """
        problem, weights = self._objective.problem, self._weights
        regressors = problem.pooled if len(problem.pooled) else problem.varying
        errors = np.where(problem.observed, residuals(problem, estimate), 0.0)
        # The residuals come first. All the arrays are stored unit by unit.
        arrays = np.array([errors.T, *regressors.swapaxes(1, 2)]).swapaxes(1, 2)
        projected = project_out(problem, estimate, arrays, weights, tuning.ROUGH_PROJECTION)

        gram = cross_products(projected.residuals * weights, projected.residuals)
        slope_step = inverses(gram[None, 1:, 1:], ridged=True)[0] @ gram[1:, 0]
        combination = np.append(1.0, -slope_step)
        unit_step = np.einsum("k,kab->ab", combination, projected.by_unit)
        period_step = np.einsum("k,kab->ab", combination, projected.by_period)

        own_slope_step = np.tile(slope_step[: len(problem.varying)], (len(unit_step), 1))
        step = estimate.with_coefficients(np.hstack([own_slope_step, unit_step]))
        step = step.with_period_coefficients(period_step)
        return replace(step, pooled_slopes=slope_step[: len(problem.pooled)]).to_vector()
