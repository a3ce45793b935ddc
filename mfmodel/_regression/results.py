"""The results of a panel regression with interactive effects."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check
from mfmodel._base.equations import Restrictions
from mfmodel._base.hypotheses import TTest, WaldTest, hotelling_test, summary_table
from mfmodel._base.intervals import check_alpha
from mfmodel._base.results import Model, SolvedResults
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import Record
from mfmodel._regression import tuning
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.plots import plot_slopes
from mfmodel._regression.prediction import predict
from mfmodel._regression.saving import encode_regression
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import InferenceWarning, count_of, show_span, warn
from mfmodel._util.types import Figure

# slopes_by_count goes so many counts above the fit's, by which the slopes should be stable.
_EXTRA_COUNTS = 3
# The most terms that the summary's note on degrees of freedom lists.
_MOST_LISTED = 5
_TRENDS = {1: "linear trends", 2: "quadratic trends"}


class Refits(NamedTuple):
    """What results ask of their model: a fit at another count, the most factors, further checks."""

    with_count: Callable[[RegressionFit, int], "InteractiveEffectsResults"]
    most_factors: Callable[[], int]
    further_checks: Callable[[RegressionFit], list[Check]]


class InteractiveEffectsResults(SolvedResults):
    """What :meth:`mfmodel.InteractiveEffectsModel.fit` returns, in the data's units.

    Attributes
    ----------
    model : InteractiveEffectsModel
        The model that was fitted.
    """

    _fit: RegressionFit

    def __init__(self, model: Model, fit: RegressionFit, refits: Refits) -> None:
        super().__init__(model, fit)
        self._refits = refits

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variation that the regressors and all effects explain."""
        return self._fit.rsquared.overall

    @property
    def rsquared_within(self) -> float:
        """The share that regressors and factors explain of what the additive effects leave."""
        return self._fit.rsquared.within

    @property
    def df_resid(self) -> int:
        """The number of cells less that of all parameters, the effects included."""
        return int(self._fit.tuning["df_resid"])

    @property
    def params(self) -> pd.Series:
        """The slopes, by term."""
        return pd.Series(
            self._fit.slopes.params[0], self._fit.slopes.terms, name="params", copy=True
        )

    @property
    def bse(self) -> pd.Series:
        """The slopes' standard errors, by term."""
        return pd.Series(self._fit.slopes.bse[0], self._fit.slopes.terms, name="bse")

    @property
    def tvalues(self) -> pd.Series:
        """The t statistics ``params / bse``."""
        return self._each_term().tvalue.rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of ``tvalues``."""
        return self._each_term().pvalue.rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the slopes.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, by term.
        """
        return self._each_term().conf_int(alpha)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``.

        Returns
        -------
        DataFrame
            Terms x terms.
        """
        matrices = self._fit.slopes.in_own_units(slice(None), slice(None))
        return pd.DataFrame(matrices[0], self._fit.slopes.terms, self._fit.slopes.terms)

    def t_test(self, term: Any) -> TTest:
        """Test each linear restriction by itself.

        Parameters
        ----------
        term : str, list of str or array
            A term, whose slope is tested against zero; equations such as ``"x1 = x2"``; or a
            matrix ``R`` with a column for each term, for ``R b = 0``.

        Returns
        -------
        TTest
            A row for each restriction.
        """
        return Restrictions(self._fit.slopes, term).t_test(slice(1))

    def wald_test(self, term: Any) -> WaldTest:
        """Test linear restrictions jointly, by an F test.

        Parameters
        ----------
        term : str, list of str or array
            The restrictions, as in :meth:`t_test`.

        Returns
        -------
        WaldTest

        Warns
        -----
        InferenceWarning
            If the statistic cannot be computed, and is NaN.

        Notes
        -----
        With q restrictions, F is the Wald statistic over q. A clustered or Driscoll-Kraay
        covariance has few degrees of freedom, d, so the test is then Hotelling's (1931):
        ``F (d - q + 1) / d`` is referred to ``F(q, d - q + 1)``.
        """
        restrictions = Restrictions(self._fit.slopes, term)
        test = restrictions.wald_test(0)
        if self.cov_type in ("clustered", "driscoll-kraay"):
            distances = restrictions.distances[0]
            covariance = restrictions.covariances[0]
            test = hotelling_test(test.hypothesis, distances, covariance, test.df_denom)
        if np.isnan(test.statistic):
            warn(
                "The test is NaN: a term has no standard error, the terms are nearly collinear, or "
                "they rest on too few clusters for so many restrictions. Test fewer, or their sum.",
                InferenceWarning,
            )
        return test

    def predict(self, new: Any = None, *, context: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the fitted values at other regressors, with the effects as estimated.

        Parameters
        ----------
        new : DataFrame or dict, optional
            Data laid out like that of ``from_formula``, with or without the outcome; or the
            regressors as in ``exog``. By default the fitted ones.
        context : mapping, optional
            The caller's own functions, for a formula model that was loaded from a file.

        Returns
        -------
        DataFrame
            A row for each period of ``new``, and a column for each of its units.

        Warns
        -----
        DataWarning
            If some cells are NaN, because the effects of their period or unit were not estimated.
        """
        return self.fittedvalues if new is None else predict(self._fit, new, context)

    @property
    def unit_slopes(self) -> pd.DataFrame:
        """Each unit's slopes, N x terms, which differ only in a mean-group fit."""
        panel = self._fit.panel
        return panel.by_unit(panel.all_units(self._fit.estimate.slopes), self._fit.slopes.terms)

    @property
    def loadings(self) -> pd.DataFrame:
        """The loadings, N x r. They have a mean of zero if there are time effects."""
        return self._fit.panel.by_unit(self._fit.panel.all_units(self._fit.estimate.loadings))

    @property
    def entity_effects(self) -> pd.Series:
        """The ``a_i`` by unit, or zeros. With trends, they are each unit's mean level."""
        units = self._fit.panel.data.table.columns
        return pd.Series(self._fit.entity_effects, units, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """The ``d_t`` by period, or zeros. They have a mean of zero if there are entity effects."""
        periods = self._fit.panel.data.table.index
        return pd.Series(self._fit.time_effects, periods, name="time_effects")

    @property
    def effects(self) -> pd.DataFrame:
        """The sum ``a_i + d_t + l_i'f_t`` with any trends, T x N."""
        return self._fit.panel.by_cell(self._fit.effects())

    def slopes_by_count(
        self, max_factors: int | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Fit again with each number of factors from zero, and this fit's other settings.

        Parameters
        ----------
        max_factors : int, optional
            The most factors. By default it is three more than this fit has, if the panel allows.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``n_factors``, ``term``, ``estimate``, ``std_error``, ``lower``, ``upper`` and ``nobs``.
        """
        check_alpha(alpha)
        if max_factors is None:
            wanted = min(self.n_factors + _EXTRA_COUNTS, self._refits.most_factors())
            max_factors = max(wanted, self.n_factors)
        tables = []
        # From the top, so that too many are refused at once.
        for count in range(check_int(max_factors, "max_factors"), -1, -1):
            results = self if count == self.n_factors else self._refits.with_count(self._fit, count)
            bounds = results.conf_int(alpha)
            columns = {
                "n_factors": count,
                "term": results.params.index,
                "estimate": results.params,
                "std_error": results.bse,
                "lower": bounds["lower"],
                "upper": bounds["upper"],
                "nobs": results.nobs,
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables[::-1], ignore_index=True)

    def plot_slopes(
        self, max_factors: int | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Plot the slopes and their intervals against the number of factors.

        Parameters
        ----------
        max_factors : int, optional
            The most factors, as in :meth:`slopes_by_count`.
        alpha : float
            The intervals have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One Axes for each term, or one for all. By default a new figure is made.

        Returns
        -------
        Figure
        """
        table = self.slopes_by_count(max_factors, alpha=alpha)
        return plot_slopes(table, self.n_factors, 1 - alpha, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fit, its slopes and any failed checks.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        fit = self._fit
        head = {
            "Sample": show_span(fit.panel.periods[np.argsort(fit.panel.times)]),
            **self._description(),
            "Within R-squared": f"{self.rsquared_within:.3f}",
            "Residual df": f"{self.df_resid:,}",
        }
        if fit.tuning["bandwidth"]:
            head["Bandwidth"] = fit.tuning["bandwidth"]
        head["Converged"] = "yes" if self.converged else "NO"
        head["Iterations"] = self.n_iter
        return Summary(
            "Panel regression with interactive effects",
            head,
            {"Slopes": summary_table(self._each_term(), alpha)},
            self._notes(),
            formats={"t": ".2f", "P>|t|": ".3f"},
        )

    def __repr__(self) -> str:
        return (
            f"<InteractiveEffectsResults: {count_of(len(self.params), 'term')}, "
            f"{count_of(self.n_factors, 'factor')}; see summary()>"
        )

    def _record(self) -> Record:
        return encode_regression(self._fit)

    def _further_checks(self) -> list[Check]:
        return self._refits.further_checks(self._fit)

    def _notes(self) -> list[str]:
        """Return the notes under the summary's table."""
        fit = self._fit
        notes = []
        if self.model.formula:
            notes.append(f"Formula: {self.model.formula}")
        notes += fit.panel.usable.notices

        df, terms = fit.slopes.df[0], fit.slopes.terms
        with_few = np.flatnonzero((df < tuning.FEW_CLUSTERS) & self.bse.notna())
        if len(with_few):
            listed = [f"{df[term]:.1f} for {terms[term]}" for term in with_few[:_MOST_LISTED]]
            if len(with_few) > _MOST_LISTED:
                listed.append("...")
            notes.append(f"The tests have few degrees of freedom: {', '.join(listed)}.")
        return notes + [check.message for check in fit.checks if check.message]

    def _description(self) -> dict[str, object]:
        """Return the facts that tell one specification from another, by their labels."""
        fit = self._fit
        settings = fit.request.settings
        effects = [name for name in ("entity", "time") if settings[f"{name}_effects"]]
        if settings["entity_trends"]:
            effects.append(_TRENDS[settings["entity_trends"]])
        slopes = settings["slopes"]
        if fit.tuning["bias_correction"]:
            slopes += ", jackknifed"
        factors = str(self.n_factors)
        if settings["n_factors"] == "auto":
            factors += " (auto)"
        is_mean_group = settings["slopes"] == "mean-group"
        return {
            "Estimator": settings["estimator"],
            "Slopes": slopes,
            "Effects": ", ".join(effects) or "none",
            "Factors": factors,
            "Std. errors": "units' spread" if is_mean_group else str(fit.cov_options),
            "Weighted": "no" if fit.panel.data.weights is None else "yes",
            "Units": f"{len(fit.panel.series):,}",
            "Periods": f"{len(fit.panel.periods):,}",
            "Observations": f"{self.nobs:,}",
            "R-squared": f"{self.rsquared:.3f}",
        }

    def _each_term(self) -> TTest:
        """Return the t test of each slope against zero."""
        slopes = self._fit.slopes
        return TTest("", self.params, slopes.bse[0], np.zeros(len(slopes.terms)), slopes.df[0])
