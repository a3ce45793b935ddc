"""Panel regression with interactive effects: the starts, the scales, the ascent and the count."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.empirical_bayes import Learning, learn_scales_and_prior
from mfmodel._core.gap_rule import NestedPilot
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import GAUSSIAN, HUBER, SQUARES
from mfmodel._core.principal import leading_vectors
from mfmodel._core.problem import Estimate, Problem, Solution, as_factor_model, residuals
from mfmodel._core.projected_steps import Objective
from mfmodel._core.projection import project_out
from mfmodel._core.share_rule import count_by_shares
from mfmodel._core.spread import column_scales
from mfmodel._core.start import Pilot, measure, robust_start
from mfmodel._util.types import FloatArray


class Optimum(NamedTuple):
    """A solution, with the objective that it maximises."""

    objective: Objective
    solution: Solution

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def estimate(self) -> Estimate:
        return self.solution.estimate


@dataclass(frozen=True)
class Regression:
    """A problem with pooled regressors. With ``own_slopes`` each unit has its own on them."""

    problem: Problem
    modal: bool
    own_slopes: bool

    def fit(
        self, n_factors: int, n_starts: int, stopping: Stopping, rng: np.random.Generator
    ) -> Optimum:
        """The best optimum that the starts reach."""
        starts = islice(self._starts(n_factors, rng), n_starts if n_factors else 1)
        problem = self.problem
        found = _distinct(problem, [self._settle(problem, one, tuning.SCREENING) for one in starts])
        if self.own_slopes:
            problem, start = _with_own_slopes(problem, found[0])
            found = [self._settle(problem, start, tuning.SCREENING)[1]]
        objective = Objective(problem, SQUARES, 1.0)
        if self.modal:
            objective, found[0] = learn_scales(problem, found[0])
        if len(found) > 1:
            solutions = (objective.maximize(one, tuning.SCREENING) for one in found)
            found = [max(solutions, key=lambda solution: solution.objective).estimate]
        return Optimum(objective, objective.maximize(found[0], stopping))

    def count_factors(self, max_factors: int) -> int:
        """Surplus factors leave the slopes consistent, so count the factors in what those leave."""
        problem, start = self.problem, next(self._starts(max_factors, np.random.default_rng(0)))
        estimate = self._settle(problem, start, tuning.PILOT)[1]
        if self.own_slopes:
            problem, start = _with_own_slopes(problem, estimate)
            estimate = self._settle(problem, start, tuning.PILOT)[1]
        net, effects = as_factor_model(problem, normalize(problem, estimate))
        spreads = column_scales(net.values - net.shared @ effects.shared_slopes.T)[0]
        net = replace(net, values=net.values / np.where(spreads > 0, spreads, 1.0))
        return count_by_shares(NestedPilot(net), max_factors).estimate.n_factors

    def _starts(self, n_factors: int, rng: np.random.Generator) -> Iterator[Estimate]:
        """Slopes that ignore the factors, rest on the regressors' own, or are zero; then random."""
        problem, nothing = self.problem, Estimate.zero(self.problem)
        additive = self._settle(problem, nothing, tuning.PILOT)[1]
        yield self._with_factors(additive, n_factors)

        def start_at(slopes: FloatArray) -> Estimate:
            start = replace(additive, pooled_slopes=slopes)
            return self._with_factors(
                self._settle(problem, start, tuning.PILOT, True)[1], n_factors
            )

        within = project_out(
            problem, nothing, problem.pooled, problem.cell_weights, tuning.ROUGH_PROJECTION / 10
        ).rest
        factors = leading_vectors(np.hstack(list(within * problem.observed)), n_factors)
        own = additive.joined(factors, np.zeros((len(additive.loadings), n_factors)))
        yield start_at(
            Objective(problem, SQUARES, 1.0).maximize(own, Stopping(1, 1)).estimate.pooled_slopes
        )
        yield start_at(nothing.pooled_slopes)
        spread = tuning.START_SPREAD * _pilot(problem, additive).scale
        while True:
            yield start_at(additive.pooled_slopes + spread * rng.standard_normal(len(within)))

    def _with_factors(self, estimate: Estimate, n_factors: int) -> Estimate:
        """A fit without factors, with the leading ones of its residuals."""
        if not n_factors:
            return estimate
        errors = residuals(self.problem, estimate)
        if self.modal:
            bare = Problem(errors, self.problem.shared[:, :0], self.problem.varying)
            found = robust_start(bare, n_factors).estimate
            return estimate.joined(found.factors, found.loadings)
        factors = leading_vectors(errors := np.nan_to_num(errors), n_factors)
        return estimate.joined(factors, errors.T @ factors)

    def _settle(
        self, problem: Problem, start: Estimate, stopping: Stopping, fixed: bool = False
    ) -> tuple[float, Estimate]:
        """Towards the nearest optimum of squares or, for a modal fit, of Huber's loss.

        It comes after a measure of its residuals' size.
        """
        if not self.modal:
            solution = Objective(problem, SQUARES, 1.0).maximize(start, stopping, fixed)
            return -solution.objective, solution.estimate
        pilot = _pilot(problem, start)
        for _ in range(tuning.MOST_PILOT_ROUNDS):
            solution = Objective(problem, HUBER, pilot.scale).maximize(
                pilot.estimate, tuning.HUBER_ROUND, fixed
            )
            before, pilot = pilot.scale, _pilot(problem, solution.estimate)
            if pilot.scale > tuning.HUBER_SETTLED * before:
                break
        return pilot.scale, pilot.estimate


def learn_scales(problem: Problem, estimate: Estimate) -> tuple[Objective, Estimate]:
    """As a factor model does, but without shrinkage, which would pass to the slopes."""
    net, effects = as_factor_model(problem, estimate)
    learning = Learning(local=True, shrink=False)
    net, pilot, noise = learn_scales_and_prior(net, _pilot(net, effects), learning)
    bandwidth, found = least_variance_bandwidth(net, noise, GAUSSIAN), pilot.estimate
    return (
        Objective(problem.with_scales(net.scales, None), GAUSSIAN, bandwidth),
        replace(
            estimate,
            factors=found.factors,
            loadings=found.loadings,
            shared_slopes=found.shared_slopes,
        ),
    )


def halves(problem: Problem) -> Iterator[Problem]:
    """The earlier and the later periods, then the first and the last units."""
    for positions, size in zip(np.indices(problem.values.shape), problem.values.shape, strict=True):
        for kept in (positions < size // 2, positions >= size // 2):
            values = np.asfortranarray(np.where(kept, problem.values, np.nan))
            yield replace(problem, values=values, pooled=problem.pooled * kept)


def jackknifed(optimum: Optimum, stopping: Stopping) -> Optimum:
    """Without the biases of order 1 / T and 1 / N, which each half of the panel has twice."""
    objective, estimate = optimum.objective, optimum.estimate
    parts = [
        replace(objective, problem=half).maximize(estimate, stopping)
        for half in halves(optimum.problem)
    ]
    slopes = 3 * estimate.pooled_slopes - sum(one.estimate.pooled_slopes for one in parts) / 2
    refit = objective.maximize(replace(estimate, pooled_slopes=slopes), stopping, fixed=True)
    converged = all(one.converged for one in (optimum.solution, *parts))
    return Optimum(objective, Solution(refit.estimate, optimum.solution.history, converged))


def _pilot(problem: Problem, estimate: Estimate) -> Pilot:
    return measure(problem, estimate, tuning.EXACT_FIT)


def _with_own_slopes(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """Each unit starts from the pooled slopes."""
    slopes = np.tile(estimate.pooled_slopes, (len(estimate.loadings), 1))
    return (
        replace(problem, varying=problem.pooled, pooled=problem.varying),
        replace(estimate, slopes=slopes, pooled_slopes=np.empty(0)),
    )


def _distinct(problem: Problem, settled: list[tuple[float, Estimate]]) -> list[Estimate]:
    """The best first, and none whose slopes are those of a better one."""
    kept: list[Estimate] = []
    for _, estimate in sorted(settled, key=lambda pair: pair[0]):
        limit = tuning.SAME_SLOPES * _pilot(problem, estimate).scale
        if all(
            np.abs(estimate.pooled_slopes - other.pooled_slopes).max() > limit for other in kept
        ):
            kept.append(estimate)
    return kept
