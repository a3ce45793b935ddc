"""What the principal and quantile models take over from the modal one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfmodel as mf

pytestmark = pytest.mark.parametrize("model", [mf.PrincipalFactorModel, mf.QuantileFactorModel])


def test_results_are_normalised_and_can_be_applied(model):
    data = mf.simulate(60, 41, 2, errors="normal", missing=0.1).data
    before = data.copy()
    results = model(data).fit()
    pd.testing.assert_frame_equal(data, before)
    assert_allclose(results.factors.T @ results.factors / 60, np.eye(2), atol=1e-10)
    assert_allclose(results.factors.mean(), 0, atol=1e-10)
    assert_allclose(results.transform(data), results.factors, atol=1e-7)
    assert (np.diff(results.history) <= 1e-12).all()
    assert results.weights.isna().equals(data.isna())
    assert model.__name__.replace("FactorModel", " factor model") in str(results.summary())
    ratio = results.bootstrap(20).factors_bse / results.factors_bse
    assert 0.6 < ratio.median(axis=None) < 1.6


def test_shared_and_varying_covariates_in_a_formula(model):
    rng = np.random.default_rng(0)
    panel = mf.simulate(120, 30, 1, errors="normal", missing=0.05)
    size = panel.common + rng.normal(size=(120, 30))  # least squares alone would be biased
    market = pd.DataFrame(np.tile(rng.normal(size=(120, 1)), 30))
    wide = {"y": panel.data + 2 * size - market, "size": size, "market": market}
    long = pd.DataFrame({name: frame.unstack() for name, frame in wide.items()})
    long = long.rename_axis(["unit", "time"]).reset_index()
    formula = "y ~ size + market + factors(1)"
    results = model.from_formula(formula, long, entity="unit", time="time").fit()
    assert results.params["size"].mean() == pytest.approx(2, abs=0.06)
    assert results.params["market"].mean() == pytest.approx(-1, abs=0.1)


def test_units_do_not_matter(model):
    data, units = mf.simulate(41, 31).data, np.logspace(-6, 6, 31)
    plain, scaled = model(data, 2).fit(), model((data + 5) * units, 2).fit()
    assert_allclose(scaled.factors, plain.factors, atol=1e-6)
    assert_allclose(scaled.loadings_bse / units[:, None], plain.loadings_bse, rtol=1e-4)


def test_threads_do_not_change_a_digit(model):
    data = mf.simulate(600, 450, 1, missing=0.02).data
    serial, threaded = (model(data, 1).fit(tol=1e-3, n_threads=count) for count in (1, 2))
    assert serial.params.equals(threaded.params)


@pytest.mark.parametrize("shape", [(20, 5000), (5000, 20)])
def test_no_square_matrix_on_the_long_side(model, shape):
    data = mf.simulate(*shape, 1, errors="normal").data
    tracemalloc.start()
    try:
        model(data, max_factors=3).fit(tol=1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000**2


def test_no_regressors_and_no_factors(model):
    data = mf.simulate(30, 20).data
    results = model(data, 0, intercept=False, standardize=False).fit()
    assert_allclose(results.resid, data)
    squared = model is mf.PrincipalFactorModel
    assert results.objective == pytest.approx(np.mean(data**2 if squared else data.abs() / 2))


def test_an_unfinished_fit_warns(model):
    with pytest.warns(mf.ConvergenceWarning, match="1 iteration"):
        assert not model(mf.simulate(40, 30, missing=0.3).data, 3).fit(maxiter=1).converged


def test_another_models_rule_is_refused(model):
    with pytest.raises(ValueError, match=r"one of 'auto', .*got 'ic'"):
        model(mf.simulate(30, 20).data, "ic")


def test_intervals_cover_the_common_component(model):
    hits = []
    for seed in range(4):
        panel = mf.simulate(80, 80, 2, errors="normal", seed=seed)
        results = model(panel.data, 2, intercept=False, standardize=False).fit()
        hits.append((results.common - panel.common).abs() < 1.96 * results.common_bse)
    assert 0.93 < np.mean(hits) < 0.985
