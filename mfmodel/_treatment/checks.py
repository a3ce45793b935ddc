"""The checks of a treatment effect."""

from collections.abc import Hashable

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.hypotheses import TTest
from mfmodel._core.spread import column_quantiles, pooled_scale
from mfmodel._treatment import tuning
from mfmodel._treatment.counterfactuals import Counterfactuals
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.fit import gaps
from mfmodel._util.messages import (
    DataWarning,
    InferenceWarning,
    SpecificationWarning,
    count_of,
    name_some,
)
from mfmodel._util.types import FloatArray

_FEW_CONTROLS = 5  # fewer cannot show how far a unit may stray
_FAR = 1.0  # of the controls' range; one more control lies so far beyond it very rarely
_OFTEN_WILD = 0.03  # of the cells; more are part of the outcome's distribution, and of its mean
_PROPORTIONAL, _UNLIKE = 0.7, 5.0  # a correlation of logs; rates and logs differ far less
_LEVEL = 0.05


def controls_check(given: Assignment, cells: Counterfactuals, att: TTest) -> Check:
    counts, fault = cells.n_controls, ""
    periods = given.periods[np.unique(cells.periods[counts < _FEW_CONTROLS])]
    if len(periods):
        fault = (
            f"There are fewer than {_FEW_CONTROLS} controls in {count_of(len(periods), 'period')}: "
            f"{name_some(periods)}. Intervals that use them are unreliable, or NaN with a single "
            "control. Add controls, or leave those periods out."
        )
    elif att.sd.isna().any():
        fault = (
            "The controls are predicted exactly, so the standard error is NaN. Check that the "
            "outcome is not constant, or a function of the covariates."
        )
    tested = "the fewest controls behind a counterfactual"
    return Check("controls", tested, counts.min(), fault, InferenceWarning)


def range_check(given: Assignment, cells: Counterfactuals) -> Check:
    """By each unit's median level and median change, against the period's median unit."""
    values = given.data.table.values[given.order]
    values = np.where(given.observed & ~given.treated, values, np.nan)
    values -= column_quantiles(values.T, 0.5)[:, None]
    treated = np.isin(np.arange(values.shape[1]), cells.units)
    others, beyond = given.controls & ~treated, np.zeros(len(treated))
    for part in (values, np.abs(np.diff(values, axis=0))):
        own = column_quantiles(part, 0.5)
        known = own[others & ~np.isnan(own)]
        if len(known) >= _FEW_CONTROLS and np.ptp(known):
            beyond = np.fmax(
                beyond, np.maximum(own - known.max(), known.min() - own) / np.ptp(known)
            )
    far = given.units[np.flatnonzero(treated & (beyond > _FAR))]
    fault = (
        f"Before treatment, the level or the changes of {name_some(far)} lie far outside the "
        "controls' range, so the counterfactual is an extrapolation. Take logs or rates, so that "
        "units are alike, or add controls of that kind."
    )
    tested = "how far a treated unit lies beyond the controls' range, over its width"
    return Check("range", tested, beyond[treated].max(), fault * bool(len(far)), DataWarning)


def proportion_check(given: Assignment) -> Check:
    """An outcome that grows by percentages has no additive period effects."""
    values = given.data.table.values[given.order]
    values = np.where(given.observed & ~given.treated, values, np.nan)
    levels, moves = (
        column_quantiles(one, 0.5) for one in (values, np.abs(np.diff(values, axis=0)))
    )
    known, ratio = (levels > 0) & (moves > 0), 1.0
    if known.sum() >= _FEW_CONTROLS and np.nanmin(values) >= 0:
        logs = np.log([levels[known], moves[known]])
        if np.ptp(logs, axis=1).all() and np.corrcoef(logs)[0, 1] > _PROPORTIONAL:
            ratio = float(np.exp(np.ptp(np.quantile(logs[1], [0.1, 0.9]))))
    fault = (
        f"The outcome's changes grow with its level, and are {ratio:.0f} times as large in large "
        "units as in small ones. Large units then have no like controls, and tests reject too "
        "often. Take logs, or divide by each unit's size."
    )
    tested = "large units' changes over small ones', if they follow the level"
    return Check("proportional changes", tested, ratio, fault * (ratio > _UNLIKE), DataWarning)


def gaps_check(given: Assignment, cells: Counterfactuals, att: TTest) -> Check:
    """A treated cell counts in full, as a large effect must."""
    found, weights = gaps(given, cells)
    sizes = np.abs(found - np.median(found))
    usual = max(pooled_scale(sizes), np.median(cells.sizes) * np.nanstd(cells.placebos))
    cell = int(np.argmax(sizes * weights))
    moves = sizes[cell] * weights[cell] / weights.sum() / att.sd.iloc[0]
    fault = (
        f"The gap of {name_some([given.units[cells.units[cell]]])} in "
        f"{name_some([given.periods[cells.periods[cell]]])}, {found[cell]:.3g}, is unlike the "
        f"others, and moves the average by {moves:.1f} standard errors. Check that value, and "
        "the unit's past."
    )
    failed = bool(sizes[cell] > tuning.GROSS_ERROR * usual and moves > 1)
    tested = "the standard errors by which one treated cell moves the average"
    return Check("one treated cell", tested, moves, fault * failed, DataWarning)


def discount_check(weights: FloatArray) -> Check:
    share = float(np.mean(weights[~np.isnan(weights)] < 0.5))
    fault = (
        f"The fit discounts {share:.0%} of the untreated cells, so large values are part of this "
        "outcome. If their frequency changes over time, the effect is biased. Compare it with "
        "estimator='least-squares', or take logs."
    )
    tested = "share of the untreated cells that are discounted"
    return Check("discounted cells", tested, share, fault * (share > _OFTEN_WILD), DataWarning)


def selection_check(distance: float) -> Check:
    fault = (
        f"The factors alone give an effect that differs by {distance:.1f} standard errors. If "
        "units were chosen for their lasting trends, not for their recent past, that is the better "
        "one. Look at the event study, and report errors='independent' too."
    )
    tested = "the standard errors by which the factors alone give another effect"
    failed = bool(distance > tuning.MAYBE_SELECTED)
    return Check("selection", tested, distance, fault * failed, SpecificationWarning)


def lag_check(names: list[Hashable]) -> Check:
    fault = (
        f"{name_some(names)} is a lag of the outcome, so it carries the effect into the "
        "counterfactual. Remove it: errors='persistent' allows for the outcome's past."
    )
    tested = "covariates that are lags of the outcome"
    return Check("lagged outcome", tested, len(names), fault * bool(names), SpecificationWarning)


def placebo_check(pvalue: float) -> Check:
    fault = (
        "The treated units leave their counterfactual before treatment. Date it earlier if it "
        "was foreseen; otherwise the controls do not show what would have happened."
    )
    tested = "the p-value of placebo_test()"
    return Check("placebo", tested, pvalue, fault * bool(pvalue < _LEVEL), SpecificationWarning)
