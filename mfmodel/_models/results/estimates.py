"""The labelled estimates and standard errors of a fit."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from mfmodel._core.problem import scaled_residuals
from mfmodel._data.panel.data import factor_names
from mfmodel._inference.covariances import Covariances, common_variances
from mfmodel._models.results.diagnostics import Check, fit_checks
from mfmodel._models.results.fit import Fit
from mfmodel._models.results.intervals import Bounds, standard_errors, t_bounds, two_sided_pvalues
from mfmodel._models.results.new_data import regression_part
from mfmodel._models.results.selection import FactorSelection
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


class Estimates:
    """The numbers of a fit, in the data's own units. Costly ones are computed on first use.

    Periods and units that were left out keep their labels, with NaN.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._panel = fit.panel
        self._estimate = fit.solution.estimate

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._estimate.n_factors

    @property
    def nobs(self) -> int:
        """The number of cells that entered the fit."""
        return int(self._panel.usable.n_cells)

    @property
    def objective(self) -> float:
        """The objective at the estimate, on the standardised scale."""
        return self._fit.solution.objective

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return bool(self._fit.solution.converged)

    @property
    def n_iter(self) -> int:
        """The number of iterations from the start that was kept."""
        return self._fit.solution.n_iterations

    @property
    def history(self) -> pd.Series:
        """The objective at that start, and after each iteration."""
        history = pd.Series(self._fit.solution.history, name="objective", copy=True)
        return history.rename_axis("iteration")

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self._fit.cov_options.cov_type

    @cached_property
    def selection(self) -> FactorSelection:
        """Every rule's choice of the number of factors."""
        return self._fit.select()

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, with ``F'F / T = I`` unless they were rotated by promax."""
        return self._by_period(self._panel.all_periods(self._estimate.factors))

    @property
    def params(self) -> pd.DataFrame:
        """N x (intercept, covariates, factors): each unit's equation."""
        return self._by_unit(self._params)

    @property
    def loadings(self) -> pd.DataFrame:
        """N x r."""
        return self._by_unit(self._params[:, self._n_regressors :])

    @property
    def std_loadings(self) -> pd.DataFrame:
        """N x r: the loadings of the standardised series."""
        return self._by_unit(self._panel.all_units(self._estimate.loadings))

    @property
    def intercepts(self) -> pd.Series:
        """N. Without an intercept these are zero, or the means that "zscore" removed."""
        panel = self._panel
        values = (
            self._params[:, 0] if panel.data.intercept else panel.all_units(panel.scaling.center)
        )
        return pd.Series(values, panel.data.table.columns, name="Intercept", copy=True)

    @property
    def common(self) -> pd.DataFrame:
        """T x N: ``factors @ loadings.T``."""
        loadings = self._params[self._panel.usable.units, self._n_regressors :]
        return self._by_cell(self._panel.all_cells(self._estimate.factors @ loadings.T))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """T x N: intercepts, covariates' terms and common component, missing cells included."""
        regression = regression_part(
            self._panel.data, self._panel, self.intercepts.to_numpy(), self._params
        )
        return self._by_cell(regression + self.common.to_numpy())

    @property
    def resid(self) -> pd.DataFrame:
        """T x N: the data less ``fittedvalues``."""
        return self._by_cell(self._panel.data.table.values - self.fittedvalues.to_numpy())

    @property
    def weights(self) -> pd.DataFrame:
        """T x N: how much each cell counts, from 0 (ignored) to 1; NaN where missing."""
        errors = scaled_residuals(self._fit.problem, self._estimate)
        weights = np.where(np.isnan(errors), np.nan, self._fit.loss.weights(errors))
        return self._by_cell(self._panel.all_cells(weights))

    @property
    def factors_cov(self) -> FloatArray:
        """T x r x r: each period's covariance matrix."""
        return self._panel.all_periods(self._covariances.periods).copy()

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors."""
        return self._by_period(standard_errors(self.factors_cov))

    @property
    def loadings_cov(self) -> FloatArray:
        """N x r x r: each unit's covariance matrix."""
        return self._in_own_units(slice(None), slice(self._n_regressors, None))

    @property
    def loadings_bse(self) -> pd.DataFrame:
        """N x r standard errors."""
        return self.bse.iloc[:, self._n_regressors :]

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of ``params``."""
        sizes = self._sizes  # its temporaries are freed before the covariances grow
        return self._by_unit(
            sizes * self._panel.all_units(standard_errors(self._covariances.units))
        )

    def cov_params(self, unit: Hashable) -> pd.DataFrame:
        """The covariance matrix of one series' row of ``params``.

        Parameters
        ----------
        unit : label
            The series.
        """
        position, names = self._position(unit), self.params.columns
        matrix = self._in_own_units(slice(position, position + 1), slice(None))[0]
        return pd.DataFrame(matrix, names, names)

    @property
    def tvalues(self) -> pd.DataFrame:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values of ``tvalues``."""
        return two_sided_pvalues(self.tvalues, self._panel.all_units(self._covariances.unit_df))

    @property
    def common_bse(self) -> pd.DataFrame:
        """T x N standard errors of ``common``."""
        variances = common_variances(
            self._estimate, self._std_loadings_cov, self._covariances.periods
        )
        return self._by_cell(self._panel.all_cells(np.sqrt(variances) * self._panel.scaling.scale))

    def conf_int(self, alpha: float = 0.05) -> Bounds:
        """The ``(lower, upper)`` bounds of ``params`` at the level ``1 - alpha``."""
        df = self._panel.all_units(self._covariances.unit_df)
        return t_bounds(self.params, self.bse, df, alpha)

    def factors_conf_int(self, alpha: float = 0.05) -> Bounds:
        """The ``(lower, upper)`` bounds of ``factors`` at the level ``1 - alpha``."""
        df = self._panel.all_periods(self._covariances.period_df)[:, None]
        return t_bounds(self.factors, self.factors_bse, df, alpha)

    def _facts(self) -> dict[str, object]:
        """What this kind of model adds to the head of the summary."""
        return {}

    def _counts_table(self) -> tuple[pd.DataFrame, list[str]]:
        """The summary's table of counts, and its notes."""
        return self.selection._marked(), [self.selection._note]

    @property
    def _n_regressors(self) -> int:
        return len(self._panel.data.regressor_names)

    @property
    def _scales(self) -> FloatArray:
        return self._panel.all_units(self._panel.scaling.scale)

    @property
    def _std_resid(self) -> pd.DataFrame:
        return self._by_cell(self.resid.to_numpy() / self._scales)

    @cached_property
    def _checks(self) -> list[Check]:
        return fit_checks(self._fit)

    @cached_property
    def _params(self) -> FloatArray:
        return self._panel.all_units(self._panel.to_params(self._estimate.coefficients()))

    @cached_property
    def _sizes(self) -> FloatArray:
        return self._panel.all_units(self._panel.terms(self._params.shape[1])[1])

    @cached_property
    def _covariances(self) -> Covariances:
        """Those of the usable periods and units, with each parameter over its size."""
        usable, table = self._panel.usable, self._panel.data.table
        with self._fit.threads():
            found = self._fit.inference.covariances(self._panel.terms(self._params.shape[1])[0])
        series, periods = table.columns[usable.units], table.index[usable.periods]
        _warn_of_gaps(self._fit.inference.own_covariances, series, "series")
        _warn_of_gaps(found.periods, periods, "period")
        _warn_of_lone_cells(found, series, self.params.columns)
        return found

    @property
    def _std_loadings_cov(self) -> FloatArray:
        first, panel = self._n_regressors, self._panel
        ratios = self._sizes[panel.usable.units, first:] / panel.scaling.scale[:, None]
        return self._covariances.units[:, first:, first:] * ratios[:, None] * ratios[:, :, None]

    def _in_own_units(self, units: slice, terms: slice) -> FloatArray:
        """Covariance matrices in the data's units, whose squares need not be floats."""
        scaled = self._panel.all_units(self._covariances.units)[units, terms, terms]
        sizes = self._sizes[units, terms]
        with np.errstate(over="ignore"):
            matrices = scaled * sizes[:, None] * sizes[:, :, None]
        before, after = (np.diagonal(one, axis1=1, axis2=2) for one in (scaled, matrices))
        lost = ((before > 0) & ((after < np.finfo(float).tiny) | np.isinf(after))).any(axis=1)
        if len(failed := self._panel.data.table.columns[units][np.flatnonzero(lost)]):
            raise ValueError(
                f"The variances of {name_some(failed)} are "
                "beyond the range of floats. Change the data's units; bse, the intervals and the "
                "tests are right as they are."
            )
        return matrices

    def _position(self, unit: Hashable) -> int:
        series = self._panel.data.table.columns.tolist()
        if not (pd.api.types.is_hashable(unit) and unit in series):
            raise ValueError(f"{unit!r} is not one of the model's series ({name_some(series)}).")
        return series.index(unit)

    # Each access gives a copy, so that editing a table cannot change the results.
    def _by_period(self, values: FloatArray) -> pd.DataFrame:
        index = self._panel.data.table.index
        return pd.DataFrame(values, index, factor_names(self.n_factors), copy=True)

    def _by_unit(self, values: FloatArray) -> pd.DataFrame:
        """Label the columns from the right, so that loadings and parameters both fit."""
        names = [*self._panel.data.regressor_names, *factor_names(self.n_factors)]
        columns = pd.Index(names[len(names) - values.shape[1] :], dtype=object, tupleize_cols=False)
        return pd.DataFrame(values, self._panel.data.table.columns, columns, copy=True)

    def _by_cell(self, values: FloatArray) -> pd.DataFrame:
        table = self._panel.data.table
        return pd.DataFrame(values, table.index, table.columns, copy=False)


def _warn_of_gaps(matrices: FloatArray, labels: pd.Index, noun: str) -> None:
    failed = labels[np.isnan(matrices.sum(axis=(1, 2)))]
    if len(failed):
        warn(
            f"The standard errors of {count_of(len(failed), noun)} are NaN, as the objective's "
            f"Hessian there is not definite: {name_some(failed)}. Too few cells carry weight; "
            "use fewer factors or, in a modal fit, a larger bandwidth.",
            InferenceWarning,
        )


def _warn_of_lone_cells(found: Covariances, series: pd.Index, terms: pd.Index) -> None:
    lone = found.unit_df == 0
    if lone.any():
        failed = series[lone.any(axis=1)]
        warn(
            f"The standard errors of {name_some(terms[lone.any(axis=0)])} are NaN in "
            f"{count_of(len(failed), 'series')}: {name_some(failed)}. Such a coefficient rests on "
            "one cell, whose error cannot be measured. To judge one period, fit without its dummy "
            "and compare it with prediction_intervals().",
            InferenceWarning,
        )
