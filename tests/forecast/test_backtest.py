import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from mfmodel import FactorAugmentedRegression, backtest
from mfmodel._forecast.diebold_mariano import diebold_mariano
from mfmodel._util.messages import DataWarning, SpecificationWarning


def make_pca():
    # A local function is pickled by value, so workers need not import this file.
    def pca(window):
        values = window.to_numpy()
        scaled = (values - values.mean(axis=0)) / values.std(axis=0)
        return np.linalg.svd(scaled, full_matrices=False)[0][:, :2]

    return pca


pca = make_pca()


def make_data():
    rng = np.random.default_rng(0)
    quarters = pd.period_range("2000Q1", "2019Q4", freq="Q")
    factors = rng.normal(size=(80, 2))
    panel = pd.DataFrame(factors @ rng.normal(size=(2, 15)) + rng.normal(size=(80, 15)), quarters)
    y = pd.Series(np.r_[0, factors[:-1, 0]] + 0.5 * rng.normal(size=80), quarters, name="cpi")
    return y, panel


@pytest.fixture
def data():
    return make_data()


@pytest.fixture(scope="module")
def run():
    return backtest(*make_data(), {"PCA": pca}, horizons=[3, 1], window=60, density=True)


def rows_of(run, model, horizon):
    table = run.forecasts
    return table[(table["model"] == model) & (table["horizon"] == horizon)]


@pytest.mark.parametrize(("expanding", "first"), [(False, "2002Q1"), (True, "2000Q1")])
def test_each_forecast_is_the_regression_on_its_window(data, expanding, first):
    y, panel = data
    run = backtest(y, panel, {"PCA": pca}, horizons=3, window=60, expanding=expanding)
    window = panel.loc[first:"2016Q4"]
    for model, factors in {"AR": None, "PCA": pca(window)}.items():
        rows = rows_of(run, model, 3)
        assert list(rows["target"]) == list(pd.period_range("2015Q3", "2019Q4", freq="Q"))
        row = rows.set_index("origin").loc["2016Q4"]
        results = FactorAugmentedRegression(y[window.index], factors, 3).fit()
        assert row["forecast"] == pytest.approx(results.forecast()["forecast"].item())
        assert (row["actual"], row["n_lags"]) == (y["2017Q3"], results.n_lags)


def test_scores_come_from_the_windows_density(data, run):
    y, panel = data
    density = FactorAugmentedRegression(y[:60], pca(panel[:60]), 3).fit().forecast_density()
    row = rows_of(run, "PCA", 3).iloc[0]
    expected = [density.pdf(y["2015Q3"]), density.cdf(y["2015Q3"]), *density.regression_quantiles]
    assert_allclose(row["score":].astype(float), expected, rtol=1e-6)


def test_the_future_does_not_reach_a_forecast(data, run):
    y, panel = data
    y.loc["2016Q1":] = 100 + 7 * y.loc["2016Q1":]
    panel.loc["2016Q1":] *= -50
    changed = backtest(y[:67], panel, {"PCA": pca}, horizons=[1, 3], window=60, density=True)
    before, after = (
        table.set_index(["model", "horizon", "origin"]).drop(columns=["actual", "score", "pit"])
        for table in (run.forecasts, changed.forecasts)
    )
    before = before.loc[after.index]
    is_past = after.index.get_level_values("origin") <= "2015Q4"
    assert_frame_equal(before[is_past], after[is_past], check_exact=True)
    assert (before["forecast"] != after["forecast"])[~is_past].to_numpy().mean() == 1


def test_aligned_by_label(data, run):
    y, panel = data
    shuffled = panel.iloc[2:-3].sample(frac=1, random_state=0)
    other = backtest(y.mask(y.index < "2001Q1"), shuffled, {"PCA": pca}, horizons=[3], window=60)
    assert_allclose(rows_of(other, "PCA", 3)["forecast"], rows_of(run, "PCA", 3)["forecast"][4:])


def test_extractors_run_once_per_window_and_may_overwrite_it(data):
    y, panel = data
    before, seen = panel.copy(), []

    def spoiler(window):
        seen.append(window.index[-1])
        factor = window[0].copy()
        window.iloc[:] = 0.0
        return factor.iloc[::-1]

    models = {
        "first": spoiler,
        "joined": [pca, spoiler],
        "by hand": lambda window: pd.DataFrame(np.c_[pca(window), window[0]]),
        "none": lambda window: window.iloc[:, :0],
    }
    run = backtest(y, panel, models, horizons=[1, 2], window=72)
    assert seen == list(panel.index[71:-1])
    assert_frame_equal(panel, before)
    relative = run.relative_mse()
    assert_allclose(relative["joined"], relative["by hand"])
    assert_allclose(relative["none"], 1)
    assert run.diebold_mariano()["none"].isna().all()


def test_collinear_joined_factors_change_nothing(data):
    models = {"PCA": pca, "twice": [pca, lambda window: -3 * pca(window)]}
    with pytest.warns(SpecificationWarning, match="3 windows of 'twice'") as caught:
        run = backtest(*data, models, horizons=[1], window=77, density=True)
    assert len(caught) == 1
    once, twice = (rows_of(run, name, 1)[["forecast", "score", "n_factors"]] for name in models)
    assert_allclose(once.astype(float), twice.astype(float))


def test_measures_select_by_target(run):
    ar, model = (
        rows_of(run, name, 3).set_index("target")["2016Q2":"2018Q4"] for name in ("AR", "PCA")
    )
    assert len(model) == 11
    mse = [((rows["forecast"] - rows["actual"]) ** 2).mean() for rows in (ar, model)]
    relative = run.relative_mse(start="2016Q2", end="2018")
    assert (list(relative.index), list(relative.columns)) == ([1, 3], ["AR", "PCA"])
    assert_allclose(relative.loc[3], [1, mse[1] / mse[0]])
    assert_allclose(run.relative_mse("2016Q2", "2018", benchmark="PCA")["AR"], 1 / relative["PCA"])
    assert run.predictive_score("2016Q2", "2018").loc[3, "PCA"] == pytest.approx(model.score.mean())
    assert run.relative_mse(end="2015Q1").loc[3].isna().all()
    with pytest.raises(ValueError, match=r"No target lies .* from 2015Q1 to 2019Q4"):
        run.relative_mse(start="2030")
    with pytest.raises(ValueError, match="start and end must be labels"):
        run.relative_mse(start="soon")


def test_diebold_mariano(run):
    def loss_difference(horizon):
        ar, model = (rows_of(run, name, horizon) for name in ("AR", "PCA"))
        return np.subtract(*(((t.forecast - t.actual) ** 2).to_numpy() for t in (model, ar)))

    statistics, pvalues = run.diebold_mariano(statistic=True), run.diebold_mariano()
    # At horizon 1 the corrected test is the paired t test.
    paired = stats.ttest_1samp(loss_difference(1), 0)
    assert_allclose([statistics.loc[1, "PCA"], pvalues.loc[1, "PCA"]], paired[:2])
    hac = sm.OLS(loss_difference(3), np.ones(18)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 2, "kernel": "uniform"}
    )
    expected = hac.tvalues[0] * np.sqrt((18 - 3) * (18 - 2)) / 18
    assert statistics.loc[3, "PCA"] == pytest.approx(expected)


def test_diebold_mariano_with_a_negative_variance_uses_bartlett():
    differences = np.tile([2.0, -1.0], 10)
    hac = sm.OLS(differences, np.ones(20)).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
    statistic, _ = diebold_mariano(differences + 5, np.full(20, 5.0), np.arange(20), 2)
    assert statistic == pytest.approx(hac.tvalues[0] * np.sqrt(18 * 19) / 20)


def test_a_failed_window_is_reported_and_the_rest_kept(data, run):
    def fragile(window):
        if str(window.index[-1]) == "2016Q3":
            raise np.linalg.LinAlgError("no luck")
        return pca(window)

    with pytest.warns(DataWarning, match="'PCA' at 2016Q3 gave LinAlgError: no luck"):
        broken = backtest(*data, {"PCA": fragile}, horizons=[1, 3], window=60)
    assert list(broken.failures["horizon"]) == [1, 3]
    assert set(broken.failures["origin"]) == {pd.Period("2016Q3")}
    is_lost = (run.forecasts["model"] == "PCA") & (run.forecasts["origin"] == "2016Q3")
    assert_allclose(broken.forecasts["forecast"], run.forecasts["forecast"].mask(is_lost))
    kept = run.forecasts.query("horizon == 1")[lambda table: table["origin"] != "2016Q3"]
    mse = ((kept["forecast"] - kept["actual"]) ** 2).groupby(kept["model"]).mean()
    assert broken.relative_mse().loc[1, "PCA"] == pytest.approx(mse["PCA"] / mse["AR"])
    assert broken.summary().tables[-1].data[1:] == [["AR", "20", "18"], ["PCA", "19", "17"]]


@pytest.mark.parametrize(
    ("extractor", "message"),
    [
        (lambda window: pca(window).T, r"one row for each .* got shape \(2, 78\)"),
        (lambda window: make_data()[1], r"one row for each .* got shape \(80, 15\)"),
        (lambda window: window[0].iloc[:-1], "missing at the origin"),
        (lambda window: None, "got NoneType"),
    ],
)
def test_unusable_factors_are_failures(data, extractor, message):
    with pytest.warns(DataWarning, match=message):
        run = backtest(*data, {"bad": extractor}, horizons=[1], window=78)
    assert run.relative_mse().loc[1].isna().tolist() == [False, True]
    assert "bad" in str(run.summary())


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_same_forecasts_and_warnings(data, backend):
    def noisy(window):
        if window.index[-1].quarter == 1:
            warnings.warn(f"odd {window.index[-1]}", RuntimeWarning, stacklevel=1)
        return pca(window)

    runs = []
    for n_jobs in (1, 2):
        with joblib.parallel_config(backend), pytest.warns(RuntimeWarning) as caught:
            runs.append(
                backtest(
                    *data, {"A": noisy}, horizons=[1, 2], window=70, density=True, n_jobs=n_jobs
                )
            )
        assert [warning.filename for warning in caught] == [__file__]
        assert "2 windows of 'A'" in str(caught[0].message)
        assert list(runs[-1].warnings["message"]) == ["odd 2018Q1", "odd 2019Q1"]
    assert_frame_equal(runs[0].forecasts, runs[1].forecasts, check_exact=True)


def test_summary_and_progress(data, run, capsys):
    tables = {table.title: table.data for table in run.summary(start="2017").tables}
    assert tables[""][1][:2] == ["Targets:", "2017Q1 to 2019Q4"]
    shown = np.array(tables["MSE relative to AR"][2][1:], dtype=float)
    assert_allclose(shown, run.relative_mse("2017")["PCA"], atol=1e-4)
    assert "Average predictive score" in tables
    alone = backtest(*data, {}, horizons=[1], window=77, progress=True)
    assert "3/3" in capsys.readouterr().err
    assert "Diebold-Mariano p-value" not in str(alone.summary())
    with pytest.raises(ValueError, match="density=True"):
        alone.predictive_score()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, panel: {"models": {"AR": pca}}, "names the benchmark"),
        (lambda y, panel: {"models": [pca]}, "models must be a dict"),
        (lambda y, panel: {"models": {"A": panel}}, "Model 'A' must be a function"),
        (lambda y, panel: {"horizons": []}, "horizons is empty"),
        (lambda y, panel: {"horizons": [0]}, "Each of horizons must be an integer"),
        (lambda y, panel: {"window": 80}, "share 80 observed periods, too few for window=80"),
        (lambda y, panel: {"window": 9}, "window must be at least 10"),
        (lambda y, panel: {"panel": panel.drop(y.index[9])}, "panel lacks .*2002Q2"),
        (lambda y, panel: {"y": y * 0}, "Every forecast failed.*constant"),
    ],
)
def test_bad_arguments(data, spoil, message):
    arguments = {"y": data[0], "panel": data[1], "models": {}, "horizons": [1], "window": 75}
    with pytest.raises((ValueError, TypeError), match=message):
        backtest(**arguments | spoil(*data))
