"""Properties of the modal estimate."""

import numpy as np
import pandas as pd
import pytest
from helpers import studies, twin
from numpy.testing import assert_allclose, assert_array_equal

import mfmodel as mf


def fit(data, *arguments, **settings):
    return mf.ModalFactorModel(data, *arguments, **settings).fit()


@pytest.mark.parametrize("seed", range(6))
def test_units_shifts_and_order_of_series_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    errors = studies.PAPER_ERRORS[seed * 3 // 2]
    data = mf.simulate(71, 64, errors=errors, missing=0.1 * (seed % 2), seed=seed).data
    scales = 10 ** rng.uniform(-6, 6, 64)
    changed = (data + rng.normal(0, 100, 64)) * scales
    before, after = fit(data), fit(changed.iloc[:, rng.permutation(64)])
    assert_allclose(after.factors, before.factors, atol=1e-8)
    assert_allclose(after.factors_bse, before.factors_bse, rtol=1e-7)
    assert_allclose(after.loadings.sort_index() / scales[:, None], before.loadings, atol=1e-8)
    assert_allclose(after.loadings_bse.sort_index() / scales[:, None], before.loadings_bse, 1e-7)


def test_the_sign_of_a_series_and_the_order_of_periods_do_not_matter():
    data = mf.simulate(80, 60, errors="skew3.0").data
    signs = np.where(np.arange(60) % 3, 1, -1)
    assert_allclose(fit(data * signs).common * signs, fit(data).common, atol=1e-8)
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(fit(shuffled).common.sort_index(), fit(data).common, atol=1e-8)


@pytest.mark.parametrize("units", [1e-100, 1e-4, 1e4, 1e100])
def test_without_scaling_the_bandwidth_follows_the_units(units):
    data = mf.simulate(60, 60, errors="t1").data
    before, after = fit(data, **studies.PAPER_MODEL), fit(data * units, **studies.PAPER_MODEL)
    assert_allclose(after.bandwidth, before.bandwidth * units)
    assert_allclose(after.factors, before.factors, atol=1e-7)
    assert_allclose(after.factors_bse, before.factors_bse, rtol=1e-6)


@pytest.mark.parametrize("kernel", twin.KERNELS)
@pytest.mark.parametrize("method", ["auto", "amem"])
@pytest.mark.parametrize("errors", ["t1", "skew3.4"])
def test_the_objective_never_falls(kernel, method, errors):
    data = mf.simulate(43, 50, errors=errors, missing=0.1).data
    # A surplus factor provokes bad extrapolations; under plain EM it takes too long to converge.
    n_factors = 4 if method == "auto" else 3
    model = mf.ModalFactorModel(data, n_factors, kernel=kernel, standardize=False, **studies.PLAIN)
    results = model.fit(method=method)
    assert results.converged
    assert results.history.is_monotonic_increasing
    assert len(results.history) == results.n_iter + 1
    expected = twin.objective(results.resid.to_numpy(), results.bandwidth, kernel)
    assert_allclose(results.history.iloc[-1], expected, rtol=1e-10)


def test_the_default_route_reaches_amems_maximum():
    draws = [
        studies.ascent(seed, errors, (60, 60), c)
        for seed, errors in enumerate(studies.PAPER_ERRORS)
        for c in (3, 5, 7)
    ]
    assert np.mean([draw["reached"] for draw in draws]) >= 0.95


def test_identification():
    data = mf.simulate(70, 50, missing=0.1).data * np.arange(1, 51)
    exog = np.random.default_rng(1).normal(size=(70, 2))
    results = fit(data, 3, exog=exog)
    factors, loadings = results.factors.to_numpy(), results.std_loadings.to_numpy()
    assert_allclose(factors.T @ factors / 70, np.eye(3), atol=1e-12)
    assert_allclose(np.column_stack([np.ones(70), exog]).T @ factors, 0, atol=1e-10)
    gram = loadings.T @ loadings
    assert_allclose(gram, np.diag(np.sort(gram.diagonal())[::-1]), atol=1e-10)
    assert_array_equal(loadings.max(axis=0), np.abs(loadings).max(axis=0))
    assert_allclose(results.common, results.factors @ results.loadings.T)
    design = np.column_stack([np.ones(70), exog, factors])
    assert_allclose(results.fittedvalues, design @ results.params.T, atol=1e-10)
    assert list(results.params) == ["Intercept", "x1", "x2", "F1", "F2", "F3"]


@pytest.mark.parametrize("standardize", [True, False, "zscore"])
@pytest.mark.parametrize("intercept", [True, False])
def test_results_add_up_in_the_datas_units(standardize, intercept):
    data = mf.simulate(50, 40, 2, errors="normal").data * np.linspace(1, 2, 40)
    results = fit(data, 2, standardize=standardize, intercept=intercept)
    assert_allclose(results.fittedvalues, results.common + results.intercepts)
    assert_allclose(results.fittedvalues + results.resid, data, atol=1e-12)
    scales = {
        True: (data - data.median()).abs().median() / 0.6744897501960817,
        False: np.ones(40),
        "zscore": data.std(),
    }[standardize]
    assert_allclose(results.loadings.F1 / results.std_loadings.F1, scales)
    relative = results.unit_scales / scales
    bandwidths = np.outer(results.period_scales, results.bandwidth * relative / relative.median())
    assert_allclose(results.weights, np.exp(-0.5 * (results.resid / scales / bandwidths) ** 2))


@pytest.mark.filterwarnings("ignore:.* is little more than one")
@pytest.mark.filterwarnings("ignore:.*Heywood")  # a surplus factor may take a series
def test_seeds_and_several_starts():
    model = studies.paper_model(mf.simulate(40, 40, errors="t1").data, 3, n_factors=5)
    first, again, other = (model.fit(method="amem", n_starts=1, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.factors, again.factors)
    assert first.objective != other.objective
    assert model.fit(method="amem", n_starts=10, seed=1).objective > first.objective
    assert model.fit(n_starts=4).objective >= model.fit().objective


def test_warm_starts():
    data = mf.simulate(90, 60, errors="t2").data + 3
    cold = mf.ModalFactorModel(data, 3).fit(tol=1e-10)
    warm = cold.model.fit(start_params=cold)
    assert_allclose(warm.history[0], cold.objective)
    assert warm.n_iter <= 2
    earlier = fit(data.iloc[:80, 5:], 3)
    for start in (earlier, (cold.factors.to_numpy(), cold.loadings.to_numpy())):
        assert_allclose(cold.model.fit(start_params=start).common, cold.common, atol=0.01)
    with pytest.raises(ValueError, match=r"factors in start_params .* \(90, 2\)"):
        mf.ModalFactorModel(data, 2).fit(start_params=cold)


def test_stopping_early_warns():
    with pytest.warns(mf.ConvergenceWarning, match="2 iterations. Raise maxiter"):
        results = mf.ModalFactorModel(mf.simulate(errors="t1").data, 3).fit(maxiter=2)
    assert not results.converged
    assert results.n_iter == 2


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("settings", [{}, studies.PAPER_MODEL])
@pytest.mark.filterwarnings("ignore:.* is little more than one")
def test_a_period_fifteen_times_the_usual_size_is_recovered(seed, settings):
    panel = mf.simulate(seed=seed)
    data, shock = panel.data.copy(), 15 * panel.common.iloc[40]
    data.iloc[40] += shock - panel.common.iloc[40]
    results = fit(data, **settings)
    assert results.n_factors == 3
    assert np.linalg.norm(results.fittedvalues.iloc[40] - shock) < 0.2 * np.linalg.norm(shock)
    assert results.weights.iloc[40].median() > 0.8


@pytest.mark.parametrize("outlier", [1e6, -1e150, 1e300])
def test_gross_outliers_are_ignored(outlier):
    data = mf.simulate(60, 60).data
    spoilt = data.mask(np.random.default_rng(0).random(data.shape) < 0.02, outlier)
    results = fit(spoilt)
    assert mf.trace_ratio(results.factors, fit(data).factors) > 0.995
    assert results.weights.to_numpy()[(spoilt == outlier).to_numpy()].max() == 0
    assert results.bse.notna().all(axis=None)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_panel_with_next_to_no_noise(noise):
    panel = mf.simulate(50, 60)
    results = fit(panel.common + noise * (panel.data - panel.common))
    assert results.n_factors == 3
    assert_allclose(results.fittedvalues, panel.common, atol=1e-6 + 5 * noise)


@pytest.mark.filterwarnings("ignore:.* is little more than one")
def test_more_factors_than_an_exact_panel_has():
    common = mf.simulate(30, 30, 1).common
    results = fit(common, 3)
    assert_allclose(results.fittedvalues, common, atol=1e-6)
    assert_allclose(results.factors.T @ results.factors / 30, np.eye(3), atol=1e-10)


def test_under_skew_the_intercept_is_the_mode_of_the_smoothed_density():
    data = pd.DataFrame(np.random.default_rng(0).exponential(size=(4000, 20)))
    results = fit(data, 0, standardize=False, bandwidth=0.5)
    grid = np.linspace(0, 1, 501)
    errors = np.linspace(0, 10, 10_001)
    smoothed = np.exp(-0.5 * ((grid[:, None] - errors) / 0.5) ** 2) @ np.exp(-errors)
    assert_allclose(results.intercepts.mean(), grid[smoothed.argmax()], atol=0.01)


def test_editing_a_table_or_the_data_changes_no_result():
    data = mf.simulate(40, 30).data
    original = data.copy()
    results = fit(data, 3)
    pd.testing.assert_frame_equal(data, original)
    data.iloc[:] = 0.0
    for name in ("factors", "loadings", "params", "bse", "resid", "intercepts"):
        table = getattr(results, name)
        table.iloc[:] = 0.0
        assert_array_equal(getattr(results, name), getattr(fit(original, 3), name))
