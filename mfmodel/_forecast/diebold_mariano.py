"""The Diebold-Mariano test of equal accuracy. Arrays only."""

import math

import numpy as np

from mfmodel._core.hac import long_run_products
from mfmodel._util.types import FloatArray, IntArray

_ROUNDING = 1e-10  # of the mean loss: differences that vary by less are constant


def diebold_mariano(
    loss: FloatArray, reference: FloatArray, periods: IntArray, horizon: int
) -> tuple[float, float]:
    """Return the statistic and two-sided p-value, over the n periods with both losses known.

    With ``d = loss - reference`` and h the horizon (Diebold and Mariano, 1995)::

        V = (sum of the autocovariances of d at the lags from 1 - h to h - 1) / n
        statistic = mean(d) / sqrt(V) * sqrt((n + 1 - 2 h + h (h - 1) / n) / n)

    The last factor, and Student's t with ``n - 1`` degrees of freedom, are the corrections of
    Harvey, Leybourne and Newbold (1997). ``periods`` are the losses' positions in time. Both
    results are NaN if d is constant or ``n <= h``.
    """
    from scipy.special import stdtr

    is_known = ~np.isnan(loss - reference)
    differences = (loss - reference)[is_known]
    periods = periods[is_known]
    count = len(differences)
    if count <= horizon or np.ptp(differences) <= _ROUNDING * reference[is_known].mean():
        return math.nan, math.nan

    # Bartlett's weights give equal ones at the lags k < h: h (1 - k/h) - (h-1) (1 - k/(h-1)) = 1.
    terms = (differences - differences.mean())[:, None] / count
    bartlett = long_run_products(terms, periods, horizon - 1).item()
    shorter_bartlett = long_run_products(terms, periods, max(horizon - 2, 0)).item()
    variance = horizon * bartlett - (horizon - 1) * shorter_bartlett
    if variance <= 0:  # Equal weights can give this, and Bartlett's cannot.
        variance = bartlett
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = float(differences.mean()) * math.sqrt(correction / variance)
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
