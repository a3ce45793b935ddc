"""What users of R and Stata type, and formulas that would never finish."""

import numpy as np
import pandas as pd
import pytest
from helpers.formula_data import design
from numpy.testing import assert_allclose, assert_array_equal

import mfmodel as mf
from mfmodel._data.formula.spec import FormulaSpec


@pytest.fixture
def wide():
    values = np.random.default_rng(0).uniform(1, 2, (30, 32))
    return pd.DataFrame(values, pd.period_range("1991", periods=30, freq="Y")).add_prefix("x")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("I(x0^2)", "I(x0**2)"),
        ("{1 + 2*x0^2 - x1^-1}", "I(1 + 2*x0**2 - 1/x1)"),
        ("log((x0 + x1)^x2)", "log((x0 + x1)**x2)"),
        ("I((x0 > 1.5) ^ (x1 > 1.5))", "I((x0 > 1.5) != (x1 > 1.5))"),
        ("I(up ^ `a^b`)", "I(up != `a^b`)"),
        ("lag(x0, offset=2)", "lag(x0, 2)"),
    ],
)
def test_expressions(wide, typed, meant):
    wide = wide.assign(up=wide["x0"] > 1.5, **{"a^b": 1 * (wide["x1"] > 1.5)})
    actual, expected = (design(f"{left} ~ 1", wide) for left in (typed, meant))
    assert_allclose(actual.endog, expected.endog)
    assert_allclose(FormulaSpec.from_dict(actual.spec.to_dict()).apply(wide)[0], expected.endog)


@pytest.mark.parametrize("term", ["x1**2", "x1^2", "(x1)**3", "x1:x1", "x1*x1"])
def test_a_power_outside_i_is_pointed_out(wide, term):
    with pytest.warns(mf.SpecificationWarning, match=r"write I\(x1\*\*2\)"):
        assert list(design(f"x0 ~ x1 + {term}", wide).covariates) == ["x1"]


def test_a_transform_of_every_series(wide):
    endog = design("dlog(.) - x1 - dlog(x2) ~ x0", wide).endog
    assert endog.columns[0] == "dlog(x3)"
    assert_allclose(endog, np.log(wide).diff().iloc[:, 3:])
    assert_allclose(design("I(1. * diff(., 2) + .5) ~ 1", wide).endog, wide.diff(2) + 0.5)
    assert list(design("x0 ~ lag(.)", wide.iloc[:, :3]).covariates) == ["lag(x1)", "lag(x2)"]
    with pytest.raises(ValueError, match="only one side"):
        design("diff(.) ~ lag(.)", wide)


@pytest.mark.parametrize("names", [["year", "firm"], ["t", None], [None, None]])
def test_years_may_be_the_first_level(wide, names):
    long = wide.set_axis(range(1991, 2021)).stack().rename_axis(names).to_frame("y")
    if names[0]:
        endog = design("y ~ 1", long).endog
    else:
        with pytest.warns(mf.DataWarning, match=r"first level \(1991, 1992 .* for the periods"):
            endog = design("y ~ 1", long).endog
    assert_array_equal(endog[wide.columns], wide)
    assert_array_equal(design("y ~ 1", long.swaplevel()).endog, endog)


def test_long_data_without_its_keys(wide):
    with pytest.raises(ValueError, match="entity= and time="):
        mf.ModalFactorModel.from_formula("value ~ factors(1)", wide.melt())


@pytest.mark.parametrize(
    "right",
    [
        " * ".join(f"x{n}" for n in range(1, 31)),
        "x1 + -x2 + (.)**30",
        "(x1 + x2)**9999999999",
        ":".join(f"(x{n} + x{n + 1})" for n in range(1, 30, 2)),
        ":".join(f"C(x{n} > 1.5)" for n in range(1, 31)),
        "bs(x1, df=2000000)",
        "cr(x1, 2000000)",
        "poly(x1, degree=10**10)",
    ],
    ids=lambda right: right[:20],
)
def test_limits(wide, right):
    with pytest.raises(ValueError, match=r"limit (of|is) \d"):
        design(f"x0 ~ {right}", wide)


def test_what_users_bring_is_within_the_limits(wide):
    assert len(design("x0 ~ (.)**2", wide).covariates) == 31 + 31 * 15
