"""Filling missing values from the errors' dependence, and periods that have few cells."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import panels
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mfmodel as mf

MODELS = (mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel)


def dependent(root=0.8, twins=0.0, shape=(150, 40)):
    """Two factors, and AR(1) errors of which pairs of series share a part."""
    rng = np.random.default_rng(0)
    shared = np.repeat(rng.normal(size=(shape[0], shape[1] // 2)), 2, axis=1)
    shocks = twins**0.5 * shared + (1 - twins) ** 0.5 * rng.normal(size=shape)
    errors = lfilter([(1 - root**2) ** 0.5], [1, -root], shocks, axis=0)
    common = 1.5 * rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
    months = pd.period_range("2000-01", periods=shape[0], freq="M")
    return pd.DataFrame(common + errors, months).add_prefix("s")


def error(filled, data, shown):
    return np.sqrt(np.nanmean((filled - data).where(shown.isna()) ** 2))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("root", "twins", "least"), [(0.8, 0.0, 0.469), (0.0, 0.9, 0.52), (0.8, 0.9, 0.24)]
)
def test_the_fill_comes_near_the_least_possible_error(model, root, twins, least):
    data = dependent(root, twins)
    shown = panels.hide(data, 0)
    results = model(shown, 2).fit()
    filled = results.impute("conditional")
    assert error(filled, data, shown) < least + 0.27 < error(results.impute("factors"), data, shown)
    assert filled.where(shown.notna()).equals(shown)
    assert results.impute().equals(filled) == (model is mf.ModalFactorModel)
    assert results.impute("factors").equals(shown.fillna(results.fittedvalues))


@pytest.mark.parametrize("errors", ["normal", "t1", "skew3.0"])
def test_white_errors_leave_the_factors_fill(errors):
    results = mf.ModalFactorModel(panels.hide(mf.simulate(120, 60, errors=errors).data, 0), 3).fit()
    moves = (results.impute() - results.impute("factors")) / results.unit_scales
    assert moves.abs().mean(axis=None) / 0.1 < 0.05


def test_order_units_and_rounding_change_nothing():
    shown = panels.hide(dependent(0.6, 0.7), 0)
    results, sizes = mf.ModalFactorModel(shown, 2).fit(), np.geomspace(1e-4, 1e4, 40)
    other = (shown * sizes * (1 + 1e-13) + 5 * sizes).sample(frac=1, random_state=0).iloc[:, ::-1]
    other = mf.ModalFactorModel(other.set_axis(other.index.astype(str)), 2).fit()
    for task in (lambda fit: fit.impute(), lambda fit: fit.prediction_intervals()[1]):
        converted = task(other).sort_index().iloc[:, ::-1] / sizes - 5
        assert_allclose(converted, task(results), atol=5e-3)


def test_rows_that_are_named_are_not_taken_for_periods():
    shown = panels.hide(dependent(0.8, 0.7), 0).set_axis([f"patient {n}" for n in range(150)])
    filled, shuffled = (
        mf.ModalFactorModel(panel, 2).fit().impute()
        for panel in (shown, shown.sample(frac=1, random_state=0))
    )
    assert_allclose(shuffled.loc[filled.index], filled, atol=5e-3)


def test_no_error_is_carried_across_absent_periods():
    data = dependent(0.9).drop(pd.period_range("2005-01", "2005-12", freq="M"))
    data.loc["2006-01":"2007-12", "s0"] = np.nan
    results = mf.ModalFactorModel(data, 2).fit()
    carried = (results.impute() - results.fittedvalues)["s0"].abs()
    assert carried["2006-01"] < 0.2 < results.resid.loc["2004-12", "s0"].__abs__()


def test_one_bad_cell_does_not_spread():
    shown = panels.hide(dependent(0.8, 0.9), 0)
    shown.iloc[50, :2], shown.iloc[51, 0] = [1e4, np.nan], np.nan
    filled = mf.ModalFactorModel(shown, 2).fit().impute().where(shown.isna())
    assert (filled - dependent(0.8, 0.9)).abs().max(axis=None) < 6


@pytest.mark.parametrize("hide", [panels.hide, panels.hide_runs])
def test_intervals_are_centred_on_the_fill_and_shorter(hide):
    data = dependent(0.8, 0.8, (300, 40))
    shown = hide(data, 0)
    results, missing = mf.ModalFactorModel(shown, 2).fit(), shown.isna().to_numpy()
    lower, upper = results.prediction_intervals(0.1)
    plain = results.prediction_intervals(0.1, method="factors")
    assert 0.86 < ((lower < data) & (data < upper)).to_numpy()[missing].mean() < 0.94
    assert ((upper - lower) / (plain[1] - plain[0])).to_numpy()[missing].mean() < 0.65
    assert (((lower + upper) / 2 - results.impute()) / (upper - lower)).abs().where(missing).max(
        axis=None
    ) < 0.05
    assert lower.mask(missing).equals(plain[0].mask(missing))


def test_an_interval_widens_with_the_distance_from_what_is_seen():
    data = dependent(0.8, 0.9, (300, 40))
    data.iloc[100, 0] = data.iloc[100, 2:4] = data.iloc[94:107, 4:6] = np.nan
    lower, upper = mf.ModalFactorModel(data, 2).fit().prediction_intervals()
    widths = (upper - lower).iloc[100]
    assert 1.4 * widths["s0"] < widths["s2"] < widths["s4"] / 1.4


def test_a_wide_panel_needs_no_square_matrix():
    results = mf.ModalFactorModel(panels.hide(dependent(0.6, 0.0, (30, 6000)), 0), 2).fit()
    results.impute("factors")
    tracemalloc.start()
    results.impute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 4


def test_saved_and_rotated_results_fill_alike(tmp_path):
    results = mf.ModalFactorModel(panels.hide(dependent(0.6, 0.7), 0), 2).fit()
    results.rotate("promax").save(tmp_path / "fit.npz")
    assert_allclose(mf.load(tmp_path / "fit.npz").impute(), results.impute(), atol=1e-4)
    with pytest.raises(ValueError, match="method must be"):
        results.impute("mean")


def test_periods_with_few_cells_are_kept_with_wide_intervals_that_hold():
    panel, thin = mf.simulate(400, 60, 3, errors="normal"), np.arange(400) % 5 == 0
    kept = np.random.default_rng(0).random((400, 60)).argsort(axis=1) <= np.arange(400)[:, None] % 4
    shown = panel.data.where(kept | ~thin[:, None])
    results = mf.ModalFactorModel(shown, 3).fit()
    assert results.factors.notna().all(axis=None) and results.nobs == shown.count().sum()
    assert results.factors_bse[thin].min(axis=None) > 1.5 * results.factors_bse.median(axis=None)
    errors = (results.common - (panel.common - panel.common.mean())) / results.common_bse
    assert 0.9 < (errors[thin].abs() < 2).mean(axis=None) < 0.995
    lower, upper = results.prediction_intervals(0.1)
    assert 0.85 < ((lower < panel.data) & (panel.data < upper))[thin].mean(axis=None) < 0.96
    assert (results.transform(shown * 1.1) - results.factors)[thin].abs().mean(axis=None) < 0.2
    for settings in ({"missing": "drop-thin"}, {"shrinkage": False}):
        with pytest.warns(mf.DataWarning, match="80 periods with fewer than 6"):
            assert (
                mf.ModalFactorModel(shown, 3, **settings).fit().factors[thin].isna().all(axis=None)
            )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")
def test_a_series_that_owns_a_factor_has_intervals_of_some_width(seed):
    shown = panels.hide(mf.simulate(40, 5, 1, seed=seed).data, seed)
    results = mf.QuantileFactorModel(shown, 2).fit()
    for method in ("factors", "conditional"):
        lower, upper = results.prediction_intervals(method=method)
        assert (upper - lower).min(axis=None) > 0.1


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_outlying_fills_are_pointed_out():
    data = dependent(0.0, shape=(40, 20))
    trend = pd.Series(np.r_[:39.0, 5000], data.index)
    data = data.add(trend, axis=0)
    data.iloc[-1] = np.nan
    results = mf.ModalFactorModel(data.fillna({"s0": 0.0}), 0, exog={"x": trend}).fit()
    with pytest.warns(mf.DataWarning, match="far beyond all that was seen.*'s1'"):
        results.impute()


def test_fills_of_whole_numbers_do_not_follow_rounding_or_order():
    data = panels.hide(dependent(0.6, 0.0, (300, 20)).clip(-3, 3).round(), 0)
    filled = mf.ModalFactorModel(data, 2).fit().prediction_intervals()[0]
    other = mf.ModalFactorModel(3 * data.iloc[:, ::-1], 2).fit().prediction_intervals()[0]
    assert_allclose(other[data.columns] / 3, filled, atol=1e-6)
