"""Stacks of small matrices of products, one for each row's regression."""

import numpy as np

from mfmodel._core import tuning
from mfmodel._native import dense
from mfmodel._util.types import BoolArray, FloatArray

SINGULAR = 1e-10  # a matrix with ones on its diagonal is singular if an eigenvalue is this small
_RIDGE = 1e-12  # added to such a diagonal; it is just enough to outweigh rounding
_ROUNDING = 1e-13  # the share of a column's length that centring it may leave as rounding error


def flat(matrices: FloatArray) -> FloatArray:
    """Return (n, p, p) matrices as the rows of an (n, p * p) array."""
    return matrices.reshape(len(matrices), matrices.shape[1] ** 2)


def outer(rows: FloatArray) -> FloatArray:
    """Return ``x x'`` for each row ``x`` of an (n, p) array, flattened to (n, p * p)."""
    return flat(rows[:, :, None] * rows[:, None, :])


def row_products(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the (n,) inner products of the matching rows of two (n, p) arrays."""
    return np.einsum("ij,ij->i", first, second)


def inverses(matrices: FloatArray, ridged: bool = False) -> FloatArray:
    """Return the inverses of (n, p, p) matrices, with NaN for any that is not positive definite.

    If ``ridged``, each matrix is scaled to a unit diagonal and gets a tiny ridge, so that the
    products of collinear or absent regressors have an inverse too. That is meant for the steps of
    an iteration, where a ridge leaves no bias.
    """
    if not ridged:
        return dense.definite_inverses(matrices, SINGULAR)
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    lengths = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    length_products = lengths[:, :, None] * lengths[:, None, :]
    scaled = matrices / length_products
    positions = np.arange(matrices.shape[1])
    scaled[:, positions, positions] = 1 + _RIDGE
    return np.asarray(np.linalg.inv(scaled) / length_products)


def roots(matrices: FloatArray) -> FloatArray:
    """Return the symmetric square roots of (..., p, p) symmetric matrices.

    A NaN entry or a negative eigenvalue counts as zero.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def independent_columns(columns: FloatArray, floors: FloatArray) -> BoolArray:
    """Return a (p,) mask of the (n, p) ``columns`` that add something to the kept ones before.

    A column is kept if its residual on those is longer than its entry in ``floors``.
    """
    # The triangle of a QR decomposition has the same inner products, and is far smaller.
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    is_kept = np.zeros(len(floors), dtype=bool)
    basis = triangle[:, :0]
    for position, residual in enumerate(triangle.T):
        for _ in range(2):  # a second Gram-Schmidt pass removes the rounding of the first
            residual = residual - basis @ (basis.T @ residual)
        length = np.linalg.norm(residual)
        if length > floors[position]:
            is_kept[position] = True
            basis = np.column_stack([basis, residual / length])
    return is_kept


def rounding_floors(columns: FloatArray, centred: FloatArray) -> FloatArray:
    """Return, for each of the (n, p) ``columns``, the length at which its residual is negligible.

    That is a small share of its ``centred`` length, plus the rounding error of its whole length.
    """
    centred_lengths = np.linalg.norm(centred, axis=0)
    whole_lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(tuning.COLLINEAR * centred_lengths + _ROUNDING * whole_lengths)
