"""The results of a factor model: what a user can do with a fit."""

import os
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mfmodel._data.panel.data import Data, factor_names
from mfmodel._inference.prediction import prediction_margins
from mfmodel._models.results.bootstrap import BootstrapResults, run_bootstrap
from mfmodel._models.results.diagnostics import diagnose
from mfmodel._models.results.dynamics.dynamics import FactorDynamics, estimate_dynamics
from mfmodel._models.results.fit import Fit
from mfmodel._models.results.intervals import Bounds, check_alpha
from mfmodel._models.results.new_data import locate_factors, read_new_data, regression_part
from mfmodel._models.results.plotting import PlottedEstimates
from mfmodel._models.results.rotating import rotated
from mfmodel._models.results.saving import spell_results
from mfmodel._models.results.summary import summarize
from mfmodel._models.results.tables import most_discounted, share_explained, tidy
from mfmodel._models.results.testing import TestedEstimates
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import write_record
from mfmodel._util.messages import count_of

Results = TypeVar("Results", bound="FactorResults")


class FactorResults(PlottedEstimates, TestedEstimates):
    """What ``fit`` returns: labelled estimates in the data's own units.

    Attributes
    ----------
    model : the model that was fitted
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(fit)
        self.model = model

    def summary(self, alpha: float = 0.05, *, full: bool = False) -> Summary:
        """A report of the fit, to print or export.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.
        full : bool
            Show every series and period, not only the largest loadings and the last periods.
        """
        return summarize(self, alpha, full)

    def diagnostics(self) -> pd.DataFrame:
        """Every check of the data and the fit, passed or not.

        Returns
        -------
        DataFrame
            For each ``check``: what was ``tested``, the ``figure``, the ``verdict`` ("passed" or
            "failed") and, where it failed, the ``remedy`` with the series or periods at fault.
        """
        return diagnose(self._fit)

    def rotate(self: Results, how: str | Sequence[Hashable]) -> Results:
        """New results with the same fit, and factors that are easier to read.

        Parameters
        ----------
        how : "varimax", "promax" or list of series
            "varimax" gives each series few large standardised loadings, and "promax" lets the
            factors correlate to go further. Of r series, the first loads on F1 alone, the second
            on F1 and F2, and so on, with a positive diagonal.

        Returns
        -------
        FactorResults
            Its standard errors take the rotation as given; ``bootstrap`` includes its uncertainty.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
        >>> results.rotate([4, 0, 7]).loadings.loc[4, ["F2", "F3"]].tolist()
        [0.0, 0.0]
        """
        other: Results = rotated(self, how)
        return other

    def dynamics(self, lags: int | None = None) -> FactorDynamics:
        """A stable VAR for the factors, with which to smooth, forecast and nowcast.

        Parameters
        ----------
        lags : int, optional
            By default BIC chooses from one to six.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(120, 40, 2, factor_ar=0.8).data).fit()
        >>> results.dynamics().forecast(4).series.shape
        (4, 40)
        """
        return estimate_dynamics(self, lags)

    def prediction_intervals(self, alpha: float = 0.05) -> Bounds:
        """The ``(lower, upper)`` bounds of the cells themselves, seen or missing, each T x N.

        They follow the residuals' own shape and each cell's scale, and allow for the fit's error.

        Parameters
        ----------
        alpha : float
            A share ``alpha / 2`` of unseen cells lies beyond each bound.
        """
        fit, panel, alpha = self._fit, self._panel, check_alpha(alpha)
        with fit.threads():
            margins = prediction_margins(fit.problem, self._estimate, fit.loss, alpha)
        fitted = self.fittedvalues
        lower, upper = (fitted + panel.all_cells(one * panel.scaling.scale) for one in margins)
        return lower, upper

    @property
    def share_explained(self) -> pd.DataFrame:
        """N x (factors, ``total``): the share of each series' variance that the factors explain.

        The residuals' variance is measured by their robust scale, so that outliers do not count.
        What covariates explain is set aside first.
        """
        return share_explained(self)

    def most_discounted(self, n_cells: int = 10) -> pd.DataFrame:
        """The cells of least weight, and among equal weights those furthest from the fit.

        Parameters
        ----------
        n_cells : int
            The number of rows.

        Returns
        -------
        DataFrame
            ``period``, ``series``, ``value``, ``fitted``, ``std_resid`` (the residual on the
            standardised scale) and ``weight``.
        """
        return most_discounted(self, n_cells)

    def tidy(self, what: str = "loadings", *, alpha: float = 0.05) -> pd.DataFrame:
        """A long table with a row for each estimate; :func:`write_csv` exports it safely.

        Parameters
        ----------
        what : "loadings", "params" or "factors"
            "params" has the intercepts and slopes as well as the loadings.
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``series`` or ``period``, ``term``, ``estimate``, ``std_error``, ``lower``, ``upper``
            and, except for factors, ``tvalue`` and ``pvalue``.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
        >>> results.tidy("factors").shape
        (180, 6)
        """
        return tidy(self, what, alpha)

    def transform(
        self, new: Any, *, exog: Any = None, context: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """The factors of new periods, at fixed loadings and slopes.

        Parameters
        ----------
        new : DataFrame or array
            A row for each period. Columns of pandas, Polars and xarray are matched by name, and
            those of an array by position. A formula model takes data laid out like that of
            ``from_formula``.
        exog : optional
            The covariates in those periods, in the form that the model was given.
        context : mapping, optional
            The caller's own functions, for a formula model that was loaded from a file.
        """
        return self._apply(new, exog, context)[0]

    def predict(
        self, new: Any = None, *, exog: Any = None, context: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """The fitted values of every series in new periods; see :meth:`transform`.

        Without ``new``, those of the fitted periods.
        """
        if new is None:
            if exog is not None:
                raise TypeError("exog needs new, the series from which to find the factors.")
            return self.fittedvalues
        factors, regression = self._apply(new, exog, context)
        fitted = regression + factors.to_numpy() @ self.loadings.to_numpy().T
        return pd.DataFrame(fitted, factors.index, self._panel.data.table.columns)

    def impute(self) -> pd.DataFrame:
        """The panel with its holes filled by ``fittedvalues``, where there are any."""
        values = self._panel.data.table.values
        return self._by_cell(np.where(np.isnan(values), self.fittedvalues.to_numpy(), values))

    def bootstrap(
        self,
        n_draws: int = 499,
        *,
        n_jobs: int | None = 1,
        seed: int | None = 0,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Standard errors and intervals that include the uncertainty of the rotation.

        Parameters
        ----------
        n_draws : int
            The number of refits.
        n_jobs : int
            The number of joblib workers; the draws do not depend on it.
        seed : int or None
        progress : bool, optional
            By default a long run shows progress on a terminal only.
        """
        return run_bootstrap(self, n_draws, n_jobs, seed, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results and their data to a file that :func:`load` opens in any later release.

        The standard errors and ``selection`` are computed first. A failed save leaves an earlier
        file whole.

        Parameters
        ----------
        path : str or path-like
            Used exactly as given; ``.npz`` is the usual ending.
        """
        write_record(os.fsdecode(path), spell_results(self))

    def __repr__(self) -> str:
        n_periods, n_units = self._panel.data.table.values.shape
        return (
            f"<{type(self).__name__}: {count_of(self.n_factors, 'factor')}, "
            f"{count_of(n_periods, 'period')} x {count_of(n_units, 'series')}; see summary()>"
        )

    def _apply(
        self, new: Any, exog: Any, context: Mapping[str, Any] | None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        data = read_new_data(self._panel.data, self._fit.request.formula, new, exog, context)
        factors, regression = self._locate(data)
        return pd.DataFrame(factors, data.table.index, factor_names(self.n_factors)), regression

    def _locate(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Each period's factors, and the part of its fit that is not theirs."""
        intercepts = self.intercepts.to_numpy()
        regress = partial(
            regression_part, panel=self._panel, intercepts=intercepts, params=self._params
        )
        return locate_factors(self._fit, data, regress), regress(data)
