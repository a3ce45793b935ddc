"""Robust measures of location and spread."""

import numpy as np

from mfmodel._core.problem import Estimate, Problem, residual_rows
from mfmodel._native import loops
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import BoolArray, FloatArray

# These take the median and the ninth decile of |x| to the deviation of a normal x.
MEDIAN_TO_SIGMA = 1.482602218505602
_DECILE_TO_SIGMA = 1 / 1.6448536269514722
_MOST_COPIED = 2**18  # cells; a wide panel's sample is most of the panel
_EXACT = 1e-3  # of a series' spread; no real series is explained so well


def column_quantiles(values: FloatArray, level: float) -> FloatArray:
    """Return a quantile of each column's observed values, several times as quickly as NumPy."""
    return loops.row_quantiles(values.T, level)


def median(values: FloatArray) -> float:
    """Return the median of a vector's observed values."""
    return float(loops.row_quantiles(values[None], 0.5)[0])


def column_scales(deviations: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return each column's robust standard deviation about zero, and whether it is mostly zero.

    That is ``1.4826 median(|x|)``. Where the median vanishes, the mean of ``|x|`` takes its place,
    with its own factor for normal data.
    """
    _, scales, is_mostly_zero = loops.row_spreads(deviations.T, centred=False)
    return scales, is_mostly_zero


def centers_and_scales(values: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return each column's median, and the two results of :func:`column_scales` about it."""
    return loops.row_spreads(values.T, centred=True)


def error_scales(problem: Problem, errors: FloatArray) -> FloatArray:
    """Return the (N,) robust standard deviations of the columns of ``errors``.

    A series that has a factor to itself is fitted exactly, but its unseen cells would not be. It
    gets its own spread times the other series' median ratio of error scale to spread.
    """
    n_periods, n_units = errors.shape
    scales = np.empty(n_units)
    spreads = np.empty(n_units)

    def measure(units: slice) -> None:
        scales[units], _ = column_scales(errors[:, units])
        values = problem.cells.part(units, problem.sampled_periods)
        _, spreads[units], _ = centers_and_scales(values)

    run_chunks(measure, n_units, n_periods)
    spreads = np.where(spreads > 0, spreads, scales)
    exact = ~(scales > _EXACT * spreads)
    shares = scales[~exact] / spreads[~exact]
    typical_share = np.median(shares) if len(shares) else _EXACT
    return np.where(exact, typical_share * spreads, scales)


def wide_scales(deviations: FloatArray) -> FloatArray:
    """Return each column's standard deviation, as the median or the ninth decile of ``|x|``
    implies.

    The larger of the two counts, so a series that is often still is not judged by that alone.
    """
    sizes = np.abs(deviations)
    middle = column_quantiles(sizes, 0.5)
    decile = column_quantiles(sizes, 0.9)
    return np.maximum(MEDIAN_TO_SIGMA * middle, _DECILE_TO_SIGMA * decile)


def magnitudes(values: FloatArray) -> FloatArray:
    """Return each column's largest absolute value, rounded down to a power of two.

    Dividing by it is exact, and keeps the column's squares from overflowing or underflowing.
    """
    largest = np.fmax.reduce(np.abs(values), axis=0)
    _, exponents = np.frexp(largest)
    return np.ldexp(1.0, exponents - 1)


def pooled_residuals(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return a vector of the observed residuals over their scales, from the sampled periods.

    Series that are mostly one value are fitted exactly and say nothing of the errors, so they count
    only if there are no others.
    """
    periods = problem.sampled_periods
    n_periods = len(estimate.factors[periods])
    n_units = len(estimate.loadings)
    errors = np.empty((n_periods, n_units), order="F")

    def fill(units: slice) -> None:
        residual_rows(problem, estimate, units, periods, scaled=True).array(errors.T[units])

    run_chunks(fill, n_units, n_periods)
    tied = problem.tied
    omit_tied = tied is not None and tied.any() and not tied.all()
    if omit_tied:
        errors[:, tied] = np.nan
    pooled = errors.ravel(order="K")
    is_complete = problem.n_observed == problem.size and not omit_tied
    return pooled if is_complete else pooled[~np.isnan(pooled)]


def residual_scale(problem: Problem, estimate: Estimate) -> float:
    """Return the robust standard deviation of the pooled, scaled residuals."""
    errors = pooled_residuals(problem, estimate)
    if len(errors) <= _MOST_COPIED:
        return pooled_scale(errors)
    # Finding the median first spares pooled_scale a copy of the errors.
    (median_size,) = loops.ranked_sizes(errors, np.array([len(errors) // 2]))
    return loops.pooled_scale(errors, median_size)


def pooled_scale(errors: FloatArray) -> float:
    """Return one robust standard deviation about zero, for all errors that are not missing."""
    return loops.pooled_scale(errors.ravel(order="K"))
