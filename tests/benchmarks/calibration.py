"""Judge each model's defaults on designs that are crossed at random, with a new seed each run.

    cd tests && python -m benchmarks.calibration [MODEL ...] [--designs N] [--n-jobs N]

It prints accuracy, coverage and the rate of warnings, by size and by axis, as Markdown, and then
the worst designs as code. Dask's workers must be able to import `helpers`: start them in `tests`.
"""

import argparse
import secrets
import time
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial

import joblib
import pandas as pd
from benchmarks.accuracy import show
from helpers import crossed
from helpers.calibration import LEAST_COVERAGE, MODELS, score

from mfmodel._runtime.jobs import run_jobs

MEASURES = ["right count", "accuracy", "factors", "loadings", "warned", "misled"]
SIDES = {"under 25": 0, "25 to 59": 25, "60 to 149": 60, "150 to 399": 150, "400 or more": 400}
N_WORST = 8


def score_designs(name, designs, n_jobs):
    """A row for each design, with its axes and its outcomes."""
    outcomes = run_jobs(partial(score, name), designs, n_jobs=n_jobs, progress=None, label=name)
    table = pd.DataFrame(map(asdict, designs)).join(pd.DataFrame(outcomes))
    return table.assign(design=designs, sound=[design.is_sound for design in designs])


def report(name, table):
    print(f"\n## {name}: {len(table):,} designs\n")
    shorter_side = table[["n_periods", "n_units"]].min(axis=1)
    strong = table["sound"] & (table["strength"] == "strong")
    subsets = {"all": table, "sound": table[table["sound"]], "sound and strong": table[strong]}
    show(_means(subsets))

    groups = {
        "periods": _bands(table["n_periods"]),
        "series": _bands(table["n_units"]),
        "shorter side, if strong": _bands(shorter_side).where(table["strength"] == "strong"),
        **{axis: table[axis] for axis in ["n_factors", *crossed.AXES]},
    }
    subsets = {
        (axis, value): rows
        for axis, values in groups.items()
        for value, rows in table.groupby(values, observed=True)
    }
    show(_means(subsets))

    misled = table[table["misled"] > 0].nsmallest(N_WORST, "silent coverage")
    _print_as_code(name, f"Coverage under {LEAST_COVERAGE:.0%} without a warning", misled)
    miscounted = table[strong & (table["right count"] < 1)].nsmallest(N_WORST, "accuracy")
    _print_as_code(name, "A wrong count of strong factors", miscounted)
    warned = table[table["sound"] & (table["warned"] > 0)].nlargest(N_WORST, "accuracy")
    _print_as_code(name, "Warnings on sound designs", warned)


def _bands(sides):
    return pd.cut(sides, [*SIDES.values(), float("inf")], right=False, labels=list(SIDES))


def _means(subsets):
    rows = [{"designs": len(rows), **rows[MEASURES].mean()} for rows in subsets.values()]
    return pd.DataFrame(rows, index=pd.Index(list(subsets), tupleize_cols=False))


def _print_as_code(name, title, rows):
    if rows.empty:
        return
    print(f"{title}:\n\n```python")
    print("from helpers.calibration import score\nfrom helpers.crossed import Design\n")
    for _, row in rows.iterrows():
        facts = f"count {row['count']:.3g}, coverage {row['silent coverage']:.2f}"
        print(f"# {facts} {row['message'][:70]}\nscore({name!r}, {row['design']!r})")
    print("```\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; by default all")
    parser.add_argument("--designs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=secrets.randbits(32), help="new each run")
    parser.add_argument("--smallest", type=int, default=crossed.SMALLEST_SIDE, help="side")
    parser.add_argument("--largest", type=int, default=crossed.LARGEST_SIDE, help="side")
    parser.add_argument("--strength", choices=crossed.AXES["strength"], help="by default any")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--dask", metavar="ADDRESS", help="that of a Dask scheduler")
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"unknown models: {', '.join(sorted(unknown))}")

    print(f"Seed {options.seed}")
    designs = [
        crossed.draw_design([options.seed, number], options.smallest, options.largest)
        for number in range(options.designs)
    ]
    if options.strength:
        designs = [replace(design, strength=options.strength) for design in designs]
    with ExitStack() as stack:
        if options.dask:
            from dask.distributed import Client

            stack.enter_context(Client(options.dask))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        for name in options.models or MODELS:
            start = time.perf_counter()
            report(name, score_designs(name, designs, options.n_jobs))
            print(f"{time.perf_counter() - start:.0f} seconds")


if __name__ == "__main__":
    main()
