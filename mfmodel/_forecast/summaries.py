"""The summaries of a forecasting regression and of a backtest."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from mfmodel._messages import count_of, show
from mfmodel._report import Summary

if TYPE_CHECKING:
    from mfmodel._forecast.evaluation import BacktestResults
    from mfmodel._forecast.results import ForecastResults


def regression_summary(results: "ForecastResults", alpha: float) -> Summary:
    """The coefficients with their Newey-West standard errors, and the forecast."""
    lower, upper = results.conf_int(alpha)
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    columns = [results.params, results.bse, results.tvalues, results.pvalues, lower, upper]
    coefficients = pd.concat(columns, axis=1, keys=["coef", "std err", "z", "P>|z|", *limits])
    forecast = results.forecast(alpha).set_axis(["forecast", "std err", *limits], axis=1)
    facts = {
        "Series": str(results._y.name),
        "Horizon": results._horizon,
        "Targets": _span(results.resid.index),
        "Forecast origin": show(results._y.index[results._sample.origin]),
        "Observations": results.nobs,
        "Lags (BIC)": f"{results.n_lags} of {results._max_lags}",
        "Factors": len(results.params) - 1 - results.n_lags,
        "R-squared": results.rsquared,
    }
    notes = [
        f"Newey-West standard errors with {count_of(results._hac_lags, 'lag')}; the factors are "
        "taken as known.",
        *(message for message, _ in results._sample.remarks),
    ]
    return Summary(
        "Factor-augmented regression",
        facts,
        {"Coefficients": coefficients, "Forecast": forecast},
        notes,
        formats={"z": ".2f", "P>|z|": ".3f"},
    )


def backtest_summary(run: "BacktestResults", start: Hashable, end: Hashable) -> Summary:
    """Each measure of accuracy, with the models as rows since they outnumber the horizons."""
    measures = {
        "MSE relative to AR": run.relative_mse(start, end),
        "Diebold-Mariano p-value against AR": run.diebold_mariano(start, end).drop(columns="AR"),
    }
    formats = dict.fromkeys(measures, ".4f")
    if "score" in run.forecasts:
        measures["Average predictive score"] = run.predictive_score(start, end)
    errors = run._by_target(run._squared_errors(), start, end)
    measures["Forecasts evaluated"] = counts = run._table(errors, pd.DataFrame.count)
    tables = {
        title: table.T.rename(columns="h={}".format).rename_axis(index=None, columns=None)
        for title, table in measures.items()
        if not table.empty
    }
    if counts.eq(counts["AR"], axis=0).all(axis=None):
        tables["Forecasts evaluated"] = tables["Forecasts evaluated"].iloc[:1].rename({"AR": "all"})
    positions = errors.index.get_level_values("position")
    facts = {
        "Series": str(run._y.name),
        "Targets": _span(run._y.index[[positions.min(), positions.max()]]),
        "Window": run._window,
        "Failed forecasts": len(run.failures),
    }
    notes = [
        "A relative MSE below 1 beats the autoregression. The tests are two-sided, with the "
        "correction of Harvey, Leybourne and Newbold."
    ]
    if len(run.failures):
        notes.append("Each model is evaluated where it did not fail; .failures has the causes.")
    if len(run.warnings):
        notes.append(f"The windows gave {count_of(len(run.warnings), 'warning')}; see .warnings.")
    return Summary("Out-of-sample forecasts", facts, tables, notes, formats=formats)


def _span(periods: pd.Index) -> str:
    return f"{show(periods[0])} to {show(periods[-1])}"
