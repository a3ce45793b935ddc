"""The predictive distribution of one target period."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mfmodel._forecast import skewed_t
from mfmodel._forecast.regression import predict_quantiles
from mfmodel._forecast.sample import Sample
from mfmodel._util.messages import show
from mfmodel._util.types import FloatArray

_NARROWEST = 1e-10  # of the range of y: below it, the spread of the quantiles is rounding


class DensityForecast:
    """An Azzalini-Capitanio skewed t matched to four predicted quantiles.

    Returned by ``forecast_density()``. Its methods take a number or an array, and return the same.

    Attributes
    ----------
    target : label
        The period that is forecast.
    location, scale, shape, df : float
        The parameters whose quantiles are nearest to ``regression_quantiles``, with ``shape`` in
        [-30, 30] and ``df`` in [1, 100].

    Examples
    --------
    >>> import numpy as np, mfmodel as mf
    >>> y = np.random.default_rng(0).normal(size=200)
    >>> density = mf.FactorAugmentedRegression(y, None).fit().forecast_density()
    >>> round(density.cdf(density.quantile(0.9)), 6)
    0.9
    """

    def __init__(self, sample: Sample, target: Hashable) -> None:
        self._quantiles = np.sort(
            predict_quantiles(sample.outcome, sample.regressors, sample.latest, skewed_t.LEVELS)
        )
        if np.ptp(self._quantiles) <= _NARROWEST * np.ptp(sample.outcome):
            raise ValueError(
                f"The predicted 5% and 95% quantiles for {show(target)} coincide, as when y "
                "rarely changes, so there is no density. Use the point forecast."
            )
        self.target = target
        self.location, self.scale, self.shape, self.df = skewed_t.match(self._quantiles)

    @property
    def regression_quantiles(self) -> pd.Series:
        """The predictions of the quantile regressions at 0.05, 0.25, 0.75 and 0.95, in order."""
        return pd.Series(self._quantiles, pd.Index(skewed_t.LEVELS, name="level"), copy=True)

    @property
    def mode(self) -> float:
        """The most likely value."""
        return self.location + self.scale * skewed_t.mode(self.shape, self.df)

    def pdf(self, values: ArrayLike) -> Any:
        """Return the density at ``values``."""
        return _unwrap(skewed_t.pdf(self._standardize(values), self.shape, self.df) / self.scale)

    def cdf(self, values: ArrayLike) -> Any:
        """Return the probability of an outcome at or below ``values``."""
        return _unwrap(skewed_t.cdf(self._standardize(values), self.shape, self.df))

    def quantile(self, levels: ArrayLike) -> Any:
        """Return the quantiles at ``levels``, each strictly between 0 and 1."""
        checked = np.asarray(levels, dtype=float)
        if not np.all((checked > 0) & (checked < 1)):
            raise ValueError(f"levels must lie strictly between 0 and 1; got {levels!r}.")
        return _unwrap(self.location + self.scale * skewed_t.quantile(checked, self.shape, self.df))

    def predictive_score(self, actual: ArrayLike) -> Any:
        """Return the density at the outcome ``actual``; higher is better."""
        return self.pdf(actual)

    def __repr__(self) -> str:
        return (
            f"<Skewed t for {show(self.target)}: location {self.location:.4g}, "
            f"scale {self.scale:.4g}, shape {self.shape:.3g}, df {self.df:.3g}>"
        )

    def _standardize(self, values: ArrayLike) -> FloatArray:
        return (np.asarray(values, dtype=float) - self.location) / self.scale


def _unwrap(values: FloatArray) -> FloatArray | float:
    return values if np.ndim(values) else float(values)
