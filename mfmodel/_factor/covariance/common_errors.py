"""Errors that every unit's intercept and slopes on the shared regressors have in common.

Factors are normalised to be orthogonal to those regressors in the sample. So a unit's slopes take
up ``P l_i``, where ``P`` is the factors' own regression on them, and ``P`` is partly chance. Under
skew, the kernel's smoothing also moves all intercepts the same way.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfmodel._core import tuning as core_tuning
from mfmodel._core.cells import EVERY
from mfmodel._core.grams import roots
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import pooled_residuals
from mfmodel._util.types import FloatArray, IntArray

_FORGOTTEN = 1e-6  # an autocorrelation


class CommonErrors:
    """The ``covariance`` of the k r entries of ``P`` and of the smoothing's bias."""

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, times: IntArray) -> None:
        self._problem, self._loadings = problem, estimate.loadings
        n_periods, size = len(times), problem.shared.shape[1] * estimate.n_factors
        self.covariance = np.zeros((size + 1, size + 1))
        if size:
            self.covariance[:-1, :-1] = projection_covariance(
                problem.shared, estimate.factors, times
            )
        self.covariance[-1, -1] = loss.bias(pooled_residuals(problem, estimate)) ** 2
        # A long-run variance is the less certain, the more it exceeds the short-run one.
        excess = np.append(n_periods * self.covariance.diagonal()[:-1], 1.0)
        self._df = np.maximum(n_periods / (2 * np.maximum(excess, 1.0)), 2.0)

    def exposures(self, terms: FloatArray, units: slice = EVERY) -> FloatArray:
        """(N, q, k r + 1): how the terms ``terms @ coefficients`` move with each of those."""
        problem = self._problem
        slopes = terms[:, :, len(problem.varying) : problem.n_regressors]
        products = slopes[..., None] * self._loadings[units, None, None]
        level = slopes @ problem.shared.mean(axis=0) * problem.cell_scales.units[units, None]
        return np.dstack([products.reshape(*terms.shape[:2], len(self._df) - 1), level])

    def draw(self, rng: np.random.Generator) -> FloatArray:
        """One normal draw of the errors in the (N, k) shared slopes."""
        problem = self._problem
        slopes = np.eye(problem.n_regressors)[len(problem.varying) :]
        exposures = self.exposures(np.broadcast_to(slopes, (len(self._loadings), *slopes.shape)))
        return exposures @ (roots(self.covariance) @ rng.standard_normal(len(self._df)))

    def added_to(
        self, own: FloatArray, own_df: FloatArray, exposures: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Some terms' ``own`` covariances with these errors, and Satterthwaite's df for the sum."""
        shared = exposures @ self.covariance @ exposures.swapaxes(1, 2)
        first, second = (np.diagonal(one, axis1=1, axis2=2) for one in (own, shared))
        parts = exposures**2 * self.covariance.diagonal()
        parts /= np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)
        share = second / np.maximum(first + second, 1e-300)
        df = 1 / ((1 - share) ** 2 / own_df + share**2 * (parts**2 @ (1 / self._df)))
        return own + shared, df


def projection_covariance(shared: FloatArray, factors: FloatArray, times: IntArray) -> FloatArray:
    """The (k r, k r) covariance of ``P``, for factors that follow a VAR(1).

    A model serves where a window would not: it holds for very persistent factors, and for a dummy
    whose few periods show nothing of how the factors vary.
    """
    (n_periods, n_shared), n_factors = shared.shape, factors.shape[1]
    order = np.argsort(times)
    regressors, transition = shared[order], _transition(factors[order])
    norm = max(float(np.linalg.norm(transition, 2)), _FORGOTTEN)
    lags = range(1, min(int(np.log(_FORGOTTEN) / np.log(norm)) + 2, n_periods))
    powers = transition[None]
    while len(powers) < len(lags):
        powers = np.concatenate([powers, powers @ powers[-1]])
    padded = np.concatenate([regressors[1:], np.zeros((len(lags), n_shared))])
    later = sliding_window_view(padded, n_periods, axis=0)  # by lag, regressor and period
    moments, powers = later @ regressors / n_periods, powers[: len(lags)]
    lagged = np.einsum("lab,lij->aibj", moments, powers).reshape(n_shared * n_factors, -1)
    total = np.eye(len(lagged)) + lagged + lagged.T
    # Factors that are more volatile where a regressor is large widen it further.
    leverages = np.minimum(np.sum(shared**2, axis=1) / n_periods, 0.5)
    terms = (shared[:, :, None] * factors[:, None, :]).reshape(n_periods, -1)
    values, vectors = np.linalg.eigh(terms.T / (1 - leverages) @ terms / n_periods)
    widening = vectors * np.sqrt(np.maximum(values, 1.0)) @ vectors.T
    return np.asarray(widening @ total @ widening / n_periods)


def _transition(factors: FloatArray) -> FloatArray:
    """The first autocorrelation matrix, less its bias to first order."""
    n_periods, size = factors.shape
    found = factors[1:].T @ factors[:-1] / n_periods
    found += (np.eye(size) + (3 + size) * found) / n_periods
    # A norm below one makes the autocovariances those of a stationary process.
    left, singular, right = np.linalg.svd(found)
    return np.asarray(left * np.minimum(singular, core_tuning.GREATEST_ROOT) @ right)
