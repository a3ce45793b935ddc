"""The factors' VAR on one panel."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.intervals import check_alpha, standard_errors, t_bounds
from mfmodel._factor.dynamics.forecast import PanelForecast, panel_forecast
from mfmodel._factor.dynamics.future import future_regression
from mfmodel._factor.dynamics.news import NowcastNews, explain_change
from mfmodel._factor.dynamics.nowcast import nowcast
from mfmodel._factor.dynamics.saving import encode_dynamics
from mfmodel._factor.dynamics.state import Observed, State, observe
from mfmodel._factor.dynamics.state_space import smoothed_factors
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.new_data import locate_factors, read_new_data
from mfmodel._factor.plots.factors import plot_factors
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import write_record
from mfmodel._time.spacing import check_regular, label_after
from mfmodel._util.arguments import MOST_LAGS, check_choice, check_int
from mfmodel._util.messages import count_of, show_span
from mfmodel._util.types import Figure, FloatArray


class FactorDynamics:
    """What ``results.dynamics()`` returns: a VAR for the factors, and their path in one panel.

    Attributes
    ----------
    results : FactorResults
        The fit from which all parameters come.
    lags : int
    """

    def __init__(self, results: Estimates, state: State, panel: Observed) -> None:
        self.results, self.lags = results, len(state.var.coefficients)
        self._state, self._panel = state, panel
        self._periods, self._names = panel.periods, results.factors.columns

    @property
    def params(self) -> pd.DataFrame:
        """A column for each factor's equation, with the rows ``const``, ``L1.F1`` and so on."""
        model = self._state.var
        constant = model.mean - model.coefficients.sum(axis=0) @ model.mean
        terms = [f"L{lag + 1}.{name}" for lag in range(self.lags) for name in self._names]
        values = np.vstack([constant, *model.coefficients.swapaxes(1, 2)])
        return pd.DataFrame(values, ["const", *terms], self._names)

    @property
    def shock_cov(self) -> pd.DataFrame:
        """r x r: the covariance of ordinary shocks."""
        return pd.DataFrame(self._state.var.covariance, self._names, self._names, copy=True)

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, smoothed: each period's estimate draws on earlier and later ones."""
        return pd.DataFrame(self._smoothed[0], self._periods, self._names, copy=True)

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors of ``factors``."""
        return pd.DataFrame(standard_errors(self._smoothed[1]), self._periods, self._names)

    def forecast(
        self,
        steps: int = 1,
        alpha: float = 0.05,
        *,
        exog: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> PanelForecast:
        """Forecast the factors and every series after the panel's last period.

        Parameters
        ----------
        steps : int
        alpha : float
            The intervals have the level ``1 - alpha``.
        exog : optional
            The model's covariates in those periods, matched by label; an array has a row for each
            step. A formula model takes its variables, and transforms them.
        context : mapping, optional
            As in ``results.transform``.

        Returns
        -------
        PanelForecast
            ``factors`` and ``series``, each with its ``_se``, ``_lower`` and ``_upper``.
        """
        steps, alpha = check_int(steps, "steps", 1, MOST_LAGS), check_alpha(alpha)
        means, covariances = (one[-steps:] for one in self._smooth(steps))
        table = pd.DataFrame(means, self._ahead(steps), self._names)
        offsets = future_regression(self._state.fit, table.index, exog, context)
        with self._state.fit.threads():
            return panel_forecast(self._state, self._panel, table, covariances, offsets, alpha)

    def apply(
        self, new: Any, *, exog: Any = None, context: Mapping[str, Any] | None = None
    ) -> "FactorDynamics":
        """The same parameters on another panel, usually a longer one with a ragged end.

        Parameters
        ----------
        new, exog, context
            As in ``results.transform``. A warning names the series that are new or absent.
        """
        state, data = self._state, read_new_data(self._state.fit, new, exog, context)
        check_regular(data.table.index, "new", like=state.fitted.periods)
        factors = locate_factors(state.fit, data, by_dynamics=True)
        panel = observe(state.fit, state.var, state.error, data, factors)
        return FactorDynamics(self.results, state, panel)

    def nowcast(self, y: pd.Series, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """Estimate a quarterly growth rate from the monthly panel, to its last quarter.

        Each quarter's estimate uses the panel up to that quarter's end. ``y`` serves only to fit a
        regression, in the quarters of the fitted sample.

        Parameters
        ----------
        y : Series
            Indexed by quarter.
        alpha : float
            The intervals have the level ``1 - alpha``.
        method : "auto" or "bridge"
            "bridge" regresses ``y`` on the factors alone. "auto" uses every series, unless these
            dynamics have independent errors; it is then "bridge".

        Returns
        -------
        DataFrame
            By quarter: ``nowcast``, ``se``, ``lower`` and ``upper``.
        """
        bridge = check_choice(method, "method", ("auto", "bridge")) == "bridge"
        with self._state.fit.threads():
            return nowcast(self._state, self._panel, y, check_alpha(alpha), bridge)

    def news(self, previous: "FactorDynamics", y: pd.Series, quarter: Any = None) -> NowcastNews:
        """Why the nowcast has moved: the impact of each cell that is new or revised.

        Parameters
        ----------
        previous : FactorDynamics
            The same dynamics, applied to an earlier vintage of the panel.
        y : Series
            As in :meth:`nowcast`.
        quarter : Period or str, optional
            By default this panel's last.

        Returns
        -------
        NowcastNews
        """
        if not isinstance(previous, FactorDynamics):
            raise TypeError(
                f"previous must be dynamics; got {type(previous).__name__}. Pass "
                "dynamics.apply(earlier_panel)."
            )
        panels = previous._panel, self._panel
        with self._state.fit.threads():
            return explain_change(self._state, previous._state, *panels, y, quarter)

    def summary(self) -> Summary:
        """A report of the VAR and of the latest factors."""
        facts = {
            "Fitted sample": show_span(self._state.fitted.periods),
            "Panel": show_span(self._periods),
            "Factors": len(self._names),
            "Lags": self.lags,
            "Errors": "independent" if self._state.series is None else "persistent",
            "Largest root": self._state.var.largest_root,
        }
        tables = {
            "Coefficients: a column for each factor's equation": self.params.rename_axis("term"),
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
        means, covariances = self._smooth(steps)
        periods = self._periods.append(self._ahead(steps)) if steps else self._periods
        factors, errors = (
            pd.DataFrame(one, periods, self._names) for one in (means, standard_errors(covariances))
        )
        return plot_factors(
            factors, *t_bounds(factors, errors, np.array(np.inf), alpha), 1 - alpha, ax
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these dynamics, the fit and its data to a file that :func:`mfmodel.load` opens."""
        write_record(os.fsdecode(path), encode_dynamics(self._state, self._panel))

    def __repr__(self) -> str:
        return (
            f"<FactorDynamics: {count_of(len(self._names), 'factor')}, "
            f"{count_of(self.lags, 'lag')}, {show_span(self._periods)}; see summary()>"
        )

    @cached_property
    def _smoothed(self) -> tuple[FloatArray, FloatArray]:
        return self._smooth(0)

    def _smooth(self, steps: int) -> tuple[FloatArray, FloatArray]:
        return smoothed_factors(self._state.var, self._panel.measurements, steps)

    def _ahead(self, steps: int) -> pd.Index:
        last = len(self._periods) - 1
        labels = [label_after(self._periods, last, step + 1) for step in range(steps)]
        return pd.Index(labels, name=self._periods.name)
