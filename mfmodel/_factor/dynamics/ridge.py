"""A robust regression on more series than periods, as an average of ridge regressions."""

from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import components
from mfmodel._core.spread import wide_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import FloatArray


class RidgeFit(NamedTuple):
    """The constant and the slopes, each row's error when held out, and each fold's params."""

    params: FloatArray
    errors: FloatArray
    folds: FloatArray

    def variances(self, regressors: FloatArray) -> FloatArray:
        """The jackknife's, of the predictions. They grow as the series leave their old range."""
        predictions = self.folds[:, :1] + self.folds[:, 1:] @ regressors.T
        return np.asarray(predictions.var(axis=0) * (len(self.folds) - 1))


def fit_ridge(outcome: FloatArray, regressors: FloatArray) -> RidgeFit:
    """Each candidate counts by how well it predicts blocks of rows that were held out."""
    table = np.column_stack([outcome, regressors])
    table = table - np.median(table, axis=0)
    scales = wide_scales(table)
    sizes = np.abs(table) / np.where(scales > 0, scales, np.inf)
    # A crisis counts for no more than a period at the edge of the ordinary ones.
    furthest = np.maximum(sizes[:, 0], np.median(sizes[:, 1:], axis=1)) / core_tuning.CLIP
    weights = bounded = 1 / np.maximum(furthest, 1) ** 2
    design, rows = np.column_stack([np.ones(len(outcome)), regressors]), np.arange(len(outcome))
    for _ in range(2):  # the second time with Student's weights
        blocks = np.array_split(rows, tuning.RIDGE_FOLDS)
        folds = [_candidates(outcome, regressors, weights * ~np.isin(rows, one)) for one in blocks]
        predictions = [design[one] @ params for one, params in zip(blocks, folds, strict=True)]
        errors = outcome[:, None] - np.vstack(predictions)
        losses = np.sqrt(bounded) @ np.abs(errors) + 1e-300
        shares = (losses.min() / losses) ** (len(rows) * tuning.RIDGE_TRUST)
        shares /= shares.sum()
        params = _candidates(outcome, regressors, weights)
        fit = RidgeFit(params @ shares, errors @ shares, np.array(folds) @ shares)
        scale = wide_scales(fit.errors[:, None])[0] or 1.0
        weights = bounded / (core_tuning.STUDENT_DF + (fit.errors / scale) ** 2)
    return fit


def _candidates(outcome: FloatArray, regressors: FloatArray, weights: FloatArray) -> FloatArray:
    """A column of parameters for each penalty, and each power of the series' correlations."""
    weights = weights / weights.sum()
    center, means, roots = weights @ outcome, weights @ regressors, np.sqrt(weights)
    target, design = roots * (outcome - center), roots[:, None] * (regressors - means)
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths <= core_tuning.COLLINEAR * np.abs(means)] = np.inf
    products, slopes = target @ design, []
    for power in tuning.RIDGE_POWERS:
        scales = np.abs(products / lengths) ** power
        scales /= lengths * (np.linalg.norm(scales) or 1.0)
        values, vectors = components(design * scales, len(design))
        shrunk = (products * scales @ vectors)[:, None] / np.add.outer(
            values, tuning.RIDGE_PENALTIES
        )
        slopes.append(scales[:, None] * (vectors @ shrunk))
    found = np.hstack(slopes)
    return np.vstack([center - means @ found, found])
