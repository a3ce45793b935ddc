"""The influence of each cell on the slopes that all units share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import inverses, roots
from mfmodel._core.noise import Noise
from mfmodel._core.problem import period_design, unit_design
from mfmodel._core.scales import ScaleCurve
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import (
    RowRegressions,
    cross_products,
    linear_combinations,
    project_out,
)
from mfmodel._util.types import FloatArray, IntArray

# The tolerances of the projections. The textbook's variances are to agree with other software's;
# Newton's take more steps, and need no such accuracy.
_TEXTBOOK_TOL = 1e-7
_NEWTON_TOL = 1e-4


class ScaleShifts(NamedTuple):
    """How far each unit's (K, N) and period's (K, T) log scale falls as a pilot's slope rises."""

    units: FloatArray
    periods: FloatArray


class Influence:
    """The first-order errors of one optimum's slopes, ``sum_it H^-1 x_it psi_it``.

    The textbook's Hessian (Bai 2009) is ``H = sum_it c_it x_it x_it'``. With ``newton``, it also
    has the term that Gauss-Newton leaves out:

        H_kl = sum_it c_it x_itk x_itl - sum_it psi_it (a_ik' b_tl + a_il' b_tk),

    where ``a_ik`` and ``b_tk`` are regressor k's coefficients on the factors and on the loadings.
    With ``constant``, a first regressor of ones stands for the mean of the effects.

    Attributes
    ----------
    regressors : (K, T, N) array
        The ``x_it``.
    whitening : (K, K) array
        ``G^-1/2``, where ``G = sum_it c+_it x_it x_it'``.
    inverse_hessian : (K, K) array
    """

    def __init__(self, optimum: Optimum, constant: bool, newton: bool) -> None:
        self.optimum = optimum
        problem, estimate = optimum.problem, optimum.estimate
        weights = optimum.positive_curvatures
        # Newton's Hessian is definite only at an optimum, and factors that diverge are at none.
        newton = newton and optimum.runaway_ratio < tuning.RUNAWAY
        self.regressors, self._by_unit, self._by_period = project_out(
            problem,
            estimate,
            problem.pooled,
            weights,
            tol=_NEWTON_TOL if newton else _TEXTBOOK_TOL,
            scores=optimum.scores if newton else None,
        )
        if constant:
            self.regressors = np.concatenate([np.ones((1, *problem.shape)), self.regressors])

        hessian = cross_products(self.regressors * optimum.curvatures, self.regressors)
        if newton and estimate.n_factors:
            on_factors = self._by_unit[..., -estimate.n_factors :]
            on_loadings = self._by_period[..., -estimate.n_factors :]
            cross_term = np.einsum("kta,lta->kl", on_loadings, optimum.scores @ on_factors)
            slopes = slice(int(constant), None)
            hessian[slopes, slopes] -= cross_term + cross_term.T

        gram = cross_products(self.regressors * weights, self.regressors)
        self.whitening = roots(inverses(gram[None], ridged=True)[0])
        # The eigenvalues of H relative to G get a floor. Where the objective is flat in some
        # direction, only the slopes concerned then lose their standard errors.
        values, vectors = np.linalg.eigh(self.whitening @ hessian @ self.whitening)
        directions = self.whitening @ vectors
        floored = np.maximum(values, tuning.LEAST_IDENTIFIED)
        self.inverse_hessian = directions / floored @ directions.T

    @cached_property
    def by_cell(self) -> FloatArray:
        """The (K, T, N) influence ``P_it = H^-1 x_it`` of a unit of each cell's score."""
        return linear_combinations(self.inverse_hessian, self.regressors)

    def share_of_curvature(self, terms: FloatArray) -> FloatArray:
        """Return the share of each term's curvature that is left once the factors adjust to it.

        That is ``t' G^-1 t / t' H^-1 t``, as (K,).
        """
        with_hessian = np.diag(terms @ self.inverse_hessian @ terms.T)
        return np.asarray(self._inverse_variation(terms) / with_hessian)

    def share_beyond_noise(self, terms: FloatArray) -> FloatArray:
        """Return the (K,) share of each term's variation that is not the effects' own error.

        The measure is ours. A regressor in the span of the true factors is not in that of the
        estimated ones, but all that the projection leaves of it is their error. The combination
        ``t' G^-1 x_it`` has the weighted sum of squares ``t' G^-1 t``. The factors' errors explain

            sum_i a_i' (sum_t psi_it^2 V_t) a_i

        of that. ``a_i`` is the combination's coefficient on the factors, net of a regression on
        the loadings, and ``V_t`` is the factors' block of the inverse Gram matrix of period t's
        regression. The loadings' errors explain the same with units and periods exchanged.
        """
        optimum = self.optimum
        problem, estimate = optimum.problem, optimum.estimate
        shares = np.ones(len(terms))
        if not estimate.n_factors or optimum.runaway_ratio > tuning.RUNAWAY:
            return shares
        combinations = (terms @ self.whitening @ self.whitening)[:, -len(problem.pooled) :]
        last = slice(-estimate.n_factors, None)

        def explained(
            coefficients: FloatArray, design: FloatArray, weights: FloatArray, scores: FloatArray
        ) -> FloatArray:
            combined = np.tensordot(combinations, coefficients[..., last], 1)
            combined -= design @ (np.linalg.pinv(design) @ combined)
            inverse_grams = RowRegressions(weights, design).inverses[:, last, last]
            noise = np.tensordot(scores.T**2, inverse_grams, 1)
            return np.einsum("kia,iab,kib->k", combined, noise, combined)

        weights, scores = optimum.positive_curvatures, optimum.scores
        total = self._inverse_variation(terms)
        by_factors = explained(self._by_unit, unit_design(estimate), weights, scores)
        by_loadings = explained(
            self._by_period, period_design(problem, estimate), weights.T, scores.T
        )
        return np.asarray(shares - by_factors / total - by_loadings / total)

    def scale_shifts(self) -> ScaleShifts:
        """Return how far each log scale falls as a slope of the pilot rises.

        For a unit that is ``rho_i sum_t x_it psi_it / sum_t e_it psi_it``, and for a period the
        sums are over units. The scales are shrunk, and ``rho`` is the share of a change in the
        row's own log scale that its shrunk one follows.
        """
        optimum, problem = self.optimum, self.optimum.problem
        curve = ScaleCurve(Noise.of(problem, optimum.estimate), optimum.objective.bandwidth)
        cells_by_unit, cells_by_period = problem.counts
        unit_responses = curve.responses(problem.cell_scales.units, cells_by_unit)
        period_responses = curve.responses(problem.cell_scales.periods, cells_by_period)

        moments = self.regressors * optimum.scores
        squares = optimum.scores * optimum.residuals
        unit_squares = np.maximum(squares.sum(axis=0), tuning.TINY)
        period_squares = np.maximum(squares.sum(axis=1), tuning.TINY)
        return ScaleShifts(
            units=moments.sum(axis=1) * unit_responses / unit_squares,
            periods=moments.sum(axis=2) * period_responses / period_squares,
        )

    def response_to_pilot(self, shifts: ScaleShifts) -> FloatArray:
        """Return the (K, K) derivative of these slopes by the pilot's, whose residuals set scales.

        Where errors persist, a unit that agrees with the pilot looks quiet, and so counts for
        more. With the shifts ``s_i`` and ``s_t``, the derivative is

            sum_it P_it (psi_it + c_it e_it) s_i' + sum_it P_it c_it e_it s_t'.

        The second sum has no ``psi``, because a period's weight grows with its scale.
        """
        optimum = self.optimum
        curvature_term = optimum.curvatures * optimum.residuals
        by_unit = (self.by_cell * (optimum.scores + curvature_term)).sum(axis=1)
        by_period = (self.by_cell * curvature_term).sum(axis=2)
        return np.asarray(by_unit @ shifts.units.T + by_period @ shifts.periods.T)

    def adjusted_sums(self, clusters: IntArray, through_pilot: FloatArray | float) -> FloatArray:
        """Return each cluster's influence as (K, G), corrected for how a fit shrinks residuals.

        That is the correction of Bell and McCaffrey (2002), which we apply in two stages. First,
        with the share ``m_it`` of a cell's error variance that the effects leave,

            u_g = sum_(it in g) P_it psi_it / sqrt(m_it) + through_pilot[:, g].

        Then, with ``W = G^-1/2`` and the cluster's leverage on the slopes
        ``L_g = W (sum_(it in g) c+_it x_it x_it' / m_it) W``, the result is
        ``W (I - L_g)^-1/2 W^-1 u_g``.
        """
        optimum = self.optimum
        share_left = self._share_left_by_effects(clusters)
        sums = cluster_sums(self.by_cell * (optimum.scores / np.sqrt(share_left)), clusters)
        sums = sums + through_pilot

        root_weights = np.sqrt(optimum.positive_curvatures / share_left)
        whitened = linear_combinations(self.whitening, self.regressors) * root_weights
        traces = cluster_sums(np.sum(whitened**2, axis=0)[None], clusters)[0]

        # With the cells listed unit by unit, those of cluster g are order[edges[g] : edges[g + 1]].
        listed = whitened.swapaxes(1, 2).reshape(len(sums), -1)
        labels = np.broadcast_to(clusters, share_left.shape).ravel("F")
        order = np.argsort(labels, kind="stable")
        edges = np.append(0, np.cumsum(np.bincount(labels)))

        corrected = np.linalg.solve(self.whitening, sums)
        for cluster in np.flatnonzero(traces > tuning.SMALL_LEVERAGE):
            members = listed[:, order[edges[cluster] : edges[cluster + 1]]]
            leverages, vectors = np.linalg.eigh(members @ members.T)
            inflation = (1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)) ** -0.5
            corrected[:, cluster] = vectors * inflation @ (vectors.T @ corrected[:, cluster])
        return np.asarray(self.whitening @ corrected)

    def _inverse_variation(self, terms: FloatArray) -> FloatArray:
        """Return ``t' G^-1 t`` for each term, as (K,)."""
        return np.asarray(np.sum((terms @ self.whitening) ** 2, axis=1))

    def _share_left_by_effects(self, clusters: IntArray) -> FloatArray:
        """Return the (T, N) share of each cell's error variance that is left in its residual.

        That is ``(1 - h_period) (1 - h_unit)``, with the cell's leverages in its period's and its
        unit's regression. Effects that lie within one cluster do not count: a unit's under
        clusters of whole units, and a period's under clusters of whole periods.
        """
        problem, estimate = self.optimum.problem, self.optimum.estimate
        weights = self.optimum.positive_curvatures
        varies_by_period = clusters.shape[0] > 1
        varies_by_unit = clusters.shape[1] > 1
        share_left = np.ones_like(weights)
        if varies_by_unit:
            leverages = RowRegressions(weights, unit_design(estimate)).leverages()
            if problem.time_effects and not varies_by_period:
                # A cluster's units may all err together. So the leverage on the time effect is the
                # whole cluster's share of the period's weight, and not only the cell's.
                totals = np.maximum(weights.sum(axis=1, keepdims=True), tuning.TINY)
                cell_shares = weights / totals
                cluster_shares = cluster_sums(cell_shares[:, None], clusters)  # (T, G)
                leverages += cluster_shares[:, clusters[0]] - cell_shares
            share_left *= 1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)
        if varies_by_period:
            leverages = RowRegressions(weights.T, period_design(problem, estimate)).leverages().T
            share_left *= 1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)
        return share_left


def cluster_sums(arrays: FloatArray, clusters: IntArray) -> FloatArray:
    """Return the (K, G) sums of (K, T, N) arrays within each cluster.

    ``clusters`` numbers them from zero. It is (1, N) for clusters of whole units, (T, 1) for
    clusters of whole periods, and otherwise (T, N).
    """
    spanned_axes = tuple(axis + 1 for axis, size in enumerate(clusters.shape) if size == 1)
    partial_sums = arrays.sum(axis=spanned_axes)
    return np.array([np.bincount(clusters.ravel(), sums.ravel()) for sums in partial_sums])
