"""A panel regression's optimum, and what can be read from its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.problem import Estimate, Problem, Solution, fitted_values, residuals
from mfmodel._regression import tuning
from mfmodel._regression.estimation.objective import Objective
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Optimum:
    """A solution, with the objective that it maximises.

    Attributes
    ----------
    pilot : Optimum, optional
        The fit from whose residuals a modal objective's scales were learnt.
    rivals : tuple of Estimate
        The lower local optima that other starts reached.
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

    @property
    def is_modal(self) -> bool:
        """Whether this is the result of the modal estimator, which alone keeps its pilot."""
        return self.pilot is not None

    @cached_property
    def residuals(self) -> FloatArray:
        """The (T, N) residuals, clipped so that their squares are finite; zero where missing."""
        clipped = residuals(self.problem, self.estimate).clip(-tuning.HUGE, tuning.HUGE)
        return np.where(self.problem.observed, clipped, 0.0)

    @property
    def scores(self) -> FloatArray:
        """The (T, N) scores, as :meth:`Objective.derivatives` defines them."""
        return self._derivatives[0]

    @property
    def curvatures(self) -> FloatArray:
        """The (T, N) curvatures. A kernel's are negative in its tails."""
        return self._derivatives[1]

    @cached_property
    def positive_curvatures(self) -> FloatArray:
        """The curvatures, with zero for negative ones, which would make a projection noisy."""
        return np.maximum(self.curvatures, 0.0)

    @cached_property
    def runaway_ratio(self) -> float:
        """How far the factors take the missing cells; zero without factors or missing cells.

        That is ``max |fit - m|`` over the missing cells, divided by ``max |y - m|`` over the
        observed ones, whose median is ``m``.
        """
        problem = self.problem
        if problem.observed.all() or not self.estimate.n_factors:
            return 0.0
        observed_values = problem.values[problem.observed]
        center = np.median(observed_values)
        imputed = fitted_values(problem, self.estimate)[~problem.observed]
        data_range = max(np.abs(observed_values - center).max(), tuning.TINY)
        return float(np.abs(imputed - center).max() / data_range)

    def refit(self, problem: Problem, stopping: Stopping) -> "Optimum":
        """Return the optimum near this one of the same kernel and bandwidth in another problem."""
        objective = replace(self.objective, problem=problem)
        return Optimum(objective, objective.maximize(self.estimate, stopping))

    @cached_property
    def _derivatives(self) -> tuple[FloatArray, FloatArray]:
        return self.objective.derivatives(self.estimate)
