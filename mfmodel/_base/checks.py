"""The checks of a fit: what each measures, when it fails, and what the user can do."""

from dataclasses import dataclass
from textwrap import wrap

import numpy as np
import pandas as pd

from mfmodel._base.measures import commonest_value, dominance, persistence, stranded_units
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

_PERSISTENT = 0.93  # a short stationary series seldom gets so far
_FEWEST_PERIODS = 20  # a shorter one may, by chance
_DICKEY_FULLER = 14.0  # T (1 - rho) of a random walk is below this nineteen times in twenty
_TIED = 1 / 3
_TIES_REMEDY = (
    "The fit is drawn to that value, and its standard errors fail. If it stands for no data, "
    "replace it with NaN; otherwise sum over longer periods."
)
# A row owns a factor with the first share, or with the second if it is only noise elsewhere.
_NEARLY_ALL, _MOST = 0.9, 0.5
_ABOVE_NOISE = 1.5  # times the largest singular value of pure noise
_FEWEST_ROWS = 5  # for each factor; with fewer, a row may dominate by chance
_WIDTH = 100  # characters


@dataclass(frozen=True)
class Check:
    """``message`` says what is wrong and what to do; it is empty if the check passed."""

    name: str
    tested: str
    figure: float
    message: str
    category: type[Warning]


class _Diagnostics(pd.DataFrame):
    """A table whose sentences are shown whole, whatever pandas' width. Its parts are plain ones."""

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
    rows = {
        check.name: {
            "tested": check.tested,
            "figure": check.figure,
            "verdict": "failed"
            if check.message
            else "skipped"
            if np.isnan(check.figure)
            else "passed",
            "remedy": check.message,
        }
        for check in checks
    }
    return _Diagnostics(pd.DataFrame.from_dict(rows, orient="index").rename_axis("check"))


def convergence_check(converged: bool, n_iterations: int, remedy: str = "") -> Check:
    """``remedy`` is any that the model has, besides more iterations and fewer factors."""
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
    roots = persistence(problem, estimate, panel.times)
    counts = problem.counts[0]
    high = roots > np.maximum(_PERSISTENT, 1 - _DICKEY_FULLER / counts)
    suspects = np.flatnonzero(high & (counts >= _FEWEST_PERIODS))
    fault = ""
    if count := len(suspects):
        names = panel.series[suspects[np.argsort(-roots[suspects])]]
        fault = (
            f"{count:,} of {len(roots):,} series {'looks' if count == 1 else 'look'} "
            f"non-stationary: {name_some(names)}. Trends pass for factors; difference such series."
        )
    tested = "series as persistent as a random walk"
    return Check("stationarity", tested, count, fault, DataWarning)


def ties_check(
    panel: UsableData, problem: Problem, remedy: str = _TIES_REMEDY, own_values: bool = False
) -> Check:
    """Without a ``remedy``, ties do no harm. With ``own_values``, each series' median counts."""
    values, usable = panel.data.table.values, panel.usable
    if own_values or values.shape != problem.shape:
        values = values[np.ix_(usable.periods, usable.units)]
    value = commonest_value(values)
    tied = values == value
    if panel.data.covariates:  # a cell needs its covariates
        tied &= problem.observed
    counts, level = np.count_nonzero(tied, axis=0), f"{value + 0.0:g}"
    if own_values:
        own = np.sum(problem.values == column_quantiles(problem.values, 0.5), axis=0)
        if np.sum(own := own * (own > 2)) > 1.01 * counts.sum():
            counts, level = own, "their own series' median"
    share, fault = counts.sum() / usable.n_cells, ""
    if share >= _TIED and remedy:
        names = panel.series[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
        where = f"most of all in {name_some(names)}"
        fault = f"{share:.0%} of the cells are tied at {level}, {where}. {remedy}"
    return Check("ties", "share of the cells at the commonest value", share, fault, DataWarning)


def overlap_check(panel: UsableData, problem: Problem, estimate: Estimate) -> Check:
    stranded, fault = stranded_units(problem, estimate.n_factors), ""
    if stranded.any():
        seen = np.flatnonzero(~np.isnan(problem.cells.stored[:, stranded]).all(axis=1))
        fault = (
            f"The panel falls into blocks that share no periods, or too few. "
            f"{count_of(stranded.sum(), 'series')} in {show_span(panel.periods[seen])} "
            f"({name_some(panel.series[stranded])}) cannot be tied to the others "
            f"({name_some(panel.series[~stranded], 3)}), so a factor means something else in each "
            "block. Fit the blocks apart, or add series that overlap both."
        )
    tested = "series that share too few periods with the rest"
    return Check("overlap", tested, stranded.sum(), fault, DataWarning)


def dominance_check(panel: UsableData, problem: Problem, estimate: Estimate, noun: str) -> Check:
    share, fault = 0.0, ""
    rows, others, labels = estimate.factors, estimate.loadings, panel.periods
    if noun == "series":
        rows, others, labels = others, rows, panel.series
    if estimate.n_factors:
        share, row, factor, rest = dominance(rows, others)
        if share > _MOST and len(rows) >= _FEWEST_ROWS * (estimate.n_factors + 1):
            noise = Noise.of(problem, estimate).scale * (len(rows) ** 0.5 + len(others) ** 0.5)
            if share > _NEARLY_ALL or rest < _ABOVE_NOISE * noise:
                fault = (
                    f"F{factor + 1} is little more than one {noun}, {name_some([labels[row]])}. "
                    f"Check its values; leave that {noun} out, or use fewer factors."
                )
    tested = f"the greatest share of a factor that one {noun} holds"
    return Check(f"one-{noun} factor", tested, share, fault, SpecificationWarning)
