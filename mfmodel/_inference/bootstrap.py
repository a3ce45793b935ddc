"""The wild bootstrap: refit the panel with its residuals' signs drawn at random."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.identification import Identification, normalize
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, fitted_values
from mfmodel._runtime.threads import use_threads

_LEAST_FREE_SHARE = 0.25  # so that residuals are at most doubled


@dataclass(frozen=True)
class Resampler:
    """Makes one draw from a seed. Signs stay the same for ``block_length`` periods.

    A sign change keeps each cell's size, so heteroskedasticity, outliers and holes stay in place.
    """

    problem: Problem
    estimate: Estimate
    loss: Loss
    block_length: int
    n_threads: int | None

    def __call__(self, seed: np.random.SeedSequence) -> Estimate:
        problem, estimate = self.problem, self.estimate
        n_periods, n_units = problem.values.shape
        rng = np.random.default_rng(seed)
        blocks = (np.arange(n_periods) + rng.integers(self.block_length)) // self.block_length
        signs = 2 * rng.integers(2, size=(n_units, blocks[-1] + 1), dtype=np.int8) - 1
        # Residuals are smaller than errors by the degrees of freedom that the fit used.
        n_parameters = estimate.coefficients().size + estimate.factors.size
        inflation = 1 / np.sqrt(max(1 - n_parameters / problem.n_observed, _LEAST_FREE_SHARE))
        with use_threads(self.n_threads, problem.values.size):
            fitted = fitted_values(problem, estimate)
            values = fitted + (problem.values - fitted) * signs[:, blocks].T * inflation
            redrawn = replace(problem, values=values)
            draw = normalize(redrawn, self.loss.refit(redrawn, estimate))
            return Identification.by_sign(draw, estimate).of_estimate(draw)
