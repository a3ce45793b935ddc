"""The covariance of slopes that all units share, with the effects projected out (Bai 2009)."""

from collections.abc import Sequence

import numpy as np

from mfmodel._core.grams import inverses, roots
from mfmodel._core.projection import products, project_out
from mfmodel._core.regression import Optimum
from mfmodel._util.types import FloatArray, IntArray


def pooled_covariance(
    optimum: Optimum, cov_type: str, clusters: Sequence[IntArray], constant: bool
) -> FloatArray:
    """Before any correction for degrees of freedom.

    ``clusters`` has one or two numberings of the cells, each of a shape that broadcasts to theirs.
    With ``constant`` there is a first term for the mean of the effects.
    """
    problem, (scores, curvatures) = optimum.problem, optimum.objective.derivatives(optimum.estimate)
    # Cells that curve the wrong way would make the projections noisy, and the variance too large.
    concave = np.maximum(curvatures, 0.0)
    regressors = project_out(problem, optimum.estimate, problem.pooled, concave, 1e-9).rest
    if constant:
        means = problem.pooled.sum(axis=(1, 2), keepdims=True) / problem.n_observed
        weighted = np.sum(regressors * concave, axis=(1, 2), keepdims=True) / concave.sum()
        regressors = np.concatenate([np.ones((1, *concave.shape)), regressors + means - weighted])
    bread = inverses(products(regressors * curvatures, regressors)[None])[0]
    if cov_type == "unadjusted":
        seen, expected = (
            problem.observed,
            (optimum.objective.weights * optimum.objective.precisions) ** 2,
        )
        variance = np.mean(scores[seen] ** 2 / expected[seen])
        return bread @ products(regressors * expected, regressors) @ bread * variance
    shares = bread @ (regressors * scores).reshape(len(bread), -1)
    if not clusters:
        return shares @ shares.T
    total = sum(_clustered(shares, np.broadcast_to(one, concave.shape)) for one in clusters)
    if len(clusters) == 2:  # Each cell was counted twice, and what remains need not be positive.
        root = roots(total - shares @ shares.T)
        return np.asarray(root @ root + 0 * total)
    return np.asarray(total)


def _clustered(shares: FloatArray, labels: IntArray) -> FloatArray:
    sums = np.array([np.bincount(labels.ravel(), row) for row in shares])
    return sums @ sums.T
