"""Placebo effects: those before treatment, in periods that the fit has not seen."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from mfmodel._base.hypotheses import TTest
from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.threads import use_threads
from mfmodel._treatment import tuning
from mfmodel._treatment.fit import TreatmentFit, overall
from mfmodel._treatment.fitting import Method
from mfmodel._util.types import BoolArray


@dataclass(frozen=True)
class PlaceboTest:
    """The average effect in the last periods before treatment, which should be zero.

    Attributes
    ----------
    n_periods, n_cells : int
        The periods that were held out of each treated unit, and the cells that were predicted.
    estimate, std_error : float
        The mean of the outcome less its prediction in those cells, and its standard error.
    lower, upper : float
        The bounds of its confidence interval.
    pvalue : float
        The two-sided p-value of a mean of zero.
    """

    n_periods: int
    n_cells: int
    estimate: float
    std_error: float
    lower: float
    upper: float
    pvalue: float


class HeldOutEffect(NamedTuple):
    """The mean effect in some held-out cells, with its test, and the number of those cells."""

    test: TTest
    n_cells: int


def held_out_effect(
    method: Method, n_periods: int, wanted: BoolArray, n_jobs: int | None, progress: bool | None
) -> HeldOutEffect | None:
    """Return the mean effect in the (T, N) ``wanted`` cells, had treatment begun earlier.

    The last ``n_periods`` before each unit's treatment are hidden from the fit. The result is None
    if no wanted cell can then be predicted.
    """
    assignment = method.assignment
    hidden = assignment.treated | assignment.lead(n_periods)
    targets, _ = method.estimable(hidden, wanted)
    if not targets.any():
        return None
    with use_threads(1, hidden.size):
        cells = method.predict(hidden, targets, n_jobs, progress).cells
    return HeldOutEffect(overall(assignment, cells), len(cells.units))


def placebo_test(
    fit: TreatmentFit, n_periods: int, alpha: float
) -> tuple[PlaceboTest | None, list[str]]:
    """Return the test of the last ``n_periods`` before treatment, and notices of cells left out.

    The test is None if none of those cells can be predicted.
    """
    assignment = fit.method.assignment
    lead = assignment.lead(n_periods)
    wanted = lead & fit.averaged
    _, notices = fit.method.estimable(assignment.treated | lead, wanted)
    effect = held_out_effect(fit.method, n_periods, wanted, fit.n_jobs, fit.progress)
    if effect is None:
        return None, notices
    row = effect.test.summary_frame(alpha).iloc[0]
    test = PlaceboTest(
        n_periods=n_periods,
        n_cells=effect.n_cells,
        estimate=float(row["coef"]),
        std_error=float(row["std err"]),
        lower=float(row["lower"]),
        upper=float(row["upper"]),
        pvalue=float(row["P>|t|"]),
    )
    return test, notices


def lead_effects(fit: TreatmentFit) -> dict[int, HeldOutEffect]:
    """Return the effects by negative event time. Each period is predicted from those before it."""
    longest_lead = min(fit.method.assignment.starts.max(), tuning.MOST_LEADS)
    leads = range(longest_lead, 0, -1)
    task = partial(_lead_effect, fit.method, fit.averaged)
    effects = run_jobs(task, leads, n_jobs=fit.n_jobs, progress=fit.progress, label="Event study")
    pairs = zip(leads, effects, strict=True)
    return {-lead: effect for lead, effect in pairs if effect is not None}


def _lead_effect(method: Method, units: BoolArray, lead: int) -> HeldOutEffect | None:
    """Return the mean effect on the marked units exactly ``lead`` periods before treatment."""
    assignment = method.assignment
    wanted = assignment.lead(lead) & ~assignment.lead(lead - 1) & units
    return held_out_effect(method, lead, wanted, n_jobs=1, progress=False)
