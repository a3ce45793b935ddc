"""Lagged copies of time series."""

import numpy as np

from mfmodel._util.types import FloatArray


def lagged(values: FloatArray, lags: int) -> FloatArray:
    """``[x[t - 1], ..., x[t - lags]]`` for a (T, k) array: (T, k lags), NaN before the start."""
    padded = np.vstack([np.full((lags, values.shape[1]), np.nan), values])
    return np.hstack([padded[lags - lag : len(padded) - lag] for lag in range(1, lags + 1)])
