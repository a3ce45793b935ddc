"""``cov_type="robust"``: a quick part of tests/benchmarks/intervals.py, peers and properties."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import dependent
from helpers.studies import average
from numpy.testing import assert_allclose

import mfmodel as mf
from mfmodel._factor.covariance.common_errors import projection_covariance

MODELS = (mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel)


def sectors(size=(80, 60)):
    factors, loadings, noise, groups = dependent.draw(
        0, size, "normal", sector=(5, 0.5), error_ar=0.4
    )
    index = pd.period_range("1990Q1", periods=size[0], freq="Q")
    return pd.DataFrame(factors @ loadings.T + noise, index).add_prefix("s"), groups


@pytest.mark.parametrize(("design", "errors"), [("D3, shuffled", "t3"), ("sectors of 5", "skew3")])
def test_factors_cover_under_dependence(design, errors):
    kinds = ("corrected", "robust") + ("groups",) * design.startswith("sectors")
    coverage = average(
        dependent.coverage, 4, (200, 200), errors, kinds, **dependent.DESIGNS[design]
    )
    assert coverage["corrected", "factors"] < 0.91
    for kind in kinds[1:]:
        assert 0.92 < coverage[kind, "factors"] < 0.975 and 0.91 < coverage[kind, "loadings"] < 0.97


@pytest.mark.parametrize("model", MODELS)
def test_independent_errors_cost_little(model):
    figures = average(dependent.coverage, 2, (150, 150), "t3", ("corrected", "robust"), model)
    for part in ("factors length", "loadings length"):
        assert 0.99 < figures["robust", part] / figures["corrected", part] < 1.06


@pytest.mark.parametrize("with_groups", [True, False])
@pytest.mark.parametrize("n_units", [100, 1000])
def test_the_widening_is_the_true_one(with_groups, n_units):
    factors, loadings, noise, groups = dependent.draw(1, (300, n_units), "normal", sector=(5, 0.5))
    model = mf.PrincipalFactorModel(factors @ loadings.T + noise, 2, standardize=False)
    results = model.fit(cov_kwds={"groups": groups} if with_groups else None)
    correlations = 0.5 * np.eye(n_units) + 0.5 * (groups[:, None] == groups)
    weights = np.linalg.pinv(results.loadings.to_numpy())
    expected = np.diag(weights @ correlations @ weights.T) / np.diag(weights @ weights.T)
    widening = results.factors_bse**2 / model.fit(cov_type="corrected").factors_bse ** 2
    assert_allclose(widening.mean(), expected, rtol=0.12)


@pytest.mark.parametrize("size", [(80, 60), (40, 700)])
def test_order_and_signs_do_not_matter(size):
    data, _ = sectors(size)
    other = data.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    other.iloc[:, ::2] *= -1
    first, second = (mf.PrincipalFactorModel(panel, 2).fit() for panel in (data, other))
    assert_allclose(second.bse.reindex_like(first.bse), first.bse, rtol=1e-6)
    assert_allclose(second.factors_bse.sort_index(), first.factors_bse, rtol=1e-6)


def test_a_wide_panel_needs_no_square_matrix():
    results = mf.PrincipalFactorModel(mf.simulate(30, 6000, 1, errors="normal").data, 1).fit()
    tracemalloc.start()
    assert (
        results.factors_bse.notna().all(axis=None) and results.wald_test("Intercept").pvalue > 0.01
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2  # a byte for each pair


def test_a_persistent_series_gets_its_own_window():
    factors, loadings, noise, _ = dependent.draw(0, (300, 60), "normal")
    noise[:, 0] = dependent.draw(1, (300, 1), "normal", error_ar=0.8)[2][:, 0]
    model = mf.ModalFactorModel(factors @ loadings.T + noise, 2)
    ratios = model.fit().loadings_bse / model.fit(cov_kwds={"maxlags": 0}).loadings_bse
    assert ratios.iloc[0].mean() > 1.2 and ratios.iloc[1:].mean(axis=None) < 1.03


def test_a_given_window_is_that_of_hac():
    model = mf.PrincipalFactorModel(sectors()[0], 0)
    robust, hac = (model.fit(cov_type=kind, cov_kwds={"maxlags": 3}) for kind in ("robust", "hac"))
    assert_allclose(robust.bse, hac.bse)
    assert "robust, 3 lags" in str(robust.summary())


def test_groups_are_matched_by_name_or_position():
    data, groups = sectors()
    data["s7"] = 1.0
    named = pd.Series([f"g{group}" for group in groups], data.columns)[::-1]
    with pytest.warns(mf.DataWarning, match="constant"):
        model = mf.PrincipalFactorModel(data, 2)
        first, *others = (model.fit(cov_kwds={"groups": g}) for g in (groups, named, dict(named)))
    for other in others:
        assert_allclose(other.factors_bse, first.factors_bse)
    assert "robust, 12 groups" in str(first.summary())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([1, 2], "2 labels for 60 series"),
        ({"s0": 1}, "lacks 59 series: 's1'"),
        ([None, *range(59)], "lacks 1 series: 's0'"),
        (pd.Series([1, 2], ["s0", "s0"]), "more than one group to 's0'"),
        ("sector", "groups must be a dict"),
        (np.zeros((60, 2)), "groups must be a dict"),
        (["all"] * 60, "of 's0' holds 60 of the 60 series"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mf.ModalFactorModel(sectors()[0], 2).fit(cov_kwds={"groups": groups})


def test_groups_that_cannot_serve():
    model = mf.ModalFactorModel(sectors()[0], 2)
    with pytest.warns(mf.InferenceWarning, match="of 's0' holds 40 of the 60"):
        model.fit(cov_kwds={"groups": ["a"] * 40 + list(range(20))})
    with pytest.raises(ValueError, match="'hac' does not take \\['groups'\\]"):
        model.fit(cov_type="hac", cov_kwds={"groups": range(60)})


def test_shared_slopes_cover():
    coverage = average(dependent.shared_slopes, 25, (150, 50), "t3", ("corrected", "robust"))
    for name in ("intercepts", "slopes"):
        assert coverage["corrected", name] < 0.85 and 0.91 < coverage["robust", name] < 0.99


def test_shared_slopes_have_the_errors_of_a_regression_without_factors():
    data, covariate, _ = dependent.with_covariate(0, (2000, 40), "normal")
    results = mf.PrincipalFactorModel(data, 2, exog=covariate).fit()
    models = (sm.OLS(column, sm.add_constant(covariate)) for column in data.T)
    expected = [model.fit(cov_type="HAC", cov_kwds={"maxlags": 20}).bse for model in models]
    assert_allclose((results.bse.iloc[:, :2] / np.array(expected)).median(), 1, atol=0.1)


def test_the_mean_of_an_autoregression_has_its_long_run_variance():
    factor = dependent.draw(0, (5000, 1), "normal", factor_ar=0.8)[0][:, :1]
    factor = (factor - factor.mean()) / factor.std()
    variance = projection_covariance(np.ones((5000, 1)), factor, np.arange(5000))
    assert_allclose(variance, 1.8 / 0.2 / 5000, rtol=0.1)


def test_intercepts_allow_for_the_smoothing_of_a_skewed_mode():
    results = mf.ModalFactorModel(mf.simulate(5000, 20, 0, errors="skew3.0").data, 0).fit()
    narrow = results.model.fit(cov_type="corrected")
    assert (results.pvalues < 0.05).mean(axis=None) <= 0.1 < (narrow.pvalues < 0.05).mean(axis=None)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("cov_type", ["robust", "asymptotic"])
def test_a_coefficient_on_one_cell_has_no_standard_error(model, cov_type, tmp_path):
    data, _ = sectors()
    treated = pd.DataFrame(np.arange(80)[:, None] >= np.r_[79, [40] * 59], data.index, data.columns)
    exog = {"strike": 1.0 * (np.arange(80) == 7), "treated": 1.0 * treated}
    results = model(data, 2, exog=exog).fit(cov_type=cov_type)
    with pytest.warns(mf.InferenceWarning, match="'strike', 'treated' are NaN in 60 series"):
        assert results.bse.isna().sum().tolist() == [0, 60, 1, 0, 0]
    results.save(tmp_path / "fit.npz")
    for version in (results, mf.load(tmp_path / "fit.npz"), results.rotate("varimax")):
        assert version.pvalues.isna().sum().tolist() == [0, 60, 1, 0, 0]
        assert version.common_bse.notna().all(axis=None) and version.params.notna().all(axis=None)


def test_a_dummy_for_a_few_periods_is_seldom_significant():
    def share(seed):
        data, dummy = dependent.with_covariate(seed, (100, 40), "normal")[0], np.arange(100) < 3
        results = mf.ModalFactorModel(data, 2, exog={"d": 1.0 * dummy}).fit()
        return np.mean(results.pvalues["d"] < 0.05)

    assert np.mean([share(seed) for seed in range(8)]) < 0.08


def test_the_bootstrap_includes_what_series_share():
    factors, loadings, noise, _ = dependent.draw(0, (150, 100), "normal", sector=(5, 0.5))
    results = mf.ModalFactorModel(factors[:, :1] @ loadings.T[:1] + noise, 1).fit()
    draws = results.bootstrap(60)
    assert_allclose((draws.factors_bse / results.factors_bse).median(), 1, atol=0.12)
    assert_allclose((draws.bse / results.bse).median(), 1, atol=0.2)
