"""The results of a panel regression with interactive effects."""

import os
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.data import factor_names
from mfmodel._inference.sandwich import definite_inverses
from mfmodel._models.interactive.fitting import Outcome
from mfmodel._models.interactive.saving import write_interactive
from mfmodel._models.results.hypotheses import Hypothesis, TTest, WaldTest
from mfmodel._models.results.intervals import check_alpha
from mfmodel._output.plots.slopes import plot_slopes
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import count_of, show_span
from mfmodel._util.types import Figure, FloatArray

_OPTIONS = ("cov_type", "bias_correction", "n_starts", "tol", "maxiter", "seed")
_BEYOND = 3  # counts above the fit's, by which the slopes should have settled


class InteractiveEffectsResults:
    """What :meth:`mfmodel.InteractiveEffectsModel.fit` returns, in the data's units.

    Attributes
    ----------
    model : InteractiveEffectsModel
    n_factors, nobs, n_iter : int
    df_resid : int
        The cells less all parameters, the effects included.
    converged : bool
    cov_type : str
    """

    def __init__(self, model: Any, outcome: Outcome) -> None:
        self.model, self._outcome, facts = model, outcome, outcome.facts
        self._arrays, self._data = outcome.arrays, model._data
        self._terms = pd.Index(self._data.regressor_names, dtype=object, tupleize_cols=False)
        self.n_factors, self.nobs, self.n_iter = facts["n_factors"], facts["nobs"], facts["n_iter"]
        self.df_resid, self.converged, self.cov_type = (
            facts["df_resid"],
            facts["converged"],
            facts["cov_type"],
        )

    @property
    def params(self) -> pd.Series:
        """The slopes, by term."""
        return pd.Series(self._arrays["params"], self._terms, name="params", copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        errors = np.sqrt(self._arrays["params_cov"].diagonal()) * self._arrays["params_sizes"]
        return pd.Series(errors, self._terms, name="bse")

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
        sizes = self._arrays["params_sizes"]
        if np.abs(np.log10(sizes)).max() > 145:
            raise ValueError(
                "The variances are beyond the range of floats. Change the data's units; bse, the "
                "intervals and the tests are right as they are."
            )
        return pd.DataFrame(
            self._arrays["params_cov"] * np.outer(sizes, sizes), self._terms, self._terms
        )

    def t_test(self, term: Any) -> TTest:
        """Test each restriction by itself: a term, equations such as ``"x1 = x2"``, or a matrix."""
        hypothesis, effects, sizes, covariance = self._restrict(term)
        errors, df = np.sqrt(covariance.diagonal()) * sizes, np.full(len(sizes), self._df)
        return TTest(
            str(hypothesis), pd.Series(effects, hypothesis.labels), errors, hypothesis.values, df
        )

    def wald_test(self, term: Any) -> WaldTest:
        """Test restrictions jointly, by an F test; ``term`` is as in :meth:`t_test`."""
        hypothesis, effects, sizes, covariance = self._restrict(term)
        hypothesis.refuse_redundancy()
        distances = (effects - hypothesis.values) / sizes
        statistic = distances @ definite_inverses(np.nan_to_num(covariance)[None])[0] @ distances
        return WaldTest(str(hypothesis), float(statistic) / len(sizes), len(sizes), self._df)

    @property
    def unit_slopes(self) -> pd.DataFrame:
        """N x terms: each unit's own slopes, which differ only in a mean-group fit."""
        return pd.DataFrame(
            self._arrays["unit_slopes"], self._data.table.columns, self._terms, copy=True
        )

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, with ``F'F / T = I``; of mean zero if there are entity effects."""
        names = factor_names(self.n_factors)
        return pd.DataFrame(self._arrays["factors"], self._data.table.index, names, copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """N x r; of mean zero if there are time effects."""
        names = factor_names(self.n_factors)
        return pd.DataFrame(self._arrays["loadings"], self._data.table.columns, names, copy=True)

    @property
    def entity_effects(self) -> pd.Series:
        """N: the ``a_i``, or zeros."""
        return pd.Series(
            self._arrays["entity_effects"],
            self._data.table.columns,
            name="entity_effects",
            copy=True,
        )

    @property
    def time_effects(self) -> pd.Series:
        """T: the ``d_t``, or zeros; of mean zero if there are entity effects."""
        return pd.Series(
            self._arrays["time_effects"], self._data.table.index, name="time_effects", copy=True
        )

    @property
    def effects(self) -> pd.DataFrame:
        """T x N: ``a_i + d_t + l_i'f_t``."""
        arrays = self._arrays
        additive = np.add.outer(arrays["time_effects"], arrays["entity_effects"])
        return self._by_cell(additive + arrays["factors"] @ arrays["loadings"].T)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """T x N: the regressors' terms plus ``effects``."""
        fitted, slopes = (
            self.effects.to_numpy(copy=True),
            np.nan_to_num(self._arrays["unit_slopes"]).T,
        )
        fitted += slopes[0] * self._data.intercept
        for values, own in zip(
            self._data.covariates.values(), slopes[self._data.intercept :], strict=True
        ):
            fitted += values.reshape(len(values), -1) * own
        return self._by_cell(fitted)

    @property
    def resid(self) -> pd.DataFrame:
        """T x N: the data less ``fittedvalues``."""
        return self._by_cell(self._data.table.values - self.fittedvalues.to_numpy())

    @property
    def weights(self) -> pd.DataFrame:
        """T x N: how much each cell counts, from 0 to 1; all 1 under least squares."""
        return self._by_cell(self._arrays["weights"].copy())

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
                min(self.n_factors + _BEYOND, self.model._most_factors()), self.n_factors
            )
        facts, parts = self._outcome.facts, []
        options = {name: facts[name] for name in _OPTIONS}
        if facts["clusters"]:
            options["cov_kwds"] = {"groups": facts["groups"] or facts["clusters"]}
        # From the top, so that too many are refused at once.
        for count in range(check_int(max_factors, "max_factors"), -1, -1):
            fit = self if count == self.n_factors else self.model._with_count(count).fit(**options)
            columns = {
                "n_factors": count,
                "term": self._terms,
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
        facts, table = self._outcome.facts, self._data.table
        slopes = self._each_term()._table(alpha)
        head = {
            "Sample": show_span(table.index[self._arrays["used_periods"]]),
            **self._description(),
            "Residual df": f"{self.df_resid:,}",
            **({"Bandwidth": facts["bandwidth"]} if facts["bandwidth"] else {}),
            "Converged": "yes" if self.converged else "NO",
            "Iterations": self.n_iter,
        }
        notes = [f"Formula: {self.model.formula}"] * bool(
            self.model.formula
        ) + self._outcome.notices
        formats = {"t": ".2f", "P>|t|": ".3f"}
        return Summary(
            "Panel regression with interactive effects",
            head,
            {"Slopes": slopes},
            notes,
            formats=formats,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results and their data to a file that :func:`mfmodel.load` opens."""
        write_interactive(os.fsdecode(path), self._data, self.model._settings, self._outcome)

    def __repr__(self) -> str:
        return (
            f"<InteractiveEffectsResults: {count_of(len(self._terms), 'term')}, "
            f"{count_of(self.n_factors, 'factor')}; see summary()>"
        )

    def _description(self) -> dict[str, object]:
        """What tells one specification from another."""
        settings, facts, arrays = self.model._settings, self._outcome.facts, self._arrays
        errors = f"{self.cov_type} ({facts['clusters']})" if facts["clusters"] else self.cov_type
        effects = [name for name in ("entity", "time") if settings[f"{name}_effects"]]
        return {
            "Estimator": settings["estimator"],
            "Slopes": settings["slopes"] + ", jackknifed" * facts["bias_correction"],
            "Effects": ", ".join(effects) or "none",
            "Factors": f"{self.n_factors}" + " (auto)" * (settings["n_factors"] == "auto"),
            "Std. errors": "units' spread" if settings["slopes"] == "mean-group" else errors,
            "Units": f"{arrays['used_series'].sum():,}",
            "Periods": f"{arrays['used_periods'].sum():,}",
            "Observations": f"{self.nobs:,}",
        }

    @property
    def _df(self) -> float:
        return float(self._outcome.facts["df"])

    def _each_term(self) -> TTest:
        zeros = np.zeros(len(self._terms))
        return TTest("", self.params, self.bse.to_numpy(), zeros, zeros + self._df)

    def _restrict(self, term: Any) -> tuple[Hypothesis, FloatArray, FloatArray, FloatArray]:
        """The hypothesis, its left sides, their sizes, and their covariance over those."""
        hypothesis = Hypothesis.read(term, self._terms)
        weights = hypothesis.matrix * self._arrays["params_sizes"]
        sizes = np.abs(weights).max(axis=1)
        weights /= sizes[:, None]
        return (
            hypothesis,
            hypothesis.matrix @ self._arrays["params"],
            sizes,
            weights @ self._arrays["params_cov"] @ weights.T,
        )

    def _by_cell(self, values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(values, self._data.table.index, self._data.table.columns, copy=False)
