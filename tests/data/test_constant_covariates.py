"""A unit whose covariate never varies stays in the fit, without that slope."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers.output_cases import KINDS, model_of
from numpy.testing import assert_allclose

import mfmodel as mf

AFTER = 1.0 * (np.arange(60) >= 30)


def case(shared, n_factors=2):
    """Series 0 is never treated, and series 1 always."""
    data = mf.simulate(60, 30, n_factors, errors="normal").data
    treated = np.tile(AFTER[:, None], 30)
    if shared:
        data.iloc[30:, 0] = data.iloc[:30, 1] = np.nan
    else:
        treated[:, :2] = 0, 1
    oil = np.random.default_rng(0).normal(50, 5, 60)
    return data + 2 * treated, {"treated": AFTER if shared else treated, "oil": oil}


def fit(kind, data, exog, n_factors=2, **options):
    with pytest.warns(mf.DataWarning, match="'treated' is NaN .* in 2 series: 0, 1. They stay"):
        return model_of(kind, data, n_factors, exog=exog, max_factors=2).fit(**options)


@pytest.mark.parametrize("shared", [True, False])
def test_the_other_terms_are_those_of_a_regression_without_it(shared):
    data, exog = case(shared, 0)
    results = fit("principal", data, exog, 0, cov_type="asymptotic")
    for unit in (0, 1):
        expected = sm.OLS(data[unit], sm.add_constant(exog["oil"]), missing="drop").fit("qr", "HC0")
        assert_allclose(results.params.loc[unit, ["Intercept", "oil"]], expected.params, rtol=1e-6)
        assert_allclose(results.bse.loc[unit, ["Intercept", "oil"]], expected.bse, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shared", [True, False])
def test_only_the_slope_is_missing(kind, shared, tmp_path):
    data, exog = case(shared)
    fitted = fit(kind, data, exog)
    fitted.save(tmp_path / "fit.npz")
    for results in (fitted, mf.load(tmp_path / "fit.npz").rotate("varimax")):
        for table in (results.params, results.bse, results.pvalues):
            assert table.isna().sum().tolist() == [0, 2, 0, 0, 0]
        assert results.resid.isna().equals(data.isna()) and results.resid.std().max() < 1.5
        assert_allclose(results.weights, fitted.weights, atol=1e-6)
        assert results.t_test("oil").pvalue.notna().all()
        assert "30 series" in repr(results.wald_test("oil"))
        assert results.prediction_intervals()[0].isna().equals(data.isna())
    # Nothing says what treatment would do to series 0.
    predicted = fitted.predict(data[:5], exog={"treated": np.ones(5), "oil": exog["oil"][:5]})
    assert predicted.isna().sum().tolist() == [5] + [0] * 29
    assert fitted.bootstrap(3).bse.isna().sum().tolist() == [0, 2, 0, 0, 0]
