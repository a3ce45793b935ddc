"""Stacks of small matrices of products, one for each row's regression."""

import numpy as np

from mfmodel._core import tuning
from mfmodel._native import dense
from mfmodel._util.types import BoolArray, FloatArray

SINGULAR = 1e-10  # an eigenvalue of a matrix with ones on its diagonal
_RIDGE = 1e-12


def flat(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), matrices.shape[1] ** 2)


def outer(rows: FloatArray) -> FloatArray:
    return flat(rows[:, :, None] * rows[:, None, :])


def row_products(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", first, second)


def inverses(matrices: FloatArray, ridged: bool = False) -> FloatArray:
    """The inverse of each positive definite matrix, and NaN for the others.

    A ridge lets the products of collinear or absent regressors pass. It shrinks a step alone, so
    it leaves no bias.
    """
    if not ridged:
        return dense.definite_inverses(matrices, SINGULAR)
    size, diagonals = matrices.shape[1], np.diagonal(matrices, axis1=1, axis2=2)
    lengths = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    units = lengths[:, :, None] * lengths[:, None, :]
    scaled = matrices / units
    scaled[:, np.arange(size), np.arange(size)] = 1 + _RIDGE
    return np.asarray(np.linalg.inv(scaled) / units)


def roots(matrices: FloatArray) -> FloatArray:
    """The symmetric square roots; what is negative or NaN counts as zero."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def independent_columns(columns: FloatArray, floors: FloatArray) -> BoolArray:
    """Mark each column that is longer than its floor once the earlier ones are taken out."""
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    is_kept, basis = np.zeros(len(floors), dtype=bool), triangle[:, :0]
    for position, rest in enumerate(triangle.T):
        for _ in range(2):  # a second pass removes the rounding of the first
            rest = rest - basis @ (basis.T @ rest)
        if (length := np.linalg.norm(rest)) > floors[position]:
            is_kept[position], basis = True, np.column_stack([basis, rest / length])
    return is_kept


def rounding_floors(columns: FloatArray, centred: FloatArray) -> FloatArray:
    """The lengths below which what is left of each column means nothing."""
    lengths = np.linalg.norm(centred, axis=0), np.linalg.norm(columns, axis=0)
    return np.asarray(tuning.COLLINEAR * lengths[0] + 1e-13 * lengths[1])
