"""Print the Monte Carlo tables behind mfmodel's defaults, as Markdown.

    cd tests && python -m benchmarks.accuracy [PART ...] [--draws N] [--jobs N]

The seeds start beyond those with which the defaults' constants were chosen.
"""

import argparse
import itertools

import pandas as pd
from helpers import studies
from helpers.studies import PAPER_ERRORS
from joblib import Parallel, delayed

FIRST_SEED = 10_000
SMALL, MEDIUM, LARGE = (60, 60), (100, 100), (200, 200)
PAPER_SIZES = list(itertools.product((60, 100, 200), repeat=2))


def run(study, cases, options, share=1.0):
    """The study's mean outcome in each of the cases, which map labels to its arguments."""
    n_draws = max(round(options.draws * share), 1)
    means = Parallel(options.jobs)(
        delayed(studies.average)(study, n_draws, first_seed=FIRST_SEED, **arguments)
        for arguments in cases.values()
    )
    print(f"\n{study.__name__}: {n_draws} draws a case")
    return pd.DataFrame(means, index=pd.Index(list(cases)))


def name(size):
    return "{} x {}".format(*size)


def show(table, style="{:.3f}"):
    def label(key):
        return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)

    rows = [["", *map(label, table.columns)], ["---"] * (table.shape[1] + 1)]
    rows += [[label(key), *map(style.format, values)] for key, values in table.iterrows()]
    print("\n".join(f"| {' | '.join(row)} |" for row in rows), end="\n\n", flush=True)


def ascent(options):
    cases = {
        (errors, name(size), f"c={c}"): {"errors": errors, "size": size, "c": c}
        for errors in PAPER_ERRORS
        for size in (SMALL, MEDIUM, LARGE)
        for c in (3, 5, 7)
    }
    table = run(studies.ascent, cases, options, share=0.25)
    show(table.groupby(level=[1, 2]).mean())
    print(
        f"all: {table.reached.mean():.4f}; worst: {table.reached.min():.2f}", table.reached.idxmin()
    )


def bandwidth(options):
    cases = {
        (errors, name(size)): {"errors": errors, "size": size}
        for errors in PAPER_ERRORS
        for size in PAPER_SIZES
    }
    table = run(studies.bandwidth, cases, options, share=0.5)
    lead = table["auto"] - table.drop(columns="auto").max(axis=1)
    summary = table.xs(name(SMALL), level=1).assign(
        **{"least lead": lead.groupby(level=0).min(), "mean lead": lead.groupby(level=0).mean()}
    )
    show(summary, "{:.4f}")
    cases = {errors: {"errors": errors, "size": SMALL, "rule": "cv"} for errors in PAPER_ERRORS}
    show(run(studies.bandwidth, cases, options, share=0.5)[["cv"]], "{:.4f}")


def scale_factor(options):
    cases = {name((side, side)): {"size": (side, side)} for side in (100, 200, 400, 1000)}
    show(run(studies.scale_factor, cases, options, share=0.5), "{:.1%}")


def rivals(options):
    cases = {
        (errors, name(size)): {"errors": errors, "size": size}
        for errors in ("normal", *PAPER_ERRORS)
        for size in (SMALL, LARGE)
    }
    show(run(studies.rivals, cases, options, share=0.5))


def main(description, *parts):
    """Run the parts that the command line names."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; by default all")
    parser.add_argument("--draws", type=int, default=200, help="slow parts take a share of these")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(named):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for part in options.parts or named:
        named[part](options)


if __name__ == "__main__":
    main(__doc__, ascent, bandwidth, scale_factor, rivals)
