"""The factors' VAR and filter, and what all forecasts and nowcasts share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import KINDS, messy, messy_fit
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import mfmodel as mf
from mfmodel._factor.dynamics.autoregression import Autoregression, fit_autoregression
from mfmodel._factor.dynamics.state_space import Measurements, smoothed_factors

MONTHS = pd.period_range("1990-01", periods=360, freq="M")
PANEL = mf.simulate(360, 40, 2, factor_ar=0.7)
DATA = PANEL.data.add_prefix("s").set_axis(MONTHS)


def quarterly_growth():
    monthly = PANEL.factors.set_axis(MONTHS) @ [1.0, 0.5] + 0.7
    levels = monthly.cumsum().groupby(MONTHS.asfreq("Q")).mean()
    return levels.diff() + np.random.default_rng(0).normal(0, 0.7, 120)


GROWTH = quarterly_growth()


@pytest.fixture(scope="module")
def dynamics():
    return mf.ModalFactorModel(DATA[:180], 2).fit().dynamics()


def var_draw(size=1500):
    lags = np.array([[[0.5, 0.3], [0.0, 0.2]], [[0.0, 0.0], [-0.4, 0.3]]])
    values = np.random.default_rng(0).normal(1, [1, 2], (size, 2))
    for t in range(2, size):
        values[t] += lags[0] @ values[t - 1] + lags[1] @ values[t - 2]
    return values


def test_the_var_is_near_statsmodels_and_ignores_a_crisis():
    values = var_draw()
    expected = VAR(values).fit(2)
    values[700:702] = [[-300, 100], [250, 0]]
    var = fit_autoregression(values, None)
    assert_allclose(var.coefficients, expected.coefs, atol=0.05)
    assert_allclose(var.covariance, expected.sigma_u, rtol=0.1, atol=0.15)
    assert_allclose(var.mean, expected.mean(), atol=0.2)


def test_the_var_is_stable_when_the_factors_are_not():
    explosive = 1.02 ** np.arange(200)[:, None] + np.random.default_rng(0).normal(0, 0.1, (200, 1))
    assert_allclose(fit_autoregression(explosive, 2).largest_root, 0.99)


def test_the_smoother_is_the_normal_conditional_mean():
    model = Autoregression(np.array([2.0]), np.array([[[0.8]]]), np.array([[0.5]]))
    seen, noise, sizes = (
        np.array([1, 3, np.nan, 6.0]),
        np.array([0.1, 2, 1, 0.3]),
        np.array([1, 1, 1, 9.0]),
    )
    means, covariances = smoothed_factors(
        model, Measurements(seen[:, None], noise[:, None, None], sizes, sizes), 2
    )
    paths = np.tril(0.8 ** np.subtract.outer(range(6), range(6)))
    prior = paths * (0.5 * np.r_[1 / 0.36, sizes[1:], 1, 1]) @ paths.T
    rows = [0, 1, 3]
    gain = prior[:, rows] @ np.linalg.inv(prior[np.ix_(rows, rows)] + np.diag(noise[rows]))
    assert_allclose(means[:, 0], 2 + gain @ (seen[rows] - 2))
    assert_allclose(covariances[:, 0, 0], np.diag(prior - gain @ prior[rows]))


def test_smoothing_helps_and_keeps_a_crisis():
    panel = mf.simulate(300, 15, 1, factor_ar=0.9, strengths=[0.7])
    results = mf.ModalFactorModel(panel.data, 1).fit()
    truth = panel.factors - panel.factors.mean()
    assert (
        mf.trace_ratio(results.dynamics().factors, truth)
        > mf.trace_ratio(results.factors, truth) + 0.03
    )
    data = DATA.copy()
    data.iloc[200] = 3 * data.iloc[200] + 12 * PANEL.loadings["F1"].to_numpy()
    results = mf.ModalFactorModel(data, 2).fit()
    assert_allclose(
        results.dynamics().factors.iloc[200], results.factors.iloc[200], atol=0.5, rtol=0.1
    )


def test_forecast_intervals_cover(dynamics):
    inside, gains = [], []
    for end in range(200, 360, 8):
        forecast = dynamics.apply(DATA[end - 20 : end]).forecast(2, alpha=0.1)
        actual = DATA.loc[forecast.series.index]
        inside.append((forecast.series_lower <= actual) & (actual <= forecast.series_upper))
        gains.append((actual.abs() - (actual - forecast.series).abs()).iloc[0].mean())
    assert 0.86 < np.mean(inside) < 0.94 and np.mean(gains) > 0.05
    assert forecast.factors.index[0] == MONTHS[end] and (forecast.factors_se.diff()[1:] > 0).all(
        axis=None
    )


def test_nowcasts_are_accurate_and_narrow_as_months_arrive(dynamics):
    table = dynamics.apply(DATA).nowcast(GROWTH, alpha=0.1)[60:]
    assert (table["nowcast"] - GROWTH).std() < 0.4 * GROWTH.std()
    assert 0.8 < GROWTH[60:].between(table["lower"], table["upper"]).mean() < 0.98
    panels = [
        DATA[:301],
        DATA[:302].mask(np.outer(np.arange(302) == 301, np.arange(40) > 5)),
        DATA[:302],
        DATA[:303],
    ]
    last = pd.DataFrame(dynamics.apply(panel).nowcast(GROWTH).iloc[-1] for panel in panels)
    assert (last.index == "2015Q1").all() and (np.diff(last["se"]) < 0).all()


@pytest.mark.filterwarnings("ignore:.* lie far (from|beyond)")
def test_the_future_changes_nothing(dynamics):
    data, growth = DATA.copy(), GROWTH.copy()
    data.iloc[240:], growth.iloc[60:] = 50 * data.iloc[240:] + 9, -100.0
    expected = dynamics.apply(DATA[:240]).nowcast(GROWTH[:60])
    assert_allclose(dynamics.apply(data).nowcast(growth)[:80], expected, rtol=1e-9)
    assert dynamics.apply(data).params.equals(dynamics.params)
    assert_allclose(dynamics.apply(DATA[:180]).factors, dynamics.factors, atol=1e-9)


def test_series_are_matched_by_name_and_dates_serve_as_periods(dynamics):
    with pytest.warns(mf.DataWarning) as caught:
        applied = dynamics.apply(DATA.iloc[:, :0:-1].assign(extra=1.0).to_timestamp())
    assert "'s0'" in str(caught[0].message) and "'extra'" in str(caught[1].message)
    expected = dynamics.apply(DATA.assign(s0=np.nan)).nowcast(GROWTH)
    assert_allclose(applied.nowcast(GROWTH.to_timestamp(how="end")), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.apply(DATA.drop(MONTHS[200])), "new skips from 2006-08 to 2006-10"),
        (lambda d: d.apply(DATA[::-1]), "ascending order"),
        (lambda d: d.apply(DATA[:40].set_axis(GROWTH.index[:40])), "Bring it to that frequency"),
        (lambda d: d.nowcast(DATA["s0"]), "y must be quarterly"),
        (lambda d: d.nowcast(GROWTH[55:]), "5 quarters within the fitted sample"),
        (lambda d: d.forecast(0), "steps must be"),
        (lambda d: d.results.dynamics(100), "needs 406 periods"),
        (lambda d: messy_fit("modal").dynamics().nowcast(GROWTH), "needs monthly factors"),
        (lambda d: messy_fit("modal", 0).dynamics(), "no factors"),
        (lambda d: mf.PrincipalFactorModel(DATA.drop(MONTHS[9]), 1).fit().dynamics(), "skips"),
    ],
)
def test_refusals(dynamics, call, message):
    with pytest.raises(ValueError, match=message):
        call(dynamics)


@pytest.mark.parametrize("kind", KINDS)
def test_covariates_missing_values_saving_and_the_plot(kind, tmp_path):
    (data, exog), results = messy(), messy_fit(kind).rotate("promax")
    with pytest.warns(mf.DataWarning, match="factors are NaN in 1 period"):
        applied = results.dynamics(2, "independent").apply(data[:30], exog=exog)
    applied.save(tmp_path / "dynamics.npz")
    loaded = mf.load(tmp_path / "dynamics.npz")
    assert str(loaded.summary()) == str(applied.summary()) and loaded.factors.notna().all(axis=None)
    ahead = {name: values[30:32] for name, values in exog.items()}
    forecast = loaded.forecast(2, exog=ahead)
    expected = (
        results.fittedvalues[30:32]
        + (forecast.factors - results.factors[30:32]) @ results.loadings.T
    )
    assert_allclose(forecast.series, expected)
    with pytest.warns(mf.DataWarning, match="NaN without future values of 'own', 'oil'"):
        assert loaded.forecast(2).factors.equals(forecast.factors)
    line = loaded.plot(2, ax=Figure().subplots(2)).axes[1].lines[0]
    assert_allclose(line.get_ydata()[-2:], forecast.factors["F2"])


def test_a_file_of_format_3():
    """Never write it again."""
    path = Path(__file__).parents[1] / "output" / "format3" / "dynamics.npz"
    loaded, expected = mf.load(path), json.loads(path.with_suffix(".json").read_text())
    assert_allclose(loaded.factors.iloc[-1], expected["factors"])
    assert_allclose(loaded.forecast().series_upper.iloc[0], expected["upper"])
