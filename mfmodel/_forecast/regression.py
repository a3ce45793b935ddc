"""The direct regression of y[t + horizon] on a constant, lags of y and factors. Arrays only."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import independent_columns, rounding_floors
from mfmodel._core.lags import lagged
from mfmodel._core.quantile import check_regression
from mfmodel._core.robust import clipped, fit_student
from mfmodel._forecast import tuning
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_CONSTANT = 1e-13
ESTIMATORS = ("least-squares", "robust")


@dataclass(frozen=True)
class LagFit:
    """A fit with the chosen lags; ``columns`` are positions among all the regressors.

    ``influence`` (k, n) is what each row adds to the error of ``params``, and ``variance`` is that
    of an ordinary error.
    """

    n_lags: int
    columns: IntArray
    params: FloatArray
    resid: FloatArray
    influence: FloatArray
    variance: float
    criterion: float


def stack_regressors(y: FloatArray, factors: FloatArray, max_lags: int) -> FloatArray:
    """Rows of [1, y[t], ..., y[t - max_lags + 1], factors[t]], NaN where a lag is before y."""
    lags = np.hstack([y[:, None], lagged(y[:, None], max(max_lags - 1, 1))])
    return np.column_stack([np.ones(len(y)), lags[:, :max_lags], factors])


def independent_regressors(regressors: FloatArray) -> BoolArray:
    """Mark the constant, which comes first, and each column that adds to those before it."""
    centred = regressors[:, 1:] - regressors[:, 1:].mean(axis=0)
    return np.append(
        True, independent_columns(centred, rounding_floors(regressors[:, 1:], centred))
    )


def fit_by_bic(outcome: FloatArray, regressors: FloatArray, max_lags: int, robust: bool) -> LagFit:
    """Keep the 1 to ``max_lags`` lags with the lowest BIC, all fitted to the same rows."""

    def fit(n_lags: int) -> LagFit:
        columns = np.r_[: 1 + n_lags, 1 + max_lags : regressors.shape[1]]
        return (_student if robust else _least_squares)(
            outcome, regressors[:, columns], n_lags, columns
        )

    return min(map(fit, range(min(1, max_lags), max_lags + 1)), key=lambda one: one.criterion)


def _least_squares(
    outcome: FloatArray, design: FloatArray, n_lags: int, columns: IntArray
) -> LagFit:
    (n_rows, size), weights = design.shape, projection(design)
    params = weights @ outcome
    resid = outcome - design @ params
    squares = float(resid @ resid)
    # exp(BIC / n) up to a constant, which needs no logarithm of a perfect fit
    criterion = squares * n_rows ** (n_lags / n_rows)
    return LagFit(
        n_lags, columns, params, resid, weights * resid, squares / (n_rows - size), criterion
    )


def _student(outcome: FloatArray, design: FloatArray, n_lags: int, columns: IntArray) -> LagFit:
    """Student's errors, and a ridge on the factors' coefficients."""
    n_rows, size = design.shape
    ridge = tuning.RIDGE_ROWS * design.var(axis=0) * (np.arange(size) > n_lags)
    fit = fit_student(outcome[:, None], design, np.ones(n_rows), ridge)
    resid, weights = fit.resid[:, 0], fit.weights
    curvature = np.mean(
        weights - 2 * (weights * resid) ** 2 / ((core_tuning.STUDENT_DF + 1) * fit.scatter[0, 0])
    )
    padded = np.vstack([design * np.sqrt(max(curvature, 0.1)), np.diag(np.sqrt(ridge))])
    influence = projection(padded)[:, :n_rows] * weights * resid / np.sqrt(max(curvature, 0.1))
    variance = float(np.sum(clipped(fit.resid, fit.resid) ** 2)) / (n_rows - size)
    criterion = fit.deviance + n_lags * np.log(n_rows)
    return LagFit(n_lags, columns, fit.params[:, 0], resid, influence, variance, criterion)


def projection(regressors: FloatArray) -> FloatArray:
    """(X'X)^-1 X', through QR so that the units of the columns do not matter."""
    basis, triangle = np.linalg.qr(regressors)
    return np.linalg.solve(triangle, basis.T)


def predict_quantiles(
    outcome: FloatArray, regressors: FloatArray, latest: FloatArray, levels: tuple[float, ...]
) -> FloatArray:
    """Exact quantile regressions at each level, evaluated at the regressors ``latest``."""
    basis, triangle = np.linalg.qr(regressors)
    mean_params = basis.T @ outcome
    resid = outcome - basis @ mean_params
    if np.abs(resid).mean() <= _CONSTANT * np.abs(outcome).mean():
        raise ValueError(
            "The regressors fit y exactly, so its forecast has no density. Use the point forecast."
        )
    shifts = np.zeros((len(levels), 1, len(latest)))
    for level, shift in zip(levels, shifts, strict=True):
        check_regression(level)(resid[None], np.empty((0, 1, len(resid))), basis, shift)
    return (mean_params + shifts[:, 0]) @ np.linalg.solve(triangle.T, latest)
