"""The modal factor model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mfmodel._base.cov_options import CovOptions, read_cov_options
from mfmodel._core import tuning
from mfmodel._core.empirical_bayes import Learning
from mfmodel._core.kernels import KERNELS, Kernel
from mfmodel._core.modal import Estimator, ModalLoss, Search, fit_modal
from mfmodel._factor.modal.counter import ModalCounter
from mfmodel._factor.modal.results import ModalFactorResults
from mfmodel._factor.model import FactorModel
from mfmodel._factor.selection import FactorSelection
from mfmodel._factor.warm_start import warm_start
from mfmodel._util.arguments import MOST_REPEATS, check_choice, check_float, check_int, check_seed
from mfmodel._util.messages import SpecificationWarning, warn

# A given bandwidth, over the residuals' robust scale. The paper's choices give 1 to 7.
_NARROWEST, _WIDEST = 0.3, 15.0


class ModalFactorModel(FactorModel):
    """Factors that move the mode of a panel: ``Mode(X[t, i]) = a_i + b_i'z_it + l_i'f_t``.

    Parameters
    ----------
    endog : DataFrame or array, T x N
        A row for each period and a column for each series; NaN marks a missing cell. It is
        copied, never modified.
    n_factors : int, "auto", "cv", "gap", "ic" or "rank"
        The number of factors, or the rule that chooses it. "auto" takes those that explain much
        or stand before a gap in the spectrum, and "gap" only the latter. "cv" takes as many as
        best fill hidden cells. "ic" and "rank" are the paper's.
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

    Notes
    -----
    With a number for ``bandwidth``, or with ``fit(method="amem")``, "auto" stands for
    ``n_factors="gap", scale="common", shrinkage=False``. Otherwise the scales are local, and there
    is shrinkage unless a covariate differs by unit, whose slopes it would bias.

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
    _RULES = ("auto", "cv", "gap", "ic", "rank")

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
        scale: str = "auto",
        shrinkage: bool | str = "auto",
        max_factors: int | None = None,
        missing: str = "mask",
    ) -> None:
        if isinstance(bandwidth, str) and bandwidth not in ("auto", "cv"):
            raise ValueError(
                f"bandwidth must be a positive number, 'auto' or 'cv'; got {bandwidth!r}."
            )
        if not isinstance(bandwidth, str):
            bandwidth = check_float(bandwidth, "bandwidth")
        is_auto = isinstance(shrinkage, str) and shrinkage == "auto"
        if not (is_auto or isinstance(shrinkage, bool | np.bool_)):
            raise ValueError(f"shrinkage must be True, False or 'auto'; got {shrinkage!r}.")
        own = {
            "bandwidth": bandwidth,
            "kernel": check_choice(kernel, "kernel", KERNELS),
            "scale": check_choice(scale, "scale", ("auto", "local", "common")),
            "shrinkage": shrinkage if is_auto else bool(shrinkage),
            "auto_as_paper": not isinstance(bandwidth, str),
        }
        super().__init__(endog, n_factors, exog, intercept, standardize, max_factors, missing, own)

    def fit(
        self,
        *,
        method: str = "auto",
        n_starts: int | None = None,
        start_params: Any = None,
        tol: float = tuning.MODAL.tol,
        maxiter: int = tuning.MODAL.maxiter,
        cov_type: str = "robust",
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
            "robust" allows for errors that are correlated over time and across series.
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
            panel, n_factors = self._prepare_fit(counter, progress, estimator.learning.shrink)
            start = warm_start(start_params, panel, n_factors)
            search = Search(method, n_starts, stopping, rng)
            solution, bandwidth, noise = fit_modal(
                panel.problem, n_factors, estimator, search, start
            )
        self._warn_of_bandwidth(noise.scale)
        chosen = {"bandwidth": bandwidth, "method": method}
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
        given = {"ic_penalty": ic_penalty, "rank_threshold": rank_threshold}
        options = {name: check_float(x, name) for name, x in given.items() if x is not None}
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
        """With ``auto_as_paper``, every "auto" setting stands for the paper's choice."""
        return ModalCounter(
            self._samples,
            self._rule,
            self._settings["max_factors"],
            self._estimator(auto_as_paper),
            auto_rule="gap" if auto_as_paper else "share",
        )

    def _estimator(self, auto_as_paper: bool) -> Estimator:
        scale = self._settings["scale"]
        local = not auto_as_paper if scale == "auto" else scale == "local"
        shrink = self._settings["shrinkage"]
        if shrink == "auto":
            # What a prior takes from the factors would pass to the slope of a covariate that
            # moves with them. Shared covariates are orthogonal to them.
            all_shared = all(values.ndim == 1 for values in self._data.covariates.values())
            shrink = all_shared and not auto_as_paper
        return Estimator(self._kernel, self._settings["bandwidth"], Learning(local, shrink))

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
