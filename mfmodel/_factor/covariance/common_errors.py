"""Errors that every unit's intercept and slopes on the shared regressors have in common.

The factors are normalised to be orthogonal in the sample to the k shared regressors ``Z``, for
which ``Z'Z / T = I``. So a unit's slopes take up ``P l_i``, where ``P = Z'F / T`` is the true
factors' regression on ``Z``, and ``P`` is partly chance. Under skew, the kernel's smoothing also
moves all intercepts the same way. The allowance for both is ours.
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

# The sum over lags ends where the factors' autocorrelation has fallen below this.
_NEGLIGIBLE_AUTOCORRELATION = 1e-6
# A period's leverage is capped here, so that its term at most doubles. A dummy's would be 1.
_GREATEST_PERIOD_LEVERAGE = 0.5


class CommonErrors:
    """The k r + 1 common errors: the entries of ``P`` row by row, and then the smoothing's bias.

    Attributes
    ----------
    covariance : (k r + 1, k r + 1) array
        The bias is independent of ``P``, and its square stands for its variance.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, times: IntArray) -> None:
        self._problem = problem
        self._loadings = estimate.loadings
        n_entries = problem.shared.shape[1] * estimate.n_factors
        self._n_errors = n_entries + 1
        self.covariance = np.zeros((self._n_errors, self._n_errors))
        if n_entries:
            self.covariance[:-1, :-1] = projection_covariance(
                problem.shared, estimate.factors, times
            )
        self.covariance[-1, -1] = loss.bias(pooled_residuals(problem, estimate)) ** 2

        # A long-run variance is the less certain, the more it exceeds the short-run variance 1 / T:
        # df = T / (2 ratio), and at least 2. The bias counts as a ratio of 1.
        n_periods = len(times)
        ratios = np.append(n_periods * self.covariance.diagonal()[:-1], 1.0)
        self._df = np.maximum(n_periods / (2 * np.maximum(ratios, 1.0)), 2.0)

    def exposures(self, terms: FloatArray, units: slice = EVERY) -> FloatArray:
        """Return the (units, q, k r + 1) derivatives of q terms in the common errors.

        ``terms`` (units, q, p) takes each unit's coefficients to its terms. The slope on shared
        regressor ``a`` moves by ``l_ij`` with ``P_aj``. With the bias it moves by that regressor's
        mean times the unit's noise scale.
        """
        problem = self._problem
        n_units, n_terms = terms.shape[:2]
        on_slopes = terms[:, :, len(problem.varying) : problem.n_regressors]
        to_projection = on_slopes[..., None] * self._loadings[units, None, None]
        to_projection = to_projection.reshape(n_units, n_terms, self._n_errors - 1)
        to_bias = on_slopes @ problem.shared.mean(axis=0) * problem.cell_scales.units[units, None]
        return np.dstack([to_projection, to_bias])

    def draw(self, rng: np.random.Generator) -> FloatArray:
        """Return a normal draw of the common errors in the (N, k) slopes on shared regressors."""
        problem = self._problem
        selector = np.eye(problem.n_regressors)[len(problem.varying) :]
        terms = np.broadcast_to(selector, (len(self._loadings), *selector.shape))
        errors = roots(self.covariance) @ rng.standard_normal(self._n_errors)
        return self.exposures(terms) @ errors

    def added_to(
        self, own: FloatArray, own_df: FloatArray, exposures: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the (units, q, q) covariances ``own + E C E'``, and their (units, q) df.

        ``E`` is ``exposures``, and ``C`` is ``covariance``. The degrees of freedom are
        Satterthwaite's. If the common errors make up the share ``u`` of a term's variance, and
        error ``j`` makes up the share ``u_j`` of theirs,

            1 / df = (1 - u)^2 / own_df + u^2 sum_j u_j^2 / df_j.
        """
        common = exposures @ self.covariance @ exposures.swapaxes(1, 2)
        own_variances = np.diagonal(own, axis1=1, axis2=2)
        common_variances = np.diagonal(common, axis1=1, axis2=2)
        common_share = common_variances / np.maximum(own_variances + common_variances, 1e-300)
        error_shares = exposures**2 * self.covariance.diagonal()
        error_shares /= np.maximum(error_shares.sum(axis=2, keepdims=True), 1e-300)
        inverse_common_df = error_shares**2 @ (1 / self._df)
        df = 1 / ((1 - common_share) ** 2 / own_df + common_share**2 * inverse_common_df)
        return own + common, df


def projection_covariance(shared: FloatArray, factors: FloatArray, times: IntArray) -> FloatArray:
    """Return the (k r, k r) covariance of ``P = Z'F / T``, for factors that follow a VAR(1).

        Cov(P) = W (I + B + B') W / T

    ``B`` allows for the factors' persistence, and ``W`` for their heteroskedasticity. A model
    serves where a window over lags would not: it holds for very persistent factors, and for a
    dummy whose few periods show nothing of how the factors vary.
    """
    order = np.argsort(times)
    lagged = _lagged_covariances(shared[order], _transition(factors[order]))
    long_run = np.eye(len(lagged)) + lagged + lagged.T
    widening = _heteroskedasticity_root(shared, factors)
    return np.asarray(widening @ long_run @ widening / len(shared))


def _lagged_covariances(regressors: FloatArray, transition: FloatArray) -> FloatArray:
    """Return the (k r, k r) matrix ``B = sum_j kron(C_j, A^j)``, over the lags j from 1.

    ``C_j = sum_t z_(t+j) z_t' / T`` comes from the (T, k) ``regressors``, in time's order, and
    ``A`` is the factors' (r, r) ``transition``.
    """
    n_periods, n_shared = regressors.shape
    decay = max(float(np.linalg.norm(transition, 2)), _NEGLIGIBLE_AUTOCORRELATION)
    n_lags = int(np.log(_NEGLIGIBLE_AUTOCORRELATION) / np.log(decay)) + 1
    n_lags = min(n_lags, n_periods - 1)

    powers = transition[None]
    while len(powers) < n_lags:  # each round doubles the list A, A^2, ...
        powers = np.concatenate([powers, powers @ powers[-1]])

    padded = np.concatenate([regressors[1:], np.zeros((n_lags, n_shared))])
    leads = sliding_window_view(padded, n_periods, axis=0)  # by lag, regressor and period
    moments = leads @ regressors / n_periods
    kronecker_sum = np.einsum("lab,lij->aibj", moments, powers[:n_lags])
    return kronecker_sum.reshape(n_shared * len(transition), -1)


def _heteroskedasticity_root(shared: FloatArray, factors: FloatArray) -> FloatArray:
    """Return ``W``, the symmetric (k r, k r) root of ``mean_t v_t v_t' / (1 - h_t)``.

    Here ``v_t = kron(z_t, f_t)``, and ``h_t = z_t'z_t / T`` is the period's leverage. ``W`` exceeds
    the identity if the factors are more volatile where a regressor is large. Its eigenvalues are
    raised to at least 1, so that it never narrows an interval.
    """
    n_periods = len(shared)
    leverages = np.minimum(np.sum(shared**2, axis=1) / n_periods, _GREATEST_PERIOD_LEVERAGE)
    products = (shared[:, :, None] * factors[:, None, :]).reshape(n_periods, -1)
    eigenvalues, eigenvectors = np.linalg.eigh(products.T / (1 - leverages) @ products / n_periods)
    return np.asarray(eigenvectors * np.sqrt(np.maximum(eigenvalues, 1.0)) @ eigenvectors.T)


def _transition(factors: FloatArray) -> FloatArray:
    """Return the (r, r) VAR(1) matrix of factors that are in time's order and have ``F'F / T = I``.

    It is ``A = sum_t f_(t+1) f_t' / T``, plus ``(I + (3 + r) A) / T`` for its first-order bias.
    """
    n_periods, n_factors = factors.shape
    transition = factors[1:].T @ factors[:-1] / n_periods
    transition += (np.eye(n_factors) + (3 + n_factors) * transition) / n_periods
    # A norm below 1 makes the autocovariances those of a stationary process.
    left, singular_values, right = np.linalg.svd(transition)
    return np.asarray(left * np.minimum(singular_values, core_tuning.GREATEST_ROOT) @ right)
