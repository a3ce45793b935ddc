"""How precisely a period's own cells measure its factors. No period affects another."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core.grams import outer, roots
from mfmodel._core.spread import MEDIAN_TO_SIGMA, column_quantiles, column_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import FloatArray

# A relative size that is negligible, but keeps scales positive and matrices invertible.
_NEGLIGIBLE = 1e-8
# Bounds on a period's noise, so that neither an exact fit nor a gross error breaks the filter.
_LEAST_NOISE = 0.1
_GREATEST_NOISE = 1e6


@dataclass(frozen=True)
class MeasurementError:
    """The covariance of a period's estimated factors, given the series that it observes.

    With loadings l, and the sum over those series, it is::

        noise^2 K (sum_i l_i l_i' / scales_i^2)^-1 K'

    ``scales`` (N,) are those of the series' errors. K is ``widening`` (r, r), which takes this
    covariance of weighted least squares to the fit's own, with the errors' dependence included.
    """

    scales: FloatArray
    widening: FloatArray

    @classmethod
    def learn(
        cls, loadings: FloatArray, residuals: FloatArray, covariances: FloatArray
    ) -> "MeasurementError":
        """Return the model that matches the fit's (T, r, r) ``covariances`` on average.

        ``K = A^(1/2) B^(-1/2)``, where A is the mean of those covariances and B the mean of the
        model's with ``K = I``. In both, each period is divided by the trace of the latter.
        """
        scales = column_scales(residuals)[0]
        least_scale = max(
            tuning.LEAST_MEASUREMENT_SCALE * np.median(scales), _NEGLIGIBLE * np.abs(loadings).max()
        )
        scales = np.maximum(scales, least_scale)
        unwidened = cls(scales, np.eye(loadings.shape[1]))
        model_covariances, _ = unwidened.measure(loadings, residuals)
        known = ~np.isnan(covariances + model_covariances).any(axis=(1, 2))
        if not known.any():
            return unwidened

        traces = np.trace(model_covariances, axis1=1, axis2=2)[:, None, None]
        fit_mean = np.mean((covariances / traces)[known], axis=0)
        model_mean = np.mean((model_covariances / traces)[known], axis=0)
        return cls(scales, roots(fit_mean) @ np.linalg.pinv(roots(model_mean)))

    def measure(self, loadings: FloatArray, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (T, r, r) covariances and the (T,) noise, from (T, N) residuals with NaN.

        With s the robust scale of a period's ``residuals / scales`` and df their number less r, the
        noise is ``s ** (df / (df + NOISE_PRIOR_CELLS))``, which shrinks s towards one.
        """
        period_scales = MEDIAN_TO_SIGMA * column_quantiles(np.abs(residuals / self.scales).T, 0.5)
        period_scales = np.nan_to_num(period_scales, nan=1.0).clip(_LEAST_NOISE, _GREATEST_NOISE)
        counts = np.sum(~np.isnan(residuals), axis=1)
        df = np.maximum(counts - loadings.shape[1], 0)
        noise = period_scales ** (df / (df + tuning.NOISE_PRIOR_CELLS))
        unwidened = self._inverse_information(loadings, residuals)
        covariances = self.widening @ unwidened @ self.widening.T
        return covariances * noise[:, None, None] ** 2, noise

    def least_squares(
        self, loadings: FloatArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the (T, r) factors by weighted least squares, and their (T, r, r) covariances.

        It serves periods with few series, where the variance is all but infinite in the directions
        that no series informs. K would rotate those, so only its size ``trace(K K') / r`` is used.
        """
        covariances = self._inverse_information(loadings, values)
        scores = np.nan_to_num(values) / self.scales**2 @ loadings
        factors = np.einsum("tab,tb->ta", covariances, scores)
        return factors, covariances * np.sum(self.widening**2) / len(self.widening)

    def _inverse_information(self, loadings: FloatArray, values: FloatArray) -> FloatArray:
        """Return ``(sum_i l_i l_i' / scales_i^2)^-1``, (T, r, r), over the observed ``values``."""
        n_units, n_factors = loadings.shape
        products = outer(loadings / self.scales[:, None])
        information = (~np.isnan(values) @ products).reshape(-1, n_factors, n_factors)
        ridge = _NEGLIGIBLE * np.eye(n_factors) * products.max() / n_units
        return np.linalg.inv(information + ridge)
