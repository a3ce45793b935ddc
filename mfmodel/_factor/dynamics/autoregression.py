"""A stable vector autoregression, estimated robustly."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.lags import lagged
from mfmodel._core.robust import StudentFit, fit_student, leverage_weights
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Autoregression:
    """``f[t] - mean = sum_k coefficients[k - 1] (f[t - k] - mean) + shock``."""

    mean: FloatArray
    coefficients: FloatArray
    covariance: FloatArray

    def companion(self, depth: int = 1) -> FloatArray:
        """The transition of a state that holds at least ``depth`` periods, the latest first."""
        lags, size, _ = self.coefficients.shape
        matrix = np.eye(size * max(lags, depth), k=-size)
        matrix[:size, : size * lags] = np.hstack(list(self.coefficients))
        return matrix

    @property
    def largest_root(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.companion())).max())

    def shock_sizes(self, factors: FloatArray, covariances: FloatArray) -> FloatArray:
        """What multiplies each period's shock variance, as Student's would, from its past alone."""
        centred = np.nan_to_num(factors - self.mean)
        past = np.nan_to_num(lagged(centred, len(self.coefficients)))
        shocks = (centred - past @ np.hstack(list(self.coefficients)).T) * ~np.isnan(factors)
        whitened = np.linalg.solve(self.covariance + np.nan_to_num(covariances), shocks[..., None])
        distances = np.sum(shocks * whitened[..., 0], axis=1)
        return np.maximum(
            (core_tuning.STUDENT_DF + distances) / (core_tuning.STUDENT_DF + len(self.mean)), 1.0
        )


def usable_rows(factors: FloatArray, lags: int) -> int:
    """The periods that have their factors and all those lags."""
    return int(np.sum(~np.isnan(np.hstack([factors, lagged(factors, lags)])).any(axis=1)))


def fit_autoregression(factors: FloatArray, lags: int | None) -> Autoregression:
    """Without ``lags`` the order is BIC's, with every order fitted to the same periods."""
    from scipy.special import chdtri

    size = factors.shape[1]
    if lags is None:
        orders = range(1, tuning.MOST_VAR_LAGS + 1)
        most = max(
            [
                1,
                *(
                    n
                    for n in orders
                    if usable_rows(factors, n) >= tuning.ROWS_PER_COEFFICIENT * n * size
                ),
            ]
        )
        fits = [_regress(factors, order, most) for order in range(1, most + 1)]
        lags = 1 + int(np.argmin([f.deviance + f.params.size * np.log(len(f.resid)) for f in fits]))
    fit = _regress(factors, lags, lags)
    coefficients = fit.params[1:].reshape(lags, size, size).swapaxes(1, 2)
    distances = np.sum(fit.resid @ np.linalg.inv(fit.scatter) * fit.resid, axis=1)
    inflation = np.quantile(distances, tuning.MATCHED_QUANTILE) / chdtri(
        size, 1 - tuning.MATCHED_QUANTILE
    )
    covariance = fit.scatter * inflation * len(distances) / (len(distances) - len(fit.params))
    root = Autoregression(fit.params[0], coefficients, covariance).largest_root
    if root <= tuning.GREATEST_VAR_ROOT:
        mean = np.linalg.solve(np.eye(size) - coefficients.sum(axis=0), fit.params[0])
        return Autoregression(mean, coefficients, covariance)
    # This scales every root alike. The mean that such roots imply could lie anywhere.
    damping = (tuning.GREATEST_VAR_ROOT / root) ** np.arange(1, lags + 1)
    return Autoregression(
        np.nanmedian(factors, axis=0), coefficients * damping[:, None, None], covariance
    )


def _regress(factors: FloatArray, lags: int, most: int) -> StudentFit:
    past = lagged(factors, most)
    rows = ~np.isnan(np.hstack([factors, past])).any(axis=1)
    design = np.column_stack([np.ones(rows.sum()), past[rows, : lags * factors.shape[1]]])
    return fit_student(factors[rows], design, leverage_weights(past[rows]))
