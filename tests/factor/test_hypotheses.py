"""``wald_test``, ``t_test`` and ``cov_params``."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import dependent
from helpers.studies import average
from numpy.testing import assert_allclose
from scipy import stats

import mfmodel as mf


@pytest.fixture(scope="module")
def regressions():
    """A fit without factors, and statsmodels' regression of one of its series."""
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(1, 1, (90, 2)), columns=["mkt", "smb"])
    data = pd.DataFrame(rng.normal(size=(90, 6)) + exog[["mkt"]].to_numpy()).add_prefix("s")
    ours = mf.PrincipalFactorModel(data, 0, exog=exog).fit(cov_type="asymptotic")
    return ours, sm.OLS(data["s2"], exog.assign(Intercept=1.0)[ours.params.columns]).fit(
        "qr", "HC0"
    )


@pytest.mark.parametrize(
    "spec",
    [
        "smb",
        "mkt = 1",
        "mkt = 1, Intercept - 2 * smb = 0.1",
        ["Intercept", "smb"],
        np.array([[0, 1, -1]]),
        (np.eye(3), np.array([0, 1, 0])),
    ],
)
def test_one_series_matches_statsmodels(regressions, spec):
    ours, theirs = regressions
    assert_allclose(ours.cov_params("s2"), theirs.cov_params())
    actual, expected = ours.t_test(spec, "s2"), theirs.t_test(spec)
    for name in ("effect", "sd", "tvalue", "pvalue"):
        assert_allclose(getattr(actual, name), np.ravel(getattr(expected, name)))
    assert_allclose(actual.conf_int(0.1), expected.conf_int(0.1))
    actual, expected = ours.wald_test(spec, "s2"), theirs.wald_test(spec, scalar=True)
    assert_allclose(
        [actual.statistic * actual.df_num, actual.pvalue], [expected.statistic, expected.pvalue]
    )


def test_t_tests_of_every_series_agree_with_the_table():
    data, covariate, _ = dependent.with_covariate(0, (60, 30), "t3")
    results = mf.ModalFactorModel(data * np.arange(1, 31), 2, exog={"<b> & x": covariate}).fit()
    for term in results.params:
        test = results.t_test(term)
        assert_allclose(test.pvalue, results.pvalues[term])
        assert_allclose(test.conf_int()["upper"], results.conf_int()[1][term])
        assert_allclose(results.wald_test(term, 3).pvalue, results.pvalues.loc[3, term])
    both = results.t_test("F1 = F2, `<b> & x` = 1")
    assert_allclose(both.effect[3, "F1 - F2 = 0"], results.loadings.loc[3] @ [1, -1])
    for test in (both, results.wald_test("<b> & x")):
        assert "&lt;b&gt; &amp; x" in test.summary().as_html() and "<b> & x" in repr(test)
    assert all(column in repr(both) for column in both.summary_frame())


@pytest.mark.parametrize(("size", "errors"), [((200, 25), "skew3.0"), ((60, 150), "t3")])
def test_the_joint_test_keeps_its_size_and_has_power(size, errors):
    rejections = average(dependent.wald, 20, size, errors, (0.0, 0.4))
    for name in ("intercepts", "slopes"):
        assert rejections[name, 0.0] <= 0.15 and rejections[name, 0.4] >= 0.9


def test_the_joint_test_is_near_that_of_gibbons_ross_and_shanken():
    data, covariate, _ = dependent.with_covariate(
        0, (1500, 20), "normal", factor_ar=0, covariate_ar=0
    )
    data = data + np.random.default_rng(0).normal(0, 0.03, 20)
    design = sm.add_constant(covariate).to_numpy()
    slopes = np.linalg.lstsq(design, data, rcond=None)[0]
    covariance = np.cov((data - design @ slopes).T) * np.linalg.inv(design.T @ design)[0, 0]
    test = mf.PrincipalFactorModel(data, 2, exog=covariate).fit().wald_test("Intercept")
    assert_allclose(
        test.statistic, slopes[0] @ np.linalg.solve(covariance, slopes[0]) / 20, rtol=0.1
    )
    assert_allclose(test.pvalue, stats.f.sf(test.fvalue, test.df_num, test.df_denom))


def test_the_joint_test_ignores_units_order_rotation_and_saving(tmp_path):
    data, covariate, _ = dependent.with_covariate(0, (60, 40), "normal")
    settings = {"exog": covariate, "standardize": False}
    first = mf.PrincipalFactorModel(data, 2, **settings).fit()
    other = (data + covariate.to_numpy()[:, None])[:, ::-1] * 100
    mf.PrincipalFactorModel(other, 2, **settings).fit().rotate("promax").save(tmp_path / "a")
    reloaded = mf.load(tmp_path / "a").wald_test({"Intercept": 0, "z": 100})
    assert_allclose(reloaded.pvalue, first.wald_test("Intercept, z").pvalue, rtol=1e-6)


def test_series_without_a_standard_error_are_named():
    data = mf.simulate(60, 20, 1, errors="normal").data
    treated = 1.0 * (np.arange(60)[:, None] >= np.r_[59, [30] * 19])
    results = mf.ModalFactorModel(data, 1, exog={"d": treated}).fit()
    with pytest.warns(mf.InferenceWarning) as caught:
        assert "in 19 series" in repr(results.wald_test("d"))
    assert "leaves out 1 series without a standard error: 0" in str(caught[-1].message)
    assert "in 20 series" in repr(results.wald_test("Intercept"))
    assert np.isnan(results.wald_test("d", 0).pvalue)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["alpha"], "Cannot read.*'Intercept', 'F1', 'F2'"),
        (["F1 * F2 = 1", 0], "Cannot read"),
        ([""], "Cannot read"),
        ([None], "Cannot read"),
        ([[1, 0]], "a column for each term"),
        ([[np.nan, 0, 0]], "Cannot read"),
        (["Intercept, 2 * Intercept = 0"], "follow from the others"),
        (["F2"], "always be significant. Pass unit="),
        (["F2", "GDP"], "'GDP' is not one of the model's series"),
    ],
)
def test_bad_hypotheses(arguments, message):
    results = mf.PrincipalFactorModel(mf.simulate(40, 30, 2, errors="normal").data, 2).fit()
    with pytest.raises(ValueError, match=message):
        results.wald_test(*arguments)


def test_series_that_are_fitted_exactly_do_not_decide_a_joint_test():
    rng = np.random.default_rng(1)
    x, data = rng.normal(size=100), mf.simulate(100, 20, 1).data
    data = data.where(rng.random(data.shape) < 0.1, 0.0)
    with pytest.warns(mf.MFModelWarning) as caught:
        test = mf.ModalFactorModel(data, 1, exog={"x": x}).fit().wald_test("x = 0")
    assert any("The test leaves out" in str(warning.message) for warning in caught)
    assert not test.pvalue < 0.001
