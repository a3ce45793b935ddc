"""Labelled bootstrap draws."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mfmodel._base.intervals import Bounds, check_alpha
from mfmodel._core.problem import Estimate
from mfmodel._factor.checks import warn_of_exact_fits
from mfmodel._factor.covariance.bootstrap import Resampler
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.panel import Panel
from mfmodel._runtime.jobs import run_jobs
from mfmodel._util.arguments import MOST_REPEATS, check_int, check_seed
from mfmodel._util.types import FloatArray


class BootstrapResults:
    """Standard errors and intervals that include the uncertainty of the rotation.

    :meth:`FactorResults.bootstrap` makes this object. A standard error is the root mean square
    distance of the draws from the estimate.

    Attributes
    ----------
    params_draws : (n_draws, N, p) array
    factors_draws : (n_draws, T, r) array
        Each draw is normalised and rotated like the fit, and its factors are matched to the fit's.
    """

    def __init__(self, estimates: Estimates, panel: Panel, draws: list[Estimate]) -> None:
        self._params = estimates.params
        self._factors = estimates.factors
        params = (panel.to_params(draw.coefficients()) for draw in draws)
        self.params_draws = np.array([panel.all_units(draw_params) for draw_params in params])
        self.factors_draws = np.array([panel.all_periods(draw.factors) for draw in draws])

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of the fit's ``params``."""
        return _root_mean_square(self._params, self.params_draws)

    @property
    def loadings_bse(self) -> pd.DataFrame:
        """N x r standard errors."""
        return self.bse[self._factors.columns]

    @property
    def factors_bse(self) -> pd.DataFrame:
        """T x r standard errors."""
        return _root_mean_square(self._factors, self.factors_draws)

    def conf_int(self, alpha: float = 0.05) -> Bounds:
        """Compute symmetric bootstrap intervals for the fit's ``params``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        lower, upper : DataFrame
            Each is shaped like ``params``.
        """
        return _symmetric_bounds(self._params, self.params_draws, alpha)

    def factors_conf_int(self, alpha: float = 0.05) -> Bounds:
        """Compute symmetric bootstrap intervals for the fit's ``factors``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        lower, upper : DataFrame, T x r
        """
        return _symmetric_bounds(self._factors, self.factors_draws, alpha)

    def __repr__(self) -> str:
        return f"<BootstrapResults: {len(self.factors_draws):,} draws>"


def run_bootstrap(
    estimates: Estimates,
    fit: FactorFit,
    n_draws: int,
    n_jobs: int | None,
    seed: int | None,
    progress: bool | None,
) -> BootstrapResults:
    """Return ``n_draws`` refits. Each has its own seed, so none depends on ``n_jobs``."""
    root = np.random.SeedSequence(check_seed(seed))
    seeds = root.spawn(check_int(n_draws, "n_draws", 2, MOST_REPEATS))
    with fit.threads():
        n_threads = fit.n_threads if n_jobs == 1 else 1
        resampler = Resampler(fit.inference, fit.estimate, fit.rotation, n_threads)
    draws = run_jobs(resampler, seeds, n_jobs=n_jobs, progress=progress, label="Bootstrap")
    exact = fit.inference.exact_units
    if exact.any():  # their residuals are rounding, so the draws say nothing of their errors
        warn_of_exact_fits(fit.panel.series[exact])
        unknown = np.where(exact, np.nan, 0.0)[:, None]
        draws = [draw.with_coefficients(draw.coefficients() + unknown) for draw in draws]
        if exact.all():
            draws = [replace(draw, factors=draw.factors * np.nan) for draw in draws]
    return BootstrapResults(estimates, fit.panel, draws)


def _root_mean_square(estimates: pd.DataFrame, draws: FloatArray) -> pd.DataFrame:
    """Return ``sqrt(mean((draw - estimate)^2))`` over the draws, labelled like the estimates."""
    errors = np.sqrt(np.mean((draws - estimates.to_numpy()) ** 2, axis=0))
    return pd.DataFrame(errors, estimates.index, estimates.columns)


def _symmetric_bounds(estimates: pd.DataFrame, draws: FloatArray, alpha: float) -> Bounds:
    """Return the estimates less and plus the ``1 - alpha`` quantile of ``|draw - estimate|``."""
    distances = np.abs(draws - estimates.to_numpy())
    margins = np.quantile(distances, 1 - check_alpha(alpha), axis=0, method="weibull")
    return estimates - margins, estimates + margins
