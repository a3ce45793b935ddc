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
from mfmodel._core.problem import Estimate, Prior, Problem
from mfmodel._util.types import FloatArray, IntArray


class Posterior:
    """The rows of the loadings or of the factors, with what their cells say of them.

    Holes enter through their number alone, so nothing here passes over the panel.
    """

    def __init__(
        self, rows: FloatArray, counts: IntArray, scales: FloatArray, other_scales: FloatArray
    ) -> None:
        self.rows, self.counts = rows, np.maximum(counts, 1)
        self.precisions = self.counts * np.mean(other_scales**-2.0) / scales**2
        self.shares = self.precisions / self.precisions.sum()
        self.power = _positive(self.shares @ rows**2)  # of each factor, as the other side meets it
        self.variances = np.zeros(rows.shape)
        self._tightness = np.ones(len(rows))  # a Student's precision, as a mixture of normals

    @classmethod
    def both(cls, problem: Problem, estimate: Estimate) -> tuple["Posterior", "Posterior"]:
        scales, (by_unit, by_period) = problem.cell_scales, problem.counts
        return (
            cls(estimate.loadings, by_unit, scales.units, scales.periods),
            cls(estimate.factors, by_period, scales.periods, scales.units),
        )

    def learn(self, other: "Posterior", variance: float) -> None:
        """One sweep: the prior's variances given the rows, then the rows' given the prior."""
        moments = self.rows**2 + self.variances
        self._tighten(_positive(self._tightness @ moments / self._tightness.sum()))
        self.prior = _positive(self._tightness @ moments / self._tightness.sum())
        self.totals = _positive(self.penalise(self.prior, other, variance).mean(axis=0))

    def penalise(self, prior: FloatArray, other: "Posterior", variance: float) -> FloatArray:
        """Each row's penalty on each factor, for errors of this variance."""
        self._tighten(prior)
        self.penalties = np.outer(self._tightness, variance / prior)
        self.penalties += np.outer(self.precisions, other.shares @ other.variances)
        self.variances = variance / (self.penalties + np.outer(self.precisions, other.power))
        return self.penalties

    def n_free(self, other: "Posterior", penalties: FloatArray) -> FloatArray:
        """Each row's effective number of parameters."""
        information = np.outer(self.precisions, other.power)
        return np.asarray(np.sum(information / (information + penalties), axis=1))

    def retained(
        self, other: "Posterior", own: FloatArray, across: FloatArray, n_regressors: int
    ) -> FloatArray:
        """A residual over its left-out error, for each row: one less each of its two leverages.

        ``own`` has the rows' penalties, and ``across`` those of a typical row of the other side,
        for each unit of its precision.
        """
        within = (n_regressors + self.n_free(other, own)) / self.counts
        gram = self.rows.T * self.shares @ self.rows + np.diag(across + 1e-12 * self.power)
        distances = np.sum(self.rows @ np.linalg.inv(gram) * self.rows, axis=1)
        leverages = np.array([within, distances * self.shares * self.counts.mean() / self.counts])
        return np.asarray(np.prod(1 - np.minimum(leverages, tuning.GREATEST_LEVERAGE), axis=0))

    def _tighten(self, prior: FloatArray) -> None:
        distances = (self.rows**2 + self.variances) @ (1 / prior)
        self._tightness = (tuning.STUDENT_DF + len(prior)) / (tuning.STUDENT_DF + distances)


def learn_prior(units: Posterior, periods: Posterior, variance: float) -> Prior:
    """The penalty for errors that are worth normal ones of this ``variance``."""
    for _ in range(tuning.PRIOR_SWEEPS):
        units.learn(periods, variance)
        periods.learn(units, variance)
    by_unit, by_period = ((side.penalties / side.totals).mean(axis=1) for side in (units, periods))
    return Prior(by_unit, by_period, np.sort(np.sqrt(units.totals) * np.sqrt(periods.totals)))


def balance(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate with the same fit and the least penalty; the strongest factor comes first."""
    if problem.prior is None:
        return estimate
    shift, identification = balancing(problem, problem.prior, estimate)
    centred = replace(
        estimate,
        factors=estimate.factors - problem.shared @ shift,
        shared_slopes=estimate.shared_slopes + estimate.loadings @ shift.T,
    )
    return identification.of_estimate(centred)


def balancing(
    problem: Problem, prior: Prior, estimate: Estimate
) -> tuple[FloatArray, Identification]:
    """What :func:`balance` does: it takes ``shared @ shift`` from the factors, and turns them."""
    shared, by_period = problem.shared, prior.periods * problem.cell_scales.period_weights
    weighted = shared.T * by_period
    shift = np.asarray(np.linalg.solve(weighted @ shared, weighted @ estimate.factors))
    of_factors = _root(estimate.factors - shared @ shift, by_period)
    of_loadings = _root(estimate.loadings, prior.units)
    left, singular, right = np.linalg.svd(of_factors @ of_loadings.T)
    roots = np.sqrt(_positive(singular))
    return shift, Identification(of_loadings.T @ right.T / roots, of_factors.T @ left / roots)


def penalties(problem: Problem, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
    """The penalty's second derivatives in the loadings (N, r, r) and the factors (T, r, r)."""
    prior, size = problem.prior, estimate.n_factors
    if prior is None:
        n_periods, n_units = problem.values.shape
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


def _root(rows: FloatArray, weights: FloatArray) -> FloatArray:
    """``R`` such that ``R'R`` is the weighted sum of the rows' products."""
    return np.asarray(np.linalg.qr(rows * np.sqrt(weights)[:, None], mode="r"))


def _positive(sizes: FloatArray) -> FloatArray:
    """A panel of too low a rank leaves a factor with nothing, or with rounding."""
    return np.maximum(sizes, max(1e-14 * sizes.max(initial=0.0), 1e-290))
