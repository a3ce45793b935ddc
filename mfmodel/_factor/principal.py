"""The principal-component factor model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.cov_options import CovOptions, read_cov_options
from mfmodel._core import tuning
from mfmodel._core.count.eigengap_rule import NestedPilot
from mfmodel._core.principal import CRITERIA, SquaredLoss, criteria, fit_principal, mean_squares
from mfmodel._core.spread import magnitudes
from mfmodel._factor.counter import FactorCounter
from mfmodel._factor.model import FactorModel
from mfmodel._factor.results import FactorResults
from mfmodel._factor.selection import FactorSelection


class PrincipalCounter(FactorCounter):
    """The count by Bai and Ng's (2002) criteria."""

    def _compare(self, base: NestedPilot, ceiling: int, **options: Any) -> FactorSelection:
        problem = base.problem
        squares = mean_squares(problem, ceiling)
        columns = criteria(squares, *problem.shape)
        choices = {name: int(column.argmin()) for name, column in columns.items()}
        return FactorSelection(
            pd.DataFrame({"objective": squares, **columns}),
            {"auto": choices["icp2"], **choices},
            self.rule,
            "Each of Bai and Ng's criteria is minimised; 'auto' stands for 'icp2'.",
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
        endog: Any,
        n_factors: int | str = "auto",
        *,
        exog: Any = None,
        intercept: bool = True,
        standardize: bool | str = "zscore",
        max_factors: int | None = tuning.MAX_FACTORS,
        missing: str = "mask",
    ) -> None:
        super().__init__(endog, n_factors, exog, intercept, standardize, max_factors, missing)

    def fit(
        self,
        *,
        tol: float = tuning.PRINCIPAL.tol,
        maxiter: int = tuning.PRINCIPAL.maxiter,
        cov_type: str = "robust",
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
            panel, n_factors = self._prepare_fit(self._counter, progress)
            solution = fit_principal(panel.problem, n_factors, stopping)
        fit = self._make_fit(self._counter, panel, solution, {}, cov_options, n_threads)
        return FactorResults(self, fit)

    def select_n_factors(self, *, n_threads: int | None = None) -> FactorSelection:
        """Choose the number of factors by Bai and Ng's six criteria, side by side.

        Parameters
        ----------
        n_threads : int, optional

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
        table = self._data.table
        return SquaredLoss(1 / float(magnitudes(np.append(table.lowest, table.highest))))
