"""Forecasts of the factors and of every series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._base.intervals import normal_margin, standard_errors, t_bounds
from mfmodel._factor.dynamics.series import volatilities
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._util.messages import count_of
from mfmodel._util.types import FloatArray

# A mean, a slope and a loading: roughly what a forecast has had to estimate for each series.
_PARAMETERS_PER_SERIES = 3


@dataclass(frozen=True, repr=False, eq=False)
class PanelForecast:
    """Forecasts with intervals, a row for each period ahead.

    Attributes
    ----------
    factors, factors_se, factors_lower, factors_upper : DataFrame, steps x r
        The forecasts of the factors, their standard errors and their intervals' limits.
    series, series_se, series_lower, series_upper : DataFrame, steps x N
        The same for the series, in their own units.
    """

    factors: pd.DataFrame
    factors_se: pd.DataFrame
    factors_lower: pd.DataFrame
    factors_upper: pd.DataFrame
    series: pd.DataFrame
    series_se: pd.DataFrame
    series_lower: pd.DataFrame
    series_upper: pd.DataFrame

    def __repr__(self) -> str:
        count = count_of(self.series.shape[1], "series")
        return f"<PanelForecast of {count}, and of the factors>\n{self.factors}"


def panel_forecast(
    state: State,
    panel: Observed,
    factors: pd.DataFrame,
    covariances: FloatArray,
    offsets: FloatArray,
    alpha: float,
) -> PanelForecast:
    """Return the forecasts of the series, beside those of the factors.

    ``factors`` (steps, r) are forecasts whose errors have ``covariances`` (steps, r, r), and
    ``offsets`` (steps, N) are the series' intercepts and covariates' terms. A series' standard
    error is that of a normal variable with the same interval at the level ``1 - alpha``.
    """
    if state.series is None:
        means, errors = _with_independent_errors(state, factors.to_numpy(), covariances, alpha)
    else:
        means, errors = _with_persistent_errors(state, panel, covariances, alpha)
    fitted = state.fit.panel

    def in_own_units(standardized: FloatArray) -> FloatArray:
        return fitted.all_units((standardized * fitted.scaling.scale).T).T

    series = pd.DataFrame(offsets + in_own_units(means), factors.index, fitted.data.table.columns)
    # Adding to zero times a table gives its labels, and NaN wherever the forecast is NaN.
    series_se = series * 0 + in_own_units(errors)
    factors_se = factors * 0 + standard_errors(covariances)
    normal_df = np.array(np.inf)
    factors_lower, factors_upper = t_bounds(factors, factors_se, normal_df, alpha)
    series_lower, series_upper = t_bounds(series, series_se, normal_df, alpha)
    return PanelForecast(
        factors=factors,
        factors_se=factors_se,
        factors_lower=factors_lower,
        factors_upper=factors_upper,
        series=series,
        series_se=series_se,
        series_lower=series_lower,
        series_upper=series_upper,
    )


def _with_independent_errors(
    state: State, factors: FloatArray, covariances: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Return the (steps, N) standardised forecasts ``l' f`` and their standard errors.

    The variance is ``l' covariance l + s^2``, where s is the ``1 - alpha`` quantile of the series'
    absolute residuals over that of a standard normal's absolute value.
    """
    fit = state.fit
    loadings = fit.estimate.loadings
    sizes = np.abs(fit.std_resid()[:, fit.panel.usable.units])
    error_scales = np.nanquantile(sizes, 1 - alpha, axis=0) / normal_margin(alpha)
    common_variances = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
    return factors @ loadings.T, np.sqrt(common_variances + error_scales**2)


def _with_persistent_errors(
    state: State, panel: Observed, covariances: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """Return the (steps, N) standardised forecasts of the series' filter, and standard errors.

    A standard error is the series' latest volatility, times three corrections: for the tails of the
    fitted sample's errors, for the estimated parameters, and for the horizon.
    """
    series_filter = state.filter
    values = state.cleaned(panel)
    n_periods = len(values)
    filtered = series_filter.run(values, steps=len(covariances))
    errors = state.standardized(panel) - filtered.predictions[:n_periods]
    errors[: series_filter.lags] = np.nan  # their lags came before the panel
    volatility = volatilities(errors, series_filter.parameters.sizes)[-1]

    for_tails = np.quantile(state.error_ratios, 1 - alpha) / normal_margin(alpha)
    n_fitted = len(state.fitted.periods)
    for_estimation = np.sqrt(
        (n_fitted + _PARAMETERS_PER_SERIES) / (n_fitted - _PARAMETERS_PER_SERIES)
    )
    recently_missing = np.isnan(values[-2 * series_filter.lags :])
    ratios = series_filter.variance_ratios(recently_missing, filtered.shares[-1], covariances)
    return filtered.values[n_periods:], volatility * for_tails * for_estimation * np.sqrt(ratios)
