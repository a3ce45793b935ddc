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
    """A quantile of each column's observed values; several times as quick as numpy's."""
    return loops.row_quantiles(values.T, level)


def median(values: FloatArray) -> float:
    """That of a vector's observed values."""
    return float(loops.row_quantiles(values[None], 0.5)[0])


def column_scales(deviations: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Each column's robust spread about zero, and whether the column is mostly zero.

    The spread is the median of the absolute values or, where that vanishes, their mean.
    """
    return loops.row_spreads(deviations.T, False)[1:]


def centers_and_scales(values: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Each column's median, and :func:`column_scales` about it."""
    return loops.row_spreads(values.T, True)


def error_scales(problem: Problem, errors: FloatArray) -> FloatArray:
    """Each series' robust scale of errors.

    A series that owns a factor is fitted exactly, but its unseen cells are not. It is taken to
    leave as much of its spread as the others do.
    """
    scales, spreads = np.empty((2, errors.shape[1]))

    def measure(units: slice) -> None:
        scales[units] = column_scales(errors[:, units])[0]
        spreads[units] = centers_and_scales(problem.cells.part(units, problem.sampled_periods))[1]

    run_chunks(measure, *errors.T.shape)
    spreads = np.where(spreads > 0, spreads, scales)
    exact = ~(scales > _EXACT * spreads)
    shares = scales[~exact] / spreads[~exact]
    return np.where(exact, (np.median(shares) if len(shares) else _EXACT) * spreads, scales)


def wide_scales(deviations: FloatArray) -> FloatArray:
    """By the median or the ninth decile of the sizes, whichever gives more.

    So a series that is often still is not judged by that alone.
    """
    middle, decile = (column_quantiles(np.abs(deviations), level) for level in (0.5, 0.9))
    return np.maximum(MEDIAN_TO_SIGMA * middle, _DECILE_TO_SIGMA * decile)


def magnitudes(values: FloatArray) -> FloatArray:
    """A power of two near each column's largest value; over it, squares stay within the floats."""
    return np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), axis=0))[1] - 1)


def pooled_residuals(problem: Problem, estimate: Estimate) -> FloatArray:
    """The residuals over their scales, in all periods or a sample, in no order.

    Series that are mostly one value are fitted exactly and say nothing of the errors, so they
    count only if there are no others.
    """
    periods = problem.sampled_periods
    errors = np.empty((len(estimate.factors[periods]), len(estimate.loadings)), order="F")

    def fill(units: slice) -> None:
        residual_rows(problem, estimate, units, periods, scaled=True).array(errors.T[units])

    run_chunks(fill, *errors.T.shape)
    tied = problem.tied
    without_ties = tied is not None and tied.any() and not tied.all()
    if without_ties:
        errors[:, tied] = np.nan
    pooled = errors.ravel(order="K")
    whole = problem.n_observed == problem.size and not without_ties
    return pooled if whole else pooled[~np.isnan(pooled)]


def residual_scale(problem: Problem, estimate: Estimate) -> float:
    errors = pooled_residuals(problem, estimate)
    if len(errors) <= _MOST_COPIED:
        return pooled_scale(errors)
    return loops.pooled_scale(errors, loops.ranked_sizes(errors, np.array([len(errors) // 2]))[0])


def pooled_scale(errors: FloatArray) -> float:
    """One robust scale about zero, for all the errors that are not missing."""
    return loops.pooled_scale(errors.ravel(order="K"))
