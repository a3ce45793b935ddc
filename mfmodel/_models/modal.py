"""The modal factor model."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from mfmodel._core.ascent import ascend
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.criteria import fit_path
from mfmodel._core.gap_rule import count_by_gaps
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import KERNELS, Kernel
from mfmodel._core.modal import DEFAULT_STOPPING, ModalLoss, Search, fit_modal
from mfmodel._core.problem import Problem
from mfmodel._models.base import DEFAULT_MAX_FACTORS, FactorModel
from mfmodel._models.results.fit import CovOptions, read_cov_options
from mfmodel._models.results.results import FactorResults
from mfmodel._models.results.selection import FactorSelection
from mfmodel._models.warm_start import warm_start
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import check_choice, check_float, check_int, check_seed
from mfmodel._util.messages import SpecificationWarning, warn

# A given bandwidth, over the residuals' robust scale. The paper's choices give 1 to 7.
_NARROWEST, _WIDEST = 0.3, 15.0


class ModalFactorResults(FactorResults):
    """The results of :class:`ModalFactorModel`. Its ``objective`` is the mean of ``K_h(resid)``."""

    model: "ModalFactorModel"

    @property
    def _loss(self) -> ModalLoss:
        return cast(ModalLoss, self._fit.loss)

    @property
    def bandwidth(self) -> float:
        """The bandwidth, in the units of the panel as standardised."""
        return self._loss.bandwidth

    def bandwidth_sensitivity(
        self, multiples: Iterable[float] = (0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
    ) -> pd.DataFrame:
        """Refit from this estimate at several multiples of its bandwidth.

        Returns
        -------
        DataFrame
            For each multiple: the ``bandwidth``, the ``objective``, the cells' ``mean_weight``,
            the ``trace_ratio`` (the share of these factors that the refit's span), the
            ``loadings_change`` (the part of the standardised loadings that the refit's leave
            unexplained, as a share of their norm) and whether the refit ``converged``.
        """
        problem, estimate, kernel = self._panel.problem, self._estimate, self._loss.kernel
        rows = {}
        with use_threads(self._fit.n_threads, problem.values.size):
            for multiple in [check_float(multiple, "Each multiple") for multiple in multiples]:
                bandwidth = multiple * self.bandwidth
                solution = ascend(problem, estimate, kernel, bandwidth, DEFAULT_STOPPING)
                refit = normalize(problem, solution.estimate)
                rows[multiple] = {
                    "bandwidth": bandwidth,
                    "objective": solution.objective,
                    "mean_weight": solution.objective * bandwidth / kernel.peak,
                    "trace_ratio": 1 - _unexplained(estimate.factors, refit.factors) ** 2,
                    "loadings_change": _unexplained(estimate.loadings, refit.loadings),
                    "converged": solution.converged,
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("multiple")

    def _facts(self) -> dict[str, object]:
        settings = self._fit.request.settings
        rule = settings["bandwidth"] if isinstance(settings["bandwidth"], str) else "given"
        return {
            "Kernel": settings["kernel"],
            "Bandwidth": f"{self.bandwidth:.4g} ({rule})",
            "Method": self._fit.tuning["method"],
        }


def _unexplained(target: np.ndarray, basis: np.ndarray) -> float:
    if not target.any():
        return np.nan
    rest = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return float(np.linalg.norm(rest) / np.linalg.norm(target))


class ModalFactorModel(FactorModel):
    """Factors that move the mode of a panel: ``Mode(X[t, i]) = a_i + b_i'z_it + l_i'f_t``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each series; NaN marks a missing cell. It is
        copied, never modified.
    n_factors : int, "auto", "ic" or "rank"
        The number of factors, or the rule that chooses it. "ic" and "rank" are the paper's.
    exog : DataFrame or array (T x k), or dict, optional
        Covariates that all units share; each unit has its own slopes. In a dict, each value is
        one covariate: of length T, or T x N if it differs by unit.
    intercept : bool
        Whether each unit has an intercept.
    standardize : bool or "zscore"
        True divides each series by its robust scale; "zscore" subtracts its mean and divides by
        its standard deviation. Results are in the data's own units either way.
    bandwidth : float, "auto" or "cv"
        A number is in the units of the panel as standardised. "auto" minimises the estimated
        variance; "cv" is cross-validation.
    kernel : "gaussian", "logistic", "gaussian4" or "gaussian6"
        The last two are the Gaussian kernels of orders 4 and 6.
    max_factors : int
        The most factors that a rule may choose.
    missing : "mask", "drop-units", "drop-periods" or "raise"
        "mask" fits the cells that are observed.

    Notes
    -----
    The model of Sun and Tu, "Factors in Fashion", is ``intercept=False, standardize=False`` on a
    complete panel, with :func:`paper_bandwidth`.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(100, 80, n_factors=2, errors="t1", seed=1)
    >>> results = mf.ModalFactorModel(panel.data).fit()
    >>> results.factors.shape, results.loadings_bse.shape
    ((100, 2), (80, 2))
    """

    _KIND, _RESULTS = "modal", ModalFactorResults
    _GAP_RULE = "auto"
    _RULES = ("auto", "ic", "rank")

    def __init__(
        self,
        endog: Any,
        n_factors: int | str = "auto",
        *,
        exog: Any = None,
        intercept: bool = True,
        standardize: bool | str = True,
        bandwidth: float | str = "auto",
        kernel: str = "gaussian",
        max_factors: int = DEFAULT_MAX_FACTORS,
        missing: str = "mask",
    ) -> None:
        if isinstance(bandwidth, str) and bandwidth not in ("auto", "cv"):
            raise ValueError(
                f"bandwidth must be a positive number, 'auto' or 'cv'; got {bandwidth!r}."
            )
        if not isinstance(bandwidth, str):
            bandwidth = check_float(bandwidth, "bandwidth")
        own = {"bandwidth": bandwidth, "kernel": check_choice(kernel, "kernel", KERNELS)}
        super().__init__(endog, n_factors, exog, intercept, standardize, max_factors, missing, own)

    def fit(
        self,
        *,
        method: str = "auto",
        n_starts: int | None = None,
        start_params: Any = None,
        tol: float = DEFAULT_STOPPING.tol,
        maxiter: int = DEFAULT_STOPPING.maxiter,
        cov_type: str = "corrected",
        cov_kwds: Mapping[str, Any] | None = None,
        seed: int | None = 0,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> ModalFactorResults:
        """Estimate the factors, loadings and slopes.

        Parameters
        ----------
        method : "auto" or "amem"
            "auto" takes accelerated EM steps from a robust start. "amem" is the paper's
            algorithm, from random starts.
        n_starts : int, optional
            The best of this many starts is kept; all but the first are random. By default one,
            or two for "amem" without ``start_params``.
        start_params : results or (factors, loadings), optional
            The first start: earlier results, or T x r and N x r values in the data's units.
        tol : float
            Stop once the next iteration would raise the objective by less than this share of it,
            or of its distance from the greatest possible value if that is smaller.
        maxiter : int
            The most iterations from each start.
        cov_type : "corrected", "asymptotic" or "hac"
            "asymptotic" is the paper's plug-in variance, "corrected" adjusts it for finite
            samples, and "hac" also allows for serially correlated errors.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "hac".
        seed : int or None
            Seeds the random starts and the folds of ``bandwidth="cv"``.
        n_threads : int, optional
            By default, as many as the process is allotted. Results do not depend on it.
        progress : bool, optional
            By default a long fit shows progress on a terminal only.

        Returns
        -------
        ModalFactorResults
        """
        check_choice(method, "method", ("auto", "amem"))
        if n_starts is None:
            n_starts = 2 if method == "amem" and start_params is None else 1
        n_starts = check_int(n_starts, "n_starts", 1)
        cov_options = read_cov_options(cov_type, cov_kwds, self._data.table.index)
        rng = np.random.default_rng(check_seed(seed))

        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            panel, n_factors = self._prepare_fit()
            start = warm_start(start_params, panel, n_factors)
            search = Search(method, n_starts, stopping, rng)
            solution, loss, pilot = fit_modal(
                panel.problem, n_factors, self._kernel, self._settings["bandwidth"], search, start
            )
        self._warn_of_bandwidth(pilot.scale)
        self._warn_if_unconverged(solution)
        tuning = {"bandwidth": loss.bandwidth, "method": method}
        return self._results(panel, solution, tuning, cov_options, n_threads)

    def select_n_factors(
        self,
        *,
        ic_penalty: float | None = None,
        rank_threshold: float | None = None,
        n_threads: int | None = None,
    ) -> FactorSelection:
        """Choose the number of factors by every rule, side by side.

        Parameters
        ----------
        ic_penalty : float, optional
            The IC's penalty for each factor, in place of the paper's ``P2``.
        rank_threshold : float, optional
            What an eigenvalue of ``L'L / N`` must exceed, in place of the paper's ``P1``.
        n_threads : int, optional

        Returns
        -------
        FactorSelection
            Its ``n_factors`` follows the model's rule, or "auto" if the model has a number.
        """
        given = {"ic_penalty": ic_penalty, "rank_threshold": rank_threshold}
        options = {name: check_float(x, name) for name, x in given.items() if x is not None}
        return self._select_and_warn(n_threads, **options)

    @property
    def _kernel(self) -> Kernel:
        return KERNELS[self._settings["kernel"]]

    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> ModalLoss:
        return ModalLoss(self._kernel, float(tuning["bandwidth"]))

    def _compare_counts(
        self, problem: Problem, max_factors: int, **options: Any
    ) -> FactorSelection:
        kernel, pilot = self._kernel, count_by_gaps(problem, max_factors)
        # Objectives compare at one bandwidth only: a rule's is that of the automatic count.
        bandwidth = self._settings["bandwidth"]
        if isinstance(bandwidth, str):
            bandwidth = least_variance_bandwidth(problem, pilot, kernel)
        path = fit_path(problem, max_factors, kernel, bandwidth, DEFAULT_STOPPING)
        criterion = path.information_criterion(options.get("ic_penalty"))[1:]
        threshold = path.rank_threshold(options.get("rank_threshold"))
        table = pd.DataFrame(
            {
                "objective": path.objectives,
                "ic": [np.nan, *criterion],
                "eigenvalue": [np.nan, *path.eigenvalues],
                "threshold": [np.nan, *[threshold] * max_factors],
            }
        )
        choices = {
            "auto": pilot.estimate.n_factors,
            "ic": int(criterion.argmin()) + 1,
            "rank": int(np.sum(path.eigenvalues > threshold)),
        }
        note = (
            f"All counts are fitted at the bandwidth {bandwidth:.4g}. 'ic' minimises the IC, "
            "'rank' counts the eigenvalues above the threshold, and 'auto' adds factors while the "
            "residuals' eigenvalues show a gap."
        )
        return FactorSelection(table, choices, self._rule, note)

    def _warn_of_bandwidth(self, residual_scale: float) -> None:
        bandwidth = self._settings["bandwidth"]
        if isinstance(bandwidth, str):
            return
        ratio = bandwidth / (self._kernel.stretch * residual_scale)
        if not _NARROWEST <= ratio <= _WIDEST:
            effect = (
                "so large that nearly all cells count alike, as in a PCA"
                if ratio > _WIDEST
                else "so small that few cells carry weight"
            )
            warn(
                f"bandwidth={bandwidth:.4g} is {effect}: the residuals' robust scale is "
                f"{residual_scale:.4g}. Use bandwidth='auto', or one to four times that scale.",
                SpecificationWarning,
            )
