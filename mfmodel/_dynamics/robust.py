"""Regressions that resist outlying outcomes and outlying regressors."""

from dataclasses import dataclass

import numpy as np

from mfmodel._util.types import FloatArray

DEGREES = 4.0  # the usual choice for a robust Student fit
_CLIP = 3.0  # robust spreads
_TOL, _MOST_STEPS = 1e-7, 200
_NORMAL_QUANTILES = {0.5: 0.6744897501960817, 0.9: 1.6448536269514722}  # of |x|


@dataclass(frozen=True)
class StudentFit:
    """(k, q) ``params``, the (n, q) residuals and their (q, q) scatter, and each row's weight."""

    params: FloatArray
    resid: FloatArray
    scatter: FloatArray
    weights: FloatArray
    deviance: float


def spreads(deviations: FloatArray) -> FloatArray:
    """Each column's deviation, were it normal, by its median or its ninth decile of sizes.

    The larger counts, so that a series that is often still is not judged by that alone.
    """
    quantiles = np.quantile(np.abs(deviations), list(_NORMAL_QUANTILES), axis=0)
    return np.asarray(np.max(quantiles.T / list(_NORMAL_QUANTILES.values()), axis=-1))


def clipped(rows: FloatArray, like: FloatArray) -> FloatArray:
    """Values held within three spreads of the medians of ``like``; a rare dummy stays whole."""
    center = np.median(like, axis=0)
    limits = _CLIP * spreads(like - center)
    limits[limits == 0] = np.inf
    return np.clip(rows, center - limits, center + limits)


def leverage_weights(regressors: FloatArray) -> FloatArray:
    """Below one for a row beyond three spreads in some column: it pulls no more than one there."""
    deviations = regressors - np.median(regressors, axis=0)
    limits = _CLIP * spreads(deviations)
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
    sizes = spreads(resid)
    sizes = np.where(sizes > 0, sizes, np.abs(resid).mean(axis=0))
    scatter, floor = np.diag(sizes**2), np.diag((1e-8 * sizes) ** 2 + 1e-300)
    deviance = np.inf
    for _ in range(_MOST_STEPS):
        distances = np.sum(resid @ np.linalg.inv(scatter + floor) * resid, axis=1)
        before = deviance
        terms = np.linalg.slogdet(scatter + floor)[1] + (DEGREES + size) * np.log1p(
            distances / DEGREES
        )
        deviance, weights = float(counts @ terms), counts * (DEGREES + size) / (DEGREES + distances)
        roots = np.sqrt(weights)[:, None]
        stacked = np.vstack([design * roots, penalty]), np.vstack([outcomes * roots, padding])
        params = np.linalg.lstsq(*stacked, rcond=None)[0]
        resid = outcomes - design @ params
        scatter = resid.T * weights @ resid / weights.sum()
        if abs(before - deviance) < _TOL * len(resid):
            break
    params /= lengths[:, None]
    return StudentFit(params, resid, scatter + floor, weights, deviance)
