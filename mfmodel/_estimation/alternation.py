"""Descent by exact regressions: the units on the factors, then the periods on the loadings."""

from collections.abc import Callable

import numpy as np

from mfmodel._estimation.ascent import Stopping
from mfmodel._estimation.problem import Estimate, Problem, Solution, period_design, residuals
from mfmodel._threads import map_chunks
from mfmodel._typing import FloatArray

# regress(values (rows, n), varying (m, rows, n), design (n, p), coefficients (rows, m + p)) moves
# the coefficients to each row's optimum, and returns each row's sum of losses there.
Regress = Callable[[FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]

_ROW_COST = 8  # an exact regression, in passes over its cells


def alternate(problem: Problem, start: Estimate, regress: Regress, stopping: Stopping) -> Solution:
    """Descend until an iteration gains little. The history begins with the units at their best."""
    estimate, objective = regress_units(problem, start, regress)
    history = [objective]
    converged = estimate.n_factors == 0
    while not converged and len(history) <= stopping.maxiter:
        if len(history) > 1:
            estimate = regress_units(problem, estimate, regress)[0]
        estimate, objective = regress_periods(problem, estimate, regress)
        converged = history[-1] - objective <= stopping.tol * objective
        history.append(objective)
        stopping.on_iteration()
    return Solution(estimate, np.array(history), converged)


def regress_units(problem: Problem, estimate: Estimate, regress: Regress) -> tuple[Estimate, float]:
    """Every unit's best coefficients at fixed factors, and the mean loss."""
    coefficients = np.array(estimate.coefficients, order="C")
    design = period_design(problem, estimate)
    values, varying = problem.values.T, problem.varying.transpose(0, 2, 1)

    def solve(units: slice) -> float:
        return regress(values[units], varying[:, units], design, coefficients[units]).sum()

    total = sum(map_chunks(solve, len(values), _ROW_COST * len(design)))
    return Estimate(estimate.factors, coefficients), total / problem.n_observed


def regress_periods(
    problem: Problem, estimate: Estimate, regress: Regress
) -> tuple[Estimate, float]:
    """Every period's best factors at fixed coefficients, and the mean loss."""
    factors = np.array(estimate.factors, order="C")
    regressors_alone = Estimate(factors[:, :0], estimate.coefficients[:, : problem.n_regressors])

    def solve(periods: slice) -> float:
        values = residuals(problem, regressors_alone, periods=periods)
        return regress(
            values, problem.varying[:0, periods], estimate.loadings, factors[periods]
        ).sum()

    total = sum(map_chunks(solve, len(factors), _ROW_COST * len(estimate.loadings)))
    return Estimate(factors, estimate.coefficients), total / problem.n_observed


def locate(problem: Problem, loadings: FloatArray, regress: Regress) -> FloatArray:
    """Each period's factors at fixed loadings, for a problem without regressors."""
    origin = Estimate(np.zeros((len(problem.values), loadings.shape[1])), loadings)
    return regress_periods(problem, origin, regress)[0].factors
