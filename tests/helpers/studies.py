"""One seeded draw of each accuracy study. accuracy.py runs many, and the tests run a few."""

import warnings

import numpy as np
import pandas as pd

import mfmodel as mf
from mfmodel._factor.rotation import Rotation

PAPER_ERRORS = ("t1", "t2", "t3", "D1", "D2", "D3", "skew2.6", "skew3.0", "skew3.4")
PAPER_MODEL = {"intercept": False, "standardize": False}
PLAIN = {"scale": "common", "shrinkage": False}


def average(study, n_draws, *arguments, first_seed=0, **settings):
    """The mean of a study's outcomes over consecutive seeds."""
    seeds = range(first_seed, first_seed + n_draws)
    return pd.DataFrame(study(seed, *arguments, **settings) for seed in seeds).mean()


def paper_model(data, c, n_factors=3):
    return mf.ModalFactorModel(
        data, n_factors, bandwidth=mf.paper_bandwidth(*data.shape, c), **PAPER_MODEL
    )


def ascent(seed, errors, size, c):
    """Whether the default route reaches the better of two AMEM starts."""
    model = paper_model(mf.simulate(*size, errors=errors, seed=seed).data, c)
    quick, slow = model.fit(), model.fit(method="amem", seed=seed + 1)
    return {"reached": quick.objective >= slow.objective * (1 - 1e-4), "iterations": quick.n_iter}


def bandwidth(seed, errors, size, rule="auto"):
    """Trace ratios at the paper's constants, and by a rule on the panel in random units."""
    panel = mf.simulate(*size, errors=errors, seed=seed)
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4)
    models = {f"c={c}": paper_model(panel.data, c) for c in (3, 5, 7)}
    models[rule] = mf.ModalFactorModel(
        panel.data * units, 3, bandwidth=rule, **PAPER_MODEL, **PLAIN
    )
    return {name: mf.trace_ratio(one.fit().factors, panel.factors) for name, one in models.items()}


def count(seed, size, strengths, unequal_scales=False, twins=0, **design):
    """Whether the default fit has the true number of factors."""
    data = mf.simulate(*size, strengths=strengths, seed=seed, **design).data
    for twin in range(1, twins + 1):
        data[twin] = data[0] + 0.1 * np.random.default_rng([seed, twin]).normal(size=size[0])
    if unequal_scales:
        data = data * 10 ** np.random.default_rng(seed).uniform(-3, 3, size[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.SpecificationWarning)  # 8 factors count as wrong
        return {"right": mf.ModalFactorModel(data).fit().n_factors == len(strengths)}


def rivals(seed, errors, size):
    """Trace ratios of the default fit, the plain one, the median's and the mean's."""
    panel = mf.simulate(*size, errors=errors, seed=seed)
    models = {
        "default": mf.ModalFactorModel(panel.data, 3),
        "one scale, no shrinkage": mf.ModalFactorModel(panel.data, 3, **PLAIN),
        "median": mf.QuantileFactorModel(panel.data, 3),
        "mean": mf.PrincipalFactorModel(panel.data, 3),
    }
    truth = panel.factors - panel.factors.mean()
    return {name: mf.trace_ratio(model.fit().factors, truth) for name, model in models.items()}


def volatile(seed, pattern, settings=(), cov_type="robust"):
    """Accuracy and coverage at 120 x 120 when some periods are noisier than the others."""
    panel = mf.simulate(120, 120, 2, seed=seed)
    scales = np.ones((120, 1))
    if pattern == "bursts":
        scales[np.random.default_rng([seed, 2]).choice(120, 6, replace=False)] = 8
    elif pattern == "rise":
        scales[60:] = 5
    common = panel.factors @ panel.loadings.T
    results = mf.ModalFactorModel(common + (panel.data - common) * scales, 2, **dict(settings)).fit(
        cov_type=cov_type
    )
    inside = (results.common - (common - common.mean())).abs() <= 1.96 * results.common_bse
    return {
        "trace ratio": mf.trace_ratio(results.factors, panel.factors),
        "coverage": inside.mean(axis=None),
        "in the noisiest periods": inside[scales[:, 0] == scales.max()].mean(axis=None),
    }


def missing(seed, share):
    """Trace ratios with cells missing at random. An intercept takes the factors' means."""
    panel = mf.simulate(missing=share, seed=seed)
    default = mf.ModalFactorModel(panel.data).fit().factors
    plain = mf.ModalFactorModel(panel.data, 3, **PAPER_MODEL).fit().factors
    return {
        "default, centred truth": mf.trace_ratio(default, panel.factors - panel.factors.mean()),
        "default, raw truth": mf.trace_ratio(default, panel.factors),
        "no intercept or scaling": mf.trace_ratio(plain, panel.factors),
    }


def share_inside(bounds, truth, columns=slice(None)):
    lower, upper = (bound.loc[:, columns].to_numpy() for bound in bounds)
    return np.mean((lower <= truth) & (truth <= upper))


def coverage(seed, size, cov_type="robust", settings=(), model=mf.ModalFactorModel, **design):
    """How often 95% intervals hold the truth, rotated to the estimate."""
    panel = mf.simulate(*size, seed=seed, **design)
    settings = dict(settings)
    results = model(panel.data, 3, **settings).fit(cov_type=cov_type)
    factors, loadings = panel.factors.to_numpy(), panel.loadings.to_numpy()
    if settings.get("intercept", True):
        factors = factors - factors.mean(axis=0)
    rotation = np.linalg.lstsq(factors, results.factors, rcond=None)[0]
    errors = np.abs(results.common.to_numpy() - factors @ loadings.T)
    return {
        "factors": share_inside(results.factors_conf_int(), factors @ rotation),
        "loadings": share_inside(
            results.conf_int(), loadings @ np.linalg.inv(rotation).T, results.factors.columns
        ),
        "common": np.mean(errors <= 1.96 * results.common_bse.to_numpy()),
    }


def slopes(seed, size, errors, factor_share=0.5, cov_type="robust"):
    """Slopes on a covariate that owes `factor_share` of its variance to the factors."""
    panel = mf.simulate(*size, errors=errors, seed=seed)
    rng = np.random.default_rng([seed, 1])
    exposures = panel.loadings.to_numpy() + rng.standard_normal(panel.loadings.shape)
    covariate = np.sqrt(factor_share / (1 - factor_share) / 6) * panel.factors @ exposures.T
    covariate += rng.standard_normal(size)
    truth = rng.normal(1, 0.5, size[1])
    data = panel.data + covariate * truth
    results, naive = (
        mf.ModalFactorModel(data, n_factors, exog={"x": covariate}).fit(cov_type=cov_type)
        for n_factors in (3, 0)
    )
    return {
        "slopes": share_inside(results.conf_int(), truth, "x"),
        "bias": np.mean(results.params["x"] - truth),
        "bias without factors": np.mean(naive.params["x"] - truth),
    }


def bootstrap(seed, size, errors, n_refits=199):
    """Coverage of the normalised truth, matched to the estimate by sign alone."""
    panel = mf.simulate(*size, errors=errors, seed=seed)
    results = mf.ModalFactorModel(panel.data, 3).fit()
    scales = (results.loadings / results.std_loadings).to_numpy()[:, :1]
    common = (panel.factors - panel.factors.mean()).to_numpy() @ (panel.loadings / scales).T
    left, singular, right = np.linalg.svd(common, full_matrices=False)
    signs = np.sign(np.sum(left[:, :3] * results.factors.to_numpy(), axis=0))
    factors = left[:, :3] * np.sqrt(size[0]) * signs
    loadings = right[:3].T * singular[:3] / np.sqrt(size[0]) * signs * scales
    draws, names = results.bootstrap(n_refits, seed=seed), results.factors.columns
    return {
        "factors, robust": share_inside(results.factors_conf_int(), factors),
        "factors, bootstrap": share_inside(draws.factors_conf_int(), factors),
        "loadings, robust": share_inside(results.conf_int(), loadings, names),
        "loadings, bootstrap": share_inside(draws.conf_int(), loadings, names),
        "noted as close": "too close" in str(results.summary()).replace("\n  ", " "),
    }


def rotation(seed, how, size, n_factors, errors):
    """Coverage of the rotated truth, and whether the summary doubts the rotation.

    Each series loads mainly on one factor, and the first ones have triangular loadings.
    """
    rng, (n_periods, n_units) = np.random.default_rng([seed, 33]), size
    factors = rng.normal(size=(n_periods, n_factors))
    factors = np.linalg.qr(factors - factors.mean(axis=0))[0] * np.sqrt(n_periods)
    loadings = np.eye(n_factors)[np.arange(n_units) % n_factors] * rng.uniform(
        0.6, 1.5, (n_units, 1)
    )
    loadings += 0.2 * rng.normal(size=loadings.shape)
    loadings[:n_factors] = np.tril(loadings[:n_factors])
    data = factors @ loadings.T + mf.simulate(*size, 0, errors=errors, seed=rng).data
    results = mf.ModalFactorModel(data, n_factors).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.InferenceWarning)
        rotated = results.rotate(list(range(n_factors)) if how == "named" else how)
    if how != "named":
        scales = (results.loadings / results.std_loadings).to_numpy()[:, :1]
        change = Rotation(how).of(loadings / scales, like=rotated.std_loadings.to_numpy())
        factors, loadings = factors @ change.turn, loadings @ change.counterturn
    lower, upper = (bound[rotated.factors.columns].to_numpy() for bound in rotated.conf_int())
    return {
        "loadings": np.mean(((lower <= loadings) & (loadings <= upper))[~np.isnan(lower)]),
        "factors": share_inside(rotated.factors_conf_int(), factors),
        "doubted": "intervals for single factors" in " ".join(str(rotated.summary()).split()),
    }


def scale_factor(seed, size):
    """Whether the default fit of the paper's location-scale example has its two factors."""
    data = mf.simulate(*size, 1, errors="location-scale", seed=seed).data
    return {"right": mf.ModalFactorModel(data).fit().n_factors == 2}
