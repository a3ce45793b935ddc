"""Print the tables that judge mfmodel's defaults on public panels, as Markdown.

    cd tests && python -m benchmarks.real_panels [PART ...] [--folder DIR] [--splits N] [--jobs N]

It needs the extra `dev`, and the files that docs/real-panels.md lists. The part `imputers` takes
the longest, nearly all of it in IterativeImputer.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from benchmarks import peers
from benchmarks.accuracy import show
from helpers import panels
from helpers.panels import MODELS, score_intervals, score_models
from joblib import Parallel, delayed

import mfmodel as mf
from mfmodel._core import tuning as core_tuning
from mfmodel._core.count import tuning as count_tuning

FIRST_SEED = 1000  # beyond those that were used in designing the defaults
# Values on either side of each constant that real panels informed.
CONSTANTS = {
    "LEAST_SCALE": (0.1, 0.4),
    "STUDENT_DF": (2.0, 30.0),
    "SCALE_ROUNDS": (3, 12),
    "SCALE_DAMPING": (0.5, 1.0),
    "MOST_SHRUNK": (0.7, 0.95),
    "ENOUGH_GAIN": (1.05, 1.3),
    "NOTABLE_GAIN": (0.6, 0.8),
}


def quietly(task, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MFModelWarning)
        return task(*arguments)


def on_seeds(task, named, n_seeds, options, *arguments):
    """A row of `task(panel, seed, ...)` for each panel's name and each seed."""
    keys = list(itertools.product(named, range(FIRST_SEED, FIRST_SEED + n_seeds)))
    calls = (delayed(quietly)(task, named[name], seed, *arguments) for name, seed in keys)
    return pd.DataFrame(Parallel(options.jobs)(calls), pd.MultiIndex.from_tuples(keys))


def mean_errors(task, named, options, *arguments):
    return (
        on_seeds(task, named, options.splits, options, *arguments)
        .groupby(level=0, sort=False)
        .mean()
    )


def with_geometric_mean(ratios):
    return pd.concat([ratios, np.exp(np.log(ratios).mean()).to_frame("Geometric mean").T])


def errors(options):
    """The error in hidden cells of each model's factors alone, over PCA's."""
    for read in (panels.read_panels, panels.read_other_panels):
        ours = mean_errors(score_models, read(options.folder), options, MODELS)
        show(ours.filter(like="factors"), "{:.1f}")
        show(with_geometric_mean(ours[list(MODELS)].div(ours["PCA"], axis=0).drop(columns="PCA")))


def score_imputers(panel, seed):
    shown, in_runs = panels.hide(panel, seed), panels.hide_runs(panel, seed)
    results = mf.ModalFactorModel(shown).fit()
    with_runs = mf.ModalFactorModel(in_runs).fit()
    filled = dict(enumerate(peers.soft_impute(shown)))
    filled |= {"IterativeImputer": peers.iterative_impute(shown)}
    filled |= {"default": results.impute(), "factors": results.impute("factors")}
    row = {name: panels.hidden_error(panel, shown, fill) for name, fill in filled.items()}
    for name, method in (("runs", "auto"), ("factors in runs", "factors")):
        row[name] = panels.hidden_error(panel, in_runs, with_runs.impute(method))
    return row


def imputers(options):
    """The error of `impute()` over that of each rival."""
    for read in (panels.read_panels, panels.read_other_panels):
        by_method = mean_errors(score_imputers, read(options.folder), options)
        rivals = by_method[["factors", "IterativeImputer"]].assign(
            softImpute=by_method[list(range(len(peers.PENALTIES)))].min(axis=1)
        )
        rivals["better imputer"] = rivals.iloc[:, 1:].min(axis=1)
        table = rivals.rdiv(by_method["default"], axis=0)
        show(
            with_geometric_mean(table.assign(runs=by_method["runs"] / by_method["factors in runs"]))
        )


def count_subsample(panel, seed):
    part = panels.subsample(panel, seed)
    return {rule: mf.ModalFactorModel(part, rule).fit().n_factors for rule in ("auto", "gap")}


def count_few_series(panel, seed):
    few = panel.sample(25, axis=1, random_state=seed)
    return {rule: mf.ModalFactorModel(few, rule).fit().n_factors for rule in ("auto", "gap")}


def steadiness(counts, n_subsamples):
    """The largest share of the first counts that lie within one of a central value."""
    counts = counts.to_numpy()[:n_subsamples]
    return max(np.mean(np.abs(counts - center) <= 1) for center in range(counts.max() + 1))


def counts(options):
    """How steady the count is over the first 20 of 100 subsamples, and over all."""
    named = panels.read_panels(options.folder)
    named["Stocks"] = mf.read_panel(Path(options.folder, "stocks", "daily_returns.csv"))
    chosen = on_seeds(count_subsample, named, 100, options)
    by_panel = chosen.groupby(level=0, sort=False)
    show(by_panel.median(), "{:.0f}")
    steady = pd.concat({n: by_panel.agg(steadiness, n) for n in (20, 100)}, axis=1)
    show(pd.concat([steady, steady.mean().to_frame("Mean").T]), "{:.1%}")
    monthly = mf.read_fred(Path(options.folder, "data", "2026-02-MD.csv")).loc["1985":"2016"]
    chosen = on_seeds(count_few_series, {"25 series": monthly}, 200, options)
    shares = {"none": chosen == 0, "1 to 5": chosen.isin(range(1, 6)), "more": chosen > 5}
    show(pd.DataFrame({name: marks.mean() for name, marks in shares.items()}), "{:.1%}")


def late_starts(options):
    """The largest absolute value that is filled in, beside the largest that is seen."""
    rows = {}
    for name, panel in panels.read_ragged_panels(options.folder).items():
        rows[name] = {"seen": panel.abs().max(axis=None)}
        for count in (2, 3, 5):
            filled = quietly(mf.ModalFactorModel(panel, count).fit).impute().where(panel.isna())
            rows[name][f"{count} factors"] = filled.abs().max(axis=None)
    show(pd.DataFrame(rows).T, "{:.1f}")


def crisis(options):
    """The share of a series' fall in the spring of 2020 that is fitted, at each count."""
    quarterly, monthly = (
        mf.read_fred(Path(options.folder, "data", f"2026-02-{name}.csv")) for name in ("QD", "MD")
    )
    cases = {
        "GDP, from 1960": (quarterly.loc["1960Q1":"2025Q3"], ("2020Q2", "GDPC1")),
        "GDP, whole file": (quarterly, ("2020Q2", "GDPC1")),
        "GDP, from 1985": (quarterly.loc["1985Q1":], ("2020Q2", "GDPC1")),
        "Industrial production, monthly": (monthly, ("2020-04", "INDPRO")),
    }
    rows = {
        name: {
            count: quietly(mf.ModalFactorModel(panel, count).fit).fittedvalues.loc[cell]
            / panel.loc[cell]
            for count in range(1, 9)
        }
        for name, (panel, cell) in cases.items()
    }
    show(pd.DataFrame(rows).T, "{:.2f}")


def intervals(options):
    """The share of hidden cells in their 90% prediction intervals."""
    for read in (panels.read_panels, panels.read_other_panels):
        show(mean_errors(score_intervals, read(options.folder), options), "{:.1%}")


def score_block(case, seed):
    """The share of each series of a hidden block that its 90% intervals hold, by method."""
    panel, series, pattern = case
    shown = panels.hide_together(panel, series, pattern, seed)
    results = mf.ModalFactorModel(shown).fit()
    shares = {
        method: panels.share_inside(panel, shown, results.prediction_intervals(0.1, method=method))
        for method in ("conditional", "factors")
    }
    return pd.DataFrame(shares).unstack().to_dict()


def blocks(options):
    """The coverage of 90% intervals in releases of FRED-MD whose series are hidden together."""
    panel = mf.datasets.load_fred_md().loc["1960":"2019"]
    for pattern in ("scattered", "runs", "start"):
        rows = {}
        for name, (first, last) in panels.RELEASES.items():
            case = panel, panel.loc[:, first:last].columns, pattern
            by_series = mean_errors(score_block, {name: case}, options).loc[name]
            conditional, factors = (
                by_series[[key for key in by_series.index if key[0] == method]]
                for method in ("conditional", "factors")
            )
            rows[f"{name}, {pattern}"] = {
                "default": conditional.mean(),
                "its worst series": conditional.min(),
                "factors": factors.mean(),
                "their worst series": factors.min(),
            }
        show(pd.DataFrame(rows).T, "{:.1%}")


def score_constants(panel, seed):
    row = score_models(panel, seed, ["PCA", "default"])
    for name, values in CONSTANTS.items():
        for value in values:
            module = core_tuning if hasattr(core_tuning, name) else count_tuning
            with mock.patch.object(module, name, value):
                row[f"{name} = {value}"] = score_models(panel, seed, ["default"])["default"]
    return row


def tuning(options):
    """Each panel's error with the variant of the constants that is best on the other nine."""
    table = mean_errors(score_constants, panels.read_panels(options.folder), options)
    logs = np.log(table.div(table["PCA"], axis=0).drop(columns="PCA").filter(regex="^[^:]*$"))
    show(np.exp(logs.agg(["mean", "max"]).T).set_axis(["geometric mean", "worst"], axis=1))
    left_out = {name: row[logs.drop(name).mean().idxmin()] for name, row in logs.iterrows()}
    show(with_geometric_mean(np.exp(pd.Series(left_out)).to_frame("tuned without it")))


PARTS = {
    part.__name__: part
    for part in (errors, imputers, counts, late_starts, crisis, intervals, blocks, tuning)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--folder", default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for part in options.parts or PARTS:
        print(f"\n{part}")
        PARTS[part](options)
