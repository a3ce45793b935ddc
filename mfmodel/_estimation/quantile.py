"""Quantile factors (Chen, Dolado and Gonzalo 2021): start, alternate, normalise."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from mfmodel._estimation.alternation import Regress, alternate, locate
from mfmodel._estimation.ascent import Stopping
from mfmodel._estimation.problem import Estimate, Problem, Solution, normalize, residuals
from mfmodel._estimation.start import random_start, robust_start
from mfmodel._native import simplex
from mfmodel._typing import FloatArray

DEFAULT_STOPPING = Stopping(tol=1e-6, maxiter=1000)


@dataclass(frozen=True)
class QuantileLoss:
    """The check loss ``u (quantile - [u < 0])``."""

    quantile: float
    bandwidth: float

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        score = math.sqrt(self.quantile * (1 - self.quantile)) * np.where(residuals < 0, -1.0, 1.0)
        scaled = np.minimum(np.abs(residuals / self.bandwidth), 40.0)
        density = np.exp(-0.5 * scaled**2) / (self.bandwidth * math.sqrt(2 * math.pi))
        return score * ~np.isnan(residuals), np.nan_to_num(density)

    def weights(self, residuals: FloatArray) -> FloatArray:
        return self.bandwidth / np.maximum(np.abs(residuals), self.bandwidth)

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        return alternate(problem, start, check_regression(0.5), DEFAULT_STOPPING).estimate

    def locate(self, problem: Problem, loadings: FloatArray) -> FloatArray:
        return locate(problem, loadings, check_regression(self.quantile))


def check_regression(quantile: float) -> Regress:
    """The exact regressions at a quantile."""
    return lambda values, varying, design, coefficients: simplex.regress(
        values, varying, design, coefficients, quantile
    )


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
    starts = [start or pilot.estimate]
    starts += [
        random_start(problem, pilot, np.random.default_rng(rng)) for _ in range(n_starts - 1)
    ]
    solutions = (alternate(problem, one, check_regression(quantile), stopping) for one in starts)
    best = min(solutions, key=lambda solution: solution.objective)
    return replace(best, estimate=normalize(problem, best.estimate))


def density_bandwidth(problem: Problem, estimate: Estimate, quantile: float) -> float:
    """Hall and Sheather's bandwidth, carried from probabilities to the residuals' units."""
    normal = NormalDist()
    point, size = normal.inv_cdf(quantile), min(problem.values.shape)
    width = (1.96**2 * 1.5 * normal.pdf(point) ** 2 / (2 * point**2 + 1) / size) ** (1 / 3)
    errors = np.abs(residuals(problem, estimate))
    return float(np.nanquantile(errors, min(2 * width, 0.5))) or 1.0
