"""Intervals for the cells themselves."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers.panels import RELEASES, hide, hide_together, share_inside
from numpy.testing import assert_allclose

import mfmodel as mf
from mfmodel._factor.impute.trials import Trials

MODELS = (mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("errors", ["normal", "skew3.0"])
def test_each_tail_holds_its_share_of_hidden_cells(model, errors):
    data = mf.simulate(300, 100, errors=errors).data * np.arange(1, 101)
    shown = hide(data, 0)
    lower, upper = model(shown, 3).fit().prediction_intervals(0.1)
    for beyond in (data < lower, data > upper):
        assert 0.038 < beyond.to_numpy()[shown.isna()].mean() < 0.062


def test_noisy_periods_get_wide_intervals():
    panel = mf.simulate(200, 150)
    data = panel.common + (panel.data - panel.common) * np.repeat([[1], [5]], 100, axis=0)
    shown = hide(data, 0)
    lower, upper = mf.ModalFactorModel(shown, 3).fit().prediction_intervals(0.1)
    inside = ((lower <= data) & (data <= upper)).where(shown.isna()).astype(float)
    assert_allclose([np.nanmean(inside[:100]), np.nanmean(inside[100:])], 0.9, atol=0.025)


def test_a_far_covariate_widens_the_interval_as_in_least_squares():
    rng = np.random.default_rng(0)
    covariate, data = np.append(rng.normal(size=49), 12), rng.normal(size=(50, 400))
    data[-1, 0] = np.nan
    lower, upper = mf.PrincipalFactorModel(data, 0, exog=covariate).fit().prediction_intervals()
    design = sm.add_constant(covariate)
    expected = sm.OLS(data[:-1, 0], design[:-1]).fit().get_prediction(design).se_obs
    widths = (upper - lower)[0].to_numpy()
    assert_allclose(widths / widths[0], expected / expected[0], rtol=0.1)


def test_labels_levels_and_what_was_left_out():
    data = mf.simulate(50, 30).data.add_prefix("s").assign(flat=1.0)
    with pytest.warns(mf.DataWarning):
        results = mf.ModalFactorModel(data, 3).fit()
    narrow, wide = results.prediction_intervals(0.5), results.prediction_intervals()
    assert narrow[0].isna().sum().to_dict() == {name: 50 * (name == "flat") for name in data}
    assert ((wide[0] < narrow[0]) & (narrow[1] < wide[1])).iloc[:, :-1].all(axis=None)
    with pytest.raises(ValueError, match="alpha"):
        results.prediction_intervals(95)


def test_related_series_that_are_missing_together_get_wide_intervals():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 15)) + rng.normal(size=(200, 15))
    data = pd.DataFrame(np.hstack([data, data + 0.2 * rng.normal(size=data.shape)]))
    shown = data.mask(np.tile(rng.random((200, 15)) < 0.08, 2))
    bounds = mf.ModalFactorModel(shown, 2).fit().prediction_intervals(0.1)
    assert 0.86 < share_inside(data, shown, bounds).mean() < 0.96


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["conditional", "factors"])
@pytest.mark.parametrize("absent", [np.s_[::3], np.s_[:80], np.s_[-80:]])
def test_a_group_that_shares_shocks_keeps_its_coverage_when_it_is_absent(model, method, absent):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(2, 24))
    loadings[:, :8] = [[1.5], [0.0]]
    errors = rng.normal(size=(240, 24))
    errors[:, :8] = 0.9 * rng.normal(size=(240, 1)) + 0.4 * errors[:, :8]
    data = pd.DataFrame(rng.normal(size=(240, 2)) @ loadings + errors)
    shown = data.copy()
    shown.iloc[absent, :8] = np.nan
    bounds = model(shown, 2).fit().prediction_intervals(0.1, method=method)
    # The group has one shock in each of 80 periods, so the share has a standard error of 3%.
    assert 0.82 < share_inside(data, shown, bounds).mean() < 0.98


@pytest.mark.filterwarnings("ignore:.* non-stationary")
@pytest.mark.filterwarnings("ignore:The intervals of 2 series reach far.*ACOGNO")
def test_a_release_of_fred_md_keeps_its_coverage_when_it_is_absent():
    data = mf.datasets.load_fred_md().loc["1960":"2019"]
    first, last = RELEASES["Housing"]
    shown = hide_together(data, data.loc[:, first:last].columns, "scattered", seed=0)
    results = mf.ModalFactorModel(shown, 6).fit()
    for method in ("conditional", "factors"):
        shares = share_inside(data, shown, results.prediction_intervals(0.1, method=method))
        assert 0.85 < shares.mean() < 0.96 and shares.min() > 0.75


def two_factors(n_periods, n_units):
    """A common component and standard normal errors."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=(n_periods, 2)) @ rng.normal(size=(2, n_units))
    return common, rng.normal(size=common.shape)


def test_a_group_whose_volatility_the_others_do_not_share_keeps_its_coverage():
    common, errors = two_factors(500, 12)
    errors[:, 3:] *= np.random.default_rng(1).lognormal(0, 1, (500, 1))
    data = pd.DataFrame(3 * common + errors)
    shown = data.copy()
    shown.iloc[::5, :3] = np.nan
    bounds = mf.ModalFactorModel(shown, 2).fit().prediction_intervals(0.1, method="factors")
    assert 0.88 < share_inside(data, shown, bounds).mean() < 0.94


@pytest.mark.parametrize("model", MODELS[1:])
def test_a_factor_that_only_the_missing_series_measure_is_pointed_out(model):
    common, errors = two_factors(240, 24)
    errors[:, :6] += 2 * np.random.default_rng(1).normal(size=(240, 1))
    shown = pd.DataFrame(common + errors).add_prefix("s")
    shown.iloc[::5, :6] = np.nan
    results = model(shown, 3).fit()
    with pytest.warns(mf.InferenceWarning, match="'s0'.* hardly measure"):
        results.prediction_intervals(0.1)


@pytest.mark.parametrize("absent", [np.s_[:100], np.s_[-100:]])
def test_a_long_reach_gives_a_warning_only_in_a_panel_that_changes(absent):
    common, errors = two_factors(300, 40)
    common[absent, 0] = np.nan
    mf.ModalFactorModel(common + errors, 2).fit().prediction_intervals(method="factors")
    errors[absent, :12] *= 3
    results = mf.ModalFactorModel(common + errors, 2).fit()
    with pytest.warns(mf.InferenceWarning, match="1 series reach far beyond"):
        results.prediction_intervals(method="factors")


def test_misses_that_widening_leaves_are_found():
    multiples = np.linspace(0, 2, 200)
    trials = Trials(np.zeros(200, np.intp), multiples, at_alpha=multiples)
    widenings = trials.widenings(2)
    assert_allclose(widenings, [1.8, 1], atol=0.02)
    assert not trials.uncovered(widenings, alpha=0.1).any()
    assert trials.uncovered(widenings, alpha=0.01).tolist() == [True, False]
