"""The alternation: the units on the factors, then the periods on the loadings, until at rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mfmodel._util.types import FloatArray

Point = TypeVar("Point")


@dataclass(frozen=True)
class Stopping:
    """When to stop, and what to call after each iteration."""

    tol: float
    maxiter: int
    on_iteration: Callable[[], object] = lambda: None


@dataclass(slots=True)
class Move(Generic[Point]):
    """Where a pass led, and the objective at ``measured``: that point, or the one that it left."""

    point: Point
    objective: float
    measured: Point


class Steps(ABC, Generic[Point]):
    """The two halves of an iteration: as a rule the units' pass, and then the periods'."""

    @abstractmethod
    def first(self, point: Point, /) -> Move[Point]: ...

    @abstractmethod
    def second(self, point: Point, /) -> Move[Point]: ...

    @abstractmethod
    def at_rest(self, history: list[float], tol: float) -> bool:
        """Whether to stop, given the objectives so far."""

    def is_progress(self, before: float, after: float) -> bool:
        """Whether an iteration belongs in the history."""
        return True

    def onward(self, last: Move[Point], history: list[float]) -> Move[Point]:
        """The first half of the next iteration."""
        return self.first(last.point)


def alternate(
    steps: Steps[Point], start: Point, stopping: Stopping
) -> tuple[Point, FloatArray, bool]:
    """The best point from ``start`` on, the objectives that led to it, and whether it is at rest.

    The objectives begin with what the first half measured.
    """
    move = steps.first(start)
    best, history = move.measured, [move.objective]
    converged = steps.at_rest(history, stopping.tol)
    for iteration in range(0 if converged else stopping.maxiter):
        if iteration:
            move = steps.onward(move, history)
        move = steps.second(move.point)
        converged = steps.at_rest([*history, move.objective], stopping.tol)
        if steps.is_progress(history[-1], move.objective):
            best = move.measured
            history.append(move.objective)
        stopping.on_iteration()
        if converged:
            break
    return best, np.array(history), converged
