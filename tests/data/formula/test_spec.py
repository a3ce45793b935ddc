"""New data, pickles and saved specifications."""

import datetime
import decimal
import json
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import stateful_transform
from helpers.formula_data import (
    PERIODS,
    assert_close,
    assert_same_covariates,
    design,
    long_data,
    long_design,
    pivot,
    restored,
    wide_data,
)

from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._util.messages import DataWarning
from mfmodel._util.plain import decode, encode


def pickled(spec):
    return pickle.loads(pickle.dumps(spec))


@pytest.fixture(params=[lambda spec: spec, pickled, restored], ids=["live", "pickled", "restored"])
def carry(request):
    return request.param


def test_new_long_data_uses_what_was_learnt(carry):
    data = long_data()
    old, new = data[data.date < PERIODS[9]], data[(data.date >= PERIODS[9]) & (data.firm != "a")]
    spec = carry(long_design("scale(ret) ~ oil + center(size) + regime", old).spec)
    before = spec.to_dict()
    for part in (new, new[new.firm == "c"], new[new.date == PERIODS[9]]):
        endog, covariates = spec.apply(part)
        returns, sizes = (pivot(old, name)[endog.columns] for name in ("ret", "size"))
        assert_close(endog, (pivot(part, "ret") - returns.mean()) / returns.std())
        shared = wide_data().loc[endog.index]
        expected = {
            "oil": shared.oil,
            "center(size)": pivot(part, "size") - sizes.mean(),
            "regime[T.low]": shared.regime == "low",
            "regime[T.mid]": shared.regime == "mid",
        }
        assert_same_covariates(covariates, expected)
    assert spec.to_dict() == before


def test_new_wide_data_is_matched_by_name(carry):
    data = wide_data().drop(columns="regime")
    spec = carry(
        design(". + log(b) + I(k * a) ~ oil", data.reset_index(), {"k": 2}, time="date").spec
    )
    new = data[["oil", "c", "a"]].assign(extra=1.0, k=5.0).rename_axis(None)
    endog, _ = spec.apply(new)
    assert list(endog) == ["a", "c", "I(k * a)"]
    assert_close(endog, np.column_stack([data.a, data.c, 2 * data.a]))


def test_bad_new_data(carry):
    data = long_data()
    spec = carry(long_design("scale(ret) ~ lag(oil) + regime", data).spec)
    for new, message in [
        (data.drop(columns="oil"), "'oil', which is not a column"),
        (data.assign(oil=data["size"]), "'oil' was the same for all units"),
        (data.assign(oil="x"), "contains text"),
        (data.assign(regime="odd"), "level 'odd' at 2000Q1"),
        (data[data.date.isin(PERIODS[::2])], "2000Q1 is followed by 2000Q3"),
        (wide_data(), "laid out as the formula's data was: long"),
    ]:
        with pytest.raises(ValueError, match=message):
            spec.apply(new)
    with pytest.warns(DataWarning, match="missing for 'z'"):
        endog, _ = spec.apply(data.replace({"firm": {"a": "z"}}))
    assert endog.count().to_dict() == {"b": 11, "c": 12, "z": 0}


def test_outside_rows_are_not_reused_for_new_data(carry):
    data = wide_data()
    spec = carry(design("a ~ t", data, {"t": np.arange(12)}).spec)
    with pytest.raises(ValueError, match="'t', which is not a column"):
        spec.apply(data)
    assert_close(spec.apply(data, {"t": np.arange(12, 24)})[1]["t"], np.arange(12, 24))


def test_pickles_hold_lambdas_and_modules_but_no_unused_name():
    data, power = wide_data(), 3
    context = {"f": lambda x: x**power, "pd": pd, "unused": "a private note", "np": np}
    spec = design("f(a) ~ pd.Series.cumsum(np.log(oil))", data, context).spec
    assert b"private note" not in pickle.dumps(spec)
    endog, covariates = pickled(spec).apply(data)
    assert_close(endog["f(a)"], data.a**3)
    assert_close(*covariates.values(), np.log(data.oil).cumsum())


@pytest.mark.parametrize("save", [pickled, restored])
def test_a_function_that_cannot_be_saved_is_handed_in_again(save):
    lock = threading.Lock()

    def dlog(x):
        with lock:
            return 100 * x

    data = wide_data()
    spec = save(design("dlog(a) ~ lag(oil)", data, {"dlog": dlog}).spec)
    with pytest.raises(ValueError, match=r"context=\{'dlog': dlog\}"):
        spec.apply(data)
    endog, covariates = spec.apply(data, {"dlog": dlog, "lag": dlog})
    assert_close(endog["dlog(a)"], 100 * data.a)
    assert_close(covariates["lag(oil)"], data.oil.shift())


def test_the_callers_stateful_transform_keeps_its_state():
    @stateful_transform
    def rebase(x, _state):
        return x / _state.setdefault("first", x[0])

    data, context = wide_data(), {"rebase": rebase}
    spec = restored(design("rebase(a) ~ 1", data, context).spec)
    assert_close(spec.apply(data[6:], context)[0]["rebase(a)"], data.a[6:] / data.a.iloc[0])


@pytest.mark.parametrize(
    "expression",
    [
        "open(PATH, 'w')",
        "__import__('pathlib').Path(PATH).touch()",
        "a.to_csv(PATH)",
        "np.savetxt(PATH, a)",
        "log(lag(a, [open(PATH, 'w')]))",
        "(lambda: open(PATH, 'w'))()",
        "[open(PATH, 'w') for _ in [1]]",
        "Q('open')(PATH, 'w')",
        "C(a, contr.sum.__init__)",
        "poly(a, _state={})",
        "touch(PATH)",
    ],
)
def test_a_restored_formula_runs_no_code(expression, tmp_path):
    path = tmp_path / "written"
    saved = design("log(a) ~ oil", wide_data()).spec.to_dict()
    text = expression.replace("PATH", repr(str(path)))
    for change in ({"responses": [["y", text]]}, {"products": [[[text, False]]]}):
        spec = FormulaSpec.from_dict(saved | change | {"trusted": True})
        for candidate in (spec, pickled(spec)):
            with pytest.raises(ValueError, match="restored from a file may not run"):
                candidate.apply(wide_data(), {"np": np, "touch": lambda _: path.touch()})
    assert not path.exists()


@pytest.mark.parametrize(
    "label",
    [
        "1",
        1,
        True,
        2.5,
        float("inf"),
        ("US", (1, None)),
        b"x",
        decimal.Decimal("1.10"),
        datetime.date(2000, 1, 2),
        pd.Timestamp("2000-01-02 03:04:05.000000006", tz="Europe/Berlin"),
        pd.Period("2000Q1", freq="Q-NOV"),
        pd.Timedelta("1 day"),
        pd.Interval(0.5, 1.0),
    ],
    ids=repr,
)
def test_labels_survive_json(label):
    assert repr(decode(json.loads(json.dumps(encode(label), allow_nan=False)))) == repr(label)


@pytest.mark.parametrize("units", [[3, 1, 2], pd.date_range("2000", periods=3)])
def test_unit_labels_find_their_scale_after_json(units):
    data = long_data()
    data["firm"] = data.firm.map(dict(zip("abc", units, strict=True)))
    result = long_design("scale(ret) ~ 1", data)
    endog, _ = restored(result.spec).apply(data[data.firm != units[1]])
    pd.testing.assert_frame_equal(endog, result.endog.drop(columns=units[1]), check_freq=False)


# Every later release must read this as it stands.
FORMAT_1 = """{
"format": 1, "formula": "scale(y) ~ poly(x, 1) + bs(x, degree=1) + g:lag(`x 2`, k)",
"entity": "id", "time": "t", "long": true, "max_cells": 1000,
"responses": [["scale(y)", "scale(y)"]],
"products": [[["poly(x, 1)", false]], [["bs(x, degree=1)", false]],
             [["g", false], ["lag(Q('x 2'), k)", false]]],
"shared_variables": [["x", true], ["g", false], ["x 2", true]],
"shared_covariates": [["poly(x, 1)[1]", true], ["bs(x, degree=1)[1]", true],
                      ["g[p]:lag(x 2, k)", false], ["g[q]:lag(x 2, k)", false]],
"left_states": {"scale(y)": {"mean": [1, 2], "scale": [2, 4], "units": [7, 8]}},
"right_states": {
  "poly(x, 1)": {"alpha": {"dict": [[0, 1.0]]}, "norms2": {"dict": [[0, 3.0], [1, 4.0]]}},
  "bs(x, degree=1)": {"lower_bound": 0.0, "upper_bound": 10.0, "knots": [0.0, 0.0, 10.0, 10.0]}},
"levels": {"g": ["p", "q"]}, "steps": {"numbers": 1.0},
"columns": ["g", "x", "x 2", "y"], "constants": {"k": 1}, "needs_context": []
}"""


def test_format_1_stays_readable():
    new = pd.DataFrame({"id": 8, "t": [1, 2], "y": [6, 10], "x": [3, 5], "x 2": [9, 0], "g": "q"})
    spec = FormulaSpec.from_dict(json.loads(FORMAT_1))
    endog, covariates = spec.apply(new)
    assert_close(endog, [[1], [2]])
    expected = {
        "poly(x, 1)[1]": [1, 2],
        "bs(x, degree=1)[1]": [0.3, 0.5],
        "g[p]:lag(x 2, k)": [[np.nan], [0]],
        "g[q]:lag(x 2, k)": [[np.nan], [9]],
    }
    assert_same_covariates(covariates, expected)
    assert spec.to_dict() == json.loads(FORMAT_1)


def test_damaged_and_newer_descriptions():
    saved = json.loads(FORMAT_1)
    with pytest.raises(ValueError, match="Upgrade mfmodel"):
        FormulaSpec.from_dict(saved | {"format": 2})
    for damaged in [None, {}, saved | {"products": [[["(", 0]]]}, saved | {"time": {"odd": 1}}]:
        with pytest.raises(ValueError, match="damaged"):
            FormulaSpec.from_dict(damaged)
    spec = FormulaSpec.from_dict(saved | {"left_states": {}})
    with pytest.raises(ValueError, match=r"lacks the state of scale\(y\)"):
        spec.apply(pd.DataFrame({"id": [8], "t": 1, "y": 6}))


def test_labels_that_became_text_in_a_csv_file_get_their_stored_form():
    data = wide_data()[["a", "b"]].set_axis([10, 20], axis=1)
    endog, _ = design(". ~ 1", data).spec.apply(data.rename(columns=str))
    pd.testing.assert_frame_equal(endog, data)


def test_an_array_as_long_as_new_data_is_not_taken_for_a_column():
    data = wide_data()
    result = design("a ~ bs(oil, knots=np.linspace(1.4, 1.6, 2))", data)
    expected = {name: column.iloc[:2] for name, column in result.covariates.items()}
    assert_same_covariates(result.spec.apply(data.iloc[:2])[1], expected)
    with pytest.raises(ValueError, match="Make it a column"):
        design("a ~ np.arange(12)", data).spec.apply(data)
