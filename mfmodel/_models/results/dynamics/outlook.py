"""Forecasts of the factors and of every series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import copy_table
from mfmodel._models.results.estimates import Estimates
from mfmodel._models.results.intervals import standard_errors, t_bounds
from mfmodel._models.results.new_data import match_covariates, regression_part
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
    results: Estimates, means: pd.DataFrame, covariances: FloatArray, alpha: float, exog: object
) -> PanelForecast:
    """A series' own error is as wide as its residuals are at this level."""
    from scipy.special import ndtri

    loadings, normal = results.std_loadings.to_numpy(), np.array(np.inf)
    errors = means * 0 + standard_errors(covariances)
    own = results._std_resid.abs().quantile(1 - alpha).to_numpy() / ndtri(1 - alpha / 2)
    common = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
    values = (
        _regression(results, means.index, exog) + means.to_numpy() @ results.loadings.to_numpy().T
    )
    series = pd.DataFrame(values, means.index, results.params.index)
    spreads = series * 0 + np.sqrt(common + own**2) * results._scales
    return PanelForecast(
        *(means, errors, *t_bounds(means, errors, normal, alpha)),
        *(series, spreads, *t_bounds(series, spreads, normal, alpha)),
    )


def _regression(results: Estimates, periods: pd.Index, exog: object) -> FloatArray:
    fitted = results._panel.data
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
    return regression_part(data, results._panel, results.intercepts.to_numpy(), results._params)
