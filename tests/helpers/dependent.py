"""One seeded draw of each study of inference. intervals.py runs many, and the tests run a few."""

import numpy as np
import pandas as pd
from helpers.studies import share_inside
from scipy.signal import lfilter

import mfmodel as mf

BURN_IN = 50
# Each design's arguments to `draw`.
DESIGNS = {
    "independent": {},
    "AR(0.5)": {"error_ar": 0.5},
    "D3, shuffled": {"error_ar": 0.2, "neighbours": 0.2},
    "sectors of 5": {"sector": (5, 0.5)},
    "sectors of 20, weak": {"sector": (20, 0.2)},
}


def shocks(rng, errors, n_rows, n_columns):
    """Independent, with mode zero."""
    return mf.simulate(n_rows, n_columns, 0, errors=errors, seed=rng).data.to_numpy()


def autoregress(innovations, coefficient):
    return lfilter([1], [1, -coefficient], innovations, axis=0)[BURN_IN:]


def draw(seed, size, errors, *, error_ar=0.0, neighbours=0.0, sector=(1, 0.0), factor_ar=0.5):
    """Two factors, their loadings, errors and sectors, with the columns in random order.

    Loadings have mean one, as in real panels. With mean zero, correlated errors would cancel.
    `sector` is a size and a correlation; `neighbours` is the weight of three on each side.
    """
    rng, (n_periods, n_units) = np.random.default_rng([seed, 13]), size
    n_rows, (members, share) = n_periods + BURN_IN, sector
    factors = autoregress(rng.standard_normal((n_rows, 2)), factor_ar) * np.sqrt(1 - factor_ar**2)
    weights = np.where(np.arange(7) == 3, 1.0, neighbours)
    own = shocks(rng, errors, n_rows, n_units + 6)
    own = np.lib.stride_tricks.sliding_window_view(own, 7, axis=1) @ weights
    sectors = np.arange(n_units) // members
    shared = shocks(rng, errors, n_rows, sectors[-1] + 1)[:, sectors]
    noise = autoregress(np.sqrt(1 - share) * own + np.sqrt(share) * shared, error_ar)
    order = rng.permutation(n_units)
    return factors, rng.normal(1, 1, (n_units, 2)), noise[:, order], sectors[order]


def fits(model, kinds, sectors):
    for kind in kinds:
        if kind == "groups":
            yield kind, model.fit(cov_kwds={"groups": sectors})
        else:
            yield kind, model.fit(cov_type=kind)


def coverage(seed, size, errors, kinds=("robust",), model=mf.ModalFactorModel, missing=0, **design):
    """How often 95% intervals hold the factors and loadings, up to rotation, and their lengths."""
    factors, loadings, noise, sectors = draw(seed, size, errors, **design)
    data = factors @ loadings.T + noise
    data[np.random.default_rng(seed).random(size) < missing] = np.nan
    factors, outcome = factors - factors.mean(axis=0), {}
    for kind, results in fits(model(data, 2), kinds, sectors):
        turn = np.linalg.lstsq(factors, results.factors, rcond=None)[0]
        bounds = results.factors_conf_int(), [one[["F1", "F2"]] for one in results.conf_int()]
        truths = factors @ turn, loadings @ np.linalg.inv(turn).T
        for name, pair, truth in zip(("factors", "loadings"), bounds, truths, strict=True):
            outcome[kind, name] = share_inside(pair, truth)
            outcome[kind, f"{name} length"] = np.nanmean(pair[1] - pair[0])
    return outcome


def with_covariate(seed, size, errors, covariate_ar=0.5, **design):
    """A panel whose intercepts and slopes are zero, and a shared covariate."""
    factors, loadings, noise, sectors = draw(seed, size, errors, **design)
    innovations = np.random.default_rng([seed, 14]).standard_normal(size[0] + BURN_IN)
    covariate = 0.5 + autoregress(innovations, covariate_ar) * np.sqrt(1 - covariate_ar**2)
    return factors @ loadings.T + noise, pd.Series(covariate, name="z"), sectors


def shared_slopes(seed, size, errors, kinds=("robust",), **design):
    """How often 95% intervals hold the intercepts, and the slopes on a shared covariate."""
    data, covariate, sectors = with_covariate(seed, size, errors, **design)
    truth = np.random.default_rng([seed, 15]).normal(size=(2, size[1]))
    data = data + truth[0] + np.outer(covariate, truth[1])
    return {
        (kind, name): share_inside(results.conf_int(), values, term)
        for kind, results in fits(mf.ModalFactorModel(data, 2, exog=covariate), kinds, sectors)
        for name, term, values in zip(("intercepts", "slopes"), results.params, truth, strict=False)
    }


def wald(seed, size, errors, spreads=(0.0,), **design):
    """Whether the joint tests reject at 5%, when the terms are normal with these deviations."""
    data, covariate, _ = with_covariate(seed, size, errors, **design)
    alphas, slopes = np.random.default_rng([seed, 15]).normal(size=(2, size[1]))
    outcome = {}
    for spread in spreads:
        shifted = data + spread * (alphas + np.outer(covariate, slopes))
        results = mf.ModalFactorModel(shifted, 2, exog=covariate).fit()
        for name, term in (("intercepts", "Intercept"), ("slopes", "z")):
            outcome[name, spread] = results.wald_test(term).pvalue < 0.05
    return outcome
