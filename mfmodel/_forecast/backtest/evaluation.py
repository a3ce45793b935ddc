"""The forecasts of a backtest and the measures of their accuracy."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.spread import magnitudes
from mfmodel._forecast.backtest.window import Attempt
from mfmodel._forecast.diebold_mariano import diebold_mariano
from mfmodel._forecast.skewed_t import LEVELS
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import check_bool, check_choice
from mfmodel._util.messages import count_of, show, show_span

BENCHMARK = "AR"
_DENSITY_COLUMNS = ["score", "pit", *(f"q{100 * level:02.0f}" for level in LEVELS)]


class BacktestResults:
    """What :func:`mfmodel.backtest` returns.

    The measures are tables of horizons by models. Their ``start`` and ``end`` bound the *target*
    period and are both included. A model is compared with the benchmark on the targets that both
    forecast and at which y is observed.

    Attributes
    ----------
    forecasts : DataFrame
        One row per ``model``, ``horizon`` and ``origin``, with ``target``, ``forecast``,
        ``actual``, and the ``n_lags`` and ``n_factors`` used. With densities, also ``score`` and
        ``pit`` (the pdf and cdf at ``actual``) and the regression quantiles ``q05`` to ``q95``.
    failures : DataFrame
        ``model``, ``horizon``, ``origin`` and ``error`` of each forecast that failed.
    warnings : DataFrame
        ``model``, ``origin``, ``category`` and ``message`` of each warning given in a window.

    Examples
    --------
    >>> import numpy as np, mfmodel as mf
    >>> panel = np.random.default_rng(0).normal(size=(80, 10))
    >>> models = {"mean": lambda window: window.mean(axis=1)}
    >>> run = mf.backtest(panel[:, 0], panel, models, horizons=[1, 2, 4], window=50)
    >>> run.relative_mse(start=60).shape
    (3, 2)
    """

    def __init__(
        self, y: pd.Series, attempts: Sequence[Attempt], window: str, density: bool
    ) -> None:
        self._y = y
        self._window = window
        self._models = list(dict.fromkeys(attempt.model for attempt in attempts))
        self._horizons = sorted({attempt.horizon for attempt in attempts})
        ordered = sorted(
            attempts, key=lambda attempt: (self._models.index(attempt.model), attempt.horizon)
        )
        self.forecasts = _forecast_table(y, ordered, density)
        errors = pd.Series([attempt.error for attempt in ordered], dtype=object)
        failures = self.forecasts[["model", "horizon", "origin"]].assign(error=errors)
        self.failures = failures[errors.notna()].reset_index(drop=True)
        # An extractor's warning comes back with every horizon, but it happened once.
        warnings = dict.fromkeys(
            (attempt.model, y.index[attempt.origin], category.__name__, message)
            for attempt in attempts
            for category, message in attempt.warnings
        )
        self.warnings = pd.DataFrame(
            list(warnings), columns=["model", "origin", "category", "message"]
        )

    def relative_mse(
        self, start: Hashable = None, end: Hashable = None, *, benchmark: str = BENCHMARK
    ) -> pd.DataFrame:
        """Compare each model's mean squared error with the benchmark's.

        Parameters
        ----------
        start, end : label, optional
            The first and the last target period to count; by default all are counted.
        benchmark : str
            The name of the model with which the others are compared.

        Returns
        -------
        DataFrame, shape (horizons, models)
            The model's mean squared error over the benchmark's; below 1 is better.
        """
        check_choice(benchmark, "benchmark", self._models)

        def ratio(losses: pd.DataFrame) -> pd.Series:
            is_shared = losses.notna().mul(losses[benchmark].notna(), axis=0)
            model_totals = losses.where(is_shared).sum()
            benchmark_totals = is_shared.mul(losses[benchmark], axis=0).sum()
            return model_totals / benchmark_totals

        return self._table(self._by_target(self._squared_errors(), start, end), ratio)

    def predictive_score(self, start: Hashable = None, end: Hashable = None) -> pd.DataFrame:
        """Score the density forecasts, which a backtest has if it was run with ``density=True``.

        Parameters
        ----------
        start, end : label, optional
            The first and the last target period to count; by default all are counted.

        Returns
        -------
        DataFrame, shape (horizons, models)
            The mean of the predicted density at the outcome; higher is better.
        """
        if "score" not in self.forecasts:
            raise ValueError("This backtest has no densities. Run it again with density=True.")
        return self._table(self._by_target(self.forecasts["score"], start, end), pd.DataFrame.mean)

    def diebold_mariano(
        self,
        start: Hashable = None,
        end: Hashable = None,
        *,
        benchmark: str = BENCHMARK,
        statistic: bool = False,
    ) -> pd.DataFrame:
        """Test whether each model's mean squared error equals the benchmark's.

        Parameters
        ----------
        start, end : label, optional
            The first and the last target period to count; by default all are counted.
        benchmark : str
            The name of the model with which the others are compared.
        statistic : bool
            Return the statistics, negative where the model is better, in place of the p-values.

        Returns
        -------
        DataFrame, shape (horizons, models)
            Two-sided p-values, with the correction of Harvey, Leybourne and Newbold. NaN for a
            model that forecasts as the benchmark does, or has no more targets than the horizon.

        References
        ----------
        Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. *Journal of
        Business & Economic Statistics* 13(3), 253-263.

        Harvey, D., Leybourne, S. and Newbold, P. (1997). Testing the equality of prediction mean
        squared errors. *International Journal of Forecasting* 13(2), 281-291.
        """
        check_choice(benchmark, "benchmark", self._models)
        statistic = check_bool(statistic, "statistic")

        def test(losses: pd.DataFrame) -> pd.Series:
            horizon, _ = losses.index[0]
            periods = losses.index.get_level_values("position").to_numpy()
            reference = losses[benchmark].to_numpy()
            by_model = {}
            for model, loss in losses.items():
                tvalue, pvalue = diebold_mariano(loss.to_numpy(), reference, periods, horizon)
                by_model[model] = tvalue if statistic else pvalue
            return pd.Series(by_model)

        return self._table(self._by_target(self._squared_errors(), start, end), test)

    def summary(self, start: Hashable = None, end: Hashable = None) -> Summary:
        """Report the measures side by side.

        Parameters
        ----------
        start, end : label, optional
            The first and the last target period to count; by default all are counted.

        Returns
        -------
        Summary
            The relative mean squared errors, their tests, any predictive scores, and the counts.
        """
        measures = {"MSE relative to AR": self.relative_mse(start, end)}
        pvalues = self.diebold_mariano(start, end)
        measures["Diebold-Mariano p-value against AR"] = pvalues.drop(columns=BENCHMARK)
        formats = dict.fromkeys(measures, ".4f")
        if "score" in self.forecasts:
            measures["Average predictive score"] = self.predictive_score(start, end)
        errors = self._by_target(self._squared_errors(), start, end)
        counts = self._table(errors, pd.DataFrame.count)
        if counts.eq(counts[BENCHMARK], axis=0).all(axis=None):
            counts = counts[[BENCHMARK]].rename(columns={BENCHMARK: "all"})
        measures["Forecasts evaluated"] = counts
        # The models are the rows, since they outnumber the horizons.
        tables = {
            title: table.T.rename(columns="h={}".format).rename_axis(index=None, columns=None)
            for title, table in measures.items()
            if not table.empty
        }
        positions = errors.index.get_level_values("position")
        facts = {
            "Series": str(self._y.name),
            "Targets": show_span(self._y.index[[positions.min(), positions.max()]]),
            "Window": self._window,
            "Failed forecasts": len(self.failures),
        }
        notes = [
            "A relative MSE below 1 beats the autoregression. The tests are two-sided, with the "
            "correction of Harvey, Leybourne and Newbold."
        ]
        if len(self.failures):
            notes.append("Each model is evaluated where it did not fail; .failures has the causes.")
        if len(self.warnings):
            notes.append(
                f"The windows gave {count_of(len(self.warnings), 'warning')}; see .warnings."
            )
        return Summary("Out-of-sample forecasts", facts, tables, notes, formats=formats)

    def __repr__(self) -> str:
        return f"<BacktestResults: {self._models} at horizons {self._horizons}; see summary()>"

    def _squared_errors(self) -> pd.Series:
        """Return the squared errors up to a common factor, which keeps them floats in any units."""
        errors = self.forecasts["forecast"] - self.forecasts["actual"]
        return (errors / float(magnitudes(self._y.to_numpy()))) ** 2

    def _by_target(self, values: pd.Series, start: Any, end: Any) -> pd.DataFrame:
        """Return the forecasts' ``values`` for the targets from ``start`` to ``end``, as a table.

        It has a column for each model, and a row for each horizon and target's position in y.
        """
        periods = self._y.index
        positions = periods.get_indexer(pd.Index(self.forecasts["target"]))
        targets = f"from {show(periods[positions.min()])} to {show(periods[positions.max()])}"
        try:
            chosen = np.arange(len(periods))[periods.slice_indexer(start, end)]
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"start and end must be labels like those of the targets, which run {targets}; "
                f"got start={start!r}, end={end!r}."
            ) from error
        long = self.forecasts[["horizon", "model"]].assign(position=positions, value=values)
        long = long[np.isin(positions, chosen)]
        if long.empty:
            raise ValueError(
                f"No target lies between start={start!r} and end={end!r}; they run {targets}."
            )
        return long.pivot(index=["horizon", "position"], columns="model", values="value")

    def _table(
        self, by_target: pd.DataFrame, measure: Callable[[pd.DataFrame], pd.Series]
    ) -> pd.DataFrame:
        """Return the table of horizons by models, from the ``measure`` of each horizon's rows."""
        rows = {horizon: measure(values) for horizon, values in by_target.groupby("horizon")}
        return pd.DataFrame(rows).T.reindex(
            index=pd.Index(self._horizons, name="horizon"),
            columns=pd.Index(self._models, name="model"),
        )


def _forecast_table(y: pd.Series, attempts: Sequence[Attempt], density: bool) -> pd.DataFrame:
    """Return ``BacktestResults.forecasts``, with a row for each attempt."""
    origins = np.array([attempt.origin for attempt in attempts])
    horizons = np.array([attempt.horizon for attempt in attempts])
    actual = y.to_numpy()[origins + horizons]
    table = pd.DataFrame(
        {
            "model": [attempt.model for attempt in attempts],
            "horizon": horizons,
            "origin": y.index[origins],
            "target": y.index[origins + horizons],
            "forecast": [attempt.forecast for attempt in attempts],
            "actual": actual,
            "n_lags": pd.array([attempt.n_lags for attempt in attempts], dtype="Int64"),
            "n_factors": pd.array([attempt.n_factors for attempt in attempts], dtype="Int64"),
        }
    )
    if density:
        table[_DENSITY_COLUMNS] = np.array(list(map(_density_row, attempts, actual)))
    return table


def _density_row(attempt: Attempt, actual: float) -> list[float]:
    """Return the values of ``_DENSITY_COLUMNS``, which are NaN if the density failed."""
    density = attempt.density
    if density is None:
        return [np.nan] * len(_DENSITY_COLUMNS)
    return [density.predictive_score(actual), density.cdf(actual), *density.regression_quantiles]
