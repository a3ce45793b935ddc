"""Bad formulas and bad data: each error names the culprit."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers.formula_data import PERIODS, UNITS, design, long_data, long_design, wide_data


def refused(message):
    return pytest.raises(ValueError, match=re.escape(message))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + b", "left of one '~'"),
        ("~ oil", "left of one '~'"),
        ("", "left of one '~'"),
        ("a + ~ 1", "unfinished"),
        ("a * b ~ 1", "Did not expect '*'"),
        ("a b ~ 1", "Did not expect 'b'"),
        ("a ~ oil c", "Cannot read the right"),
        ("a ~ (oil", "Cannot read the right"),
        ("a ~ oil +", "Cannot read the right"),
        ("a ~ oil | c", "Cannot read '|'"),
        ("S&P ~ 1", "between two backticks"),
        ("`a ~ 1", "between two backticks"),
        ("a ~ 2:oil", "Cannot read '2'"),
        ("log(a ~ 1", "never closed"),
        ("dlog(.) ~ 1", "'regime'"),
        (". ~ .", "only one side"),
        ("a - a ~ 1", "No series is left"),
        ("a ~ OIL", "'OIL', which is not a column of the data. Did you mean 'oil'?"),
        (". - oill ~ 1", "'oill', which is not a column"),
        ("a ~ . - oill", "'oill', which is not a column"),
        ("a - log(b) ~ 1", "Cannot take away log(b)"),
        ("dlgo(a) ~ 1", "Did you mean 'dlog'?"),
        ("a ~ factor(2)", "Did you mean 'factors'?"),
        ("a ~ factors(1) + factors(2)", "must appear once"),
        ("a ~ oil:factors(1)", "must appear once"),
        ("factors(1) ~ oil", "a term of its own"),
        ("a ~ factors(ic)", "factors('ic') with the quotes"),
        ("a ~ factors(1, 2)", "Cannot read factors(1, 2)"),
        ("a ~ lag(oil, 1.5)", "must be an integer; got 1.5"),
        ("a ~ diff(oil, 0)", "k in diff(oil, 0) must be an integer of at least 1"),
        ("a ~ lag(C(regime))", "must be outermost"),
        ("poly(a, 2) ~ 1", "must be one numeric series"),
        ("a ~ I(3)", "a value for each row"),
        ("a ~ I(oil + [1, 2])", "one value for each row"),
        ("a ~ np.where(oil > 1, [1, 2], 0)", "one value for each row"),
        ("a ~ np.where(oil > 1, np.inf, 0)", "12 infinite values"),
        ("a ~ C(regime, levels=3)", "levels must be a list"),
        ("a ~ poly(oil, 12)", "more distinct values than its 12 columns"),
        ("a ~ poly(0 * oil, 2)", "poly(0 * oil, 2) failed"),
        ("a ~ np.diff(oil)", "one value for each of the 12 periods"),
        ("a ~ oil.nothing()", "oil.nothing() failed: AttributeError"),
        ("a ~ C(oil > 0)", "has 1 level"),
        ("a ~ C(regime, levels=['low', 'mid'])", "level 'high' at 2000Q3"),
        ("a ~ C(regime, Treatment('none'))", "Cannot code C(regime, Treatment('none'))"),
        ("log(regime) ~ 1", "'regime' (first at 2000Q1: 'low')"),
        ("log(-a) ~ 1", "log(-a) is undefined or infinite in 12 cells, first at 2000Q1"),
        ("a ~ I(1 / (oil - oil))", "undefined or infinite"),
        ("a ~ I((-oil) ** 0.5)", "undefined or infinite"),
    ],
)
def test_bad_formula(formula, message):
    with refused(message):
        design(formula, wide_data())


@pytest.mark.parametrize("value", [0.0, -1.0, np.inf])
def test_a_bad_cell_is_located(value):
    data = long_data()
    data.loc[(data.firm == "c") & (data.date == PERIODS[2]), "ret"] = value
    with refused("first at 2000Q3 for 'c'"):
        long_design("dlog(ret) ~ 1", data)


def test_text_and_infinity_in_series():
    data = wide_data().astype({"a": object})
    data.loc[PERIODS[3], "a"] = "n.a."
    with pytest.raises(
        ValueError, match=r"2 series contain text.*'a' .first at 2000Q4: 'n.a.'., 're"
    ):
        design(". ~ 1", data)
    with pytest.raises(ValueError, match=r"'a' \(first at 2000Q4: 'n.a.'\).*write C\(a\)"):
        design("b ~ a", data)
    data.loc[PERIODS[1], "c"] = -np.inf
    with refused("'c' has 1 infinite value, first at 2000Q2"):
        design("b + c ~ 1", data)
    with refused("not real numbers: 'b'"):
        design("b ~ 1", data.astype({"b": complex}))


@pytest.mark.parametrize("dates", [PERIODS, PERIODS.to_timestamp(), PERIODS.to_timestamp().date])
@pytest.mark.parametrize("formula", [". ~ 1", "a ~ ."])
def test_a_date_column_among_the_series(dates, formula):
    data = wide_data()[UNITS].reset_index(drop=True).assign(when=dates)
    with refused("pass time='when'"):
        design(formula, data)


def test_duplicates():
    data = wide_data()
    with refused("2 columns named 'a'"):
        design(". - regime ~ 1", data.rename(columns={"b": "a"}))
    with refused("Two series would be named 'log(a)'"):
        design("log(a) + `log(a)` ~ 1", data.rename(columns={"b": "log(a)"}))
    with refused("Two covariates would be named 'oil:c'"):
        design("a ~ oil:c + `oil:c`", data.rename(columns={"b": "oil:c"}))
    with refused("more than one row: 2000Q2"):
        design("a ~ 1", data.iloc[[0, 1, 1, 2]])
    long = long_data().sort_values(["firm", "date"])
    with refused("('a', 2000Q1)"):
        long_design("ret ~ 1", pd.concat([long, long[:1]]))


def test_layouts():
    data = long_data()
    with refused("entity='Firm' must name one column"):
        design("ret ~ 1", data, entity="Firm", time="date")
    with refused("Name both"):
        design("ret ~ 1", data, entity="firm")
    with refused("entity= and time="):
        design("ret ~ 1", data, time="date")
    with refused("different columns"):
        design("ret ~ 1", data, entity="date", time="date")
    with refused("one variable on the left of the formula; got 'ret', 'size'"):
        long_design("ret + size ~ 1", data)
    with refused("period is missing in 1 row"):
        design("a ~ 1", pd.DataFrame({"a": [1, 2], "t": [1, None]}), time="t")
    with refused("no rows"):
        design("ret ~ 1", data[:0])
    with pytest.raises(TypeError, match="DataFrame; got ndarray"):
        design(". ~ 1", np.ones((3, 3)))


def test_limits_on_size():
    with refused("raise max_cells"):
        long_design("ret ~ 1", long_data(), max_cells=35)
    with refused("'C(size)' would make 35 covariates"):
        long_design("ret ~ C(size)", long_data(), max_cells=1000)
