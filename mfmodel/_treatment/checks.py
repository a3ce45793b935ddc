"""The checks of a treatment effect."""

from collections.abc import Hashable

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.hypotheses import TTest
from mfmodel._core.spread import column_quantiles, pooled_scale
from mfmodel._treatment import tuning
from mfmodel._treatment.counterfactuals import Counterfactuals
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.fit import cell_effects
from mfmodel._util.messages import (
    DataWarning,
    InferenceWarning,
    SpecificationWarning,
    count_of,
    name_some,
)
from mfmodel._util.types import FloatArray

# Fewer controls cannot show how far a unit may stray.
_FEW_CONTROLS = 5
# A distance beyond the controls' range, over its width. One more control very rarely lies so far.
_FAR = 1.0
# If more than this share of the cells are outliers, they are part of the outcome's distribution,
# and so of its mean.
_FREQUENT_OUTLIERS = 0.03
# A cell counts as downweighted below this weight.
_LOW_WEIGHT = 0.5
# Changes follow the level if the correlation of their logarithms, across units, exceeds this.
_PROPORTIONAL = 0.7
# The ratio of large units' changes to small ones' that is too much. Rates and logs differ far less.
_UNLIKE = 5.0
# The level of the placebo test.
_LEVEL = 0.05


def controls_check(assignment: Assignment, cells: Counterfactuals, att: TTest) -> Check:
    """Check that each counterfactual has enough controls, and that these have errors to measure."""
    counts = cells.n_controls
    thin_periods = assignment.periods[np.unique(cells.periods[counts < _FEW_CONTROLS])]
    message = ""
    if len(thin_periods):
        message = (
            f"There are fewer than {_FEW_CONTROLS} controls in "
            f"{count_of(len(thin_periods), 'period')}: {name_some(thin_periods)}. Intervals that "
            "use them are unreliable, or NaN with a single control. Add controls, or leave those "
            "periods out."
        )
    elif att.sd.isna().any():
        message = (
            "The controls are predicted exactly, so the standard error is NaN. Check that the "
            "outcome is not constant, or a function of the covariates."
        )
    tested = "the fewest controls behind a counterfactual"
    return Check("controls", tested, counts.min(), message, InferenceWarning)


def range_check(assignment: Assignment, cells: Counterfactuals) -> Check:
    """Check that no treated unit lies far outside the controls' range while it is untreated.

    Each period's median is taken out. Units are then compared by their median level, and by their
    median absolute change.
    """
    values = _untreated_outcome(assignment)
    values -= column_quantiles(values.T, 0.5)[:, None]
    is_treated = np.isin(np.arange(values.shape[1]), cells.units)
    is_control = assignment.controls & ~is_treated

    distances = np.zeros(len(is_treated))
    for medians in _median_levels_and_changes(values):
        of_controls = medians[is_control & ~np.isnan(medians)]
        if len(of_controls) >= _FEW_CONTROLS and np.ptp(of_controls):
            beyond = np.maximum(medians - of_controls.max(), of_controls.min() - medians)
            distances = np.fmax(distances, beyond / np.ptp(of_controls))

    far_units = assignment.units[np.flatnonzero(is_treated & (distances > _FAR))]
    message = ""
    if len(far_units):
        message = (
            f"Before treatment, the level or the changes of {name_some(far_units)} lie far outside "
            "the controls' range, so the counterfactual is an extrapolation. Take logs or rates, "
            "so that units are alike, or add controls of that kind."
        )
    tested = "how far a treated unit lies beyond the controls' range, over its width"
    return Check("range", tested, distances[is_treated].max(), message, DataWarning)


def proportion_check(assignment: Assignment) -> Check:
    """Check that the outcome does not grow by percentages, which additive effects cannot follow.

    If it is never negative, and units' median changes follow their levels, the figure is the ninth
    decile of those changes over the first. Otherwise it is one.
    """
    values = _untreated_outcome(assignment)
    levels, changes = _median_levels_and_changes(values)
    is_positive = (levels > 0) & (changes > 0)
    ratio = 1.0
    if is_positive.sum() >= _FEW_CONTROLS and np.nanmin(values) >= 0:
        log_levels = np.log(levels[is_positive])
        log_changes = np.log(changes[is_positive])
        both_vary = np.ptp(log_levels) > 0 and np.ptp(log_changes) > 0
        if both_vary and np.corrcoef(log_levels, log_changes)[0, 1] > _PROPORTIONAL:
            first_decile, ninth_decile = np.quantile(log_changes, [0.1, 0.9])
            ratio = float(np.exp(ninth_decile - first_decile))

    message = ""
    if ratio > _UNLIKE:
        message = (
            f"The outcome's changes grow with its level, and are {ratio:.0f} times as large in "
            "large units as in small ones. Large units then have no like controls, and tests "
            "reject too often. Take logs, or divide by each unit's size."
        )
    tested = "large units' changes over small ones', if they follow the level"
    return Check("proportional changes", tested, ratio, message, DataWarning)


def treated_outlier_check(assignment: Assignment, cells: Counterfactuals, att: TTest) -> Check:
    """Check that no treated cell is a gross error that moves the average by a standard error.

    A treated cell is never downweighted, since a large effect must count in full.
    """
    effects, weights = cell_effects(assignment, cells)
    deviations = np.abs(effects - np.median(effects))
    prediction_error = np.median(cells.sizes) * np.nanstd(cells.placebos)
    usual_deviation = max(pooled_scale(deviations), prediction_error)
    cell = int(np.argmax(deviations * weights))
    shift = deviations[cell] * weights[cell] / weights.sum() / att.sd.iloc[0]

    message = ""
    if deviations[cell] > tuning.GROSS_ERROR * usual_deviation and shift > 1:
        unit = name_some([assignment.units[cells.units[cell]]])
        period = name_some([assignment.periods[cells.periods[cell]]])
        message = (
            f"The effect on {unit} in {period}, {effects[cell]:.3g}, is unlike the others, and "
            f"moves the average by {shift:.1f} standard errors. Check that value, and the unit's "
            "past."
        )
    tested = "the standard errors by which one treated cell moves the average"
    return Check("one treated cell", tested, shift, message, DataWarning)


def downweighting_check(weights: FloatArray) -> Check:
    """Check that few untreated cells are downweighted. The (T, N) weights are NaN in the others."""
    share = float(np.mean(weights[~np.isnan(weights)] < _LOW_WEIGHT))
    message = ""
    if share > _FREQUENT_OUTLIERS:
        message = (
            f"The fit downweights {share:.0%} of the untreated cells, so large values are part of "
            "this outcome. If their frequency changes over time, the effect is biased. Compare it "
            "with estimator='least-squares', or take logs."
        )
    tested = "share of the untreated cells that are downweighted"
    return Check("discounted cells", tested, share, message, DataWarning)


def selection_check(distance: float) -> Check:
    """Check the ``distance``, in standard errors, to the effect that the factors alone give."""
    message = ""
    if distance > tuning.MAYBE_SELECTED:
        message = (
            f"The factors alone give an effect that differs by {distance:.1f} standard errors. If "
            "units were chosen for their lasting trends, not for their recent past, that is the "
            "better one. Look at the event study, and report errors='independent' too."
        )
    tested = "the standard errors by which the factors alone give another effect"
    return Check("selection", tested, distance, message, SpecificationWarning)


def lag_check(names: list[Hashable]) -> Check:
    """Fail if there are any ``names`` of covariates that are lags of the outcome."""
    message = ""
    if names:
        message = (
            f"{name_some(names)} is a lag of the outcome, so it carries the effect into the "
            "counterfactual. Remove it: errors='persistent' allows for the outcome's past."
        )
    tested = "covariates that are lags of the outcome"
    return Check("lagged outcome", tested, len(names), message, SpecificationWarning)


def placebo_check(pvalue: float) -> Check:
    """Fail if the placebo test finds an effect before treatment."""
    message = ""
    if pvalue < _LEVEL:
        message = (
            "The treated units leave their counterfactual before treatment. Date it earlier if it "
            "was foreseen; otherwise the controls do not show what would have happened."
        )
    return Check("placebo", "the p-value of placebo_test()", pvalue, message, SpecificationWarning)


def _untreated_outcome(assignment: Assignment) -> FloatArray:
    """Return the (T, N) outcome in the order of time, with NaN where treated or missing."""
    values = assignment.data.table.values[assignment.order]
    return np.where(assignment.observed & ~assignment.treated, values, np.nan)


def _median_levels_and_changes(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each unit's median value and its median absolute change, both (N,)."""
    return column_quantiles(values, 0.5), column_quantiles(np.abs(np.diff(values, axis=0)), 0.5)
