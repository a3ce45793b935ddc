"""Learn the scales and the prior from a pilot fit. The ascent then holds them fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.bandwidth import at_bandwidth, least_variance_bandwidth
from mfmodel._core.kernels import GAUSSIAN
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Prior, Problem
from mfmodel._core.scales import ScaleCurve, with_period_weights
from mfmodel._core.shrinkage import balance, learn_prior, posteriors
from mfmodel._core.spread import median
from mfmodel._core.start import Pilot
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Learning:
    """Whether each series and period has its own scale, and whether there is a prior."""

    local: bool
    shrink: bool


class LeaveOneOut:
    """What an estimate shows of the errors, each taken as if its cell had been left out."""

    def __init__(
        self, problem: Problem, estimate: Estimate, floor: float, least_scale: float = 0.0
    ) -> None:
        self.units, self.periods = units, periods = posteriors(problem, estimate)
        scales = problem.cell_scales
        prior = problem.prior or Prior(scales.units, scales.periods, np.zeros(estimate.n_factors))
        of_unit = median(prior.units / units.precisions)
        of_period = median(prior.periods / periods.precisions)
        greatest = tuning.GREATEST_LEVERAGE
        self.kept_by_unit, _ = units.retained(
            periods, prior.units, prior.factors, of_period, problem.n_regressors, greatest
        )
        self.kept_by_period, self.free_factors = periods.retained(
            units, prior.periods, prior.factors, of_unit, 0, greatest
        )
        self.kept = kept = np.sqrt(
            self.kept_by_unit.sum() * self.kept_by_period.sum() / problem.size
        )
        # Each of the two holds both of a cell's leverages, so their product holds them twice.
        by_unit, by_period = self.kept_by_unit / kept, self.kept_by_period
        deflated = replace(scales, units=scales.units * by_unit, periods=scales.periods * by_period)
        noise = Noise.of(problem.with_scales(deflated, None), estimate, floor)
        self.noise = replace(noise, scale=max(noise.scale, least_scale))
        self.bandwidth = least_variance_bandwidth(problem, self.noise, GAUSSIAN)

    @cached_property
    def scale_curve(self) -> ScaleCurve:
        return ScaleCurve(self.noise, self.bandwidth)

    @cached_property
    def variance(self) -> float:
        return self.noise.variance(GAUSSIAN, self.bandwidth)


def learn_scales_and_prior(
    problem: Problem, pilot: Pilot, learning: Learning
) -> tuple[Problem, Pilot, Noise]:
    """The problem with its scales and prior, the pilot refined by them, and its errors."""
    shrink = learning.shrink and pilot.estimate.n_factors > 0
    if not (learning.local or shrink):
        return problem, pilot, Noise.of(problem, pilot.estimate, pilot.floor)
    learner = _Learner(problem, pilot)
    if learning.local:  # A kernel would discard a crisis, so scales come before any step.
        learner.measure_errors()
        learner.sweep(rescale=1.0, n_steps=0)
    for number in range(tuning.SCALE_ROUNDS):
        learner.measure_errors(shrink)
        if not number:
            # Kernel steps draw skewed residuals together. A bandwidth that followed them down
            # would leave too few cells for the standard errors, the more so without a prior.
            errors = learner.errors
            learner.least_scale = errors.noise.scale * (errors.kept if shrink else 1.0)
        change = learner.update_prior() if shrink else 0.0
        change = max(change, learner.sweep(tuning.SCALE_DAMPING * learning.local, n_steps=1))
        if change < tuning.SCALES_CONVERGED:
            break
    problem, noise = learner.problem, learner.errors.noise
    problem = problem.with_scales(
        problem.scales and with_period_weights(problem.scales), problem.prior
    )
    return problem, Pilot(balance(problem, learner.estimate), noise.scale, pilot.floor), noise


class _Learner:
    def __init__(self, problem: Problem, pilot: Pilot) -> None:
        self.problem, self.estimate, self._floor = problem, pilot.estimate, pilot.floor
        self.least_scale = 0.0
        self._growth = 1.0  # of the weakest factor's loadings, in the last pass

    def measure_errors(self, shrink: bool = False) -> None:
        problem = self.problem
        if shrink and problem.prior is None:
            units, periods = posteriors(problem, self.estimate)
            weights = units.shares * len(units.shares), periods.shares * len(periods.shares)
            flat = Prior(*weights, np.zeros(self.estimate.n_factors))
            self.problem = problem.with_scales(problem.scales, flat)
        self.estimate = balance(self.problem, self.estimate)
        self.errors = LeaveOneOut(self.problem, self.estimate, self._floor, self.least_scale)

    def update_prior(self) -> float:
        """Learn the prior afresh, and return how far it moved."""
        problem, errors, before = self.problem, self.errors, self._prior.factors
        prior = learn_prior(errors.units, errors.periods, errors.variance)
        # A ridge takes its own size from a singular value; the last pass shows what is left to go.
        sizes = [side.power[-1] * side.precisions.mean() for side in (errors.units, errors.periods)]
        unshrunk = np.sqrt(sizes[0] * sizes[1]) + before[-1]
        thresholds = np.minimum(prior.factors, tuning.MOST_SHRUNK * self._growth * unshrunk)
        problem = problem.with_scales(problem.scales, replace(prior, factors=thresholds))
        self.problem = at_bandwidth(problem, errors.noise, GAUSSIAN, errors.bandwidth)
        self.estimate = balance(self.problem, self.estimate)
        return float(np.abs(thresholds - before).max() / unshrunk)

    def sweep(self, rescale: float, n_steps: int) -> float:
        """Step each side, and move its log scales by the share ``rescale``; return how far.

        A side's kernel sums are measured when the other side has met its scales, so they agree with
        its leverages.
        """
        errors, before = self.errors, self.problem.cell_scales
        (by_unit, by_period), tied = self.problem.counts, self.problem.tied
        start, kernel_sums = self._stepper(n_steps).periods(self.estimate)
        if rescale:
            ratios = errors.scale_curve.log_ratios(kernel_sums, by_period) - np.log(
                errors.kept_by_period
            )
            logs = np.log(before.periods) + rescale * ratios
            self._set_scales(periods=errors.scale_curve.shrunk(logs, by_period, None))
        self.estimate, kernel_sums = self._stepper(n_steps).units(start)
        if rescale:
            ratios = errors.scale_curve.log_ratios(kernel_sums, by_unit) - np.log(
                errors.kept_by_unit
            )
            logs = np.log(before.units) + rescale * ratios
            self._set_scales(units=errors.scale_curve.shrunk(logs, by_unit, tied))
        if self.problem.prior is not None:
            weighted = self._prior.units * start.loadings[:, -1]
            now, then = (weighted @ one.loadings[:, -1] for one in (self.estimate, start))
            fastest = tuning.FASTEST_GROWTH
            self._growth = min(max(float(now / (then or 1)), 1 / fastest), fastest)
        after = self.problem.cell_scales
        return max(_spread(after.units / before.units), _spread(after.periods / before.periods))

    @property
    def _prior(self) -> Prior:
        assert self.problem.prior is not None
        return self.problem.prior

    def _stepper(self, n_steps: int) -> Stepper:
        return Stepper(self.problem, GAUSSIAN, self.errors.bandwidth, n_steps)

    def _set_scales(self, **parts: FloatArray) -> None:
        scales = replace(self.problem.cell_scales, **parts)
        self.problem = self.problem.with_scales(scales, self.problem.prior)


def _spread(ratios: FloatArray) -> float:
    """The deviation of their logarithms."""
    logs = np.log(ratios)
    logs -= logs.sum() / len(logs)
    return float(logs @ logs / len(logs)) ** 0.5
