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
_PROBE_DECIMALS = 9  # known rows whose projections agree to so many decimals are one row

# One period's regression is cheap, so it may take many steps. The start is rough, and the last
# ascent runs until rounding stops it.
_START_STEPS = 200
_START_TOL = 1e-3
_FINAL_STEPS = 2000
_FINAL_TOL = 1e-20


def locate_modes(
    new: Problem, fitted: Problem, estimate: Estimate, kernel: Kernel, bandwidth: float
) -> FloatArray:
    """Return the (periods, r) modal factors of ``new``, in the rotation of ``estimate``.

    ``estimate`` is the fit to ``fitted``, and the values of ``new`` are net of its regressors'
    terms. Each period goes through the stages of a fit, at fixed loadings: a Huber regression, the
    learning of its scale and prior weight if the fit has them, and the kernel's ascent.
    """
    balanced = balance(fitted, estimate)  # the prior is stated in this rotation
    located = replace(
        Estimate.zero(new, estimate.n_factors),
        loadings=balanced.loadings,
        shared_slopes=balanced.shared_slopes - estimate.shared_slopes,
    )

    # A period that is large as a whole has larger errors and a wider prior, before any of its cells
    # is judged. Otherwise the kernel would find a mode near zero, and discard them all.
    sizes, bounded = bound_periods(new.values, typical_sizes(fitted, estimate))
    scales = Scales(fitted.cell_scales.units, periods=sizes, period_weights=np.ones(len(sizes)))
    prior = None
    if fitted.prior is not None:
        prior = replace(fitted.prior, periods=sizes**-2.0)
    winsorised = replace(new, cells=Cells(bounded), scales=scales, prior=prior)
    huber = Stepper(winsorised, HUBER, bandwidth / 2, max_steps=_START_STEPS, tol=_START_TOL)
    located, _ = huber.periods(located)

    if fitted.scales is None:
        winsorised = winsorised.with_scales(None, prior)
    if fitted.scales is not None or fitted.prior is not None:
        winsorised, located = _learn_periods(winsorised, located, fitted, balanced, sizes)

    new = new.with_scales(winsorised.scales, winsorised.prior)
    modal = Stepper(new, kernel, bandwidth, max_steps=_FINAL_STEPS, tol=_FINAL_TOL)
    located, _ = modal.periods(located)
    if fitted.prior is None:
        return located.factors
    # Undo the balancing.
    shift, identification = balancing(fitted, fitted.prior, estimate)
    return located.factors @ identification.inverse().turn + new.shared @ shift


def closest_rows(rows: FloatArray, known: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the position of the ``known`` row nearest to each of ``rows``, and their closeness.

    With ``d1`` and ``d2`` the distances to the nearest and the second nearest distinct known row,
    the closeness is ``max(1 - d1 / (NEAR_ROW * d2), 0)``. So it is one for a copy, zero for an
    ordinary row, and continuous in between. It is also zero if the missing cells differ.

    Distances are between the rows' arcsinh, which damps outliers, along a few random directions.
    """
    from scipy.spatial import KDTree

    def damped(values: FloatArray) -> FloatArray:
        return np.arcsinh(np.nan_to_num(values))

    probes = np.random.default_rng(0).normal(size=(known.shape[1], _N_PROBES))
    known_points = (damped(known) @ probes).round(_PROBE_DECIMALS)
    distinct_points, positions = np.unique(known_points, axis=0, return_index=True)
    distances, neighbours = KDTree(distinct_points).query(damped(rows) @ probes, k=2)
    nearest = positions[np.asarray(neighbours)[:, 0]]

    # Measured afresh without the rounding, so that a copy is at a distance of exactly zero.
    differences = damped(rows) - damped(known[nearest])
    to_nearest = np.linalg.norm(differences @ probes, axis=1)
    to_second = np.asarray(distances)[:, 1]
    closeness = np.maximum(1 - to_nearest / to_second / tuning.NEAR_ROW, 0.0)
    same_missing = (np.isnan(rows) == np.isnan(known[nearest])).all(axis=1)
    return nearest, closeness * same_missing


def typical_sizes(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return the (N,) robust spreads of the series about their regressors' terms."""
    regressors_alone = replace(estimate, loadings=0 * estimate.loadings)
    return wide_scales(residuals(problem, regressors_alone))


def bound_periods(values: FloatArray, typical: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each period's size (T,), and the (T, N) ``values`` winsorised in proportion to it.

    With the series' (N,) ``typical`` spreads::

        size_t = max(median_i(|x_ti| / typical_i) / LARGE_PERIOD, 1)
        limit_ti = OUTLYING_PERIOD * size_t * typical_i

    So an ordinary period's size is one. The median takes in two zeros as well, so that one outlying
    series does not decide it even when it is alone.
    """
    typical = np.where(typical > 0, typical, np.inf)
    ratios = np.pad(np.abs(values) / typical, ((0, 0), (0, 2)))
    sizes = np.maximum(column_quantiles(ratios.T, 0.5) / tuning.LARGE_PERIOD, 1.0)
    limits = tuning.OUTLYING_PERIOD * np.outer(sizes, typical)
    return sizes, values.clip(-limits, limits)


def _learn_periods(
    new: Problem, located: Estimate, fitted: Problem, balanced: Estimate, sizes: FloatArray
) -> tuple[Problem, Estimate]:
    """Return ``new`` with each period's scale and prior weight, and ``located`` refined by them.

    The rounds are those of :func:`learn_scales_and_prior`, with all that concerns the units held at
    the ``balanced`` estimate of ``fitted``. ``sizes`` are from :func:`bound_periods`.
    """
    errors = LeaveOneOut(fitted, balanced, floor=0.0)
    _, counts = new.counts
    if fitted.prior is not None:  # This fills in the variances of errors.units and errors.periods.
        learn_prior(errors.units, errors.periods, errors.variance)
    # A new period's residuals are shrunk by its own factors alone: it had no say in the loadings.
    retained = 1 - errors.free_factors / np.maximum(counts, 1 + errors.free_factors)
    for round_number in range(tuning.SCALE_ROUNDS + 1):
        if round_number == 0:  # As in a fit, the scales come before any kernel step.
            n_steps, scale_step = 0, 1.0
        else:
            n_steps, scale_step = 1, tuning.SCALE_DAMPING
        stepper = Stepper(new, GAUSSIAN, errors.bandwidth, max_steps=n_steps)
        located, kernel_sums = stepper.periods(located)
        scales, prior = new.scales, new.prior
        if scales is not None and fitted.scales is not None:
            left_out_ratios = errors.scale_curve.log_ratios(kernel_sums, counts) - np.log(retained)
            logs = np.log(scales.periods) + scale_step * left_out_ratios
            shrunk = errors.scale_curve.shrunk_like(logs, counts, fitted.scales.periods)
            scales = replace(scales, periods=np.maximum(shrunk, sizes - 1))
        if prior is not None:
            cell_scales = scales or new.cell_scales
            weights = _prior_weights(located.factors, counts, cell_scales, sizes, errors)
            prior = replace(prior, periods=weights)
        new = new.with_scales(scales, prior)
    return new, located


def _prior_weights(
    factors: FloatArray, counts: IntArray, scales: Scales, sizes: FloatArray, errors: LeaveOneOut
) -> FloatArray:
    """Return each new period's weight in the penalty, under the prior of the fit's ``errors``.

    A period is first divided by its size, which widens its prior by that factor.
    """
    posterior = dense.Posterior(
        factors / sizes[:, None], counts, scales.periods / sizes, scales.units
    )
    for _ in range(2):  # the second time with the factors' own variances
        posterior.penalise(errors.periods.prior, errors.units, errors.variance, tuning.STUDENT_DF)
    return posterior.row_penalties(errors.periods.totals) / sizes**2
