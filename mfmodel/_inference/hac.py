"""Long-run sums of serially correlated scores."""

import math

import numpy as np

from mfmodel._core.loss import Loss, influence
from mfmodel._core.problem import Estimate, Problem
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

_GREATEST_LEVERAGE = 0.75


def default_maxlags(n_periods: int) -> int:
    """Newey and West's rate for the Bartlett window; the constant suits an AR(1) of about 0.5."""
    return min(math.floor(1.4 * n_periods ** (1 / 3)), n_periods - 1)


def score_autocorrelation(problem: Problem, estimate: Estimate, loss: Loss) -> float:
    """The median over units of the scores' first autocorrelation."""

    def correlations(units: slice) -> FloatArray:
        scores = influence(problem, estimate, loss, units)[0]
        squares = np.sum(scores**2, axis=0)
        return np.sum(scores[1:] * scores[:-1], axis=0) / np.where(squares > 0, squares, 1.0)

    parts = map_chunks(correlations, *problem.values.T.shape)
    return float(np.median(np.concatenate(list(parts))))


def long_run_products(scores: FloatArray, times: IntArray, maxlags: int) -> FloatArray:
    """The Bartlett-weighted sum of products of (T, ..., p) scores, as (..., p, p).

    That equals the sum of squares of moving sums over ``maxlags + 1`` periods, divided by that
    length. Periods absent from ``times`` have a score of zero.
    """
    width = min(maxlags + 1, times[-1] - times[0] + 1)
    moving = np.moveaxis(_moving_sums(scores, times, width), 0, -2)
    products = moving.swapaxes(-1, -2) @ moving
    if width <= maxlags:  # each further window holds all scores
        totals = scores.sum(axis=0)
        products += (maxlags + 1 - width) * totals[..., :, None] * totals[..., None, :]
    return products / (maxlags + 1)


def window_inflation(design: FloatArray, times: IntArray, maxlags: int) -> float:
    """How much more a fit shrinks a window's sum of scores than a single score.

    Persistent regressors absorb part of any run of errors. The measure is the windows' mean
    leverage in the orthonormal (T, p) ``design``.
    """
    n_periods, n_columns = design.shape
    products = design[:, :, None] * design[:, None, :] / n_periods
    single, window = (
        np.sum(_moving_sums(products, times, width) ** 2) / (width * max(n_columns, 1))
        for width in (1, maxlags + 1)
    )
    return float((1 - min(single, _GREATEST_LEVERAGE)) / (1 - min(window, _GREATEST_LEVERAGE)))


def _moving_sums(terms: FloatArray, times: IntArray, width: int) -> FloatArray:
    totals = np.zeros((times[-1] - times[0] + 2 * width, *terms.shape[1:]))
    totals[times - times[0] + width] = terms
    np.cumsum(totals, axis=0, out=totals)
    return totals[width:] - totals[:-width]
