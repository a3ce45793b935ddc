"""The quantile factor model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._base.cov_options import CovOptions, FactorCovType, read_cov_options
from mfmodel._core import tuning
from mfmodel._core.count.eigengap_rule import count_by_eigengaps
from mfmodel._core.count.pilots import NestedPilot
from mfmodel._core.quantile import QuantileLoss, density_bandwidth, fit_quantile
from mfmodel._factor.counter import Count, FactorCounter
from mfmodel._factor.model import FactorModel, MissingRule
from mfmodel._factor.new_data import ExogLike
from mfmodel._factor.results import FactorResults
from mfmodel._factor.samples import Samples
from mfmodel._factor.selection import FactorSelection
from mfmodel._factor.warm_start import StartParams, warm_start
from mfmodel._util.arguments import MOST_REPEATS, check_float, check_int, check_seed
from mfmodel._util.types import TableLike


class QuantileFactorResults(FactorResults):
    """The results of :class:`QuantileFactorModel`. Its ``objective`` is the mean check loss."""

    @property
    def quantile(self) -> float:
        """The quantile that was fitted."""
        return float(self._fit.request.settings["quantile"])

    def _facts(self) -> dict[str, object]:
        return {"Quantile": f"{self.quantile:g}"}


class QuantileCounter(FactorCounter):
    """The count by the eigengap rule, or by Chen, Dolado and Gonzalo's (2021) rank rule."""

    def __init__(
        self, samples: Samples, rule: str, max_factors: int | None, quantile: float
    ) -> None:
        super().__init__(samples, rule, max_factors)
        self._quantile = quantile

    def _choose(self, progress: bool | None) -> Count:
        if self.rule == "auto":
            return self._choose_by_spectrum(count_by_eigengaps)
        return super()._choose(progress)

    def _compare(self, base: NestedPilot, ceiling: int, **options: Any) -> FactorSelection:
        """Return both rules' choices, and the eigenvalues of ``L'L / N`` at ``ceiling`` factors.

        The rank rule counts those above ``largest * min(N, T)^(-1/3)``, or the user's threshold.
        """
        problem = base.problem
        widest = fit_quantile(problem, ceiling, self._quantile, tuning.ROUGH)
        eigenvalues = widest.estimate.strengths
        threshold = options.get("rank_threshold")
        if threshold is None:
            threshold = eigenvalues[0] * min(problem.shape) ** (-1 / 3)
        table = pd.DataFrame(
            {  # the first row is for no factors
                "eigenvalue": np.append(np.nan, eigenvalues),
                "threshold": np.append(np.nan, np.full(ceiling, threshold)),
            }
        )
        auto = count_by_eigengaps(base, ceiling)
        choices = {"auto": auto.n_factors, "rank": int(np.sum(eigenvalues > threshold))}
        note = (
            "'rank' counts the eigenvalues of the largest fit that lie above the threshold, and "
            "'auto' adds factors while the residuals show an eigengap."
        )
        return FactorSelection(table, choices, self.rule, note, self._bounds(auto, ceiling))


class QuantileFactorModel(FactorModel):
    """Factors that move a quantile of a panel: ``Q(X[t, i]) = a_i + b_i'z_it + l_i'f_t``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each series; NaN marks a missing cell.
    n_factors : int, "auto" or "rank"
        The number of factors, or the rule that chooses it. "rank" is Chen, Dolado and Gonzalo's.
        "auto" is the modal model's "gap" rule, which counts the factors of the panel's centre.
    quantile : float
        Between 0 and 1.
    exog, intercept, standardize, max_factors, missing
        As in :class:`ModalFactorModel`.

    Warns
    -----
    DataWarning
        From ``fit``, if periods or series are left out, or if the series look non-stationary, are
        often tied at one value, or fall into blocks that hardly overlap.
    ConvergenceWarning
        From ``fit``, if it reaches ``maxiter``.
    SpecificationWarning
        From ``fit``, if a rule chooses the most factors that it may, if the panel is too small for
        "auto", or if a factor is little more than one period or one series.
    InferenceWarning
        From ``fit``, if a group in ``cov_kwds`` is too large; and when standard errors are first
        used, if some are NaN or too few cells lie beyond the quantile.

    Notes
    -----
    The model of Chen, Dolado and Gonzalo (2021) is ``intercept=False, standardize=False`` on a
    complete panel.

    References
    ----------
    Chen, L., Dolado, J. J. and Gonzalo, J. (2021). Quantile factor models. *Econometrica* 89(2),
    875-910.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(100, 80, n_factors=2, errors="t1", seed=1)
    >>> results = mf.QuantileFactorModel(panel.data, quantile=0.5).fit()
    >>> results.factors.shape, results.loadings_bse.shape
    ((100, 2), (80, 2))
    """

    _KIND = "quantile"
    _RESULTS = QuantileFactorResults
    _RULES = ("auto", "rank")

    def __init__(
        self,
        endog: TableLike,
        n_factors: int | Literal["auto", "rank"] = "auto",
        quantile: float = 0.5,
        *,
        exog: ExogLike | None = None,
        intercept: bool = True,
        standardize: bool | Literal["zscore"] = True,
        max_factors: int | None = tuning.MAX_FACTORS,
        missing: MissingRule = "mask",
    ) -> None:
        own_settings = {"quantile": check_float(quantile, "quantile", below=1.0)}
        super().__init__(
            endog, n_factors, exog, intercept, standardize, max_factors, missing, own_settings
        )

    def fit(
        self,
        *,
        n_starts: int = 1,
        start_params: StartParams | None = None,
        tol: float = tuning.QUANTILE.tol,
        maxiter: int = tuning.QUANTILE.maxiter,
        cov_type: FactorCovType = "robust",
        cov_kwds: Mapping[str, Any] | None = None,
        seed: int | None = 0,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> QuantileFactorResults:
        """Estimate the factors, loadings and slopes by alternating exact quantile regressions.

        Parameters
        ----------
        n_starts : int
            The best of this many starts is kept. The first is a robust fit; the others are random.
        tol : float
            Stop once an iteration lowers the objective by less than this share of it.
        cov_type : "robust", "corrected", "asymptotic" or "hac"
            "robust" is robust to dependence over time and across series.
            "asymptotic" is Chen, Dolado and Gonzalo's variance, with a kernel estimate of the
            errors' density. The others are as in :meth:`ModalFactorModel.fit`.
        start_params, maxiter, cov_kwds, seed, n_threads, progress
            As in :meth:`ModalFactorModel.fit`.

        Returns
        -------
        QuantileFactorResults
            The estimates, with their standard errors and ``summary()``.
        """
        n_starts = check_int(n_starts, "n_starts", 1, MOST_REPEATS)
        cov_options = read_cov_options(cov_type, cov_kwds, self._data.table)
        rng = np.random.default_rng(check_seed(seed))

        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            panel, n_factors, chosen = self._prepare_fit(self._counter, progress)
            problem = panel.problem
            start = warm_start(start_params, panel, n_factors)
            solution = fit_quantile(
                problem, n_factors, self._quantile, stopping, start, n_starts, rng
            )
            chosen["bandwidth"] = density_bandwidth(problem, solution.estimate, self._quantile)
        fit = self._make_fit(self._counter, panel, solution, chosen, cov_options, n_threads)
        return QuantileFactorResults(self, fit)

    def select_n_factors(
        self, *, rank_threshold: float | None = None, n_threads: int | None = None
    ) -> FactorSelection:
        """Choose the number of factors by both rules, side by side.

        Parameters
        ----------
        rank_threshold : float, optional
            What an eigenvalue of ``L'L / N`` must exceed, in place of the largest eigenvalue
            times ``min(N, T) ** (-1 / 3)``.
        n_threads : int, optional
            As in :meth:`fit`.

        Returns
        -------
        FactorSelection
            Its ``n_factors`` follows the model's rule, or "auto" if the model has a number.
        """
        if rank_threshold is not None:
            rank_threshold = check_float(rank_threshold, "rank_threshold")
        return self._counter.select_and_warn(n_threads, rank_threshold=rank_threshold)

    @property
    def _quantile(self) -> float:
        return float(self._settings["quantile"])

    @cached_property
    def _counter(self) -> QuantileCounter:
        return QuantileCounter(
            self._samples, self._rule, self._settings["max_factors"], self._quantile
        )

    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> QuantileLoss:
        return QuantileLoss(self._quantile, float(tuning["bandwidth"]), bool(options.maxlags))
