"""How much errors that move together across series add to the factors' variance.

A period's factors err by ``sum_i l_i psi_ti``. With ``a_i`` the loading times the spread of the
series' scores, and ``S`` the scores' correlation matrix, that sum has the variance ``a'Sa``. The
sample's ``S`` will not do: the fit makes the sum zero. So only linked pairs of series count, as
in Bai and Liao's thresholding, and what the fit took from their correlations is put back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.scores import Scores
from mfmodel._native import dense
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

_MOST_PROBES = 512  # of a wider panel, only so many series are set against all the others

Linked = Callable[["_Projection"], FloatArray]


def design_effect(scores: Scores, loadings: FloatArray, groups: IntArray | None) -> FloatArray:
    """The (r, r) matrix ``G`` that takes a period's independent meat ``M`` to ``G M G'``.

    It narrows no interval. Series are linked within ``groups`` or, without those, by the data.
    """
    if not loadings.size:
        return np.empty((0, 0))
    # A series' scores had length one before the fit took its leverage, and now have ``shares``.
    leverages = np.sum(
        np.linalg.qr(loadings * scores.spreads[:, None])[0] ** 2, axis=1, keepdims=True
    )
    shares = np.sqrt(1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE))
    spreads = scores.spreads[:, None] / shares
    exposures = loadings * spreads
    responses = loadings * scores.curvatures[:, None] / np.where(spreads > 0, spreads, np.inf)
    left, sizes, right = np.linalg.svd(exposures, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]  # a factor that has faded has no direction
    if not kept.any():
        return np.eye(len(sizes))
    basis, frame = left[:, kept], right[kept].T
    responses = responses @ frame / sizes[kept]
    projection = _Projection(basis, responses @ np.linalg.pinv(basis.T @ responses), basis)
    if groups is not None:
        ratio = _restore(projection, _within_groups(scores, shares, basis, groups))
    elif scores.n_units <= _MOST_PROBES:
        ratio = _restore(projection, _within_pairs(scores, shares))
    else:
        ratio = _from_probes(scores, shares, projection)
    values, vectors = np.linalg.eigh((ratio + ratio.T) / 2)
    widening = vectors * (np.sqrt(np.maximum(values, 1.0)) - 1) @ vectors.T
    return np.eye(len(sizes)) + (frame * sizes[kept]) @ widening @ (frame / sizes[kept]).T


@dataclass(frozen=True)
class _Projection:
    """The fit turns the scores ``z`` into ``(I - d a')z``, where ``a'a = a'd = I``.

    ``a`` is ``basis``, ``d`` is ``responses``, and ``linked`` is the present estimate of ``Sa``.
    """

    basis: FloatArray
    responses: FloatArray
    linked: FloatArray

    def taken(self) -> tuple[FloatArray, FloatArray]:
        """``U`` and ``V``, where ``UV'`` is what the fit took from ``S``."""
        ratio = self.basis.T @ self.linked
        half = self.linked - self.responses @ (ratio + ratio.T) / 4
        return np.hstack([self.responses, half]), np.hstack([half, self.responses])


def _links(
    correlations: FloatArray, variances: FloatArray, basis: FloatArray, threshold: float
) -> FloatArray:
    """The correlations that count, times ``basis``.

    Their own variances allow for holes and tails (Cai, Liu).
    """
    return dense.linked_products(correlations, variances, basis, threshold, tuning.LINK_RAMP)


def _within_pairs(scores: Scores, shares: FloatArray) -> Linked:
    def sums(cells: FloatArray) -> FloatArray:
        squares = cells * cells
        return np.array([cells @ cells.T, squares @ squares.T], dtype=float)

    products, variances = scores.sum_over_periods(sums)
    products, variances = products * (both := shares * shares.T), variances * both**2
    np.fill_diagonal(variances, 0.0)  # a series' own variance always counts

    def linked(projection: _Projection) -> FloatArray:
        first, second = projection.taken()
        restored = first @ second.T
        restored += products
        return _links(restored, variances, projection.basis, tuning.LINK_THRESHOLD)

    return linked


def _restore(projection: _Projection, linked: Linked) -> FloatArray:
    """``a'Sa``, which would be ``I`` without the links."""
    basis = projection.basis
    for _ in range(tuning.LINK_ROUNDS):
        projection = _Projection(basis, projection.responses, linked(projection))
    return basis.T @ projection.linked


def _within_groups(
    scores: Scores, shares: FloatArray, basis: FloatArray, groups: IntArray
) -> Linked:
    from scipy.sparse import csr_array

    n_units = len(groups)
    members = csr_array((np.ones(n_units), (groups, np.arange(n_units))))

    def products(first: FloatArray, second: FloatArray) -> FloatArray:
        """``(UV') a``, with the pairs of different groups left out."""
        sums = (members.multiply(column) @ second for column in basis.T)
        return np.column_stack([np.einsum("ij,ij->i", first, one[groups]) for one in sums])

    def in_periods(cells: FloatArray) -> FloatArray:
        cells = cells * shares
        return products(cells, cells)

    seen = scores.sum_over_periods(in_periods)
    return lambda projection: seen + products(*projection.taken())


def _from_probes(scores: Scores, shares: FloatArray, projection: _Projection) -> FloatArray:
    """``a'Sa`` from a sample of its rows, each drawn in proportion to its leverage."""
    basis, n_units = projection.basis, scores.n_units
    leverages = np.sum(basis**2, axis=1)
    order = np.argsort(leverages)  # so that the order of the columns does not matter
    totals = np.cumsum(leverages[order])
    probes = order[
        np.searchsorted(totals, (np.arange(_MOST_PROBES) + 0.5) / _MOST_PROBES * totals[-1])
    ]
    # Fewer rows average out fewer chance links; this bar keeps their sum as steady.
    threshold = np.sqrt(tuning.LINK_THRESHOLD**2 + 2.3 * np.log(n_units / _MOST_PROBES))
    first, second = projection.taken()

    def rows(units: slice | IntArray, taken: FloatArray) -> tuple[FloatArray, FloatArray]:
        """With further columns whose products put back what the fit took; and the squares."""
        cells = scores.block(units)
        cells *= shares[units].astype(cells.dtype)
        return np.hstack([cells, taken[units].astype(cells.dtype)]), cells * cells

    own, own_squares = rows(probes, first)

    def linked(units: slice) -> FloatArray:
        cells, squares = rows(units, second)
        restored = own @ cells.T
        inside = np.flatnonzero((units.start <= probes) & (probes < units.stop))
        restored[inside, probes[inside] - units.start] = 0.0
        return _links(restored, own_squares @ squares.T, basis[units], threshold)

    others = sum(map_chunks(linked, n_units, _MOST_PROBES))
    weights = totals[-1] / (_MOST_PROBES * leverages[probes])
    return np.eye(basis.shape[1]) + (basis[probes].T * weights) @ others
