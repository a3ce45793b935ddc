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
    """A change of basis: the factors become ``F @ turn``, and the loadings ``L @ counterturn``.

    Both matrices are (r, r), and ``counterturn = inv(turn)'``, so the fit ``F L'`` stays the same.
    """

    turn: FloatArray
    counterturn: FloatArray

    @classmethod
    def of(cls, turn: FloatArray) -> "Identification":
        """Return the change of basis that takes the factors to ``F @ turn``."""
        return cls(turn, np.asarray(np.linalg.inv(turn).T))

    @classmethod
    def by_sign(cls, estimate: Estimate, reference: Estimate) -> "Identification":
        """Return the changes of sign after which no factor moves against its ``reference``."""
        agreement = np.sum(estimate.factors * reference.factors, axis=0)
        flips = np.diag(np.where(agreement < 0, -1.0, 1.0))
        return cls(flips, flips)

    def of_estimate(self, estimate: Estimate) -> Estimate:
        """Return the estimate in the new basis."""
        factors = estimate.factors @ self.turn
        loadings = estimate.loadings @ self.counterturn
        return replace(estimate, factors=factors, loadings=loadings)

    def of_variances(self, units: FloatArray, periods: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the covariances of the units' coefficients and of the factors in the new basis.

        ``units`` is (N, p, p), with the loadings last, and ``periods`` is (T, r, r). Each
        covariance ``V`` becomes ``A' V A``, where ``A`` is the matrix that multiplies those
        parameters.
        """
        units = units.copy()
        loadings = slice(units.shape[1] - len(self.turn), None)
        units[:, :, loadings] = units[:, :, loadings] @ self.counterturn
        units[:, loadings] = self.counterturn.T @ units[:, loadings]
        return units, self.turn.T @ periods @ self.turn

    def inverse(self) -> "Identification":
        """Return the change of basis that undoes this one."""
        return Identification(self.counterturn.T, self.turn.T)


def normalize(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the estimate with the same fit that meets the standard identifying restrictions.

    These are ``F'F / T = I``, factors orthogonal to the shared regressors, ``L'L`` diagonal and
    non-increasing, and a positive largest loading on each factor. With time effects, the loadings
    have mean zero, and the effects are orthogonal to the shared regressors too.
    """
    if problem.time_effects:
        estimate = _identify_time_effects(problem, estimate)
    if estimate.n_factors == 0:
        return estimate
    estimate = _orthonormalize_factors(problem, estimate)
    return _principal_axes(estimate).of_estimate(estimate)


def _identify_time_effects(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the same fit with centred loadings, and effects orthogonal to shared regressors."""
    mean_loadings = estimate.loadings.mean(axis=0)
    effects = estimate.time_effects + estimate.factors @ mean_loadings[:, None]
    projection = problem.shared.T @ effects / len(effects)
    return replace(
        estimate,
        loadings=estimate.loadings - mean_loadings,
        shared_slopes=estimate.shared_slopes + projection.T,
        time_effects=effects - problem.shared @ projection,
    )


def _orthonormalize_factors(problem: Problem, estimate: Estimate) -> Estimate:
    """Return the same fit with ``F'F / T = I``, and ``F`` orthogonal to the shared regressors."""
    n_periods, n_shared = problem.shared.shape
    root = np.sqrt(n_periods)
    # One QR of [shared, factors] keeps even a degenerate factor orthogonal to the regressors.
    basis, triangle = np.linalg.qr(period_design(problem, estimate) / root)
    projection = problem.shared.T @ estimate.factors / n_periods
    return replace(
        estimate,
        factors=root * basis[:, n_shared:],
        loadings=estimate.loadings @ triangle[n_shared:, n_shared:].T,
        shared_slopes=estimate.shared_slopes + estimate.loadings @ projection.T,
    )


def _principal_axes(estimate: Estimate) -> Identification:
    """Return the rotation that makes ``L'L`` diagonal, and each factor's largest loading positive.

    With ``L = U D V'``, it is ``V`` up to the signs of its columns.
    """
    left, _, right = np.linalg.svd(estimate.loadings, full_matrices=False)
    largest = left[np.abs(left).argmax(axis=0), np.arange(estimate.n_factors)]
    rotation = right.T * np.where(largest < 0, -1.0, 1.0)
    return Identification(turn=rotation, counterturn=rotation)


def entangled_factors(estimate: Estimate, loadings: FloatArray, periods: FloatArray) -> list[int]:
    """Return each position j at which the rotation between factors j and j + 1 is poorly known.

    ``loadings`` (N, r, r) and ``periods`` (T, r, r) are the covariances of the loadings and the
    factors. With ``k = j + 1`` and the strengths ``d = diag(L'L / N)``, the angle between the two
    factors has, to first order, the variance::

        (Var(L_j'L_k / N) + d_j d_k Var(F_j'F_k / T)) / (d_j - d_k)^2

    Our rule lists a pair whose strengths are close, if the angle's standard error exceeds half the
    median standard error of the better known factor.
    """
    size = np.abs(estimate.loadings).max(initial=0.0) or 1.0  # fourth powers must not overflow
    estimate = replace(estimate, loadings=estimate.loadings / size)
    strengths = estimate.strengths
    loading_variances = np.diagonal(loadings, axis1=1, axis2=2) / size**2
    factor_variances = np.diagonal(periods, axis1=1, axis2=2)
    entangled = []
    for first in range(estimate.n_factors - 1):
        pair = [first, first + 1]
        pair_variances = np.nan_to_num(factor_variances[:, pair])
        from_loadings = _product_variance(estimate.loadings[:, pair], loading_variances[:, pair])
        from_factors = _product_variance(estimate.factors[:, pair], pair_variances)
        noise = from_loadings + strengths[pair].prod() * from_factors
        eigengap = strengths[first] - strengths[first + 1]
        typical_variance = np.median(pair_variances, axis=0).min()
        are_close = strengths[first] < _CLOSE * strengths[first + 1]
        if are_close and noise > (_TOLERABLE * eigengap) ** 2 * typical_variance:
            entangled.append(first)
    return entangled


def _product_variance(pair: np.ndarray, variances: np.ndarray) -> float:
    """Return the variance of ``mean(x y)`` for the columns of an (n, 2) ``pair``.

    For independent errors with these (n, 2) ``variances``, the delta method gives
    ``sum(x^2 Var(y) + y^2 Var(x)) / n^2``.
    """
    return float(np.nansum(pair**2 * variances[:, ::-1]) / len(pair) ** 2)
