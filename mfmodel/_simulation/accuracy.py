"""How well estimated factors span true ones."""

from typing import Any

import numpy as np


def trace_ratio(estimated: Any, true: Any) -> float:
    """The share of the true factors' sum of squares that the estimated ones span."""
    estimated, true = np.asarray(estimated, dtype=float), np.asarray(true, dtype=float)
    projected = estimated @ np.linalg.lstsq(estimated, true, rcond=None)[0]
    return float(np.sum(projected**2) / np.sum(true**2))
