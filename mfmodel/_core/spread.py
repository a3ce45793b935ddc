"""Robust measures of location and spread."""

import math

import numpy as np

from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import BoolArray, FloatArray

# These take the median, the ninth decile and the mean of |x| to the deviation of a normal x.
MEDIAN_TO_SIGMA = 1.482602218505602
_DECILE_TO_SIGMA = 1 / 1.6448536269514722
_MEAN_TO_SIGMA = math.sqrt(math.pi / 2)
_EXACT = 1e-3  # of a series' spread; no real series is explained so well
_NEGLIGIBLE = 1e-10  # a spread this small, against the largest values, is rounding


def column_quantiles(values: FloatArray, level: float) -> FloatArray:
    """A quantile of each column's observed values; several times as quick as numpy's."""
    rows = values.T
    missing = np.isnan(rows)
    if missing.any():
        position = level * np.maximum(len(values) - 1 - missing.sum(axis=1), 0)
        ordered, columns = np.sort(rows, axis=1), np.arange(len(rows))  # NaN goes last
        below = ordered[columns, np.floor(position).astype(np.intp)]
        above = ordered[columns, np.ceil(position).astype(np.intp)]
    else:
        position = level * (len(values) - 1)
        split = math.ceil(position)
        ordered = np.partition(rows, split, axis=1)
        above = ordered[:, split]
        below = ordered[:, :split].max(axis=1) if split > position else above
    return below + position % 1 * (above - below)


def column_scales(deviations: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Each column's robust spread about zero, and whether the column is mostly zero.

    The spread is the median of the absolute values or, where that vanishes, their mean.
    """
    sizes = np.abs(deviations)
    scales = MEDIAN_TO_SIGMA * column_quantiles(sizes, 0.5)
    tied = scales <= _NEGLIGIBLE * np.fmax.reduce(sizes, axis=0)
    if tied.any():
        # One wild value must not make an ordinary column look tied.
        suspects = sizes[:, tied]
        upper = column_quantiles(suspects, 0.9)
        tied[tied] = (scales[tied] <= _NEGLIGIBLE * upper) | (upper == 0)
        scales[tied] = _MEAN_TO_SIGMA * np.nanmean(sizes[:, tied], axis=0)
    return scales, tied


def error_scales(problem: Problem, errors: FloatArray) -> FloatArray:
    """Each series' robust scale of errors.

    A series that owns a factor is fitted exactly, but its unseen cells are not. It is taken to
    leave as much of its spread as the others do.
    """
    scales, spreads = np.empty((2, errors.shape[1]))

    def measure(units: slice) -> None:
        scales[units] = column_scales(errors[:, units])[0]
        spreads[units] = centers_and_scales(problem.values[problem.sampled_periods, units])[1]

    run_chunks(measure, *errors.T.shape)
    spreads = np.where(spreads > 0, spreads, scales)
    exact = ~(scales > _EXACT * spreads)
    shares = scales[~exact] / spreads[~exact]
    return np.where(exact, (np.median(shares) if len(shares) else _EXACT) * spreads, scales)


def wide_scales(deviations: FloatArray) -> FloatArray:
    """By the median or the ninth decile of the sizes, whichever gives more.

    So a series that is often still is not judged by that alone.
    """
    median, decile = (column_quantiles(np.abs(deviations), level) for level in (0.5, 0.9))
    return np.maximum(MEDIAN_TO_SIGMA * median, _DECILE_TO_SIGMA * decile)


def centers_and_scales(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and its robust scale about the median."""
    centers = column_quantiles(values, 0.5)
    return centers, column_scales(values - centers)[0]


def magnitudes(values: FloatArray) -> FloatArray:
    """A power of two near each column's largest value; over it, squares stay within the floats."""
    return np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), axis=0))[1] - 1)


def pooled_residuals(problem: Problem, estimate: Estimate) -> FloatArray:
    """The residuals over their scales, in all periods or a sample, in no order.

    Series that are mostly one value are fitted exactly and say nothing of the errors, so they
    count only if there are no others.
    """
    periods, scales = problem.sampled_periods, problem.scales
    errors = np.empty((len(estimate.factors[periods]), len(estimate.loadings)), order="F")

    def fill(units: slice) -> None:
        errors[:, units] = residuals(problem, estimate, units, periods)

    run_chunks(fill, *errors.T.shape)
    if scales is not None:
        errors /= scales.units
        errors /= scales.periods[periods, None]
    tied = problem.tied
    without_ties = tied is not None and tied.any() and not tied.all()
    if without_ties:
        errors[:, tied] = np.nan
    pooled = errors.ravel(order="K")
    whole = problem.n_observed == problem.values.size and not without_ties
    return pooled if whole else pooled[~np.isnan(pooled)]


def residual_sizes(problem: Problem, estimate: Estimate) -> FloatArray:
    errors = pooled_residuals(problem, estimate)
    return np.abs(errors, out=errors)


def pooled_scale(sizes: FloatArray) -> float:
    """The robust scale of errors with the absolute values ``sizes``, which it reorders."""
    middle = len(sizes) // 2
    sizes.partition(middle)
    median = float(sizes[middle])
    if np.count_nonzero(sizes[middle:] >= median / _NEGLIGIBLE) > len(sizes) // 10:
        return _MEAN_TO_SIGMA * float(sizes.mean())
    return MEDIAN_TO_SIGMA * median
