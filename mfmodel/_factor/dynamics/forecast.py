"""Forecasts of the factors and of every series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._base.intervals import normal_margin, standard_errors, t_bounds
from mfmodel._factor.dynamics.series import recent_sizes
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._util.messages import count_of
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
    state: State,
    panel: Observed,
    means: pd.DataFrame,
    covariances: FloatArray,
    offsets: FloatArray,
    alpha: float,
) -> PanelForecast:
    """A series' standard error is that of a normal one with the same interval at this level."""
    labels, normal = state.fit.panel, np.array(np.inf)
    if state.series is None:
        found = _by_factors(state, means.to_numpy(), covariances, alpha)
    else:
        found = _by_own_past(state, panel, covariances, alpha)
    values, spreads = (labels.all_units((one * labels.scaling.scale).T).T for one in found)
    series = pd.DataFrame(offsets + values, means.index, labels.data.table.columns)
    errors, widths = means * 0 + standard_errors(covariances), series * 0 + spreads
    return PanelForecast(
        *(means, errors, *t_bounds(means, errors, normal, alpha)),
        *(series, widths, *t_bounds(series, widths, normal, alpha)),
    )


def _by_factors(
    state: State, means: FloatArray, covariances: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    fit, loadings = state.fit, state.fit.estimate.loadings
    sizes = np.abs(fit.std_resid()[:, fit.panel.usable.units])
    own = np.nanquantile(sizes, 1 - alpha, axis=0) / normal_margin(alpha)
    common = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
    return means @ loadings.T, np.sqrt(common + own**2)


def _by_own_past(
    state: State, panel: Observed, covariances: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    values, series = state.cleaned(panel), state.filter
    found, n_periods = series.run(values, len(covariances)), len(values)
    errors = state.standardized(panel) - found.predictions[:n_periods]
    errors[: series.lags] = np.nan  # their lags came before the panel
    sizes = recent_sizes(errors, series.parameters.sizes)[-1]
    sizes *= np.quantile(state.error_ratios, 1 - alpha) / normal_margin(alpha)
    n_fitted = len(state.fitted.periods)
    sizes *= np.sqrt((n_fitted + 3) / (n_fitted - 3))  # a mean, a slope and a loading were fitted
    growth = series.growth(np.isnan(values[-2 * series.lags :]), found.shares[-1], covariances)
    return found.values[n_periods:], sizes * np.sqrt(growth)
