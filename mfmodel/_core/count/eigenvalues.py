"""The leading eigenvalues of a panel's bounded scores."""

import math
from collections import Counter
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.bounded_scores import GROUP, SINGLE, BoundedScores
from mfmodel._core.cells import EVERY
from mfmodel._core.count import tuning
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray

_KRYLOV_WIDTH = 4  # vectors for each eigenvalue that is wanted
_USED_UP = 1e-3  # a block that keeps less of its size than this adds only rounding to a space


def distinct_periods(scores: BoundedScores) -> BoolArray:
    """Mark the periods that equal no other; or all, if most are repeats.

    Equal periods, such as holidays that were filled with zeros, would pass for a factor.
    """
    _, groups, sizes = np.unique(scores.fingerprints, return_inverse=True, return_counts=True)
    suspects = np.flatnonzero(sizes[groups] > 1)  # equal periods have equal fingerprints
    contents = [cells.tobytes() for cells in scores.levels.take(suspects, axis=1).T]
    n_copies = Counter(contents)
    distinct = np.ones(scores.n_periods, dtype=bool)
    distinct[suspects] = [n_copies[cells] == 1 for cells in contents]
    return distinct if distinct.mean() >= 0.5 else np.ones_like(distinct)


def leading_eigenvalues(scores: BoundedScores, periods: BoolArray, count: int) -> FloatArray:
    """The ``count`` largest eigenvalues of ``D Z W Z' D``, as shares of the sum of all.

    The diagonal ``W`` gives all series the same sum of squares, and ``D`` then does that for the
    marked ``periods`` and leaves the others out. So uneven coverage does not pass for a factor.
    """
    unit_weights = scores.counted / np.maximum(scores.squares, 1.0)
    squares = scores.period_squares(unit_weights)
    period_factors = periods / np.sqrt(np.where(squares > 0, squares, 1.0))
    if min(scores.levels.shape) <= max(core_tuning.GRAM_UP_TO, 10 * count):
        gram = _gram(scores, unit_weights, period_factors)
        eigenvalues = loops.leading_eigenvalues(gram, min(count, len(gram)))
    else:
        eigenvalues = _by_krylov(scores, unit_weights, period_factors, count)[:count]
    return eigenvalues / np.count_nonzero(periods)


def _gram(
    scores: BoundedScores, unit_weights: FloatArray, period_factors: FloatArray
) -> FloatArray:
    """The products of ``D Z W^(1/2)`` with itself, on its shorter side."""
    unit_factors = np.sqrt(unit_weights).astype(SINGLE)[:, None]
    period_factors = period_factors.astype(SINGLE)
    is_wide = scores.n_periods <= scores.n_units

    def products(part: slice) -> FloatArray:
        units, periods = (part, EVERY) if is_wide else (EVERY, part)
        rows = scores.levels[units, periods].astype(SINGLE)
        rows *= unit_factors[units]
        rows *= period_factors[periods]
        return np.asarray(rows.T @ rows if is_wide else rows @ rows.T, np.float64)

    shorter, longer = sorted(scores.levels.shape)
    return reduce(iadd, map_chunks(products, longer, shorter))


def _by_krylov(
    scores: BoundedScores, unit_weights: FloatArray, period_factors: FloatArray, count: int
) -> FloatArray:
    """The eigenvalues of ``M = D Z W Z' D`` within the span of ``V, M V, M^2 V, ...``.

    Those at the edge of the noise converge slowly. They are not needed to judge an eigengap that
    is beyond all doubt, so the search ends early if the first blocks show one.
    """
    fewest_blocks = math.ceil(count / GROUP)
    n_blocks = math.ceil(_KRYLOV_WIDTH * count / GROUP)
    basis = np.empty((scores.n_periods, n_blocks * GROUP), order="F")
    image = scores.probe(GROUP)
    images = []
    for first in range(0, basis.shape[1], GROUP):
        block = _orthonormal(image, basis[:, :first])
        basis[:, first : first + GROUP] = block
        scaled_block: Any = (period_factors[:, None] * block).astype(SINGLE)
        image = period_factors[:, None] * scores.apply(scaled_block, unit_weights)
        images.append(image)
        if len(images) == fewest_blocks:
            rough = _descending(basis[:, : first + GROUP].T @ np.hstack(images))
            widest = np.diff(rough).argmin()
            if widest < GROUP and rough[widest] > tuning.CERTAIN_RATIO * rough[widest + 1]:
                return rough
    return _descending(basis.T @ np.hstack(images))


def _descending(gram: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.eigvalsh(gram)[::-1], dtype=np.float64)


def _orthonormal(block: FloatArray, earlier: FloatArray) -> FloatArray:
    """A basis of what ``block`` adds to the orthonormal columns ``earlier``."""
    size = np.abs(block).max()
    for _ in range(2):  # once is not enough in floating point
        block = block - earlier @ (earlier.T @ block)
    block, triangle = np.linalg.qr(block)
    if np.abs(triangle.diagonal()).min() > _USED_UP * size:
        return block
    return np.asarray(np.linalg.qr(block - earlier @ (earlier.T @ block))[0])
