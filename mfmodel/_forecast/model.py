"""The factor-augmented regression."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mfmodel._data.panel.data import factor_names
from mfmodel._data.timeline import align, as_floats, as_frame, is_labelled
from mfmodel._forecast.regression import ESTIMATORS
from mfmodel._forecast.results import ForecastResults
from mfmodel._forecast.sample import build_sample
from mfmodel._util.arguments import MOST_LAGS, check_choice, check_int
from mfmodel._util.messages import DataWarning, show, warn
from mfmodel._util.types import TableLike


class FactorAugmentedRegression:
    """Direct forecasts of a series from its own lags and from factors.

    The regression is ``y[t + horizon] = a + b_0 y[t] + ... + b_p y[t - p] + g' factors[t] + e``.

    Parameters
    ----------
    y : Series or array, shape (T,)
        The series to forecast, evenly spaced in time, with missing values as NaN.
    factors : DataFrame or array, shape (T, r), or None
        Aligned with ``y`` by label if both are pandas objects, otherwise by position.
        None, or no columns, gives an autoregression. Collinear factors are left out, with a
        warning.
    horizon : int
        How many periods ahead to forecast.
    max_lags : int
        BIC keeps between 1 and ``max_lags`` values of y, counting ``y[t]`` as the first.
        With 0 the regression has no lags.
    estimator : "least-squares" or "robust"
        "robust" winsorises the regressors, at the forecast's origin too, downweights outlying
        targets by Student's weights, and shrinks the factors' coefficients a little.

    Warns
    -----
    SpecificationWarning
        If factors are left out for being collinear.
    DataWarning
        If missing values leave periods out of the regression, or make the forecast start before the
        data end.
    InferenceWarning
        From :meth:`fit`, if the regressors fit y exactly. The standard errors are then NaN.

    References
    ----------
    Bai, J. and Ng, S. (2006). Confidence intervals for diffusion index forecasts and inference for
    factor-augmented regressions. *Econometrica* 74(4), 1133-1150.

    Newey, W. K. and West, K. D. (1987). A simple, positive semi-definite, heteroskedasticity and
    autocorrelation consistent covariance matrix. *Econometrica* 55(3), 703-708.

    Examples
    --------
    >>> import numpy as np, pandas as pd, mfmodel as mf
    >>> rng = np.random.default_rng(0)
    >>> quarters = pd.period_range("1990Q1", "2019Q4", freq="Q")
    >>> factors = pd.DataFrame({"F1": rng.normal(size=120)}, quarters)
    >>> y = factors["F1"].shift(2).rename("y") + rng.normal(size=120)
    >>> results = mf.FactorAugmentedRegression(y, factors, horizon=2).fit()
    >>> str(results.forecast().index[0])
    '2020Q2'
    """

    def __init__(
        self,
        y: pd.Series | ArrayLike,
        factors: TableLike | None,
        horizon: int = 1,
        max_lags: int = 4,
        *,
        estimator: Literal["least-squares", "robust"] = "least-squares",
    ) -> None:
        self.horizon = check_int(horizon, "horizon", 1)
        self.max_lags = check_int(max_lags, "max_lags", 0, MOST_LAGS)
        robust = check_choice(estimator, "estimator", ESTIMATORS) == "robust"
        if factors is None:
            factors = np.empty((len(as_frame(y, "y")), 0))
        series, frame = align(y, factors, "factors")
        if not is_labelled(factors):
            frame.columns = factor_names(frame.shape[1])
        frame = as_floats(frame, "factors")
        aligned = frame.reindex(series.index)
        self._sample = build_sample(series, aligned, self.horizon, self.max_lags, robust)
        self._sample.warn()
        self._warn_if_stale(frame)

    def fit(self, *, hac_lags: int | None = None) -> ForecastResults:
        """Choose the lags by BIC, and estimate.

        Every lag length, the chosen one too, is fitted to the periods that ``max_lags`` leaves.

        Parameters
        ----------
        hac_lags : int, optional
            Lags of the Newey-West covariance. The default is ``horizon - 1``, for the overlap of
            the errors, plus ``floor(4 * (nobs / 100) ** (2 / 9))``.

        Returns
        -------
        ForecastResults
            The coefficients, with methods for point and density forecasts.
        """
        if hac_lags is None:
            rule_of_thumb = int(4 * (len(self._sample.rows) / 100) ** (2 / 9))
            hac_lags = self.horizon - 1 + rule_of_thumb
        return ForecastResults(self._sample, check_int(hac_lags, "hac_lags"))

    def _warn_if_stale(self, factors: pd.DataFrame) -> None:
        """Warn if data follow the origin, since the forecast is easily taken for the latest one."""
        origin = self._sample.y.index[self._sample.origin]
        for name, data in (("y", self._sample.y), ("the factors", factors)):
            later = data.loc[origin:].iloc[1:].dropna(how="all")
            if len(later):
                warn(
                    f"The forecast starts from {show(origin)}, the last period with y, its lags "
                    f"and every factor. Later values of {name}, up to {show(later.index[-1])}, "
                    "are not used. Fill the missing values, or cut the data there.",
                    DataWarning,
                )
                return
