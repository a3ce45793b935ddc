"""What an estimator hands to the results."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from mfmodel._core.problem import Estimate, Solution
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.labels import UsableData
from mfmodel._models.results.checks import Check
from mfmodel._models.results.cov_options import CovOptions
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
    """All that results know. ``tuning`` is what the fit was told or settled, in plain values."""

    request: Request
    panel: UsableData
    solution: Solution
    tuning: Mapping[str, Any]
    cov_options: CovOptions
    n_threads: int | None

    @property
    def estimate(self) -> Estimate:
        return self.solution.estimate

    def threads(self) -> AbstractContextManager[None]:
        """Hold the threads that the fit was allowed."""
        return use_threads(self.n_threads, self.panel.data.table.values.size)

    @property
    @abstractmethod
    def checks(self) -> list[Check]:
        """Those that are quick enough for every fit."""

    @abstractmethod
    def fitted(self) -> FloatArray:
        """All T x N fitted values, in the data's units."""

    @abstractmethod
    def weights(self) -> FloatArray:
        """How much each usable cell counts."""
