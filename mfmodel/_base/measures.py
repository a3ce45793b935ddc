"""Measures of what makes a factor model mislead. ``results/checks.py`` judges them."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import row_products
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# A value that a third of the cells share is the commonest of so many. Golden-ratio spacing falls
# in step with no row or column.
_SAMPLED = np.sort(np.arange(2000) * (5**0.5 - 1) / 2 % 1)


def persistence(problem: Problem, estimate: Estimate, times: IntArray) -> FloatArray:
    """Each series' first autocorrelation net of its covariates, by von Neumann's ratio."""
    bare = replace(estimate, factors=estimate.factors[:, :0], loadings=estimate.loadings[:, :0])
    order = np.argsort(times) if (np.diff(times) < 0).any() else slice(None)
    complete = problem.n_observed == problem.size

    def measure(units: slice) -> FloatArray:
        values = residuals(problem, bare, units)[order]
        if complete:
            values -= values.mean(axis=0)
            levels, lagged = _squares(values), row_products(values[1:].T, values[:-1].T)
            steps = 2 * (levels - lagged) - values[0] ** 2 - values[-1] ** 2
            return 1 - steps / (len(values) - 1) / (2 * levels / len(values))
        # An outlier between two holes must count in neither sum.
        steps = np.diff(values, axis=0)
        paired = ~np.isnan(steps)
        mean = np.sum(values[1:] + values[:-1], axis=0, where=paired) / (2 * paired.sum(axis=0))
        ends = (np.where(paired, one - mean, 0.0) for one in (values[1:], values[:-1]))
        return 1 - _squares(np.nan_to_num(steps)) / sum(map(_squares, ends))

    with np.errstate(all="ignore"):  # NaN, for a series that cannot be judged, passes
        return np.concatenate(list(map_chunks(measure, *problem.shape[::-1])))


def commonest_value(values: FloatArray) -> float:
    """The value that most cells share, if many do."""
    places = (_SAMPLED * values.size).astype(np.intp)
    units, periods = np.divmod(places[np.diff(places, prepend=-1) > 0], len(values))
    sample = values[periods, units]
    found, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    return float(found[counts.argmax()]) if len(found) else np.nan


def stranded_units(problem: Problem, n_factors: int) -> BoolArray:
    """The units that no chain of overlaps ties to the longest one.

    A unit is tied once it has more periods than factors in common with those tied before it.
    """
    counts = problem.counts[0]
    stranded = np.zeros(len(counts), dtype=bool)
    if not n_factors or counts.max() == problem.shape[0]:
        return stranded
    observed, overlaps = problem.observed, np.zeros_like(counts)
    reached, joining = (
        np.zeros(len(observed), dtype=bool),
        np.arange(len(counts)) == counts.argmax(),
    )
    stranded = ~joining
    while joining.any():
        new = observed[:, joining].any(axis=1) & ~reached
        reached |= new
        overlaps += observed[new].sum(axis=0)
        joining = stranded & (overlaps > n_factors)
        stranded &= ~joining
    return stranded


def dominance(rows: FloatArray, others: FloatArray) -> tuple[float, int, int, float]:
    """The row with the greatest share of any combination of the factors.

    Returns that share, counted beyond the average one; the row; the combination's main factor;
    and the norm of what it adds to ``rows @ others.T`` in all other rows.
    """
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    left = left * (sizes > 1e-8 * sizes[0])
    leverages, average = np.sum(left**2, axis=1), rows.shape[1] / len(rows)
    row = int(leverages.argmax())
    if not leverages[row]:
        return 0.0, row, 0, 0.0
    path = others @ (left[row] * sizes @ right)
    rest = np.linalg.norm(path) * np.sqrt(max(1 / leverages[row] - 1, 0.0))
    factor = int(np.abs(left[row] @ right).argmax())
    return float((leverages[row] - average) / (1 - average)), row, factor, float(rest)


def _squares(columns: FloatArray) -> FloatArray:
    return np.einsum("ti,ti->i", columns, columns)


def pesaran_cd(errors: FloatArray) -> float:
    """Pesaran's CD statistic of (T, N) residuals: each pair over the periods that both have."""
    seen = (~np.isnan(errors)).astype(float)
    cells = np.nan_to_num(errors / np.nanmax(np.abs(errors), axis=0).clip(1e-300))
    squares = cells**2

    def sums(units: slice) -> FloatArray:
        own, marks = cells[:, units].T, seen[:, units].T
        counts = marks @ seen
        first, second = own @ seen / counts, marks @ cells / counts
        spreads = (own**2 @ seen - counts * first**2) * (marks @ squares - counts * second**2)
        terms = (own @ cells - counts * first * second) * np.sqrt(counts / spreads)
        paired = (
            (counts > 2) & (spreads > 1e-20) & np.triu(np.ones_like(counts, bool), units.start + 1)
        )
        return np.array([terms[paired].sum(), paired.sum()])

    with np.errstate(all="ignore"):
        total, n_pairs = sum(map_chunks(sums, *[errors.shape[1]] * 2), np.zeros(2))
        return float(total / np.sqrt(n_pairs))


def autocorrelation(cells: FloatArray) -> float:
    """At one lag, pooled over the columns of an array that is zero where a cell is missing."""
    return float(np.sum(cells[1:] * cells[:-1]) / max(np.sum(cells**2), 1e-300))
