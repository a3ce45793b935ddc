"""The covariances of slopes that all units share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import roots
from mfmodel._regression import tuning
from mfmodel._regression.covariance.influence import Influence, cluster_sums, mix
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import products, project_out
from mfmodel._util.types import FloatArray, IntArray


class PooledInference:
    """The uncertainty of an optimum's slopes or, given its ``halves``, of their jackknife.

    Covariances are those of the problem's own slopes, before any factor for degrees of freedom.
    """

    def __init__(self, optimum: Optimum, halves: Sequence[Optimum], constant: bool) -> None:
        self.optimum, self._fits, self._constant = optimum, (optimum, *halves[:2]), constant
        # To first order, the two halves of the units add up to the whole.
        self._multiples = (2.0, -0.5, -0.5) if halves else (1.0,)
        n_periods, n_units = optimum.problem.shape
        self.units, self.periods = np.arange(n_units)[None], np.arange(n_periods)[:, None]

    @property
    def is_ordinary(self) -> bool:
        """Whether this is plain least squares without factors, for which the textbook serves."""
        return len(self._fits) == 1 and not (self.optimum.pilot or self.optimum.estimate.n_factors)

    @cached_property
    def whole(self) -> Influence:
        return Influence(self.optimum, self._constant, newton=self.optimum.estimate.n_factors > 0)

    def unadjusted(self) -> FloatArray:
        """For errors of one variance, once each is divided by its scale and weighted."""
        objective, seen = self.optimum.objective, self.optimum.problem.observed
        spreads = objective.problem.cell_scales.period_weights[:, None] * objective.precisions
        spreads = spreads * np.sqrt(objective.problem.cell_weights)
        pulls = sum(
            multiple * one.pulls * spreads * one.optimum.problem.observed
            for multiple, one in zip(self._multiples, self._textbook, strict=True)
        )
        variance = np.mean((self.optimum.derivatives[0][seen] / spreads[seen]) ** 2)
        return np.asarray(products(np.asarray(pulls), np.asarray(pulls)) * variance)

    def robust(self) -> FloatArray:
        return products(self._cells, self._cells)

    def sums(self, clusters: IntArray, adjusted: bool) -> FloatArray:
        """(K, G): each cluster's influence: the textbook's, or with all that it leaves out."""
        if not adjusted:
            return cluster_sums(self._cells, clusters)
        fits = [self.whole, *self._textbook[1:]]
        further: list[FloatArray | float] = [0.0] * len(fits)
        if self.optimum.pilot:
            pilot = Influence(self.optimum.pilot, self._constant, newton=False)
            moved, shifts = (
                cluster_sums(pilot.pulls * pilot.scores, clusters),
                self.whole.scale_shifts(),
            )
            further = [one.through_scales(shifts) @ moved for one in fits]
        parts = zip(self._multiples, fits, further, strict=True)
        return np.asarray(
            sum(multiple * one.adjusted_sums(clusters, more) for multiple, one, more in parts)
        )

    def identified(self, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The shares of each term's curvature that the factors leave: as found, and as expected."""
        return self.whole.identified(terms), self._textbook[0].beyond_noise(terms)

    def information(self, terms: FloatArray) -> FloatArray:
        """(K, T, N): each cell's share of each term's variance, were the errors independent."""
        shares = (
            mix(terms, self.whole.pulls) ** 2
            * self.optimum.concave
            * self.optimum.problem.cell_weights
        )
        return np.asarray(shares / shares.sum(axis=(1, 2), keepdims=True))

    def support(self, terms: FloatArray, information: FloatArray, clusters: IntArray) -> FloatArray:
        """Each term's effective clusters; one, if the fit leaves next to nothing of their errors.

        That is so for a difference between two periods, clustered by period.
        """
        counts, whole, optimum = effective_clusters(information, clusters), self.whole, self.optimum
        for term in np.flatnonzero(counts < tuning.SUSPECT_CLUSTERS):
            largest = np.argsort(-cluster_sums(information[[term]], clusters)[0])[
                : tuning.SUSPECT_CLUSTERS
            ]
            parts = mix(terms[[term]], whole.pulls) * (clusters == largest[:, None, None])
            rest = project_out(optimum.problem, optimum.estimate, parts, optimum.concave, 1e-4).rest
            moments = products(whole.regressors * optimum.concave, rest)
            left = np.sum(rest**2 * optimum.concave) - np.sum((whole.whitening @ moments) ** 2)
            if left < (1 - core_tuning.GREATEST_LEVERAGE) * np.sum(parts**2 * optimum.concave):
                counts[term] = 1.0
        return counts

    @cached_property
    def _textbook(self) -> list[Influence]:
        known = [] if self.optimum.estimate.n_factors else [self.whole]
        return known + [Influence(one, self._constant, False) for one in self._fits[len(known) :]]

    @cached_property
    def _cells(self) -> FloatArray:
        parts = zip(self._multiples, self._textbook, strict=True)
        return np.asarray(sum(multiple * one.pulls * one.scores for multiple, one in parts))


def effective_clusters(information: FloatArray, clusters: IntArray) -> FloatArray:
    """For each term, how many equal clusters would do as well (Carter, Schnepel, Steigerwald)."""
    return np.asarray(1 / np.sum(cluster_sums(information, clusters) ** 2, axis=1))


def two_way(
    by_unit: FloatArray, by_period: FloatArray, by_cell: FloatArray, terms: FloatArray
) -> FloatArray:
    """Each cell was counted twice. What remains is raised where it is below either one-way sum."""
    total = by_unit + by_period - by_cell
    below = [np.diag(terms @ (total - one) @ terms.T).min() < 0 for one in (by_unit, by_period)]
    if any(below) or np.linalg.eigvalsh(total)[0] <= 0:
        root = roots(by_unit + by_period)
        whiten = np.linalg.pinv(root)
        for one in (by_unit, by_period):
            lacking = root @ roots(whiten @ (one - total) @ whiten)
            total = total + lacking @ lacking.T
    return total
