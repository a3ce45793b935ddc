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
    if sentences:
        remedy = (
            "Give them the units and the transformation that they had in the fit. If they have "
            "those, the series have changed: fit again with the new periods, or without the series."
        )
        warn(" ".join([*sentences, remedy]), DataWarning)
    return bool(sentences)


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
