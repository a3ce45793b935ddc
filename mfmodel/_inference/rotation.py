"""Which factors are too alike in strength to be told apart."""

import numpy as np

from mfmodel._estimation.problem import Estimate
from mfmodel._inference.sandwich import Covariances

# A rotation error of half a standard error takes a 95% interval's coverage to 92%.
_TOLERABLE = 0.5
_CLOSE = 5.0  # beyond this ratio of strengths, large noise comes from a few ill-fitted series


def entangled_factors(estimate: Estimate, covariances: Covariances) -> list[int]:
    """The positions j such that the rotation between factors j and j + 1 is poorly determined.

    To first order, the angle's error is the noise off the diagonals of ``L'L / N`` and
    ``F'F / T`` over the gap between the two strengths.
    """
    n_factors, strengths = estimate.n_factors, estimate.strengths
    loading_variances = np.diagonal(covariances.units, axis1=1, axis2=2)[:, -n_factors:]
    factor_variances = np.diagonal(covariances.periods, axis1=1, axis2=2)
    entangled = []
    for first in range(n_factors - 1):
        pair = [first, first + 1]
        known = np.nan_to_num(factor_variances[:, pair])
        noise = _product_variance(estimate.loadings[:, pair], loading_variances[:, pair])
        noise += strengths[pair].prod() * _product_variance(estimate.factors[:, pair], known)
        gap = strengths[first] - strengths[first + 1]
        close = strengths[first] < _CLOSE * strengths[first + 1]
        if close and noise > (_TOLERABLE * gap) ** 2 * np.median(known, axis=0).min():
            entangled.append(first)
    return entangled


def _product_variance(pair: np.ndarray, variances: np.ndarray) -> float:
    """The variance of the mean product of two noisy columns."""
    return float(np.nansum(pair**2 * variances[:, ::-1]) / len(pair) ** 2)
