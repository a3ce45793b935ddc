import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.multivariate.pca import PCA

import mfmodel as mf


def panel(n_periods=50, n_units=30, **options):
    data = mf.simulate(n_periods, n_units, errors="normal", **options).data
    return data * np.linspace(0.5, 3, n_units) + np.arange(n_units)


@pytest.mark.parametrize("shape", [(50, 30), (30, 50)])
@pytest.mark.parametrize("standardize", ["zscore", False])
def test_agrees_with_statsmodels(shape, standardize):
    data = panel(*shape)
    results = mf.PrincipalFactorModel(data, 3, standardize=standardize).fit()
    theirs = PCA(data, 3, standardize=bool(standardize))
    assert_allclose(results.fittedvalues, theirs.projection, atol=1e-9)
    assert_allclose(results.factors.abs(), theirs.factors.abs() * len(data) ** 0.5, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.* is little more than one")
def test_large_panels_agree_with_the_full_decomposition():
    data = mf.simulate(610, 605).data
    results = mf.PrincipalFactorModel(data, 4, intercept=False, standardize=False).fit()
    singular = np.linalg.svd(data, compute_uv=False)
    assert results.objective == pytest.approx(np.sum(singular[4:] ** 2) / data.size, rel=1e-10)


def test_missing_values_give_the_fixed_point_of_statsmodels_em():
    data = mf.simulate(50, 30, errors="normal", missing=0.15).data
    results = mf.PrincipalFactorModel(data, 3, intercept=False, standardize=False).fit(tol=1e-14)
    options = {"standardize": False, "demean": False, "tol_em": 1e-10, "max_em_iter": 2000}
    theirs = PCA(data.to_numpy(), 3, missing="fill-em", **options)
    assert_allclose(results.fittedvalues, theirs.projection, atol=1e-5)


def test_criteria_follow_bai_and_ng():
    data = panel(80, 60)
    selection = mf.PrincipalFactorModel(data, "pcp1", max_factors=6).select_n_factors()
    theirs = PCA(data, 6).ic.to_numpy()
    ours = selection.table[["icp1", "icp2", "icp3"]].to_numpy()
    assert_allclose(ours - ours[0], theirs - theirs[0], atol=1e-9)
    singular = np.linalg.svd((data - data.mean()) / data.std(), compute_uv=False)
    squares = np.array([np.sum(singular[k:] ** 2) for k in range(7)]) / 4800
    rates = [140 / 4800 * np.log(4800 / 140), 140 / 4800 * np.log(60), np.log(60) / 60]
    for name, rate in zip(["pcp1", "pcp2", "pcp3"], rates, strict=True):
        assert_allclose(selection.table[name], squares + np.arange(7) * squares[6] * rate)
    assert selection.n_factors == selection.table["pcp1"].idxmin()


@pytest.mark.parametrize(("count", "missing"), [(0, 0.0), (3, 0.0), (3, 0.2)])
def test_auto_finds_the_count(count, missing):
    data = panel(80, 60, n_factors=count, missing=missing)
    assert mf.PrincipalFactorModel(data).fit().n_factors == count


def test_an_exact_factor_structure_gets_no_factors_from_rounding():
    assert mf.PrincipalFactorModel(mf.simulate(40, 30, 2).common).fit().n_factors == 2


def test_asymptotic_errors_are_whites_in_each_regression():
    data = panel()
    results = mf.PrincipalFactorModel(data, 3, standardize=False).fit(cov_type="asymptotic")
    unit = sm.OLS(data[4], sm.add_constant(results.factors)).fit(cov_type="HC0")
    period = sm.OLS(data.loc[7] - results.intercepts, results.loadings).fit(cov_type="HC0")
    assert_allclose(results.bse.loc[4], unit.bse)
    assert_allclose(results.factors_bse.loc[7], period.bse)
