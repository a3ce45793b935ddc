"""The principal-component factor model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._base.cov_options import CovOptions, FactorCovType, read_cov_options
from mfmodel._core import tuning
from mfmodel._core.count.doubt import range_of_counts, range_of_gains
from mfmodel._core.count.pilots import NestedPilot
from mfmodel._core.count.share_rule import count_by_shares
from mfmodel._core.principal import (
    CRITERIA,
    SquaredLoss,
    criteria,
    fit_principal,
    icp2_gains,
    mean_squares,
)
from mfmodel._core.spread import magnitudes
from mfmodel._factor.counter import Count, FactorCounter, base_pilot
from mfmodel._factor.model import FactorModel, MissingRule
from mfmodel._factor.new_data import ExogLike
from mfmodel._factor.results import FactorResults
from mfmodel._factor.selection import FactorSelection
from mfmodel._util.messages import SpecificationWarning, count_of, warn
from mfmodel._util.types import TableLike

_FEWEST_FOR_CHECK = 30  # series and periods; with fewer, the robust count is no better a judge


class PrincipalCounter(FactorCounter):
    """The count by Bai and Ng's (2002) criteria."""

    def _choose(self, progress: bool | None) -> Count:
        count = super()._choose(progress)
        if self.rule == "auto" and count.n_factors < count.ceiling:
            _warn_if_misled(count)
        return count

    def _compare(self, base: NestedPilot, ceiling: int, **options: Any) -> FactorSelection:
        """Return the six criteria at each count up to ``ceiling``, and where each is least."""
        problem = base.problem
        squares = mean_squares(problem, ceiling)
        columns = criteria(squares, *problem.shape)
        choices = {name: int(column.argmin()) for name, column in columns.items()}
        gains = icp2_gains(squares, *problem.shape).tolist()
        return FactorSelection(
            pd.DataFrame({"objective": squares, **columns}),
            {"auto": choices["icp2"], **choices},
            self.rule,
            "Each of Bai and Ng's criteria is minimised; 'auto' stands for 'icp2'.",
            range_of_gains(gains, choices["icp2"]),
        )


def _warn_if_misled(count: Count) -> None:
    """Warn if ICp2 chose more factors than clearly show in the bounded scores, or none of them.

    Other differences are to be expected: a weak factor, or one that moves the mode alone.
    """
    if min(count.panel.problem.shape) < _FEWEST_FOR_CHECK:
        return
    robust = count_by_shares(base_pilot(count.panel), count.ceiling)
    fewest, most = range_of_counts(robust, count.ceiling)
    if fewest == most and (count.n_factors > most or count.n_factors == 0 < fewest):
        warn(
            f"ICp2 chose {count_of(count.n_factors, 'factor')}, but the panel clearly shows {most} "
            "once outliers, changing volatility and persistent errors are allowed for. Give "
            f"n_factors={most}, or use ModalFactorModel.",
            SpecificationWarning,
        )


class PrincipalFactorModel(FactorModel):
    """Factors that move the mean of a panel: ``E(X[t, i]) = a_i + b_i'z_it + l_i'f_t``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each series; NaN marks a missing cell.
    n_factors : int or str
        The number of factors, or one of Bai and Ng's (2002) criteria: "pcp1", "pcp2", "pcp3",
        "icp1", "icp2", "icp3". "auto" stands for "icp2".
    standardize : "zscore" or bool
        "zscore" gives the components of the correlation matrix, and False those of the
        covariance matrix. True divides each series by its robust scale, as in the other models.
    exog, intercept, max_factors, missing
        As in :class:`ModalFactorModel`. With ``missing="mask"`` the estimate is the fixed point
        of the EM algorithm.

    Warns
    -----
    DataWarning
        From ``fit``, if periods or series are left out, or if the series look non-stationary, are
        often tied at one value, or fall into blocks that hardly overlap.
    ConvergenceWarning
        From ``fit``, if it reaches ``maxiter``.
    SpecificationWarning
        From ``fit``, if a criterion chooses the most factors that it may, if "auto" is misled by
        the errors, or if a factor is little more than one period or one series.
    InferenceWarning
        From ``fit``, if a group in ``cov_kwds`` is too large; and when standard errors are first
        used, if some are NaN.

    References
    ----------
    Bai, J. and Ng, S. (2002). Determining the number of factors in approximate factor models.
    *Econometrica* 70(1), 191-221.

    Bai, J. (2003). Inferential theory for factor models of large dimensions. *Econometrica* 71(1),
    135-171.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(100, 80, n_factors=2, errors="normal", seed=1)
    >>> mf.PrincipalFactorModel(panel.data, "pcp1", max_factors=5).fit().factors.shape
    (100, 2)
    """

    _KIND = "principal"
    _RULES = ("auto", *CRITERIA)

    def __init__(
        self,
        endog: TableLike,
        n_factors: int | Literal["auto", "pcp1", "pcp2", "pcp3", "icp1", "icp2", "icp3"] = "auto",
        *,
        exog: ExogLike | None = None,
        intercept: bool = True,
        standardize: bool | Literal["zscore"] = "zscore",
        max_factors: int | None = tuning.MAX_FACTORS,
        missing: MissingRule = "mask",
    ) -> None:
        super().__init__(endog, n_factors, exog, intercept, standardize, max_factors, missing)

    def fit(
        self,
        *,
        tol: float = tuning.PRINCIPAL.tol,
        maxiter: int = tuning.PRINCIPAL.maxiter,
        cov_type: FactorCovType = "robust",
        cov_kwds: Mapping[str, Any] | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> FactorResults:
        """Estimate the factors, loadings and slopes by least squares.

        Parameters
        ----------
        tol : float
            Stop once an iteration lowers the objective by less than this share of it. Only
            missing cells and covariates that differ by unit call for iterations.
        cov_type : "robust", "corrected", "asymptotic" or "hac"
            "robust" is robust to dependence over time and across series, not to outliers.
            "asymptotic" is Bai's (2003) variance for heteroskedastic errors, without lags.
            The others are as in :meth:`ModalFactorModel.fit`.
        maxiter, cov_kwds, n_threads, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        FactorResults
            Its ``objective`` is the mean squared residual of the panel as standardised.
        """
        cov_options = read_cov_options(cov_type, cov_kwds, self._data.table)
        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            panel, n_factors, chosen = self._prepare_fit(self._counter, progress)
            solution = fit_principal(panel.problem, n_factors, stopping)
        fit = self._make_fit(self._counter, panel, solution, chosen, cov_options, n_threads)
        return FactorResults(self, fit)

    def select_n_factors(self, *, n_threads: int | None = None) -> FactorSelection:
        """Choose the number of factors by Bai and Ng's six criteria, side by side.

        Parameters
        ----------
        n_threads : int, optional
            As in :meth:`fit`.

        Returns
        -------
        FactorSelection
            Its ``n_factors`` follows the model's rule, or "auto" if the model has a number.
        """
        return self._counter.select_and_warn(n_threads)

    @cached_property
    def _counter(self) -> PrincipalCounter:
        return PrincipalCounter(self._samples, self._rule, self._settings["max_factors"])

    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> SquaredLoss:
        if self._settings["standardize"]:
            return SquaredLoss()
        # Scores in the data's own units are divided by its magnitude, so that they can be squared.
        table = self._data.table
        magnitude = float(magnitudes(np.append(table.lowest, table.highest)))
        return SquaredLoss(1 / magnitude)
