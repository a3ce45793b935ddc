"""Laws that do nothing, given to real panels (Bertrand, Duflo and Mullainathan 2004)."""

import warnings

import numpy as np
import pandas as pd

import mfmodel as mf

OUTCOMES = {
    "Violent crime": ("guns", "violent"),
    "Wages": ("cps", "log_wage"),
    "Hours": ("cps", "hours"),
    "Unemployment": ("cps", "urate"),
    "Divorce": ("divorce", "div_rate"),
    "Turnout": ("turnout", "turnout"),
    "Homicide": ("castle", "l_homicide"),
}
SHORT = 7


def read(name, folder):
    file, column = OUTCOMES[name]
    panel = pd.read_csv(folder / f"{file}.csv").pivot(index="time", columns="unit", values=column)
    return np.log(panel) if file == "guns" else panel


def law(seed, shape, together=False):
    """Each unit's law starts in a period of its own, or ``together`` in one."""
    rng, (n_periods, n_units) = np.random.default_rng([seed, 22]), shape
    starts = rng.integers(1, n_periods, 1 if together else n_units)
    return (
        1.0 * (np.arange(n_periods)[:, None] >= starts) * (rng.permutation(n_units) < n_units // 2)
    )


def trial(panel, seed, estimator, n_factors, corrected=False, together=False):
    """The estimate, and half the length of its 95% interval."""
    if corrected and len(panel) <= SHORT:  # half of so few periods cannot bear factors
        n_factors = 0
    exog = {"law": law(seed, panel.shape, together)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MFModelWarning)
        model = mf.InteractiveEffectsModel(panel, n_factors, exog=exog, estimator=estimator)
        fit = model.fit(bias_correction=corrected)
    return fit.params["law"], fit.conf_int().loc["law", "upper"] - fit.params["law"]
