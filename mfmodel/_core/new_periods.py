"""The modal factors of new periods, at a fit's loadings. No period affects another."""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.cells import Cells
from mfmodel._core.empirical_bayes import LeaveOneOut
from mfmodel._core.kernels import GAUSSIAN, HUBER, Kernel
from mfmodel._core.problem import Estimate, Problem, Scales, residuals
from mfmodel._core.shrinkage import balance, balancing, learn_prior
from mfmodel._core.spread import column_quantiles, wide_scales
from mfmodel._core.steps import Stepper
from mfmodel._native import dense
from mfmodel._util.types import FloatArray, IntArray

_N_PROBES = 12  # random directions; they keep distances to about a fifth


def locate_modes(
    new: Problem, fitted: Problem, estimate: Estimate, kernel: Kernel, bandwidth: float
) -> FloatArray:
    """The factors of ``new``, whose values are net of the regressors' terms in ``estimate``."""
    balanced = balance(fitted, estimate)  # the prior speaks of this rotation
    offsets = balanced.shared_slopes - estimate.shared_slopes
    found = Estimate.zero(new, estimate.n_factors)
    found = replace(found, loadings=balanced.loadings, shared_slopes=offsets)
    # A period that is large as a whole has larger errors and a wider prior, before any of its cells
    # is judged. Otherwise the kernel would find a mode near zero, and discard them all.
    sizes, bounded = bound_periods(new.values, typical_sizes(fitted, estimate))
    scales = Scales(fitted.cell_scales.units, sizes, np.ones(len(sizes)))
    prior = fitted.prior and replace(fitted.prior, periods=sizes**-2.0)
    start = replace(new, cells=Cells(bounded), scales=scales, prior=prior)
    found = Stepper(start, HUBER, bandwidth / 2, max_steps=200, tol=1e-3).periods(found)[0]
    start = start.with_scales(fitted.scales and scales, prior)
    if fitted.scales or fitted.prior:
        start, found = _learn_periods(start, found, fitted, balanced, sizes)
    new = new.with_scales(start.scales, start.prior)
    found = Stepper(new, kernel, bandwidth, max_steps=2000, tol=1e-20).periods(found)[0]
    if fitted.prior is None:
        return found.factors
    shift, identification = balancing(fitted, fitted.prior, estimate)
    return found.factors @ identification.inverse().turn + new.shared @ shift


def closest_rows(rows: FloatArray, known: FloatArray) -> tuple[IntArray, FloatArray]:
    """The known row nearest to each, and how close it is: one if equal, and zero unless far
    nearer than any other. That is continuous in the rows. The missing cells must be the same."""
    from scipy.spatial import KDTree

    probe = np.random.default_rng(0).normal(size=(known.shape[1], _N_PROBES))
    new, old = (np.arcsinh(np.nan_to_num(one)) @ probe for one in (rows, known))
    old, firsts = np.unique(old.round(9), axis=0, return_index=True)
    distances, found = KDTree(old).query(new, k=2)
    nearest = firsts[np.asarray(found)[:, 0]]
    gaps = np.arcsinh(np.nan_to_num(rows)) - np.arcsinh(np.nan_to_num(known[nearest]))
    ratios = np.linalg.norm(gaps @ probe, axis=1) / np.asarray(distances)[:, 1]
    alike = (np.isnan(rows) == np.isnan(known[nearest])).all(axis=1)
    return nearest, np.maximum(1 - ratios / tuning.NEAR_ROW, 0.0) * alike


def typical_sizes(problem: Problem, estimate: Estimate) -> FloatArray:
    """The spread of each series about its regressors' terms."""
    return wide_scales(residuals(problem, replace(estimate, loadings=0 * estimate.loadings)))


def bound_periods(values: FloatArray, typical: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How many times too large most of each period's cells are, and its cells bounded by that.

    An ordinary period's size is one. Two zeros vote too, so that one wild series is outvoted even
    when it is alone.
    """
    typical = np.where(typical > 0, typical, np.inf)
    ratios = np.pad(np.abs(values) / typical, ((0, 0), (0, 2)))
    sizes = np.maximum(column_quantiles(ratios.T, 0.5) / tuning.LARGE_PERIOD, 1.0)
    limits = tuning.OUTLYING_PERIOD * np.outer(sizes, typical)
    return sizes, values.clip(-limits, limits)


def _learn_periods(
    new: Problem, found: Estimate, fitted: Problem, balanced: Estimate, sizes: FloatArray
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
            scales = replace(scales, periods=np.maximum(periods, sizes - 1))
        if prior:
            cells = scales or new.cell_scales
            shrunk = found.factors / sizes[:, None]
            side = dense.Posterior(shrunk, counts, cells.periods / sizes, cells.units)
            for _ in range(2):  # the second time with the factors' own variances
                side.penalise(known.prior, errors.units, errors.variance, tuning.STUDENT_DF)
            prior = replace(prior, periods=side.row_penalties(known.totals) / sizes**2)
        new = new.with_scales(scales, prior)
    return new, found
