"""Priors on the loadings and the factors, learnt from the data by variational Bayes.

Each side's rows have a Student prior with one variance for each factor. A row is also held back
by the uncertainty of the other side, which is what makes a surplus factor fade. Both are ridge
penalties, and nearly a product of a weight for the row and one for the factor; they are taken
as exactly that, so the best rotation for them is known (:func:`balance`).
"""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.identification import Identification
from mfmodel._core.problem import Estimate, Prior, Problem, period_design
from mfmodel._native import dense
from mfmodel._util.types import FloatArray


def posteriors(problem: Problem, estimate: Estimate) -> tuple[dense.Posterior, dense.Posterior]:
    """The rows of the loadings and of the factors, with what their cells say of them."""
    scales, (by_unit, by_period) = problem.cell_scales, problem.counts
    return (
        dense.Posterior(estimate.loadings, by_unit, scales.units, scales.periods),
        dense.Posterior(estimate.factors, by_period, scales.periods, scales.units),
    )


def learn_prior(units: dense.Posterior, periods: dense.Posterior, variance: float) -> Prior:
    """The penalty for errors that are worth normal ones of this ``variance``."""
    for _ in range(tuning.PRIOR_SWEEPS):
        units.learn(periods, variance, tuning.STUDENT_DF)
        periods.learn(units, variance, tuning.STUDENT_DF)
    by_unit, by_period = (side.row_penalties(side.totals) for side in (units, periods))
    return Prior(by_unit, by_period, np.sort(np.sqrt(units.totals) * np.sqrt(periods.totals)))


def balance(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate with the same fit and the least penalty; the strongest factor comes first."""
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
    """What :func:`balance` does: it takes ``shared @ shift`` from the factors, and turns them."""
    by_period = prior.periods * problem.cell_scales.period_weights
    design = period_design(problem, estimate)
    shift, turn, counterturn = dense.balancing(design, by_period, estimate.loadings, prior.units)
    return shift, Identification(turn, counterturn)


def penalties(problem: Problem, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
    """The penalty's second derivatives in the loadings (N, r, r) and the factors (T, r, r)."""
    prior, size = problem.prior, estimate.n_factors
    if prior is None:
        n_periods, n_units = problem.shape
        return np.zeros((n_units, size, size)), np.zeros((n_periods, size, size))
    found = balancing(problem, prior, estimate)[1]
    sides = (
        (prior.units, found.counterturn),
        (prior.periods * problem.cell_scales.period_weights, found.turn),
    )
    units, periods = (
        prior.stiffness * weights[:, None, None] * (turn * prior.factors @ turn.T)
        for weights, turn in sides
    )
    return units, periods
