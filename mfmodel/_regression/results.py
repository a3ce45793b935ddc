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

_BEYOND = 3  # counts above the fit's, by which the slopes should have settled


class Refits(NamedTuple):
    """What results ask of their model: a fit at another count, the most factors, further checks."""

    with_count: Callable[[RegressionFit, int], "InteractiveEffectsResults"]
    most_factors: Callable[[], int]
    examine: Callable[[RegressionFit], list[Check]]


class InteractiveEffectsResults(SolvedResults):
    """What :meth:`mfmodel.InteractiveEffectsModel.fit` returns, in the data's units.

    Attributes
    ----------
    model : InteractiveEffectsModel
    """

    _fit: RegressionFit

    def __init__(self, model: Model, fit: RegressionFit, refits: Refits) -> None:
        super().__init__(model, fit)
        self._refits = refits

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variation that the regressors and all effects explain."""
        return self._fit.rsquared[0]

    @property
    def rsquared_within(self) -> float:
        """The share that regressors and factors explain of what the additive effects leave."""
        return self._fit.rsquared[1]

    @property
    def df_resid(self) -> int:
        """The cells less all parameters, the effects included."""
        return int(self._fit.tuning["df_resid"])

    @property
    def params(self) -> pd.Series:
        """The slopes, by term."""
        return pd.Series(
            self._fit.slopes.params[0], self._fit.slopes.terms, name="params", copy=True
        )

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._fit.slopes.bse[0], self._fit.slopes.terms, name="bse")

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        return self._each_term().tvalue.rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of ``tvalues``."""
        return self._each_term().pvalue.rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The columns ``lower`` and ``upper``, by term, at the level ``1 - alpha``."""
        return self._each_term().conf_int(alpha)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        matrices = self._fit.slopes.in_own_units(slice(None), slice(None))
        return pd.DataFrame(matrices[0], self._fit.slopes.terms, self._fit.slopes.terms)

    def t_test(self, term: Any) -> TTest:
        """Test each restriction by itself: a term, equations such as ``"x1 = x2"``, or a matrix."""
        return Restrictions(self._fit.slopes, term).t_test(slice(1))

    def wald_test(self, term: Any) -> WaldTest:
        """Test restrictions jointly, by an F test; ``term`` is as in :meth:`t_test`."""
        found = Restrictions(self._fit.slopes, term)
        test = found.wald_test(0)
        if self.cov_type in ("clustered", "driscoll-kraay"):
            test = hotelling_test(
                test.hypothesis, found.distances[0], found.covariances[0], test.df_denom
            )
        if np.isnan(test.statistic):
            warn(
                "The test is NaN: a term has no standard error, the terms are nearly collinear, or "
                "they rest on too few clusters for so many restrictions. Test fewer, or their sum.",
                InferenceWarning,
            )
        return test

    def predict(self, new: Any = None, *, context: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Periods x units: the fitted values at other regressors, with the effects as estimated.

        Parameters
        ----------
        new : DataFrame or dict, optional
            Data laid out like that of ``from_formula``, with or without the outcome; or the
            regressors as in ``exog``. By default the fitted ones.
        context : mapping, optional
            The caller's own functions, for a formula model that was loaded from a file.
        """
        return self.fittedvalues if new is None else predict(self._fit, new, context)

    @property
    def unit_slopes(self) -> pd.DataFrame:
        """N x terms: each unit's own slopes, which differ only in a mean-group fit."""
        panel = self._fit.panel
        return panel.by_unit(panel.all_units(self._fit.estimate.slopes), self._fit.slopes.terms)

    @property
    def loadings(self) -> pd.DataFrame:
        """N x r; of mean zero if there are time effects."""
        return self._fit.panel.by_unit(self._fit.panel.all_units(self._fit.estimate.loadings))

    @property
    def entity_effects(self) -> pd.Series:
        """N: the ``a_i``, or zeros. With trends, each unit's mean level."""
        units = self._fit.panel.data.table.columns
        return pd.Series(self._fit.entity_effects, units, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """T: the ``d_t``, or zeros; of mean zero if there are entity effects."""
        periods = self._fit.panel.data.table.index
        return pd.Series(self._fit.time_effects, periods, name="time_effects")

    @property
    def effects(self) -> pd.DataFrame:
        """T x N: ``a_i + d_t + l_i'f_t``, and any trends."""
        return self._fit.panel.by_cell(self._fit.effects())

    def slopes_by_count(
        self, max_factors: int | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Fit again with each number of factors from zero, and this fit's other settings.

        Parameters
        ----------
        max_factors : int, optional
            By default three more than this fit has, if the panel bears them.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``n_factors``, ``term``, ``estimate``, ``std_error``, ``lower``, ``upper`` and ``nobs``.
        """
        check_alpha(alpha)
        if max_factors is None:
            max_factors = max(
                min(self.n_factors + _BEYOND, self._refits.most_factors()), self.n_factors
            )
        parts = []
        # From the top, so that too many are refused at once.
        for count in range(check_int(max_factors, "max_factors"), -1, -1):
            fit = self if count == self.n_factors else self._refits.with_count(self._fit, count)
            columns = {
                "n_factors": count,
                "term": fit.params.index,
                "estimate": fit.params,
                "std_error": fit.bse,
            }
            parts.append(pd.DataFrame({**columns, **fit.conf_int(alpha), "nobs": fit.nobs}))
        return pd.concat(parts[::-1], ignore_index=True)

    def plot_slopes(
        self, max_factors: int | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Plot :meth:`slopes_by_count`. ``ax`` is one Axes for each term, or one for all."""
        return plot_slopes(
            self.slopes_by_count(max_factors, alpha=alpha), self.n_factors, 1 - alpha, ax
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report of the fit, with intervals at the level ``1 - alpha``."""
        fit, bandwidth = self._fit, self._fit.tuning["bandwidth"]
        head = {
            "Sample": show_span(fit.panel.periods[np.argsort(fit.panel.times)]),
            **self._description(),
            "Within R-squared": f"{self.rsquared_within:.3f}",
            "Residual df": f"{self.df_resid:,}",
            **({"Bandwidth": bandwidth} if bandwidth else {}),
            "Converged": "yes" if self.converged else "NO",
            "Iterations": self.n_iter,
        }
        notes = [f"Formula: {self.model.formula}"] * bool(self.model.formula)
        notes += fit.panel.usable.notices
        if len(few := np.flatnonzero((fit.slopes.df[0] < tuning.FEW_CLUSTERS) & self.bse.notna())):
            listed = ", ".join(
                f"{fit.slopes.df[0, one]:.1f} for {fit.slopes.terms[one]}" for one in few[:5]
            )
            notes.append(
                f"The tests have few degrees of freedom: {listed}{', ...' * (len(few) > 5)}."
            )
        notes += [check.message for check in fit.checks if check.message]
        tables, formats = (
            {"Slopes": summary_table(self._each_term(), alpha)},
            {"t": ".2f", "P>|t|": ".3f"},
        )
        return Summary(
            "Panel regression with interactive effects", head, tables, notes, formats=formats
        )

    def __repr__(self) -> str:
        return (
            f"<InteractiveEffectsResults: {count_of(len(self.params), 'term')}, "
            f"{count_of(self.n_factors, 'factor')}; see summary()>"
        )

    def _record(self) -> Record:
        return encode_regression(self._fit)

    def _further_checks(self) -> list[Check]:
        return self._refits.examine(self._fit)

    def _description(self) -> dict[str, object]:
        """What tells one specification from another."""
        fit, settings = self._fit, self._fit.request.settings
        effects = [name for name in ("entity", "time") if settings[f"{name}_effects"]]
        effects += [["linear", "quadratic"][settings["entity_trends"] - 1] + " trends"] * bool(
            settings["entity_trends"]
        )
        return {
            "Estimator": settings["estimator"],
            "Slopes": settings["slopes"] + ", jackknifed" * fit.tuning["bias_correction"],
            "Effects": ", ".join(effects) or "none",
            "Factors": f"{self.n_factors}" + " (auto)" * (settings["n_factors"] == "auto"),
            "Std. errors": "units' spread"
            if settings["slopes"] == "mean-group"
            else str(fit.cov_options),
            "Weighted": "no" if fit.panel.data.weights is None else "yes",
            "Units": f"{len(fit.panel.series):,}",
            "Periods": f"{len(fit.panel.periods):,}",
            "Observations": f"{self.nobs:,}",
            "R-squared": f"{self.rsquared:.3f}",
        }

    def _each_term(self) -> TTest:
        slopes = self._fit.slopes
        return TTest("", self.params, slopes.bse[0], np.zeros(len(slopes.terms)), slopes.df[0])
