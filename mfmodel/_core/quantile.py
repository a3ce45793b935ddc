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
        scaled = np.minimum(np.abs(residuals / self.bandwidth), 30.0)
        density = np.nan_to_num(np.exp(-0.5 * scaled**2)) / (self.bandwidth * math.sqrt(math.tau))
        if self.serial:
            return np.where(scaled > _ON_THE_FIT, self.quantile - (residuals < 0), 0.0), density
        # The score's variance is known, which beats counting the few cells in a tail.
        return np.where(np.isnan(residuals), 0.0, self._score_spread), density

    def weights(self, residuals: FloatArray) -> FloatArray:
        return self.bandwidth / np.maximum(np.abs(residuals), self.bandwidth)

    def caution(self, problem: Problem, estimate: Estimate) -> str:
        size = shortest_regression(problem, estimate)
        in_tail = round(size * min(self.quantile, 1 - self.quantile), 6)
        return (in_tail < tuning.FEWEST_IN_TAIL) * (
            f"At quantile={self.quantile:g}, a regression on {size:,} cells has about "
            f"{in_tail:.2g} in its tail, so the standard errors are unreliable and likely "
            "too small. Use a larger panel or a more central quantile."
        )

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        # Exact regressions would stay on the cells that `start` fits exactly; Huber's leave them.
        near = refine(problem, measure(problem, start, 0.0)).estimate
        return descend(problem, near, check_regression(self.quantile), tuning.ROUGH).estimate

    def refit_draw(self, problem: Problem, start: Estimate) -> Estimate:
        """Random signs make zero the residuals' median, and keep their density there, ``f``.

        Once they are shrunk by ``2 sqrt(q (1 - q))``, a median fit has the variance of this one,
        ``q (1 - q) / f^2``.
        """
        if self.serial and self.quantile != 0.5:
            raise ValueError(
                f"The bootstrap allows for serial correlation at the median only; got quantile="
                f"{self.quantile:g} with maxlags. Use conf_int(), or the default cov_type."
            )
        values = problem.values - (1 - 2 * self._score_spread) * residuals(problem, start)
        return replace(self, quantile=0.5).refit(problem.with_values(values), start)

    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        return locate(new, estimate.loadings, check_regression(self.quantile))

    @property
    def _score_spread(self) -> float:
        return math.sqrt(self.quantile * (1 - self.quantile))


class _SignedLoss(QuantileLoss):
    """Each column's scores get mean zero and the known variance, which a tail's few cells lack."""

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        scores, density = super().influence(residuals)
        seen = ~np.isnan(residuals)
        scores = (scores - scores.sum(axis=0) / seen.sum(axis=0)) * seen
        spreads = np.sqrt(np.sum(scores**2, axis=0) / seen.sum(axis=0))
        return scores * self._score_spread / np.maximum(spreads, _ON_THE_FIT), density


def check_regression(quantile: float) -> Regress:
    """The exact regressions at a quantile."""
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
    """The best of ``n_starts`` descents; all but the first are from random draws."""
    pilot = robust_start(problem, n_factors)
    starts = list_starts(start or pilot.estimate, pilot, n_starts, np.random.default_rng(rng))
    solutions = (descend(problem, one, check_regression(quantile), stopping) for one in starts)
    best = min(solutions, key=lambda solution: solution.objective)
    return replace(best, estimate=normalize(problem, best.estimate))


def shortest_regression(problem: Problem, estimate: Estimate) -> int:
    """``min(N, T)``, or T where there are no factors for the periods to fit."""
    return min(problem.shape) if estimate.n_factors else problem.shape[0]


def density_bandwidth(problem: Problem, estimate: Estimate, quantile: float) -> float:
    """The distance from the fit within which a share ``min(N, T)^(-1/3)`` of the residuals lie.

    The rate is Hall and Sheather's. In a tail the share is at most twice the tail's own. Cells
    that are fitted exactly say nothing of the spread, and do not count.
    """
    sizes = np.abs(pooled_residuals(problem, estimate))
    sizes = sizes[sizes > _ON_THE_FIT * pooled_scale(sizes)]
    share = min(
        shortest_regression(problem, estimate) ** (-1 / 3), 2 * quantile, 2 * (1 - quantile)
    )
    return float(np.quantile(sizes, share)) if len(sizes) else 1.0
