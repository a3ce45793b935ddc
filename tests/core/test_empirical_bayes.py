"""Local scales and shrinkage."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import studies, twin
from helpers.studies import PLAIN, average
from numpy.testing import assert_allclose, assert_array_equal

import mfmodel as mf
from mfmodel._core import tuning


def fit(data, n_factors=2, **settings):
    return mf.ModalFactorModel(data, n_factors, **settings).fit()


def uneven(n_periods=120, n_units=80, seed=0):
    """A panel whose errors have a scale for each period and series, with those and its truth."""
    panel, rng = (
        mf.simulate(n_periods, n_units, 2, errors="normal", seed=seed),
        np.random.default_rng(seed + 1),
    )
    periods, units = (np.exp(rng.normal(0, 0.4, size)) for size in (n_periods, n_units))
    common = panel.factors @ panel.loadings.T
    return common + (panel.data - common) * np.outer(periods, units), periods, units, common


def saved(results, folder):
    results.save(folder / "fit.npz")
    with np.load(folder / "fit.npz") as file:
        return dict(file), json.loads(file["metadata"].tobytes())["fit"]


def test_the_scales_are_those_of_the_errors():
    data, periods, units, _ = uneven(200, 200)
    results, typical = fit(data), np.median(periods)
    assert results.period_scales.median() == pytest.approx(1)
    for estimated, true in (
        (results.period_scales, periods / typical),
        (results.unit_scales, units * typical),
    ):
        errors = np.log(estimated / true)
        assert abs(errors.mean()) < 0.03 and errors.std() < 0.08


@pytest.mark.parametrize("errors", ["normal", "t1", "skew3.0"])
def test_equal_scales_are_found_equal(errors):
    results = fit(mf.simulate(100, 100, 2, errors=errors).data, standardize=False)
    assert np.log(results.period_scales).std() < 0.03 and np.log(results.unit_scales).std() < 0.03


def test_one_crisis_among_calm_periods_keeps_its_scale():
    panel = mf.simulate(200, 100, 2)
    common = panel.factors @ panel.loadings.T
    data = panel.data.copy()
    data.loc[7] = common.loc[7] + 6 * (data - common).loc[7]
    assert 4 < fit(data).period_scales[7] < 8


@pytest.mark.parametrize("size", [30, 1e3, 1e9])
def test_a_period_in_the_wrong_units_does_no_harm(size):
    panel = mf.simulate(60, 40, 2)
    data = panel.data.copy()
    data.loc[3] *= size
    with pytest.warns(mf.SpecificationWarning, match="F1 is little more than one period, 3"):
        factors, truth = fit(data, "auto").factors.drop(3), panel.factors.drop(3)
    assert factors.shape[1] == 2
    assert mf.trace_ratio(factors - factors.mean(), truth - truth.mean()) > 0.95


def test_volatile_periods_cost_neither_accuracy_nor_coverage():
    assert average(studies.volatile, 5, "bursts")["trace ratio"] > 0.94
    assert average(studies.volatile, 5, "rise").iloc[1:].between(0.92, 0.99).all()
    assert average(studies.volatile, 2, "rise", PLAIN, "corrected")["coverage"] < 0.85


def test_under_skew_the_default_beats_the_median_and_the_mean():
    ratios = average(studies.rivals, 5, "skew3.0", (100, 100))
    assert ratios["default"] > ratios["median"] > ratios["mean"]


@pytest.mark.parametrize("kernel", twin.KERNELS)
def test_the_ascent_is_monotone_and_its_objective_the_twins(kernel, tmp_path):
    model = mf.ModalFactorModel(
        uneven(50, 40)[0], 3, kernel=kernel, standardize=False, max_factors=1
    )
    results = model.fit(tol=1e-12)
    assert results.converged and results.history.is_monotonic_increasing
    arrays, facts = saved(results, tmp_path)
    parts = results.resid.to_numpy(), results.common.to_numpy(), arrays
    expected = twin.weighed_objective(*parts, facts["bandwidth"], facts["stiffness"], kernel)
    assert_allclose(results.objective, expected, rtol=1e-8)


def test_the_variances_use_each_cells_bandwidth(tmp_path):
    data = uneven(60, 45)[0].mask(np.random.default_rng(0).random((60, 45)) < 0.1)
    model = mf.ModalFactorModel(data, 2, standardize=False, shrinkage=False, max_factors=1)
    results = model.fit(cov_type="asymptotic")
    arrays = saved(results, tmp_path)[0]
    bandwidths = results.bandwidth * np.outer(arrays["period_scales"], arrays["unit_scales"])
    resid, design = results.resid.to_numpy(), np.column_stack([np.ones(60), results.factors])
    for row in (0, 44):
        expected = twin.sandwich(
            resid[:, row], design, bandwidths[:, row], period_weights=arrays["period_emphases"]
        )
        assert_allclose(results.loadings_cov[row], expected[1:, 1:], rtol=1e-4)
        expected = twin.sandwich(resid[row], results.loadings.to_numpy(), bandwidths[row])
        assert_allclose(results.factors_cov[row], expected, rtol=1e-4)


def test_a_shrunk_factors_intervals_cover_and_stay_short():
    panel = mf.simulate(400, 25, strengths=[0.7], errors="normal")
    results = fit(panel.data, 1)
    truth = panel.factors - panel.factors.mean()
    truth = truth @ np.linalg.lstsq(truth, results.factors, rcond=None)[0]
    assert 0.93 < studies.share_inside(results.factors_conf_int(), truth.to_numpy()) < 0.99
    assert results.factors_bse.max(axis=None) < 1


def test_the_bootstrap_uses_the_scales():
    results = fit(uneven(80, 60)[0])
    ratios = results.bootstrap(60).factors_bse.pow(2).sum(axis=1) / results.factors_bse.pow(2).sum(
        axis=1
    )
    noisy = results.period_scales > 1.3
    assert 0.7 < ratios[noisy].median() < 1.4


def test_surplus_factors_fade():
    data, *_, common = uneven(80, 60)
    fits = fit(data), fit(data, 4), fit(data, 4, shrinkage=False)
    right, shrunk, free = (np.mean((each.common - common + common.mean()) ** 2) for each in fits)
    assert shrunk < 1.4 * right and free > 2.5 * right
    strengths = fits[1].std_loadings.pow(2).mean()
    assert strengths["F3"] < 0.02 * strengths["F2"]
    assert_allclose(fits[1].factors.T @ fits[1].factors / 80, np.eye(4), atol=1e-9)


def test_series_that_start_late_stay_sane():
    panel = mf.simulate(80, 60, 3)
    data = panel.data.copy()
    data.iloc[:-8, :20] = np.nan
    common = panel.factors @ panel.loadings.T
    filled = [fit(data, 3).impute()]
    with pytest.warns(mf.DataWarning, match="far beyond all that was seen"):
        filled.append(fit(data, 3, **PLAIN).impute())
    errors = [(imputed - common).where(data.isna()).abs() for imputed in filled]
    assert errors[0].max(axis=None) < common.abs().max(axis=None)
    assert errors[0].mean(axis=None) < 0.8 * errors[1].mean(axis=None)


@pytest.mark.parametrize("settings", [{}, {"scale": "common"}, {"shrinkage": False}])
def test_new_periods_are_weighed_like_fitted_ones(settings, monkeypatch):
    data = uneven()[0].mask(np.random.default_rng(0).random((120, 80)) < 0.2)
    data.loc[5] *= 3
    exog = pd.DataFrame({"trend": np.arange(120.0)})
    results = fit(data, exog=exog, **settings)
    assert_array_equal(results.transform(data, exog=exog), results.factors)
    assert_allclose(results.transform(data + 1e-9, exog=exog), results.factors, atol=1e-6)
    monkeypatch.setattr(tuning, "NEAR_ROW", 1e-300)  # so that the fitted periods are not known
    again = results.transform(data + 1e-9, exog=exog)
    distances = ((again - results.factors) / results.factors_bse).abs()
    assert distances.median(axis=None) < 0.03 and distances.max(axis=None) < 0.5
    assert_allclose(
        results.transform(data.loc[[5, 9]] + 1e-9, exog=exog), again.loc[[5, 9]], atol=1e-9
    )


def test_a_noisy_new_period_gets_its_own_bandwidth():
    panel = mf.simulate(200, 100, 2)
    common = panel.factors @ panel.loadings.T
    noisy = (common + 8 * (panel.data - common)).iloc[150:]
    fits = (fit(panel.data.iloc[:150], **settings) for settings in ({}, PLAIN))
    local, plain = (np.mean((each.predict(noisy) - common.iloc[150:]) ** 2) for each in fits)
    assert local < 0.5 * plain


def test_the_same_bits_on_any_number_of_threads():
    data = uneven(700, 800)[0].mask(np.random.default_rng(0).random((700, 800)) < 0.05)
    serial, threaded = (mf.ModalFactorModel(data).fit(n_threads=count) for count in (1, 3))
    for name in ("params", "factors_bse", "unit_scales", "period_scales"):
        assert_array_equal(getattr(serial, name), getattr(threaded, name))


def test_sensitivity_starts_from_the_fit():
    results = fit(uneven()[0])
    row = results.bandwidth_sensitivity([1]).iloc[0]
    assert row.objective == pytest.approx(results.objective, rel=1e-6)
    assert row.mean_weight == pytest.approx(results.weights.mean(axis=None), rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "options"), [({"bandwidth": 1.5}, {}), ({}, {"method": "amem"})]
)
def test_a_number_or_amem_means_the_papers_estimator(settings, options):
    data = uneven(60, 50)[0]
    estimated = mf.ModalFactorModel(data, **settings).fit(**options)
    plain = mf.ModalFactorModel(data, "gap", **settings, **PLAIN).fit(**options)
    assert estimated.params.equals(plain.params)
    assert estimated.selection.choices["auto"] == plain.selection.choices["gap"]
    assert (estimated.period_scales == 1).all()
    asked = mf.ModalFactorModel(data, 2, scale="local", **settings).fit(**options)
    assert asked.period_scales.std() > 0.2


def test_a_covariate_that_differs_by_unit_turns_shrinkage_off():
    data, exog = uneven(60, 50)[0], {"x": np.random.default_rng(5).normal(size=(60, 50))}
    auto, off, on = (fit(data, exog=exog, shrinkage=x).params for x in ("auto", False, True))
    assert auto.equals(off) and not auto.equals(on)
