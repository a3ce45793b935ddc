"""Long-run sums of serially correlated scores."""

import math

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.grams import outer
from mfmodel._native import loops
from mfmodel._util.types import FloatArray, IntArray


def default_maxlags(n_periods: int) -> int:
    """Newey and West's rate for the Bartlett window; the constant suits an AR(1) of about 0.5."""
    return min(math.floor(1.4 * n_periods ** (1 / 3)), n_periods - 1)


def automatic_lags(correlations: FloatArray, n_periods: int) -> IntArray:
    """Each unit's window: Andrews' for an AR(1) that is as persistent, if it is at all."""
    lags = np.arange(1, correlations.shape[1] + 1)
    sizes = np.where(
        np.abs(correlations) > tuning.NEGLIGIBLE_CORRELATION * lags, np.abs(correlations), 0.0
    )
    root = np.minimum(np.max(sizes ** (1 / lags), axis=1), tuning.GREATEST_ROOT)
    widths = (
        tuning.WIDER_WINDOW * 1.1447 * (4 * root**2 / (1 - root**2) ** 2 * n_periods) ** (1 / 3)
    )
    # A few distinct widths let units share the work.
    rounded = np.round(1.5 ** np.round(np.log(np.maximum(widths, 1)) / np.log(1.5)))
    return np.minimum(rounded - 1, n_periods // 4).astype(np.intp)


def long_run_products(scores: FloatArray, times: IntArray, maxlags: int) -> FloatArray:
    """The Bartlett-weighted sum of products of (T, ..., p) scores, as (..., p, p).

    That equals the sum of squares of moving sums over ``maxlags + 1`` periods, divided by that
    length. Periods absent from ``times`` have a score of zero.
    """
    terms = scores.reshape(len(scores), -1, scores.shape[-1]).swapaxes(0, 1)
    ones, lags = np.broadcast_to(1.0, terms.shape[:2]), np.full(len(terms), maxlags)
    products = loops.window_products(terms, ones, times - times.min(), lags)
    return products.reshape(*scores.shape[1:], scores.shape[-1])


def window_inflation(design: FloatArray, times: IntArray, maxlags: int) -> float:
    """How much more a fit shrinks a window's sum of scores than a single score.

    Persistent regressors absorb part of any run of errors. The measure is the windows' mean
    leverage in the orthonormal (T, p) ``design``.
    """
    n_periods, n_columns = design.shape
    products = outer(design)[..., None] / n_periods
    single, window = (
        long_run_products(products, times, lags).sum() / max(n_columns, 1) for lags in (0, maxlags)
    )
    return float(
        (1 - min(single, tuning.GREATEST_LEVERAGE)) / (1 - min(window, tuning.GREATEST_LEVERAGE))
    )
