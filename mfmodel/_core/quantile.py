"""Quantile factors (Chen, Dolado and Gonzalo 2021): start, alternate, normalise."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.exact import Regress, descend, locate
from mfmodel._core.identification import normalize
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, Solution, residuals
from mfmodel._core.spread import pooled_residuals, pooled_scale
from mfmodel._core.start import list_starts, measure, refine, robust_start
from mfmodel._native import simplex
from mfmodel._util.types import FloatArray

_ON_THE_FIT = 1e-8  # a residual this small, against the others, is rounding
_FURTHEST = 30.0  # bandwidths; the normal density is nil there, and a square might overflow beyond


@dataclass(frozen=True)
class QuantileLoss(Loss):
    """The check loss ``u (quantile - [u < 0])``, whose curvature is the errors' density at zero.

    ``bandwidth`` is that of the Gaussian kernel that estimates the density. ``serial`` says that
    errors may be correlated over time, so that the signs of the scores matter.
    """

    quantile: float
    bandwidth: float
    serial: bool = False

    @property
    def signed(self) -> "QuantileLoss":
        return self if self.serial else _SignedLoss(self.quantile, self.bandwidth, serial=True)

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each residual's score, and ``phi(u / h) / h`` as its curvature.

        The score is ``q - [u < 0]`` if ``serial``, and zero for a cell that is fitted exactly.
        Otherwise only its square matters, and its known spread ``sqrt(q (1 - q))`` stands in for
        it. That is more precise than counting the few cells in a tail.
        """
        distances = np.minimum(np.abs(residuals / self.bandwidth), _FURTHEST)
        normaliser = self.bandwidth * math.sqrt(2 * math.pi)
        density = np.nan_to_num(np.exp(-0.5 * distances**2)) / normaliser
        if self.serial:
            scores = np.where(distances > _ON_THE_FIT, self.quantile - (residuals < 0), 0.0)
        else:
            scores = np.where(np.isnan(residuals), 0.0, self._score_spread)
        return scores, density

    def weights(self, residuals: FloatArray) -> FloatArray:
        """Return ``min(h / |u|, 1)``, since an absolute loss weights each square by ``1 / |u|``."""
        return self.bandwidth / np.maximum(np.abs(residuals), self.bandwidth)

    def variance_warning(self, problem: Problem, estimate: Estimate) -> str:
        """Return a message if the shortest regression has too few cells in its tail."""
        size = shortest_regression(problem, estimate)
        in_tail = round(size * min(self.quantile, 1 - self.quantile), 6)
        if in_tail >= tuning.FEWEST_IN_TAIL:
            return ""
        return (
            f"At quantile={self.quantile:g}, a regression on {size:,} cells has about "
            f"{in_tail:.2g} in its tail, so the standard errors are unreliable and likely "
            "too small. Use a larger panel or a more central quantile."
        )

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        # Exact regressions would stay on the cells that `start` fits exactly; Huber's leave them.
        near = refine(problem, measure(problem, start, 0.0)).estimate
        return descend(problem, near, quantile_regression(self.quantile), tuning.ROUGH).estimate

    def refit_draw(self, problem: Problem, start: Estimate) -> Estimate:
        """Return a bootstrap draw: the median fit, after the residuals have been rescaled.

        Random signs make zero the residuals' median, and keep their density there, ``f``. Once they
        are multiplied by ``2 sqrt(q (1 - q))``, a median fit has the variance of the fit at
        quantile q, which is proportional to ``q (1 - q) / f^2``.
        """
        if self.serial and self.quantile != 0.5:
            raise ValueError(
                f"The bootstrap allows for serial correlation at the median only; got quantile="
                f"{self.quantile:g} with maxlags. Use conf_int(), or the default cov_type."
            )
        values = problem.values - (1 - 2 * self._score_spread) * residuals(problem, start)
        return replace(self, quantile=0.5).refit(problem.with_values(values), start)

    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        return locate(new, estimate.loadings, quantile_regression(self.quantile))

    @property
    def _score_spread(self) -> float:
        """The standard deviation of the score ``q - [u < 0]``, which is ``sqrt(q (1 - q))``."""
        return math.sqrt(self.quantile * (1 - self.quantile))


class _SignedLoss(QuantileLoss):
    """The check loss with each column's signed scores standardised.

    They get mean zero and the known variance ``q (1 - q)``, which a tail's few cells may not show.
    """

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        scores, density = super().influence(residuals)
        observed = ~np.isnan(residuals)
        counts = observed.sum(axis=0)
        scores = (scores - scores.sum(axis=0) / counts) * observed
        spreads = np.sqrt(np.sum(scores**2, axis=0) / counts)
        return scores * self._score_spread / np.maximum(spreads, _ON_THE_FIT), density


def quantile_regression(quantile: float) -> Regress:
    """Return the function that solves each row's regression at this quantile exactly."""
    return partial(simplex.regress, quantile=quantile)


def fit_quantile(
    problem: Problem,
    n_factors: int,
    quantile: float,
    stopping: Stopping,
    start: Estimate | None = None,
    n_starts: int = 1,
    rng: np.random.Generator | None = None,
) -> Solution:
    """Return the normalised fit with the least mean check loss among ``n_starts`` descents.

    The first is from ``start``, or else from the robust pilot. The others are from random draws.
    """
    pilot = robust_start(problem, n_factors)
    starts = list_starts(start or pilot.estimate, pilot, n_starts, np.random.default_rng(rng))
    regress = quantile_regression(quantile)
    solutions = (descend(problem, point, regress, stopping) for point in starts)
    best = min(solutions, key=lambda solution: solution.objective)
    return replace(best, estimate=normalize(problem, best.estimate))


def shortest_regression(problem: Problem, estimate: Estimate) -> int:
    """Return the length of the shortest regression: ``min(N, T)``, or T if there are no factors."""
    return min(problem.shape) if estimate.n_factors else problem.shape[0]


def density_bandwidth(problem: Problem, estimate: Estimate, quantile: float) -> float:
    """Return the bandwidth for the errors' density at zero: a quantile of the absolute residuals.

    Its level is ``min(n^(-1/3), 2 q, 2 (1 - q))``, for the shortest regression's length n. The rate
    is Hall and Sheather's. Cells that are fitted exactly say nothing of the spread, and do not
    count.
    """
    sizes = np.abs(pooled_residuals(problem, estimate))
    sizes = sizes[sizes > _ON_THE_FIT * pooled_scale(sizes)]
    length = shortest_regression(problem, estimate)
    share = min(length ** (-1 / 3), 2 * quantile, 2 * (1 - quantile))
    return float(np.quantile(sizes, share)) if len(sizes) else 1.0
