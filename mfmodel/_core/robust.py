"""Regressions that resist outlying outcomes and outlying regressors."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.spread import wide_scales
from mfmodel._util.types import FloatArray

_TOL = 1e-7  # EM stops once the deviance changes by less than this for each row
_MOST_STEPS = 200
# The scatter of an exact fit must still have an inverse. So each variance is raised by the square
# of this share of the outcome's spread, and by a tiny number in case that spread is zero.
_LEAST_SPREAD = 1e-8
_TINY = 1e-300


@dataclass(frozen=True)
class StudentFit:
    """A regression of q outcomes on k regressors with Student errors.

    Attributes
    ----------
    params : (k, q) array
    resid : (n, q) array
    scatter : (q, q) array
        The scale matrix of the errors.
    weights : (n,) array
        Each row's weight in the last least-squares step.
    deviance : float
        Minus twice the log likelihood, up to a constant.
    """

    params: FloatArray
    resid: FloatArray
    scatter: FloatArray
    weights: FloatArray
    deviance: float


def winsorise(rows: FloatArray, like: FloatArray) -> FloatArray:
    """Return ``rows`` winsorised at ``CLIP`` robust spreads from the column medians of ``like``.

    A column with no spread, such as a rare dummy, is left as it is.
    """
    center = np.median(like, axis=0)
    limits = tuning.CLIP * wide_scales(like - center)
    limits[limits == 0] = np.inf
    return np.clip(rows, center - limits, center + limits)


def leverage_weights(regressors: FloatArray) -> FloatArray:
    """Return (n,) weights that bound the influence of the outlying rows of (n, k) ``regressors``.

    Let ``d`` be a row's greatest distance from a column's median, in units of ``CLIP`` robust
    spreads. Its weight is ``1 / max(d, 1)^2``, so it has no more leverage than a row at that limit.
    Columns with no spread are ignored.
    """
    deviations = regressors - np.median(regressors, axis=0)
    limits = tuning.CLIP * wide_scales(deviations)
    limits = np.where(limits > 0, limits, np.inf)
    furthest = np.max(np.abs(deviations) / limits, axis=1, initial=0)
    return 1 / np.maximum(furthest, 1.0) ** 2


def fit_student(
    outcomes: FloatArray,
    regressors: FloatArray,
    counts: FloatArray,
    ridge: FloatArray | float = 0.0,
) -> StudentFit:
    """Regress (n, q) ``outcomes`` on (n, k) ``regressors``, with multivariate t errors, by EM.

    Row i counts ``c_i`` times, as in ``counts``. With the residuals ``e_i``, their scatter ``S``,
    and ``df = STUDENT_DF``, a step computes::

        d_i = e_i' S^-1 e_i
        deviance = sum_i c_i (log det S + (df + q) log(1 + d_i / df))
        w_i = c_i (df + q) / (df + d_i)
        params = (X' W X + diag(ridge))^-1 X' W Y
        S = sum_i w_i e_i e_i' / sum_i w_i

    Without a ridge, the fixed point is the maximum likelihood estimate.
    """
    df = tuning.STUDENT_DF
    n_outcomes = outcomes.shape[1]
    # The regressors are scaled to at most one. The ridge enters as further rows, with outcome zero.
    largest = np.abs(regressors).max(axis=0)
    largest = np.where(largest > 0, largest, 1.0)
    design = regressors / largest
    ridge_design = np.diag(np.sqrt(ridge) / largest)
    ridge_outcomes = np.zeros((len(ridge_design), n_outcomes))

    # The start is the medians, which no outlier has moved.
    resid = outcomes - np.median(outcomes, axis=0)
    spreads = wide_scales(resid)
    spreads = np.where(spreads > 0, spreads, np.abs(resid).mean(axis=0))
    floor = np.diag((_LEAST_SPREAD * spreads) ** 2 + _TINY)
    scatter = np.diag(spreads**2) + floor

    deviance = np.inf
    for _ in range(_MOST_STEPS):
        distances = np.sum(resid @ np.linalg.inv(scatter) * resid, axis=1)
        _, log_determinant = np.linalg.slogdet(scatter)
        row_deviances = log_determinant + (df + n_outcomes) * np.log1p(distances / df)
        previous_deviance = deviance
        deviance = float(counts @ row_deviances)

        weights = counts * (df + n_outcomes) / (df + distances)
        root_weights = np.sqrt(weights)[:, None]
        weighted_design = np.vstack([design * root_weights, ridge_design])
        weighted_outcomes = np.vstack([outcomes * root_weights, ridge_outcomes])
        params = np.linalg.lstsq(weighted_design, weighted_outcomes, rcond=None)[0]
        resid = outcomes - design @ params
        scatter = (resid.T * weights) @ resid / weights.sum() + floor
        if abs(previous_deviance - deviance) < _TOL * len(resid):
            break
    params /= largest[:, None]
    return StudentFit(params, resid, scatter, weights, deviance)
