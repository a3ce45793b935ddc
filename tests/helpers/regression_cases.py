"""Small made-up panels for the tests of the panel regression."""

import numpy as np
import pandas as pd
from helpers.dependent import autoregress, shocks
from scipy.signal import lfilter

import mfmodel as mf

ESTIMATORS = ("least-squares", "modal")
ASTRAY = 0.1  # about four of least squares' standard errors under t3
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


def draw(seed, size, errors, n_factors=2, n_regressors=1):
    """Bai's design: regressors that move with the factors and the loadings, with slopes of one."""
    rng = np.random.default_rng([seed, 15])
    factors, loadings = (rng.standard_normal((count, n_factors)) for count in size)
    common = factors @ loadings.T
    exog = 1 + common + factors.sum(axis=1)[:, None] + loadings.sum(axis=1)
    exog = exog + rng.standard_normal((n_regressors, *size))
    if errors == "heteroskedastic":  # by unit, by period, and with the regressor
        scales = np.outer(*(rng.uniform(0.5, 1.5, count) for count in size))
        noise = shocks(rng, "t3", *size) * scales * np.sqrt(0.5 + 0.1 * exog[0] ** 2)
    else:
        noise = shocks(rng, errors, *size)
    additive = rng.standard_normal(size[1]) + rng.standard_normal((size[0], 1))
    return exog.sum(axis=0) + common + additive + noise, exog


def autoregressive(seed, slope, size, n_factors=0):
    """An outcome with this slope on its own lag, and that lag."""
    rng, n_rows = np.random.default_rng([seed, 22]), size[0] + 101
    common = rng.normal(size=(n_rows, n_factors)) @ rng.normal(size=(n_factors, size[1]))
    values = lfilter([1], [1, -slope], common + rng.normal(size=common.shape), axis=0)
    return values[-size[0] :], values[-size[0] - 1 : -1]


def measure(results, truth, term="x1"):
    lower, upper = results.conf_int().loc[term]
    error = results.params[term] - truth
    return {"error": error, "square": error**2, "covers": float(lower <= truth <= upper)}


def flat(outcomes):
    return {(name, key): x for name, outcome in outcomes.items() for key, x in outcome.items()}


def static(seed, errors, size=(80, 80)):
    endog, exog = draw(seed, size, errors)
    models = {
        name: mf.InteractiveEffectsModel(endog, 2, exog=exog, estimator=name) for name in ESTIMATORS
    }
    outcomes = {name: measure(model.fit(), 1) for name, model in models.items()}
    # An outlier that takes a factor for itself leaves a true one out, which biases the slope.
    astray = abs(outcomes["least-squares"]["error"]) > ASTRAY
    for outcome in outcomes.values():
        outcome |= {"astray": float(astray), "square otherwise": outcome["square"] * (not astray)}
    return flat(outcomes)


def dynamic(seed, estimator, size=(40, 100)):
    """A lagged dependent variable with a slope of 0.5."""
    panel = mf.simulate(size[0] + 51, size[1], 1, seed=seed)
    values = autoregress(panel.data.to_numpy() + 1, 0.5)
    model = mf.InteractiveEffectsModel(values[1:], 1, exog=values[None, :-1], estimator=estimator)
    fits = {"plain": model.fit(), "jackknife": model.fit(bias_correction=True)}
    return flat({name: measure(results, 0.5) for name, results in fits.items()})
