"""The checks that every panel regression gets: what each measures, and what the user can do."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.optimum import Optimum, feedback_statistics
from mfmodel._core.principal import fit_principal
from mfmodel._core.problem import Problem, residuals
from mfmodel._core.projection import project_out
from mfmodel._core.regression import rough_pilot
from mfmodel._data.panel.data import INTERCEPT
from mfmodel._data.panel.pooled import PooledPanel
from mfmodel._inference.faults import dominance
from mfmodel._inference.influence import mix
from mfmodel._inference.pooled import effective_clusters
from mfmodel._models.interactive.variance import PooledVariance
from mfmodel._models.results.checks import Check, ties_check
from mfmodel._util.messages import DataWarning, InferenceWarning, SpecificationWarning, name_some
from mfmodel._util.types import BoolArray, FloatArray

_SHORTEST_HALF = 5.0  # periods for each effect, times the root of 1 - rho
_SHORTEST_MODAL = 3  # cells for each parameter
_ROUNDING = 1e-6  # of the outcome's spread
_MOST = 0.5  # one cell's share of a sum of squares
_FEWEST_CELLS = 100  # with fewer, one may hold so much by chance
_WEAK = 0.5  # of a slope's curvature; an absorbed regressor keeps less, a placebo law more
_SHARED = 0.05  # of a regressor's variation; with less, the units' slopes err together
_WIDER = 1.25  # takes a 95% interval's coverage to 88%
_CHANCE = 1e-3
_FEWEST_WINDOWS = 10
_APART = 2.0  # standard errors
_MATERIAL = 0.3  # about a bias over its standard error, which goes as the root of N / T


def _terms(panel: PooledPanel, marks: BoolArray) -> str:
    return name_some(compress(panel.data.regressor_names, marks.tolist()))


def _cell(panel: PooledPanel, sizes: FloatArray) -> str:
    period, unit = divmod(int(sizes.argmax()), sizes.shape[1])
    return f"{name_some([panel.series[unit]])} in {name_some([panel.periods[period]])}"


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
    spread = (
        rough_pilot(problem, optimum.estimate).scale if modal else float(np.sqrt(squares.mean()))
    )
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


def holes_check(optimum: Optimum) -> Check:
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
    problem, estimate, tol = optimum.problem, optimum.estimate, tuning.PILOT.tol
    within = project_out(problem, estimate, panel.problem.pooled, optimum.concave, tol).rest
    within = mix(panel.unmixing, within) * problem.observed
    sizes = np.abs(feedback_statistics(optimum, within))
    moved, n_periods = within[sizes.argmax()], problem.counts[0].mean()
    root = np.sum(moved[1:] * moved[:-1]) / max(np.sum(moved**2), 1e-300)
    n_effects = problem.shared.shape[1] + estimate.n_factors + len(problem.varying)
    names, fault = name_some(compress(panel.names, (sizes > tuning.FEEDBACK).tolist())), ""
    if reported is optimum:
        remedy = "bias_correction=True" + " and slopes='pooled'" * (not len(problem.pooled))
        fault = (
            f"Past errors move {names}, as they do a lagged outcome. That biases the slopes by "
            f"about 1 / T, which the standard errors do not show. Fit with {remedy}."
        )
    elif estimate.n_factors and n_periods / 2 * np.sqrt(abs(1 - root)) < _SHORTEST_HALF * n_effects:
        fault = (
            f"Past errors move {names}, and half of this panel is too short to tell that from the "
            "factors. The bias correction is then apt to overshoot: report the slopes with and "
            "without it, and those of factors(0)."
        )
    failed = bool(names) and n_effects * np.sqrt(len(problem.counts[0]) / n_periods) > _MATERIAL
    tested = "the greatest t statistic of a regressor's response to past errors"
    return Check("feedback", tested, sizes.max(), fault * bool(failed), InferenceWarning)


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
        if np.mean(moving := lengths > tuning.COLLINEAR * lengths.max()) > 1 - _SHARED:
            paths = Problem(
                cells[:, moving] / lengths[moving],
                problem.shared[:, :1],
                cells[None, :, moving][:0],
            )
            shares[position] = fit_principal(paths, 1, tuning.ROUGH).objective
    failed = (shares < _SHARED) & [name in panel.data.covariates for name in panel.names]
    fault = (
        f"All units' {_terms(panel, failed)} follow one path, which the factors or time effects "
        "can follow too. The mean slope is not identified, and its standard error is NaN. Use "
        "slopes='pooled', or neither factors nor time effects."
    )
    tested = "the least share of a regressor's variation that is off one common path"
    return Check(
        "identification", tested, shares.min(), fault * bool(failed.any()), InferenceWarning
    ), failed


def variance_checks(
    panel: PooledPanel, variance: PooledVariance, feedback: Check
) -> tuple[list[Check], BoolArray]:
    """Those of pooled slopes' standard errors, and the terms that can have none."""
    found, expected = variance.inference.identified(variance.terms)
    flat, shares = found < 10 * tuning.LEAST_IDENTIFIED, np.minimum(found, expected)
    weak = (expected < _WEAK) | (found < _WEAK / 2)
    fault = (
        f"The factors can absorb {_terms(panel, weak)}, so the data say little of that slope, and "
        "its "
        f"standard error is {'NaN' if flat.any() else 'unreliable'}. Use fewer factors, or remove "
        "a regressor that is one path times one number for each unit."
    )
    tested = "the least share of a slope's curvature that the factors leave"
    identified = Check(
        "identification", tested, shares.min(), fault * bool(weak.any()), InferenceWarning
    )
    lone, noun = (
        variance.support < tuning.LONE_CLUSTER,
        {"clustered": "cluster", "driscoll-kraay": "period"}.get(variance.options.cov_type, "cell"),
    )
    fault = (
        f"The standard error of {_terms(panel, lone)} is NaN, as that slope rests on one {noun}, "
        "whose error cannot be measured. With one treated unit, set its slope among those of "
        "placebo treatments of the others. Otherwise pool such terms, or check that "
        f"{noun}'s values and weight."
    )
    lone &= noun != "cell"
    tested = f"the fewest effective {noun}s behind a slope"
    support = Check(
        "support", tested, variance.support.min(), fault * bool(lone.any()), InferenceWarning
    )
    checks = [
        identified,
        support,
        _leverage(panel, variance),
        _rivals(panel, variance),
        *_dependence(panel, variance, feedback),
    ]
    return checks, flat | lone


def _leverage(panel: PooledPanel, variance: PooledVariance) -> Check:
    shares = variance.information.max(axis=(1, 2))
    fault = (
        f"One cell, {_cell(panel, variance.information[shares.argmax()])}, carries "
        f"{shares.max():.0%} "
        f"of the information on {_terms(panel, shares == shares.max())}. Check the regressor's "
        "value there, or leave that cell out."
    )
    failed = shares.max() > _MOST and panel.usable.n_cells >= _FEWEST_CELLS
    tested = "one cell's greatest share of the information on a slope"
    return Check("leverage", tested, shares.max(), fault * bool(failed), DataWarning)


def _rivals(panel: PooledPanel, variance: PooledVariance) -> Check:
    """Another optimum matters if its slopes are far off, and the units hardly prefer this one."""
    optimum, size = variance.inference.optimum, len(panel.names)
    objective, errors = optimum.objective, np.sqrt(variance.covariance.diagonal()[-size:])
    values = [
        np.sum(
            objective.kernel.terms(residuals(optimum.problem, one) * objective.precisions)[0]
            * objective.weights,
            axis=0,
        )
        for one in ((optimum.estimate, *optimum.rivals) if optimum.rivals else ())
    ]
    distances, slopes = np.zeros(size), np.zeros(size)
    for rival, own in zip(optimum.rivals, values[1:], strict=True):
        gains = values[0] - own
        found = np.abs(
            panel.basis @ (rival.pooled_slopes - optimum.estimate.pooled_slopes)
        ) / np.maximum(errors, 1e-300)
        found *= [name != INTERCEPT for name in panel.names]  # a factor can stand in for it
        if (
            gains.mean() < _APART * gains.std() / np.sqrt(len(gains))
            and found.max() > distances.max()
        ):
            distances, slopes = found, panel.basis @ rival.pooled_slopes * panel.scale / panel.sizes
    term = int(distances.argmax())
    fault = (
        f"Another optimum fits about as well, with a slope of {slopes[term]:.4g} on "
        f"{name_some([panel.names[term]])}: {distances[term]:.1f} standard errors away. The data "
        "do not settle it. See slopes_by_count(), and use fewer factors."
    )
    tested = "standard errors to the furthest slope of an optimum that fits about as well"
    return Check(
        "other optima",
        tested,
        distances[term],
        fault * bool(distances[term] > _APART),
        InferenceWarning,
    )


def _dependence(panel: PooledPanel, variance: PooledVariance, feedback: Check) -> Iterator[Check]:
    """Dependence matters where clustering by its side would widen an interval, beyond chance."""
    from scipy.special import chdtri

    inference, options, (by_cell, *by_side) = variance.inference, variance.options, variance.one_way
    used = np.maximum(variance.covariance.diagonal(), 1e-300)
    ratios = []
    for clusters, found in zip((inference.units, inference.periods), by_side, strict=True):
        df = effective_clusters(variance.information, clusters)
        beyond_chance = found > by_cell * chdtri(df, _CHANCE) / df
        ratios.append(np.sqrt(np.where(beyond_chance, 1 + (found - by_cell) / used, 1.0)))
    by_units = options.clusters in ("entity", "both") or (
        options.groups is not None and options.groups.ndim == 1
    )
    windows = len(panel.periods) / ((options.maxlags or 0) + 1)
    if options.cov_type == "driscoll-kraay":  # It has counted some of the same terms.
        ratios[0] = np.where(ratios[0] > 1, np.sqrt(by_side[0] / used), 1.0)
    scores = inference.optimum.derivatives[0]
    root = float(np.sum(scores[1:] * scores[:-1]) / max(np.sum(scores**2), 1e-300))
    fault = ""
    if not by_units and ratios[0].max() > _WIDER:
        fault = (
            f"The errors are serially correlated ({root:.2f} at one lag), which makes the standard "
            f"errors of {_terms(panel, ratios[0] > _WIDER)} up to {ratios[0].max():.1f} times as "
            "large. Use cov_type='clustered', by entity."
        )
    elif options.cov_type == "driscoll-kraay" and windows < _FEWEST_WINDOWS:
        fault = (
            f"With {len(panel.periods)} periods for {options}, the standard errors are likely too "
            "small. Use cov_type='clustered', with time effects or factors for common shocks."
        )
    yield Check(
        "serial correlation",
        "the errors' autocorrelation, which cov_type must allow for",
        root,
        fault,
        InferenceWarning,
    )

    by_periods = options.cov_type == "driscoll-kraay" or options.clusters in ("time", "both")
    if options.clusters == "groups":  # They may have counted some of it.
        ratios[1] = np.where(ratios[1] > 1, np.sqrt(by_side[1] / used), 1.0)
    fault = (
        "The errors are correlated across units, which makes the standard errors of "
        f"{_terms(panel, ratios[1] > _WIDER)} up to {ratios[1].max():.1f} times as large. Add time "
        "effects or "
        "factors, or use cov_kwds={'groups': 'both'} or, in a long panel, "
        "cov_type='driscoll-kraay'."
    )
    # Feedback gives each period's scores a mean of their own, which is no common shock.
    explained = feedback.figure > tuning.FEEDBACK and panel.problem.time_effects
    failed = not (by_periods or explained) and ratios[1].max() > _WIDER
    tested = "how much it widens a slope's interval, which cov_type must allow for"
    yield Check(
        "cross-series correlation", tested, ratios[1].max(), fault * bool(failed), InferenceWarning
    )
