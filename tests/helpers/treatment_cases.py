"""Made-up treatments with a known effect."""

import numpy as np
from scipy.signal import lfilter

import mfmodel as mf

CLASSICAL = {"estimator": "least-squares", "errors": "independent"}


def simulate(design, seed):
    """Two factors, lognormal errors with an AR(1) root, and an effect of one in ten periods."""
    rng, ((n_periods, n_units), n_treated, root) = np.random.default_rng(seed), design
    errors = lfilter([1], [1, -root], rng.lognormal(size=(n_periods + 30, n_units)), axis=0)[30:]
    treated = np.zeros((n_periods, n_units))
    treated[-10:, :n_treated] = 1
    common = rng.normal(size=(n_periods, 2)) @ rng.normal(size=(2, n_units))
    return common + errors + treated, treated


def score_simulation(design, seed):
    fit = mf.TreatmentEffectModel(*simulate(design, seed)).fit()
    lower, upper = fit.att_conf_int()
    return {"error": fit.att - 1, "std_error": fit.att_bse, "inside": lower < 1 < upper}
