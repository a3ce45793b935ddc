"""The sandwich covariances of slopes that all units share, and their effective clusters."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import roots
from mfmodel._regression import tuning
from mfmodel._regression.covariance.influence import Influence, cluster_sums
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import (
    cross_products,
    linear_combinations,
    project_out,
)
from mfmodel._util.types import FloatArray, IntArray

# The jackknife's weights on the whole panel and on the two halves of its periods. To first order
# the halves of the units average to the whole, which takes its weight from three to two.
_JACKKNIFE_WEIGHTS = (2.0, -0.5, -0.5)
# The tolerance of a projection that need only tell whether nearly all is absorbed.
_ABSORPTION_TOL = 1e-4


class PooledInference:
    """The uncertainty of an optimum's slopes or, given the ``half_fits``, of their jackknife.

    Covariances are those of the problem's own slopes, before any factor for degrees of freedom.

    Attributes
    ----------
    unit_clusters : (1, N) array
    period_clusters : (T, 1) array
        The clusterings in which each unit, or each period, is a cluster.
    """

    def __init__(self, optimum: Optimum, half_fits: Sequence[Optimum], constant: bool) -> None:
        self.optimum = optimum
        self._constant = constant
        self._period_halves = half_fits[:2]
        self._fit_weights = _JACKKNIFE_WEIGHTS if half_fits else (1.0,)
        n_periods, n_units = optimum.problem.shape
        self.unit_clusters = np.arange(n_units)[None]
        self.period_clusters = np.arange(n_periods)[:, None]

    @property
    def is_ordinary(self) -> bool:
        """Whether this is plain least squares without factors, for which the textbook serves."""
        optimum = self.optimum
        return not (self._period_halves or optimum.is_modal or optimum.estimate.n_factors)

    @cached_property
    def influence(self) -> Influence:
        """The influence in the whole panel, by Newton's Hessian if there are factors."""
        return Influence(self.optimum, self._constant, newton=self.optimum.estimate.n_factors > 0)

    def unadjusted(self) -> FloatArray:
        """Return the (K, K) covariance if errors, once scaled and weighted, have one variance.

        That is ``v sum_it s_it^2 P_it P_it'``. The score's standard deviation is proportional to
        ``s_it``, and ``v`` is the mean of ``(psi_it / s_it)^2``, where ``psi_it`` is the cell's
        score. ``P_it`` (K,) is how far the slopes move for each unit of that score.
        """
        objective, problem = self.optimum.objective, self.optimum.problem
        score_scales = problem.cell_scales.period_weights[:, None] * objective.precisions
        score_scales = score_scales * np.sqrt(problem.cell_weights)
        scaled_influence = self._combine(
            fit.by_cell * score_scales * fit.optimum.problem.observed for fit in self._textbook
        )
        observed = problem.observed
        variance = np.mean((self.optimum.scores[observed] / score_scales[observed]) ** 2)
        return np.asarray(cross_products(scaled_influence, scaled_influence) * variance)

    def robust(self) -> FloatArray:
        """Return the (K, K) heteroskedasticity-robust covariance ``sum_it psi_it^2 P_it P_it'``."""
        return cross_products(self._contributions, self._contributions)

    def sums(self, clusters: IntArray, adjusted: bool) -> FloatArray:
        """Return each cluster's influence ``u_g`` as (K, G). The covariance is ``sum_g u_g u_g'``.

        The textbook's is the cluster's sum of ``P_it psi_it``. If ``adjusted``, it has Newton's
        Hessian in the whole panel, the corrections for leverage and, in a modal fit, the error
        that the pilot's slopes pass on through the scales.
        """
        if not adjusted:
            return cluster_sums(self._contributions, clusters)
        fits = [self.influence, *self._textbook[1:]]
        if self.optimum.pilot is None:
            return self._combine(fit.adjusted_sums(clusters, 0.0) for fit in fits)
        pilot = Influence(self.optimum.pilot, self._constant, newton=False)
        pilot_sums = cluster_sums(pilot.by_cell * pilot.optimum.scores, clusters)
        shifts = self.influence.scale_shifts()
        return self._combine(
            fit.adjusted_sums(clusters, fit.response_to_pilot(shifts) @ pilot_sums) for fit in fits
        )

    def identified_shares(self, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return two (K,) measures of the share of each term's curvature that the factors leave.

        The first is the share in this sample's Hessian. The second is the share to be expected,
        given the errors of the estimated factors and loadings.
        """
        return self.influence.share_of_curvature(terms), self._textbook[0].share_beyond_noise(terms)

    def information(self, terms: FloatArray) -> FloatArray:
        """Return each cell's (K, T, N) share of each term's variance, were errors independent.

        The shares are proportional to ``(t' P_it)^2 c+_it w_it``, with the user's weights ``w``.
        """
        shares = (
            linear_combinations(terms, self.influence.by_cell) ** 2
            * self.optimum.positive_curvatures
            * self.optimum.problem.cell_weights
        )
        return np.asarray(shares / shares.sum(axis=(1, 2), keepdims=True))

    def support(self, terms: FloatArray, information: FloatArray, clusters: IntArray) -> FloatArray:
        """Return the (K,) effective number of clusters on which each term rests.

        It is one if the fit absorbs nearly all of those clusters' errors, as it does for a
        difference between two periods that is clustered by period.
        """
        counts = effective_clusters(information, clusters)
        for term in np.flatnonzero(counts < tuning.SUSPECT_CLUSTERS):
            if self._is_absorbed(terms[[term]], information[[term]], clusters):
                counts[term] = 1.0
        return counts

    def _is_absorbed(self, term: FloatArray, information: FloatArray, clusters: IntArray) -> bool:
        """Return whether the fit leaves next to nothing of the errors that move a (1, K) term.

        The term's influence in each of its most informative clusters is regressed on the effects
        and the regressors. The test is on the share of its weighted sum of squares that is left.
        """
        optimum, influence = self.optimum, self.influence
        weights = optimum.positive_curvatures
        largest = np.argsort(-cluster_sums(information, clusters)[0])[: tuning.SUSPECT_CLUSTERS]
        in_cluster = clusters == largest[:, None, None]
        by_cluster = linear_combinations(term, influence.by_cell) * in_cluster

        net_of_effects = project_out(
            optimum.problem, optimum.estimate, by_cluster, weights, _ABSORPTION_TOL
        ).residuals
        moments = cross_products(influence.regressors * weights, net_of_effects)
        explained_by_regressors = np.sum((influence.whitening @ moments) ** 2)
        left = np.sum(net_of_effects**2 * weights) - explained_by_regressors
        total = np.sum(by_cluster**2 * weights)
        return bool(left < (1 - core_tuning.GREATEST_LEVERAGE) * total)

    def _combine(self, by_fit: Iterable[FloatArray]) -> FloatArray:
        """Return the jackknife's weighted sum of the fits' arrays; without it, the one array."""
        pairs = zip(self._fit_weights, by_fit, strict=True)
        return np.asarray(sum(weight * array for weight, array in pairs))

    @cached_property
    def _textbook(self) -> list[Influence]:
        """The influence by the textbook's Hessian: in the whole panel, then in any halves."""
        if self.optimum.estimate.n_factors:
            whole = Influence(self.optimum, self._constant, newton=False)
        else:
            whole = self.influence
        halves = [Influence(half, self._constant, newton=False) for half in self._period_halves]
        return [whole, *halves]

    @cached_property
    def _contributions(self) -> FloatArray:
        """The textbook's ``P_it psi_it``, as (K, T, N)."""
        return self._combine(fit.by_cell * fit.optimum.scores for fit in self._textbook)


def effective_clusters(information: FloatArray, clusters: IntArray) -> FloatArray:
    """Return, for each term, the number of equal clusters that would do as well.

    That is ``1 / sum_g s_g^2``, where ``s_g`` is cluster g's share of the term's variance (Carter,
    Schnepel and Steigerwald 2017).
    """
    return np.asarray(1 / np.sum(cluster_sums(information, clusters) ** 2, axis=1))


def two_way_covariance(
    by_unit: FloatArray, by_period: FloatArray, by_cell: FloatArray, terms: FloatArray
) -> FloatArray:
    """Return the (K, K) covariance clustered both ways, ``V = by_unit + by_period - by_cell``.

    ``V`` may be indefinite, or give a term less variance than a one-way covariance ``V_j`` does.
    We then raise it to each ``V_j`` in turn, by adding ``R [R^-1 (V_j - V) R^-1]_+ R``. Here
    ``R^2 = by_unit + by_period``, and ``[.]_+`` sets negative eigenvalues to zero.
    """
    total = by_unit + by_period - by_cell
    one_ways = (by_unit, by_period)
    is_below = any(np.diag(terms @ (total - one_way) @ terms.T).min() < 0 for one_way in one_ways)
    if is_below or np.linalg.eigvalsh(total)[0] <= 0:
        root = roots(by_unit + by_period)
        whitening = np.linalg.pinv(root)
        for one_way in one_ways:
            root_of_shortfall = root @ roots(whitening @ (one_way - total) @ whitening)
            total = total + root_of_shortfall @ root_of_shortfall.T
    return total
