import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, optimize

from mfmodel import FactorAugmentedRegression
from mfmodel._util.messages import DataWarning, InferenceWarning, SpecificationWarning

LEVELS = [0.05, 0.25, 0.75, 0.95]


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    quarters = pd.period_range("1980Q1", "2019Q4", freq="Q")
    factors = pd.DataFrame(rng.normal(size=(160, 2)), quarters, ["F1", "F2"])
    y = rng.standard_t(5, size=160)
    for t in range(2, 160):
        y[t] += 0.4 * y[t - 1] + 0.4 * y[t - 2] + factors.iloc[t - 1, 0]
    return pd.Series(y, quarters, name="cpi"), factors


def design(y, factors, horizon, n_lags):
    """The outcome, the regressors and their last row, on the rows that four lags leave."""
    lags = pd.concat({lag: y.shift(lag) for lag in range(n_lags)}, axis=1)
    regressors = sm.add_constant(pd.concat([lags, factors], axis=1)).to_numpy()
    return y.to_numpy()[3 + horizon :], regressors[3:-horizon], regressors[-1:]


@pytest.mark.parametrize("horizon", [1, 3, 8])
def test_agrees_with_statsmodels(data, horizon):
    results = FactorAugmentedRegression(*data, horizon).fit()
    bics = [sm.OLS(*design(*data, horizon, n_lags)[:2]).fit().bic for n_lags in range(1, 5)]
    assert results.n_lags == 1 + np.argmin(bics)
    outcome, regressors, latest = design(*data, horizon, results.n_lags)
    ols = sm.OLS(outcome, regressors).fit(cov_type="HAC", cov_kwds={"maxlags": horizon + 3})
    for name in ["params", "bse", "tvalues", "pvalues", "resid", "fittedvalues", "rsquared"]:
        assert_allclose(getattr(results, name), getattr(ols, name), rtol=1e-8, err_msg=name)
    assert_allclose(np.transpose(results.conf_int(0.1)), ols.conf_int(0.1))
    expected = ols.get_prediction(latest).summary_frame(0.1)
    forecast = results.forecast(0.1)
    assert_allclose(
        forecast[["forecast", "lower", "upper"]], expected[["mean", "obs_ci_lower", "obs_ci_upper"]]
    )
    assert list(forecast.index) == [pd.Period("2019Q4") + horizon]
    assert results.resid.index[0] == pd.Period("1980Q4") + horizon


def test_bic_finds_the_true_lags_and_names_them(data):
    results = FactorAugmentedRegression(*data).fit()
    assert list(results.params.index) == ["const", "cpi[t]", "cpi[t-1]", "F1", "F2"]


def test_no_lags_and_no_factors_is_the_mean(data):
    results = FactorAugmentedRegression(data[0], None, max_lags=0).fit(hac_lags=0)
    assert results.forecast()["forecast"].item() == pytest.approx(data[0].iloc[1:].mean())
    assert results.bse.item() == pytest.approx(data[0].iloc[1:].sem(ddof=0))


@pytest.mark.parametrize(
    ("index", "target"),
    [
        (pd.RangeIndex(160), 161),
        (pd.Index(np.arange(160) * 5 + 1200), 2005),
        (pd.period_range(end="2020-01", periods=160, freq="2M"), pd.Period("2020-05", "2M")),
        (pd.date_range(end="2019-12-31", periods=160, freq="ME"), pd.Timestamp("2020-02-29")),
        (pd.date_range(end="2019-12", periods=160, freq="QS-DEC").date, pd.Timestamp("2020-06")),
        (
            pd.date_range(end="2019-12", periods=160, freq="MS") + pd.Timedelta(days=14),
            pd.Timestamp("2020-02-15"),
        ),
        (pd.bdate_range(end="2019-12-31", periods=161).delete(50), "2019-12-31 + 2"),
        (pd.Index([f"w{week}" for week in range(160)]), "w159 + 2"),
    ],
)
def test_target_label_and_fan_for_each_kind_of_index(data, index, target):
    results = FactorAugmentedRegression(data[0].set_axis(index), data[1].to_numpy(), 2).fit()
    assert results.forecast().index[0] == results.forecast_density().target == target
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    results.plot_forecast(ax=ax).draw_without_rendering()
    assert (np.diff(ax.lines[1].get_xydata()[:, 0]) > 0).all()


def test_aligns_by_label_and_leaves_the_data_alone(data):
    y, factors = data
    late = factors.iloc[20:].sample(frac=1, random_state=0)
    before = late.copy()
    results = FactorAugmentedRegression(y.iloc[::-1], late).fit()
    expected = FactorAugmentedRegression(y.to_numpy()[17:], factors.to_numpy()[17:]).fit()
    assert_allclose(results.params, expected.params)
    pd.testing.assert_frame_equal(late, before)


def test_units_do_not_matter(data):
    y, factors = data
    plain = FactorAugmentedRegression(y, factors).fit()
    scaled = FactorAugmentedRegression(1e9 + 1e5 * y, factors * [1e-9, 1e12]).fit()
    assert_allclose(scaled.tvalues.iloc[1:], plain.tvalues.iloc[1:], rtol=1e-7)
    assert scaled.forecast_density().cdf(1e9) == pytest.approx(plain.forecast_density().cdf(0))


def test_collinear_factors_are_named_and_left_out(data):
    y, factors = data
    joined = pd.concat([factors, 2 - factors[["F1"]], factors[["F2"]] * 0 + 0.1], axis=1)
    with pytest.warns(SpecificationWarning, match=r"'F1 \(2\)', 'F2 \(2\)'"):
        results = FactorAugmentedRegression(y, joined).fit()
    pd.testing.assert_frame_equal(
        results.forecast(), FactorAugmentedRegression(y, factors).fit().forecast()
    )
    assert "F1 (2)" in results.summary().as_text()


def test_a_missing_value_is_reported_and_keeps_its_neighbours_apart(data):
    y, factors = data
    with pytest.warns(DataWarning, match="1 target period .*: 2000Q2"):
        model = FactorAugmentedRegression(y, factors.drop(pd.Period("2000Q1")))
    results = model.fit(hac_lags=4)
    outcome, regressors, _ = design(y, factors, 1, results.n_lags)
    is_kept = y.index[4:] != "2000Q2"
    ols = sm.OLS(outcome * is_kept, regressors * is_kept[:, None])
    assert_allclose(results.bse, ols.fit(cov_type="HAC", cov_kwds={"maxlags": 4}).bse)


@pytest.mark.parametrize(("short", "other"), [(0, "the factors"), (1, "y")])
def test_ragged_end_is_reported_and_unused(data, short, other):
    ragged = list(data)
    ragged[short] = ragged[short].iloc[:-2]
    with pytest.warns(DataWarning, match=f"from 2019Q2.* of {other}, up to 2019Q4"):
        results = FactorAugmentedRegression(*ragged).fit()
    expected = FactorAugmentedRegression(*(part.iloc[:-2] for part in data)).fit()
    pd.testing.assert_frame_equal(results.forecast(), expected.forecast())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, f: (y.drop(y.index[5]), f), "y skips from 1981Q1 to 1981Q3"),
        (lambda y, f: (y.to_timestamp().drop("1981-04-01"), None), "skips from 1981-01-01"),
        (lambda y, f: (y, f.to_timestamp()), "share no period"),
        (lambda y, f: (y, pd.DataFrame(f.to_numpy())), "share no period"),
        (lambda y, f: (y.iloc[::2], f), "y lacks periods .*1980Q2"),
        (lambda y, f: (y, f.to_numpy()[1:]), "160 periods and factors has 159"),
        (lambda y, f: (y, pd.concat([f, f.iloc[:1]])), "factors repeats 1980Q1"),
        (lambda y, f: (y, f.assign(F2="n.a.")), "'F2' in factors holds 'n.a.' at 1980Q1"),
        (lambda y, f: (y.mask(y.index == "1990Q1", np.inf), f), "y holds inf at 1990Q1"),
        (lambda y, f: (y, f.assign(F2=np.nan)), "No value is observed for 'F2'"),
        (lambda y, f: (y * np.nan, f), "y has no observed value"),
        (lambda y, f: (y * 0 + 0.1, f), "'cpi' is constant"),
        (lambda y, f: (f, f), "y must be one series"),
        (lambda y, f: (y.iloc[:9], f.iloc[:9]), "5 complete periods for 7 coefficients"),
        (lambda y, f: (y, f, 500), "Horizon 500 .* 0 complete periods"),
        (lambda y, f: (y, f, 0), "horizon must be an integer of at least 1"),
        (lambda y, f: (y, object()), "use .factors"),
    ],
)
def test_bad_input(data, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FactorAugmentedRegression(*spoil(*data))


def primal_quantile_regression(outcome, regressors, level):
    n_rows, n_columns = regressors.shape
    return optimize.linprog(
        np.r_[np.zeros(n_columns), np.full(n_rows, level), np.full(n_rows, 1 - level)],
        A_eq=np.hstack([regressors, np.eye(n_rows), -np.eye(n_rows)]),
        b_eq=outcome,
        bounds=[(None, None)] * n_columns + [(0, None)] * 2 * n_rows,
    ).x[:n_columns]


@pytest.mark.parametrize("crossed", [False, True])
def test_quantiles_solve_the_primal_and_are_in_order(data, crossed):
    y, factors = data
    y.iloc[-4:], factors.iloc[-1] = 0, [0, 200 if crossed else 0]
    outcome, regressors, latest = design(y, factors, 2, 4)
    expected = [latest[0] @ primal_quantile_regression(outcome, regressors, p) for p in LEVELS]
    assert (sorted(expected) != expected) == crossed
    density = FactorAugmentedRegression(y, factors, 2).fit().forecast_density()
    assert_allclose(density.regression_quantiles, sorted(expected), rtol=1e-7)


def test_density_is_coherent(data):
    density = pickle.loads(pickle.dumps(FactorAugmentedRegression(*data).fit())).forecast_density()
    assert_allclose(density.cdf(density.regression_quantiles), LEVELS, atol=0.02)
    assert integrate.quad(density.pdf, -np.inf, density.quantile(0.3))[0] == pytest.approx(0.3)
    grid = np.linspace(*density.quantile([0.1, 0.9]), 5001)
    assert density.mode == pytest.approx(grid[density.pdf(grid).argmax()], abs=1e-3)
    slope = (density.cdf(1.0001) - density.cdf(0.9999)) / 0.0002
    assert density.predictive_score(1) == pytest.approx(slope, rel=1e-5)
    with pytest.raises(ValueError, match="levels must lie strictly between 0 and 1; got 95"):
        density.quantile(95)


def test_a_series_without_spread_has_no_density(data):
    y, factors = data
    with pytest.warns(InferenceWarning, match="fit y exactly"):
        exact = FactorAugmentedRegression(factors["F1"].shift(), factors, max_lags=0).fit()
    assert exact.bse.isna().all()
    with pytest.raises(ValueError, match="fit y exactly"):
        exact.forecast_density()
    rare = FactorAugmentedRegression(1.0 * (y == y.max()), None, max_lags=0).fit()
    with pytest.raises(ValueError, match="quantiles for 2020Q1 coincide"):
        rare.forecast_density()


def test_summary_shows_the_estimates(data):
    results = FactorAugmentedRegression(*data, 2).fit()
    _, coefficients, forecast = (table.data for table in results.summary(0.1).tables)
    assert coefficients[0][-2:] == ["[0.05", "0.95]"]
    shown = np.array([row[1:3] for row in coefficients[1:]], dtype=float)
    assert_allclose(shown, np.c_[results.params, results.bse], atol=1e-3)
    assert forecast[1][0] == "2020Q2"
    assert_allclose(np.array(forecast[1][1:], dtype=float), results.forecast(0.1).iloc[0], 1e-3)


@pytest.mark.parametrize("density", [False, True])
def test_fan_shows_each_horizons_own_forecast(data, density):
    y, factors = data
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = figure.subplots()
    results = FactorAugmentedRegression(y.rename(r"$\bad$"), factors, 3).fit()
    assert results.plot_forecast(density=density, ax=ax) is figure
    figure.draw_without_rendering()
    band = ax.collections[-1].get_paths()[0].vertices
    for horizon, (x, centre) in enumerate(ax.lines[1].get_xydata()[1:], start=1):
        own = FactorAugmentedRegression(y, factors, horizon).fit()
        expected = own.forecast(0.1)[["lower", "forecast", "upper"]].iloc[0]
        if density:
            expected = own.forecast_density().quantile([0.05, 0.5, 0.95])
        limits = band[band[:, 0] == x, 1]
        assert_allclose([limits.min(), centre, limits.max()], expected)


@pytest.mark.parametrize("spelling", ["%YQ%q", "%Y-%m-%d", "Q%q %Y", "%m/%d/%Y"])
def test_periods_given_as_text_are_ordered_and_may_not_skip(spelling):
    quarters = pd.period_range("1990Q1", periods=60, freq="Q")
    y = pd.Series(np.random.default_rng(0).normal(size=60), quarters)
    text = y.set_axis(quarters.strftime(spelling))
    results = FactorAugmentedRegression(text[::-1], None).fit()
    expected = FactorAugmentedRegression(y, None).fit()
    assert results.params.equals(expected.params)
    with pytest.raises(ValueError, match=f"y skips from {text.index[19]} to {text.index[21]}"):
        FactorAugmentedRegression(text.drop(text.index[20]), None)
