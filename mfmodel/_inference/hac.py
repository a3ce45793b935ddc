"""Long-run sums of serially correlated scores."""

import math

import numpy as np

from mfmodel._typing import FloatArray, IntArray


def default_maxlags(n_periods: int) -> int:
    """Newey and West's rate for the Bartlett window; the constant suits an AR(1) of about 0.5."""
    return math.floor(1.4 * n_periods ** (1 / 3))


def long_run_products(scores: FloatArray, times: IntArray, maxlags: int) -> FloatArray:
    """Each unit's Bartlett-weighted sum of products of its (T, N, p) scores, as (N, p, p).

    That equals the sum of squares of moving sums over ``maxlags + 1`` periods, divided by that
    length. Periods absent from ``times`` have a score of zero.
    """
    width = maxlags + 1
    span = times[-1] - times[0] + 1
    totals = np.zeros((span + 2 * width - 1, *scores.shape[1:]))
    totals[times - times[0] + width] = scores
    np.cumsum(totals, axis=0, out=totals)
    moving = (totals[width:] - totals[:-width]).transpose(1, 0, 2)
    # Scores sum to zero at the estimate, which takes about width / span off their long-run sum.
    return moving.transpose(0, 2, 1) @ moving / (width * max(1 - maxlags / span, 0.5))
