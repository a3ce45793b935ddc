"""Signs that the series of a new panel are not in the units in which they were fitted."""

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.spread import column_quantiles
from mfmodel._data.panel.data import Data
from mfmodel._factor.fit import FactorFit
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray

# The last periods of a new panel that are checked. No crisis has kept a growth rate far from its
# usual values for half as many.
RECENT = 12
# A median of fewer changes says little about a series' units.
_FEWEST_CHANGES = RECENT // 2
# Half-way, in logarithms, from the same units to fractions in place of percentages.
_OTHER_UNITS = 10.0
# Most series of a period are in other units if they are so many times their usual size, or as many
# times below it. The median series of FRED-MD was within ten times its usual size in April 2020.
_OTHER_PERIOD = 25.0
# They must also be so many times beyond the most extreme fitted period.
_BEYOND_FITTED = 2.0


def far_series(sizes: FloatArray) -> BoolArray:
    """Mark the (N,) series that mostly lie far from their fitted values in the last periods.

    ``sizes`` (T, N) are the values, net of intercepts and covariates, over their fitted spreads.
    """
    recent = np.abs(sizes[-RECENT:])
    mostly_observed = 2 * np.sum(~np.isnan(recent), axis=0) >= len(recent)
    return mostly_observed & (column_quantiles(recent, 0.5) > core_tuning.OUTLYING_PERIOD)


def warn_of_other_units(fit: FactorFit, new: Data, is_far: BoolArray) -> bool:
    """Warn of the series that ``is_far`` marks, and of others whose changes suggest other units.

    Returns whether there were any.
    """
    table, units = fit.panel.data.table, fit.panel.usable.units
    fitted = table.values[:, units]
    values = new.table.values[:, units]
    is_rescaled = ~is_far & _rescaled(fitted, table.index, values, new.table.index)
    is_too_calm = ~is_far & ~is_rescaled & _too_calm(fitted, values)
    findings = [
        (is_far, "In new's last periods, {} lie far from the fitted values"),
        (
            is_rescaled,
            "In the periods that were fitted, {} of new move over ten times more or less than "
            "they did in the fit",
        ),
        (
            is_too_calm,
            "In new's last periods, {} move less than a tenth as much as at any time in the fit",
        ),
    ]
    sentences = [
        f"{finding.format(count_of(marks.sum(), 'series'))}: {name_some(fit.panel.series[marks])}."
        for marks, finding in findings
        if marks.any()
    ]
    is_large, is_small = _periods_in_other_units(fit, new)
    for periods, size in ((is_large, "far larger"), (is_small, "far smaller")):
        if periods.any() and not any(marks.mean() > 0.5 for marks, _ in findings):
            sentences.append(
                f"In {count_of(periods.sum(), 'period')} of new, most series are {size} than at "
                f"any time in the fit: {name_some(new.table.index[periods])}."
            )
    if sentences:
        remedy = (
            "Give them the units and the transformation that they had in the fit. If they have "
            "those, the series have changed: fit again with the new periods, or without the series."
        )
        warn(" ".join([*sentences, remedy]), DataWarning)
    return bool(sentences)


def _periods_in_other_units(fit: FactorFit, new: Data) -> tuple[BoolArray, BoolArray]:
    """Mark the (T,) periods in which most series are far too large, and those far too small.

    Large values are measured from the intercepts and covariates' terms, and small ones from zero.
    """
    units = fit.panel.usable.units

    def sizes(data: Data) -> tuple[FloatArray, FloatArray]:
        values = data.table.values[:, units]
        values = np.where(values == 0, np.nan, values)  # A holiday's zero is zero in any units.
        return np.abs(values - fit.regression_part(data)[:, units]), np.abs(values)

    fitted_distances, fitted_sizes = sizes(fit.panel.data)
    distances, new_sizes = sizes(new)
    usual_distances = column_quantiles(fitted_distances, 0.5)
    usual_sizes = column_quantiles(fitted_sizes, 0.5)
    usual_distances[usual_distances == 0] = np.nan
    is_large = _beyond_fitted(distances / usual_distances, fitted_distances / usual_distances)
    with np.errstate(over="ignore"):
        is_small = _beyond_fitted(usual_sizes / new_sizes, usual_sizes / fitted_sizes)
    return is_large, is_small & ~is_large


def _beyond_fitted(ratios: FloatArray, fitted_ratios: FloatArray) -> BoolArray:
    """Mark the (T,) periods in which most of the (T, N) ratios far exceed any fitted period's.

    Those must be two series and a quarter of the panel at least, since a crisis can take a single
    release that far.
    """
    fewest = max(ratios.shape[1] / 4, 2)
    fitted_counts = np.sum(~np.isnan(fitted_ratios), axis=1)
    fitted_medians = column_quantiles(fitted_ratios.T, 0.5)[fitted_counts >= fewest]
    limit = max(_OTHER_PERIOD, _BEYOND_FITTED * fitted_medians.max(initial=0.0))
    n_beyond = np.sum(ratios > limit, axis=1)
    n_observed = np.sum(~np.isnan(ratios), axis=1)
    return np.asarray((2 * n_beyond > n_observed) & (n_beyond >= fewest))


def _rescaled(
    fitted: FloatArray, fitted_periods: pd.Index, values: FloatArray, periods: pd.Index
) -> BoolArray:
    """Mark the (N,) series whose changes have another size in the periods that both panels hold.

    The size is the median of |new change| / |fitted change|, which revisions leave near one.
    """
    # Rows that are merely numbered from zero need not be the same periods.
    if pd.api.types.is_integer_dtype(periods) and 0 in periods:
        return np.zeros(values.shape[1], dtype=bool)
    rows = fitted_periods.get_indexer(periods)
    is_shared = rows >= 0
    log_ratios = np.log(_changes(values[is_shared])) - np.log(_changes(fitted[rows[is_shared]]))
    return np.asarray(np.abs(_medians(log_ratios)) > np.log(_OTHER_UNITS))


def _too_calm(fitted: FloatArray, values: FloatArray) -> BoolArray:
    """Mark the (N,) series whose last changes are far smaller than in any stretch of the fit.

    Calm spells are common, as of a rate near zero or a managed currency, so the comparison is with
    the calmest fitted stretch of the same length, and not with the usual one.
    """
    recent_changes = _changes(values[-RECENT:])
    recent = _medians(recent_changes)
    fitted_changes = _changes(fitted)
    # Other units shrink every change, whereas an administered price still jumps now and then.
    largest = np.fmax.reduce(recent_changes, axis=0, initial=0.0)
    is_too_calm = largest < _medians(fitted_changes) / _OTHER_UNITS
    if is_too_calm.any():
        stretches = pd.DataFrame(fitted_changes[:, is_too_calm]).rolling(
            RECENT - 1, _FEWEST_CHANGES
        )
        calmest = stretches.median().min().to_numpy()
        is_too_calm[is_too_calm] = recent[is_too_calm] < calmest / _OTHER_UNITS
    return np.asarray(is_too_calm)


def _changes(values: FloatArray) -> FloatArray:
    """Return the (T - 1, N) absolute changes, with NaN where a series stood still.

    A series that stands still, such as a pegged currency, does so in any units.
    """
    changes = np.abs(np.diff(values, axis=0))
    is_change = changes > core_tuning.COLLINEAR * np.abs(values[1:])  # and not just rounding
    return np.where(is_change, changes, np.nan)


def _medians(changes: FloatArray) -> FloatArray:
    """Return each column's median, or NaN if it has too few values."""
    has_enough = np.sum(~np.isnan(changes), axis=0) >= _FEWEST_CHANGES
    if not has_enough.any():
        return np.full(changes.shape[1], np.nan)
    return np.where(has_enough, column_quantiles(changes, 0.5), np.nan)
