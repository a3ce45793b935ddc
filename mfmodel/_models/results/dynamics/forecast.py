"""Forecasts of the factors and of every series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import copy_table
from mfmodel._models.results.factor_fit import FactorFit
from mfmodel._models.results.intervals import normal_margin, standard_errors, t_bounds
from mfmodel._models.results.new_data import match_covariates
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


@dataclass(frozen=True, repr=False, eq=False)
class PanelForecast:
    """Forecasts with intervals, a row for each period ahead.

    Attributes
    ----------
    factors, factors_se, factors_lower, factors_upper : DataFrame, steps x r
    series, series_se, series_lower, series_upper : DataFrame, steps x N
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
    fit: FactorFit, means: pd.DataFrame, covariances: FloatArray, alpha: float, exog: object
) -> PanelForecast:
    """A series' own error is as wide as its residuals are at this level."""
    loadings, normal = fit.panel.all_units(fit.estimate.loadings), np.array(np.inf)
    errors = means * 0 + standard_errors(covariances)
    own = pd.DataFrame(fit.std_resid()).abs().quantile(1 - alpha).to_numpy() / normal_margin(alpha)
    common = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
    values = (
        _regression(fit, means.index, exog) + means.to_numpy() @ fit.params[:, fit.n_regressors :].T
    )
    series = pd.DataFrame(values, means.index, fit.panel.data.table.columns)
    spreads = series * 0 + np.sqrt(common + own**2) * fit.scales
    return PanelForecast(
        *(means, errors, *t_bounds(means, errors, normal, alpha)),
        *(series, spreads, *t_bounds(series, spreads, normal, alpha)),
    )


def _regression(fit: FactorFit, periods: pd.Index, exog: object) -> FloatArray:
    fitted = fit.panel.data
    table = copy_table(
        np.zeros((len(periods), len(fitted.table.columns))), periods, fitted.table.columns
    )
    if exog is None and fitted.covariates:
        warn(
            f"The series' forecasts are NaN without future values of "
            f"{name_some(fitted.covariates)}. Pass them as exog=, a row for each step.",
            DataWarning,
        )
        return table.values * np.nan
    data = match_covariates(fitted, table, exog, by_label=False)
    return fit.regression_part(data)
