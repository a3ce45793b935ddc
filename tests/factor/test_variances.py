"""Standard errors and intervals: a quick part of tests/benchmarks/intervals.py, and identities."""

import numpy as np
import pandas as pd
import pytest
from helpers import studies
from helpers.studies import average
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import mfmodel as mf
from mfmodel._core.hac import long_run_products


@pytest.mark.parametrize("errors", ["normal", "t1", "t3", "skew3.0"])
def test_intervals_cover(errors):
    assert average(studies.coverage, 20, (100, 100), errors=errors).between(0.93, 0.97).all()
    assert 0.93 <= average(studies.slopes, 20, (100, 100), errors)["slopes"] <= 0.98


@pytest.mark.parametrize("kernel", ["logistic", "gaussian4", "gaussian6"])
def test_intervals_cover_with_other_kernels_and_missing_values(kernel):
    shares = average(studies.coverage, 10, (100, 100), settings={"kernel": kernel}, missing=0.2)
    assert shares.between(0.93, 0.97).all()


def test_slopes_are_recovered_when_a_covariate_moves_with_the_factors():
    outcome = average(studies.slopes, 10, (100, 100), "t3")
    assert abs(outcome["bias"]) < 0.03
    assert outcome["bias without factors"] > 0.2


def test_slopes_cover_in_a_small_panel():
    assert average(studies.slopes, 60, (60, 60), "t3")["slopes"] >= 0.925


def test_hac_improves_coverage_under_serial_correlation():
    design = {"error_ar": 0.5, "factor_ar": 0.8}
    corrected, hac = (
        average(studies.coverage, 10, (100, 100), cov_type, **design)["loadings"]
        for cov_type in ("corrected", "hac")
    )
    assert corrected < 0.85 < 0.89 < hac


def test_long_run_sums_match_statsmodels_across_absent_periods():
    scores = np.random.default_rng(0).normal(size=(40, 2, 3))
    scores[10:13] = 0
    times = np.delete(np.arange(40), [10, 11, 12])
    sums = long_run_products(scores[times], times + 5, 4)
    assert_allclose(sums[1], S_hac_simple(scores[:, 1], nlags=4))


def test_a_window_may_be_longer_than_the_sample():
    scores = np.random.default_rng(0).normal(size=(6, 2))
    weights = 1 - np.abs(np.subtract.outer(range(6), range(6))) / 10
    assert_allclose(long_run_products(scores, np.arange(6), 9), scores.T @ weights @ scores)


def test_hac_without_lags_is_the_corrected_variance():
    model = mf.ModalFactorModel(mf.simulate(50, 40).data, 3)
    assert_allclose(
        model.fit(cov_type="hac", cov_kwds={"maxlags": 0}).bse, model.fit(cov_type="corrected").bse
    )


def test_hac_needs_time_in_order():
    data = mf.simulate(50, 40).data
    with pytest.raises(ValueError, match="sort_index"):
        mf.ModalFactorModel(data.sample(frac=1, random_state=0), 3).fit(cov_type="hac")
    with pytest.warns(mf.DataWarning, match="alphabetical order: 't0', 't1', 't10'"):
        mf.ModalFactorModel(data.rename("t{}".format).sort_index(), 3).fit(cov_type="hac")


@pytest.mark.parametrize("cov_type", ["asymptotic", "corrected"])
def test_intervals_and_pvalues_use_each_rows_own_count(cov_type):
    data = mf.simulate(60, 50, 2).data
    data.iloc[:40, 0] = data.iloc[59, 20:] = np.nan
    results = mf.ModalFactorModel(data, 2).fit(cov_type=cov_type)
    unit, period = (stats.norm,) * 2 if cov_type == "asymptotic" else (stats.t(17), stats.t(18))
    lower, upper = results.conf_int(0.1)
    assert_allclose((upper - lower).iloc[0] / 2, unit.ppf(0.95) * results.bse.iloc[0])
    assert_allclose((upper + lower) / 2, results.params)
    assert_allclose(results.pvalues.iloc[0], 2 * unit.sf(results.tvalues.iloc[0].abs()))
    margins = results.factors_conf_int()[1] - results.factors
    assert_allclose(margins.iloc[59], period.ppf(0.975) * results.factors_bse.iloc[59])


def test_the_common_components_variance_adds_its_two_parts():
    results = mf.ModalFactorModel(mf.simulate(50, 40).data * np.arange(1, 41), 3).fit()
    factors, loadings = results.factors.iloc[7], results.loadings.iloc[9]
    expected = factors @ results.loadings_cov[9] @ factors
    expected += loadings @ results.factors_cov[7] @ loadings
    assert_allclose(results.common_bse.iloc[7, 9] ** 2, expected)


def test_a_hessian_that_is_not_definite_gives_nan_and_names_the_series():
    data = mf.simulate(60, 20, 0, errors="normal").data.add_prefix("s")
    data["split"] = np.tile([-3.0, 3.0], 30)  # its median, where the fit starts, is a trough
    results = mf.ModalFactorModel(data, 0, standardize=False, bandwidth=2.0).fit(maxiter=5)
    with pytest.warns(mf.InferenceWarning, match="1 series are NaN.*'split'"):
        assert results.bse["Intercept"].isna().tolist() == [False] * 20 + [True]


def test_the_bootstrap_includes_the_rotation():
    shares = average(studies.bootstrap, 12, (60, 60), "t3", n_refits=59)
    for name in ("factors", "loadings"):
        assert shares[f"{name}, bootstrap"] > max(shares[f"{name}, robust"] + 0.04, 0.88)


def test_bootstrap_draws_are_seeded_and_in_the_datas_units():
    data = mf.simulate(80, 70, strengths=(2, 0.7), errors="normal").data * 1000 + 50
    results = mf.ModalFactorModel(data, 2).fit()
    draws = results.bootstrap(99)
    assert_array_equal(results.bootstrap(5).params_draws, draws.params_draws[:5])
    assert not np.array_equal(results.bootstrap(5, seed=1).params_draws, draws.params_draws[:5])
    assert_allclose((draws.bse / results.bse).median(), 1, atol=0.2)
    assert_allclose((draws.factors_bse / results.factors_bse).median(), 1, atol=0.2)
    pd.testing.assert_index_equal(draws.loadings_bse.columns, results.loadings.columns)
