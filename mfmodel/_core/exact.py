"""Steps for losses whose regressions can be solved exactly: squares, and the check loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mfmodel._core.alternation import Move, Steps, Stopping, alternate
from mfmodel._core.problem import Estimate, Problem, Solution, period_design, residuals
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray

# regress(values (rows, n), varying (m, rows, n), design (n, p), coefficients (rows, m + p)) moves
# the coefficients to each row's optimum, and returns each row's sum of losses there.
Regress = Callable[[FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]

_ROW_COST = 8  # an exact regression, in passes over its cells


def descend(problem: Problem, start: Estimate, regress: Regress, stopping: Stopping) -> Solution:
    """Return the solution of alternating exact regressions from ``start``.

    They stop once an iteration lowers the mean loss by at most ``stopping.tol`` times that loss.
    """
    steps = ExactSteps(problem, regress, start.n_factors)
    estimate, history, converged = alternate(steps, start, stopping)
    return Solution(estimate, history, converged)


def locate(problem: Problem, loadings: FloatArray, regress: Regress) -> FloatArray:
    """Return the (T, r) factors from each period's regression on the (N, r) ``loadings`` alone."""
    origin = replace(Estimate.zero(problem, loadings.shape[1]), loadings=loadings)
    return ExactSteps(problem, regress, origin.n_factors).second(origin).point.factors


@dataclass
class ExactSteps(Steps[Estimate]):
    """Half-iterations that solve each row's regression. The objective is the mean loss."""

    problem: Problem
    regress: Regress
    n_factors: int

    def first(self, estimate: Estimate) -> Move[Estimate]:
        """Regress each unit on its covariates and the factors."""
        coefficients = estimate.coefficients()
        design = period_design(self.problem, estimate)
        values = self.problem.values.T
        varying = self.problem.varying.transpose(0, 2, 1)

        def solve(units: slice) -> float:
            return self.regress(values[units], varying[:, units], design, coefficients[units]).sum()

        total = sum(map_chunks(solve, len(values), _ROW_COST * len(design)))
        moved = estimate.with_coefficients(coefficients)
        return Move(moved, total / self.problem.n_observed, moved)

    def second(self, estimate: Estimate) -> Move[Estimate]:
        """Regress each period, less its covariates' terms, on the loadings."""
        problem, loadings = self.problem, estimate.loadings
        factors = estimate.factors.copy("C")
        regressors_alone = replace(estimate, factors=factors[:, :0], loadings=loadings[:, :0])

        def solve(rows: slice) -> float:
            values = residuals(problem, regressors_alone, periods=rows)
            no_covariates = problem.varying[:0, rows]
            return self.regress(values, no_covariates, loadings, factors[rows]).sum()

        total = sum(map_chunks(solve, len(factors), _ROW_COST * len(loadings)))
        moved = replace(estimate, factors=factors)
        return Move(moved, total / problem.n_observed, moved)

    def has_converged(self, history: list[float], tol: float) -> bool:
        """Return whether the last relative fall in the loss is at most ``tol``.

        Without factors, the units' first regressions are the solution.
        """
        if len(history) == 1:
            return self.n_factors == 0
        return history[-2] - history[-1] <= tol * history[-1]
