"""How much errors that move together across series add to the factors' variance.

A period's factors err by ``sum_i l_i psi_ti``. With ``a_i`` the loading times the spread of the
series' scores, and ``S`` the scores' correlation matrix, that sum has the variance ``a'Sa``. The
sample's ``S`` will not do: the fit makes the sum zero. So only linked pairs of series count, as
in Bai and Liao's thresholding, and what the fit took from their correlations is put back.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfmodel._core.loss import Loss, influence
from mfmodel._core.problem import Estimate, Problem
from mfmodel._inference.sandwich import GREATEST_LEVERAGE
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

# A pair is linked from about this t statistic on. It is low, since chance links cancel in the sum.
_THRESHOLD = 2.5
_RAMP = 1.0  # the width over which a link grows to its full weight, so that nothing jumps
_MOST_PROBES = 512  # of a wider panel, only so many series are set against all the others
_ROUNDS = 6  # each restores about four fifths of what is still missing

Linked = Callable[["_Projection"], FloatArray]


def design_effect(
    problem: Problem, estimate: Estimate, loss: Loss, groups: IntArray | None
) -> FloatArray:
    """The (r, r) matrix ``G`` that takes a period's independent meat ``M`` to ``G M G'``.

    It narrows no interval. Series are linked within ``groups`` or, without those, by the data.
    """
    scores, exposures, responses = _standard_scores(problem, estimate, loss)
    left, sizes, right = np.linalg.svd(exposures, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]  # a factor that has faded has no direction
    if not kept.any():
        return np.eye(len(sizes))
    basis, frame = left[:, kept], right[kept].T
    responses = responses @ frame / sizes[kept]
    projection = _Projection(basis, responses @ np.linalg.pinv(basis.T @ responses), basis)
    if groups is not None:
        ratio = _restore(projection, _within_groups(scores, basis, groups))
    elif len(scores) <= _MOST_PROBES:
        pairs = _Pairs(scores, scores, _THRESHOLD)
        ratio = _restore(projection, pairs.linked)
    else:
        ratio = _from_probes(scores, projection)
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


class _Pairs:
    """The correlations of some series with others, and the standard error of each."""

    def __init__(self, rows: FloatArray, columns: FloatArray, threshold: float) -> None:
        self._products, self._threshold = rows @ columns.T, threshold
        # Each pair has its own error, which allows for holes and heavy tails (Cai and Liu).
        self._errors = np.sqrt(rows**2 @ (columns**2).T) + 1e-12

    def links(self, taken: FloatArray) -> FloatArray:
        restored = self._products + taken
        distances = (np.abs(restored) / self._errors - self._threshold) / _RAMP
        return np.asarray(restored * np.clip(distances + 0.5, 0.0, 1.0))

    def linked(self, projection: _Projection) -> FloatArray:
        """``Sa``, where the rows and the columns are all series."""
        first, second = projection.taken()
        links = self.links(first @ second.T)
        np.fill_diagonal(links, self._products.diagonal() + np.sum(first * second, axis=1))
        return np.asarray(links @ projection.basis)


def _restore(projection: _Projection, linked: Linked) -> FloatArray:
    """``a'Sa``, which would be ``I`` without the links."""
    basis = projection.basis
    for _ in range(_ROUNDS):
        projection = _Projection(basis, projection.responses, linked(projection))
    return basis.T @ projection.linked


def _within_groups(scores: FloatArray, basis: FloatArray, groups: IntArray) -> Linked:
    from scipy.sparse import csr_array

    n_units = len(groups)
    members = csr_array((np.ones(n_units), (groups, np.arange(n_units))))

    def products(first: FloatArray, second: FloatArray) -> FloatArray:
        """``(UV') a``, with the pairs of different groups left out."""
        sums = (members.multiply(column) @ second for column in basis.T)
        return np.column_stack([np.einsum("ij,ij->i", first, one[groups]) for one in sums])

    seen = products(scores, scores)
    return lambda projection: seen + products(*projection.taken())


def _from_probes(scores: FloatArray, projection: _Projection) -> FloatArray:
    """``a'Sa`` from a sample of its rows, each drawn in proportion to its leverage."""
    basis, (n_units, n_periods) = projection.basis, scores.shape
    leverages = np.sum(basis**2, axis=1)
    order = np.argsort(leverages)  # so that the order of the columns does not matter
    totals = np.cumsum(leverages[order])
    probes = order[
        np.searchsorted(totals, (np.arange(_MOST_PROBES) + 0.5) / _MOST_PROBES * totals[-1])
    ]
    # Fewer rows average out fewer chance links; this bar keeps their sum as steady.
    threshold = np.sqrt(_THRESHOLD**2 + 2.3 * np.log(n_units / _MOST_PROBES))
    (first, second), rows = projection.taken(), scores[probes]

    def linked(units: slice) -> FloatArray:
        links = _Pairs(rows, scores[units], threshold).links(first[probes] @ second[units].T)
        links[probes[:, None] == np.arange(n_units)[units]] = 0.0
        return links @ basis[units]

    others = sum(map_chunks(linked, n_units, max(n_periods // 4, _MOST_PROBES)))
    weights = totals[-1] / (_MOST_PROBES * leverages[probes])
    return np.eye(basis.shape[1]) + (basis[probes].T * weights) @ others


def _standard_scores(
    problem: Problem, estimate: Estimate, loss: Loss
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each series' scores as a row, with its rows of ``a`` and of ``d``.

    A row had length one before the fit took its leverage.
    """
    n_periods, n_units = problem.values.shape
    scores, curvatures = np.empty((n_units, n_periods)), np.empty(n_units)

    def fill(units: slice) -> None:
        score, curvature = influence(problem, estimate, loss.signed, units)
        scores[units], curvatures[units] = score.T, np.maximum(curvature.sum(axis=0), 0.0)

    run_chunks(fill, n_units, n_periods)
    # Every period gets the same say, so that a crisis cannot link all series by itself.
    scores /= _positive(np.sqrt(np.einsum("it,it->t", scores, scores) / problem.counts[1]))
    spreads = np.sqrt(np.einsum("it,it->i", scores, scores))[:, None]
    loadings = estimate.loadings
    leverages = np.sum(np.linalg.qr(loadings * spreads)[0] ** 2, axis=1, keepdims=True)
    spreads /= np.sqrt(1 - np.minimum(leverages, GREATEST_LEVERAGE))
    scores /= _positive(spreads)
    return scores, loadings * spreads, loadings * curvatures[:, None] / _positive(spreads)


def _positive(sizes: FloatArray) -> FloatArray:
    return np.where(sizes > 0, sizes, np.inf)
