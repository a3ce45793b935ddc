"""The choice of a factor model's count, and the table that sets all of its rules side by side."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

from mfmodel._base.model import warn_if_at_ceiling
from mfmodel._core import tuning
from mfmodel._core.count.eigengap_rule import NestedPilot
from mfmodel._core.start import Pilot
from mfmodel._factor.panel import Panel
from mfmodel._factor.samples import Samples
from mfmodel._factor.selection import MOST_COMPARED, FactorSelection
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import DataWarning, SpecificationWarning, warn

_FEWEST_FOR_AUTO = 10  # fewer eigenvalues than this show no edge


class Count(NamedTuple):
    """A rule's choice, the data on which it chose, and the most that it could choose."""

    panel: Panel
    n_factors: int
    ceiling: int


class FactorCounter(ABC):
    """Counts the factors of one model, and keeps the work that its summary will need again.

    ``rule`` is the model's ``n_factors``, or "auto" if that is a number.
    """

    def __init__(self, samples: Samples, rule: str, max_factors: int | None) -> None:
        self.samples = samples
        self.rule = rule
        self.max_factors = max_factors
        self._selection: FactorSelection | None = None  # if the rule needed the whole table
        self._pilots: tuple[NestedPilot, int] | None = None  # or else its pilots, and its ceiling

    def count(self, progress: bool | None) -> Count:
        """The rule's choice, with a warning if it is at the ceiling."""
        count = self._choose(progress)
        warn_if_at_ceiling(self.rule, count.n_factors, count.ceiling, self._allowed)
        return count

    def select(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """Every rule's choice, without warnings."""
        if self._selection is not None and not any(options.values()):
            return deepcopy(self._selection)
        n_cells = self.samples.data.table.values.size
        with use_threads(n_threads, tuning.MAX_FACTORS * n_cells):
            if self._pilots is not None:
                return self._compare(*self._pilots, **options)
            panel, ceiling = self.samples.for_counting(self.max_factors)
            return self._compare(NestedPilot(panel.problem), ceiling, **options)

    def select_and_warn(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """What ``select_n_factors`` does. No fit has yet told of the data that is left out."""
        selection = self.select(n_threads, **options)
        for notice in self.samples.usable(1).notices:
            warn(notice, DataWarning)
        warn_if_at_ceiling(self.rule, selection.n_factors, selection.max_factors, self._allowed)
        return selection

    @property
    def _allowed(self) -> int:
        """The most factors that the rule may choose, if the panel bears them."""
        return self.max_factors or tuning.MAX_FACTORS

    @abstractmethod
    def _compare(self, base: NestedPilot, ceiling: int, **options: Any) -> FactorSelection:
        """Every rule's choice, up to the ``ceiling``. The ``base`` has no factors."""

    def _choose(self, progress: bool | None) -> Count:
        """The rule's choice, read from the whole table; a subclass may have a quicker way."""
        panel, ceiling = self.samples.for_counting(self.max_factors)
        self._selection = self._compare(NestedPilot(panel.problem), ceiling)
        return Count(panel, self._selection.n_factors, ceiling)

    def _choose_by_spectrum(self, rule: Callable[[NestedPilot, int], Pilot]) -> Count:
        """The choice of a rule that reads the residuals' eigenvalues, and needs no table."""
        panel, ceiling = self.samples.for_counting(self.max_factors)
        if min(panel.problem.shape) < _FEWEST_FOR_AUTO:
            warn(
                f"With fewer than {_FEWEST_FOR_AUTO} series or periods, n_factors={self.rule!r} "
                "often misses factors. Give n_factors as a number.",
                SpecificationWarning,
            )
        base = NestedPilot(panel.problem)
        if panel.problem.size <= MOST_COMPARED:
            self._pilots = base, ceiling
        return Count(panel, rule(base, ceiling).estimate.n_factors, ceiling)
