"""Measures of what makes a factor model mislead. The checks judge them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfmodel._core.grams import row_products
from mfmodel._core.problem import Estimate, Problem, residual_rows, residuals
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# A value that a third of the cells share is sure to be the commonest in a sample of this size.
_SAMPLE_SIZE = 2000
# The sampled places in a panel, from 0 to 1. Steps of the golden ratio follow no row or column.
_SAMPLED = np.sort(np.arange(_SAMPLE_SIZE) * (5**0.5 - 1) / 2 % 1)
# A singular value below this share of the largest belongs to a factor that has vanished.
_VANISHED = 1e-8


class Dominance(NamedTuple):
    """The row, a period or a series, that holds most of some combination of the factors.

    Attributes
    ----------
    share : float
        ``(h - mean h) / (1 - mean h)`` for its leverage ``h``: 0 for an average row, and at most 1.
    row : int
    factor : int
        The factor with the most weight in that combination.
    norm_elsewhere : float
        The norm of what the combination adds to the common component in all the other rows.
    """

    share: float
    row: int
    factor: int
    norm_elsewhere: float


def persistence(problem: Problem, estimate: Estimate, times: IntArray) -> FloatArray:
    """Return the (N,) first autocorrelations of the series, net of their covariates.

    They come from von Neumann's ratio: ``1 - mean((x_t - x_(t-1))^2) / (2 var(x))``.
    """
    n_periods, n_units = problem.shape
    without_factors = replace(
        estimate, factors=estimate.factors[:, :0], loadings=estimate.loadings[:, :0]
    )
    time_order = np.argsort(times) if (np.diff(times) < 0).any() else slice(None)
    complete = problem.n_observed == problem.size

    def measure(units: slice) -> FloatArray:
        values = residuals(problem, without_factors, units)[time_order]
        return _complete_persistence(values) if complete else _paired_persistence(values)

    with np.errstate(all="ignore"):  # a series that cannot be judged gets NaN, which passes
        return np.concatenate(list(map_chunks(measure, n_units, n_periods)))


def autoregressive_slopes(
    problem: Problem, estimate: Estimate, times: IntArray, units: IntArray
) -> FloatArray:
    """Return the least-squares slopes of ``x_t`` on ``x_(t-1)``, net of covariates, in ``units``.

    Von Neumann's ratio takes an outlier that decays for a trend, if the jump to it is not seen: at
    the start of a series, or after a missing value. This slope gives the rate of the decay.
    """
    without_factors = replace(
        estimate, factors=estimate.factors[:, :0], loadings=estimate.loadings[:, :0]
    )
    values = residual_rows(problem, without_factors, units, np.argsort(times)).array()
    paired = ~np.isnan(values[:, 1:] + values[:, :-1])
    earlier = values[:, :-1] - np.mean(values[:, :-1], axis=1, where=paired, keepdims=True)
    products = np.sum(earlier * values[:, 1:], axis=1, where=paired)
    return np.asarray(products / np.sum(earlier**2, axis=1, where=paired))


def _complete_persistence(values: FloatArray) -> FloatArray:
    """Return ``persistence`` for columns with no missing value. They are centred in place."""
    n_periods = len(values)
    values -= values.mean(axis=0)
    squares = _column_squares(values)
    lagged_products = row_products(values[1:].T, values[:-1].T)
    squared_steps = 2 * (squares - lagged_products) - values[0] ** 2 - values[-1] ** 2
    return 1 - squared_steps / (n_periods - 1) / (2 * squares / n_periods)


def _paired_persistence(values: FloatArray) -> FloatArray:
    """Return ``persistence`` from the pairs of neighbouring periods that are both observed.

    So an outlier between two missing values counts in neither the steps nor the variance.
    """
    steps = np.diff(values, axis=0)
    paired = ~np.isnan(steps)
    mean = np.sum(values[1:] + values[:-1], axis=0, where=paired) / (2 * paired.sum(axis=0))
    later_squares = _column_squares(np.where(paired, values[1:] - mean, 0.0))
    earlier_squares = _column_squares(np.where(paired, values[:-1] - mean, 0.0))
    return 1 - _column_squares(np.nan_to_num(steps)) / (later_squares + earlier_squares)


def commonest_value(values: FloatArray) -> float:
    """Return the commonest value in a fixed sample of the (T, N) cells, or NaN if it is empty."""
    places = (_SAMPLED * values.size).astype(np.intp)
    distinct_places = places[np.diff(places, prepend=-1) > 0]
    units, periods = np.divmod(distinct_places, len(values))
    sample = values[periods, units]
    distinct, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    return float(distinct[counts.argmax()]) if len(distinct) else np.nan


def stranded_units(problem: Problem, n_factors: int) -> BoolArray:
    """Return an (N,) mask of the units that no chain of overlaps connects to the longest unit.

    A unit is connected once it shares more periods than there are factors with those before it.
    """
    n_periods, n_units = problem.shape
    counts = problem.counts[0]
    if not n_factors or counts.max() == n_periods:
        return np.zeros(n_units, dtype=bool)
    observed = problem.observed
    reached_periods = np.zeros(n_periods, dtype=bool)
    overlaps = np.zeros_like(counts)
    joining = np.arange(n_units) == counts.argmax()
    stranded = ~joining
    while joining.any():
        new_periods = observed[:, joining].any(axis=1) & ~reached_periods
        reached_periods |= new_periods
        overlaps += observed[new_periods].sum(axis=0)
        joining = stranded & (overlaps > n_factors)
        stranded &= ~joining
    return stranded


def dominance(rows: FloatArray, others: FloatArray) -> Dominance:
    """Return the row of greatest leverage, where the common component is ``rows @ others.T``.

    Pass ``(factors, loadings)`` for a period, and the reverse for a series. A row's leverage is its
    greatest possible share of the sum of squares of any combination of the columns.
    """
    left, singular_values, right = np.linalg.svd(rows, full_matrices=False)
    left = left * (singular_values > _VANISHED * singular_values[0])
    leverages = np.sum(left**2, axis=1)
    row = int(leverages.argmax())
    leverage = leverages[row]
    if not leverage:
        return Dominance(share=0.0, row=row, factor=0, norm_elsewhere=0.0)
    mean_leverage = rows.shape[1] / len(rows)
    common_in_row = others @ (left[row] * singular_values @ right)
    # The combination's sum of squares is split between the row and the rest as h to 1 - h.
    norm_elsewhere = np.linalg.norm(common_in_row) * np.sqrt(max(1 / leverage - 1, 0.0))
    return Dominance(
        share=float((leverage - mean_leverage) / (1 - mean_leverage)),
        row=row,
        factor=int(np.abs(left[row] @ right).argmax()),
        norm_elsewhere=float(norm_elsewhere),
    )


def _column_squares(columns: FloatArray) -> FloatArray:
    return np.einsum("ti,ti->i", columns, columns)


def pesaran_cd(errors: FloatArray) -> float:
    """Return Pesaran's (2021) CD statistic of (T, N) residuals, which may have missing values.

        CD = sum_(i < j) sqrt(T_ij) rho_ij / sqrt(number of pairs)

    ``rho_ij`` is a pair's correlation over the ``T_ij`` periods that both have. A pair counts if
    there are more than two of those, and both series vary in them.
    """
    n_units = errors.shape[1]
    observed = (~np.isnan(errors)).astype(float)
    # Scaling each series to at most 1 keeps the squares within the range of floats.
    cells = np.nan_to_num(errors / np.nanmax(np.abs(errors), axis=0).clip(1e-300))
    squares = cells**2

    def sum_and_count(units: slice) -> FloatArray:
        """Each matrix has a row for each of these units, and a column for every unit."""
        own_cells = cells[:, units].T
        own_observed = observed[:, units].T
        n_shared = own_observed @ observed
        own_means = own_cells @ observed / n_shared
        other_means = own_observed @ cells / n_shared
        own_variation = own_cells**2 @ observed - n_shared * own_means**2
        other_variation = own_observed @ squares - n_shared * other_means**2
        variations = own_variation * other_variation
        covariation = own_cells @ cells - n_shared * own_means * other_means
        terms = covariation * np.sqrt(n_shared / variations)
        above_diagonal = np.triu(np.ones_like(n_shared, bool), units.start + 1)
        counted = (n_shared > 2) & (variations > 1e-20) & above_diagonal
        return np.array([terms[counted].sum(), counted.sum()])

    with np.errstate(all="ignore"):
        total, n_pairs = sum(map_chunks(sum_and_count, n_units, n_units), np.zeros(2))
        return float(total / np.sqrt(n_pairs))


def autocorrelation(cells: FloatArray) -> float:
    """Return ``sum e_ti e_(t-1)i / sum e_ti^2`` over (T, N) cells, which are zero where missing."""
    return float(np.sum(cells[1:] * cells[:-1]) / max(np.sum(cells**2), 1e-300))
