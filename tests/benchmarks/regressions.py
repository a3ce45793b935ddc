"""Print the tables of docs/evidence.md on panel regressions, as Markdown.

    cd tests && python -m benchmarks.regressions [PART ...] [--draws N] [--jobs N]

The part `speed` needs linearmodels and an idle machine.
"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from benchmarks.accuracy import main, run, show
from helpers.regression_cases import (
    ESTIMATORS,
    autoregressive,
    draw,
    dynamic,
    flat,
    measure,
    static,
)

import mfmodel as mf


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
    from benchmarks.speed import least_times
    from linearmodels import PanelOLS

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
