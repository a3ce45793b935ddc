"""Print the tables of docs/nowcasting.md, from FRED-QD and FRED-MD of February 2026.

    python docs/examples/forecasts.py FOLDER [backtests] [nowcasts] [--jobs N]

FOLDER holds 2026-02-QD.csv and 2026-02-MD.csv (McCracken and Ng, St. Louis Fed).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tsa.api import DynamicFactorMQ

import mfmodel as mf

TARGETS = ["GDPC1", "PCECC96", "INDPRO", "PAYEMS", "UNRATE", "HOUST", "FEDFUNDS", "GS10"]
TARGETS += ["CPIAUCSL", "PCECTPI", "GPDIC1", "DPIC96"]
WINDOW, HORIZONS = 120, (1, 2, 4)
FIRST, LAST_FITTED = "1985", "2009"
QUARTERS = pd.period_range("2010Q1", "2025Q3", freq="Q")
MODELS = {"modal": mf.ModalFactorModel, "PCA": mf.PrincipalFactorModel}


def quietly(task, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return task(*arguments)


def show(table):
    rows = [["", *map(str, table.columns)], ["---"] * (table.shape[1] + 1)]
    rows += [[str(name), *(f"{x:.3f}" for x in row)] for name, row in table.iterrows()]
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), end="\n\n", flush=True)


def extract(window):
    """PCA gets the complete series only, as is usual."""
    panels = {"modal": window, "PCA": window.dropna(axis=1)}
    return {name: MODELS[name](panel).fit().factors for name, panel in panels.items()}


def squared_errors(y, panel, factors):
    """One target's mean squared errors, by sample, horizon and method."""
    models = {name: lambda window, name=name: factors[window.index[-1]][name] for name in MODELS}
    runs = {
        estimator: mf.backtest(
            y, panel, models, horizons=HORIZONS, window=WINDOW, estimator=estimator
        )
        for estimator in ("least-squares", "robust")
    }
    table = pd.concat(
        [
            run.forecasts.assign(how=f"{name} " + run.forecasts["model"])
            for name, run in runs.items()
        ]
    )
    table["error"] = (table["forecast"] - table["actual"]) ** 2
    years = pd.PeriodIndex(table["target"]).year
    samples = {"all": table, "without 2020-21": table[(years < 2020) | (years > 2021)]}
    return pd.concat(
        {
            name: part.groupby(["horizon", "how"], sort=False)["error"].mean()
            for name, part in samples.items()
        }
    )


def backtests(folder, jobs):
    panel = mf.read_fred(folder / "2026-02-QD.csv").loc["1960Q1":"2025Q3"]
    ends = range(WINDOW, len(panel))
    found = Parallel(jobs)(
        delayed(quietly)(extract, panel.iloc[end - WINDOW : end]) for end in ends
    )
    factors = dict(zip(panel.index[WINDOW - 1 : -1], found, strict=True))
    errors = Parallel(jobs)(
        delayed(quietly)(squared_errors, panel[name], panel, factors) for name in TARGETS
    )
    means = np.exp(np.log(pd.concat(errors, axis=1)).mean(axis=1)).unstack("how", sort=False)
    means.index = [f"{sample}, h = {horizon}" for sample, horizon in means.index]
    show(means.div(means.pop("least-squares AR"), axis=0).T)


def second_month(quarter):
    return quarter.asfreq("M", "end") - 1


def by_factors(model, panel, growth):
    dynamics = model(panel.loc[:LAST_FITTED]).fit().dynamics()
    for quarter in QUARTERS:
        now = dynamics.apply(panel.loc[: second_month(quarter)])
        yield now.nowcast(growth.loc[: quarter - 1], alpha=0.1).loc[quarter]


def by_dynamic_factor_mq(panel, growth):
    """One factor, and statsmodels' defaults otherwise."""
    growth = growth.to_frame()
    fitted = DynamicFactorMQ(panel.loc[:LAST_FITTED], endog_quarterly=growth.loc[:LAST_FITTED]).fit(
        disp=False
    )
    for quarter in QUARTERS:
        month = second_month(quarter)
        now = fitted.apply(
            panel.loc[:month],
            endog_quarterly=growth.loc[: quarter - 1],
            retain_standardization=True,
        )
        found = now.get_prediction(month + 1, month + 1)
        lower, upper = found.conf_int(alpha=0.1).filter(like=growth.columns[0]).iloc[0]
        yield pd.Series(
            {"nowcast": found.predicted_mean.iloc[0, -1], "lower": lower, "upper": upper}
        )


def nowcasts(folder, jobs):
    panel = mf.read_fred(folder / "2026-02-MD.csv").loc[FIRST:]
    growth = 400 * mf.read_fred(folder / "2026-02-QD.csv")["GDPC1"].loc[FIRST:]
    methods = {name: by_factors(model, panel, growth) for name, model in MODELS.items()}
    methods["DynamicFactorMQ"] = by_dynamic_factor_mq(panel, growth)
    actual, rows = growth.loc[QUARTERS], {}
    for name, estimates in methods.items():
        start = time.perf_counter()
        table = pd.DataFrame(quietly(list, estimates)).set_axis(QUARTERS)
        errors = (table["nowcast"] - actual).abs()
        rows[name] = {
            "mean absolute error": errors.mean(),
            "without 2020": errors[QUARTERS.year != 2020].mean(),
            "in 90% interval": actual.between(table["lower"], table["upper"]).mean(),
            "seconds": time.perf_counter() - start,
        }
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    parts = {"backtests": backtests, "nowcasts": nowcasts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="backtests, nowcasts or, by default, both")
    parser.add_argument("--jobs", type=int, default=-1, help="workers for the backtests")
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](options.folder, options.jobs)
