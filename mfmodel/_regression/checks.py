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
from mfmodel._regression.covariance.influence import mix
from mfmodel._regression.estimation.feedback import feedback_statistics
from mfmodel._regression.estimation.jackknife import halves
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import project_out
from mfmodel._regression.panel import PooledPanel
from mfmodel._regression.regressors import select_regressors
from mfmodel._util.messages import DataWarning, InferenceWarning, SpecificationWarning, name_some
from mfmodel._util.types import BoolArray, FloatArray

_SHORTEST_HALF = 3.0  # periods for each effect, a factor counting twice, times the root of 1 - rho
_GREATEST_BIAS = 4.5  # over T; Nickell's bias of a lag's slope is at most 3 / T
_CHANCE_CORRECTION = 2.5  # standard errors, where no regressor gives cause for one
_SHORTEST_MODAL = 3  # cells for each parameter
_ROUNDING = 1e-6  # of the outcome's spread
_MOST = 0.5  # one cell's share of a sum of squares
_FEWEST_CELLS = 100  # with fewer, one may hold so much by chance
_SHARED = 0.05  # of a regressor's variation; with less, the units' slopes err together
_MATERIAL = 0.3  # about a bias over its standard error, which goes as the root of N / T


def name_terms(panel: PooledPanel, marks: BoolArray) -> str:
    return name_some(compress(panel.data.regressor_names, marks.tolist()))


def _cell(panel: PooledPanel, sizes: FloatArray) -> str:
    period, unit = divmod(int(sizes.argmax()), sizes.shape[1])
    return f"{name_some([panel.series[unit]])} in {name_some([panel.periods[period]])}"


def _within(panel: PooledPanel, estimate: Estimate, weights: FloatArray) -> FloatArray:
    """The user's regressors, less what the estimate's effects can take of them."""
    problem = panel.problem
    rest = project_out(problem, estimate, problem.pooled, weights, tuning.PILOT.tol).rest
    return mix(panel.unmixing, rest) * problem.observed


def size_check(panel: PooledPanel, df_resid: int, modal: bool) -> Check:
    ratio = panel.usable.n_cells / (panel.usable.n_cells - df_resid)
    fault = (
        f"With {ratio:.1f} cells for each parameter, a modal fit and its standard "
        "errors are unreliable. Use fewer factors, or estimator='least-squares'."
    )
    failed = modal and ratio < _SHORTEST_MODAL
    return Check("size", "cells for each parameter", ratio, fault * failed, SpecificationWarning)


def outcome_checks(panel: PooledPanel, optimum: Optimum) -> tuple[list[Check], bool]:
    """Those of ties, of an exact fit and of outliers; and whether the residuals are rounding."""
    modal, problem, squares = (
        optimum.pilot is not None,
        optimum.problem,
        optimum.errors**2 * optimum.problem.cell_weights,
    )
    remedy = (
        "The mode is that value whatever the regressors are, so the modal slopes are drawn to zero "
        "and mean little. Use estimator='least-squares'."
    )
    ties = ties_check(panel, problem, remedy if modal else "", own_values=True)
    sizes = np.abs(optimum.errors[problem.observed])
    spread = float(MEDIAN_TO_SIGMA * np.median(sizes) if modal else np.sqrt(squares.mean()))
    exact = spread < _ROUNDING
    fault = (
        f"{'Most residuals' if modal else 'The residuals'} are zero but for rounding, so the "
        "standard errors are NaN. Check that no regressor is the outcome itself"
        + (", or use estimator='least-squares'." if modal else ".")
    )
    tested = "the residuals' spread over the outcome's"
    checks = [ties, Check("exact fit", tested, spread, fault * exact, InferenceWarning)]

    estimate, share = optimum.estimate, float(squares.max() / max(squares.sum(), 1e-300))
    if estimate.n_factors:  # least squares gives a large outlier a factor, and then no residual
        period, unit = (
            dominance(estimate.factors, estimate.loadings),
            dominance(estimate.loadings, estimate.factors),
        )
        if min(period[0], unit[0]) > share and problem.observed[period[1], unit[1]]:
            share, squares[period[1], unit[1]] = min(period[0], unit[0]), np.inf
    fault = (
        f"One cell, {_cell(panel, squares)}, holds {share:.0%} of the squared residuals or of a "
        "factor, and can move least squares far. Check its values, or use estimator='modal'."
    )
    failed = not (modal or exact) and share > _MOST and problem.n_observed >= _FEWEST_CELLS
    tested = "one cell's greatest share of the squared residuals or of a factor"
    return [*checks, Check("outliers", tested, share, fault * failed, DataWarning)], exact


def missing_cells_check(optimum: Optimum) -> Check:
    ratio = optimum.runaway
    fault = (
        f"The factors run away in missing cells, to {ratio:.2g} times the data's range. Do not use "
        "the fitted values there, and compare the slopes with those of fewer factors."
    )
    tested = "the furthest fitted value of a missing cell, over the data's range"
    return Check(
        "missing cells",
        tested,
        ratio,
        fault * (ratio > tuning.RUNAWAY),
        SpecificationWarning,
    )


def feedback_check(panel: PooledPanel, optimum: Optimum, reported: Optimum) -> Check:
    problem, estimate = optimum.problem, optimum.estimate
    within = _within(panel, estimate, optimum.concave)
    sizes = np.where(panel.lagged, np.inf, feedback_statistics(optimum, within))
    n_periods = problem.counts[0].mean()
    n_effects = problem.shared.shape[1] + estimate.n_factors + len(problem.varying)
    names, fault = name_some(compress(panel.names, (sizes > tuning.FEEDBACK).tolist())), ""
    if reported is optimum:
        remedy = "Fit with bias_correction=True" + " and slopes='pooled'" * (
            not len(problem.pooled)
        )
        if names and len(problem.pooled) and flaw_in_halves(panel, optimum):
            remedy = (
                "The halves of this panel cannot bear bias_correction, so leave such regressors out"
            )
        fault = (
            f"Past errors move {names}, as they do a lagged outcome. That biases the slopes by "
            f"about 1 / T, which the standard errors do not show. {remedy}."
        )
    failed = bool(names) and n_effects * np.sqrt(len(problem.counts[0]) / n_periods) > _MATERIAL
    tested = "the greatest t statistic of a response to past errors; infinite for a lagged outcome"
    return Check("feedback", tested, sizes.max(), fault * bool(failed), InferenceWarning)


def correction_check(
    panel: PooledPanel, optimum: Optimum, reported: Optimum, errors: FloatArray, fed_back: bool
) -> Check:
    """The jackknife takes the halves to differ from the whole by a bias of order 1 / T alone."""
    problem, estimate = panel.problem, optimum.estimate
    changes = np.abs(panel.basis @ (reported.estimate.pooled_slopes - estimate.pooled_slopes))
    figure = float(np.max(changes / errors[-len(changes) :].clip(1e-300)))
    n_periods, n_effects = problem.counts[0].mean(), problem.shared.shape[1] + estimate.n_factors
    failed = figure > _CHANCE_CORRECTION
    if fed_back:
        within = _within(panel, estimate, optimum.concave)
        root = autocorrelation(within[(changes * np.linalg.norm(within, axis=(1, 2))).argmax()])
        failed = n_periods / 2 * np.sqrt(abs(1 - root)) < _SHORTEST_HALF * (
            n_effects + estimate.n_factors
        )
        for term in np.flatnonzero(panel.lagged):
            regressor = mix(panel.unmixing[[term]], problem.pooled)[0] + 0 * problem.values
            moves, steps = (np.nanstd(np.diff(one, axis=0)) for one in (regressor, problem.values))
            failed |= changes[term] * moves / steps > _GREATEST_BIAS * n_effects / n_periods
    # An intercept that a factor can stand in for may land anywhere, and spoil the fit.
    failed |= np.abs(reported.errors).sum() > 2 * np.abs(optimum.errors).sum()
    fault = (
        "The halves of this panel are too short or too unlike for the bias correction, which is "
        "then apt to overshoot. Report the slopes with and without it"
        + (", and those of factors(0)." if estimate.n_factors else ".")
    )
    tested = "the greatest change that it made, in standard errors"
    return Check("bias correction", tested, figure, fault * bool(failed), InferenceWarning)


def shared_path_check(panel: PooledPanel, optimum: Optimum) -> tuple[Check, BoolArray]:
    """A mean of units' slopes on one path cannot be told from a factor's, or the time effects'."""
    problem, shares = optimum.problem, np.ones(len(panel.names))
    for position, regressor in enumerate(
        problem.varying if optimum.estimate.n_factors or problem.time_effects else ()
    ):
        cells = np.where(problem.observed, regressor, np.nan)
        cells = cells - np.nanmean(cells, axis=0) * bool(problem.shared.size)
        lengths = np.sqrt(np.nanmean(cells**2, axis=0))
        # Units in which it stands still show what the effects are without it.
        if np.mean(moving := lengths > core_tuning.COLLINEAR * lengths.max()) > 1 - _SHARED:
            paths = Problem(
                Cells(cells[:, moving] / lengths[moving]),
                problem.shared[:, :1],
                cells[None, :, moving][:0],
            )
            shares[position] = fit_principal(paths, 1, core_tuning.ROUGH).objective
    # With time effects alone, the variance counts what the slopes share.
    failed = (shares < (_SHARED if optimum.estimate.n_factors else _ROUNDING)) & [
        name in panel.data.covariates for name in panel.names
    ]
    fault = (
        f"All units' {name_terms(panel, failed)} follow one path, which the factors or time "
        "effects "
        "can follow too. The mean slope is not identified, and its standard error is NaN. Use "
        "slopes='pooled'."
    )
    tested = "the least share of a regressor's variation that is off one common path"
    return Check(
        "identification", tested, shares.min(), fault * bool(failed.any()), InferenceWarning
    ), failed


def leverage_check(panel: PooledPanel, optimum: Optimum, information: FloatArray | None) -> Check:
    """``information`` has each cell's share in each pooled slope's variance."""
    problem, shares = panel.problem, np.zeros(len(panel.names))
    if information is not None:
        information = information[-len(shares) :]
        shares = information.max(axis=(1, 2))
    wild = panel.robust_problem.cell_weights < problem.cell_weights
    if optimum.pilot is None and wild.any():  # A kernel discards them, unless they fit.
        within = _within(panel, Estimate.zero(problem), problem.cell_weights)
        squares = within**2 * problem.cell_weights
        squares /= squares.sum(axis=(1, 2), keepdims=True)
        if (found := squares[:, wild].sum(axis=1)).max() > shares.max():
            shares, information = found, squares
    term, fault = int(shares.argmax()), ""
    if information is not None and shares[term] > _MOST and problem.n_observed >= _FEWEST_CELLS:
        fault = (
            f"One cell, {_cell(panel, information[term])}, with any like it carries "
            f"{shares[term]:.0%} "
            f"of the information on {name_some([panel.names[term]])}. Check the regressor's values "
            "there, take its logarithm, or leave such cells out."
        )
    tested = "the greatest share of the information on a slope that one cell or wild ones hold"
    return Check("leverage", tested, shares[term], fault, DataWarning)


def flaw_in_halves(panel: PooledPanel, optimum: Optimum) -> str:
    """Why some half of the jackknife cannot identify every slope, if there is such a one."""
    for half in halves(optimum):
        n_units, n_periods = map(np.count_nonzero, half.counts)
        by_unit, by_period = (
            n + optimum.estimate.n_factors for n in (half.shared.shape[1], half.time_effects)
        )
        if half.n_observed <= n_units * by_unit + (n_periods - by_unit) * by_period + len(
            half.pooled
        ):
            return "There are too few cells"
        try:
            select_regressors(
                replace(half, pooled=mix(panel.unmixing, half.pooled)), panel.names, (), {}
            )
        except ValueError as error:
            return str(error).split(". Remove")[0]
    return ""
