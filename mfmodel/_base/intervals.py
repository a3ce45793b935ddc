"""Tests and intervals from estimates, standard errors and degrees of freedom."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from mfmodel._util.arguments import check_float
from mfmodel._util.types import FloatArray

Bounds = tuple[pd.DataFrame, pd.DataFrame]


def check_alpha(alpha: float) -> float:
    return check_float(alpha, "alpha", below=1.0)


def normal_margin(alpha: float) -> float:
    """Return the half-width of a normal interval at the level ``1 - alpha``, in standard errors."""
    return -NormalDist().inv_cdf(check_alpha(alpha) / 2)


def standard_errors(matrices: FloatArray) -> FloatArray:
    """Return the (n, p) roots of the diagonals of (n, p, p) covariance matrices."""
    return np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0.0))


def t_margins(errors: FloatArray, df: FloatArray, alpha: float) -> FloatArray:
    """Return the half-widths of Student's intervals. An infinite ``df`` gives a normal interval."""
    from scipy.special import ndtri, stdtrit

    level = 1 - check_alpha(alpha) / 2
    distinct, places = np.unique(df, return_inverse=True)  # Student's quantiles are slow
    quantiles = np.where(np.isinf(distinct), ndtri(level), stdtrit(distinct, level))
    return errors * quantiles[places].reshape(df.shape)


def t_bounds(estimates: pd.DataFrame, errors: pd.DataFrame, df: FloatArray, alpha: float) -> Bounds:
    """Return the lower and upper bounds of Student's intervals at the level ``1 - alpha``."""
    margins = t_margins(errors.to_numpy(), df, alpha)
    return estimates - margins, estimates + margins


def t_tails(statistics: FloatArray, df: FloatArray) -> FloatArray:
    """Return the two-sided p-values of t statistics. An infinite ``df`` gives a normal p-value."""
    from scipy.special import ndtr, stdtr

    lower = -np.abs(statistics)
    return 2 * np.where(np.isinf(df), ndtr(lower), stdtr(df, lower))


def two_sided_pvalues(statistics: pd.DataFrame, df: FloatArray) -> pd.DataFrame:
    return pd.DataFrame(t_tails(statistics.to_numpy(), df), statistics.index, statistics.columns)
