"""Data and fits that the tests of the outputs share."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import mfmodel as mf

KINDS = ("modal", "principal", "quantile")
HOSTILE = [
    "S&P 500",
    "a_b 5%",
    "=1+1",
    "+plus",
    "-minus",
    "@at",
    "<script>alert(1)</script>",
    r"\input{nothing} $\frac$ #~^",
    'say "a,b";c',
    "two\nlines",
    "Zürich",
]


def panel(n_periods=40, n_units=24):
    """Two factors, with series in very different units."""
    values = mf.simulate(n_periods, n_units, strengths=[2, 1], seed=3).data.to_numpy()
    return pd.DataFrame(
        values * np.geomspace(0.01, 100, n_units) + np.arange(n_units),
        pd.period_range("2000Q1", periods=n_periods, freq="Q", name="quarter"),
        [f"s{number}" for number in range(n_units)],
    )


def messy():
    """With missing cells, an outlier, an empty period, a constant series and both covariates."""
    data, rng = panel(), np.random.default_rng(0)
    data = data.mask(rng.random(data.shape) < 0.05)
    data.loc["2005Q1", "s7"] = 500.0
    data.iloc[3] = np.nan
    data["s2"] = 1.5
    own = pd.DataFrame(rng.normal(5, 2, data.shape), data.index, data.columns)
    return data, {"own": own, "oil": pd.Series(rng.normal(50, 9, len(data)), data.index)}


def model_of(kind, data, n_factors=2, **settings):
    if kind == "quantile":
        return mf.QuantileFactorModel(data, n_factors, 0.4, **settings)
    model = mf.ModalFactorModel if kind == "modal" else mf.PrincipalFactorModel
    return model(data, n_factors, **settings)


@cache
def messy_fit(kind, n_factors=2):
    data, exog = messy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        return model_of(kind, data, n_factors, exog=exog, max_factors=3).fit(cov_type="hac")
