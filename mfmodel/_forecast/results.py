"""A fitted factor-augmented regression and its forecasts."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from mfmodel._base.hypotheses import bound_headings
from mfmodel._base.intervals import normal_margin
from mfmodel._core.hac import long_run_products
from mfmodel._forecast.density import DensityForecast
from mfmodel._forecast.plots import COVERAGES, plot_fan
from mfmodel._forecast.regression import fit_by_bic, is_exact
from mfmodel._forecast.sample import Sample, build_sample
from mfmodel._output.report.summary import Summary
from mfmodel._time.spacing import label_after
from mfmodel._util.arguments import check_bool
from mfmodel._util.messages import InferenceWarning, count_of, show, show_span, warn
from mfmodel._util.types import Axes, Figure, FloatArray


class ForecastResults:
    """What :meth:`mfmodel.FactorAugmentedRegression.fit` returns.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series, shape (1 + n_lags + r,)
        The coefficients, with Newey-West standard errors and normal p-values. The
        factors are taken as known.
    fittedvalues, resid : Series, shape (nobs,)
        Labelled by target period.
    n_lags : int
        The values of y that BIC kept, counting ``y[t]``.
    nobs : int
        The number of periods in the regression.
    rsquared : float
        One less the residuals' variance over the targets'.

    Examples
    --------
    >>> import numpy as np, mfmodel as mf
    >>> rng = np.random.default_rng(0)
    >>> results = mf.FactorAugmentedRegression(rng.normal(size=80), rng.normal(size=(80, 1))).fit()
    >>> list(results.params.index)
    ['const', 'y[t]', 'F1']
    """

    def __init__(self, sample: Sample, hac_lags: int) -> None:
        from scipy.special import ndtr

        self._sample = sample
        self._hac_lags = hac_lags
        self._target = label_after(sample.y.index, sample.origin, sample.horizon)
        fit = fit_by_bic(sample.outcome, sample.regressors, sample.max_lags, sample.robust)
        self._fit = fit
        self._cov = long_run_products(fit.influence.T, sample.rows, hac_lags)
        if is_exact(sample.outcome, fit.resid):
            self._cov = np.full_like(self._cov, np.nan)
            warn(
                "The regressors fit y exactly, so the standard errors are NaN. Check that no "
                "factor holds later values of y.",
                InferenceWarning,
            )

        names = [sample.names[column] for column in fit.columns]
        slope_sizes = sample.scale / sample.sizes[fit.columns]
        self.params = pd.Series(slope_sizes * fit.params, names, name="params")
        self.bse = pd.Series(slope_sizes * np.sqrt(np.diag(self._cov)), names, name="bse")
        self.tvalues = (self.params / self.bse).rename("tvalues")
        self.pvalues = pd.Series(2 * ndtr(-np.abs(self.tvalues.to_numpy())), names, name="pvalues")
        targets = sample.y.index[sample.rows + sample.horizon]
        self.resid = pd.Series(sample.scale * fit.resid, targets, name="resid")
        fitted = sample.scale * (sample.outcome - fit.resid)
        self.fittedvalues = pd.Series(fitted, targets, name="fittedvalues")
        self.n_lags = fit.n_lags
        self.nobs = len(targets)
        self.rsquared = float(1 - fit.resid.var() / sample.outcome.var())

    def conf_int(self, alpha: float = 0.05) -> tuple[pd.Series, pd.Series]:
        """Return normal confidence intervals for ``params``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        lower, upper : Series
            The limits, labelled like ``params``.
        """
        margin = normal_margin(alpha) * self.bse
        return (self.params - margin).rename("lower"), (self.params + margin).rename("upper")

    def forecast(self, alpha: float = 0.05) -> pd.DataFrame:
        """Forecast y, ``horizon`` periods after the last period with complete data.

        Parameters
        ----------
        alpha : float
            The normal prediction interval has coverage ``1 - alpha``. Its variance is that of
            the residuals plus that of the fitted mean.

        Returns
        -------
        DataFrame, shape (1, 4)
            ``forecast``, ``se``, ``lower`` and ``upper``, labelled by the target period.
        """
        fit = self._fit
        latest = self._sample.latest[fit.columns]
        point = self._sample.scale * (latest @ fit.params)
        error = self._sample.scale * np.sqrt(fit.variance + latest @ self._cov @ latest)
        margin = normal_margin(alpha) * error
        return pd.DataFrame(
            {"forecast": point, "se": error, "lower": point - margin, "upper": point + margin},
            pd.Index([self._target], name="target"),
        )

    def forecast_density(self) -> DensityForecast:
        """Forecast the distribution of y in the target period.

        Quantile regressions on the factors and all ``max_lags`` lags predict four quantiles, and
        a skewed t is matched to them.

        Returns
        -------
        DensityForecast
            With ``pdf``, ``cdf``, ``quantile``, ``mode`` and ``predictive_score``.
        """
        return DensityForecast(self._sample, self._target)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the coefficients and the forecast.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        Summary
            To print, or to export as LaTeX, HTML or CSV.
        """
        lower, upper = self.conf_int(alpha)
        limits = bound_headings(alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, lower, upper]
        coefficients = pd.concat(columns, axis=1, keys=["coef", "std err", "z", "P>|z|", *limits])
        forecast = self.forecast(alpha).set_axis(["forecast", "std err", *limits], axis=1)
        facts = {
            "Series": str(self._sample.y.name),
            "Horizon": self._sample.horizon,
            "Targets": show_span(self.resid.index),
            "Forecast origin": show(self._sample.y.index[self._sample.origin]),
            "Observations": self.nobs,
            "Lags (BIC)": f"{self.n_lags} of {self._sample.max_lags}",
            "Factors": len(self.params) - 1 - self.n_lags,
            "R-squared": self.rsquared,
        }
        if self._sample.robust:
            facts["Estimator"] = "robust"
        notes = [
            f"Newey-West standard errors with {count_of(self._hac_lags, 'lag')}; the factors are "
            "taken as known.",
            *(message for message, _ in self._sample.remarks),
        ]
        return Summary(
            "Factor-augmented regression",
            facts,
            {"Coefficients": coefficients, "Forecast": forecast},
            notes,
            formats={"z": ".2f", "P>|z|": ".3f"},
        )

    def plot_forecast(self, *, density: bool = False, ax: Axes | None = None) -> Figure:
        """Draw recent values of y and a fan of forecasts, one regression for each horizon.

        Parameters
        ----------
        density : bool
            Draw the skewed t's median and bands, in place of the point forecast and its intervals.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Figure
        """
        check_bool(density, "density")
        levels = 0.5 + np.r_[-COVERAGES[::-1], 0, COVERAGES] / 2
        path = [self._at_horizon(horizon) for horizon in range(1, self._sample.horizon)] + [self]
        quantiles = pd.DataFrame(
            [results._quantiles(levels, density) for results in path],
            pd.Index([results._target for results in path]),
        )
        history = self._sample.y.iloc[: self._sample.origin + 1]
        return plot_fan(history, quantiles, "Median" if density else "Forecast", ax)

    def __repr__(self) -> str:
        sample = self._sample
        return f"<ForecastResults: {sample.y.name} at horizon {sample.horizon}; see summary()>"

    def _at_horizon(self, horizon: int) -> "ForecastResults":
        """Return the same regression at a shorter horizon, with that many fewer HAC lags."""
        original = self._sample
        sample = build_sample(
            original.y, original.factors, horizon, original.max_lags, original.robust
        )
        hac_lags = max(self._hac_lags - (original.horizon - horizon), 0)
        return ForecastResults(sample, hac_lags)

    def _quantiles(self, levels: FloatArray, density: bool) -> FloatArray:
        """Return the forecast's quantiles: the skewed t's if ``density``, else the normal's."""
        if density:
            return self.forecast_density().quantile(levels)
        point, error = self.forecast()[["forecast", "se"]].to_numpy()[0]
        return point + error * np.array([NormalDist().inv_cdf(level) for level in levels])
