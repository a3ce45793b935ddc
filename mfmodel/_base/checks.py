"""The checks of a fit: what each measures, when it fails, and what the user can do."""

from dataclasses import dataclass
from textwrap import wrap

import numpy as np
import pandas as pd

from mfmodel._base.measures import (
    autoregressive_slopes,
    commonest_value,
    dominance,
    persistence,
    stranded_units,
)
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import column_quantiles
from mfmodel._data.panel.labels import UsableData
from mfmodel._util.messages import (
    ConvergenceWarning,
    DataWarning,
    SpecificationWarning,
    count_of,
    name_some,
    show_span,
    warn,
)

# Stationarity
_PERSISTENT = 0.93  # a first autocorrelation that a short stationary series seldom reaches
_FEWEST_PERIODS = 20  # a shorter series may reach it by chance
_DICKEY_FULLER = 14.0  # T (1 - rho) of a random walk is below this nineteen times in twenty

# Ties
_TIED_SHARE = 1 / 3  # with this share of the cells at the same value, the check fails
_TIES_REMEDY = (
    "The fit sticks to that value, and its standard errors fail. If it stands for no data, "
    "replace it with NaN; otherwise sum over longer periods."
)

# Dominance of a factor by a single row, which is a period or a series
_NEARLY_ALL = 0.9  # a row with this share of a factor always fails the check
_MOST = 0.5  # a row with this share fails it if the factor is only noise in the other rows
_ABOVE_NOISE = 1.5  # a factor is noise below so many times pure noise's largest singular value
_FEWEST_ROWS = 5  # for each factor; with fewer, a row may dominate by chance

_WIDTH = 100  # of the printed table, in characters


@dataclass(frozen=True)
class Check:
    """The outcome of a check, which is a row of ``diagnostics()``.

    ``tested`` says what ``figure`` measures; a figure of NaN means that the check was skipped.
    ``message`` says what is wrong and what to do, and is empty if the check passed. ``category``
    is the class of the warning that a failure gives.
    """

    name: str
    tested: str
    figure: float
    message: str
    category: type[Warning]


class _Diagnostics(pd.DataFrame):
    """A table that prints its sentences whole, whatever pandas' width. Its slices are plain."""

    def __repr__(self) -> str:
        if list(self.columns) != ["tested", "figure", "verdict", "remedy"]:
            return super().__repr__()
        width = max([len("check"), *(len(str(name)) for name in self.index)])
        lines = [f"{'check':<{width}}  {'figure':>9}  verdict  tested"]
        for name, tested, figure, verdict, remedy in self.itertuples():
            start = f"{name!s:<{width}}  {figure:>9.4g}  {verdict:<7}  "
            lines += wrap(tested, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))
            lines += wrap(remedy, _WIDTH, initial_indent="    ", subsequent_indent="    ")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return self.to_html()


def warn_of_failures(checks: list[Check]) -> None:
    for check in checks:
        if check.message:
            warn(check.message, check.category)


def tabulate_checks(checks: list[Check]) -> pd.DataFrame:
    """Return the table of ``diagnostics()``, with a row for each check."""
    rows = {
        check.name: {
            "tested": check.tested,
            "figure": check.figure,
            "verdict": _verdict(check),
            "remedy": check.message,
        }
        for check in checks
    }
    return _Diagnostics(pd.DataFrame.from_dict(rows, orient="index").rename_axis("check"))


def _verdict(check: Check) -> str:
    if check.message:
        return "failed"
    return "skipped" if np.isnan(check.figure) else "passed"


def convergence_check(converged: bool, n_iterations: int, remedy: str = "") -> Check:
    """Return a check that fails if the fit did not converge.

    ``remedy`` is any advice that the model has, besides more iterations and fewer factors.
    """
    message = ""
    if not converged:
        own_remedy = f"{remedy}, or " if remedy else ""
        message = (
            f"The fit did not converge in {count_of(n_iterations, 'iteration')}. "
            f"Raise maxiter, or {own_remedy}use fewer factors. "
            "If the series trend, difference them first."
        )
    return Check("convergence", "iterations", n_iterations, message, ConvergenceWarning)


def stationarity_check(panel: UsableData, problem: Problem, estimate: Estimate) -> Check:
    """Return a check that fails if any series is as persistent as a random walk.

    A series of n cells is suspect if its first autocorrelation exceeds both ``_PERSISTENT`` and
    ``1 - _DICKEY_FULLER / n``, so that the Dickey-Fuller test would not reject a unit root.
    The suspects must pass that bound by a second measure too; see ``autoregressive_slopes``.
    """
    autocorrelations = persistence(problem, estimate, panel.times)
    n_cells = problem.counts[0]
    bounds = np.maximum(_PERSISTENT, 1 - _DICKEY_FULLER / n_cells)
    suspects = np.flatnonzero((autocorrelations > bounds) & (n_cells >= _FEWEST_PERIODS))
    if len(suspects):
        slopes = autoregressive_slopes(problem, estimate, panel.times, suspects)
        suspects = suspects[slopes > bounds[suspects]]
    n_suspects = len(suspects)
    message = ""
    if n_suspects:
        names = panel.series[suspects[np.argsort(-autocorrelations[suspects])]]
        verb = "looks" if n_suspects == 1 else "look"
        message = (
            f"{n_suspects:,} of {len(autocorrelations):,} series {verb} "
            f"non-stationary: {name_some(names)}. Trends pass for factors; difference such series."
        )
    tested = "series as persistent as a random walk"
    return Check("stationarity", tested, n_suspects, message, DataWarning)


def ties_check(
    panel: UsableData, problem: Problem, remedy: str = _TIES_REMEDY, own_medians: bool = False
) -> Check:
    """Return a check that fails if a third of the cells or more have the same value.

    An empty ``remedy`` means that ties do this estimator no harm, so the check always passes. With
    ``own_medians``, ties at each series' own median are counted instead, if there are more of them.
    """
    values = panel.data.table.values
    usable = panel.usable
    if own_medians or values.shape != problem.shape:
        values = values[np.ix_(usable.periods, usable.units)]
    value = commonest_value(values)
    tied = values == value
    if panel.data.covariates:  # a cell needs its covariates
        tied &= problem.observed
    counts = np.count_nonzero(tied, axis=0)
    level = f"{value + 0.0:g}"  # adding zero turns -0.0 into 0.0
    if own_medians:
        at_median = np.sum(problem.values == column_quantiles(problem.values, 0.5), axis=0)
        at_median[at_median <= 2] = 0  # the middle cells of any series may equal its median
        if at_median.sum() > 1.01 * counts.sum():  # in a near draw, naming the value says more
            counts = at_median
            level = "their own series' median"
    share = counts.sum() / usable.n_cells
    message = ""
    if share >= _TIED_SHARE and remedy:
        most_tied_first = np.argsort(-counts, kind="stable")
        names = panel.series[most_tied_first[: np.count_nonzero(counts)]]
        where = f"most of all in {name_some(names)}"
        message = f"{share:.0%} of the cells are tied at {level}, {where}. {remedy}"
    return Check("ties", "share of the cells at the commonest value", share, message, DataWarning)


def overlap_check(panel: UsableData, problem: Problem, estimate: Estimate) -> Check:
    """Return a check that fails if some series share too few periods with the rest."""
    stranded = stranded_units(problem, estimate.n_factors)
    message = ""
    if stranded.any():
        seen = np.flatnonzero(~np.isnan(problem.cells.stored[:, stranded]).all(axis=1))
        message = (
            f"The panel falls into blocks that share no periods, or too few. "
            f"{count_of(stranded.sum(), 'series')} in {show_span(panel.periods[seen])} "
            f"({name_some(panel.series[stranded])}) cannot be tied to the others "
            f"({name_some(panel.series[~stranded], 3)}), so a factor means something else in each "
            "block. Fit the blocks apart, or add series that overlap both."
        )
    tested = "series that share too few periods with the rest"
    return Check("overlap", tested, stranded.sum(), message, DataWarning)


def dominance_check(panel: UsableData, problem: Problem, estimate: Estimate, noun: str) -> Check:
    """Return a check that fails if a factor is little more than a single period or series.

    ``noun`` is "period" or "series", and says which is checked.
    """
    if noun == "series":
        rows, others, labels = estimate.loadings, estimate.factors, panel.series
    else:
        rows, others, labels = estimate.factors, estimate.loadings, panel.periods
    share = 0.0
    message = ""
    if estimate.n_factors:
        dominant = dominance(rows, others)
        share = dominant.share
        enough_rows = len(rows) >= _FEWEST_ROWS * (estimate.n_factors + 1)
        if share > _MOST and enough_rows:
            # The largest singular value of T x N noise is about scale * (sqrt(T) + sqrt(N)).
            noise = Noise.of(problem, estimate).scale * (len(rows) ** 0.5 + len(others) ** 0.5)
            if share > _NEARLY_ALL or dominant.norm_elsewhere < _ABOVE_NOISE * noise:
                message = (
                    f"F{dominant.factor + 1} is little more than one {noun}, "
                    f"{name_some([labels[dominant.row]])}. "
                    f"Check its values; leave that {noun} out, or use fewer factors."
                )
    tested = f"the greatest share of a factor that one {noun} holds"
    return Check(f"one-{noun} factor", tested, share, message, SpecificationWarning)
