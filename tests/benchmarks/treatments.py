"""Print the tables that judge TreatmentEffectModel, as Markdown.

    cd tests && python -m benchmarks.treatments [PART ...] [--folder DIR] [--draws N] [--jobs N]

It needs the extra `dev`, the package diff-diff, and the panels of docs/treatment-effects.md in
DIR/policy.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.accuracy import show
from benchmarks.real_panels import on_seeds, with_geometric_mean
from helpers.treatment_cases import CLASSICAL, score_simulation, simulate

import mfmodel as mf


def read_panels(folder):
    """Outcomes by period and unit, none of whose cells is marked as treated."""

    def wide(name, column, controls_only=False):
        data = pd.read_csv(Path(folder, "policy", f"{name}.csv"))
        if controls_only:
            data = data[data.groupby("unit")["treated"].transform("max") == 0]
        return data.pivot(index="time", columns="unit", values=column)

    return {
        **{name: wide("cps", name) for name in ("log_wage", "hours", "urate")},
        "penn": wide("penn", "log_gdp"),
        "california": wide("california", "PacksPerCapita", controls_only=True),
        "turnout": wide("turnout", "turnout"),
        "divorce": wide("divorce", "div_rate").dropna(axis=1),
        "guns": np.log(wide("guns", "violent")),
    }


def draw_placebo(panel, seed, staggered=False):
    """The panel cut in its last quarter, and a treatment without effect in its last periods."""
    rng, n_units = np.random.default_rng(seed), panel.shape[1]
    panel = panel.iloc[: rng.integers(len(panel) - len(panel) // 4, len(panel) + 1)]
    n_treated = rng.choice([1, n_units // 10, n_units // 5])
    length = int(np.clip(len(panel) // rng.choice([4, 8]), 2, 10))
    past, chances = panel.iloc[:-length], np.ones(n_units)
    if seed % 2:
        trait = past.mean() if rng.random() < 0.5 else past.iloc[-1] - past.iloc[0]
        chances = np.exp(rng.choice([-1, 1]) * ((trait - trait.mean()) / trait.std()).clip(-3, 3))
    units = rng.choice(n_units, n_treated, replace=False, p=chances / chances.sum())
    starts = np.full(n_units, len(panel))
    starts[units] = len(past) + staggered * rng.integers(-length // 2, length, n_treated)
    treated = np.arange(len(panel))[:, None] >= starts
    return panel, pd.DataFrame(treated.astype(int), panel.index, panel.columns)


def contaminate(panel, treated, seed):
    """One in a hundred of the controls' cells moves by ten of its unit's deviations."""
    rng = np.random.default_rng([1, seed])
    moved = (rng.random(panel.shape) < 0.01) & ~treated.any().to_numpy()
    signs = rng.choice([-1, 1], panel.shape) if seed % 4 < 2 else 1
    return panel + 10 * panel.std().to_numpy() * moved * signs


def synthetic_did(panel, treated, n_placebos=2):
    from diff_diff import SyntheticDiD

    long = panel.stack().rename("y").reset_index()
    long["treated"] = long["unit"].map(treated.any()).astype(int)
    model = SyntheticDiD(variance_method="placebo", n_bootstrap=n_placebos, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        post = list(panel.index[treated.any(axis=1)])
        return model.fit(long, "y", "treated", "unit", "time", post_periods=post)


def score_placebo(panel, seed):
    y, treated = draw_placebo(panel, seed)
    fit, n_treated = mf.TreatmentEffectModel(y, treated).fit(), treated.any().sum()
    gsynth = mf.TreatmentEffectModel(y, treated, controls="never-treated", **CLASSICAL).fit()
    after = treated.any(axis=1)
    changes = y[after].mean() - y[~after].mean()
    estimates = {
        "default": fit.att,
        "gsynth": gsynth.att,
        "two-way": changes[treated.any()].mean() - changes[~treated.any()].mean(),
        "sdid": synthetic_did(y, treated).att,
        "outliers": mf.TreatmentEffectModel(contaminate(y, treated, seed), treated).fit().att,
    }
    staggered = mf.TreatmentEffectModel(*draw_placebo(panel, seed, staggered=True)).fit()
    return {
        **{name: n_treated * estimate**2 for name, estimate in estimates.items()},
        "inside": fit.att_pvalue > 0.05,
        "inside, one unit": fit.att_pvalue > 0.05 if n_treated == 1 else np.nan,
        "inside, staggered": staggered.att_pvalue > 0.05,
        "inside, gsynth": gsynth.att_pvalue > 0.05,
    }


def placebos(options):
    """Errors over synthetic difference in differences', and the 95% intervals' coverage."""
    scores = on_seeds(score_placebo, read_panels(options.folder), options.draws, options)
    means = scores.astype(float).groupby(level=0, sort=False).mean()
    ratios = means[["default", "gsynth", "two-way"]].div(means["sdid"], axis=0)
    show(with_geometric_mean(ratios.assign(outliers=means["outliers"] / means["default"]) ** 0.5))
    inside = means.filter(like="inside")
    show(pd.concat([inside, inside.mean().to_frame("Mean").T]), "{:.1%}")


def skew(options):
    designs = {
        f"{n_treated} of 100 units, root {root}": ((40, 100), n_treated, root)
        for n_treated in (1, 30)
        for root in (0, 0.8)
    }
    means = on_seeds(score_simulation, designs, 2 * options.draws, options).groupby(level=0).mean()
    show(means.assign(**{"bias / std_error": means["error"] / means["std_error"]}))


def speed(options):
    data = pd.read_csv(Path(options.folder, "policy", "california.csv"))
    y, treated = (data.pivot(index="time", columns="unit", values=x) for x in data.columns[2:])
    large, starts = (
        simulate(((60, 3000), 0, 0.8), 0)[0],
        np.random.default_rng(0).integers(20, 100, 3000),
    )
    staggered = np.arange(60)[:, None] >= starts
    tasks = {
        "California": mf.TreatmentEffectModel(y, treated).fit,
        "California, diff-diff with 200 placebos": lambda: synthetic_did(y, treated, 200),
        "3,000 x 60, staggered": mf.TreatmentEffectModel(large, staggered).fit,
        "300 x 60, staggered": mf.TreatmentEffectModel(large[:, :300], staggered[:, :300]).fit,
    }
    for name, task in tasks.items():
        tracemalloc.start()
        task()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.perf_counter()
        task()
        print(f"{name}: {time.perf_counter() - start:.2f} s, {peak / 1e6:.0f} MB", flush=True)


PARTS = {part.__name__: part for part in (placebos, skew, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--folder", default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for part in options.parts or PARTS:
        print(f"\n{part}")
        PARTS[part](options)
