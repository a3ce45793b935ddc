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
from mfmodel._regression.covariance.pooled import effective_clusters
from mfmodel._regression.fitting import Estimation
from mfmodel._regression.slopes import has_mean, term_map
from mfmodel._regression.variance import cluster_codes
from mfmodel._util.messages import InferenceWarning, SpecificationWarning, name_some
from mfmodel._util.types import FloatArray

_BEYOND_CHANCE = 3.0  # standard deviations of the CD statistic
_LEVEL = 0.05


def further_checks(own: Estimation, modal: Estimation | None, options: CovOptions) -> list[Check]:
    """``modal`` is the same model by that estimator, if the panel bears it."""
    panel, optimum = own.panel, own.optimum
    parts = panel, *as_factor_model(optimum.problem, normalize(optimum.problem, optimum.estimate))
    bare = replace(own, n_factors=0) if own.n_factors else own
    return [
        stationarity_check(*parts),
        overlap_check(*parts),
        *(dominance_check(*parts, noun) for noun in ("period", "series")),
        _cd_check("before", bare, judged=False),
        _cd_check("after", own, judged=True),
        _estimators_check(modal, options),
    ]


def _cd_check(when: str, estimation: Estimation, judged: bool) -> Check:
    """Time effects and factors push the statistic below zero, and persistence widens its spread."""
    optimum = estimation.optimum
    figure, errors = pesaran_cd(residuals(optimum.problem, optimum.estimate)), optimum.errors
    root = min(abs(autocorrelation(errors)), core_tuning.GREATEST_ROOT)
    fault = (
        f"The units' residuals move together (CD = {figure:.1f}). Add time effects or factors, or "
        "use cov_type='driscoll-kraay'."
    )
    failed = judged and figure > _BEYOND_CHANCE * np.sqrt((1 + root**2) / (1 - root**2))
    tested = f"Pesaran's statistic of the residuals of {'this fit' if judged else 'factors(0)'}"
    return Check(f"CD {when} factors", tested, figure, fault * bool(failed), InferenceWarning)


def _estimators_check(modal: Estimation | None, options: CovOptions) -> Check:
    """Hausman's test, with the difference's clustered variance: neither need be efficient."""
    name, tested = (
        "modal against least squares",
        "the p-value of a test that their slopes are equal",
    )
    if modal is None:
        return Check(name, tested, np.nan, "", SpecificationWarning)
    panel, squares, first = modal.panel, replace(modal, modal=False), int(has_mean(modal.panel))
    terms, sizes = term_map(panel)
    slopes = [one.described[0].slopes[:, first:] / sizes[first:] for one in (modal, squares)]
    means = [np.nanmean(one, axis=0) for one in slopes]
    sums: FloatArray
    if modal.own_slopes:
        sums, df = terms @ (modal.mean_group.sums - squares.mean_group.sums), len(slopes[0]) - 1.0
    else:
        clusters = cluster_codes(panel, modal.inference, options)[0]
        sums = (
            terms @ (modal.inference.sums(clusters, True) - squares.inference.sums(clusters, True))
        )[first:]
        df = (
            min(
                effective_clusters(one.inference.information(terms), clusters).min()
                for one in (modal, squares)
            )
            - 1
        )
    gaps = means[0] - means[1]
    pvalue = hotelling_test("", gaps, sums @ sums.T, df).pvalue
    term = int(np.argmax(np.abs(gaps) / np.maximum(np.linalg.norm(sums, axis=1), 1e-300)))
    mode, mean = (one[term] * sizes[first + term] for one in means)
    fault = (
        "The modal and least-squares slopes differ, most of all on "
        f"{name_some([panel.names[term]])}: "
        f"{mode:.4g} and {mean:.4g}. Outliers move least squares, or the effect is not the same in "
        "all cells. Report both; for the average effect, use estimator='least-squares'."
    )
    return Check(name, tested, pvalue, fault * (pvalue < _LEVEL), SpecificationWarning)
