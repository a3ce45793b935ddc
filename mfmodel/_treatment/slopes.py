"""The slopes on a treatment model's covariates, and their covariance."""

from typing import NamedTuple

import numpy as np

from mfmodel._core.spread import magnitudes
from mfmodel._util.types import FloatArray


class CovariateSlopes(NamedTuple):
    """K slopes. ``scaled_cov`` is the covariance of ``params / sizes``.

    The ``sizes`` are the standard errors, rounded down to powers of two. So ``scaled_cov`` is well
    scaled in any units, even those in which a variance is not a float.
    """

    params: FloatArray
    scaled_cov: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, params: FloatArray, cov: FloatArray, units: FloatArray) -> "CovariateSlopes":
        """Return the slopes, given the (K, K) covariance of ``params / units``."""
        standard_errors = units * np.sqrt(cov.diagonal())
        sizes = magnitudes(standard_errors[None])
        ratios = np.where(standard_errors > 0, units, 0.0) / sizes
        return cls(params, cov * ratios[:, None] * ratios, sizes)

    @property
    def bse(self) -> FloatArray:
        return np.asarray(self.sizes * np.sqrt(self.scaled_cov.diagonal()))

    @property
    def cov(self) -> FloatArray:
        """The covariance in the data's units, where it may overflow or underflow."""
        with np.errstate(over="ignore"):
            return np.asarray(self.scaled_cov * self.sizes[:, None] * self.sizes)


NO_SLOPES = CovariateSlopes(np.empty(0), np.empty((0, 0)), np.empty(0))
