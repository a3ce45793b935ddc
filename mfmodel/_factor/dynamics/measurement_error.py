"""How precisely a period's own cells measure its factors. No period affects another."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core.grams import outer, roots
from mfmodel._core.spread import MEDIAN_TO_SIGMA, column_quantiles, column_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import FloatArray

_FLAT = 1e-8


@dataclass(frozen=True)
class MeasurementError:
    """The covariance is ``noise^2 K (sum_i l_i l_i' / scales_i^2)^-1 K'`` over the cells seen.

    ``K`` is ``widening``, which takes that to the fit's own covariances, dependence included.
    """

    scales: FloatArray
    widening: FloatArray

    @classmethod
    def of(
        cls, loadings: FloatArray, residuals: FloatArray, covariances: FloatArray
    ) -> "MeasurementError":
        scales = column_scales(residuals)[0]
        scales = np.maximum(
            scales,
            max(tuning.LEAST_MEASUREMENT_SCALE * np.median(scales), _FLAT * np.abs(loadings).max()),
        )
        plain = cls(scales, np.eye(loadings.shape[1])).measure(loadings, residuals)[0]
        sizes = np.trace(plain, axis1=1, axis2=2)[:, None, None]
        known = ~np.isnan(covariances + plain).any(axis=(1, 2))
        if not known.any():
            return cls(scales, np.eye(loadings.shape[1]))
        wanted, found = (np.mean((one / sizes)[known], axis=0) for one in (covariances, plain))
        return cls(scales, roots(wanted) @ np.linalg.pinv(roots(found)))

    def measure(self, loadings: FloatArray, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each period's covariance, and the size of its errors; unseen residuals are NaN."""
        counts, size = np.sum(~np.isnan(residuals), axis=1), loadings.shape[1]
        own = MEDIAN_TO_SIGMA * column_quantiles(np.abs(residuals / self.scales).T, 0.5)
        own = np.clip(np.nan_to_num(own, nan=1.0), 0.1, 1e6)
        free = np.maximum(counts - size, 0)
        noise = own ** (free / (free + tuning.NOISE_PRIOR_CELLS))
        covariances = self.widening @ self._plain(loadings, residuals) @ self.widening.T
        return covariances * noise[:, None, None] ** 2, noise

    def from_few(self, loadings: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Least-squares factors, whose covariance is all but infinite where no series informs.

        ``K`` would turn those directions, so only its size counts.
        """
        covariances = self._plain(loadings, values)
        scores = np.nan_to_num(values) / self.scales**2 @ loadings
        factors = np.einsum("tab,tb->ta", covariances, scores)
        return factors, covariances * np.sum(self.widening**2) / len(self.widening)

    def _plain(self, loadings: FloatArray, values: FloatArray) -> FloatArray:
        (n_units, size), products = loadings.shape, outer(loadings / self.scales[:, None])
        information = (~np.isnan(values) @ products).reshape(-1, size, size)
        return np.linalg.inv(information + _FLAT * np.eye(size) * products.max() / n_units)
