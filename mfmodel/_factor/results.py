"""The results of a factor model: what a user can do with a fit."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check
from mfmodel._base.equations import Restrictions
from mfmodel._base.hypotheses import TTest, WaldTest
from mfmodel._base.intervals import Bounds, check_alpha
from mfmodel._core.modal import ModalLoss
from mfmodel._core.problem import scaled_residuals
from mfmodel._core.spread import centers_and_scales
from mfmodel._data.panel.data import factor_names
from mfmodel._factor.bootstrap import BootstrapResults, run_bootstrap
from mfmodel._factor.checks import cross_check, serial_check, strength_check, warn_of_outlying_fills
from mfmodel._factor.dynamics.dynamics import FactorDynamics
from mfmodel._factor.dynamics.state import State
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.impute.intervals import prediction_margins
from mfmodel._factor.joint import test_all_series
from mfmodel._factor.new_data import ExogLike, locate_factors, read_new_data
from mfmodel._factor.plots.factors import plot_factors
from mfmodel._factor.plots.loadings import plot_loadings
from mfmodel._factor.plots.residuals import KernelCurve, plot_residuals
from mfmodel._factor.plots.weights import plot_weights
from mfmodel._factor.rotating import rotated, warn_of_tested_zeros, without_rotation_error
from mfmodel._factor.saving import encode_fit
from mfmodel._factor.selection import marked_table
from mfmodel._factor.summary import summarize
from mfmodel._factor.tables import most_downweighted, share_explained, tidy
from mfmodel._output.report.summary import Summary
from mfmodel._output.storage.record import Record
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import Figure, TableLike

FillMethod: TypeAlias = Literal["auto", "conditional", "factors"]

Rotated = TypeVar("Rotated", bound="FactorResults")


class FactorResults(Estimates):
    """What ``fit`` returns: labelled estimates in the data's own units.

    Attributes
    ----------
    model : ModalFactorModel, PrincipalFactorModel or QuantileFactorModel
        The model that was fitted.
    """

    def summary(self, alpha: float = 0.05, *, full: bool = False) -> Summary:
        """A report of the fit, to print or export.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.
        full : bool
            Show every series and period, not only the largest loadings and the last periods.

        Returns
        -------
        Summary
            It prints as text, and exports to LaTeX, HTML and CSV.
        """
        return summarize(
            self, self._fit, self._facts(), self._notes(), self._counts_table, alpha, full
        )

    def t_test(self, term: Any, unit: Hashable = None) -> TTest:
        """Test each restriction by itself, in one series or in each.

        Parameters
        ----------
        term : str, list, dict, array or (array, array)
            A column of ``params``, which is tested against zero; equations such as
            ``"mkt = 1, smb - hml = 0"``; or ``R`` or ``(R, q)`` for ``R b = q``.
        unit : label, optional
            The series. By default all.

        Returns
        -------
        TTest
            It has a row for each series, for each restriction if ``unit`` is given, or for each
            pair of them if there are several of both.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
        >>> results.t_test("F1 = F2").pvalue.shape
        (40,)
        """
        restrictions = Restrictions(self._fit.equations, term)
        if unit is not None:
            row = self._fit.panel.position(unit)
            warn_of_tested_zeros(self._fit, restrictions.hypothesis, unit)
            return restrictions.t_test(slice(row, row + 1), where=f" in {name_some([unit])}")
        index = self._fit.panel.data.table.columns
        labels = restrictions.hypothesis.labels
        if len(labels) > 1:
            levels = [index.to_flat_index(), pd.Index(labels)]
            index = pd.MultiIndex.from_product(levels, names=["series", "restriction"])
        return restrictions.t_test(slice(None), index)

    def wald_test(self, term: Any, unit: Hashable = None) -> WaldTest:
        """Test restrictions jointly, in one series or in all at once.

        ``wald_test("Intercept")`` tests that all alphas are zero. There may be more series than
        periods.

        Parameters
        ----------
        term : str, list, dict, array or (array, array)
            As in :meth:`t_test`. Loadings can be tested in one series only.
        unit : label, optional
            The series. By default all.

        Returns
        -------
        WaldTest
            With ``statistic``, ``pvalue``, ``df_num`` and ``df_denom``.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 100).data + 0.5, 3).fit()
        >>> results.wald_test("Intercept").pvalue < 0.001
        True
        """
        restrictions = Restrictions(self._fit.equations, term)
        if unit is None:
            return test_all_series(self._fit, restrictions)
        warn_of_tested_zeros(self._fit, restrictions.hypothesis, unit)
        return restrictions.wald_test(self._fit.panel.position(unit), f" in {name_some([unit])}")

    def rotate(self: Rotated, how: Literal["varimax", "promax"] | Sequence[Hashable]) -> Rotated:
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
            Its standard errors include the rotation's own error, except under
            ``cov_type="asymptotic"``. A loading that is zero by design has a standard error of NaN.

        Warns
        -----
        InferenceWarning
            If a named series loads weakly or much like those before it, or if the rotation's error
            cannot be measured.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
        >>> results.rotate([4, 0, 7]).loadings.loc[4, ["F2", "F3"]].tolist()
        [0.0, 0.0]
        """
        return type(self)(self.model, rotated(self._fit, how))

    def dynamics(
        self, lags: int | None = None, errors: Literal["persistent", "independent"] = "persistent"
    ) -> FactorDynamics:
        """A stable VAR for the factors, with which to smooth, forecast and nowcast.

        Parameters
        ----------
        lags : int, optional
            By default BIC chooses from one to six.
        errors : "persistent" or "independent"
            "persistent" lets each series' own past inform its forecasts, and the nowcasts.
            "independent" uses the factors alone.

        Returns
        -------
        FactorDynamics
            The VAR, with methods to forecast and to nowcast.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(120, 40, 2, factor_ar=0.8).data).fit()
        >>> results.dynamics().forecast(4).series.shape
        (4, 40)
        """
        check_choice(errors, "errors", ("persistent", "independent"))
        # The rotation's error is common to all periods, and so is not noise to be filtered out.
        fixed = without_rotation_error(self._fit)
        with self._fit.threads():
            state = State.learn(fixed, lags, errors == "persistent")
        state = replace(state, fit=self._fit)
        return FactorDynamics(self, state, state.fitted)

    def prediction_intervals(self, alpha: float = 0.05, *, method: FillMethod = "auto") -> Bounds:
        """Compute intervals for the cells themselves, whether observed or missing.

        They follow the residuals' own shape and each cell's scale, and allow for the fit's error.

        Parameters
        ----------
        alpha : float
            A share ``alpha / 2`` of unseen cells lies beyond each bound.
        method : "auto", "conditional" or "factors"
            A missing cell's bounds lie around what :meth:`impute` gives by this method.

        Returns
        -------
        lower, upper : DataFrame, T x N

        Warns
        -----
        InferenceWarning
            If a series' intervals miss too many cells that are hidden as its missing ones are, or
            reach far beyond its observed span in a panel that changes over time.
        """
        alpha = check_alpha(alpha)
        fit, panel = self._fit, self._fit.panel
        conditional = self._is_conditional(method)
        with fit.threads():
            margins = prediction_margins(fit.imputer, panel.series, alpha, conditional)
        lower_margins, upper_margins = margins
        fitted = self.fittedvalues
        lower = fitted + panel.all_cells(lower_margins * panel.scaling.scale)
        upper = fitted + panel.all_cells(upper_margins * panel.scaling.scale)
        return lower, upper

    @property
    def share_explained(self) -> pd.DataFrame:
        """N x (factors, ``total``): the share of each series' variance that the factors explain.

        The residuals' variance is measured by their robust scale, so that outliers do not count.
        What covariates explain is set aside first.
        """
        return share_explained(self._fit)

    def most_discounted(self, n_cells: int = 10) -> pd.DataFrame:
        """List the cells that the fit downweighted most; of equal weights, the furthest from it.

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
        return most_downweighted(self._fit, n_cells)

    def tidy(
        self, what: Literal["loadings", "params", "factors"] = "loadings", *, alpha: float = 0.05
    ) -> pd.DataFrame:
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
        self,
        new: TableLike,
        *,
        exog: ExogLike | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The factors of new periods, at fixed loadings and slopes.

        Parameters
        ----------
        new : DataFrame or array
            A row for each period. Columns of pandas, Polars and xarray are matched by name, and
            those of an array by position. A formula model takes data laid out like that of
            ``from_formula``.
        exog : DataFrame, array or dict, optional
            The covariates in those periods, in the form that the model was given.
        context : mapping, optional
            The caller's own functions, for a formula model that was loaded from a file.

        Returns
        -------
        DataFrame
            A row for each new period and a column for each factor. A period with too few observed
            series has NaN, and gives a ``DataWarning``.
        """
        data = read_new_data(self._fit, new, exog, context)
        return pd.DataFrame(locate_factors(self._fit, data), data.table.index, self.factors.columns)

    def predict(
        self,
        new: TableLike | None = None,
        *,
        exog: ExogLike | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The fitted values of every series in new periods, at the factors of :meth:`transform`.

        Parameters
        ----------
        new : DataFrame or array, optional
            As in :meth:`transform`. Without it, the result is ``fittedvalues``.
        exog, context
            As in :meth:`transform`.

        Returns
        -------
        DataFrame
            A row for each period and a column for each of the model's series.
        """
        if new is None:
            if exog is not None:
                raise TypeError("exog needs new, the series from which to find the factors.")
            return self.fittedvalues
        fit = self._fit
        data = read_new_data(fit, new, exog, context)
        fitted = fit.regression_part(data) + locate_factors(fit, data) @ self.loadings.to_numpy().T
        return pd.DataFrame(fitted, data.table.index, fit.panel.data.table.columns)

    def impute(self, method: FillMethod = "auto") -> pd.DataFrame:
        """Fill the panel's missing values. The observed cells stay as they are.

        Parameters
        ----------
        method : "auto", "conditional" or "factors"
            "factors" gives ``fittedvalues``. "conditional" adds what the errors of the same series
            in nearby periods, and of related series in the same period, say of the cell's own.
            "auto" is "conditional" in a modal fit, and "factors" in the others.

        Returns
        -------
        DataFrame, T x N
            The filled panel, in the data's units.

        Warns
        -----
        DataWarning
            If a filled value lies far beyond all that was observed in its series and its period.

        Examples
        --------
        >>> import mfmodel as mf
        >>> data = mf.simulate(60, 40).data
        >>> data.iloc[10:13, 5] = None
        >>> int(mf.ModalFactorModel(data, 3).fit().impute().isna().sum().sum())
        0
        """
        fit, panel = self._fit, self._fit.panel
        filled = fit.fitted()
        if self._is_conditional(method):
            with fit.threads():
                filled += panel.all_cells(fit.imputer.errors * panel.scaling.scale)
        values = panel.data.table.values
        warn_of_outlying_fills(panel, filled)
        return panel.by_cell(np.where(np.isnan(values), filled, values))

    def bootstrap(
        self,
        n_draws: int = 499,
        *,
        n_jobs: int | None = 1,
        seed: int | None = 0,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Standard errors and intervals that include the uncertainty of the rotation.

        Each draw refits the panel after giving its residuals random signs: the wild bootstrap.

        Parameters
        ----------
        n_draws : int
            The number of refits.
        n_jobs : int
            The number of joblib workers; the draws do not depend on it.
        seed : int or None
            Seeds the signs. With None, the draws differ from call to call.
        progress : bool, optional
            By default a long run shows progress on a terminal only.

        Returns
        -------
        BootstrapResults
            The draws, with their ``bse`` and ``conf_int()``.
        """
        return run_bootstrap(self, self._fit, n_draws, n_jobs, seed, progress)

    def plot_factors(
        self, factors: str | Iterable[str] | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Plot the factors over time, with pointwise confidence bands.

        Parameters
        ----------
        factors : str or list of str, optional
            Which to draw, such as ``"F1"``; by default all.
        alpha : float
            The bands have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = self._chosen_factors(factors)
        lower, upper = self.factors_conf_int(alpha)
        return plot_factors(self.factors[names], lower, upper, 1 - alpha, ax)

    def plot_loadings(
        self,
        factors: str | Iterable[str] | None = None,
        *,
        n_series: int = 12,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Plot each factor's largest standardised loadings, with confidence intervals.

        Parameters
        ----------
        factors : str or list of str, optional
            Which to draw, such as ``"F1"``; by default all.
        n_series : int
            How many series to show for each factor.
        alpha : float
            The intervals have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = self._chosen_factors(factors)
        n_series = check_int(n_series, "n_series", 1)
        lower, upper = (bound.div(self._fit.scales, axis=0) for bound in self.conf_int(alpha))
        return plot_loadings(self.std_loadings[names], lower, upper, n_series, 1 - alpha, ax)

    def plot_residuals(self, *, ax: Any = None) -> Figure:
        """Plot the density of all standardised residuals, its mode and a modal fit's kernel.

        Where cells have their own scales, each residual is taken to that of a typical cell.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        residuals = scaled_residuals(self._fit.problem, self._fit.estimate).ravel("K")
        residuals = residuals[~np.isnan(residuals)]
        centers, spreads, _ = centers_and_scales(residuals[:, None])
        center, spread = centers.item(), spreads.item()
        loss = self._fit.loss
        kernel = KernelCurve(loss.weights, loss.bandwidth) if isinstance(loss, ModalLoss) else None
        return plot_residuals(residuals, center, spread or 1.0, kernel, ax)

    def plot_weights(self, *, ax: Any = None) -> Figure:
        """Plot ``weights`` as a map of periods by series, on which downweighted cells are dark.

        Beyond 800 periods or 500 series, the map shows the means of blocks of cells.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_weights(self.weights, ax)

    def __repr__(self) -> str:
        n_periods, n_units = self._fit.panel.data.table.values.shape
        return (
            f"<{type(self).__name__}: {count_of(self.n_factors, 'factor')}, "
            f"{count_of(n_periods, 'period')} x {count_of(n_units, 'series')}; see summary()>"
        )

    def _record(self) -> Record:
        return encode_fit(self._fit)

    def _further_checks(self) -> list[Check]:
        with self._fit.threads():
            inference = self._fit.inference
            return [serial_check(inference), cross_check(inference), strength_check(inference)]

    def _facts(self) -> dict[str, object]:
        """Return what this kind of model adds to the head of the summary."""
        return {}

    def _notes(self) -> list[str]:
        """Return what this kind of model adds to the notes of the summary."""
        return []

    def _counts_table(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the summary's table of counts, and its notes."""
        return marked_table(self.selection), [self.selection._note]

    def _is_conditional(self, method: str) -> bool:
        """Return whether ``method`` fills a missing cell with a prediction of its own error too."""
        if check_choice(method, "method", ("auto", "conditional", "factors")) == "auto":
            return isinstance(self._fit.loss, ModalLoss)
        return method == "conditional"

    def _chosen_factors(self, factors: str | Iterable[str] | None) -> list[str]:
        """Return the checked names of the factors to plot, without repeats; by default all."""
        known = factor_names(self.n_factors).tolist()
        if factors is None:
            return known
        is_many = isinstance(factors, Iterable) and not isinstance(factors, str)
        names: list[Any] = list(factors) if is_many else [factors]
        if not names or not all(isinstance(name, str) and name in known for name in names):
            raise ValueError(
                f"factors must be one of the model's factors ({name_some(known) or 'it has none'}) "
                f"or a list of them; got {factors!r}. Leave it out to draw all."
            )
        return list(dict.fromkeys(names))
