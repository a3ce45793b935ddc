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
    """Alternate exact regressions until an iteration lowers the mean loss little."""
    return Solution(*alternate(ExactSteps(problem, regress, start.n_factors), start, stopping))


def locate(problem: Problem, loadings: FloatArray, regress: Regress) -> FloatArray:
    """Each period's factors at fixed loadings, with no slopes on the regressors."""
    origin = replace(Estimate.zero(problem, loadings.shape[1]), loadings=loadings)
    return ExactSteps(problem, regress, origin.n_factors).second(origin).point.factors


@dataclass
class ExactSteps(Steps[Estimate]):
    problem: Problem
    regress: Regress
    n_factors: int

    def first(self, estimate: Estimate) -> Move[Estimate]:
        coefficients, design = estimate.coefficients(), period_design(self.problem, estimate)
        values, varying = self.problem.values.T, self.problem.varying.transpose(0, 2, 1)

        def solve(units: slice) -> float:
            return self.regress(values[units], varying[:, units], design, coefficients[units]).sum()

        total = sum(map_chunks(solve, len(values), _ROW_COST * len(design)))
        moved = estimate.with_coefficients(coefficients)
        return Move(moved, total / self.problem.n_observed, moved)

    def second(self, estimate: Estimate) -> Move[Estimate]:
        problem, loadings, factors = self.problem, estimate.loadings, estimate.factors.copy("C")
        regressors_alone = replace(estimate, factors=factors[:, :0], loadings=loadings[:, :0])

        def solve(rows: slice) -> float:
            values = residuals(problem, regressors_alone, periods=rows)
            return self.regress(values, problem.varying[:0, rows], loadings, factors[rows]).sum()

        total = sum(map_chunks(solve, len(factors), _ROW_COST * len(loadings)))
        moved = replace(estimate, factors=factors)
        return Move(moved, total / problem.n_observed, moved)

    def at_rest(self, history: list[float], tol: float) -> bool:
        if len(history) == 1:
            return self.n_factors == 0
        return history[-2] - history[-1] <= tol * history[-1]
