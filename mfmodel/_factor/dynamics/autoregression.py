"""A stable vector autoregression, estimated robustly."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.lags import lagged
from mfmodel._core.robust import StudentFit, fit_student, leverage_weights
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import BoolArray, FloatArray


@dataclass(frozen=True)
class Autoregression:
    """The VAR ``f[t] - mean = sum_k coefficients[k - 1] (f[t - k] - mean) + shock[t]``.

    ``mean`` is (r,) and ``coefficients`` (lags, r, r). ``covariance`` (r, r) is that of the shocks
    in an ordinary period.
    """

    mean: FloatArray
    coefficients: FloatArray
    covariance: FloatArray

    def companion(self, depth: int = 1) -> FloatArray:
        """Return the transition of a state of ``max(lags, depth)`` periods, the latest first."""
        lags, n_factors, _ = self.coefficients.shape
        matrix = np.eye(n_factors * max(lags, depth), k=-n_factors)
        matrix[:n_factors, : n_factors * lags] = np.hstack(list(self.coefficients))
        return matrix

    @property
    def constant(self) -> FloatArray:
        """The (r,) intercepts, ``(I - sum_k coefficients[k]) mean``."""
        return np.asarray(self.mean - self.coefficients.sum(axis=0) @ self.mean)

    @property
    def largest_root(self) -> float:
        """The largest modulus of the companion's eigenvalues; below one if the VAR is stable."""
        return float(np.abs(np.linalg.eigvals(self.companion())).max())

    def shock_sizes(self, factors: FloatArray, covariances: FloatArray) -> FloatArray:
        """Return the (T,) multipliers of the shocks' covariance. None uses a later period.

        ``factors`` (T, r) are estimates whose errors have ``covariances`` (T, r, r). With u a
        period's one-step error, the multiplier is the inverse of its weight under Student's t::

            max((df + u' (covariance + covariances[t])^-1 u) / (df + r), 1)
        """
        centred = np.nan_to_num(factors - self.mean)
        past = np.nan_to_num(lagged(centred, len(self.coefficients)))
        predictions = past @ np.hstack(list(self.coefficients)).T
        shocks = (centred - predictions) * ~np.isnan(factors)
        solved = np.linalg.solve(self.covariance + np.nan_to_num(covariances), shocks[..., None])
        distances = np.sum(shocks * solved[..., 0], axis=1)
        df = core_tuning.STUDENT_DF
        return np.maximum((df + distances) / (df + len(self.mean)), 1.0)


def usable_rows(factors: FloatArray, lags: int) -> int:
    """Return the number of periods in which the (T, r) factors and all those lags are known."""
    return int(np.sum(_is_complete(factors, lagged(factors, lags))))


def fit_autoregression(factors: FloatArray, lags: int | None) -> Autoregression:
    """Return a stable VAR for the (T, r) factors, fitted with Student's errors.

    If ``lags`` is None, BIC chooses the order.
    """
    n_factors = factors.shape[1]
    if lags is None:
        lags = _order_by_bic(factors)
    fit = _regress(factors, lags, most_lags=lags)
    constant = fit.params[0]
    coefficients = fit.params[1:].reshape(lags, n_factors, n_factors).swapaxes(1, 2)
    covariance = _shock_covariance(fit)

    # The roots do not depend on the mean.
    root = Autoregression(np.zeros(n_factors), coefficients, covariance).largest_root
    if root <= tuning.GREATEST_VAR_ROOT:
        mean = np.linalg.solve(np.eye(n_factors) - coefficients.sum(axis=0), constant)
        return Autoregression(mean, coefficients, covariance)

    # Multiplying the coefficients of lag k by c^k multiplies every root by c. The mean that a root
    # near one implies could lie anywhere, so the median takes its place.
    damping = (tuning.GREATEST_VAR_ROOT / root) ** np.arange(1, lags + 1)
    return Autoregression(
        np.nanmedian(factors, axis=0), coefficients * damping[:, None, None], covariance
    )


def _order_by_bic(factors: FloatArray) -> int:
    """Return the order that minimises ``deviance + n_params log(n)``, all on the same n periods."""
    n_factors = factors.shape[1]
    affordable = [
        order
        for order in range(1, tuning.MOST_VAR_LAGS + 1)
        if usable_rows(factors, order) >= tuning.ROWS_PER_COEFFICIENT * order * n_factors
    ]
    most_lags = max(affordable, default=1)
    fits = [_regress(factors, order, most_lags) for order in range(1, most_lags + 1)]
    criteria = [fit.deviance + fit.params.size * np.log(len(fit.resid)) for fit in fits]
    return 1 + int(np.argmin(criteria))


def _shock_covariance(fit: StudentFit) -> FloatArray:
    """Return the (r, r) covariance of normal shocks that reach as far as the fit's residuals.

    It is ``scatter * c * n / (n - k)``, for n periods and k regressors. c is a quantile of the
    residuals' squared Mahalanobis distances, over the same quantile of chi-squared(r).
    """
    from scipy.special import chdtri

    n_rows, n_factors = fit.resid.shape
    distances = np.sum(fit.resid @ np.linalg.inv(fit.scatter) * fit.resid, axis=1)
    normal_quantile = chdtri(n_factors, 1 - tuning.MATCHED_QUANTILE)
    inflation = np.quantile(distances, tuning.MATCHED_QUANTILE) / normal_quantile
    return np.asarray(fit.scatter * inflation * n_rows / (n_rows - len(fit.params)))


def _regress(factors: FloatArray, lags: int, most_lags: int) -> StudentFit:
    """Return the regression on a constant and ``lags`` lags, in the periods with ``most_lags``.

    A period whose lags are outlying is downweighted.
    """
    past = lagged(factors, most_lags)
    rows = _is_complete(factors, past)
    design = np.column_stack([np.ones(rows.sum()), past[rows, : lags * factors.shape[1]]])
    return fit_student(factors[rows], design, leverage_weights(past[rows]))


def _is_complete(factors: FloatArray, past: FloatArray) -> BoolArray:
    return np.asarray(~np.isnan(np.hstack([factors, past])).any(axis=1))
