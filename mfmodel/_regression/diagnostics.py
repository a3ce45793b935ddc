"""The checks of a panel regression that need further fits, and so wait for ``diagnostics()``."""

from dataclasses import replace

import numpy as np

from mfmodel._base.checks import Check, dominance_check, overlap_check, stationarity_check
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.hypotheses import hotelling_test
from mfmodel._base.measures import autocorrelation, pesaran_cd
from mfmodel._core import tuning as core_tuning
from mfmodel._core.identification import normalize
from mfmodel._core.problem import as_factor_model, residuals
from mfmodel._regression import tuning
from mfmodel._regression.covariance.pooled import effective_clusters
from mfmodel._regression.covariance.variance import cluster_codes
from mfmodel._regression.fitting import Estimation
from mfmodel._util.messages import InferenceWarning, SpecificationWarning, name_some
from mfmodel._util.types import FloatArray

_BEYOND_CHANCE = 3.0  # standard deviations of the CD statistic
_LEVEL = 0.05  # of the test that the two estimators have the same slopes


def further_checks(
    estimation: Estimation, modal: Estimation | None, options: CovOptions
) -> list[Check]:
    """Return the checks of the factors, of cross-sectional dependence and of the estimator.

    ``modal`` is the same model by the modal estimator, or None if the panel is too small for it.
    """
    panel, optimum = estimation.panel, estimation.optimum
    net, effects = as_factor_model(optimum.problem, normalize(optimum.problem, optimum.estimate))
    without_factors = replace(estimation, n_factors=0) if estimation.n_factors else estimation
    return [
        stationarity_check(panel, net, effects),
        overlap_check(panel, net, effects),
        dominance_check(panel, net, effects, "period"),
        dominance_check(panel, net, effects, "series"),
        _cd_before_factors(without_factors),
        _cd_after_factors(estimation),
        _estimators_check(modal, options),
    ]


def _cd_before_factors(without_factors: Estimation) -> Check:
    """Report Pesaran's (2021) CD statistic of the fit without factors. This check never fails."""
    optimum = without_factors.optimum
    statistic = pesaran_cd(residuals(optimum.problem, optimum.estimate))
    tested = "Pesaran's statistic of the residuals of factors(0)"
    return Check("CD before factors", tested, statistic, "", InferenceWarning)


def _cd_after_factors(estimation: Estimation) -> Check:
    """Check Pesaran's (2021) CD statistic of the fit's residuals.

    Time effects and factors push it below zero, so only positive values count. If the residuals
    have the autocorrelation ``rho``, its variance is ``(1 + rho^2) / (1 - rho^2)``.
    """
    optimum = estimation.optimum
    statistic = pesaran_cd(residuals(optimum.problem, optimum.estimate))
    rho = min(abs(autocorrelation(optimum.residuals)), core_tuning.GREATEST_ROOT)
    message = ""
    if statistic > _BEYOND_CHANCE * np.sqrt((1 + rho**2) / (1 - rho**2)):
        message = (
            f"The units' residuals move together (CD = {statistic:.1f}). Add time effects or "
            "factors, or use cov_type='driscoll-kraay'."
        )
    tested = "Pesaran's statistic of the residuals of this fit"
    return Check("CD after factors", tested, statistic, message, InferenceWarning)


def _estimators_check(modal: Estimation | None, options: CovOptions) -> Check:
    """Test that the modal and the least-squares slopes are equal, after Hausman (1978).

    Neither estimator need be efficient, since the variance of their difference is estimated
    directly, as ``sum_g d_g d_g'``. ``d_g`` is the difference of cluster g's influences on them.
    """
    name = "modal against least squares"
    tested = "the p-value of a test that their slopes are equal"
    if modal is None:
        return Check(name, tested, np.nan, "", SpecificationWarning)
    panel = modal.panel
    squares = replace(modal, modal=False)  # the same model by least squares, fitted on first use
    slopes = slice(int(panel.has_mean), None)  # without the intercept, which comes first
    sizes = panel.term_sizes[slopes]  # each slope is divided by its size, to keep squares finite
    # Each unit has a row of slopes. The rows are equal unless the slopes are mean-group ones.
    modal_slopes = np.nanmean(modal.estimate.slopes[:, slopes] / sizes, axis=0)
    squares_slopes = np.nanmean(squares.estimate.slopes[:, slopes] / sizes, axis=0)
    differences = modal_slopes - squares_slopes

    sums, df = _influence_on_difference(modal, squares, options)
    sums = sums[slopes]
    pvalue = hotelling_test("", differences, sums @ sums.T, df).pvalue
    message = ""
    if pvalue < _LEVEL:
        standard_errors = np.maximum(np.linalg.norm(sums, axis=1), tuning.TINY)
        term = int(np.argmax(np.abs(differences) / standard_errors))
        message = (
            "The modal and least-squares slopes differ, most of all on "
            f"{name_some([panel.names[term]])}: {modal_slopes[term] * sizes[term]:.4g} and "
            f"{squares_slopes[term] * sizes[term]:.4g}. Outliers move least squares, or the effect "
            "is not the same in all cells. Report both; for the average effect, use "
            "estimator='least-squares'."
        )
    return Check(name, tested, pvalue, message, SpecificationWarning)


def _influence_on_difference(
    modal: Estimation, squares: Estimation, options: CovOptions
) -> tuple[FloatArray, float]:
    """Return each cluster's (terms, G) influence on the two fits' difference, and its df."""
    terms = modal.panel.term_matrix
    if modal.own_slopes:
        n_units = len(modal.estimate.slopes)
        return terms @ (modal.mean_group.sums - squares.mean_group.sums), n_units - 1.0

    clusters = cluster_codes(modal.panel, modal.inference, options)[0]
    modal_sums = modal.inference.sums(clusters, adjusted=True)
    squares_sums = squares.inference.sums(clusters, adjusted=True)
    fewest_clusters = min(
        effective_clusters(estimation.inference.information(terms), clusters).min()
        for estimation in (modal, squares)
    )
    return terms @ (modal_sums - squares_sums), fewest_clusters - 1
