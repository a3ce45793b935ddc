"""Lagged copies of time series."""

import numpy as np

from mfmodel._util.types import FloatArray


def lagged(values: FloatArray, lags: int) -> FloatArray:
    """Return the (T, k * lags) array whose row t is ``[x[t - 1], ..., x[t - lags]]``.

    ``values`` is the (T, k) array ``x``. Entries from before its start are NaN.
    """
    padded = np.vstack([np.full((lags, values.shape[1]), np.nan), values])
    return np.hstack([padded[lags - lag : len(padded) - lag] for lag in range(1, lags + 1)])
