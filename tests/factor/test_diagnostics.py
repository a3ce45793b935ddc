"""The warnings of a fit, and ``diagnostics()``."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import dependent

import mfmodel as mf


def clean(n_periods=120, n_units=40, **design):
    data = mf.simulate(n_periods, n_units, 2, **design).data.add_prefix("s")
    return data.set_axis(pd.period_range("1990Q1", periods=n_periods, freq="Q"))


def failed(results):
    table = results.diagnostics()
    assert ((table["verdict"] == "passed") == (table["remedy"] == "")).all()
    return table.index[table["verdict"] == "failed"].tolist()


@pytest.mark.parametrize(
    "design",
    [
        {"errors": "t1"},
        {"errors": "skew3.4", "missing": 0.5},
        {"errors": "D3", "factor_ar": 0.85},
        {"n_periods": 15, "n_units": 400},
        {"n_periods": 400, "n_units": 12},
    ],
    ids=str,
)
def test_a_clean_panel_is_quiet(design):
    for seed in range(3):
        results = mf.ModalFactorModel(clean(seed=seed, **design), 2).fit()
        assert failed(results) == [] and len(results.diagnostics()) == 9


def test_random_walks_are_named_in_any_order_of_rows():
    data = clean(300)
    data[["s3", "s8"]] = data[["s3", "s8"]].cumsum()
    for panel in (data, data.sample(frac=1, random_state=0), data.mask(data.abs() < 0.2)):
        with pytest.warns(mf.DataWarning, match="2 of 40 series look non-stationary: 's[38]', 's"):
            results = mf.ModalFactorModel(panel, 2).fit()
        assert failed(results) == ["stationarity"] and "non-stationary" in str(results.summary())


def test_an_outlier_between_two_missing_values_is_no_trend():
    data = clean()
    data.iloc[50:53, 0] = np.nan, 1e4, np.nan
    assert failed(mf.ModalFactorModel(data, 2).fit()) == []


def test_a_trend_that_a_covariate_takes_passes_the_check():
    trend = np.arange(120.0)
    data = clean().add(trend, axis=0)
    assert failed(mf.ModalFactorModel(data, 2, exog=trend).fit()) == []


@pytest.mark.parametrize("value", [0.0, -3.5])
def test_ties(value):
    data, chances = clean(), np.random.default_rng(0).random((120, 40))
    assert failed(mf.PrincipalFactorModel(data.mask(chances < 0.3, value), 2).fit()) == []
    with pytest.warns(
        mf.DataWarning, match=f"3[78]% of the cells are tied at {value:g}, most .*'s"
    ):
        results = mf.PrincipalFactorModel(data.mask(chances < 0.37, value), 2).fit()
    assert results.diagnostics().loc["ties", "figure"] == np.mean(chances < 0.37)


@pytest.mark.parametrize("overlap", [0, 2, 20])
def test_blocks_that_share_too_few_periods(overlap):
    data = clean(errors="normal")
    data.iloc[70 + overlap :, :25] = data.iloc[:70, 25:] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mf.ModalFactorModel(data, 2).fit()
    messages = [str(warning.message) for warning in caught if warning.category is mf.DataWarning]
    assert len(messages) == (overlap < 20)
    assert all("15 series in 2007Q3 to 2019Q4 ('s25'" in message for message in messages)


def test_a_chain_of_overlaps_is_one_block():
    data = clean(160, errors="normal")
    starts = np.arange(40) // 10 * 33
    data = data.where((np.arange(160)[:, None] - starts) % 160 < 61)
    assert failed(mf.ModalFactorModel(data, 2).fit()) == []


def test_a_factor_that_is_one_period():
    data = clean(errors="normal")
    data.loc["2001Q3"] += 8 * np.random.default_rng(0).normal(size=40)
    with pytest.warns(mf.SpecificationWarning, match="F\\d is little more than one period, 2001Q3"):
        assert failed(mf.PrincipalFactorModel(data, 3).fit()) == ["one-period factor"]


def test_a_factor_that_is_one_series():
    data = clean(errors="normal").assign(loud=np.random.default_rng(0).normal(0, 30, 120))
    with pytest.warns(mf.SpecificationWarning, match="F1 is little more than one series, 'loud'"):
        results = mf.ModalFactorModel(data, 3, standardize=False, bandwidth=5.0).fit()
    assert failed(results) == ["one-series factor"]


def test_dependence_fails_only_the_variances_that_ignore_it():
    factors, loadings, noise, _ = dependent.draw(0, (150, 100), "t3", error_ar=0.5, neighbours=0.2)
    model = mf.ModalFactorModel(factors @ loadings.T + noise, 2)
    both = ["serial correlation", "cross-series correlation"]
    for cov_type, expected in {"corrected": both, "hac": both[1:], "robust": []}.items():
        assert failed(model.fit(cov_type=cov_type)) == expected


@pytest.mark.parametrize("name", ["FRED-QD_2019m09", "2026-02-QD", "2026-02-MD"])
def test_fred_gets_at_most_one_short_message(shared, name):
    data = mf.read_fred(shared / "data" / f"{name}.csv").loc["1960":"2025-09"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mf.ModalFactorModel(data).fit()
    assert len(caught) <= 1 and all(len(str(warning.message)) < 200 for warning in caught)


def test_printed_diagnostics_are_whole():
    with pytest.warns(mf.DataWarning, match="non-stationary"):
        table = mf.PrincipalFactorModel(mf.simulate(80, 20).data.cumsum(), 1).fit().diagnostics()
    with pd.option_context("display.width", 40, "display.max_colwidth", 10):
        words, page = " ".join(str(table).split()), table._repr_html_()
    remedy = table.loc["stationarity", "remedy"]
    assert remedy and remedy in words and remedy in page
    assert all(name in words for name in table.index) and type(table[["figure"]]) is pd.DataFrame
