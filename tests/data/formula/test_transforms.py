"""Transforms and the caller's functions, against pandas on the pivoted panel."""

import numpy as np
import pandas as pd
import pytest
from helpers.formula_data import (
    PERIODS,
    assert_close,
    design,
    long_data,
    long_design,
    pivot,
    wide_data,
)

from mfmodel._util.messages import DataWarning


def zscore(x):
    return (x - x.mean()) / x.std()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("lag(ret)", lambda x: x.shift()),
        ("lag(ret, -2)", lambda x: x.shift(-2)),
        ("lag(ret, k=20)", lambda x: x * np.nan),
        ("diff(ret, 4)", lambda x: x.diff(4)),
        ("diff(dlog(ret))", lambda x: np.log(x).diff().diff()),
        ("scale(lag(dlog(ret)))", lambda x: zscore(np.log(x).diff().shift())),
        ("center(ret)", lambda x: x - x.mean()),
        ("exp10(ret)", lambda x: 10**x),
        ("I(1.2 < ret < 1.7)", lambda x: ((x > 1.2) & (x < 1.7)).where(x.notna())),
        ("I(~(ret > 1.5) | (ret > 1.9))", lambda x: ((x <= 1.5) | (x > 1.9)).where(x.notna())),
        ("np.where(ret > 1.5, log(ret - 1.5), 0)", lambda x: np.log((x - 1.5).mask(x <= 1.5, 1))),
        ("np.where(np.isnan(ret), 0, ret)", lambda x: x.fillna(0)),
        ("own(lag(ret))", lambda x: zscore(x.shift())),
        ("own(*[ret])", zscore),
        ("ret.rolling(2).mean()", lambda x: x.rolling(2).mean()),
        ("diff(ret).cumsum()", lambda x: x.diff().cumsum()),
        ("I(ret - ret.median())", lambda x: x - x.median()),
        ("ret.dropna().map(lambda size: max(size, log(4)))", lambda x: x.clip(np.log(4))),
    ],
)
def test_within_each_unit_on_both_sides(expression, expected):
    data, context = long_data(), {"own": zscore, "np": np}
    panel = expected(pivot(data, "ret"))
    assert_close(long_design(f"{expression} ~ 1", data, context).endog, panel)
    (covariate,) = long_design(f"size ~ {expression}", data, context).covariates.values()
    assert_close(covariate, panel if panel.notna().any().any() else panel.a)
    wide = design(f"{expression.replace('ret', 'b')} ~ 1", wide_data(), context)
    assert_close(wide.endog.iloc[:, 0], panel.b)


def test_text_can_be_lagged_and_compared():
    data = wide_data()
    covariates = design("a ~ lag(regime) + np.isin(regime, ['low', 'mid'])", data).covariates
    assert_close(covariates["lag(regime)[T.low]"], [np.nan, *(data.regime == "low")[:-1]])
    assert_close(covariates["np.isin(regime, ['low', 'mid'])"], data.regime != "high")


def test_a_basis_of_a_varying_covariate_is_pooled():
    data = long_data()
    size = pivot(data, "size") - data["size"].mean()
    expected = size / np.sqrt((size**2).sum().sum())
    assert_close(long_design("ret ~ poly(size, 1)", data).covariates["poly(size, 1)[1]"], expected)


def test_the_callers_names():
    data = wide_data()
    context = {"dlog": lambda x: 100 * x, "lag": 2, "a": 0, "z": data.oil[::-1], "t": np.arange(12)}
    result = design("dlog(a) ~ lag(c, lag) + z + t", data, context)
    assert_close(result.endog["dlog(a)"], 100 * data.a)
    expected = np.column_stack([data.c.shift(2), data.oil, np.arange(12)])
    assert_close(pd.DataFrame(result.covariates), expected)


def test_scale_names_a_constant_unit():
    data = long_data()
    data.loc[data.firm == "c", "ret"] = 0.1
    with pytest.warns(DataWarning, match=r"scale\(ret\) is set to missing for 'c'"):
        endog = long_design("scale(ret) ~ 1", data).endog
    assert endog.count().tolist() == [12, 11, 0]


REGULAR = [
    PERIODS,
    PERIODS.astype(str),
    PERIODS.to_timestamp(),
    pd.Index(PERIODS.to_timestamp().date),
    pd.date_range("2001-01-01", periods=12, freq="BME"),
    pd.date_range("2001-01-01", periods=12, freq="MS").strftime("%Y-%m"),
    pd.date_range("2001-03-20", periods=12, freq="D", tz="Europe/Berlin"),
    pd.date_range("2001-03-24 20:00", periods=12, freq="h", tz="Europe/Berlin"),
    pd.Index(range(1950, 2010, 5)),
    pd.Index(np.round(1990 + np.arange(12) / 12, 2)),
]


@pytest.mark.parametrize("periods", REGULAR)
def test_even_periods_pass_and_an_absent_one_is_named(periods):
    data = wide_data().set_axis(periods)
    assert_close(design("diff(a) ~ 1", data).endog["diff(a)"], data.a.diff())
    backwards = data.rename_axis("when")[::-1]
    assert_close(design("diff(a) ~ 1", backwards, time="when").endog["diff(a)"], data.a.diff())
    skipping = data.drop(periods[6])
    assert len(design("a ~ 1", skipping).endog) == 11
    before = str(periods[5]).removesuffix(" 00:00:00")
    with pytest.raises(ValueError, match="needs evenly spaced periods") as caught:
        design("diff(a) ~ 1", skipping)
    assert f"{before} is followed by" in str(caught.value)


def test_trading_days():
    data = wide_data().set_axis(pd.bdate_range("2001-01-01", periods=12))
    assert_close(design("lag(a) ~ 1", data).endog["lag(a)"], data.a.shift())
    with pytest.warns(DataWarning, match="1 absent weekday for holidays .2001-01-02 is followed"):
        design("lag(a) ~ 1", data.drop(data.index[2]))
    with pytest.raises(ValueError, match="evenly spaced"):
        design("lag(a) ~ 1", data.drop(data.index[2:9]))


def test_periods_of_unknown_order_are_refused():
    with pytest.raises(ValueError, match="ascending order, but 11 is followed by 10"):
        design("lag(a) ~ 1", wide_data().reset_index(drop=True)[::-1])
    data = long_data().assign(date=lambda d: d.date.dt.strftime("%m/%d/%Y"))
    with pytest.raises(ValueError, match="03/31/2002 is followed by 06/30/2000"):
        long_design("lag(ret) ~ 1", data)
    with pytest.raises(ValueError, match="2000Q2 is followed by 2000Q4"):
        long_design("ret ~ lag(size)", long_data().loc[lambda d: d.date != PERIODS[2]])
