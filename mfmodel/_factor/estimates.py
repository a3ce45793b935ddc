"""The labelled estimates and standard errors of a factor model."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from mfmodel._base.intervals import Bounds, standard_errors, t_bounds, two_sided_pvalues
from mfmodel._base.results import SolvedResults
from mfmodel._factor.covariance.covariances import common_variances
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.rotating import without_rotation_error
from mfmodel._factor.selection import FactorSelection
from mfmodel._util.types import FloatArray


class Estimates(SolvedResults):
    """The tables of a factor model, from which its reports and plots are made."""

    _fit: FactorFit

    @property
    def objective(self) -> float:
        """The objective at the estimate, on the standardised scale."""
        return self._fit.solution.objective

    @property
    def history(self) -> pd.Series:
        """The objective at the start that was kept, and after each iteration."""
        history = pd.Series(self._fit.solution.history, name="objective", copy=True)
        return history.rename_axis("iteration")

    @property
    def selection(self) -> FactorSelection:
        """Every rule's choice of the number of factors."""
        return self._fit.selection

    @property
    def params(self) -> pd.DataFrame:
        """N x (intercept, covariates, factors): each unit's equation."""
        return self._fit.panel.by_unit(self._fit.params, self._fit.terms)

    @property
    def loadings(self) -> pd.DataFrame:
        """N x r: each series' coefficients on the factors, in the data's units."""
        return self._fit.panel.by_unit(self._fit.params[:, self._fit.n_regressors :])

    @property
    def std_loadings(self) -> pd.DataFrame:
        """N x r: the loadings of the standardised series."""
        return self._fit.panel.by_unit(self._fit.panel.all_units(self._fit.estimate.loadings))

    @property
    def intercepts(self) -> pd.Series:
        """N: each series' intercept. Without one it is zero, or the mean that "zscore" removed."""
        series = self._fit.panel.data.table.columns
        return pd.Series(self._fit.intercepts, series, name="Intercept", copy=True)

    @property
    def common(self) -> pd.DataFrame:
        """T x N: ``factors @ loadings.T``."""
        return self._fit.panel.by_cell(self._fit.common())

    @property
    def factors_cov(self) -> FloatArray:
        """T x r x r: each period's covariance matrix."""
        return self._fit.panel.all_periods(self._fit.covariances.periods).copy()

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors."""
        return self._fit.panel.by_period(standard_errors(self.factors_cov))

    @property
    def loadings_cov(self) -> FloatArray:
        """N x r x r: each unit's covariance matrix."""
        return self._in_own_units(slice(None), slice(self._fit.n_regressors, None))

    @property
    def loadings_bse(self) -> pd.DataFrame:
        """N x r standard errors."""
        return self.bse.iloc[:, self._fit.n_regressors :]

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of ``params``."""
        return self._fit.panel.by_unit(self._fit.equations.bse, self._fit.terms)

    def cov_params(self, unit: Hashable) -> pd.DataFrame:
        """The covariance matrix of one series' row of ``params``.

        Parameters
        ----------
        unit : label
            The series.

        Returns
        -------
        DataFrame
            A row and a column for each column of ``params``.
        """
        position = self._fit.panel.position(unit)
        matrix = self._in_own_units(slice(position, position + 1), slice(None))[0]
        return pd.DataFrame(matrix, index=self._fit.terms, columns=self._fit.terms)

    @property
    def tvalues(self) -> pd.DataFrame:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values of ``tvalues``."""
        return two_sided_pvalues(self.tvalues, self._fit.equations.df)

    @property
    def common_bse(self) -> pd.DataFrame:
        """T x N standard errors of ``common``, which no rotation changes."""
        fit, panel = without_rotation_error(self._fit), self._fit.panel
        variances = common_variances(fit.estimate, fit.std_loadings_cov, fit.covariances.periods)
        return panel.by_cell(panel.all_cells(np.sqrt(variances) * panel.scaling.scale))

    def conf_int(self, alpha: float = 0.05) -> Bounds:
        """Compute confidence intervals for ``params``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        lower, upper : DataFrame
            Each is shaped like ``params``.
        """
        return t_bounds(self.params, self.bse, self._fit.equations.df, alpha)

    def factors_conf_int(self, alpha: float = 0.05) -> Bounds:
        """Compute pointwise confidence intervals for ``factors``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        lower, upper : DataFrame, T x r
        """
        df = self._fit.panel.all_periods(self._fit.covariances.period_df)[:, None]
        return t_bounds(self.factors, self.factors_bse, df, alpha)

    def _in_own_units(self, units: slice, terms: slice) -> FloatArray:
        return self._fit.equations.in_own_units(units, terms, self._fit.panel.data.table.columns)
