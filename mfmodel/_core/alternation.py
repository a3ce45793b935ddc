"""The loop that all estimators share: units on the factors, then periods on the loadings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mfmodel._util.types import FloatArray

Point = TypeVar("Point")


@dataclass(frozen=True)
class Stopping:
    """The tolerance, the limit on iterations, and a function to call after each iteration."""

    tol: float
    maxiter: int
    on_iteration: Callable[[], object] = lambda: None


@dataclass(slots=True)
class Move(Generic[Point]):
    """The outcome of half an iteration.

    ``point`` is where it led, and ``objective`` is the objective at ``measured``. Exact regressions
    measure the point that they reach. A kernel pass measures the point that it leaves, as that
    costs nothing more.
    """

    point: Point
    objective: float
    measured: Point


class Steps(ABC, Generic[Point]):
    """The two halves of an iteration: as a rule the units' pass, and then the periods'."""

    @abstractmethod
    def first(self, point: Point, /) -> Move[Point]:
        """Take the first half of an iteration from ``point``."""

    @abstractmethod
    def second(self, point: Point, /) -> Move[Point]:
        """Take the second half of an iteration from ``point``."""

    @abstractmethod
    def has_converged(self, history: list[float], tol: float) -> bool:
        """Return whether the objectives so far, in ``history``, have converged to ``tol``."""

    def is_progress(self, before: float, after: float) -> bool:
        """Return whether to record an iteration that took the objective from one to the other."""
        return True

    def onward(self, last: Move[Point], history: list[float]) -> Move[Point]:
        """Take the first half of the iteration after ``last``. A subclass may extrapolate."""
        return self.first(last.point)


def alternate(
    steps: Steps[Point], start: Point, stopping: Stopping
) -> tuple[Point, FloatArray, bool]:
    """Repeat the two halves of an iteration until they converge or reach ``stopping.maxiter``.

    Returns the last recorded point, the history of the objective, and whether it converged. The
    history has what the very first half measured, and then a value for each recorded iteration.
    """
    move = steps.first(start)
    best = move.measured
    history = [move.objective]
    if steps.has_converged(history, stopping.tol):
        return best, np.array(history), True
    converged = False
    for iteration in range(stopping.maxiter):
        if iteration > 0:
            move = steps.onward(move, history)
        move = steps.second(move.point)
        converged = steps.has_converged([*history, move.objective], stopping.tol)
        if steps.is_progress(history[-1], move.objective):
            best = move.measured
            history.append(move.objective)
        stopping.on_iteration()
        if converged:
            break
    return best, np.array(history), converged
