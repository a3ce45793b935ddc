"""A quarterly series from a monthly panel: by every series, or by a bridge on the factors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfmodel._base.intervals import t_bounds
from mfmodel._core.robust import fit_student, leverage_weights
from mfmodel._core.spread import wide_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.ridge import RidgeFit, fit_ridge
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._factor.dynamics.state_space import QUARTER, quarterly_factors
from mfmodel._factor.dynamics.target import Calendar, Target
from mfmodel._util.messages import DataWarning, InferenceWarning, name_some, warn
from mfmodel._util.types import FloatArray, IntArray


class _Found(NamedTuple):
    """Each quarter's estimate and variance, less the regression's errors, whose size is ``spread``.

    ``reach`` is how many times further than usual the regressors lie.
    """

    values: FloatArray
    variances: FloatArray
    spread: float
    df: int
    reach: FloatArray | float = 1.0


def nowcast(state: State, panel: Observed, y: Any, alpha: float, bridge: bool) -> pd.DataFrame:
    """The regression is estimated on the fitted months, and applied to those of the ``panel``."""
    target = Target(y, state.fitted)
    calendar = Calendar(panel.periods, target.frequency)
    method = _by_factors if bridge or state.series is None else _by_series
    values, variances, spread, df, reach = method(state, panel, target, calendar)
    noise = pd.Series(panel.measurements.noise).groupby(calendar.owners).mean().to_numpy()
    errors = np.hypot(np.sqrt(variances), spread * np.maximum(noise / tuning.TURBULENT, reach))
    point = pd.DataFrame({"nowcast": values}, calendar.quarters.rename("quarter"))
    lower, upper = t_bounds(point, point * 0 + errors[:, None], np.array(df, float), alpha)
    return point.assign(se=errors, lower=lower["nowcast"], upper=upper["nowcast"])


def series_regression(state: State, target: Target) -> RidgeFit:
    """That of the target on every series' quarters, in the fitted sample."""
    target.require(tuning.FEWEST_QUARTERS)
    if (key := target.outcome.tobytes() + target.ends.tobytes()) not in state.regressions:
        regressors = by_quarter(state.filtered.values, target.ends)
        state.regressions[key] = fit_ridge(target.outcome, regressors)
    target.warn_if_persistent(state.regressions[key].errors)
    return state.regressions[key]


def by_quarter(values: FloatArray, ends: IntArray) -> FloatArray:
    """The growth of the quarters that end in these months."""
    padded = np.pad(values, ((len(QUARTER) - 1, 0), (0, 0)))
    return np.asarray(sum(weight * padded[ends + lag] for lag, weight in enumerate(QUARTER)))


def quarter_gradient(slopes: FloatArray, n_months: int) -> FloatArray:
    """The slopes of the estimate in each of so many months, up to the quarter's last."""
    return np.outer(np.pad(QUARTER, (n_months, 0))[-n_months:], slopes)


def _by_series(state: State, panel: Observed, target: Target, calendar: Calendar) -> _Found:
    fit, cleaned = series_regression(state, target), state.cleaned(panel)
    found = state.filter.run(cleaned, calendar.steps)
    holes = np.pad(np.isnan(cleaned), ((0, calendar.steps), (0, 0)), constant_values=True)
    variances, slopes = np.zeros(len(calendar.ends)), state.filter.slopes
    for quarter, end in enumerate(calendar.ends + 1):
        if holes[max(end - len(QUARTER), 0) : end].any():
            months = slice(max(end - 2 * len(QUARTER), 0), end)
            gradient = quarter_gradient(fit.params[1:], end - months.start)
            _, variances[quarter] = slopes(gradient, holes[months], found.shares[months])
    spread = float(wide_scales(fit.errors[:, None])[0])
    regressors = by_quarter(found.values, calendar.ends)
    values = fit.params[0] + regressors @ fit.params[1:]
    variances += fit.variances(regressors)
    # The months before the panel are not known at all.
    lacking = np.cumsum(QUARTER**2)[::-1] / np.sum(QUARTER**2)
    for quarter in np.flatnonzero(calendar.ends < len(QUARTER) - 1).tolist():
        variances[quarter] += lacking[calendar.ends[quarter] + 1] * np.var(target.outcome)
    # A regression's errors grow with its terms, once those leave the range that it has seen.
    past = by_quarter(state.filtered.values, target.ends)
    usual, terms = (np.linalg.norm(one * fit.params[1:], axis=1) for one in (past, regressors))
    reach = np.maximum(terms / (np.quantile(usual, tuning.USUAL_REACH) or np.inf), 1)
    if terms[-1] > tuning.FAR_REACH * usual.max():
        warn(
            f"The series in {calendar.quarters[-1]} lie far beyond all the fitted quarters, so its "
            "nowcast is an extrapolation. Its interval is wider for that, but in such a crisis "
            "even that may fail; set it beside other evidence.",
            InferenceWarning,
        )
    _warn_of_lone_jumps(state, panel, cleaned)
    return _Found(values, variances, spread, len(fit.errors) - 1, reach)


def _warn_of_lone_jumps(state: State, panel: Observed, cleaned: FloatArray) -> None:
    """A month's first releases may show a crisis, or a fault; only the others can tell."""
    for month in np.flatnonzero(~np.isnan(cleaned).all(axis=1))[-1:]:
        cut = state.standardized(panel)[month] - cleaned[month]
        discounted = np.abs(cut) > state.error.scales
        if 2 * discounted.sum() >= np.sum(~np.isnan(cut)):
            warn(
                f"The nowcast discounts the jump of {name_some(state.fit.panel.series[discounted])}"
                f" in {name_some([panel.periods[month]])}, as too few other series bear it out. If "
                "it is real, the nowcast and its interval understate it: add more series for that "
                "month.",
                DataWarning,
            )


def _by_factors(state: State, panel: Observed, target: Target, calendar: Calendar) -> _Found:
    factors = quarterly_factors(state.var, state.measurements, 0)[0][target.ends]
    design = np.column_stack([np.ones(len(factors)), factors])
    n_rows, size = design.shape
    target.require(tuning.QUARTERS_PER_COEFFICIENT * size, ", or use fewer factors")
    fit = fit_student(target.outcome[:, None], design, leverage_weights(design))
    # Residuals are smaller than errors, and a prediction's errors larger.
    inflation = np.sqrt((n_rows + size) / (n_rows - size))
    target.warn_if_persistent(fit.resid[:, 0])
    found = quarterly_factors(state.var, panel.measurements, calendar.steps)
    (factors, covariances), slopes = (one[calendar.ends] for one in found), fit.params[1:, 0]
    values, spread = fit.params[0, 0] + factors @ slopes, wide_scales(fit.resid)[0] * inflation
    return _Found(values, slopes @ covariances @ slopes, spread, n_rows - size)
