"""A panel regression's optimum, and what can be read from its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.problem import Estimate, Problem, Solution, fitted_values, residuals
from mfmodel._regression.estimation.projected_steps import Objective
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Optimum:
    """A solution, with the objective that it maximises.

    ``pilot`` is the fit from which that objective's scales were learnt, and ``rivals`` are the
    lesser optima that other starts reached.
    """

    objective: Objective
    solution: Solution
    pilot: "Optimum | None" = None
    rivals: tuple[Estimate, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def estimate(self) -> Estimate:
        return self.solution.estimate

    @cached_property
    def errors(self) -> FloatArray:
        """The residuals, with squares that are floats; zero where a cell is missing."""
        errors = residuals(self.problem, self.estimate).clip(-1e100, 1e100)
        return np.where(self.problem.observed, errors, 0.0)

    @cached_property
    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's score and curvature."""
        return self.objective.derivatives(self.estimate)

    @cached_property
    def concave(self) -> FloatArray:
        """Cells that curve the wrong way would make projections noisy, so they count as flat."""
        return np.maximum(self.derivatives[1], 0.0)

    @cached_property
    def runaway(self) -> float:
        """The furthest that factors take a missing cell's fitted value, over the data's range."""
        problem = self.problem
        if problem.observed.all() or not self.estimate.n_factors:
            return 0.0
        center = np.median(seen := problem.values[problem.observed])
        fitted = fitted_values(problem, self.estimate)[~problem.observed]
        return float(np.abs(fitted - center).max() / max(np.abs(seen - center).max(), 1e-300))

    def refit(self, problem: Problem, stopping: Stopping) -> "Optimum":
        """The nearest optimum on other cells."""
        objective = replace(self.objective, problem=problem)
        return Optimum(objective, objective.maximize(self.estimate, stopping))
