"""The direct regression of y[t + horizon] on a constant, lags of y and factors. Arrays only."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import independent_columns, rounding_floors
from mfmodel._core.lags import lagged
from mfmodel._core.quantile import quantile_regression
from mfmodel._core.robust import fit_student, winsorise
from mfmodel._forecast import tuning
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_EXACT_FIT = 1e-13  # residuals this small, relative to y, are rounding
# The least mean slope of Student's score. It can be near zero or negative in a small sample, which
# would give huge or undefined standard errors.
_LEAST_CURVATURE = 0.1
ESTIMATORS = ("least-squares", "robust")


@dataclass(frozen=True)
class LagFit:
    """A fit with the chosen lags; ``columns`` are positions among all the regressors.

    ``influence`` (k, n) is what each row adds to the error of ``params``, and ``variance`` is that
    of an ordinary error. ``criterion`` orders the fits of one estimator as BIC does.
    """

    n_lags: int
    columns: IntArray
    params: FloatArray
    resid: FloatArray
    influence: FloatArray
    variance: float
    criterion: float


def stack_regressors(y: FloatArray, factors: FloatArray, max_lags: int) -> FloatArray:
    """Return the rows [1, y[t], ..., y[t - max_lags + 1], factors[t]], NaN before y starts."""
    lags = np.hstack([y[:, None], lagged(y[:, None], max(max_lags - 1, 1))])
    return np.column_stack([np.ones(len(y)), lags[:, :max_lags], factors])


def independent_regressors(regressors: FloatArray) -> BoolArray:
    """Mark the constant, which comes first, and each column that adds to those before it."""
    centred = regressors[:, 1:] - regressors[:, 1:].mean(axis=0)
    floors = rounding_floors(regressors[:, 1:], centred)
    return np.append(True, independent_columns(centred, floors))


def fit_by_bic(outcome: FloatArray, regressors: FloatArray, max_lags: int, robust: bool) -> LagFit:
    """Return the fit with the 1 to ``max_lags`` lags of lowest BIC, all fitted to the same rows."""
    estimator = _student if robust else _least_squares
    factor_columns = np.arange(1 + max_lags, regressors.shape[1])
    fits = []
    for n_lags in range(min(1, max_lags), max_lags + 1):
        columns = np.concatenate([np.arange(1 + n_lags), factor_columns])
        fits.append(estimator(outcome, regressors[:, columns], n_lags, columns))
    return min(fits, key=lambda fit: fit.criterion)


def _least_squares(
    outcome: FloatArray, design: FloatArray, n_lags: int, columns: IntArray
) -> LagFit:
    """Return the least-squares fit, in which row t has the influence ``(X'X)^-1 x[t] e[t]``."""
    n_rows, n_params = design.shape
    inverse = _pseudo_inverse(design)
    params = inverse @ outcome
    resid = outcome - design @ params
    sum_of_squares = float(resid @ resid)
    return LagFit(
        n_lags=n_lags,
        columns=columns,
        params=params,
        resid=resid,
        influence=inverse * resid,
        variance=sum_of_squares / (n_rows - n_params),
        # This is exp(BIC / n) up to a constant, which needs no logarithm of a perfect fit.
        criterion=sum_of_squares * n_rows ** (n_lags / n_rows),
    )


def _student(outcome: FloatArray, design: FloatArray, n_lags: int, columns: IntArray) -> LagFit:
    """Return the fit with Student's errors, and a diagonal ridge R on the factors' coefficients.

    A residual e with scale s has the weight ``w = (df + 1) / (df + e^2 / s^2)`` and the score
    ``w e``. The mean slope of that score, and the influence of row t, are::

        curvature = mean(w - 2 (w e)^2 / ((df + 1) s^2))
        influence[t] = (curvature X'X + R)^-1 x[t] w[t] e[t]
    """
    n_rows, n_params = design.shape
    is_factor = np.arange(n_params) > n_lags
    ridge = tuning.RIDGE_ROWS * design.var(axis=0) * is_factor
    fit = fit_student(outcome[:, None], design, np.ones(n_rows), ridge)
    resid = fit.resid[:, 0]
    weights = fit.weights
    squared_scale = fit.scatter[0, 0]

    slopes = weights - 2 * (weights * resid) ** 2 / ((core_tuning.STUDENT_DF + 1) * squared_scale)
    root_curvature = np.sqrt(max(np.mean(slopes), _LEAST_CURVATURE))
    # The cross product of this matrix is curvature X'X + R.
    augmented = np.vstack([design * root_curvature, np.diag(np.sqrt(ridge))])
    influence = _pseudo_inverse(augmented)[:, :n_rows] * weights * resid / root_curvature
    winsorised = winsorise(fit.resid, like=fit.resid)
    return LagFit(
        n_lags=n_lags,
        columns=columns,
        params=fit.params[:, 0],
        resid=resid,
        influence=influence,
        variance=float(np.sum(winsorised**2)) / (n_rows - n_params),
        criterion=fit.deviance + n_lags * np.log(n_rows),
    )


def _pseudo_inverse(regressors: FloatArray) -> FloatArray:
    """Return (X'X)^-1 X', (k, n), through QR so that the units of the columns do not matter."""
    basis, triangle = np.linalg.qr(regressors)
    return np.linalg.solve(triangle, basis.T)


def is_exact(outcome: FloatArray, resid: FloatArray) -> bool:
    """Whether the residuals are zero but for rounding."""
    return bool(np.abs(resid).mean() <= _EXACT_FIT * np.abs(outcome).mean())


def predict_quantiles(
    outcome: FloatArray, regressors: FloatArray, latest: FloatArray, levels: tuple[float, ...]
) -> FloatArray:
    """Return each level's exact quantile regression, evaluated at the (k,) regressors ``latest``.

    With ``regressors = Q R``, the least-squares residuals are regressed on Q, which is well
    conditioned. That gives a shift of the least-squares coefficients ``Q'y``, and the prediction is
    ``latest' R^-1 (Q'y + shift)``.
    """
    basis, triangle = np.linalg.qr(regressors)
    mean_params = basis.T @ outcome
    resid = outcome - basis @ mean_params
    if is_exact(outcome, resid):
        raise ValueError(
            "The regressors fit y exactly, so its forecast has no density. Use the point forecast."
        )
    # The solver takes a batch of outcomes, here of one, and writes its coefficients in place.
    shifts = np.zeros((len(levels), 1, len(latest)))
    no_own_regressors = np.empty((0, 1, len(resid)))
    for level, shift in zip(levels, shifts, strict=True):
        solve = quantile_regression(level)
        solve(resid[None], no_own_regressors, basis, shift)
    return (mean_params + shifts[:, 0]) @ np.linalg.solve(triangle.T, latest)
