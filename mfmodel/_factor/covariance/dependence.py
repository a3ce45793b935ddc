"""How much errors that move together across series add to the factors' variance.

The method is ours. A period's factors err in proportion to ``sum_i l_i s_ti``. Let ``S`` be the
(N, N) correlation matrix of the scores, and let ``A`` (N, r) hold each series' loadings times the
norm of its scores. That sum has a variance in proportion to ``A'SA``, where independence would
give ``A'A``. With ``a`` an orthonormal basis of ``A``'s columns, their ratio is ``R = a'Sa``.

The sample's ``S`` will not do, since the first-order conditions of the fit make that sum zero. So
``S`` is thresholded: only linked pairs of series count. What the fit removed from those pairs'
correlations is then restored; see ``_Projection``. The thresholding follows Bai and Liao, with Cai
and Liu's own variance for each pair.

Pairs are linked in one of three ways:

- by the groups that the user gave (``_links_within_groups``);
- by the t statistic of their correlation (``_links_of_all_pairs``);
- in a wide panel, by the same test on a sample of the rows of ``S`` (``_ratio_from_probes``).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.scores import Scores
from mfmodel._native import dense
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

# In a wider panel, only so many series (the probes) are set against all the others, so that the
# cost grows with N and not with its square.
_MOST_PROBES = 512
# What the squared threshold gains for each unit of log(N / probes). Fewer rows average out fewer
# chance links, and the higher threshold keeps their sum as steady.
_THRESHOLD_GROWTH = 2.3
# A singular value below this share of the largest belongs to a factor that has vanished.
_VANISHED = 1e-8

# Takes the present estimate of Sa, in a projection, to the next (N, r) estimate.
LinkUpdate = Callable[["_Projection"], FloatArray]


def design_effect(scores: Scores, loadings: FloatArray, groups: IntArray | None) -> FloatArray:
    """Return the (r, r) matrix ``G`` that takes a period's meat ``M`` to ``G M G'``.

    With the singular value decomposition ``A = a diag(d) W'`` and the ratio ``R = a'Sa``,

        G = I + W diag(d) (R^(1/2) - I) diag(1 / d) W',

    so that ``G A'A G' = A'SA``. Eigenvalues of ``R`` below 1 are raised to 1, so that dependence
    never narrows an interval. Series are linked within ``groups`` or, without those, by the data.
    """
    if not loadings.size:
        return np.empty((0, 0))
    n_factors = loadings.shape[1]

    # The fit shrinks a series' scores by sqrt(1 - leverage). These norms are those before the fit.
    orthonormal = np.linalg.qr(loadings * scores.norms[:, None])[0]
    leverages = np.sum(orthonormal**2, axis=1, keepdims=True)
    kept_shares = np.sqrt(1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE))
    norms = scores.norms[:, None] / kept_shares

    left, singular_values, right = np.linalg.svd(loadings * norms, full_matrices=False)
    present = singular_values > _VANISHED * singular_values[0]
    if not present.any():
        return np.eye(n_factors)
    basis = left[:, present]  # a
    lengths = singular_values[present]  # d
    directions = right[present].T  # W

    # A change in the factors moves a standardised score in proportion to l_i sum_t c_ti / norm_i.
    responses = loadings * scores.curvatures[:, None] / np.where(norms > 0, norms, np.inf)
    responses = responses @ directions / lengths
    responses = responses @ np.linalg.pinv(basis.T @ responses)
    projection = _Projection(basis=basis, responses=responses, linked=basis)  # starts from S = I

    if groups is not None:
        ratio = _iterate_ratio(projection, _links_within_groups(scores, kept_shares, basis, groups))
    elif scores.n_units <= _MOST_PROBES:
        ratio = _iterate_ratio(projection, _links_of_all_pairs(scores, kept_shares))
    else:
        ratio = _ratio_from_probes(scores, kept_shares, projection)

    eigenvalues, eigenvectors = np.linalg.eigh((ratio + ratio.T) / 2)
    root_less_identity = eigenvectors * (np.sqrt(np.maximum(eigenvalues, 1.0)) - 1) @ eigenvectors.T
    widening = (directions * lengths) @ root_less_identity @ (directions / lengths).T
    return np.eye(n_factors) + widening


@dataclass(frozen=True)
class _Projection:
    """What fitting the factors does to a period's standardised scores ``z``.

    It turns them into ``(I - b a') z``, where ``a'a = a'b = I``. So it turns their correlations
    ``S`` into

        (I - b a') S (I - a b') = S - (b e' + e b'),      e = Sa - b (a'Sa) / 2.

    Attributes
    ----------
    basis : (N, r) array
        ``a``.
    responses : (N, r) array
        ``b``.
    linked : (N, r) array
        The present estimate of ``Sa``, in which only linked pairs count.
    """

    basis: FloatArray
    responses: FloatArray
    linked: FloatArray

    def removed(self) -> tuple[FloatArray, FloatArray]:
        """Return (N, 2r) arrays ``U`` and ``V``, where ``UV' = b e' + e b'`` is what S lost."""
        ratio = self.basis.T @ self.linked
        cross_term = self.linked - self.responses @ (ratio + ratio.T) / 4  # e, with a'Sa symmetric
        return np.hstack([self.responses, cross_term]), np.hstack([cross_term, self.responses])


def _iterate_ratio(projection: _Projection, update: LinkUpdate) -> FloatArray:
    """Return the (r, r) ratio ``a'Sa``, which would be the identity without any links.

    What the fit removed from ``S`` depends on ``Sa`` itself, so that is found by iteration.
    """
    for _ in range(tuning.LINK_ROUNDS):
        projection = replace(projection, linked=update(projection))
    return projection.basis.T @ projection.linked


def _thresholded_product(
    correlations: FloatArray, variances: FloatArray, basis: FloatArray, threshold: float
) -> FloatArray:
    """Return ``(weights * correlations) @ basis``, in which only linked pairs have weight.

    A weight rises from 0 to 1 as ``|correlation| / sqrt(variance)`` crosses ``threshold``. Each
    pair has its own variance, ``sum_t z_ti^2 z_tj^2``, which allows for missing values and for
    heavy tails.
    """
    return dense.linked_products(correlations, variances, basis, threshold, tuning.LINK_RAMP)


def _links_of_all_pairs(scores: Scores, kept_shares: FloatArray) -> LinkUpdate:
    """Return the update of ``Sa`` that tests every pair of series for a link.

    ``kept_shares`` (N, 1) is the share of each series' norm that the fit left.
    """

    def products_and_variances(cells: FloatArray) -> FloatArray:
        squares = cells * cells
        return np.array([cells @ cells.T, squares @ squares.T], dtype=float)

    correlations, variances = scores.sum_over_periods(products_and_variances)
    pair_shares = kept_shares * kept_shares.T
    correlations = correlations * pair_shares
    variances = variances * pair_shares**2
    np.fill_diagonal(variances, 0.0)  # a series is always linked to itself

    def update(projection: _Projection) -> FloatArray:
        left, right = projection.removed()
        restored = left @ right.T
        restored += correlations
        return _thresholded_product(restored, variances, projection.basis, tuning.LINK_THRESHOLD)

    return update


def _links_within_groups(
    scores: Scores, kept_shares: FloatArray, basis: FloatArray, groups: IntArray
) -> LinkUpdate:
    """Return the update of ``Sa`` that links all pairs in the same group, and no others."""
    from scipy.sparse import csr_array

    n_units = len(groups)
    members = csr_array((np.ones(n_units), (groups, np.arange(n_units))))  # groups by units

    def grouped_product(left: FloatArray, right: FloatArray) -> FloatArray:
        """Return ``(left @ right.T) @ basis`` without the pairs of different groups, as (N, r)."""
        columns = []
        for basis_column in basis.T:
            group_sums = members.multiply(basis_column) @ right
            columns.append(np.einsum("ij,ij->i", left, group_sums[groups]))
        return np.column_stack(columns)

    def sample_product(cells: FloatArray) -> FloatArray:
        cells = cells * kept_shares
        return grouped_product(cells, cells)

    in_sample = scores.sum_over_periods(sample_product)

    def update(projection: _Projection) -> FloatArray:
        left, right = projection.removed()
        return in_sample + grouped_product(left, right)

    return update


def _ratio_from_probes(
    scores: Scores, kept_shares: FloatArray, projection: _Projection
) -> FloatArray:
    """Return the (r, r) ratio ``a'Sa``, estimated from a sample of the rows of ``S``.

        R = I + sum_i weight_i a_i (sum_j S_ij a_j)'

    Here ``i`` runs over the probes, and ``j`` over the other series that are linked to it. What
    the fit removed is restored once, as if ``S`` were the identity.
    """
    basis = projection.basis
    n_units = scores.n_units
    probes, weights = _sample_probes(basis)
    squared_threshold = tuning.LINK_THRESHOLD**2 + _THRESHOLD_GROWTH * np.log(
        n_units / _MOST_PROBES
    )
    threshold = np.sqrt(squared_threshold)
    removed_left, removed_right = projection.removed()

    def extended_rows(
        units: slice | IntArray, removed: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return these units' scores with ``removed`` as further columns, and the scores squared.

        A product of such rows is the sample's correlation plus what the fit removed from it.
        """
        cells = scores.block(units)
        cells *= kept_shares[units].astype(cells.dtype)
        return np.hstack([cells, removed[units].astype(cells.dtype)]), cells * cells

    probe_rows, probe_squares = extended_rows(probes, removed_left)

    def links_to(units: slice) -> FloatArray:
        rows, squares = extended_rows(units, removed_right)
        restored = probe_rows @ rows.T
        # A probe's correlation with itself is in the identity already.
        inside = np.flatnonzero((units.start <= probes) & (probes < units.stop))
        restored[inside, probes[inside] - units.start] = 0.0
        variances = probe_squares @ squares.T
        return _thresholded_product(restored, variances, basis[units], threshold)

    linked = sum(map_chunks(links_to, n_units, _MOST_PROBES))
    return np.eye(basis.shape[1]) + (basis[probes].T * weights) @ linked


def _sample_probes(basis: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the positions of ``_MOST_PROBES`` series, and their sampling weights.

    The sample is systematic, with replacement, and in proportion to the leverage ``a_i'a_i``. A
    weight is one over the expected number of times that its series is sampled.
    """
    leverages = np.sum(basis**2, axis=1)
    order = np.argsort(leverages)  # so that the order of the panel's columns does not matter
    cumulative = np.cumsum(leverages[order])
    total = cumulative[-1]
    targets = (np.arange(_MOST_PROBES) + 0.5) / _MOST_PROBES * total
    probes = order[np.searchsorted(cumulative, targets)]
    return probes, total / (_MOST_PROBES * leverages[probes])
