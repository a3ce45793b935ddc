"""The modal factor model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mfmodel._base.cov_options import CovOptions, FactorCovType, read_cov_options
from mfmodel._core import tuning
from mfmodel._core.empirical_bayes import Learning
from mfmodel._core.kernels import KERNELS, Kernel
from mfmodel._core.modal import Estimator, ModalLoss, Search, fit_modal
from mfmodel._factor.modal.counter import ModalCounter
from mfmodel._factor.modal.results import ModalFactorResults
from mfmodel._factor.model import FactorModel, MissingRule
from mfmodel._factor.new_data import ExogLike
from mfmodel._factor.selection import FactorSelection
from mfmodel._factor.warm_start import StartParams, warm_start
from mfmodel._util.arguments import MOST_REPEATS, check_choice, check_float, check_int, check_seed
from mfmodel._util.messages import SpecificationWarning, warn
from mfmodel._util.types import TableLike

# A user's bandwidth gets a warning outside this range of multiples of the residuals' robust scale.
# The paper's choices lie from 1 to 7.
_NARROWEST = 0.3
_WIDEST = 15.0


class ModalFactorModel(FactorModel):
    """Factors that move the mode of a panel: ``Mode(X[t, i]) = a_i + b_i'z_it + l_i'f_t``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each series; NaN marks a missing cell. It is
        copied, never modified.
    n_factors : int, "auto", "cv", "gap", "ic" or "rank"
        The number of factors, or the rule that chooses it. "auto" takes those that explain much
        or stand before an eigengap, and "gap" only the latter. "cv" takes as many as best
        predict held-out cells. "ic" and "rank" are the paper's.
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
    scale : "auto", "local" or "common"
        "local" learns a noise scale for each series and each period, so that each cell has its
        own bandwidth. "common" is one for all, as in the paper.
    shrinkage : "auto" or bool
        True shrinks loadings and factors by priors that are learnt from the data. False is the
        paper's.
    max_factors : int, optional
        The most factors that a rule may choose. By default 20 for "auto", 32 for "cv", and 8 for
        the others.
    missing : "mask", "drop-thin", "drop-units", "drop-periods" or "raise"
        "mask" fits the cells that are observed. "drop-thin" does too, but even with shrinkage it
        leaves out the periods with fewer than two cells for each factor.

    Warns
    -----
    DataWarning
        From ``fit``, if periods or series are left out, or if the series look non-stationary, are
        often tied at one value, or fall into blocks that hardly overlap.
    ConvergenceWarning
        From ``fit``, if it reaches ``maxiter``.
    SpecificationWarning
        From ``fit``, if a rule chooses the most factors that it may, if the panel is too short for
        the rule, if a number for ``bandwidth`` is far from the residuals' scale, or if a factor is
        little more than one period or one series, or follows a series exactly.
    InferenceWarning
        From ``fit``, if a group in ``cov_kwds`` is too large; and when standard errors are first
        used, if some are NaN or if a factor that "auto" chose cannot be told from noise.

    Notes
    -----
    With a number for ``bandwidth``, or with ``fit(method="amem")``, "auto" stands for
    ``n_factors="gap", scale="common", shrinkage=False``. Otherwise the scales are local, and there
    is shrinkage unless a covariate differs by unit, whose slopes it would bias.

    The model of Sun and Tu, "Factors in Fashion", is ``intercept=False, standardize=False`` on a
    complete panel, with :func:`paper_bandwidth`.

    References
    ----------
    Sun, Z. and Tu, Y. (2024). Factors in fashion: Factor analysis towards the mode.
    arXiv:2409.19287.

    Onatski, A. (2010). Determining the number of factors from empirical distribution of
    eigenvalues. *Review of Economics and Statistics* 92(4), 1004-1016.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(100, 80, n_factors=2, errors="t1", seed=1)
    >>> results = mf.ModalFactorModel(panel.data).fit()
    >>> results.factors.shape, results.loadings_bse.shape
    ((100, 2), (80, 2))
    """

    _KIND = "modal"
    _RESULTS = ModalFactorResults
    _RULES = ("auto", "cv", "gap", "ic", "rank")

    def __init__(
        self,
        endog: TableLike,
        n_factors: int | Literal["auto", "cv", "gap", "ic", "rank"] = "auto",
        *,
        exog: ExogLike | None = None,
        intercept: bool = True,
        standardize: bool | Literal["zscore"] = True,
        bandwidth: float | Literal["auto", "cv"] = "auto",
        kernel: Literal["gaussian", "logistic", "gaussian4", "gaussian6"] = "gaussian",
        scale: Literal["auto", "local", "common"] = "auto",
        shrinkage: bool | Literal["auto"] = "auto",
        max_factors: int | None = None,
        missing: MissingRule = "mask",
    ) -> None:
        checked_bandwidth = _check_bandwidth(bandwidth)
        checked_shrinkage = _check_shrinkage(shrinkage)
        own_settings = {
            "bandwidth": checked_bandwidth,
            "kernel": check_choice(kernel, "kernel", KERNELS),
            "scale": check_choice(scale, "scale", ("auto", "local", "common")),
            "shrinkage": checked_shrinkage,
            "auto_as_paper": not isinstance(bandwidth, str),
        }
        super().__init__(
            endog, n_factors, exog, intercept, standardize, max_factors, missing, own_settings
        )

    def fit(
        self,
        *,
        method: Literal["auto", "amem"] = "auto",
        n_starts: int | None = None,
        start_params: StartParams | None = None,
        tol: float = tuning.MODAL.tol,
        maxiter: int = tuning.MODAL.maxiter,
        cov_type: FactorCovType = "robust",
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
        cov_type : "robust", "corrected", "asymptotic" or "hac"
            "robust" means robust to dependence: it allows for errors that are correlated over time
            and across series. That is more than "robust" means in the panel regression, where it
            allows for heteroskedasticity alone, as all four kinds do here.
            "asymptotic" is the paper's plug-in variance, "corrected" adjusts it for finite
            samples, and "hac" adds one window over time to that.
        cov_kwds : dict, optional
            ``"maxlags"`` sets the window of "robust" or "hac". ``"groups"`` tells "robust" which
            series' errors may be correlated: a dict or Series from series to group, or a list.
        seed : int or None
            Seeds the random starts and the folds of ``bandwidth="cv"``.
        n_threads : int, optional
            By default, as many as the process is allotted. Results do not depend on it.
        progress : bool, optional
            By default a long fit shows progress on a terminal only.

        Returns
        -------
        ModalFactorResults
            The estimates, with their standard errors and ``summary()``.
        """
        check_choice(method, "method", ("auto", "amem"))
        if n_starts is None:
            n_starts = 2 if method == "amem" and start_params is None else 1
        n_starts = check_int(n_starts, "n_starts", 1, MOST_REPEATS)
        cov_options = read_cov_options(cov_type, cov_kwds, self._data.table)
        rng = np.random.default_rng(check_seed(seed))

        counter = self._counter
        if method == "amem":
            counter = self._make_counter(auto_as_paper=True)
        estimator = counter.estimator

        with self._fitting(tol, maxiter, n_threads, progress) as stopping:
            panel, n_factors, chosen = self._prepare_fit(
                counter, progress, estimator.learning.shrink
            )
            start = warm_start(start_params, panel, n_factors)
            search = Search(method, n_starts, stopping, rng)
            solution, bandwidth, noise = fit_modal(
                panel.problem, n_factors, estimator, search, start
            )
        self._warn_of_bandwidth(noise.scale)
        chosen |= {"bandwidth": bandwidth, "method": method}
        fit = self._make_fit(counter, panel, solution, chosen, cov_options, n_threads)
        return ModalFactorResults(self, fit)

    def select_n_factors(
        self,
        *,
        ic_penalty: float | None = None,
        rank_threshold: float | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> FactorSelection:
        """Choose the number of factors by every rule, side by side.

        Parameters
        ----------
        ic_penalty : float, optional
            The IC's penalty for each factor, in place of the paper's ``P2``.
        rank_threshold : float, optional
            What an eigenvalue of ``L'L / N`` must exceed, in place of the paper's ``P1``.
        n_threads, progress
            As in :meth:`fit`.

        Returns
        -------
        FactorSelection
            Its ``n_factors`` follows the model's rule, or "auto" if the model has a number. "cv"
            is slow, and is included only if it is that rule.
        """
        options = {}
        if ic_penalty is not None:
            options["ic_penalty"] = check_float(ic_penalty, "ic_penalty")
        if rank_threshold is not None:
            options["rank_threshold"] = check_float(rank_threshold, "rank_threshold")
        return self._counter.select_and_warn(n_threads, progress=progress, **options)

    @property
    def _kernel(self) -> Kernel:
        return KERNELS[self._settings["kernel"]]

    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> ModalLoss:
        return ModalLoss(self._kernel, float(tuning["bandwidth"]))

    @cached_property
    def _counter(self) -> ModalCounter:
        return self._make_counter(self._settings["auto_as_paper"])

    def _make_counter(self, auto_as_paper: bool) -> ModalCounter:
        """Return the counter. With ``auto_as_paper``, each "auto" stands for the paper's choice."""
        return ModalCounter(
            self._samples,
            self._rule,
            self._settings["max_factors"],
            self._estimator(auto_as_paper),
            auto_rule="gap" if auto_as_paper else "share",
        )

    def _estimator(self, auto_as_paper: bool) -> Estimator:
        """Return the estimator, with "auto" resolved for ``scale`` and ``shrinkage``."""
        scale = self._settings["scale"]
        if scale == "auto":
            scale = "common" if auto_as_paper else "local"
        shrink = self._settings["shrinkage"]
        if shrink == "auto":
            # What a prior takes from the factors would pass to the slope of a covariate that
            # moves with them. Shared covariates are orthogonal to them.
            all_shared = all(values.ndim == 1 for values in self._data.covariates.values())
            shrink = all_shared and not auto_as_paper
        learning = Learning(scale == "local", shrink)
        return Estimator(self._kernel, self._settings["bandwidth"], learning)

    def _warn_of_bandwidth(self, residual_scale: float) -> None:
        """Warn if the user's bandwidth is far from the residuals' robust scale."""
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


def _check_bandwidth(bandwidth: object) -> float | str:
    if not isinstance(bandwidth, str):
        return check_float(bandwidth, "bandwidth")
    if bandwidth not in ("auto", "cv"):
        raise ValueError(f"bandwidth must be a positive number, 'auto' or 'cv'; got {bandwidth!r}.")
    return bandwidth


def _check_shrinkage(shrinkage: object) -> bool | str:
    if isinstance(shrinkage, bool | np.bool_):
        return bool(shrinkage)
    if isinstance(shrinkage, str) and shrinkage == "auto":
        return shrinkage
    raise ValueError(f"shrinkage must be True, False or 'auto'; got {shrinkage!r}.")
