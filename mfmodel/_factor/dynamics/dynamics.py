"""The factors' VAR on one panel."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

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
from mfmodel._util.types import Figure, FloatArray, TableLike

_PERIODS_IN_SUMMARY = 4


class FactorDynamics:
    """What ``results.dynamics()`` returns: a VAR for the factors, and their path in one panel.

    Attributes
    ----------
    results : FactorResults
        The fit from which all parameters come.
    lags : int
        The order of the VAR.

    Notes
    -----
    The fit's factors are taken as noisy measurements of factors that follow the VAR. The Kalman
    filter and smoother combine the two, with variances that grow in noisy or outlying periods.

    References
    ----------
    Mariano, R. S. and Murasawa, Y. (2003). A new coincident index of business cycles based on
    monthly and quarterly series. *Journal of Applied Econometrics* 18(4), 427-443.
    """

    def __init__(self, results: Estimates, state: State, panel: Observed) -> None:
        self.results = results
        self.lags = len(state.var.coefficients)
        self._state = state
        self._panel = panel
        self._periods = panel.periods
        self._names = results.factors.columns

    @property
    def params(self) -> pd.DataFrame:
        """A column for each factor's equation, with the rows ``const``, ``L1.F1`` and so on."""
        var = self._state.var
        terms = [f"L{lag + 1}.{name}" for lag in range(self.lags) for name in self._names]
        values = np.vstack([var.constant, *var.coefficients.swapaxes(1, 2)])
        return pd.DataFrame(values, ["const", *terms], self._names)

    @property
    def shock_cov(self) -> pd.DataFrame:
        """r x r: the covariance of ordinary shocks."""
        return pd.DataFrame(self._state.var.covariance, self._names, self._names, copy=True)

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, smoothed: each period's estimate draws on earlier and later ones."""
        means, _ = self._smoothed
        return pd.DataFrame(means, self._periods, self._names, copy=True)

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors of ``factors``."""
        _, covariances = self._smoothed
        return pd.DataFrame(standard_errors(covariances), self._periods, self._names)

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
            The number of periods to forecast.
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

        Warns
        -----
        DataWarning
            If the model's covariates are not given or have missing values, which leaves forecasts
            NaN, or if ``exog`` names none of a formula's variables.
        """
        steps = check_int(steps, "steps", 1, MOST_LAGS)
        alpha = check_alpha(alpha)
        means, covariances = self._smooth(steps)
        factors = pd.DataFrame(means[-steps:], self._periods_ahead(steps), self._names)
        offsets = future_regression(self._state.fit, factors.index, exog, context)
        with self._state.fit.threads():
            return panel_forecast(
                self._state, self._panel, factors, covariances[-steps:], offsets, alpha
            )

    def apply(
        self, new: TableLike, *, exog: Any = None, context: Mapping[str, Any] | None = None
    ) -> "FactorDynamics":
        """Apply the same parameters to another panel, usually a longer one with a ragged end.

        Parameters
        ----------
        new, exog, context
            As in ``results.transform``. A warning names the series that are new or absent.

        Returns
        -------
        FactorDynamics
            Its factors, forecasts and nowcasts are those of ``new``.

        Warns
        -----
        DataWarning
            If series or periods seem to have other units than in the fit, larger or smaller, or if
            a fit by principal components meets outliers in the last periods.
        """
        state = self._state
        data = read_new_data(state.fit, new, exog, context)
        check_regular(data.table.index, "new", like=state.fitted.periods)
        factors = locate_factors(state.fit, data, by_dynamics=True)
        panel = observe(state.fit, state.var, state.error, data, factors)
        return FactorDynamics(self.results, state, panel)

    def nowcast(
        self, y: pd.Series, alpha: float = 0.05, method: Literal["auto", "bridge"] = "auto"
    ) -> pd.DataFrame:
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

        Warns
        -----
        SpecificationWarning
            If ``y``'s last quarter predicts it clearly better than the panel does.
        InferenceWarning
            If the series in the last quarter lie far beyond all the fitted quarters.
        DataWarning
            If half or more of the last month's values are downweighted as outliers.
        """
        bridge = check_choice(method, "method", ("auto", "bridge")) == "bridge"
        with self._state.fit.threads():
            return nowcast(self._state, self._panel, y, check_alpha(alpha), bridge)

    def news(self, previous: "FactorDynamics", y: pd.Series, quarter: Any = None) -> NowcastNews:
        """Explain why the nowcast has moved, by the impact of each cell that is new or revised.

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
            The two nowcasts, and a table of impacts that sum to their difference.
        """
        if not isinstance(previous, FactorDynamics):
            raise TypeError(
                f"previous must be dynamics; got {type(previous).__name__}. Pass "
                "dynamics.apply(earlier_panel)."
            )
        with self._state.fit.threads():
            return explain_change(
                self._state, previous._state, previous._panel, self._panel, y, quarter
            )

    def summary(self) -> Summary:
        """Report the VAR and the latest factors.

        Returns
        -------
        Summary
            The coefficients, the shocks' covariance and the last periods' smoothed factors.
        """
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
            "Smoothed factors in the last periods": self.factors.iloc[-_PERIODS_IN_SUMMARY:],
        }
        note = "The VAR has Student errors, and downweights periods that follow an outlying one."
        return Summary(
            "Factor dynamics", facts, tables, [note], formats=dict.fromkeys(tables, ".3f")
        )

    def plot(self, steps: int = 0, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the smoothed factors and ``steps`` forecasts, with bands.

        Parameters
        ----------
        steps : int
            The number of periods to forecast.
        alpha : float
            The bands have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.

        Returns
        -------
        matplotlib Figure
        """
        steps = check_int(steps, "steps", 0, MOST_LAGS)
        means, covariances = self._smooth(steps)
        periods = self._periods.append(self._periods_ahead(steps)) if steps else self._periods
        factors = pd.DataFrame(means, periods, self._names)
        errors = pd.DataFrame(standard_errors(covariances), periods, self._names)
        lower, upper = t_bounds(factors, errors, np.array(np.inf), alpha)
        return plot_factors(factors, lower, upper, 1 - alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these dynamics, the fit and its data to a file that :func:`mfmodel.load` opens.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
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
        """Return the factors' means and covariances, in the panel and ``steps`` periods more."""
        return smoothed_factors(self._state.var, self._panel.measurements, steps)

    def _periods_ahead(self, steps: int) -> pd.Index:
        """Return the labels of the ``steps`` periods after the panel's last."""
        last = len(self._periods) - 1
        labels = [label_after(self._periods, last, step + 1) for step in range(steps)]
        return pd.Index(labels, name=self._periods.name)
