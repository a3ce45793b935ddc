"""The results of a panel regression with interactive effects."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._models.interactive.fit import RegressionFit
from mfmodel._models.interactive.saving import encode_regression
from mfmodel._models.results.base import Model, Results
from mfmodel._models.results.equations import Restrictions
from mfmodel._models.results.hypotheses import TTest, WaldTest, summary_table
from mfmodel._models.results.intervals import check_alpha
from mfmodel._output.plots.slopes import plot_slopes
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import Record
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import count_of, show_span
from mfmodel._util.types import Figure

_OPTIONS = ("bias_correction", "n_starts", "tol", "maxiter", "seed")
_BEYOND = 3  # counts above the fit's, by which the slopes should have settled


class InteractiveEffectsResults(Results):
    """What :meth:`mfmodel.InteractiveEffectsModel.fit` returns, in the data's units.

    Attributes
    ----------
    model : InteractiveEffectsModel
    """

    _fit: RegressionFit

    def __init__(
        self,
        model: Model,
        fit: RegressionFit,
        with_count: Callable[[int], Model],
        most_factors: Callable[[], int],
    ) -> None:
        super().__init__(model, fit)
        self._with_count, self._most_factors = with_count, most_factors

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
        matrices, lost = self._fit.slopes.in_own_units(slice(None), slice(None))
        if lost.any():
            raise ValueError(
                "The variances are beyond the range of floats. Change the data's units; bse, the "
                "intervals and the tests are right as they are."
            )
        return pd.DataFrame(matrices[0], self._fit.slopes.terms, self._fit.slopes.terms)

    def t_test(self, term: Any) -> TTest:
        """Test each restriction by itself: a term, equations such as ``"x1 = x2"``, or a matrix."""
        return Restrictions(self._fit.slopes, term).t_test(slice(1))

    def wald_test(self, term: Any) -> WaldTest:
        """Test restrictions jointly, by an F test; ``term`` is as in :meth:`t_test`."""
        return Restrictions(self._fit.slopes, term).wald_test(0)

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
        """N: the ``a_i``, or zeros."""
        units = self._fit.panel.data.table.columns
        return pd.Series(self._fit.entity_effects, units, name="entity_effects")

    @property
    def time_effects(self) -> pd.Series:
        """T: the ``d_t``, or zeros; of mean zero if there are entity effects."""
        periods = self._fit.panel.data.table.index
        return pd.Series(self._fit.time_effects, periods, name="time_effects")

    @property
    def effects(self) -> pd.DataFrame:
        """T x N: ``a_i + d_t + l_i'f_t``."""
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
            max_factors = max(min(self.n_factors + _BEYOND, self._most_factors()), self.n_factors)
        errors, parts = self._fit.cov_options, []
        options = {name: self._fit.tuning[name] for name in _OPTIONS} | {
            "cov_type": errors.cov_type
        }
        if errors.clusters:
            options["cov_kwds"] = {
                "groups": errors.clusters if errors.groups is None else errors.groups
            }
        # From the top, so that too many are refused at once.
        for count in range(check_int(max_factors, "max_factors"), -1, -1):
            fit = self if count == self.n_factors else self._with_count(count).fit(**options)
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
            "Sample": show_span(fit.panel.periods),
            **self._description(),
            "Residual df": f"{self.df_resid:,}",
            **({"Bandwidth": bandwidth} if bandwidth else {}),
            "Converged": "yes" if self.converged else "NO",
            "Iterations": self.n_iter,
        }
        notes = [f"Formula: {self.model.formula}"] * bool(self.model.formula)
        notes += fit.panel.usable.notices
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

    def _description(self) -> dict[str, object]:
        """What tells one specification from another."""
        fit, settings = self._fit, self._fit.request.settings
        effects = [name for name in ("entity", "time") if settings[f"{name}_effects"]]
        return {
            "Estimator": settings["estimator"],
            "Slopes": settings["slopes"] + ", jackknifed" * fit.tuning["bias_correction"],
            "Effects": ", ".join(effects) or "none",
            "Factors": f"{self.n_factors}" + " (auto)" * (settings["n_factors"] == "auto"),
            "Std. errors": "units' spread"
            if settings["slopes"] == "mean-group"
            else str(fit.cov_options),
            "Units": f"{len(fit.panel.series):,}",
            "Periods": f"{len(fit.panel.periods):,}",
            "Observations": f"{self.nobs:,}",
        }

    def _each_term(self) -> TTest:
        slopes = self._fit.slopes
        return TTest("", self.params, slopes.bse[0], np.zeros(len(slopes.terms)), slopes.df[0])
