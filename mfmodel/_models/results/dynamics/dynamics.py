"""The factors' VAR on one panel."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._dynamics.autoregression import Autoregression, fit_autoregression, usable_rows
from mfmodel._dynamics.measurement_error import MeasurementError
from mfmodel._dynamics.state_space import Measurements, smoothed_factors
from mfmodel._models.results.dynamics.forecast import PanelForecast, panel_forecast
from mfmodel._models.results.dynamics.nowcast import Path, nowcast
from mfmodel._models.results.estimates import Estimates
from mfmodel._models.results.factor_fit import FactorFit
from mfmodel._models.results.intervals import check_alpha, standard_errors, t_bounds
from mfmodel._models.results.new_data import locate_factors, read_new_data
from mfmodel._models.results.saving import encode_fit
from mfmodel._output.plots.factors import plot_factors
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import Record, write_record
from mfmodel._time.spacing import check_regular, label_after
from mfmodel._util.arguments import MOST_LAGS, check_int
from mfmodel._util.messages import count_of, show_span
from mfmodel._util.types import Figure, FloatArray

_MOST_STATES = 500  # lags times factors; the filter keeps a square matrix of these for each period


class FactorDynamics:
    """What ``results.dynamics()`` returns: a VAR for the factors, and their path in one panel.

    Attributes
    ----------
    results : FactorResults
        The fit from which all parameters come.
    lags : int
    """

    def __init__(
        self,
        results: Estimates,
        fit: FactorFit,
        model: Autoregression,
        error: MeasurementError,
        fitted: Path,
        current: Path,
    ) -> None:
        self.results, self.lags = results, len(model.coefficients)
        self._fit, self._model, self._error = fit, model, error
        self._fitted, self._current = fitted, current
        self._periods, self._names = current[0], results.factors.columns

    @property
    def params(self) -> pd.DataFrame:
        """A column for each factor's equation, with the rows ``const``, ``L1.F1`` and so on."""
        model = self._model
        constant = model.mean - model.coefficients.sum(axis=0) @ model.mean
        terms = [f"L{lag + 1}.{name}" for lag in range(self.lags) for name in self._names]
        values = np.vstack([constant, *model.coefficients.swapaxes(1, 2)])
        return pd.DataFrame(values, ["const", *terms], self._names)

    @property
    def shock_cov(self) -> pd.DataFrame:
        """r x r: the covariance of ordinary shocks."""
        return pd.DataFrame(self._model.covariance, self._names, self._names, copy=True)

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, smoothed: each period's estimate draws on earlier and later ones."""
        return pd.DataFrame(self._smoothed[0], self._periods, self._names, copy=True)

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors of ``factors``."""
        return pd.DataFrame(standard_errors(self._smoothed[1]), self._periods, self._names)

    def forecast(self, steps: int = 1, alpha: float = 0.05, *, exog: Any = None) -> PanelForecast:
        """Forecast the factors and every series after the panel's last period.

        Parameters
        ----------
        steps : int
        alpha : float
            The intervals have the level ``1 - alpha``.
        exog : optional
            The model's covariates, with a row for each step.

        Returns
        -------
        PanelForecast
            ``factors`` and ``series``, each with its ``_se``, ``_lower`` and ``_upper``.
        """
        steps, alpha = check_int(steps, "steps", 1, MOST_LAGS), check_alpha(alpha)
        means, covariances = (
            one[-steps:] for one in smoothed_factors(self._model, self._current[1], steps)
        )
        table = pd.DataFrame(means, self._ahead(steps), self._names)
        return panel_forecast(self._fit, table, covariances, alpha, exog)

    def apply(
        self, new: Any, *, exog: Any = None, context: Mapping[str, Any] | None = None
    ) -> "FactorDynamics":
        """The same parameters on another panel, usually a longer one with a ragged end.

        Parameters
        ----------
        new, exog, context
            As in ``results.transform``. A warning names the series that are new or absent.
        """
        fit, data = self._fit, read_new_data(self._fit, new, exog, context)
        check_regular(data.table.index, "new", like=self._fitted[0])
        factors = locate_factors(fit, data)
        residuals = (data.table.values - fit.regression_part(data)) / fit.scales
        residuals -= factors @ self.results.std_loadings.to_numpy().T
        current = data.table.index, _measure(fit, self._model, self._error, factors, residuals)
        return FactorDynamics(self.results, fit, self._model, self._error, self._fitted, current)

    def nowcast(self, y: pd.Series, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate a quarterly growth rate from the monthly factors, to the panel's last quarter.

        Each quarter's estimate uses the panel up to that quarter's end. ``y`` serves only to fit a
        regression on the factors, in the quarters of the fitted sample.

        Parameters
        ----------
        y : Series
            Indexed by quarter.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By quarter: ``nowcast``, ``se``, ``lower`` and ``upper``.
        """
        return nowcast(self._model, self._fitted, self._current, y, check_alpha(alpha))

    def summary(self) -> Summary:
        """A report of the VAR and of the latest factors."""
        facts = {
            "Fitted sample": show_span(self._fitted[0]),
            "Panel": show_span(self._periods),
            "Factors": len(self._names),
            "Lags": self.lags,
            "Largest root": self._model.largest_root,
        }
        tables = {
            "Coefficients": self.params,
            "Covariance of ordinary shocks": self.shock_cov,
            "Smoothed factors in the last periods": self.factors.iloc[-4:],
        }
        note = "The VAR has Student errors, and discounts periods that follow an outlying one."
        return Summary(
            "Factor dynamics", facts, tables, [note], formats=dict.fromkeys(tables, ".3f")
        )

    def plot(self, steps: int = 0, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the smoothed factors and ``steps`` forecasts, with bands.

        Parameters
        ----------
        steps : int
        alpha : float
            The bands have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.
        """
        steps = check_int(steps, "steps", 0, MOST_LAGS)
        means, covariances = smoothed_factors(self._model, self._current[1], steps)
        periods = self._periods.append(self._ahead(steps)) if steps else self._periods
        factors, errors = (
            pd.DataFrame(one, periods, self._names) for one in (means, standard_errors(covariances))
        )
        return plot_factors(
            factors, *t_bounds(factors, errors, np.array(np.inf), alpha), 1 - alpha, ax
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these dynamics, the fit and its data to a file that :func:`mfmodel.load` opens."""
        record = encode_fit(self._fit)
        error = replace(self._error, scales=self._fit.panel.all_units(self._error.scales))
        parts = {
            "var": self._model,
            "error": error,
            "fitted": self._fitted[1],
            "applied": self._current[1],
        }
        arrays = {
            f"{key}_{name}": x for key, part in parts.items() for name, x in vars(part).items()
        }
        record = replace(record, arrays=record.arrays | arrays, applied_periods=self._periods)
        write_record(os.fsdecode(path), record)

    def __repr__(self) -> str:
        return (
            f"<FactorDynamics: {count_of(len(self._names), 'factor')}, "
            f"{count_of(self.lags, 'lag')}, {show_span(self._periods)}; see summary()>"
        )

    @cached_property
    def _smoothed(self) -> tuple[FloatArray, FloatArray]:
        return smoothed_factors(self._model, self._current[1])

    def _ahead(self, steps: int) -> pd.Index:
        last = len(self._periods) - 1
        labels = [label_after(self._periods, last, step + 1) for step in range(steps)]
        return pd.Index(labels, name=self._periods.name)


def estimate_dynamics(results: Estimates, fit: FactorFit, lags: int | None) -> FactorDynamics:
    """Check the fit, and estimate the VAR and the precision of a period's factors."""
    factors, size = results.factors, results.n_factors
    if not size:
        raise ValueError("The fit has no factors, and so no dynamics. Give n_factors as a number.")
    check_regular(factors.index, "The panel")
    order = 1 if lags is None else check_int(lags, "lags", 1, _MOST_STATES // size)
    if (n_rows := usable_rows(factors.to_numpy(), order)) < (needed := 2 * (order + 1) * size + 2):
        raise ValueError(
            f"A VAR with {count_of(size, 'factor')} and {count_of(order, 'lag')} needs {needed} "
            f"periods with all those lags; there are {n_rows}. Use fewer lags or factors."
        )
    model = fit_autoregression(factors.to_numpy(), lags and order)
    residuals = fit.std_resid()
    error = MeasurementError.of(
        fit.estimate.loadings, residuals[:, fit.panel.usable.units], results.factors_cov
    )
    path = factors.index, _measure(fit, model, error, factors.to_numpy(), residuals)
    return FactorDynamics(results, fit, model, error, path, path)


def restore_dynamics(
    results: Estimates, fit: FactorFit, record: Record, periods: pd.Index
) -> FactorDynamics:
    """The dynamics of a saved file, applied to these periods."""

    def part(key: str, kind: type) -> dict[str, FloatArray]:
        return {field.name: record.arrays[f"{key}_{field.name}"] for field in fields(kind)}

    error = MeasurementError(**part("error", MeasurementError))
    return FactorDynamics(
        results,
        fit,
        Autoregression(**part("var", Autoregression)),
        replace(error, scales=error.scales[fit.panel.usable.units]),
        (record.periods, Measurements(**part("fitted", Measurements))),
        (periods, Measurements(**part("applied", Measurements))),
    )


def _measure(
    fit: FactorFit,
    model: Autoregression,
    error: MeasurementError,
    factors: FloatArray,
    residuals: FloatArray,
) -> Measurements:
    covariances, noise = error.measure(fit.estimate.loadings, residuals[:, fit.panel.usable.units])
    # A crisis makes the estimate noisy, but its shock is large too, and must not be smoothed away.
    sizes = np.maximum(model.shock_sizes(factors, covariances), noise**2)
    return Measurements(factors, covariances, sizes, noise)
