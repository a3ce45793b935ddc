"""The part of a factor model's data that can be used, which depends on the number of factors."""

from typing import NamedTuple

from mfmodel._core import tuning
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.usable import TooFewObservationsError, Usable, find_usable
from mfmodel._factor.panel import Panel, measure_scaling


class CountingSample(NamedTuple):
    """The data on which counts are compared, and the most factors that it can bear."""

    panel: Panel
    ceiling: int


class Samples:
    """More factors need more cells in each series and period, and so leave more of them out."""

    def __init__(self, data: Data, missing: str, standardize: bool | str) -> None:
        self.data = data
        self._missing = missing
        self._standardize = standardize
        self._usable_by_count: dict[int, Usable] = {}

    def usable(self, n_factors: int, keep_thin_periods: bool = False) -> Usable:
        """The periods and series that can enter a fit with so many factors.

        A prior holds the factors of a period that has few cells, so a fit with shrinkage can
        ``keep_thin_periods``.
        """
        if n_factors not in self._usable_by_count:
            self._usable_by_count[n_factors] = find_usable(self.data, n_factors, self._missing)
        usable = self._usable_by_count[n_factors]
        if keep_thin_periods and len(usable.periods) < len(self.data.table.index):
            return find_usable(self.data, n_factors, self._missing, thin=True)
        return usable

    def panel(self, usable: Usable) -> Panel:
        """That part of the data, in standard units."""
        return Panel(self.data, usable, measure_scaling(self.data, usable, self._standardize))

    def check_max_factors(self, max_factors: int | None) -> None:
        """Refuse a ``max_factors`` beyond both the paper's eight and half the shorter side."""
        if max_factors and max_factors > max(tuning.MAX_FACTORS, self._half_side):
            widest = self.usable(1)
            raise ValueError(
                f"max_factors={max_factors} is too many for {len(widest.periods):,} periods "
                f"and {len(widest.units):,} series. Use {max(self._half_side, 1)} or fewer."
            )

    def for_counting(
        self,
        max_factors: int | None,
        default: int = tuning.MAX_FACTORS,
        least_share: float = tuning.LEAST_KEPT,
    ) -> CountingSample:
        """The sample for the most factors that keep ``least_share`` of one factor's cells.

        The ceiling is at most the user's ``max_factors``, or else the rule's ``default``, and at
        most half of the panel's shorter side.
        """
        widest = self.usable(1)
        for ceiling in range(min(max_factors or default, self._half_side), 1, -1):
            try:
                usable = self.usable(ceiling)
            except TooFewObservationsError:
                continue
            if usable.n_cells >= least_share * widest.n_cells:
                return CountingSample(self.panel(usable), ceiling)
        return CountingSample(self.panel(widest), 1)

    @property
    def _half_side(self) -> int:
        widest = self.usable(1)
        free_periods = len(widest.periods) - len(self.data.regressor_names)
        return min(free_periods, len(widest.units)) // 2
