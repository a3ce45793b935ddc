"""An allowance for the biases that each side's estimation error gives the other side.

The method is ours. The sandwich takes the factors as known in a series' regression, and the
loadings as known in a period's. Both are estimated from the same cells. That gives the loadings a
bias of order 1 / N beside a standard error of order ``T^-1/2``, and the factors one of order 1 / T
beside ``N^-1/2``. Bai (2003) assumes those biases away; they matter with few series, few periods,
weak factors or persistent errors.

Let ``A`` be the share of the loadings' sum of squares that is estimation error, and ``B`` that of
the factors', each as an (r, r) matrix. To second order, the bias of ``l_i`` is ``B`` times
loadings like its own or its neighbours', and ``A'l_i`` from shrinkage and normalisation. Its sign
depends on how the errors' scales and correlations depart from the fit's weights, so it cannot be
corrected. Its square joins the variance instead:

    V_i += (k / 2)^2 B (l_i l_i' + S_i) B' + A' l_i l_i' A
    V_t += (k m)^2 A (f_t f_t' + S_t) A' + B' f_t f_t' B

``S`` is the mean product of rows that are as noisy as this one. The multiple ``k`` is one if the
fit weights each row by its own scale, which cancels much of the bias, and two otherwise. The
multiple ``m = (1 + rho) / (1 - rho)`` is there because errors with the autocorrelation ``rho`` pass
the neighbouring periods' factors into this period's bias. Simulations set the multiples.

The corrected sandwich is a little conservative, and so bears a small bias already. An addition
with the trace ``d`` therefore counts by the share ``d^2 / (d^2 + (trace(V) / 2)^2)``.
"""

import numpy as np

from mfmodel._core.cells import EVERY
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import median
from mfmodel._factor.covariance import tuning
from mfmodel._util.types import FloatArray

_FLAT = 1e-12  # a direction with this share of the largest sum of squares has none
_TINY = 1e-300


class ErrorShare:
    """How much of one side's (n, r) ``rows`` is error, given their (n, r, r) ``covariances``.

    With the rows' ``weights`` in the fit, the share is ``(sum w x x')^-1 sum w V``. Rows whose
    covariance is unknown are left out.

    Attributes
    ----------
    shares : (r,) array
        That matrix's eigenvalues, rising: the shares of r combinations of the factors.
    """

    def __init__(self, rows: FloatArray, covariances: FloatArray, weights: FloatArray) -> None:
        self._rows = rows
        self._noise = np.trace(covariances, axis1=1, axis2=2)
        known = self._noise > 0
        weights = np.where(known, weights, 0.0)
        # A few rows with a nearly flat Hessian must not speak for all.
        weighted_noise = weights[known] * self._noise[known]
        noise_weights = weights.copy()
        if known.any():
            limit = tuning.NOISIEST_ROW * median(weighted_noise)
            noise_weights[known] *= np.minimum(limit / weighted_noise, 1.0)
        products = (rows.T * weights) @ rows
        errors = np.tensordot(noise_weights, np.where(known[:, None, None], covariances, 0.0), 1)
        self._products_per_noise = products / (np.trace(errors) or 1.0)

        # Diagonalise both at once: G' products G = I, and G' errors G = diag(shares).
        sizes, axes = np.linalg.eigh(products)
        least_size = _FLAT * sizes[-1] or 1.0
        roots = np.sqrt(np.maximum(sizes, least_size))
        whitening = axes / roots
        self.shares, turn = np.linalg.eigh(whitening.T @ errors @ whitening)
        self._directions = whitening @ turn
        self._inverse_directions = turn.T @ (axes * roots).T

    @property
    def weakest_factor(self) -> int:
        """The factor that has the largest part in the combination with the greatest share."""
        return int(np.abs(self._directions[:, -1]).argmax())

    def matrix(self, multiple: float = 1.0) -> FloatArray:
        """Return the share times ``multiple``, held at one: no bias exceeds what it biases."""
        shares = np.clip(multiple * self.shares, 0.0, 1.0)
        return np.asarray(self._directions * shares @ self._inverse_directions)

    def squared_biases(self, other: FloatArray, rows: slice) -> FloatArray:
        """Return what these rows' covariances gain, given the ``other`` side's share."""
        from_other = self._rows[rows] @ other.T
        from_own = self._rows[rows] @ self.matrix()
        typical = other @ self._products_per_noise @ other.T
        noise = np.nan_to_num(self._noise[rows])
        biases = noise[:, None, None] * typical
        biases += from_other[:, :, None] * from_other[:, None, :]
        biases += from_own[:, :, None] * from_own[:, None, :]
        sizes = np.trace(biases, axis1=1, axis2=2)
        lengths = np.hypot(sizes, tuning.TOLERATED_BIAS * noise)
        counted = (sizes / np.maximum(lengths, _TINY)) ** 2
        return np.asarray(biases * counted[:, None, None])


def loadings_error_share(
    problem: Problem, estimate: Estimate, covariances: FloatArray
) -> ErrorShare:
    """Return ``A``, from the (N, p, p) covariances of the units' coefficients."""
    loadings = slice(problem.n_regressors, None)
    weights = problem.cell_scales.units**-2.0
    return ErrorShare(estimate.loadings, covariances[:, loadings, loadings], weights)


class Biases:
    """The squared biases of an estimate's loadings and factors."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        loadings: ErrorShare,
        factors_cov: FloatArray,
        autocorrelation: float,
    ) -> None:
        scales = problem.cell_scales
        period_weights = scales.period_weights / scales.periods**2
        self._loadings = loadings
        self._factors = ErrorShare(estimate.factors, factors_cov, period_weights)
        root = min(max(autocorrelation, 0.0), tuning.GREATEST_BIAS_ROOT)
        multiple = tuning.UNWEIGHTED_BIAS if problem.scales is None else 1.0
        self._on_factors = self._loadings.matrix(multiple * (1 + root) / (1 - root))
        self._on_loadings = self._factors.matrix(multiple / 2)

    def of_loadings(self, units: slice = EVERY) -> FloatArray:
        """Return the (units, r, r) additions to the loadings' covariances."""
        return self._loadings.squared_biases(self._on_loadings, units)

    def of_factors(self, periods: slice = EVERY) -> FloatArray:
        """Return the (periods, r, r) additions to the factors' covariances."""
        return self._factors.squared_biases(self._on_factors, periods)
