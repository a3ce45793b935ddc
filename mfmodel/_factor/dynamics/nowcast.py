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
from mfmodel._util.types import BoolArray, FloatArray, IntArray


class _QuarterlyEstimates(NamedTuple):
    """The nowcasts of Q quarters, and the parts of their standard errors, over the target's scale.

    ``variances`` (Q,) are those of the ``values`` as estimates of the regression's fitted values.
    The regression's own errors have ``error_scale``, with ``df`` degrees of freedom.
    ``extrapolation`` is at least one: how many times larger than usual the regression's terms are.
    """

    values: FloatArray
    variances: FloatArray
    error_scale: float
    df: int
    extrapolation: FloatArray | float = 1.0


def nowcast(state: State, panel: Observed, y: Any, alpha: float, bridge: bool) -> pd.DataFrame:
    """Return the nowcast of ``y`` in each quarter of the ``panel``, with Student's intervals.

    The regression is estimated on the fitted months. With a quarter's mean noise::

        se^2 = variance + (error_scale * max(noise / TURBULENT_NOISE, extrapolation))^2
    """
    target = Target(y, state.fitted)
    calendar = Calendar(panel.periods, target.frequency)
    if bridge or state.series is None:
        estimates = _by_factors(state, panel, target, calendar)
    else:
        estimates = _by_series(state, panel, target, calendar)

    monthly_noise = pd.Series(panel.measurements.noise)
    noise = monthly_noise.groupby(calendar.quarter_of_month).mean().to_numpy()
    widening = np.maximum(noise / tuning.TURBULENT_NOISE, estimates.extrapolation)
    errors = np.hypot(np.sqrt(estimates.variances), estimates.error_scale * widening)
    point = pd.DataFrame({"nowcast": estimates.values}, calendar.quarters.rename("quarter"))
    lower, upper = t_bounds(point, pd.DataFrame(errors), np.array(estimates.df, float), alpha)
    return target.scale * point.assign(se=errors, lower=lower["nowcast"], upper=upper["nowcast"])


def series_regression(state: State, target: Target) -> RidgeFit:
    """Return the ridge regression of the target on every series' quarters in the fitted sample."""
    target.require(tuning.FEWEST_QUARTERS)
    key = target.outcome.tobytes() + target.ends.tobytes()
    if key not in state.regressions:
        regressors = by_quarter(state.filtered.values, target.ends)
        state.regressions[key] = fit_ridge(target.outcome, regressors)
    target.warn_if_persistent(state.regressions[key].errors)
    return state.regressions[key]


def by_quarter(values: FloatArray, ends: IntArray) -> FloatArray:
    """Return the (Q, N) growth in the quarters that end at ``ends``, from (T, N) monthly growth.

    It is ``(x[t] + 2 x[t-1] + 3 x[t-2] + 2 x[t-3] + x[t-4]) / 3`` (Mariano and Murasawa, 2003).
    Months before the first count as zero.
    """
    padded = np.pad(values, ((len(QUARTER) - 1, 0), (0, 0)))
    return np.asarray(sum(weight * padded[ends + month] for month, weight in enumerate(QUARTER)))


def quarter_gradient(slopes: FloatArray, n_months: int) -> FloatArray:
    """Return the (n_months, N) derivatives of a nowcast in the months up to its quarter's last.

    ``slopes`` (N,) are the regression's, on the series' quarterly growth.
    """
    month_weights = np.pad(QUARTER, (n_months, 0))[-n_months:]
    return np.outer(month_weights, slopes)


def _by_series(
    state: State, panel: Observed, target: Target, calendar: Calendar
) -> _QuarterlyEstimates:
    """Return the nowcasts from the ridge regression on all series, with missing months filled."""
    fit = series_regression(state, target)
    constant, slopes = fit.params[0], fit.params[1:]
    cleaned = state.cleaned(panel)
    filtered = state.filter.run(cleaned, calendar.steps)
    regressors = by_quarter(filtered.values, calendar.ends)

    missing = np.pad(np.isnan(cleaned), ((0, calendar.steps), (0, 0)), constant_values=True)
    variances = _variances_of_fills(state, missing, filtered.shares, slopes, calendar.ends)
    variances += fit.variances(regressors)
    variances += _shares_before_panel(calendar.ends) * np.var(target.outcome)

    # A regression's errors grow with its terms, once those leave the range that it has seen.
    fitted_regressors = by_quarter(state.filtered.values, target.ends)
    fitted_terms = np.linalg.norm(fitted_regressors * slopes, axis=1)
    terms = np.linalg.norm(regressors * slopes, axis=1)
    usual = np.quantile(fitted_terms, tuning.USUAL_TERMS_QUANTILE)
    extrapolation = np.maximum(terms / usual, 1) if usual else 1.0
    if terms[-1] > tuning.EXTRAPOLATION_RATIO * fitted_terms.max():
        warn(
            f"The series in {calendar.quarters[-1]} lie far beyond all the fitted quarters, so its "
            "nowcast is an extrapolation. Its interval is wider for that, but in such a crisis "
            "even that may fail; set it beside other evidence.",
            InferenceWarning,
        )
    _warn_of_lone_jumps(state, panel, cleaned)
    return _QuarterlyEstimates(
        values=constant + regressors @ slopes,
        variances=variances,
        error_scale=float(wide_scales(fit.errors[:, None])[0]),
        df=len(fit.errors) - 1,
        extrapolation=extrapolation,
    )


def _variances_of_fills(
    state: State, missing: BoolArray, shares: FloatArray, slopes: FloatArray, ends: IntArray
) -> FloatArray:
    """Return the (Q,) variances that the (T, N) missing cells add to the quarters' nowcasts.

    A quarter counts if one of its five months has a missing cell. The fills' errors are then traced
    back through five more months.
    """
    variances = np.zeros(len(ends))
    for quarter, stop in enumerate(ends + 1):
        if missing[max(stop - len(QUARTER), 0) : stop].any():
            start = max(stop - 2 * len(QUARTER), 0)
            gradient = quarter_gradient(slopes, stop - start)
            _, variance = state.filter.slopes(gradient, missing[start:stop], shares[start:stop])
            variances[quarter] = variance
    return variances


def _shares_before_panel(ends: IntArray) -> FloatArray:
    """Return the (Q,) shares of the quarters' variances that come from months before the panel.

    With independent months, that is those months' share of the squared weights.
    """
    shares_from_lag = np.cumsum(QUARTER**2)[::-1] / np.sum(QUARTER**2)
    shares = np.zeros(len(ends))
    is_early = ends < len(QUARTER) - 1
    shares[is_early] = shares_from_lag[ends[is_early] + 1]
    return shares


def _warn_of_lone_jumps(state: State, panel: Observed, cleaned: FloatArray) -> None:
    """Warn if winsorising cut at least half the values of the last month that has any.

    A month's first releases may show a crisis or a data error, and only other series can tell.
    """
    observed_months = np.flatnonzero(~np.isnan(cleaned).all(axis=1))
    if not len(observed_months):
        return
    month = observed_months[-1]
    removed = state.standardized(panel)[month] - cleaned[month]
    is_cut = np.abs(removed) > state.error.scales
    if 2 * is_cut.sum() >= np.sum(~np.isnan(removed)):
        warn(
            f"The nowcast downweights the jump of {name_some(state.fit.panel.series[is_cut])} "
            f"in {name_some([panel.periods[month]])}, as too few other series bear it out. If "
            "it is real, the nowcast and its interval understate it: add more series for that "
            "month.",
            DataWarning,
        )


def _by_factors(
    state: State, panel: Observed, target: Target, calendar: Calendar
) -> _QuarterlyEstimates:
    """Return the nowcasts from the bridge, a robust regression on the quarters' factors."""
    fitted_factors, _ = quarterly_factors(state.var, state.measurements, steps=0)
    design = np.column_stack([np.ones(len(target.ends)), fitted_factors[target.ends]])
    n_rows, n_params = design.shape
    target.require(tuning.QUARTERS_PER_COEFFICIENT * n_params, ", or use fewer factors")
    fit = fit_student(target.outcome[:, None], design, leverage_weights(design))
    target.warn_if_persistent(fit.resid[:, 0])
    constant, slopes = fit.params[0, 0], fit.params[1:, 0]

    # Residuals have (n - k) / n of the errors' variance, and predictions' errors (n + k) / n.
    inflation = np.sqrt((n_rows + n_params) / (n_rows - n_params))
    factors, covariances = quarterly_factors(state.var, panel.measurements, calendar.steps)
    return _QuarterlyEstimates(
        values=constant + factors[calendar.ends] @ slopes,
        variances=slopes @ covariances[calendar.ends] @ slopes,
        error_scale=wide_scales(fit.resid)[0] * inflation,
        df=n_rows - n_params,
    )
