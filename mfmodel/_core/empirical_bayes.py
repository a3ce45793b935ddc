"""Learn the scales and the prior from a pilot fit. The ascent then holds them fixed.

The method is ours. ``scales.py`` has the formulas of the scales, and ``shrinkage.py`` those of the
prior. This module alternates between them and kernel steps.
"""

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
    """The errors of an estimate, each approximately as if its cell had been left out of the fit.

    A cell has a leverage ``a`` in its unit's regression and a leverage ``b`` in its period's. Its
    residual retains the share ``(1 - a) (1 - b)`` of its left-out error. With ``R_i`` and ``R_t``
    that share for a typical cell of unit i and of period t, the scaled left-out error is::

        e_ti = u_ti / (s_i c_t R_i R_t / R),    R = sqrt(mean(R_i) mean(R_t))

    ``R_i`` and ``R_t`` each hold both leverages, so the division by ``R`` keeps them from counting
    twice. ``floor`` is as in :class:`Noise`, whose scale is also at least ``least_scale``.

    Attributes
    ----------
    units, periods : dense.Posterior
        The rows of the loadings and of the factors.
    retained_by_unit, retained_by_period, mean_retained
        ``R_i`` (N,), ``R_t`` (T,) and ``R``.
    free_factors : float
        The mean effective number of factors in a period's regression, which a prior puts below r.
    noise : Noise
        The distribution of the errors ``e``.
    bandwidth : float
        The Gaussian kernel's automatic bandwidth for those errors.
    """

    def __init__(
        self, problem: Problem, estimate: Estimate, floor: float, least_scale: float = 0.0
    ) -> None:
        units, periods = posteriors(problem, estimate)
        self.units, self.periods = units, periods
        scales = problem.cell_scales
        prior = problem.prior
        if prior is None:  # a penalty of zero
            prior = Prior(scales.units, scales.periods, factors=np.zeros(estimate.n_factors))
        # A typical row's weight in the penalty, for each unit of its precision.
        unit_penalty = median(prior.units / units.precisions)
        period_penalty = median(prior.periods / periods.precisions)
        self.retained_by_unit, _ = units.retained(
            periods,
            by_row=prior.units,
            by_factor=prior.factors,
            across=period_penalty,
            n_regressors=problem.n_regressors,
            greatest=tuning.GREATEST_LEVERAGE,
        )
        self.retained_by_period, self.free_factors = periods.retained(
            units,
            by_row=prior.periods,
            by_factor=prior.factors,
            across=unit_penalty,
            n_regressors=0,
            greatest=tuning.GREATEST_LEVERAGE,
        )
        self.mean_retained = np.sqrt(
            self.retained_by_unit.sum() * self.retained_by_period.sum() / problem.size
        )
        residual_scales = replace(
            scales,
            units=scales.units * (self.retained_by_unit / self.mean_retained),
            periods=scales.periods * self.retained_by_period,
        )
        noise = Noise.of(problem.with_scales(residual_scales, None), estimate, floor)
        self.noise = replace(noise, scale=max(noise.scale, least_scale))
        self.bandwidth = least_variance_bandwidth(problem, self.noise, GAUSSIAN)

    @cached_property
    def scale_curve(self) -> ScaleCurve:
        """The map from a row's mean kernel value to its scale, for these errors."""
        return ScaleCurve(self.noise, self.bandwidth)

    @cached_property
    def variance(self) -> float:
        """The variance of normal errors that would be as informative as these."""
        return self.noise.variance(GAUSSIAN, self.bandwidth)


def learn_scales_and_prior(
    problem: Problem, pilot: Pilot, learning: Learning
) -> tuple[Problem, Pilot, Noise]:
    """Return the problem with its scales and prior, the pilot refined by them, and its errors.

    Each round measures the left-out errors, learns the prior, and then takes one kernel step for
    each side and updates that side's scales. The rounds end once the prior and scales move little.
    """
    shrink = learning.shrink and pilot.estimate.n_factors > 0
    if not (learning.local or shrink):
        return problem, pilot, Noise.of(problem, pilot.estimate, pilot.floor)

    learner = _Learner(problem, pilot)
    if learning.local:  # A kernel would discard a crisis, so scales come before any step.
        learner.measure_errors()
        learner.sweep(scale_step=1.0, n_steps=0)
    scale_step = tuning.SCALE_DAMPING if learning.local else 0.0
    for round_number in range(tuning.SCALE_ROUNDS):
        learner.measure_errors(shrink)
        if round_number == 0:
            # Kernel steps concentrate skewed residuals. A bandwidth that followed them down
            # would leave too few cells for the standard errors, the more so without a prior.
            learner.least_scale = learner.errors.noise.scale
            if shrink:
                learner.least_scale *= learner.errors.mean_retained
        prior_change = learner.update_prior() if shrink else 0.0
        scale_change = learner.sweep(scale_step, n_steps=1)
        if max(prior_change, scale_change) < tuning.SCALES_CONVERGED:
            break

    problem = learner.problem
    if problem.scales is not None:
        problem = problem.with_scales(with_period_weights(problem.scales), problem.prior)
    noise = learner.errors.noise
    refined = Pilot(balance(problem, learner.estimate), noise.scale, pilot.floor)
    return problem, refined, noise


class _Learner:
    """The problem, the estimate and its left-out errors, as the rounds update them."""

    def __init__(self, problem: Problem, pilot: Pilot) -> None:
        self.problem = problem
        self.estimate = pilot.estimate
        self.least_scale = 0.0
        self._floor = pilot.floor
        self._growth = 1.0  # of the weakest factor's loadings, in the last pass

    def measure_errors(self, shrink: bool = False) -> None:
        """Balance the estimate, and set ``errors`` to its left-out errors.

        If ``shrink`` and there is no prior yet, the problem gets one with no penalty. Its rows are
        weighted by their precisions, which defines the balanced rotation.
        """
        problem = self.problem
        if shrink and problem.prior is None:
            units, periods = posteriors(problem, self.estimate)
            flat_prior = Prior(
                units=units.shares * len(units.shares),
                periods=periods.shares * len(periods.shares),
                factors=np.zeros(self.estimate.n_factors),
            )
            self.problem = problem.with_scales(problem.scales, flat_prior)
        self.estimate = balance(self.problem, self.estimate)
        self.errors = LeaveOneOut(self.problem, self.estimate, self._floor, self.least_scale)

    def update_prior(self) -> float:
        """Learn the prior afresh, and return how far its penalties ``theta_j`` moved.

        A ridge on both sides subtracts ``theta_j`` from factor j's singular value, so a penalty as
        large as that value would remove the factor. All penalties are therefore capped at
        ``MOST_SHRUNK`` times the weakest factor's unshrunk singular value. The largest change is
        returned as a share of that value too.
        """
        problem, errors = self.problem, self.errors
        old_penalties = self._prior.factors
        prior = learn_prior(errors.units, errors.periods, errors.variance)

        # The estimate is balanced, so its last factor is the weakest.
        loading_size = errors.units.power[-1] * errors.units.precisions.mean()
        factor_size = errors.periods.power[-1] * errors.periods.precisions.mean()
        unshrunk = np.sqrt(loading_size * factor_size) + old_penalties[-1]
        # The factor has not converged yet; its growth in the last pass shows what is to come.
        cap = tuning.MOST_SHRUNK * self._growth * unshrunk
        penalties = np.minimum(prior.factors, cap)

        problem = problem.with_scales(problem.scales, replace(prior, factors=penalties))
        self.problem = at_bandwidth(problem, errors.noise, GAUSSIAN, errors.bandwidth)
        self.estimate = balance(self.problem, self.estimate)
        return float(np.abs(penalties - old_penalties).max() / unshrunk)

    def sweep(self, scale_step: float, n_steps: int) -> float:
        """Take ``n_steps`` kernel steps for the periods and update their scales; then the units.

        Log scales move by the share ``scale_step`` of the way to their estimates. A side's kernel
        sums are measured after the other side has adjusted to its scales, so they agree with its
        leverages. Returns the standard deviation of the changes in the log scales, on the side
        where that is larger.
        """
        errors = self.errors
        before = self.problem.cell_scales
        unit_counts, period_counts = self.problem.counts

        halfway, kernel_sums = self._stepper(n_steps).periods(self.estimate)
        if scale_step:
            log_ratios = errors.scale_curve.log_ratios(kernel_sums, period_counts)
            left_out_ratios = log_ratios - np.log(errors.retained_by_period)
            logs = np.log(before.periods) + scale_step * left_out_ratios
            self._set_scales(periods=errors.scale_curve.shrunk(logs, period_counts, None))

        self.estimate, kernel_sums = self._stepper(n_steps).units(halfway)
        if scale_step:
            log_ratios = errors.scale_curve.log_ratios(kernel_sums, unit_counts)
            left_out_ratios = log_ratios - np.log(errors.retained_by_unit)
            logs = np.log(before.units) + scale_step * left_out_ratios
            self._set_scales(units=errors.scale_curve.shrunk(logs, unit_counts, self.problem.tied))

        if self.problem.prior is not None:
            self._growth = self._growth_since(halfway)
        after = self.problem.cell_scales
        unit_change = _std_of_logs(after.units / before.units)
        period_change = _std_of_logs(after.periods / before.periods)
        return max(unit_change, period_change)

    def _growth_since(self, earlier: Estimate) -> float:
        """Return the weighted slope of the weakest factor's loadings on their ``earlier`` values.

        It is held between ``1 / FASTEST_GROWTH`` and ``FASTEST_GROWTH``.
        """
        weighted = self._prior.units * earlier.loadings[:, -1]
        cross_product = weighted @ self.estimate.loadings[:, -1]
        sum_of_squares = weighted @ earlier.loadings[:, -1]
        slope = float(cross_product / (sum_of_squares or 1))
        return min(max(slope, 1 / tuning.FASTEST_GROWTH), tuning.FASTEST_GROWTH)

    @property
    def _prior(self) -> Prior:
        assert self.problem.prior is not None
        return self.problem.prior

    def _stepper(self, n_steps: int) -> Stepper:
        return Stepper(self.problem, GAUSSIAN, self.errors.bandwidth, max_steps=n_steps)

    def _set_scales(self, **parts: FloatArray) -> None:
        scales = replace(self.problem.cell_scales, **parts)
        self.problem = self.problem.with_scales(scales, self.problem.prior)


def _std_of_logs(ratios: FloatArray) -> float:
    """Return the standard deviation of the logarithms of ``ratios``."""
    logs = np.log(ratios)
    logs -= logs.sum() / len(logs)
    return float(logs @ logs / len(logs)) ** 0.5
