"""The checks of a panel regression's standard errors."""

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.measures import autocorrelation
from mfmodel._data.panel.data import INTERCEPT
from mfmodel._regression import tuning
from mfmodel._regression.checks import name_terms
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.panel import PooledPanel
from mfmodel._regression.slopes import has_mean
from mfmodel._regression.variance import PooledVariance
from mfmodel._util.messages import InferenceWarning, name_some
from mfmodel._util.types import BoolArray, FloatArray

_WEAK = 0.5  # of a slope's curvature; an absorbed regressor keeps less, a placebo law more
_MEAN_LEFT = 0.25  # of the variance that independent errors would give
_APART = 2.0  # standard errors
_WIDER = 1.25  # takes a 95% interval's coverage to 88%
_CHANCE = 1e-3
_PERSISTENT = 0.1  # the errors' autocorrelation times a regressor's; it adds a fifth to a variance
_FEWEST_WINDOWS = 10


def identification_checks(
    panel: PooledPanel, variance: PooledVariance
) -> tuple[list[Check], BoolArray]:
    """Those of pooled slopes' standard errors, and the terms that can have none."""
    found, expected = variance.inference.identified(variance.terms)
    flat, shares = found < 10 * tuning.LEAST_IDENTIFIED, np.minimum(found, expected)
    weak = (expected < _WEAK) | (found < _WEAK / 2)
    fault = (
        f"The factors can absorb {name_terms(panel, weak)}, so the data say little of that slope, "
        "and its "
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
        f"The standard error of {name_terms(panel, lone)} is NaN, as that slope rests on one "
        f"{noun}, or "
        f"on {noun}s whose errors the fit takes whole. Cluster by entity, or by finer groups. With "
        "one treated unit, set its slope among those of placebo treatments of the others."
    )
    lone &= noun != "cell"
    inference, first = variance.inference, variance.terms[0]
    if has_mean(panel) and not lone.any() and noun != "cell":
        lone_mean = bool(
            variance.covariance[0, 0] < _MEAN_LEFT * first @ inference.robust() @ first
        )
        fault = lone_mean * (
            "The intercept is the mean of effects that take their clusters' mean errors, so its "
            "standard error is too small. Do not test it, or leave it out."
        )
    else:
        fault *= bool(lone.any())
    tested = f"the fewest effective {noun}s behind a slope"
    support = Check("support", tested, variance.support.min(), fault, InferenceWarning)
    return [identified, support, _rivals(panel, variance)], flat | lone


def _rivals(panel: PooledPanel, variance: PooledVariance) -> Check:
    """Another optimum matters if its slopes are far off, and the units hardly prefer this one."""
    optimum, size = variance.inference.optimum, len(panel.names)
    objective, errors = optimum.objective, np.sqrt(variance.covariance.diagonal()[-size:])
    values = [
        np.sum(objective.kernel_values(one) * objective.weights, axis=0)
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


def dependence_checks(
    panel: PooledPanel,
    optimum: Optimum,
    options: CovOptions,
    pulls: FloatArray,
    used: FloatArray,
    fed_back: bool,
) -> list[Check]:
    """Whether errors are correlated in a way that the variances ``used`` leave out.

    ``pulls`` (K, T, N) is what each cell's score does to each term.
    """
    problem, scores = optimum.problem, optimum.derivatives[0]
    in_time, across = (_widening(optimum, pulls, used, axis) for axis in (1, 2))
    # A unit's effect takes about this much from the autocorrelation.
    root = autocorrelation(scores) + bool(problem.shared.size) / problem.counts[0].mean()
    lasting = root ** (1 + (options.maxlags or 0)) * (root * np.sqrt(problem.n_observed) > 3)
    persistent = (
        lasting * np.array([autocorrelation(one * problem.observed) for one in pulls]) > _PERSISTENT
    )
    by_units = options.clusters in ("entity", "both") or getattr(options.groups, "ndim", 0) == 1
    by_periods = options.cov_type == "driscoll-kraay" or options.clusters in ("time", "both")
    # Feedback gives each period's scores a mean of their own, which is no common shock.
    shocked = (across > _WIDER) & (not (fed_back and problem.time_effects))

    serial = cross = ""
    if (
        not by_units
        and (failed := (persistent | (in_time > _WIDER)) & ~(by_periods & (across > 1))).any()
    ):
        serial = (
            f"The errors are serially correlated ({root:.2f} at one lag), which makes the standard "
            f"errors of {name_terms(panel, failed)} too small. Use cov_type='clustered', by entity."
        )
    elif by_periods and (failed := persistent & (across > 1)).any():
        serial = (
            f"Shocks that the units share persist, and so does {name_terms(panel, failed)}: its "
            "standard error is too small. Take first differences of the outcome and the regressors."
        )
    elif options.maxlags is not None and len(panel.periods) < _FEWEST_WINDOWS * (
        options.maxlags + 1
    ):
        serial = (
            f"With {len(panel.periods)} periods for {options}, the standard errors are likely too "
            "small. Use cov_type='clustered', with cov_kwds={'groups': 'both'} for common shocks."
        )
    if shocked.any() and not by_periods:
        cross = (
            "The errors are correlated across units, which makes the standard errors of "
            f"{name_terms(panel, shocked)} up to {across.max():.1f} times as large. Use "
            + "slopes='pooled' and " * bool(len(problem.varying))
            + "cov_kwds={'groups': 'both'}. For a regressor that differs between units, "
            + ("more factors" if problem.time_effects else "time effects")
            + " may serve too."
        )
    allowed = "which cov_type must allow for"
    return [
        Check(
            "serial correlation",
            f"the errors' autocorrelation, {allowed}",
            root,
            serial,
            InferenceWarning,
        ),
        Check(
            "cross-series correlation",
            f"how much it widens an interval, {allowed}",
            across.max(),
            cross,
            InferenceWarning,
        ),
    ]


def _widening(optimum: Optimum, pulls: FloatArray, used: FloatArray, axis: int) -> FloatArray:
    """Each term's error if clusters spanned this axis, over the one used; one if within chance."""
    from scipy.special import chdtri

    cells, shares = pulls * optimum.derivatives[0], np.sum(pulls**2 * optimum.concave, axis=axis)
    df = shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1).clip(1e-300)
    alone, together = np.sum(cells**2, axis=(1, 2)), np.sum(cells.sum(axis=axis) ** 2, axis=1)
    widened = np.maximum(
        (together + np.maximum(used - alone, 0) * (axis == 2)) / used.clip(1e-300), 1 + 1e-9
    )
    return np.sqrt(np.where(together > alone * chdtri(df, _CHANCE) / df, widened, 1.0))
