"""Regressions that resist outlying outcomes and outlying regressors."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.spread import wide_scales
from mfmodel._util.types import FloatArray

_TOL, _MOST_STEPS = 1e-7, 200


@dataclass(frozen=True)
class StudentFit:
    """(k, q) ``params``, the (n, q) residuals and their (q, q) scatter, and each row's weight."""

    params: FloatArray
    resid: FloatArray
    scatter: FloatArray
    weights: FloatArray
    deviance: float


def clipped(rows: FloatArray, like: FloatArray) -> FloatArray:
    """Values held within three spreads of the medians of ``like``; a rare dummy stays whole."""
    center = np.median(like, axis=0)
    limits = tuning.CLIP * wide_scales(like - center)
    limits[limits == 0] = np.inf
    return np.clip(rows, center - limits, center + limits)


def leverage_weights(regressors: FloatArray) -> FloatArray:
    """Below one for a row beyond three spreads in some column: it pulls no more than one there."""
    deviations = regressors - np.median(regressors, axis=0)
    limits = tuning.CLIP * wide_scales(deviations)
    furthest = np.max(np.abs(deviations) / np.where(limits > 0, limits, np.inf), axis=1, initial=0)
    return 1 / np.maximum(furthest, 1.0) ** 2


def fit_student(
    outcomes: FloatArray,
    regressors: FloatArray,
    counts: FloatArray,
    ridge: FloatArray | float = 0.0,
) -> StudentFit:
    """Maximum likelihood with multivariate t errors. Each row counts ``counts`` times."""
    size, lengths = outcomes.shape[1], np.abs(regressors).max(axis=0)
    lengths = np.where(lengths > 0, lengths, 1.0)
    design, penalty = regressors / lengths, np.diag(np.sqrt(ridge) / lengths)
    padding = np.zeros((len(penalty), size))
    # It starts from the medians, which no outlier has moved.
    resid = outcomes - np.median(outcomes, axis=0)
    sizes = wide_scales(resid)
    sizes = np.where(sizes > 0, sizes, np.abs(resid).mean(axis=0))
    scatter, floor = np.diag(sizes**2), np.diag((1e-8 * sizes) ** 2 + 1e-300)
    deviance = np.inf
    for _ in range(_MOST_STEPS):
        distances = np.sum(resid @ np.linalg.inv(scatter + floor) * resid, axis=1)
        before = deviance
        terms = np.linalg.slogdet(scatter + floor)[1] + (tuning.STUDENT_DF + size) * np.log1p(
            distances / tuning.STUDENT_DF
        )
        deviance, weights = (
            float(counts @ terms),
            counts * (tuning.STUDENT_DF + size) / (tuning.STUDENT_DF + distances),
        )
        roots = np.sqrt(weights)[:, None]
        stacked = np.vstack([design * roots, penalty]), np.vstack([outcomes * roots, padding])
        params = np.linalg.lstsq(*stacked, rcond=None)[0]
        resid = outcomes - design @ params
        scatter = resid.T * weights @ resid / weights.sum()
        if abs(before - deviance) < _TOL * len(resid):
            break
    params /= lengths[:, None]
    return StudentFit(params, resid, scatter + floor, weights, deviance)
