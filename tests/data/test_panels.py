"""Panels as users have them: odd types, missing values, and bad input."""

import numpy as np
import pandas as pd
import pytest
from helpers import studies
from numpy.testing import assert_allclose, assert_array_equal

import mfmodel as mf


@pytest.fixture
def data():
    frame = mf.simulate(60, 40, 2).data.add_prefix("s")
    return frame.set_axis(pd.period_range("1990Q1", periods=60, freq="Q"))


def fit(data, n_factors=2, **settings):
    return mf.ModalFactorModel(data, n_factors, **settings).fit()


def read_only(frame):
    values = frame.to_numpy(copy=True)
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        lambda frame: np.ascontiguousarray(frame),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.astype("float32"),
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.astype("Int32").astype("int32[pyarrow]"),
        lambda frame: frame.astype(object).where(frame.notna(), None),
        lambda frame: np.ma.masked_array(frame.fillna(7).to_numpy(int), frame.isna()),
        lambda frame: frame.to_numpy().astype(">f8"),
    ],
)
def test_every_kind_of_number_gives_the_same_fit(data, convert):
    data = (data * 20).round()
    data.iloc[3, 4] = np.nan
    assert_array_equal(fit(convert(data)).factors, fit(data).factors)


def test_a_memory_map(data, tmp_path):
    np.save(tmp_path / "panel.npy", data)
    assert_array_equal(fit(np.load(tmp_path / "panel.npy", mmap_mode="r")).params, fit(data).params)


def with_cell(data, value):
    spoilt = data.astype(object if isinstance(value, str) else float)
    spoilt.loc["1991Q3", "s7"] = value
    return spoilt


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: with_cell(d, "n.a."), r"text .* 1 series: 's7' \(first at 1991Q3: 'n.a.'\)"),
        (lambda d: with_cell(d, "x").astype(str), r"text .* 40 series: 's0'"),
        (lambda d: with_cell(d, -np.inf), r"infinite .* 's7' \(first at 1991Q3\)"),
        (lambda d: with_cell(d, np.inf).to_timestamp(), r"\(first at 1991-07-01\)"),
        (lambda d: pd.concat([d, d.iloc[:1]]).to_timestamp(), r"1 period: 1990-01-01\."),
        (lambda d: d.assign(z=1j), "not real numbers in 1 series: 'z'"),
        (lambda d: d.rename(columns={"s1": "s2"}), "repeats 1 series: 's2'"),
        (lambda d: pd.concat([d, d.iloc[:1]]), "repeats 1 period: 1990Q1"),
        (lambda d: d.assign(when=d.index.to_timestamp()), r"set_index\('when'\)"),
        (lambda d: d.assign(when=d.index), r"set_index\('when'\)"),
        (lambda d: d.assign(Date=d.index.astype(str)), r"set_index\('Date'\)"),
        (lambda d: d.assign(year=d.index.year), r"set_index\('year'\)"),
        (lambda d: d["s0"], r"got shape \(60,\)"),
        (lambda d: d.iloc[:0], r"got shape \(0, 40\)"),
        (lambda d: d.iloc[:, :2], "too small for 2 factors.*n_factors=1 or fewer"),
        (lambda d: d * np.nan, "Nothing is left to fit"),
    ],
)
def test_bad_data_names_the_culprit(data, spoil, message):
    with pytest.raises(ValueError, match=message):
        mf.ModalFactorModel(spoil(data), 2)


@pytest.mark.parametrize("zone", ["America/Sao_Paulo", "America/Havana"])
def test_a_day_whose_clocks_change_at_midnight_is_named(zone):
    data = mf.simulate(60, 40).data
    data.index = pd.date_range("2018-11-04 12:00", periods=60, tz=zone)
    data.iloc[0] = np.nan
    with pytest.warns(mf.DataWarning, match="Left out 1 period .*: 2018-11-04 12:00:00"):
        mf.ModalFactorModel(data, 3).fit()


@pytest.mark.parametrize(
    ("n_factors", "remedy"),
    [(500, "60 usable periods and 40 usable series. Use n_factors=39"), (30, "Fewer factors need")],
)
def test_too_many_factors_are_not_blamed_on_missing_values(n_factors, remedy):
    with pytest.raises(ValueError, match=remedy):
        mf.ModalFactorModel(mf.simulate(60, 40, missing=0.2).data, n_factors)


@pytest.mark.parametrize(
    "setting",
    [
        {"n_factors": -1},
        {"n_factors": 2.5},
        {"n_factors": True},
        {"n_factors": "bic"},
        {"intercept": "no"},
        {"standardize": "robust"},
        {"bandwidth": 0},
        {"bandwidth": np.nan},
        {"bandwidth": "silverman"},
        {"kernel": "box"},
        {"scale": "global"},
        {"shrinkage": 0.5},
        {"shrinkage": "yes"},
        {"max_factors": 0},
        {"max_factors": 35},
        {"missing": "drop"},
    ],
)
def test_a_bad_setting_is_named(data, setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        mf.ModalFactorModel(data, **setting).fit()


@pytest.mark.parametrize(
    "option",
    [
        {"method": "em"},
        {"n_starts": 0},
        {"start_params": 3},
        {"tol": -1},
        {"maxiter": 0},
        {"cov_type": "HC1"},
        {"cov_kwds": {"lags": 3}},
        {"seed": -1},
        {"n_threads": 0},
        {"progress": "yes"},
    ],
)
def test_a_bad_option_of_fit_is_named(data, option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        mf.ModalFactorModel(data, 2).fit(**option)


def test_a_file_name_is_no_panel():
    with pytest.raises(TypeError, match="read_panel"):
        mf.ModalFactorModel("panel.csv")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_sentinel_is_pointed_out(data, dtype):
    with pytest.warns(mf.DataWarning, match=r"-99.99 .* 's7' \(first at 1991Q3\)"):
        mf.ModalFactorModel(with_cell(data, -99.99).astype(dtype))


def test_a_third_of_the_cells_missing():
    ratios = studies.average(studies.missing, 10, 0.3)
    assert ratios["default, centred truth"] >= 0.96
    assert ratios["no intercept or scaling"] >= 0.96


def test_late_starts_ragged_ends_and_mixed_frequencies():
    panel = mf.simulate(240, 90, errors="t3")
    data = panel.data.copy()
    data.iloc[:150, :20] = data.iloc[-2:, 40:] = np.nan
    data.iloc[np.arange(240) % 3 != 2, 60:] = np.nan
    results = mf.ModalFactorModel(data).fit()
    assert results.n_factors == 3
    assert results.nobs == data.count().sum()
    filled, missing = results.impute().to_numpy(), data.isna().to_numpy()
    assert_array_equal(filled[~missing], data.to_numpy()[~missing])
    assert np.corrcoef(filled[missing], panel.common.to_numpy()[missing])[0, 1] > 0.94
    assert_array_equal(results.weights.isna(), missing)


def test_what_cannot_be_fitted_is_named_and_keeps_its_label(data):
    data["flat"] = 4.2
    data["short"] = data["s0"].iloc[:3]
    data.iloc[10, 1:] = np.nan
    with pytest.warns(mf.DataWarning) as caught:
        results = fit(data, missing="drop-thin")
    assert [str(warning.message) for warning in caught] == [
        "Left out 1 series with fewer than 6 observations: 'short'.",
        "Left out 1 series with a constant value: 'flat'.",
        "Left out 1 period with fewer than 4 observations: 1992Q3.",
    ]
    assert {warning.filename for warning in caught} == {__file__}
    clean = fit(data.drop(columns=["flat", "short"], index=data.index[10]))
    for name in ("factors", "factors_bse", "params", "pvalues", "common_bse", "resid", "weights"):
        ours, expected = getattr(results, name), getattr(clean, name)
        assert len(ours) in data.shape
        assert_allclose(ours, expected.reindex_like(ours), atol=1e-12)
    assert "'flat'" in str(results.summary())


@pytest.mark.parametrize("settings", [{}, studies.PAPER_MODEL])
@pytest.mark.parametrize("rounding", [0, 1e-17])
@pytest.mark.filterwarnings("ignore:.* of the cells are tied")
def test_series_that_are_mostly_one_value(data, settings, rounding):
    rng = np.random.default_rng(0)
    pegged = data.add_prefix("peg").mask(rng.random(data.shape) < 0.8, 0.0)
    pegged += rounding * rng.normal(size=data.shape)
    with pytest.warns(mf.DataWarning, match="Most values are equal in 40 series: 'pegs0'"):
        results = fit(data.join(pegged), **settings)
    alone = fit(data, **settings)
    assert mf.trace_ratio(results.factors, alone.factors) > 0.99
    assert 0.7 < results.bandwidth / alone.bandwidth < 1.4


@pytest.mark.parametrize(("rule", "axis"), [("drop-units", 1), ("drop-periods", 0)])
def test_rules_for_missing_cells(data, rule, axis):
    data.loc["1991Q3", "s7"] = np.nan
    with pytest.warns(mf.DataWarning, match="'s7'" if axis else "1991Q3"):
        results = fit(data, missing=rule)
    assert_allclose(results.factors.dropna(), fit(data.dropna(axis=axis)).factors, atol=1e-12)
    with pytest.raises(ValueError, match=r"'s7' \(first at 1991Q3\).*missing='mask'"):
        fit(data, missing="raise")


def test_covariates_are_matched_by_label(data):
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), data.index, ["oil", "rate"])
    expected = fit(data, exog=exog.to_numpy()).params
    assert_allclose(fit(data, exog=exog.iloc[::-1]).params, expected)
    assert list(fit(data, exog=exog["oil"]).params) == ["Intercept", "oil", "F1", "F2"]
    with pytest.raises(ValueError, match="exog lacks 1 period of the panel: 1990Q1"):
        fit(data, exog=exog.iloc[1:])
    with pytest.raises(ValueError, match="exog has 59 periods but the panel has 60"):
        fit(data, exog=exog.to_numpy()[1:])
    with pytest.raises(ValueError, match="the name 'F1'"):
        fit(data, exog=exog.rename(columns={"oil": "F1"}))


def test_slopes_follow_the_covariates_units(data):
    rng = np.random.default_rng(0)
    exog = {"own": rng.normal(size=data.shape), "trend": np.arange(60.0)}
    moved = {"own": exog["own"] * 1e5 + 3e6, "trend": exog["trend"] / 4 + 1990}
    before, after = fit(data, exog=exog), fit(data, exog=moved)
    assert_allclose(after.fittedvalues, before.fittedvalues, atol=1e-7)
    for name, units in (("own", 1e5), ("trend", 0.25)):
        assert_allclose(after.params[name] * units, before.params[name], atol=1e-8)
        assert_allclose(after.bse[name] * units, before.bse[name], rtol=1e-6)


def test_collinear_covariates_are_named(data):
    a, b, c = np.random.default_rng(0).normal(size=(3, 60))
    with pytest.raises(ValueError, match="'sum' is collinear with 'a', 'b'"):
        fit(data, exog={"a": a, "c": c, "b": b, "sum": a + b})
    with pytest.raises(ValueError, match="'size' is constant over time"):
        fit(data, exog={"size": np.tile(np.arange(1.0, 41), (60, 1))})
    data.iloc[:30, 5] = np.nan
    with pytest.warns(mf.DataWarning, match="'late' is collinear with 'a'.*: 's5'"):
        results = fit(data, exog={"a": a, "late": np.where(np.arange(60) < 30, b, a)})
    assert results.loadings.dropna().shape == (39, 2)


def test_a_missing_covariate_leaves_its_cell_out(data):
    own = pd.DataFrame(np.random.default_rng(0).normal(size=data.shape), data.index, data.columns)
    with pytest.warns(mf.DataWarning, match="'own' is missing in 1 series: 's7'.*1 observation"):
        results = fit(data, exog={"own": with_cell(own, np.nan)})
    assert_allclose(results.params, fit(with_cell(data, np.nan), exog={"own": own}).params)


def test_new_periods():
    panel = mf.simulate(140, 80, errors="t2")
    oil = pd.Series(np.random.default_rng(0).normal(size=140), name="oil")
    data = (panel.data + 2 * oil.to_numpy()[:, None] + 10).add_prefix("s")
    old, new = data.iloc[:100], data.iloc[100:]
    results = fit(old, 3, exog=oil)
    assert_allclose(results.transform(old, exog=oil), results.factors, atol=1e-3)
    predicted = results.predict(new.iloc[:, ::-1], exog=oil)
    truth = (panel.common + 2 * oil.to_numpy()[:, None] + 10).iloc[100:]
    assert np.abs(predicted.to_numpy() - truth).median(axis=None) < 0.35
    assert_allclose(results.predict(new.to_numpy(), exog=oil.to_numpy()[100:]), predicted)
    assert_allclose(results.predict(new.iloc[3], exog=oil), predicted.iloc[[3]])
    with pytest.raises(ValueError, match=r"covariates \['oil'\]"):
        results.transform(new)


def test_new_data_that_does_not_match(data):
    results = fit(data)
    with pytest.warns(mf.DataWarning) as caught:
        factors = results.transform(data.rename(columns={"s3": "typo"}))
    assert ["'s3'" in str(caught[0].message), "'typo'" in str(caught[1].message)] == [True, True]
    assert_allclose(factors, results.transform(data.assign(s3=np.nan)))
    with pytest.warns(mf.DataWarning, match="NaN in 1 period .*: 1990Q1"):
        assert results.transform(data.shift()).iloc[0].isna().all()
    with pytest.raises(ValueError, match="none of the model's series"):
        results.transform(data.add_suffix("x"))
    with pytest.raises(ValueError, match=r"40 series; got shape \(60, 39\)"):
        results.transform(data.to_numpy()[:, 1:])
