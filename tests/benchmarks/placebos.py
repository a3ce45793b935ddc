"""Print the tables of docs/evidence.md on placebo laws in real panels, as Markdown.

    cd tests && python -m benchmarks.placebos [PART ...] [--draws N] [--jobs N]

A random half of the units get a law that does nothing (Bertrand, Duflo and Mullainathan 2004).
The panels are in ../shared/policy.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.accuracy import FIRST_SEED, main, show
from helpers.placebo_laws import OUTCOMES, SHORT, read, trial
from joblib import Parallel, delayed

POLICY = Path(__file__).parents[3] / "shared" / "policy"
FITS = {"none": (0, False), "two": (2, False), "auto": ("auto", False), "corrected": (2, True)}
ESTIMATORS = ("least-squares", "modal")


def tabulate(options, n_draws, fits, together):
    """Adding a law's effect to the outcome moves its slope by as much, so one fit gives both."""
    panels = {name: read(name, POLICY) for name in OUTCOMES}
    panels |= {f"{name}, {SHORT} years": panel.iloc[:SHORT] for name, panel in panels.items()}
    sizes, powers, n_unknown = {}, {}, 0
    with Parallel(options.jobs) as parallel:
        for name, panel in panels.items():
            effect = None
            print(name, file=sys.stderr, flush=True)
            for key in ((estimator, fit) for estimator in ESTIMATORS for fit in fits):
                estimator, fit = key
                seeds = range(FIRST_SEED, FIRST_SEED + n_draws)
                arguments = (estimator, *FITS[fit], together)
                slopes, margins = np.transpose(
                    parallel(delayed(trial)(panel, seed, *arguments) for seed in seeds)
                )
                if effect is None:
                    # The first fit is two-way least squares, which finds this half of the time.
                    effect = np.median(margins)
                sizes.setdefault(name, {})[key] = np.mean(np.abs(slopes) > margins)
                powers.setdefault(name, {})[key] = np.mean(
                    [effect + slopes > margins, effect - slopes > margins]
                )
                n_unknown += np.isnan(margins).sum()
    for title, shares in (("rejected", sizes), ("power", powers)):
        table = 100 * pd.DataFrame(shares).T
        print(f"\n{title}: {n_draws} laws a cell; {n_unknown} fits without a standard error")
        show(pd.concat([table, table.mean().to_frame("Mean").T]), "{:.1f}")


def staggered(options):
    tabulate(options, round(1.5 * options.draws), list(FITS), together=False)


def together(options):
    """A law with one date lies in one half of the periods, so the jackknife refuses it."""
    tabulate(options, options.draws // 2, list(FITS)[:3], together=True)


if __name__ == "__main__":
    main(__doc__, staggered, together)
