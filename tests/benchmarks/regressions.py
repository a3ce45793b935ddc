"""Print the tables of docs/evidence.md on panel regressions, as Markdown.

    python tests/benchmarks/regressions.py [PART ...] [--draws N] [--jobs N]

The part `speed` needs linearmodels and an idle machine.
"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from accuracy import main, run, show
from dependent import autoregress, shocks
from scipy.signal import lfilter

import mfmodel as mf

ESTIMATORS = ("least-squares", "modal")
ASTRAY = 0.1  # about four of least squares' standard errors under t3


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
        one: mf.InteractiveEffectsModel(endog, 2, exog=exog, estimator=one) for one in ESTIMATORS
    }
    found = {name: measure(model.fit(), 1) for name, model in models.items()}
    # An outlier that takes a factor for itself leaves a true one out, which biases the slope.
    astray = abs(found["least-squares"]["error"]) > ASTRAY
    for one in found.values():
        one |= {"astray": float(astray), "square otherwise": one["square"] * (not astray)}
    return flat(found)


def dynamic(seed, estimator, size=(40, 100)):
    """A lagged dependent variable with a slope of 0.5."""
    panel = mf.simulate(size[0] + 51, size[1], 1, seed=seed)
    values = autoregress(panel.data.to_numpy() + 1, 0.5)
    model = mf.InteractiveEffectsModel(values[1:], 1, exog=values[None, :-1], estimator=estimator)
    fits = {"plain": model.fit(), "jackknife": model.fit(bias_correction=True)}
    return flat({name: measure(results, 0.5) for name, results in fits.items()})


def mean_group(seed, estimator, size=(80, 80)):
    """Slopes with a mean of one and a deviation of 0.3. Least squares gets normal errors."""
    endog, exog = draw(seed, size, "t3" if estimator == "modal" else "normal")
    endog = endog + exog[0] * np.random.default_rng(seed).normal(0, 0.3, size[1])
    model = mf.InteractiveEffectsModel(
        endog, 2, exog=exog, estimator=estimator, slopes="mean-group"
    )
    return flat({"mean-group": measure(model.fit(), 1)})


def lagged_count(seed, slope, n_factors):
    y, lag = autoregressive(seed, slope, (30, 60), n_factors)
    fit = mf.InteractiveEffectsModel(y, exog={"lag": lag}).fit()
    return {"right count": float(fit.n_factors == n_factors), "slope": fit.params["lag"]}


def tabulate(means, name):
    columns = {"bias": means[name, "error"], "rmse": means[name, "square"] ** 0.5}
    return pd.DataFrame({**columns, "coverage": means[name, "covers"]})


def accuracy(options):
    kinds = ("normal", "t3", "t2", "skew3.0", "heteroskedastic")
    cases = {errors: {"errors": errors} for errors in kinds}
    cases["skew3.0, 30 x 60"] = {"errors": "skew3.0", "size": (30, 60)}
    means = run(static, cases, options, 1.5)
    squares, modal = (tabulate(means, name) for name in ESTIMATORS)
    otherwise = means["modal", "square otherwise"] / means["least-squares", "square otherwise"]
    table = {
        "modal rmse": modal["rmse"],
        "over least squares'": modal["rmse"] / squares["rmse"],
        "least squares astray": means["modal", "astray"],
        "ratio in the other draws": otherwise**0.5,
        "modal coverage": modal["coverage"],
        "least squares' coverage": squares["coverage"],
    }
    show(pd.DataFrame(table))


def others(options):
    cases = {name: {"estimator": name} for name in ESTIMATORS}
    means = pd.concat([run(study, cases, options, 0.5) for study in (dynamic, mean_group)], axis=1)
    show(pd.concat({name: tabulate(means, name) for name in ("plain", "jackknife", "mean-group")}))


def counts(options):
    cases = {(b, r): {"slope": b, "n_factors": r} for b in (0.5, 0.8, 0.97) for r in (0, 2)}
    show(run(lagged_count, cases, options, 0.25))


def speed(options):
    from linearmodels import PanelOLS
    from speed import least_times

    for n_units in (1000, 10_000):
        endog, exog = draw(0, (100, n_units), "t3", 3, 5)
        index = pd.MultiIndex.from_product([range(n_units), range(100)], names=["unit", "t"])
        columns = {"y": endog, **{f"x{n}": x for n, x in enumerate(exog)}}
        long = pd.DataFrame({name: x.T.ravel() for name, x in columns.items()}, index)
        formula = "y ~ x0 + x1 + x2 + x3 + x4 + EntityEffects + TimeEffects"

        def ours(estimator, count=3, long=long, formula=formula):
            make = mf.InteractiveEffectsModel.from_formula
            return lambda: make(f"{formula} + factors({count})", long, estimator=estimator).fit()

        def theirs(long=long):
            PanelOLS(long["y"], long.iloc[:, 1:], entity_effects=True, time_effects=True).fit()

        if n_units == 1000:
            peer, *times = least_times(
                theirs, *map(ours, ESTIMATORS), ours("modal", ""), seconds=10
            )
            for name, time in zip((*ESTIMATORS, "default"), times, strict=True):
                print(f"{name} / PanelOLS: {time / peer:.1f} ({time:.2f} s / {peer:.2f} s)")
        tracemalloc.start()
        ours("modal")()
        print(
            f"{n_units:,} units: {tracemalloc.get_traced_memory()[1] / endog.size:.0f} bytes a cell"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MFModelWarning)
    main(__doc__, accuracy, others, counts, speed)
