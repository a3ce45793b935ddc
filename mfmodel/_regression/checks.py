"""The checks of a panel regression's data and slopes: what each finds, and what to do."""

from dataclasses import replace
from itertools import compress

import numpy as np

from mfmodel._base.checks import Check, ties_check
from mfmodel._base.measures import autocorrelation, dominance
from mfmodel._core import tuning as core_tuning
from mfmodel._core.cells import Cells
from mfmodel._core.principal import fit_principal
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import MEDIAN_TO_SIGMA
from mfmodel._regression import tuning
from mfmodel._regression.estimation.feedback import feedback_statistics
from mfmodel._regression.estimation.jackknife import half_panels
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import linear_combinations, project_out
from mfmodel._regression.panel import PooledPanel
from mfmodel._regression.regressors import select_regressors
from mfmodel._util.messages import DataWarning, InferenceWarning, SpecificationWarning, name_some
from mfmodel._util.types import BoolArray, FloatArray

# A modal fit needs this many cells for each parameter.
_FEWEST_MODAL_CELLS = 3
# A spread or a share this small, against the whole, is rounding.
_ROUNDING = 1e-6
# One cell dominates a sum of squares if it holds more than this share of it.
_DOMINANT_SHARE = 0.5
# In a panel with fewer cells, one may hold so much by chance.
_FEWEST_CELLS = 100
# The share of a regressor's variation that is off one common path. With less, the units' slopes
# err together.
_LEAST_OFF_PATH = 0.05
# The share of the units in which a regressor must be constant, to show the effects without it.
_FEWEST_CONSTANT_UNITS = 0.05
# A bias from feedback is about n_effects sqrt(N / T) standard errors, and matters beyond this.
_MATERIAL_BIAS = 0.3
# The jackknife should change no slope by more standard errors, if no regressor has feedback.
_CHANCE_CORRECTION = 2.5
# A half panel needs this many effective periods for each of a unit's effects.
_SHORTEST_HALF = 3.0
# The greatest credible bias of a lag's slope, times T, for each effect. Nickell's is at most 3.
_GREATEST_BIAS = 4.5
# The jackknife has spoilt the fit if it multiplies the absolute residuals by more than this.
_SPOILT_FIT = 2


def size_check(panel: PooledPanel, df_resid: int, modal: bool) -> Check:
    """Check that a modal fit has enough cells for each parameter."""
    n_parameters = panel.usable.n_cells - df_resid
    ratio = panel.usable.n_cells / n_parameters
    message = ""
    if modal and ratio < _FEWEST_MODAL_CELLS:
        message = (
            f"With {ratio:.1f} cells for each parameter, a modal fit and its standard "
            "errors are unreliable. Use fewer factors, or estimator='least-squares'."
        )
    return Check("size", "cells for each parameter", ratio, message, SpecificationWarning)


def tied_outcome_check(panel: PooledPanel, optimum: Optimum) -> Check:
    """Check that the outcome of a modal fit does not take one value in many cells."""
    remedy = ""  # ties do least squares no harm
    if optimum.is_modal:
        remedy = (
            "The mode is that value whatever the regressors are, so the modal slopes are biased "
            "towards zero and mean little. Use estimator='least-squares'."
        )
    return ties_check(panel, optimum.problem, remedy, own_medians=True)


def exact_fit_check(optimum: Optimum) -> Check:
    """Check that the residuals, or most of them in a modal fit, are more than rounding."""
    problem = optimum.problem
    if optimum.is_modal:
        spread = float(MEDIAN_TO_SIGMA * np.median(np.abs(optimum.residuals[problem.observed])))
        subject = "Most residuals"
        remedy = "Check that no regressor is the outcome itself, or use estimator='least-squares'."
    else:
        spread = float(np.sqrt(np.mean(optimum.residuals**2 * problem.cell_weights)))
        subject = "The residuals"
        remedy = "Check that no regressor is the outcome itself."
    message = ""
    if spread < _ROUNDING:
        message = f"{subject} are zero but for rounding, so the standard errors are NaN. {remedy}"
    tested = "the residuals' spread over the outcome's"
    return Check("exact fit", tested, spread, message, InferenceWarning)


def outlier_check(panel: PooledPanel, optimum: Optimum, is_exact: bool) -> Check:
    """Check that no one cell dominates the squared residuals, or a factor, of least squares."""
    problem, estimate = optimum.problem, optimum.estimate
    squares = optimum.residuals**2 * problem.cell_weights
    share = float(squares.max() / max(squares.sum(), tuning.TINY))
    period, unit = _largest_cell(squares)
    if estimate.n_factors:  # least squares gives a large outlier a factor, and then no residual
        period_share, factor_period = dominance(estimate.factors, estimate.loadings)[:2]
        unit_share, factor_unit = dominance(estimate.loadings, estimate.factors)[:2]
        factor_share = min(period_share, unit_share)
        if factor_share > share and problem.observed[factor_period, factor_unit]:
            share = factor_share
            period, unit = factor_period, factor_unit

    is_dominant = share > _DOMINANT_SHARE and problem.n_observed >= _FEWEST_CELLS
    message = ""
    if is_dominant and not optimum.is_modal and not is_exact:
        message = (
            f"One cell, {_name_cell(panel, period, unit)}, holds {share:.0%} of the squared "
            "residuals or of a factor, and can move least squares far. Check its values, or use "
            "estimator='modal'."
        )
    tested = "one cell's greatest share of the squared residuals or of a factor"
    return Check("outliers", tested, share, message, DataWarning)


def missing_cells_check(optimum: Optimum) -> Check:
    """Check that the fitted values of missing cells stay near the data's range."""
    ratio = optimum.runaway_ratio
    message = ""
    if ratio > tuning.RUNAWAY:
        message = (
            f"The factors run away in missing cells, to {ratio:.2g} times the data's range. Do not "
            "use the fitted values there, and compare the slopes with those of fewer factors."
        )
    tested = "the furthest fitted value of a missing cell, over the data's range"
    return Check("missing cells", tested, ratio, message, SpecificationWarning)


def feedback_check(panel: PooledPanel, optimum: Optimum, is_corrected: bool) -> Check:
    """Check that no regressor responds to past errors, unless the bias is small or corrected."""
    problem, estimate = optimum.problem, optimum.estimate
    within = _within_regressors(panel, estimate, optimum.positive_curvatures)
    statistics = np.where(panel.lagged, np.inf, feedback_statistics(optimum, within))
    has_feedback = statistics > tuning.FEEDBACK

    cells_by_unit = problem.counts[0]
    n_effects = problem.shared.shape[1] + estimate.n_factors + len(problem.varying)
    relative_bias = n_effects * np.sqrt(len(cells_by_unit) / cells_by_unit.mean())

    message = ""
    if has_feedback.any() and relative_bias > _MATERIAL_BIAS and not is_corrected:
        if not len(problem.pooled):
            remedy = "Fit with bias_correction=True and slopes='pooled'"
        elif flaw_in_halves(panel, optimum):
            remedy = (
                "The halves of this panel cannot bear bias_correction, so leave such regressors out"
            )
        else:
            remedy = "Fit with bias_correction=True"
        names = name_some(compress(panel.names, has_feedback.tolist()))
        message = (
            f"Past errors move {names}, as they do a lagged outcome. That biases the slopes by "
            f"about 1 / T, which the standard errors do not show. {remedy}."
        )
    tested = "the greatest t statistic of a response to past errors; infinite for a lagged outcome"
    return Check("feedback", tested, statistics.max(), message, InferenceWarning)


def correction_check(
    panel: PooledPanel,
    optimum: Optimum,
    corrected: Optimum,
    standard_errors: FloatArray,
    has_feedback: bool,
) -> Check:
    """Check the jackknife's premise, that the halves differ from the whole by their bias alone.

    Without feedback there is little bias, so the correction should be small. With feedback, the
    halves must be long enough, and a lag's correction no larger than its bias can be.
    """
    estimate = optimum.estimate
    changes = np.abs(panel.basis @ (corrected.estimate.pooled_slopes - estimate.pooled_slopes))
    errors_of_slopes = standard_errors[-len(changes) :]  # without any intercept's
    greatest_change = float(np.max(changes / errors_of_slopes.clip(tuning.TINY)))
    if has_feedback:
        is_suspect = _halves_are_short(panel, optimum, changes) or _exceeds_any_bias(
            panel, estimate.n_factors, changes
        )
    else:
        is_suspect = greatest_change > _CHANCE_CORRECTION
    # An intercept that a factor can stand in for may land anywhere, and spoil the fit.
    is_spoilt = np.abs(corrected.residuals).sum() > _SPOILT_FIT * np.abs(optimum.residuals).sum()

    message = ""
    if is_suspect or is_spoilt:
        ending = ", and those of factors(0)." if estimate.n_factors else "."
        message = (
            "The halves of this panel are too short or too unlike for the bias correction, which "
            f"is then apt to overshoot. Report the slopes with and without it{ending}"
        )
    tested = "the greatest change that it made, in standard errors"
    return Check("bias correction", tested, greatest_change, message, InferenceWarning)


def _halves_are_short(panel: PooledPanel, optimum: Optimum, changes: FloatArray) -> bool:
    """Return whether a half's ``(T / 2) sqrt(1 - rho)`` effective periods are too few.

    ``rho`` is the autocorrelation of the regressor whose term the (K,) ``changes`` of the slopes
    move most. The periods are set against a unit's effects, in which a factor counts twice.
    """
    problem, estimate = panel.problem, optimum.estimate
    within = _within_regressors(panel, estimate, optimum.positive_curvatures)
    most_changed = (changes * np.linalg.norm(within, axis=(1, 2))).argmax()
    rho = autocorrelation(within[most_changed])
    effective_periods = problem.counts[0].mean() / 2 * np.sqrt(abs(1 - rho))
    n_effects = problem.shared.shape[1] + 2 * estimate.n_factors
    return bool(effective_periods < _SHORTEST_HALF * n_effects)


def _exceeds_any_bias(panel: PooledPanel, n_factors: int, changes: FloatArray) -> bool:
    """Return whether the slope on a lag of the outcome changed by more than its bias can be."""
    problem = panel.problem
    n_effects = problem.shared.shape[1] + n_factors
    greatest_bias = _GREATEST_BIAS * n_effects / problem.counts[0].mean()
    for term in np.flatnonzero(panel.lagged):
        lag = linear_combinations(panel.to_user_regressors[[term]], problem.pooled)[0]
        # The lag and the outcome were scaled differently. Their changes' spreads undo that.
        lag_spread = np.nanstd(np.diff(np.where(problem.observed, lag, np.nan), axis=0))
        outcome_spread = np.nanstd(np.diff(problem.values, axis=0))
        if changes[term] * lag_spread / outcome_spread > greatest_bias:
            return True
    return False


def flaw_in_halves(panel: PooledPanel, optimum: Optimum) -> str:
    """Return why some half of the jackknife cannot identify every slope, or "" if all can."""
    n_factors = optimum.estimate.n_factors
    for half in half_panels(optimum):
        n_units, n_periods = map(np.count_nonzero, half.counts)
        per_unit = half.shared.shape[1] + n_factors
        per_period = half.time_effects + n_factors
        n_parameters = n_units * per_unit + (n_periods - per_unit) * per_period + len(half.pooled)
        if half.n_observed <= n_parameters:
            return "There are too few cells"
        regressors = linear_combinations(panel.to_user_regressors, half.pooled)
        try:
            select_regressors(replace(half, pooled=regressors), panel.names, dummies=(), coding={})
        except ValueError as error:
            return str(error).split(". Remove")[0]  # the cause, without the remedy
    return ""


def shared_path_check(panel: PooledPanel, optimum: Optimum) -> tuple[Check, BoolArray]:
    """Check that mean-group slopes are identified, and mark the (K,) ones that are not.

    If a regressor follows one path in all units, a factor or the time effects can follow it too.
    """
    problem, n_factors = optimum.problem, optimum.estimate.n_factors
    shares = np.ones(len(panel.names))
    if n_factors or problem.time_effects:
        shares = np.array([_share_off_path(problem, regressor) for regressor in problem.varying])
    # With time effects alone, the variance allows for a path that is nearly common.
    least_share = _LEAST_OFF_PATH if n_factors else _ROUNDING
    is_covariate = [name in panel.data.covariates for name in panel.names]  # not the intercept
    is_unidentified = (shares < least_share) & is_covariate

    message = ""
    if is_unidentified.any():
        message = (
            f"All units' {panel.name_terms(is_unidentified)} follow one path, which the factors or "
            "time effects can follow too. The mean slope is not identified, and its standard error "
            "is NaN. Use slopes='pooled'."
        )
    tested = "the least share of a regressor's variation that is off one common path"
    check = Check("identification", tested, shares.min(), message, InferenceWarning)
    return check, is_unidentified


def _share_off_path(problem: Problem, regressor: FloatArray) -> float:
    """Return the share of a (T, N) regressor's variation that one principal component leaves.

    Each unit is first scaled to a mean square of one, about its mean if there are entity effects.
    The share counts as one if the regressor is constant in enough units.
    """
    values = np.where(problem.observed, regressor, np.nan)
    if problem.shared.size:
        values = values - np.nanmean(values, axis=0)
    spreads = np.sqrt(np.nanmean(values**2, axis=0))
    varies = spreads > core_tuning.COLLINEAR * spreads.max()
    if np.mean(varies) <= 1 - _FEWEST_CONSTANT_UNITS:
        return 1.0
    paths = values[:, varies] / spreads[varies]
    factor_problem = Problem(
        Cells(paths), shared=problem.shared[:, :1], varying=np.empty((0, *paths.shape))
    )
    return fit_principal(factor_problem, 1, core_tuning.ROUGH).objective


def leverage_check(panel: PooledPanel, optimum: Optimum, information: FloatArray | None) -> Check:
    """Check that no cell, nor the outlying cells together, hold most information on a slope.

    ``information`` (terms, T, N) has each cell's share of each term's variance. It is None for
    mean-group slopes.
    """
    problem = panel.problem
    shares = np.zeros(len(panel.names))
    if information is not None:
        information = information[-len(shares) :]  # without any intercept's
        shares = information.max(axis=(1, 2))

    is_outlying = panel.robust_problem.cell_weights < problem.cell_weights
    if not optimum.is_modal and is_outlying.any():  # a kernel discards them, unless they fit
        within = _within_regressors(panel, Estimate.zero(problem), problem.cell_weights)
        squares = within**2 * problem.cell_weights
        squares /= squares.sum(axis=(1, 2), keepdims=True)
        outlying_shares = squares[:, is_outlying].sum(axis=1)
        if outlying_shares.max() > shares.max():
            shares = outlying_shares
            information = squares

    term = int(shares.argmax())
    is_dominant = shares[term] > _DOMINANT_SHARE and problem.n_observed >= _FEWEST_CELLS
    message = ""
    if information is not None and is_dominant:
        period, unit = _largest_cell(information[term])
        message = (
            f"One cell, {_name_cell(panel, period, unit)}, with any like it carries "
            f"{shares[term]:.0%} of the information on {name_some([panel.names[term]])}. Check the "
            "regressor's values there, take its logarithm, or leave such cells out."
        )
    tested = "the greatest share of the information on a slope that one cell or outlying ones hold"
    return Check("leverage", tested, shares[term], message, DataWarning)


def _within_regressors(panel: PooledPanel, estimate: Estimate, weights: FloatArray) -> FloatArray:
    """Return the user's (K, T, N) regressors with the estimate's effects projected out."""
    problem = panel.problem
    within = project_out(problem, estimate, problem.pooled, weights, tuning.PILOT.tol).residuals
    return linear_combinations(panel.to_user_regressors, within) * problem.observed


def _largest_cell(values: FloatArray) -> tuple[int, int]:
    """Return the period and the unit of the largest of the (T, N) values."""
    return divmod(int(values.argmax()), values.shape[1])


def _name_cell(panel: PooledPanel, period: int, unit: int) -> str:
    return f"{name_some([panel.series[unit]])} in {name_some([panel.periods[period]])}"
