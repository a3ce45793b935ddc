"""What an estimator hands to the results."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from mfmodel._base.checks import Check
from mfmodel._base.cov_options import CovOptions
from mfmodel._core.problem import Estimate, Solution
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.labels import UsableData
from mfmodel._runtime.threads import use_threads
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Request:
    """What the user asked for: the kind of model, its checked arguments, and any formula."""

    kind: str
    settings: Mapping[str, Any]
    formula: FormulaSpec | None


@dataclass(frozen=True)
class Fit(ABC):
    """All that results know. ``tuning`` is what the fit was told or chose, in plain values."""

    request: Request
    panel: UsableData
    tuning: Mapping[str, Any]
    cov_options: CovOptions
    n_threads: int | None

    def threads(self) -> AbstractContextManager[None]:
        """Return a context that limits the threads to those that the fit was allowed."""
        return use_threads(self.n_threads, self.panel.data.table.values.size)

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether any iteration met its tolerance."""

    @property
    @abstractmethod
    def n_iterations(self) -> int:
        """The iterations from the start that was kept; zero for an estimate in closed form."""

    @property
    @abstractmethod
    def checks(self) -> list[Check]:
        """The checks that are quick enough to run after every fit."""

    @abstractmethod
    def fitted(self) -> FloatArray:
        """Return all the (T, N) fitted values, in the data's units."""

    @abstractmethod
    def weights(self) -> FloatArray:
        """Return how much each usable cell counts in the estimate, from 0 to 1."""


@dataclass(frozen=True)
class SolvedFit(Fit):
    """A fit that is a solution of the engine's problem, and so has factors and loadings."""

    solution: Solution

    @property
    def estimate(self) -> Estimate:
        return self.solution.estimate

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged)

    @property
    def n_iterations(self) -> int:
        return self.solution.n_iterations
