"""The forms of a formula, on wide and long data."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from helpers.formula_data import (
    PERIODS,
    UNITS,
    assert_close,
    assert_same_covariates,
    design,
    long_data,
    long_design,
    pivot,
    restored,
    wide_data,
)

from mfmodel._data.formula.names import capture_context


@pytest.mark.parametrize(
    ("formula", "series", "covariates", "intercept", "n_factors"),
    [
        (". ~ factors(3)", ["a", "b", "c", "oil"], [], True, 3),
        (". ~ lag(oil) + factors()", UNITS, ["lag(oil)"], True, "auto"),
        (". - oil ~ 0 + factors('ic')", UNITS, [], False, "ic"),
        (". - (oil + a) + dlog(a) ~ factors(k) - 1", ["b", "c", "dlog(a)"], [], False, 2),
        (".-oil~factors(k+1)", UNITS, [], True, 3),
        ("c + a ~ oil:b + oil", ["c", "a"], ["oil:b", "oil"], True, None),
        ("a + b ~ . + factors(0)", ["a", "b"], ["c", "oil"], True, 0),
        ("{a - b} ~ (c + oil)**2", ["I(a - b)"], ["c", "c:oil", "oil"], True, None),
        ("a ~ 1", ["a"], [], True, None),
        ("a ~ 0", ["a"], [], False, None),
    ],
)
def test_forms(formula, series, covariates, intercept, n_factors):
    result = design(formula, wide_data().drop(columns="regime"), {"k": 2})
    assert list(result.endog) == series
    assert list(result.covariates) == covariates
    assert (result.intercept, result.n_factors) == (intercept, n_factors)
    assert result.spec.formula == formula


@pytest.mark.parametrize(
    "name",
    ["S&P 500", "a~b", "it's", 'say "x"', "x)", ".", "1", "class", "a\\", "µ", "scale", "{x}", ""],
)
def test_odd_names_stay_text(name):
    data = wide_data().rename(columns={"a": name})
    result = design(f"`{name}` + scale(log(`{name}`), scale=False) ~ lag(`{name}`):oil", data)
    assert list(result.endog) == [name, f"scale(log({name}), scale=False)"]
    logs = np.log(data[name])
    for endog, covariates in [(result.endog, result.covariates), restored(result.spec).apply(data)]:
        assert_close(endog, np.column_stack([data[name], logs - logs.mean()]))
        assert_same_covariates(covariates, {f"lag({name}):oil": data[name].shift() * data.oil})


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([10, 20, 30], name="permno"),
        pd.Index(["a`b", "1/0", "x.y"]),
        pd.MultiIndex.from_tuples([("US", 1), ("US", 2), ("DE", 1)]),
    ],
)
def test_dot_keeps_labels_of_any_kind(labels):
    data = wide_data()[UNITS].set_axis(labels, axis=1)
    result = design(". ~ 1", data)
    pd.testing.assert_frame_equal(result.endog, data)
    pd.testing.assert_frame_equal(restored(result.spec).apply(data)[0], data)


def test_thousands_of_series():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (6, 3000))).add_prefix("s ")
    pd.testing.assert_frame_equal(design(". ~ 1", data).endog, data)
    spelt = " + ".join(f"`{name}`" for name in data)
    pd.testing.assert_frame_equal(design(f"{spelt} ~ 1", data).endog, data)
    spelt = " + ".join(f"dlog(`{name}`)" for name in data.columns[:1200])
    assert_close(design(f"{spelt} ~ 1", data).endog, np.log(data.iloc[:, :1200]).diff())


@pytest.mark.parametrize(
    "right",
    [
        "regime * oil",
        "0 + regime + C(half)",
        "regime:C(half)",
        "regime / oil",
        "C(regime, contr.sum) + C(half, contr.poly)",
        "C(regime, Treatment('mid'))",
        "C(regime, Helmert, levels=['low', 'mid', 'high'])",
        "C(regime, {'up': [1, -1, 0]})",
        "poly(oil, 2):regime + poly(c, 2, raw=True)",
        "bs(oil, df=4) + cr(c, df=3) + cc(a, df=3)",
        "center(oil) + scale(c) + standardize(a) + scale(oil, center=False) + scale(a, 1, 2)",
        "I(oil ** 2 - c / 3) + np.sqrt(oil) + np.clip(c, 1.2, 1.8)",
    ],
)
def test_covariates_are_those_of_formulaic(right):
    data = wide_data().assign(half=[1] * 6 + [2] * 6).astype({"regime": object})
    expected = formulaic.model_matrix(formulaic.Formula(right, _ordering="none"), data, context={})
    expected = {name: expected[name] for name in expected.columns if name != "Intercept"}
    result = design(f"b ~ {right}", data)
    assert_same_covariates(result.covariates, expected)
    later = restored(result.spec).apply(data.iloc[7:9])[1]
    assert_same_covariates(later, {name: column.iloc[7:9] for name, column in expected.items()})


def test_categories_keep_their_order_and_their_missing_values():
    data = wide_data()
    data["regime"] = pd.Categorical(data.regime, ["unused", "mid", "low", "high"])
    data.loc[PERIODS[0], "regime"] = np.nan
    covariates = design("a ~ regime + C(b > 1.5)", data).covariates
    expected = {
        "regime[T.low]": (data.regime == "low").where(data.regime.notna()),
        "regime[T.high]": (data.regime == "high").where(data.regime.notna()),
        "C(b > 1.5)[T.True]": (data.b > 1.5).where(data.b.notna()),
    }
    assert_same_covariates(covariates, expected)


@pytest.mark.parametrize("seed", range(3))
def test_wide_and_long_agree_in_any_row_order(seed):
    right = "scale(lag(oil)) * regime + poly(oil, 2)"
    left = " + ".join(f"scale(dlog({unit}))" for unit in UNITS)
    wide = design(f"{left} ~ {right}", wide_data().sample(frac=1, random_state=seed))
    data, formula = long_data(seed), f"scale(dlog(ret)) ~ {right}"
    for long in [
        long_design(formula, data),
        design(formula, data.set_index(["firm", "date"])),
        design(formula, data.set_index(["date", "firm"])),
        design(formula, data.set_index(["date", "firm"]), entity="firm"),
        design(formula, data.set_index("date"), entity="firm"),
    ]:
        assert list(long.endog) == UNITS
        pd.testing.assert_index_equal(long.endog.index, wide.endog.index)
        np.testing.assert_array_equal(long.endog, wide.endog)
        assert list(long.covariates) == list(wide.covariates)
        for name, covariate in wide.covariates.items():
            pd.testing.assert_series_equal(long.covariates[name], covariate, check_exact=True)


def test_long_covariates_are_shared_only_if_no_value_is_invented():
    data = long_data()
    covariates = long_design("ret ~ oil + size + oil:size + I(size > 0)", data).covariates
    assert_close(covariates["oil"], wide_data().oil)
    assert_close(covariates["size"], pivot(data, "size"))
    assert_close(covariates["oil:size"], pivot(data, "size") * pivot(data, "oil"))
    assert_close(covariates["I(size > 0)"], np.ones(12))
    data.loc[data.index[0], "oil"] = np.nan
    assert_close(long_design("ret ~ oil", data).covariates["oil"], pivot(data, "oil"))
    data.loc[data.index[0], "ret"] = np.nan
    assert_close(long_design("ret ~ oil", data).covariates["oil"], wide_data().oil)


def test_the_time_column_is_an_index_and_a_variable():
    data = wide_data()[UNITS].to_timestamp().reset_index().iloc[::-1]
    result = design(". ~ I(date >= '2002-01-01') + C(date.dt.quarter)", data, time="date")
    assert_close(result.endog, wide_data()[UNITS])
    assert_close(result.covariates["I(date >= '2002-01-01')"], PERIODS.year >= 2002)
    assert_close(result.covariates["C(date.dt.quarter)[T.3]"], PERIODS.quarter == 3)


@pytest.mark.parametrize(
    "dtype", ["Int64", "Float32", "float32", object, "int64[pyarrow]", "double[pyarrow]"]
)
def test_number_types(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    data = pd.DataFrame({"y": [1, None, 3, 5], "x": [2, 4, None, 8]}, dtype="Int64").astype(dtype)
    result = design("y + diff(y) ~ x", data)
    assert_close(result.endog, [[1, np.nan], [np.nan, np.nan], [3, np.nan], [5, 2]])
    assert_close(result.covariates["x"], [2, 4, np.nan, 8])


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_whole_tables_of_nullable_types(backend):
    pytest.importorskip("pyarrow")
    data = long_data().assign(big=lambda d: d["size"] > 1.5, date=lambda d: d.date.dt.start_time)
    formula = "dlog(ret) ~ regime + big + lag(size) + I(date > '2001')"
    expected = long_design(formula, data)
    result = long_design(formula, data.convert_dtypes(dtype_backend=backend))
    assert_close(result.endog, expected.endog)
    assert_same_covariates(result.covariates, expected.covariates)


def test_the_data_is_neither_changed_nor_shared():
    def vandal(series):
        series.iloc[:] = 0.0
        return series

    data = wide_data()
    result = design("a + vandal(c) ~ oil + c", data, {"vandal": vandal})
    assert_close(result.covariates["c"], wide_data().c)
    result.endog.iloc[:] = -1.0
    result.covariates["oil"].iloc[:] = -1.0
    pd.testing.assert_frame_equal(data, wide_data())


def test_capture_context():
    def from_formula(context):
        return capture_context(context, depth=1)

    def wrapper(context):
        where = "wrapper"
        return from_formula(context)["where"], where

    where = "test"
    assert wrapper(0) == ("wrapper", "wrapper")
    assert wrapper(1)[0] == where
    assert from_formula(0)["UNITS"] is UNITS
    assert from_formula({"k": 1}) == {"k": 1}
    assert from_formula(None) == {}
    for bad, error in [(-1, ValueError), (10**4, ValueError), ("x", TypeError), (True, TypeError)]:
        with pytest.raises(error, match="context"):
            from_formula(bad)
