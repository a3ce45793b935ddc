"""What each cell does to the slopes that all units share, with the effects projected out."""

from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import inverses, roots
from mfmodel._core.noise import Noise
from mfmodel._core.problem import period_design, unit_design
from mfmodel._core.scales import ScaleCurve
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions, products, project_out
from mfmodel._util.types import FloatArray, IntArray


class Influence:
    """The first-order errors of one optimum's slopes; with ``constant``, the effects' mean first.

    The textbook's (Bai 2009) takes the factors as known in the Hessian. ``newton`` does not.
    """

    def __init__(self, optimum: Optimum, constant: bool, newton: bool) -> None:
        self.optimum, (self.scores, curvatures) = optimum, optimum.derivatives
        # Factors that run away are at no optimum, where alone the Hessian is definite.
        newton = newton and optimum.runaway < tuning.RUNAWAY
        tol, scores = (1e-4, self.scores) if newton else (1e-7, None)
        self.regressors, by_unit, by_period = project_out(
            optimum.problem, optimum.estimate, optimum.problem.pooled, optimum.concave, tol, scores
        )
        self._coefficients = by_unit, by_period
        if constant:
            self.regressors = np.concatenate([np.ones((1, *curvatures.shape)), self.regressors])
        hessian = products(self.regressors * curvatures, self.regressors)
        if newton and (size := optimum.estimate.n_factors):
            gains = np.einsum(
                "kta,lta->kl", by_period[..., -size:], self.scores @ by_unit[..., -size:]
            )
            hessian[constant:, constant:] -= gains + gains.T
        gram = products(self.regressors * optimum.concave, self.regressors)
        self.whitening = whiten = roots(inverses(gram[None], ridged=True)[0])
        # Where the objective is flat, only the slopes concerned lose their standard errors.
        values, vectors = np.linalg.eigh(whiten @ hessian @ whiten)
        turned = whiten @ vectors
        self.bread = turned / np.maximum(values, tuning.LEAST_IDENTIFIED) @ turned.T

    @cached_property
    def pulls(self) -> FloatArray:
        """(K, T, N): what a unit of each cell's score does to the slopes."""
        return mix(self.bread, self.regressors)

    def identified(self, terms: FloatArray) -> FloatArray:
        """The share of each term's curvature that is left once the factors adjust to it."""
        return np.asarray(
            np.sum((terms @ self.whitening) ** 2, axis=1) / np.diag(terms @ self.bread @ terms.T)
        )

    def beyond_noise(self, terms: FloatArray) -> FloatArray:
        """The share of each term's variation that errors in the estimated factors do not explain.

        A regressor that lies in the true factors' span leaves nothing but those errors.
        """
        optimum, size = self.optimum, self.optimum.estimate.n_factors
        shares = np.ones(len(terms))
        if not size or optimum.runaway > tuning.RUNAWAY:
            return shares
        combinations = (terms @ self.whitening @ self.whitening)[:, -len(optimum.problem.pooled) :]
        designs = unit_design(optimum.estimate), period_design(optimum.problem, optimum.estimate)
        sides = (optimum.concave, self.scores), (optimum.concave.T, self.scores.T)
        for found, design, (weights, scores) in zip(
            self._coefficients, designs, sides, strict=True
        ):
            own = np.tensordot(combinations, found[..., -size:], 1)
            own -= design @ (np.linalg.pinv(design) @ own)
            spreads = np.tensordot(
                scores.T**2, RowRegressions(weights, design).inverses[:, -size:, -size:], 1
            )
            shares -= np.einsum("kia,iab,kib->k", own, spreads, own) / np.sum(
                (terms @ self.whitening) ** 2, axis=1
            )
        return shares

    def scale_shifts(self) -> tuple[FloatArray, FloatArray]:
        """(K, N) and (K, T): how far each log scale falls as a slope of the pilot rises."""
        optimum, problem = self.optimum, self.optimum.problem
        curve = ScaleCurve(Noise.of(problem, optimum.estimate), optimum.objective.bandwidth)
        moved, sizes = self.regressors * self.scores, self.scores * optimum.errors
        units, periods = (
            moved.sum(axis=axis + 1)
            * curve.responses(scales, counts)
            / np.maximum(sizes.sum(axis=axis), 1e-300)
            for axis, (scales, counts) in enumerate(
                zip(
                    (problem.cell_scales.units, problem.cell_scales.periods),
                    problem.counts,
                    strict=True,
                )
            )
        )
        return units, periods

    def through_scales(self, shifts: tuple[FloatArray, FloatArray]) -> FloatArray:
        """(K, K): how these slopes follow the pilot's, whose residuals set the scales.

        Where errors persist, a unit that agrees with the pilot looks quiet, and so counts for more.
        A period's weight grows with its scale, which offsets one of the score's two terms.
        """
        bending = self.optimum.derivatives[1] * self.optimum.errors
        by_unit, by_period = (
            (self.pulls * (self.scores + bending)).sum(axis=1),
            (self.pulls * bending).sum(axis=2),
        )
        return np.asarray(by_unit @ shifts[0].T + by_period @ shifts[1].T)

    def adjusted_sums(self, clusters: IntArray, further: FloatArray | float) -> FloatArray:
        """(K, G): each cluster's influence and ``further`` sums, as before the fit shrank them.

        That is Bell and McCaffrey's correction: first for the effects, and then for the slopes.
        """
        kept = self._kept(clusters)
        sums = cluster_sums(self.pulls * (self.scores / np.sqrt(kept)), clusters) + further
        whitened = mix(self.whitening, self.regressors) * np.sqrt(self.optimum.concave / kept)
        leverages = cluster_sums(np.sum(whitened**2, axis=0)[None], clusters)[0]
        labels = np.broadcast_to(clusters, kept.shape).ravel("F")
        order, edges = (
            np.argsort(labels, kind="stable"),
            np.append(0, np.cumsum(np.bincount(labels))),
        )
        cells, heavy = (
            whitened.swapaxes(1, 2).reshape(len(sums), -1),
            np.flatnonzero(leverages > tuning.SMALL_LEVERAGE),
        )
        restored = np.linalg.solve(self.whitening, sums)
        for cluster in heavy:
            own = cells[:, order[edges[cluster] : edges[cluster + 1]]]
            values, vectors = np.linalg.eigh(own @ own.T)
            widening = (1 - np.minimum(values, core_tuning.GREATEST_LEVERAGE)) ** -0.5
            restored[:, cluster] = vectors * widening @ (vectors.T @ restored[:, cluster])
        return np.asarray(self.whitening @ restored)

    def _kept(self, clusters: IntArray) -> FloatArray:
        """The share of each cell's error that the effects which other clusters share have left."""
        problem, estimate, weights = (
            self.optimum.problem,
            self.optimum.estimate,
            self.optimum.concave,
        )
        kept, (n_rows, n_columns) = np.ones_like(weights), clusters.shape
        if n_columns > 1:
            leverages = RowRegressions(weights, unit_design(estimate)).leverages()
            if n_rows == 1 and problem.time_effects:  # a cluster's units may all err together
                shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
                leverages += cluster_sums(shares[:, None], clusters)[:, clusters[0]] - shares
            kept *= 1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)
        if n_rows > 1:
            leverages = RowRegressions(weights.T, period_design(problem, estimate)).leverages().T
            kept *= 1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)
        return kept


def mix(matrix: FloatArray, arrays: FloatArray) -> FloatArray:
    """Linear combinations of (K, T, N) arrays, stored unit by unit like them."""
    return np.tensordot(matrix, arrays.swapaxes(1, 2), 1).swapaxes(1, 2)


def cluster_sums(arrays: FloatArray, clusters: IntArray) -> FloatArray:
    """(K, G) sums of (K, T, N) arrays. ``clusters`` numbers the cells: (1, N), (T, 1) or (T, N)."""
    spanned = tuple(axis + 1 for axis, size in enumerate(clusters.shape) if size == 1)
    return np.array(
        [np.bincount(clusters.ravel(), one.ravel()) for one in arrays.sum(axis=spanned)]
    )
