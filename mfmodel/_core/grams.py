"""Stacks of small matrices of products, one for each row's regression."""

import numpy as np

from mfmodel._util.types import FloatArray

_RIDGE = 1e-12  # lets collinear regressors pass; it shrinks a step alone, so it leaves no bias


def flat(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), matrices.shape[1] ** 2)


def outer(rows: FloatArray) -> FloatArray:
    return flat(rows[:, :, None] * rows[:, None, :])


def ridged_inverses(grams: FloatArray, negligible: float = 1e-200) -> FloatArray:
    """Overwrites ``grams``. A regressor whose sum of squares is ``negligible`` counts as absent."""
    diagonal = np.arange(grams.shape[1])
    grams[:, diagonal, diagonal] *= 1 + _RIDGE
    grams[:, diagonal, diagonal] += np.abs(grams[:, diagonal, diagonal]) <= negligible
    return np.asarray(np.linalg.inv(grams))
