"""Long-run sums of serially correlated scores."""

import math

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.grams import outer
from mfmodel._native import loops
from mfmodel._util.types import FloatArray, IntArray

_ANDREWS_CONSTANT = 1.1447  # Andrews' (1991) constant for the Bartlett window
_WIDTH_RATIO = 1.5  # widths are rounded to its powers, so that units can share the work


def default_maxlags(n_periods: int) -> int:
    """Return ``floor(1.4 T^(1/3))`` lags for a Bartlett window, and at most ``T - 1``.

    The cube root is the best rate for that window (Andrews 1991). The constant suits an AR(1) with
    a coefficient of about 0.5.
    """
    return min(math.floor(1.4 * n_periods ** (1 / 3)), n_periods - 1)


def automatic_lags(correlations: FloatArray, n_periods: int) -> IntArray:
    """Return the (N,) lags of each unit's Bartlett window, from its (N, J) autocorrelations.

    The width is ``WIDER_WINDOW`` times that of Andrews (1991) for an AR(1) with coefficient rho::

        width = 1.1447 (alpha T)^(1/3),    alpha = 4 rho^2 / (1 - rho^2)^2

    Our rho is the largest ``|r_j|^(1/j)`` over the autocorrelations ``r_j`` that are not
    negligible. The lags are the rounded width less one, and at most ``T / 4``.
    """
    lags = np.arange(1, correlations.shape[1] + 1)
    sizes = np.abs(correlations)
    sizes = np.where(sizes > tuning.NEGLIGIBLE_CORRELATION * lags, sizes, 0.0)
    rho = np.minimum(np.max(sizes ** (1 / lags), axis=1), tuning.GREATEST_ROOT)
    alpha = 4 * rho**2 / (1 - rho**2) ** 2
    widths = tuning.WIDER_WINDOW * _ANDREWS_CONSTANT * (alpha * n_periods) ** (1 / 3)
    powers = np.round(np.log(np.maximum(widths, 1)) / np.log(_WIDTH_RATIO))
    rounded_widths = np.round(_WIDTH_RATIO**powers)
    return np.minimum(rounded_widths - 1, n_periods // 4).astype(np.intp)


def long_run_products(scores: FloatArray, times: IntArray, maxlags: int) -> FloatArray:
    """Return the (..., p, p) sums of Newey and West (1987), for (T, ..., p) scores ``g``.

    With ``s`` and ``t`` running over the (T,) ``times``, each is::

        sum_s sum_t max(1 - |t - s| / (maxlags + 1), 0) g_s g_t'

    It is not divided by T. Periods absent from ``times`` have a score of zero.
    """
    n_terms = scores.shape[-1]
    terms = scores.reshape(len(scores), -1, n_terms).swapaxes(0, 1)
    multiples = np.broadcast_to(1.0, terms.shape[:2])
    lags = np.full(len(terms), maxlags)
    products = loops.window_products(terms, multiples, times - times.min(), lags)
    return products.reshape(*scores.shape[1:], n_terms)


def window_inflation(design: FloatArray, times: IntArray, maxlags: int) -> float:
    """Return the factor by which a fit shrinks a window's sum of scores more than a single score.

    Persistent regressors absorb part of any run of errors. Let ``H = X X' / T`` be the hat matrix
    of the (T, p) ``design``, for which ``X'X / T = I``, and ``w`` the Bartlett weights. Then our
    correction is::

        (1 - a(0)) / (1 - a(maxlags)),    a(lags) = sum_s sum_t w_st H_st^2 / p

    The mean leverage ``a`` is capped at ``GREATEST_LEVERAGE``.
    """
    n_periods, n_columns = design.shape
    products = outer(design)[..., None] / n_periods

    def mean_leverage(lags: int) -> float:
        leverage = long_run_products(products, times, lags).sum() / max(n_columns, 1)
        return min(float(leverage), tuning.GREATEST_LEVERAGE)

    return (1 - mean_leverage(0)) / (1 - mean_leverage(maxlags))
