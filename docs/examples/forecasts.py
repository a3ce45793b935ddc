"""Print the tables of docs/nowcasting.md, from FRED-QD and FRED-MD of February 2026.

    python docs/examples/forecasts.py FOLDER [PART ...] [--jobs N]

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
NOWCAST = ["GDPC1", "PCECC96", "GPDIC1", "PNFIx", "PRFIx", "EXPGSC1", "IMPGSC1", "DPIC96"]
NOWCAST += ["OUTNFB", "HOANBS", "OPHNFB", "ULCNFB", "PCDGx", "GCEC1"]
NOT_GROWTH = ["HWI", "HWIURATIO", "CES0600000007", "AWHMAN"]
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
    by_window = Parallel(jobs)(
        delayed(quietly)(extract, panel.iloc[end - WINDOW : end]) for end in ends
    )
    factors = dict(zip(panel.index[WINDOW - 1 : -1], by_window, strict=True))
    errors = Parallel(jobs)(
        delayed(quietly)(squared_errors, panel[name], panel, factors) for name in TARGETS
    )
    means = np.exp(np.log(pd.concat(errors, axis=1)).mean(axis=1)).unstack("how", sort=False)
    means.index = [f"{sample}, h = {horizon}" for sample, horizon in means.index]
    show(means.div(means.pop("least-squares AR"), axis=0).T)


def autoregression(y, last_fitted, lags):
    """One-step forecasts by least squares, with the parameters of the years to `last_fitted`."""
    past = pd.concat([y.shift(lag) for lag in range(1, lags + 1)], axis=1).assign(constant=1.0)
    rows = past.assign(y=y).loc[:last_fitted].dropna().to_numpy()
    return past @ np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]


def series(folder, jobs):
    """Each series a month ahead, from 2010 to 2019."""
    panel, rows = mf.read_fred(folder / "2026-02-MD.csv").loc[FIRST:"2019"], {}
    results = quietly(mf.ModalFactorModel(panel.loc[:LAST_FITTED]).fit)
    actual = panel.loc["2010":]
    rival = (panel.apply(autoregression, args=(LAST_FITTED, 4)) - actual).abs().mean()
    for errors in ("persistent", "independent"):
        dynamics = results.dynamics(errors=errors)
        forecasts = [
            dynamics.apply(panel.loc[: month - 1]).forecast(1, 0.1) for month in actual.index
        ]
        point, lower, upper = (
            pd.concat([getattr(forecast, f"series{part}") for forecast in forecasts])
            for part in ("", "_lower", "_upper")
        )
        ratios = (point - actual).abs().mean() / rival
        inside = ((lower <= actual) & (actual <= upper)).sum() / actual.count()
        rows[errors] = {
            "over AR(4)": geometric_mean(ratios),
            "worst": ratios.max(),
            "in 90% interval": inside.mean(),
            "least": inside.min(),
            "series with 75%": np.mean(inside >= 0.75),
        }
    show(pd.DataFrame(rows).T)


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def read_monthly_and_growth(folder):
    panel, quarterly = (mf.read_fred(folder / f"2026-02-{name}.csv") for name in ("MD", "QD"))
    return panel.loc[FIRST:], 400 * quarterly.loc[FIRST:]


def second_month(quarter):
    return quarter.asfreq("M", "end") - 1


def run_nowcasts(model, errors, panel, growth, month=2):
    """Each quarter's nowcast of each column of `growth`, from so many of its months."""
    dynamics, rows = model(panel.loc[:LAST_FITTED]).fit().dynamics(errors=errors), {}
    for quarter in QUARTERS:
        now = dynamics.apply(panel.loc[: second_month(quarter) + month - 2])
        for name, y in growth.loc[: quarter - 1].items():
            rows[quarter, name] = now.nowcast(y, alpha=0.1).loc[quarter]
    return pd.DataFrame(rows).T.unstack()


def absolute_errors(estimates, growth):
    errors = (estimates - growth).loc[QUARTERS, estimates.columns].abs()
    return pd.DataFrame({"all": errors.mean(), "not 2020": errors[QUARTERS.year != 2020].mean()})


def targets(folder, jobs):
    """Fourteen targets' errors over the PCA bridge's, beside the simplest rivals."""
    panel, growth = read_monthly_and_growth(folder)
    growth, modal = growth[NOWCAST], mf.ModalFactorModel
    runs = {f"month {month}": (modal, "persistent", panel, growth, month) for month in (1, 2, 3)}
    runs |= {name: (model, "independent", panel, growth) for name, model in MODELS.items()}
    nowcasts = Parallel(jobs)(delayed(quietly)(run_nowcasts, *run) for run in runs.values())
    tables = dict(zip(runs, nowcasts, strict=True))
    points = {name: table["nowcast"] for name, table in tables.items()}
    points["constant"] = 0 * growth + growth.loc[:LAST_FITTED].mean()
    points["AR(2)"] = growth.apply(autoregression, args=(LAST_FITTED, 2))
    errors = {name: absolute_errors(point, growth) for name, point in points.items()}
    ratios = {name: error / errors["PCA"] for name, error in errors.items()}
    actual = growth.loc[QUARTERS]
    inside = {
        name: (table["lower"].le(actual) & table["upper"].ge(actual)).mean()
        for name, table in tables.items()
    }
    show(ratios["month 2"].assign(inside=inside["month 2"]).loc[NOWCAST])
    rows = {
        name: pd.concat([geometric_mean(ratios[name]), error.loc["GDPC1"].add_prefix("GDP, ")])
        for name, error in errors.items()
    }
    show(pd.DataFrame(rows).T.assign(inside=pd.DataFrame(inside).mean()))


def crisis(folder, jobs):
    """GDP in 2020Q2, from random sets of 6 to 15 series of output, spending and labour."""
    panel, growth = read_monthly_and_growth(folder)
    activity, rng = panel.loc[:, :"AWHMAN"].drop(columns=NOT_GROWTH), np.random.default_rng(0)

    def estimates(part):
        now = mf.ModalFactorModel(part.loc[:"2019"], 1).fit().dynamics().apply(part.loc[:"2020-06"])
        return {
            method: now.nowcast(growth["GDPC1"], method=method)["nowcast"].iloc[-1]
            for method in ("auto", "bridge")
        }

    parts = [activity.sample(rng.integers(6, 16), axis=1, random_state=rng) for _ in range(100)]
    table = pd.DataFrame([quietly(estimates, part) for part in parts])
    show(table.agg(["min", "median", "max"]).T.assign(**{"below -8": (table < -8).mean()}))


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
        prediction = now.get_prediction(month + 1, month + 1)
        lower, upper = prediction.conf_int(alpha=0.1).filter(like=growth.columns[0]).iloc[0]
        yield pd.Series(
            {"nowcast": prediction.predicted_mean.iloc[0, -1], "lower": lower, "upper": upper}
        )


def gdp(folder, jobs):
    """The time and the errors of DynamicFactorMQ, beside ours."""
    panel, growth = read_monthly_and_growth(folder)
    actual, rows = growth["GDPC1"], {}

    def ours():
        table = run_nowcasts(mf.ModalFactorModel, "persistent", panel, actual.to_frame())
        return table.droplevel(1, axis=1)

    def theirs():
        return pd.DataFrame(list(by_dynamic_factor_mq(panel, actual))).set_axis(QUARTERS)

    for name, method in {"default": ours, "DynamicFactorMQ": theirs}.items():
        start = time.perf_counter()
        table = quietly(method)
        rows[name] = {
            **absolute_errors(table["nowcast"].to_frame("GDPC1"), growth).iloc[0],
            "inside": actual.loc[QUARTERS].between(table["lower"], table["upper"]).mean(),
            "seconds": time.perf_counter() - start,
        }
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (backtests, series, targets, crisis, gdp)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](options.folder, options.jobs)
