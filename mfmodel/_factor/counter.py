"""The choice of a factor model's count, and the table that sets all of its rules side by side."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from mfmodel._base.model import warn_if_at_ceiling
from mfmodel._core import tuning
from mfmodel._core.count.doubt import range_of_counts
from mfmodel._core.count.pilots import NestedPilot
from mfmodel._factor.panel import Panel
from mfmodel._factor.samples import Samples
from mfmodel._factor.selection import MOST_COMPARED, FactorSelection
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import DataWarning, SpecificationWarning, warn

_FEWEST_FOR_AUTO = 10  # fewer eigenvalues than this show no edge
_FEWEST_EFFECTIVE_PERIODS = 5  # with fewer, simulated counts are wrong a third of the time or more


class Count(NamedTuple):
    """A rule's choice, the data on which it chose, and the most that it could choose.

    ``bounds`` are the fewest and the most factors that do about as well, if the rule says.
    """

    panel: Panel
    n_factors: int
    ceiling: int
    bounds: tuple[int, int] | None = None


def base_pilot(panel: Panel) -> NestedPilot:
    """The pilot without factors, from which the rules build their count up."""
    return NestedPilot(panel.problem, np.argsort(panel.times))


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
        self.samples.check_max_factors(self.max_factors)
        count = self._choose(progress)
        warn_if_at_ceiling(self.rule, count.n_factors, count.ceiling, self._allowed)
        return count

    def select(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """Every rule's choice, without warnings. A ``max_factors`` that is too high is lowered."""
        if self._selection is not None and not any(options.values()):
            return deepcopy(self._selection)
        n_cells = self.samples.data.table.values.size
        with use_threads(n_threads, tuning.MAX_FACTORS * n_cells):
            if self._pilots is not None:
                return self._compare(*self._pilots, **options)
            panel, ceiling = self.samples.for_counting(self.max_factors)
            return self._compare(base_pilot(panel), ceiling, **options)

    def select_and_warn(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """What ``select_n_factors`` does. No fit has yet told of the data that is left out."""
        self.samples.check_max_factors(self.max_factors)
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
        self._selection = self._compare(base_pilot(panel), ceiling)
        bounds = self._selection.n_factors_range if self.rule == "auto" else None
        return Count(panel, self._selection.n_factors, ceiling, bounds)

    def _choose_by_spectrum(self, rule: Callable[[NestedPilot, int], NestedPilot]) -> Count:
        """The choice of a rule that reads the residuals' eigenvalues, and needs no table."""
        panel, ceiling = self.samples.for_counting(self.max_factors)
        if min(panel.problem.shape) < _FEWEST_FOR_AUTO:
            warn(
                f"With fewer than {_FEWEST_FOR_AUTO} series or periods, n_factors={self.rule!r} "
                "often misses factors. Give n_factors as a number.",
                SpecificationWarning,
            )
        base = base_pilot(panel)
        if panel.problem.size <= MOST_COMPARED:
            self._pilots = base, ceiling
        nested = rule(base, ceiling)
        _warn_if_short_for_its_persistence(self.rule, panel.problem.shape[0], nested.root)
        return Count(panel, nested.n_factors, ceiling, self._bounds(nested, ceiling))

    def _bounds(self, nested: NestedPilot, ceiling: int) -> tuple[int, int]:
        """The range of counts about a rule's pilot. At the ceiling, no further one was judged."""
        return range_of_counts(nested, self._allowed if nested.n_factors < ceiling else ceiling)


def _warn_if_short_for_its_persistence(rule: str, n_periods: int, root: float) -> None:
    """Warn if errors with this AR(1) ``root`` leave too few independent periods for a count."""
    n_effective = n_periods * (1 - root) / (1 + root)
    if root and n_effective < _FEWEST_EFFECTIVE_PERIODS:
        warn(
            f"The errors persist (autocorrelation {root:.2f}), so that {n_periods:,} periods are "
            f"too few for n_factors={rule!r} to tell them from factors. Difference the series, or "
            "give n_factors as a number.",
            SpecificationWarning,
        )
