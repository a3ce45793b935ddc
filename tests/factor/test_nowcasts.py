"""Each series' forecasts, nowcasts from every series, and their news."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mfmodel as mf

MONTHS = pd.period_range("1980-01", periods=480, freq="M")
KINDS = ("independent", "persistent")


def economy(n_units=30, root=0.7):
    """One factor and persistent errors. Growth follows the factor, and the first series' errors."""
    rng = np.random.default_rng(0)
    factor = lfilter([0.8], [1, -0.6], rng.normal(size=480))
    errors = lfilter([(1 - root**2) ** 0.5], [1, -root], rng.normal(size=(480, n_units)), axis=0)
    data = pd.DataFrame(np.outer(factor, rng.uniform(0.7, 1.5, n_units)) + errors, MONTHS)
    levels = pd.Series(0.3 + factor + errors[:, 0], MONTHS).cumsum()
    growth = levels.groupby(MONTHS.asfreq("Q")).mean().diff() + rng.normal(0, 0.5, 160)
    return data.add_prefix("s"), growth


DATA, GROWTH = economy()


@pytest.fixture(scope="module")
def results():
    return mf.ModalFactorModel(DATA[:300], 1).fit()


@pytest.fixture(scope="module")
def dynamics(results):
    return results.dynamics()


def released(n_series, data=DATA, month=400):
    """The panel to the second month of a quarter, in which so many series are out."""
    panel = data[: month + 1].copy()
    panel.iloc[-1, n_series:] = np.nan
    return panel


def test_forecasts_use_each_series_errors_and_hold_at_every_step(results):
    errors, inside = {}, []
    for kind in KINDS:
        dynamics, errors[kind], inside = results.dynamics(errors=kind), [], []
        for end in range(300, 474, 6):
            forecast, actual = dynamics.apply(DATA[:end]).forecast(6, 0.1), DATA[end : end + 6]
            errors[kind].append((forecast.series - actual).iloc[0] ** 2)
            inside.append((forecast.series_lower < actual) & (actual < forecast.series_upper))
    assert np.mean(errors["persistent"]) < np.mean(errors["independent"]) - 0.35
    assert_allclose(np.mean(inside, axis=(0, 2)), 0.9, atol=0.06)


def test_white_errors_leave_the_factors_forecasts():
    data = economy(root=0.0)[0]
    both = [mf.ModalFactorModel(data, 1).fit().dynamics(errors=kind) for kind in KINDS]
    moves, widths = [], []
    for end in range(100, 480, 20):
        plain, forecast = (model.apply(data[:end]).forecast(3) for model in both)
        moves.append((forecast.series - plain.series) / plain.series_se)
        widths.append(forecast.series_se / plain.series_se)
    assert np.abs(moves).mean() < 0.1 and 1 < np.mean(widths) < 1.15


def test_a_late_series_has_a_wider_interval_and_a_bad_cell_does_no_harm(dynamics):
    late, bad = DATA.copy(), DATA.copy()
    late.iloc[-3:, ::2], bad.iloc[-1, 0] = np.nan, 1e4
    plain, wider, harmed = (dynamics.apply(panel).forecast() for panel in (DATA, late, bad))
    first = dynamics.apply(DATA[:-3]).forecast().series_se.iloc[0]
    assert (wider.series_se / first).iloc[0, ::2].min() > 1.05
    moves = ((harmed.series - plain.series) / plain.series_se).abs().iloc[0]
    assert moves.iloc[0] < 5 and moves.iloc[1:].max() < 0.2


def test_future_covariates_are_matched_by_label():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=DATA.shape), MONTHS, DATA.columns)
    dynamics = mf.ModalFactorModel((DATA + 2 * x)[:120], 1, exog={"x": x}).fit().dynamics()
    expected = dynamics.forecast(3, exog={"x": x[120:123].to_numpy()}).series
    for future in (x.iloc[::-1, ::-1], x.to_timestamp(), x[120:123].reset_index(drop=True)):
        assert_allclose(dynamics.forecast(3, exog={"x": future}).series, expected)
    for future, message in ((x[:3], "lacks 1990-01"), (x.iloc[:, 1:], "lacks 's0'")):
        with pytest.raises(ValueError, match=message):
            dynamics.forecast(3, exog={"x": future})


def test_future_covariates_pass_through_the_formula():
    oil = pd.Series(np.random.default_rng(0).lognormal(4, 0.3, 480), MONTHS, name="oil")
    data = DATA.add(5 * np.log(oil).diff(), axis=0).assign(oil=oil)[:120]
    with pytest.warns(mf.DataWarning):
        dynamics = (
            mf.ModalFactorModel.from_formula(". ~ dlog(oil) + factors(1)", data).fit().dynamics()
        )
    changes = np.log(oil).diff()[120:123]
    expected = dynamics.forecast(3, exog=changes.rename("dlog(oil)")).series
    for future in (oil, oil.to_frame(), {"oil": oil[119:123]}):
        assert_allclose(dynamics.forecast(3, exog=future).series, expected)
    with pytest.warns(mf.DataWarning, match="missing, in 1990-01.*earlier periods"):
        dynamics.forecast(3, exog=oil[120:])
    with pytest.warns(mf.DataWarning, match="taken as those of 'dlog"):
        assert_allclose(dynamics.forecast(3, exog=changes.to_numpy()).series, expected)


def test_every_series_beats_the_factors_alone(results, dynamics):
    now, actual = dynamics.apply(DATA), GROWTH[100:]
    by_series, bridge = (now.nowcast(GROWTH, 0.1, method)[100:] for method in ("auto", "bridge"))
    assert (by_series["nowcast"] - actual).std() < 0.5 * (bridge["nowcast"] - actual).std()
    assert 0.8 < actual.between(by_series["lower"], by_series["upper"]).mean() < 0.98
    plain = results.dynamics(errors="independent").apply(DATA)
    assert plain.nowcast(GROWTH, 0.1)[100:].equals(bridge)


@pytest.mark.parametrize("method", ["auto", "bridge"])
@pytest.mark.filterwarnings("ignore:The factors are NaN")
def test_every_release_counts(method):
    dynamics = mf.ModalFactorModel(DATA[:300], 4).fit().dynamics()
    table = pd.DataFrame(
        dynamics.apply(released(count)).nowcast(GROWTH, method=method).iloc[-1]
        for count in range(12)
    )
    moves = table["nowcast"].diff().abs()[1:]
    assert (moves > 0).all() and moves.max() < 1.5 * table["se"].iloc[0]
    assert table["se"].iloc[3] < table["se"].iloc[1] < table["se"].iloc[0]


@pytest.mark.parametrize("n_units", [4, 8, 30])
@pytest.mark.parametrize("settings", [{}, {"scale": "common"}, {"shrinkage": False}])
def test_a_crisis_is_located_and_one_outlying_series_is_not(n_units, settings):
    results = mf.ModalFactorModel(DATA.iloc[:300, :n_units], 1, **settings).fit()
    loadings, rng = results.loadings["F1"].to_numpy(), np.random.default_rng(0)
    crises = -25 * loadings * rng.lognormal(0, 0.5, (50, n_units))
    with pytest.warns(mf.DataWarning, match="lie far"):  # as no crisis lasts fifty periods
        assert results.transform(crises)["F1"].between(-70, -8).all()
    later = DATA.iloc[300:, :n_units]
    with pytest.warns(mf.DataWarning, match="1 series lie far from the fitted values: 's1'"):
        assert results.transform(later.assign(s1=-500.0)).abs().max(axis=None) < 5


def test_a_crisis_reaches_the_nowcast_with_a_wide_interval(dynamics):
    data = DATA[:402].copy()
    data.iloc[-3] -= 25 * np.random.default_rng(0).lognormal(0, 0.4, 30)
    calm = dynamics.apply(DATA[:402]).nowcast(GROWTH).iloc[-1]
    with pytest.warns(mf.InferenceWarning, match="2013Q2 lie far beyond"):
        crisis = dynamics.apply(data).nowcast(GROWTH).iloc[-1]
    assert crisis["nowcast"] < calm["nowcast"] - 15 and crisis["se"] > 2 * calm["se"]
    first = released(1)
    first.iloc[-1, 0] = -100.0
    with pytest.warns(mf.DataWarning, match="downweights the jump of 's0' in 2013-05"):
        assert dynamics.apply(first).nowcast(GROWTH)["nowcast"].iloc[-1] > -15


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_panels_that_do_not_suit_the_dynamics_are_pointed_out(dynamics):
    with pytest.warns(mf.DataWarning, match="1 series lie far from the fitted values: 's4'"):
        dynamics.apply(DATA.assign(s4=100 + DATA["s4"].cumsum() / 10))
    bad = DATA.copy()
    bad.iloc[-2, 3] = 1e3
    with pytest.warns(mf.DataWarning, match=r"'s3' \(first at 2019-11\), which principal"):
        mf.PrincipalFactorModel(DATA, 1).fit().dynamics().apply(bad)
    trend = pd.Series(np.arange(25.0), MONTHS[:25])
    results = mf.ModalFactorModel(DATA[:25].cumsum(), 1, exog={"trend": trend}).fit()
    with pytest.warns(mf.DataWarning, match="cannot be told from random walks"):
        results.dynamics()


def test_one_period_is_enough_to_forecast_from(dynamics):
    assert dynamics.apply(DATA[-1:]).forecast(2).series.index.tolist() == [
        MONTHS[-1] + 1,
        MONTHS[-1] + 2,
    ]


def test_new_periods_are_located_continuously():
    data = mf.simulate(100, 20, 3, errors="t1").data
    results = mf.ModalFactorModel(data, 3).fit()
    for change in (1e-13, 1e-9):
        assert_allclose(results.transform(data * (1 + change)), results.factors, atol=1e-4)


def test_the_impacts_add_up_and_are_the_moves_that_each_cell_makes(dynamics):
    old, new = released(3), released(9)
    new.iloc[-2, 0] += 0.4
    new.iloc[-2, 5] = np.nan
    then, now = dynamics.apply(old), dynamics.apply(new)
    news = now.news(then, GROWTH)
    ends = [vintage.nowcast(GROWTH)["nowcast"].iloc[-1] for vintage in (then, now)]
    assert_allclose([news.before, news.after], ends)
    table = news.impacts
    assert table["impact"].sum() == pytest.approx(news.after - news.before, abs=1e-10)
    assert table["kind"].tolist() == 2 * ["revision"] + 6 * ["release"] + ["reweighting"]
    cells = table[:-1]
    assert abs(table["impact"].iloc[-1]) < 0.03 * cells["impact"].abs().sum()
    assert_allclose(cells["impact"], cells["weight"] * (cells["actual"] - cells["expected"]))
    assert cells.iloc[0, :5].tolist() == [
        "s0",
        MONTHS[399],
        "revision",
        *(vintage.iloc[-2, 0] for vintage in (new, old)),
    ]
    for cell in cells.iloc[[0, 4]].itertuples():
        moved = new.copy()
        moved.loc[cell.period, cell.series] = cell.expected
        without = dynamics.apply(moved).nowcast(GROWTH)["nowcast"].iloc[-1]
        assert news.after - without == pytest.approx(cell.impact, rel=0.05, abs=0.003)


def test_news_of_a_new_quarter_of_an_old_one_and_of_nothing(dynamics):
    then, now = dynamics.apply(DATA[:399]), dynamics.apply(released(30, month=399))
    news = now.news(then, GROWTH)
    assert str(news.quarter) == "2013Q2"
    assert_allclose(news.impacts["expected"][:30], then.forecast().series.iloc[0])
    past = now.news(then, GROWTH, "2013Q1")
    assert (
        past.before == past.after and len(past.impacts) == 30 and not past.impacts["weight"].any()
    )
    nothing = now.news(now, GROWTH)
    assert nothing.impacts.empty and "Before" in str(nothing.summary())
    assert nothing.plot(ax=Figure().subplots()).axes[0].texts


def test_an_outlying_release_has_little_weight(dynamics):
    new = released(20)
    plain = dynamics.apply(new).news(dynamics.apply(released(10)), GROWTH).impacts.iloc[5]
    new.iloc[-1, 15] = 1e4
    outlier = dynamics.apply(new).news(dynamics.apply(released(10)), GROWTH).impacts.iloc[5]
    assert outlier["series"] == "s15" and abs(outlier["weight"]) < 0.002 * abs(plain["weight"])


def test_the_summary_and_the_plot_of_news(dynamics):
    news = dynamics.apply(released(30)).news(dynamics.apply(released(2)), GROWTH)
    assert "Largest impacts, of 28 cells" in str(news.summary())
    groups = {f"s{number}": "$odd$" if number % 2 else "even" for number in range(30)}
    for grouping, n_bars in ((None, 15), (groups, 3), (pd.Series(groups), 3)):
        axes = news.plot(grouping, ax=Figure().subplots()).axes[0]
        total = sum(bar.get_width() for bar in axes.patches)
        assert total == pytest.approx(news.after - news.before) and len(axes.get_yticks()) == n_bars
    assert r"\$odd\$" in [label.get_text() for label in axes.get_yticklabels()]
    with pytest.raises(ValueError, match="names none of the series"):
        news.plot({"real": ["s1", "s2"]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.news(mf.ModalFactorModel(DATA, 1).fit().dynamics(), GROWTH), "Apply one to"),
        (lambda d: d.news(d.results.dynamics(errors="independent"), GROWTH), "needs dynamics with"),
        (lambda d: d.news(d, GROWTH, "1970Q1"), "from 1980Q1 on"),
        (lambda d: d.news(d, GROWTH, "soon"), "quarter must be"),
        (lambda d: d.nowcast(GROWTH, method="ridge"), "method must be"),
        (lambda d: d.results.dynamics(errors="white"), "errors must be"),
    ],
)
def test_refusals(dynamics, call, message):
    with pytest.raises(ValueError, match=message):
        call(dynamics)


@pytest.mark.parametrize("method", ["auto", "bridge"])
def test_a_target_in_levels_is_pointed_out(dynamics, method):
    with pytest.warns(mf.SpecificationWarning, match="growth"):
        dynamics.nowcast(100 + GROWTH.cumsum(), method=method)


def test_quarters_may_be_written_in_many_ways(dynamics):
    expected, quarters = dynamics.nowcast(GROWTH), GROWTH.index
    months = [quarters.asfreq("M", end) for end in ("start", "end")]
    for labels in (*months, *(index.to_timestamp() for index in months), months[0].astype(str)):
        assert dynamics.nowcast(GROWTH.set_axis(labels)).equals(expected)
    assert dynamics.nowcast(GROWTH.set_axis(months[1]).reindex(MONTHS)).equals(expected)
    middle = GROWTH.set_axis(months[0] + 1)
    with pytest.raises(ValueError, match=r"y.groupby\(pd.PeriodIndex\(y.index, freq='Q'\)\)"):
        dynamics.nowcast(middle)
    assert dynamics.nowcast(middle.groupby(pd.PeriodIndex(middle.index, freq="Q")).mean()).equals(
        expected
    )


@pytest.mark.parametrize("dates", ["QE-JAN", "QS-FEB"])
def test_fiscal_quarters_have_their_own_months(dates):
    fiscal = mf.ModalFactorModel(DATA.set_axis(MONTHS + 1), 1).fit().dynamics()
    nowcasts = fiscal.nowcast(GROWTH.set_axis(pd.date_range("1980-02", periods=160, freq=dates)))
    assert nowcasts.index.freqstr == "Q-JAN"
    assert_allclose(nowcasts, mf.ModalFactorModel(DATA, 1).fit().dynamics().nowcast(GROWTH))


@pytest.mark.parametrize("repeated", [False, True])
def test_a_quarterly_column_is_left_out_and_named(dynamics, repeated):
    column = GROWTH.reindex(MONTHS.asfreq("Q")).where(repeated | (MONTHS.month % 3 == 0))
    with pytest.warns(mf.DataWarning, match="one value a quarter.*'GDP'"):
        results = mf.ModalFactorModel(DATA.assign(GDP=column.to_numpy())[:300], 1).fit()
    assert_allclose(results.dynamics().nowcast(GROWTH), dynamics.nowcast(GROWTH))


def test_saved_dynamics_give_the_same_news(dynamics, tmp_path):
    then, now = dynamics.apply(released(3)), dynamics.apply(released(9))
    then.save(tmp_path / "then.npz")
    loaded = mf.load(tmp_path / "then.npz")
    assert_allclose(loaded.forecast(3).series_upper, then.forecast(3).series_upper)
    assert_allclose(
        now.news(loaded, GROWTH).impacts["impact"], now.news(then, GROWTH).impacts["impact"]
    )


def test_a_file_of_format_5():
    """Never write it again."""
    path = Path(__file__).parents[1] / "output" / "format5" / "dynamics.npz"
    loaded, expected = mf.load(path), json.loads(path.with_suffix(".json").read_text())
    growth = pd.Series(expected["growth"], GROWTH.index[:32], float)
    assert_allclose(
        loaded.forecast(2).series_upper.iloc[1], np.array(expected["upper"], dtype=float)
    )
    assert_allclose(loaded.nowcast(growth).iloc[-1], expected["nowcast"])


@pytest.mark.parametrize("columns", [["s4"], list(DATA)], ids=["one", "all"])
@pytest.mark.parametrize("multiple", [0.01, 100])
@pytest.mark.parametrize("rows", ["all", "new alone", "new appended"])
def test_series_in_other_units_are_named(results, dynamics, columns, multiple, rows):
    new = DATA[:330].copy()
    new.loc[MONTHS[0 if rows == "all" else 300] :, columns] *= multiple
    new = new[300:] if rows == "new alone" else new
    for use in (dynamics.apply, results.transform, results.predict):
        with pytest.warns(mf.DataWarning, match=f" {len(columns)} series .*'{columns[0]}'.*units"):
            use(new)


def test_still_series_and_a_short_crisis_are_not_taken_for_other_units(results, dynamics):
    new = DATA[:330].copy()
    new.iloc[300:, 0] = 0.0  # a peg
    new.iloc[300:, 1] = new.iloc[300:, 1].round() * (np.arange(30) % 6 == 0)  # rare steps
    dynamics.apply(new)
    results.transform(new)
    results.transform(30 * DATA[400:402])


@pytest.mark.parametrize(
    ("load", "n_fitted"), [(mf.datasets.load_fred_md, 570), (mf.datasets.load_exchange_rates, 200)]
)
def test_real_panels_are_not_taken_for_other_units(load, n_fitted, recwarn):
    """The fits end before the policy rate reached zero, and before the koruna's floor bound."""
    data = load().drop(columns="NONBORRES", errors="ignore")  # which did change its scale in 2008
    results = mf.PrincipalFactorModel(data[:n_fitted], 2).fit()
    recwarn.clear()
    for end in range(n_fitted + 12, len(data), 24):
        results.transform(data[end - 12 : end])
    assert not recwarn


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_nowcasts_and_news_have_the_targets_units(dynamics, unit):
    earlier, later = dynamics.apply(DATA[:400]), dynamics.apply(DATA[:401])
    for method in ("auto", "bridge"):
        scaled = later.nowcast(unit * GROWTH, method=method)
        assert_allclose(scaled / unit, later.nowcast(GROWTH, method=method), atol=1e-6)
    plain, scaled = later.news(earlier, GROWTH), later.news(earlier, unit * GROWTH)
    assert_allclose([scaled.before / unit, scaled.after / unit], [plain.before, plain.after])
    columns = ["weight", "impact"]
    assert_allclose(scaled.impacts[columns] / unit, plain.impacts[columns], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_nowcasts_and_news_do_not_depend_on_the_panels_units(dynamics, unit):
    scaled = mf.ModalFactorModel(unit * DATA[:300], 1).fit().dynamics()
    earlier, later = scaled.apply(unit * DATA[:400]), scaled.apply(unit * DATA[:401])
    plain = dynamics.apply(DATA[:401])
    assert_allclose(later.nowcast(GROWTH), plain.nowcast(GROWTH), atol=1e-4)
    expected = plain.news(dynamics.apply(DATA[:400]), GROWTH).impacts["impact"]
    assert_allclose(later.news(earlier, GROWTH).impacts["impact"], expected, atol=1e-4)
    with pytest.raises(ValueError, match="slopes of y on 's0' are of the order"):
        later.news(earlier, GROWTH / unit)
    with pytest.raises(ValueError, match="values of y are of the order 1e-31"):
        later.nowcast(1e-315 * GROWTH)


@pytest.mark.parametrize("n_new", [1, 5])
@pytest.mark.parametrize(("units", "size"), [(100, "larger"), (0.01, "smaller")])
def test_a_short_update_in_other_units_is_pointed_out(n_new, units, size):
    results = mf.ModalFactorModel(DATA[:400], 1).fit()
    new = units * DATA[400 : 400 + n_new]
    with pytest.warns(mf.DataWarning, match=f"most series are far {size}.*2013-05"):
        results.transform(new)
    with pytest.warns(mf.DataWarning, match=f"most series are far {size}.*2013-05"):
        results.dynamics().apply(pd.concat([DATA[:400], new]))


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_neither_april_2020_nor_a_holiday_is_taken_for_other_units():
    data = mf.datasets.load_fred_md()
    mf.ModalFactorModel(data.loc["1985":"2019"], 4).fit().transform(data.loc["2020-04":"2020-04"])
    for level in (0, 100):
        mf.ModalFactorModel(level + DATA[:400], 1).fit().transform(0 * DATA[400:402])
