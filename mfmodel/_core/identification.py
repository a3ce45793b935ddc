"""The rules that single out one of the estimates with the same fit, and moves between those."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.problem import Estimate, Problem, period_design
from mfmodel._util.types import FloatArray

# A rotation error of half a standard error takes a 95% interval's coverage to 92%.
_TOLERABLE = 0.5
_CLOSE = 5.0  # beyond this ratio of strengths, large noise comes from a few ill-fitted series


@dataclass(frozen=True)
class Identification:
    """The factors ``F @ turn``, with the loadings ``L @ counterturn`` that keep the fit."""

    turn: FloatArray
    counterturn: FloatArray

    @classmethod
    def of(cls, turn: FloatArray) -> "Identification":
        return cls(turn, np.asarray(np.linalg.inv(turn).T))

    @classmethod
    def by_sign(cls, estimate: Estimate, reference: Estimate) -> "Identification":
        """The signs with which each factor moves with the reference's."""
        agreement = np.sum(estimate.factors * reference.factors, axis=0)
        flips = np.diag(np.where(agreement < 0, -1.0, 1.0))
        return cls(flips, flips)

    def of_estimate(self, estimate: Estimate) -> Estimate:
        factors, loadings = estimate.factors @ self.turn, estimate.loadings @ self.counterturn
        return replace(estimate, factors=factors, loadings=loadings)

    def of_variances(self, units: FloatArray, periods: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (N, p, p) covariances of the coefficients, and the (T, r, r) ones of the factors."""
        units, loadings = units.copy(), slice(units.shape[1] - len(self.turn), None)
        units[:, :, loadings] = units[:, :, loadings] @ self.counterturn
        units[:, loadings] = self.counterturn.T @ units[:, loadings]
        return units, self.turn.T @ periods @ self.turn

    def inverse(self) -> "Identification":
        return Identification(self.counterturn.T, self.turn.T)


def normalize(problem: Problem, estimate: Estimate) -> Estimate:
    """The standard choice.

    The factors become orthonormal and orthogonal to the shared regressors, ``L'L`` diagonal and
    non-increasing, and the largest loading on each factor positive. Time effects take the mean
    loading, and are orthogonal to the shared regressors too.
    """
    if problem.time_effects:
        mean = estimate.loadings.mean(axis=0)
        effects = estimate.time_effects + estimate.factors @ mean[:, None]
        shift = problem.shared.T @ effects / len(effects)
        estimate = replace(
            estimate,
            loadings=estimate.loadings - mean,
            shared_slopes=estimate.shared_slopes + shift.T,
            time_effects=effects - problem.shared @ shift,
        )
    if estimate.n_factors == 0:
        return estimate
    n_periods, n_shared = problem.shared.shape
    root = np.sqrt(n_periods)
    # One QR of [shared, factors] keeps even a degenerate factor orthogonal to the regressors.
    basis, triangle = np.linalg.qr(period_design(problem, estimate) / root)
    projection = problem.shared.T @ estimate.factors / n_periods
    orthonormal = replace(
        estimate,
        factors=root * basis[:, n_shared:],
        loadings=estimate.loadings @ triangle[n_shared:, n_shared:].T,
        shared_slopes=estimate.shared_slopes + estimate.loadings @ projection.T,
    )
    left, _, right = np.linalg.svd(orthonormal.loadings, full_matrices=False)
    largest = left[np.abs(left).argmax(axis=0), np.arange(estimate.n_factors)]
    turn = right.T * np.where(largest < 0, -1.0, 1.0)
    return Identification(turn, turn).of_estimate(orthonormal)


def entangled_factors(estimate: Estimate, loadings: FloatArray, periods: FloatArray) -> list[int]:
    """The positions j at which these covariances leave the angle of factors j and j + 1 in doubt.

    To first order, the angle's error is the noise off the diagonals of ``L'L / N`` and
    ``F'F / T`` over the gap between the two strengths.
    """
    size = np.abs(estimate.loadings).max(initial=0.0) or 1.0  # fourth powers must be floats
    estimate = replace(estimate, loadings=estimate.loadings / size)
    n_factors, strengths = estimate.n_factors, estimate.strengths
    loading_variances = np.diagonal(loadings, axis1=1, axis2=2) / size**2
    factor_variances = np.diagonal(periods, axis1=1, axis2=2)
    entangled = []
    for first in range(n_factors - 1):
        pair = [first, first + 1]
        known = np.nan_to_num(factor_variances[:, pair])
        noise = _product_variance(estimate.loadings[:, pair], loading_variances[:, pair])
        noise += strengths[pair].prod() * _product_variance(estimate.factors[:, pair], known)
        gap = strengths[first] - strengths[first + 1]
        close = strengths[first] < _CLOSE * strengths[first + 1]
        if close and noise > (_TOLERABLE * gap) ** 2 * np.median(known, axis=0).min():
            entangled.append(first)
    return entangled


def _product_variance(pair: np.ndarray, variances: np.ndarray) -> float:
    """The variance of the mean product of two noisy columns."""
    return float(np.nansum(pair**2 * variances[:, ::-1]) / len(pair) ** 2)
