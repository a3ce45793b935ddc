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
    """Half of a normal interval at the level ``1 - alpha``, in standard errors."""
    return -NormalDist().inv_cdf(check_alpha(alpha) / 2)


def standard_errors(matrices: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0.0))


def t_margins(errors: FloatArray, df: FloatArray, alpha: float) -> FloatArray:
    """Half of Student's intervals with these degrees of freedom; infinity gives normal ones."""
    from scipy.special import ndtri, stdtrit

    level = 1 - check_alpha(alpha) / 2
    distinct, places = np.unique(df, return_inverse=True)
    quantiles = np.where(np.isinf(distinct), ndtri(level), stdtrit(distinct, level))
    return errors * quantiles[places].reshape(df.shape)


def t_bounds(estimates: pd.DataFrame, errors: pd.DataFrame, df: FloatArray, alpha: float) -> Bounds:
    margins = t_margins(errors.to_numpy(), df, alpha)
    return estimates - margins, estimates + margins


def t_tails(statistics: FloatArray, df: FloatArray) -> FloatArray:
    """Two-sided p-values."""
    from scipy.special import ndtr, stdtr

    lower = -np.abs(statistics)
    return 2 * np.where(np.isinf(df), ndtr(lower), stdtr(df, lower))


def two_sided_pvalues(statistics: pd.DataFrame, df: FloatArray) -> pd.DataFrame:
    return pd.DataFrame(t_tails(statistics.to_numpy(), df), statistics.index, statistics.columns)
