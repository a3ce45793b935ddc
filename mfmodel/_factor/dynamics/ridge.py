"""A robust regression on more series than periods, as an average of ridge regressions."""

from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import components
from mfmodel._core.spread import wide_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._util.types import FloatArray

# Added to each loss, so that the ratio of two perfect fits' losses is defined.
_TINY = 1e-300


class RidgeFit(NamedTuple):
    """A regression of n rows on a constant and k regressors.

    ``params`` (1 + k,) starts with the constant. ``errors`` (n,) are those of each row when it was
    held out, and ``fold_params`` (G, 1 + k) the estimates without each of the G blocks of rows.
    """

    params: FloatArray
    errors: FloatArray
    fold_params: FloatArray

    def variances(self, regressors: FloatArray) -> FloatArray:
        """Return the (m,) jackknife variances of the predictions at (m, k) ``regressors``.

        With p the folds' predictions, a variance is ``(G - 1) / G * sum (p - mean(p))^2``.
        """
        predictions = self.fold_params[:, :1] + self.fold_params[:, 1:] @ regressors.T
        return np.asarray(predictions.var(axis=0) * (len(self.fold_params) - 1))


def fit_ridge(outcome: FloatArray, regressors: FloatArray) -> RidgeFit:
    """Return the robust average of ridge regressions of (n,) ``outcome`` on (n, k) ``regressors``.

    The method is ours. A first fit downweights outlying rows, and a second also gives the rows
    Student's weights, by their held-out errors in the first.
    """
    outlier_weights = _outlier_weights(outcome, regressors)
    loss_weights = np.sqrt(outlier_weights)
    first = _average_candidates(outcome, regressors, outlier_weights, loss_weights)
    scale = wide_scales(first.errors[:, None])[0] or 1.0
    weights = outlier_weights / (core_tuning.STUDENT_DF + (first.errors / scale) ** 2)
    return _average_candidates(outcome, regressors, weights, loss_weights)


def _outlier_weights(outcome: FloatArray, regressors: FloatArray) -> FloatArray:
    """Return the (n,) weights ``min(CLIP / distance, 1)^2``.

    A row's distance from the medians, in robust scales, is the larger of its outcome's and its
    median regressor's. So a crisis counts for no more than a period at the edge of the usual ones.
    """
    table = np.column_stack([outcome, regressors])
    deviations = table - np.median(table, axis=0)
    scales = wide_scales(deviations)
    sizes = np.abs(deviations) / np.where(scales > 0, scales, np.inf)
    distances = np.maximum(sizes[:, 0], np.median(sizes[:, 1:], axis=1))
    return np.asarray(1 / np.maximum(distances / core_tuning.CLIP, 1) ** 2)


def _average_candidates(
    outcome: FloatArray, regressors: FloatArray, weights: FloatArray, loss_weights: FloatArray
) -> RidgeFit:
    """Return the candidates' average, weighted by how well they predict blocks of held-out rows.

    A candidate's loss is ``sum loss_weights |held-out error|``, so its likelihood under Laplace
    errors is proportional to ``loss^-n``. Its share is that to ``RIDGE_LIKELIHOOD_POWER``.
    """
    n_rows = len(outcome)
    rows = np.arange(n_rows)
    design = np.column_stack([np.ones(n_rows), regressors])
    fold_params = []
    predictions = []
    for block in np.array_split(rows, tuning.RIDGE_FOLDS):
        params = _candidates(outcome, regressors, weights * ~np.isin(rows, block))
        fold_params.append(params)
        predictions.append(design[block] @ params)
    errors = outcome[:, None] - np.vstack(predictions)

    losses = loss_weights @ np.abs(errors) + _TINY
    shares = (losses.min() / losses) ** (n_rows * tuning.RIDGE_LIKELIHOOD_POWER)
    shares /= shares.sum()
    return RidgeFit(
        params=_candidates(outcome, regressors, weights) @ shares,
        errors=errors @ shares,
        fold_params=np.array(fold_params) @ shares,
    )


def _candidates(outcome: FloatArray, regressors: FloatArray, weights: FloatArray) -> FloatArray:
    """Return (1 + k, C) weighted ridge estimates, a column for each power and each penalty.

    With X and y centred and weighted, the slopes are ``S (S X'X S + penalty I)^-1 S X'y``. The
    diagonal S gives each column of X a length proportional to ``|its correlation with y|^power``,
    with squared lengths that sum to one.
    """
    weights = weights / weights.sum()
    outcome_mean = weights @ outcome
    means = weights @ regressors
    roots = np.sqrt(weights)
    target = roots * (outcome - outcome_mean)
    design = roots[:, None] * (regressors - means)
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths <= core_tuning.COLLINEAR * np.abs(means)] = np.inf  # a constant gets no slope
    products = target @ design

    slopes_by_power = []
    for power in tuning.RIDGE_POWERS:
        relevance = np.abs(products / lengths) ** power
        scales = relevance / (lengths * (np.linalg.norm(relevance) or 1.0))
        eigenvalues, eigenvectors = components(design * scales, len(design))
        rotated = products * scales @ eigenvectors
        shrunk = rotated[:, None] / np.add.outer(eigenvalues, tuning.RIDGE_PENALTIES)
        slopes_by_power.append(scales[:, None] * (eigenvectors @ shrunk))
    slopes = np.hstack(slopes_by_power)
    return np.vstack([outcome_mean - means @ slopes, slopes])
