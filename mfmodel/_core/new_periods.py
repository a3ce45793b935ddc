"""The modal factors of new periods, at a fit's loadings. No period affects another."""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.empirical_bayes import LeaveOneOut
from mfmodel._core.kernels import GAUSSIAN, HUBER, Kernel
from mfmodel._core.problem import Estimate, Problem, Scales
from mfmodel._core.shrinkage import Posterior, balance, balancing, learn_prior
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray


def locate_modes(
    new: Problem, fitted: Problem, estimate: Estimate, kernel: Kernel, bandwidth: float
) -> FloatArray:
    """The factors of ``new``, whose values are net of the regressors' terms in ``estimate``."""
    balanced = balance(fitted, estimate)  # the prior speaks of this rotation
    offsets = balanced.shared_slopes - estimate.shared_slopes
    found = Estimate.zero(new, estimate.n_factors)
    found = replace(found, loadings=balanced.loadings, shared_slopes=offsets)
    ones = np.ones(len(new.values))
    scales = fitted.scales and Scales(fitted.scales.units, ones, ones)
    new = new.with_scales(scales, fitted.prior and replace(fitted.prior, periods=ones))
    found = Stepper(new, HUBER, bandwidth / 2, max_steps=200, tol=1e-3).periods(found)[0]
    if fitted.scales or fitted.prior:
        new, found = _learn_periods(new, found, fitted, balanced)
    found = Stepper(new, kernel, bandwidth, max_steps=2000, tol=1e-20).periods(found)[0]
    if fitted.prior is None:
        return found.factors
    shift, identification = balancing(fitted, fitted.prior, estimate)
    return found.factors @ identification.inverse().turn + new.shared @ shift


def _learn_periods(
    new: Problem, found: Estimate, fitted: Problem, balanced: Estimate
) -> tuple[Problem, Estimate]:
    """Learn each new period's scale and prior weight, as those of the fit were learnt."""
    errors, counts = LeaveOneOut(fitted, balanced, 0.0), new.counts[1]
    known = errors.periods
    if fitted.prior:
        learn_prior(errors.units, known, errors.variance)
    # A new period's residuals are shrunk by its own factors alone: it had no say in the loadings.
    kept = 1 - errors.free_factors / np.maximum(counts, 1 + errors.free_factors)
    for number in range(tuning.SCALE_ROUNDS + 1):
        found, kernel_sums = Stepper(new, GAUSSIAN, errors.bandwidth, min(number, 1)).periods(found)
        scales, prior = new.scales, new.prior
        if scales and fitted.scales:
            ratios = errors.scale_curve.log_ratios(kernel_sums, counts) - np.log(kept)
            logs = np.log(scales.periods) + (tuning.SCALE_DAMPING if number else 1.0) * ratios
            periods = errors.scale_curve.shrunk_like(logs, counts, fitted.scales.periods)
            scales = replace(scales, periods=periods)
        if prior:
            sizes = scales or new.cell_scales
            side = Posterior(found.factors, counts, sizes.periods, sizes.units)
            for _ in range(2):  # the second time with the factors' own variances
                penalties = side.penalise(known.prior, errors.units, errors.variance)
            prior = replace(prior, periods=(penalties / known.totals).mean(axis=1))
        new = new.with_scales(scales, prior)
    return new, found
