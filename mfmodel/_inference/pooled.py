"""The covariance of slopes that all units share, with the effects projected out (Bai 2009)."""

from collections.abc import Sequence

import numpy as np

from mfmodel._core.interactive.descent import Criterion, Point
from mfmodel._core.interactive.effects import project_out
from mfmodel._inference.sandwich import definite_inverses
from mfmodel._util.types import FloatArray, IntArray

POOLED_COV_TYPES = ("robust", "unadjusted", "clustered")
_TOL = 1e-9


def pooled_covariance(
    criterion: Criterion, point: Point, cov_type: str, clusters: Sequence[IntArray], constant: bool
) -> FloatArray:
    """Before any correction for degrees of freedom.

    ``clusters`` has one or two numberings of the cells, each of a shape that broadcasts to theirs.
    With ``constant`` there is a first term for the mean of the effects.
    """
    regression, residuals = criterion.regression, criterion.residuals(point)
    scores, curvatures, precisions = residuals, criterion.emphases, criterion.emphases
    if criterion.kernel is not None:
        _, scores, curvatures = criterion.kernel.terms(residuals / criterion.widths)
        precisions = criterion.emphases / criterion.widths**2
        scores, curvatures = scores * criterion.emphases / criterion.widths, curvatures * precisions
    # Cells that curve the wrong way would make the projections noisy, and the variance too large.
    concave = np.maximum(curvatures, 0.0)
    regressors = project_out(regression.regressors, concave, point.effects, _TOL)[0]
    if constant:
        means = regression.regressors.sum(axis=(1, 2), keepdims=True) / regression.observed.sum()
        weighted = np.sum(regressors * concave, axis=(1, 2), keepdims=True) / concave.sum()
        regressors = np.concatenate([np.ones((1, *scores.shape)), regressors + means - weighted])
    flat = regressors.reshape(len(regressors), -1)
    bread = definite_inverses((flat * curvatures.ravel() @ flat.T)[None])[0]
    if cov_type == "unadjusted":
        expected = precisions * criterion.emphases
        meat = (
            flat
            * expected.ravel()
            @ flat.T
            * np.mean(scores[regression.observed] ** 2 / expected[regression.observed])
        )
        return bread @ meat @ bread
    terms = bread @ (flat * scores.ravel())
    if not clusters:
        return terms @ terms.T
    total = sum(_clustered(terms, np.broadcast_to(one, scores.shape)) for one in clusters)
    if len(clusters) == 2:  # Each cell was counted twice, and what remains need not be positive.
        values, vectors = np.linalg.eigh(np.nan_to_num(total - terms @ terms.T))
        return np.asarray(vectors * np.maximum(values, 0.0) @ vectors.T + 0 * total)
    return np.asarray(total)


def _clustered(terms: FloatArray, labels: IntArray) -> FloatArray:
    sums = np.array([np.bincount(labels.ravel(), row) for row in terms])
    return sums @ sums.T
