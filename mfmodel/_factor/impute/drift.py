"""Whether intervals reach from a series' observed span into periods in which the panel differed."""

import numpy as np

from mfmodel._core.spread import wide_scales
from mfmodel._factor.impute import tuning
from mfmodel._util.types import BoolArray, FloatArray


def reaches_other_regime(errors: FloatArray) -> BoolArray:
    """Mark the (N,) series that start late or end early, in a panel whose errors change in size.

    ``errors`` (T, N) are standardised and in the order of time, with NaN where missing. The other
    series show whether the periods beyond a series' span were like those within it.
    """
    n_periods, n_units = errors.shape
    observed = ~np.isnan(errors)
    starts = observed.argmax(axis=0)
    ends = n_periods - observed[::-1].argmax(axis=0)
    is_far = np.maximum(starts, n_periods - ends) >= tuning.FAR_SHARE * n_periods
    marks = np.zeros(n_units, dtype=bool)
    if not is_far.any():
        return marks
    sizes = np.minimum(np.abs(errors), tuning.ERROR_CLIP * wide_scales(errors))
    for start, end in set(zip(starts[is_far], ends[is_far], strict=True)):
        marks[(starts == start) & (ends == end)] = any(
            _differ(beyond, sizes[start:end])
            for beyond in (sizes[:start], sizes[end:])
            if len(beyond) >= tuning.FAR_SHARE * n_periods
        )
    return marks


def _differ(first: FloatArray, second: FloatArray) -> bool:
    """Return whether many series' absolute errors have other means in two stretches of periods.

    With m a stretch's mean and v the sampling variance of log m, a series has changed if::

        |log(m1 / m2)| > max(CHANGE_ERRORS * sqrt(v1 + v2), log(LEAST_CHANGE))
    """
    from scipy.special import bdtrc

    if min(len(first), len(second)) < tuning.BATCHES**2:
        return False
    first_logs, first_variances = _log_means(first)
    second_logs, second_variances = _log_means(second)
    changes = np.abs(first_logs - second_logs)
    standard_errors = np.sqrt(first_variances + second_variances)
    limits = np.maximum(tuning.CHANGE_ERRORS * standard_errors, np.log(tuning.LEAST_CHANGE))
    n_changed = np.sum(changes > limits)
    n_compared = np.sum(~np.isnan(changes))
    p_value = bdtrc(n_changed - 1, n_compared, tuning.CHANCE_SHARE)
    return bool(n_changed >= tuning.CHANGED_SHARE * n_compared and p_value < tuning.TEST_SIZE)


def _log_means(sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the columns' log means and their sampling variances; NaN if a batch is empty.

    The variances come from the means of consecutive batches, and so allow for persistence.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        batch_means = np.array(
            [
                np.nansum(batch, axis=0) / np.sum(~np.isnan(batch), axis=0)
                for batch in np.array_split(sizes, tuning.BATCHES)
            ]
        )
    means = batch_means.mean(axis=0)
    means = np.where(means > 0, means, np.nan)
    return np.log(means), np.var(batch_means / means, axis=0, ddof=1) / tuning.BATCHES
