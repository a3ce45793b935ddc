"""Small panels, and a short way to read them through a formula."""

import json

import numpy as np
import pandas as pd

from mfmodel._data.formula.design import build_design
from mfmodel._data.formula.spec import FormulaSpec

PERIODS = pd.period_range("2000Q1", periods=12, freq="Q", name="date")
UNITS = ["a", "b", "c"]


def design(formula, data, context=None, max_cells=10**6, **keys):
    return build_design(formula, data, context=context or {}, max_cells=max_cells, **keys)


def long_design(formula, data, context=None, **options):
    return design(formula, data, context, entity="firm", time="date", **options)


def wide_data():
    """Three positive series, one with a missing value, a covariate and a category."""
    values = np.random.default_rng(0).uniform(1, 2, (12, 4))
    data = pd.DataFrame(values, PERIODS, [*UNITS, "oil"])
    data.loc[PERIODS[4], "b"] = np.nan
    return data.assign(regime=["low", "mid", "high"] * 4)


def long_data(seed=0):
    """The same panel, shuffled, with no row for the missing value and a covariate by unit."""
    data = wide_data().reset_index().melt(["date", "oil", "regime"], UNITS, "firm", "ret")
    data["size"] = np.random.default_rng(1).uniform(1, 2, len(data))
    return data.dropna().sample(frac=1, random_state=seed)


def pivot(data, name):
    return data.pivot(index="date", columns="firm", values=name)


def restored(spec):
    text = json.dumps(spec.to_dict(), allow_nan=False, sort_keys=True)
    return FormulaSpec.from_dict(json.loads(text))


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, np.asarray(expected, dtype=float), rtol=1e-11, atol=1e-12)


def assert_same_covariates(actual, expected):
    assert list(actual) == list(expected)
    for name in expected:
        assert_close(actual[name], expected[name])
