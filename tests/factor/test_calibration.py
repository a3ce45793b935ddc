"""Intervals and warnings on crossed designs, with few series, and in fits that are exact."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import calibration
from helpers.calibration import score
from helpers.crossed import AXES, Design, draw_design

import mfmodel as mf
from mfmodel._factor.covariance.bias import ErrorShare

FACTOR_MODELS = [mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel]


def test_crossed_designs_seldom_mislead_or_warn_without_cause():
    designs = [draw_design([33, number], 30, 200) for number in range(80)]
    table = calibration.score_designs("modal", designs, n_jobs=1)
    assert all(set(table[axis]) == set(values) for axis, values in AXES.items())
    assert table["misled"].mean() < 0.09  # the rate is about 3%, and these designs are few
    assert table.loc[table["sound"], "warned"].mean() < 0.1
    assert table[["factors", "loadings"]].mean().between(0.93, 0.985).all()


def test_the_benchmark_prints_code_that_repeats_its_worst_designs(capsys):
    design = Design(70, 200, 2, dependence="ar", errors="cauchy", seed=3)
    table = calibration.score_designs("principal", [design], n_jobs=1)
    calibration.report("principal", table)
    code = re.search(r"```python\n(.*?)```", capsys.readouterr().out, re.DOTALL)[1]
    *setup, call = code.strip().splitlines()
    names = {}
    exec("\n".join(setup), names)
    assert eval(call, names)["accuracy"] == table["accuracy"][0] < 0.9


@pytest.mark.parametrize(
    ("design", "side"),
    [
        (Design(45, 900, 2, dependence="ar"), "factors"),
        (Design(100, 300, 2, "weak", True, dependence="ar"), "factors"),
        (Design(900, 14, 1, scales="series", dependence="groups", group_size=2), "loadings"),
    ],
    ids=["few periods", "weak factors", "few series"],
)
def test_intervals_allow_for_the_other_sides_error(design, side):
    outcomes = pd.DataFrame(score("modal", replace(design, seed=seed)) for seed in range(3))
    assert outcomes[side].mean() > 0.9


def test_intervals_of_ten_series_cover():
    inside = []
    for rng in map(np.random.default_rng, range(15)):
        factors = rng.normal(size=(500, 3))
        factors = np.linalg.qr(factors - factors.mean(axis=0))[0] * 500**0.5
        loadings = rng.normal(size=(10, 3)) * [1, 0.6, 0.4]
        data = factors @ loadings.T + 0.5 * rng.normal(size=(500, 10))
        results = mf.ModalFactorModel(data, 3).fit()
        left, _, right = np.linalg.svd(loadings.T @ results.loadings.to_numpy())
        truth = loadings @ left @ right
        lower, upper = (bound.to_numpy()[:, 1:] for bound in results.conf_int())
        inside.append(np.mean((lower < truth) & (truth < upper)))
    assert np.mean(inside) > 0.93


def test_the_share_of_error_is_its_formula():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(30, 3)), rng.uniform(0.5, 2, 30)
    roots = 0.1 * rng.normal(size=(30, 3, 3))
    covariances = roots @ roots.swapaxes(1, 2)
    covariances[0] = np.nan
    products = (rows[1:].T * weights[1:]) @ rows[1:]
    expected = np.linalg.solve(products, np.einsum("i,iab->ab", weights[1:], covariances[1:]))
    share = ErrorShare(rows, covariances, weights)
    np.testing.assert_allclose(share.matrix(), expected, atol=1e-12)
    np.testing.assert_allclose(share.matrix(1e6), np.eye(3), atol=1e-12)


def curve(seed):
    """Ten points of a yield curve. The last has a large shock of its own."""
    rng = np.random.default_rng(seed)
    maturities = np.linspace(-1, 1, 10)
    data = rng.normal(size=(400, 2)) @ [np.ones(10), maturities] + 0.05 * rng.normal(size=(400, 10))
    data[:, -1] += 0.6 * rng.normal(size=400)
    return pd.DataFrame(data).add_prefix("r")


@pytest.mark.parametrize("model", FACTOR_MODELS)
def test_a_series_that_a_factor_follows_is_named_and_the_remedy_works(model):
    with pytest.warns(mf.SpecificationWarning, match="follow 'r9' almost exactly"):
        results = model(curve(0), 3).fit()
    with pytest.warns(mf.InferenceWarning, match="no error to measure: 'r9'"):
        assert results.bse.isna().all(axis=1).tolist() == [False] * 9 + [True]
    assert results.diagnostics().loc["one-series factor", "verdict"] == "failed"
    assert model(curve(0), 2).fit().bse.notna().all(axis=None)


@pytest.mark.parametrize("model", FACTOR_MODELS)
def test_an_exact_panel_has_no_standard_errors(model):
    data = mf.simulate(80, 40, 2).common + 5
    results = model(data, 2).fit()
    with pytest.warns(mf.InferenceWarning, match="40 series are NaN, as the fit leaves them no"):
        assert results.bse.isna().all(axis=None)
    assert results.factors_bse.isna().all(axis=None)
    np.testing.assert_allclose(results.fittedvalues, data, atol=1e-10)


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_neither_a_bootstrap_nor_ties_give_an_exact_series_an_error():
    data = mf.simulate(80, 30, 1).data
    shared = data.pop(29)
    data[0] = 2 * shared + 1
    data[1] = 1.0 * (data.index == 7)
    results = mf.ModalFactorModel(data, 1, exog=shared).fit()
    for errors in (lambda: results.bse, lambda: results.bootstrap(5).bse):
        with pytest.warns(mf.InferenceWarning, match="no error to measure: 0, 1"):
            assert errors().isna().all(axis=1).tolist() == [True] * 2 + [False] * 27


def test_very_small_errors_are_not_taken_for_rounding():
    panel = mf.simulate(80, 40, 2, errors="normal")
    data = panel.common + 1e-5 * (panel.data - panel.common)
    errors = mf.ModalFactorModel(data, 2).fit().loadings_bse
    assert errors.median(axis=None) == pytest.approx(1e-5 / 80**0.5, rel=0.3)


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_a_short_panel_with_persistent_errors_warns_of_its_count_and_its_weak_factors():
    data = Design(20, 500, 0, dependence="ar").draw().data
    with pytest.warns(mf.SpecificationWarning, match="20 periods are too few"):
        mf.ModalFactorModel(data).fit()
    table = (
        mf.ModalFactorModel(Design(40, 500, 0, dependence="ar").draw().data, 5).fit().diagnostics()
    )
    assert "cannot be told from noise" in table.loc["weak factor", "remedy"]


def test_an_outlier_that_decays_is_no_trend():
    data = Design(150, 40, 1, dependence="ar").draw().data
    data[:, 0] += 1000 * 0.8 ** np.arange(150)
    assert mf.ModalFactorModel(data, 1).fit().diagnostics().loc["stationarity", "figure"] == 0


@pytest.mark.parametrize("model", FACTOR_MODELS)
def test_a_fit_that_was_accepted_has_a_summary(model, tmp_path):
    data = mf.simulate(100, 30).data
    results = model(data, 2, max_factors=20).fit()
    assert "chosen by" in str(results.summary()) and results.selection.max_factors == 15
    for call in (model(data, max_factors=20).fit, results.model.select_n_factors):
        with pytest.raises(ValueError, match="Use 15 or fewer"):
            call()


def test_the_summary_says_what_a_bandwidth_switched_off():
    data = mf.simulate(60, 40).data

    def notes(**settings):
        return " ".join(str(mf.ModalFactorModel(data, **settings).fit().summary()).split())

    assert "also means" not in notes()
    text = notes(bandwidth=1.5)
    assert all(part in text for part in ("one scale for all", "no shrinkage (", "count by 'gap'"))
    assert "also means" not in notes(n_factors=3, bandwidth=1.5, scale="local", shrinkage=True)
