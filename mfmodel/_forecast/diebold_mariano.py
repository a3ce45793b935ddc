"""The Diebold-Mariano test of equal accuracy. Arrays only."""

import math

import numpy as np

from mfmodel._core.hac import long_run_products
from mfmodel._util.types import FloatArray, IntArray

_ROUNDING = 1e-10


def diebold_mariano(
    loss: FloatArray, reference: FloatArray, periods: IntArray, horizon: int
) -> tuple[float, float]:
    """The statistic and two-sided p-value, over the periods in which both losses are known.

    The variance sums the autocovariances up to ``horizon - 1``; Harvey, Leybourne and Newbold's
    factor and t distribution correct it for small samples.
    """
    from scipy.special import stdtr

    is_known = ~np.isnan(loss - reference)
    gaps, periods = (loss - reference)[is_known], periods[is_known]
    count = len(gaps)
    if count <= horizon or np.ptp(gaps) <= _ROUNDING * reference[is_known].mean():
        return math.nan, math.nan
    terms = (gaps - gaps.mean())[:, None] / count
    bartlett = long_run_products(terms, periods, horizon - 1).item()
    shorter = long_run_products(terms, periods, max(horizon - 2, 0)).item()
    variance = horizon * bartlett - (horizon - 1) * shorter  # equal weights, from two triangles
    if variance <= 0:  # Bartlett's weights cannot give this
        variance = bartlett
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = float(gaps.mean()) * math.sqrt(correction / variance)
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
