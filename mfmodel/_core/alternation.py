"""The alternation: the units on the factors, then the periods on the loadings, until at rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfmodel._core.problem import Estimate, Solution


@dataclass(frozen=True)
class Stopping:
    """When to stop, and what to call after each iteration."""

    tol: float
    maxiter: int
    on_iteration: Callable[[], object] = lambda: None


class Move(NamedTuple):
    """Where a pass led, and the objective at ``measured``: that point, or the one that it left."""

    estimate: Estimate
    objective: float
    measured: Estimate


class Steps(ABC):
    """The two halves of an iteration: as a rule the units' pass, and then the periods'."""

    @abstractmethod
    def first(self, estimate: Estimate) -> Move: ...

    @abstractmethod
    def second(self, estimate: Estimate) -> Move: ...

    @abstractmethod
    def at_rest(self, history: list[float], tol: float) -> bool:
        """Whether to stop, given the objectives so far."""

    def is_progress(self, before: float, after: float) -> bool:
        """Whether an iteration belongs in the history."""
        return True

    def onward(self, last: Move, history: list[float]) -> Move:
        """The first half of the next iteration."""
        return self.first(last.estimate)


def alternate(steps: Steps, start: Estimate, stopping: Stopping) -> Solution:
    """Iterate from ``start``. The history begins with what the first half measured."""
    move = steps.first(start)
    best, history = move.measured, [move.objective]
    converged = steps.at_rest(history, stopping.tol)
    for iteration in range(0 if converged else stopping.maxiter):
        if iteration:
            move = steps.onward(move, history)
        move = steps.second(move.estimate)
        converged = steps.at_rest([*history, move.objective], stopping.tol)
        if steps.is_progress(history[-1], move.objective):
            best = move.measured
            history.append(move.objective)
        stopping.on_iteration()
        if converged:
            break
    return Solution(best, np.array(history), converged)
