"""Small made-up panels for the tests of the panel regression."""

import numpy as np
import pandas as pd

import mfmodel as mf

EFFECTS = " + EntityEffects + TimeEffects"


def firms(n_units, n_periods, seed=0):
    """Long data with two-way effects and a slope of one."""
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(n_units * n_periods), n_periods)
    x = rng.normal(size=unit.size)
    y = x + rng.normal(size=n_units)[unit] + rng.normal(size=n_periods)[period]
    columns = {"id": unit + 1, "year": 2000 + period, "x": x, "y": y + rng.normal(size=unit.size)}
    return pd.DataFrame(columns).assign(w=rng.lognormal(0, 0.3, unit.size))


def model(formula, data, estimator="least-squares", **settings):
    make = mf.InteractiveEffectsModel.from_formula
    return make(formula, data, entity="id", time="year", estimator=estimator, **settings)
