"""Gaps before treatment, in periods that the fit has not seen."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from mfmodel._base.hypotheses import TTest
from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.threads import use_threads
from mfmodel._treatment import tuning
from mfmodel._treatment.fit import TreatmentFit, overall
from mfmodel._treatment.fitting import Method
from mfmodel._util.types import BoolArray


@dataclass(frozen=True)
class PlaceboTest:
    """The average gap in the last periods before treatment, which should be zero.

    Attributes
    ----------
    n_periods, n_cells : int
        The periods that were held out of each treated unit, and the cells that were predicted.
    estimate, std_error, lower, upper, pvalue : float
    """

    n_periods: int
    n_cells: int
    estimate: float
    std_error: float
    lower: float
    upper: float
    pvalue: float


def held_out(
    method: Method, n_periods: int, wanted: BoolArray, n_jobs: int | None, progress: bool | None
) -> tuple[TTest, int] | None:
    """The mean gap and the number of the ``wanted`` cells, had treatment begun so early."""
    given = method.assignment
    hidden = given.treated | given.lead(n_periods)
    targets = method.estimable(hidden, wanted)[0]
    if not targets.any():
        return None
    with use_threads(1, hidden.size):
        cells = method.predict(hidden, targets, n_jobs, progress).cells
    return overall(given, cells), len(cells.units)


def leads(fit: TreatmentFit) -> dict[int, tuple[TTest, int]]:
    """By event time. Each period is predicted from those before it."""
    counts = range(min(fit.method.assignment.starts.max(), tuning.MOST_LEADS), 0, -1)
    task = partial(_lead, fit.method, fit.averaged)
    found = run_jobs(task, counts, n_jobs=fit.n_jobs, progress=fit.progress, label="Event study")
    return {-count: one for count, one in zip(counts, found, strict=True) if one is not None}


def as_placebo(test: TTest, n_cells: int, n_periods: int, alpha: float) -> PlaceboTest:
    row: pd.Series = test.summary_frame(alpha).iloc[0]
    return PlaceboTest(
        n_periods, n_cells, *row[["coef", "std err", "lower", "upper", "P>|t|"]].tolist()
    )


def _lead(method: Method, units: BoolArray, count: int) -> tuple[TTest, int] | None:
    given = method.assignment
    return held_out(method, count, given.lead(count) & ~given.lead(count - 1) & units, 1, False)
