"""Priors on the loadings and the factors, learnt from the data by variational Bayes.

Each side's rows have a Student prior with one variance for each factor. A row is also held back
by the uncertainty of the other side, which is what makes a surplus factor fade. Both are ridge
penalties, and nearly a product of a weight for the row and one for the factor; they are taken
as exactly that, so the best rotation for them is known (:func:`balance`). The method is ours, and
its penalty is::

    sum_j theta_j (sum_i p_i l_ij^2 + sum_t q_t f_tj^2) / 2

``Posterior`` in ``_native/dense.pyi`` has the equations of the variational updates.
"""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.identification import Identification
from mfmodel._core.problem import Estimate, Prior, Problem, period_design
from mfmodel._native import dense
from mfmodel._util.types import FloatArray


def posteriors(problem: Problem, estimate: Estimate) -> tuple[dense.Posterior, dense.Posterior]:
    """Return the posteriors of the loadings and of the factors, before any prior is learnt."""
    scales = problem.cell_scales
    unit_counts, period_counts = problem.counts
    units = dense.Posterior(estimate.loadings, unit_counts, scales.units, scales.periods)
    periods = dense.Posterior(estimate.factors, period_counts, scales.periods, scales.units)
    return units, periods


def learn_prior(units: dense.Posterior, periods: dense.Posterior, variance: float) -> Prior:
    """Update both posteriors in place, and return the penalty that they imply.

    ``variance`` is that of normal errors as informative as the real ones. The updates give each row
    a ridge on each factor. With ``a_j`` and ``b_j`` the mean ridges of the two sides, a factor's
    penalty is ``theta_j = sqrt(a_j b_j)``, since its scale can move freely between them. A row's
    weight, ``p_i`` or ``q_t``, is the mean of its ridges relative to those means.
    """
    for _ in range(tuning.PRIOR_SWEEPS):
        units.learn(periods, variance, tuning.STUDENT_DF)
        periods.learn(units, variance, tuning.STUDENT_DF)
    factor_penalties = np.sqrt(units.totals) * np.sqrt(periods.totals)
    return Prior(
        units=units.row_penalties(units.totals),
        periods=periods.row_penalties(periods.totals),
        factors=np.sort(factor_penalties),  # the strongest factor comes first, and gets the least
    )


def balance(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the estimate with the same fit and the least penalty, strongest factor first.

    In it, ``L' diag(p) L`` and ``F' diag(q w) F`` are the same diagonal matrix, where ``w`` holds
    the period weights. Without a prior, the estimate is returned as it is.
    """
    if problem.prior is None:
        return estimate
    shift, identification = balancing(problem, problem.prior, estimate)
    return replace(
        estimate,
        factors=(estimate.factors - problem.shared @ shift) @ identification.turn,
        loadings=estimate.loadings @ identification.counterturn,
        shared_slopes=estimate.shared_slopes + estimate.loadings @ shift.T,
    )


def balancing(
    problem: Problem, prior: Prior, estimate: Estimate
) -> tuple[FloatArray, Identification]:
    """Return the (k, r) ``shift`` and the change of basis that :func:`balance` applies.

    The balanced factors are ``(F - shared @ shift) @ turn``.
    """
    by_period = prior.periods * problem.cell_scales.period_weights
    design = period_design(problem, estimate)
    shift, turn, counterturn = dense.balancing(design, by_period, estimate.loadings, prior.units)
    return shift, Identification(turn, counterturn)


def penalties(problem: Problem, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
    """Return the penalty's second derivatives in the loadings (N, r, r) and factors (T, r, r).

    They are diagonal in the balanced rotation. In that of ``estimate``, a row's is
    ``stiffness * weight * A diag(theta) A'``, where ``A`` takes its side to the balanced one.
    """
    prior, n_factors = problem.prior, estimate.n_factors
    if prior is None:
        n_periods, n_units = problem.shape
        shape = (n_factors, n_factors)
        return np.zeros((n_units, *shape)), np.zeros((n_periods, *shape))

    def hessians(row_weights: FloatArray, to_balanced: FloatArray) -> FloatArray:
        rotated = (to_balanced * prior.factors) @ to_balanced.T
        return prior.stiffness * row_weights[:, None, None] * rotated

    _, identification = balancing(problem, prior, estimate)
    period_weights = prior.periods * problem.cell_scales.period_weights
    of_loadings = hessians(prior.units, identification.counterturn)
    of_factors = hessians(period_weights, identification.turn)
    return of_loadings, of_factors
