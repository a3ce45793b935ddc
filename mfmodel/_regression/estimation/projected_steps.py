"""The kind of alternation that moves pooled slopes, by reweighted least squares."""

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
from mfmodel._regression.estimation.projection import products, project_out
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Objective:
    """The mean of a kernel's values over a problem's cells, each at its own bandwidth."""

    problem: Problem
    kernel: Kernel
    bandwidth: float

    def maximize(self, start: Estimate, stopping: Stopping, fixed: bool = False) -> Solution:
        """The optimum near ``start``. ``fixed`` slopes stay."""
        return Solution(*alternate(_ProjectedSteps(self, stopping.tol, fixed), start, stopping))

    def kernel_values(self, estimate: Estimate) -> FloatArray:
        return self.kernel.terms(residuals(self.problem, estimate) * self.precisions)[0]

    def derivatives(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """Each cell's score and curvature."""
        scaled = residuals(self.problem, estimate) * self.precisions
        _, scores, curvatures = self.kernel.terms(scaled)
        return scores * self.weights * self.precisions, curvatures * self._greatest_curvatures

    def minorize(self, estimate: Estimate) -> tuple[float, FloatArray]:
        """The objective, and the weights of the squares that touch it from below here."""
        scaled = residuals(self.problem, estimate)
        scaled *= self.precisions
        values, scores, curvatures = self.kernel.terms(scaled)
        np.divide(scores, scaled, out=curvatures, where=scores != 0)
        value = float(np.vdot(values.T, self.weights.T)) / self._total_weight
        return value - self.kernel.top, curvatures * self._greatest_curvatures

    @cached_property
    def precisions(self) -> FloatArray:
        return 1 / (self.bandwidth * self.problem.cell_scales.of())

    @cached_property
    def weights(self) -> FloatArray:
        return self.problem.cell_weights * self.problem.cell_scales.period_weights[:, None]

    @cached_property
    def _total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def _greatest_curvatures(self) -> FloatArray:
        return self.weights * self.precisions**2


class _ProjectedSteps(Steps[Estimate]):
    """An iteration is a step of the slopes with both sides projected out, then sweeps of the sides.

    Plain alternation crawls where a regressor resembles the effects. Objectives are measured from
    their greatest possible value, so they are minus a loss.
    """

    def __init__(self, objective: Objective, tol: float, fixed: bool) -> None:
        self._objective, self._tol, self._fixed = objective, tol, fixed
        self._slopes: list[FloatArray] = []
        self._stepper = Stepper(objective.problem.with_scales(None, None), SQUARES, 1.0)

    def first(self, estimate: Estimate) -> Move[Estimate]:
        """Regress each unit and each period in turn, for as long as that gains much."""
        stepper, first_gain = self._stepper, 0.0
        value, stepper.weights = self._objective.minorize(estimate)
        for _ in range(tuning.SWEEPS_PER_STEP):
            estimate = stepper.periods(stepper.units(estimate)[0])[0]
            before, (value, stepper.weights) = value, self._objective.minorize(estimate)
            first_gain = first_gain or value - before
            if value - before <= max(-self._tol * value, tuning.SWEEP_GAIN * first_gain):
                break
        self._value, self._weights, self._estimate = value, stepper.weights, estimate
        return Move(estimate, value, estimate)

    def second(self, estimate: Estimate) -> Move[Estimate]:
        if not self._fixed:
            before, here, step = self._value, estimate.to_vector(), self._step(estimate)
            for length in 0.5 ** np.arange(tuning.HALVINGS):
                trial = self.first(estimate.with_vector(here + length * step))
                if trial.objective >= before * (1 + 1e-14):
                    return trial
        return self.first(estimate)

    def onward(self, last: Move[Estimate], history: list[float]) -> Move[Estimate]:
        return last

    def at_rest(self, history: list[float], tol: float) -> bool:
        if len(history) > 1 and history[-1] - history[-2] <= 1e-28 - tol * history[-1]:
            return True
        # With holes there may be no optimum: factors grow there for ever, and the slopes stay.
        problem, estimate = self._objective.problem, self._estimate
        self._slopes.append(np.append(estimate.pooled_slopes, estimate.slopes.mean(axis=0)))
        whole = problem.n_observed == problem.size
        if whole or len(self._slopes) <= tuning.STILL_STEPS or not self._slopes[0].size:
            return False
        error = residual_scale(problem.with_scales(None, None), estimate) / problem.n_observed**0.5
        return bool(
            np.ptp(self._slopes[-tuning.STILL_STEPS :], axis=0).max() < tuning.STILL * error
        )

    def _step(self, estimate: Estimate) -> FloatArray:
        """Gauss and Newton's, for all parts. Units' own slopes all move by the same step."""
        problem, weights = self._objective.problem, self._weights
        regressors = problem.pooled if len(problem.pooled) else problem.varying
        errors = np.where(problem.observed, residuals(problem, estimate), 0.0)
        arrays = np.array([errors.T, *regressors.swapaxes(1, 2)]).swapaxes(1, 2)
        rest, *sides = project_out(problem, estimate, arrays, weights, tuning.ROUGH_PROJECTION)
        gram = products(rest * weights, rest)
        slopes = inverses(gram[None, 1:, 1:], ridged=True)[0] @ gram[1:, 0]
        units, periods = (np.einsum("k,kab->ab", np.append(1.0, -slopes), side) for side in sides)
        own = np.tile(slopes[: len(problem.varying)], (len(units), 1))
        step = estimate.with_coefficients(np.hstack([own, units])).with_period_coefficients(periods)
        return replace(step, pooled_slopes=slopes[: len(problem.pooled)]).to_vector()
