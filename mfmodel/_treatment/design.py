"""Which cells are treated, which are controls, and which effects can be estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import Table
from mfmodel._data.panel.data import Data, align_cells
from mfmodel._data.panel.usable import observed_cells
from mfmodel._time.spacing import time_order
from mfmodel._treatment.synthetic import origins_of
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray, IntArray


def read_treatment(treated: Any, table: Table, by_label: bool) -> FloatArray:
    """Return the (T, N) treatment as ones and zeros. It may be NaN where the outcome is too."""
    if np.ndim(treated) != 2:
        raise TypeError(
            "treated must be a T x N table of 0 and 1, like the outcome. For long data, use "
            "from_formula with treatment=."
        )
    cells = align_cells(treated, table, by_label, "treated")
    wrong = ~np.isin(cells, (0, 1)) & ~np.isnan(cells)
    if wrong.any():
        raise ValueError(
            f"The treatment must be 0 or 1, but has values such as {cells[wrong][0]:g}, in "
            f"{table.describe(wrong)}. Mark the treated cells, as by (dose > 0). For the slope on "
            "a dose, use InteractiveEffectsModel."
        )
    unknown = np.isnan(cells) & ~np.isnan(table.values)
    if unknown.any():
        raise ValueError(
            f"The treatment is missing where the outcome is not, in {table.describe(unknown)}. "
            "Fill it with 0 or 1, or drop those observations."
        )
    if not (cells[~np.isnan(table.values)] == 1).any():
        raise ValueError("No observed cell is treated. Mark the treated ones with 1.")
    return cells


@dataclass(frozen=True)
class Assignment:
    """The data, and its (T, N) treatment. All other arrays here are in the order of time.

    With ``never_treated``, only the units that are never treated are controls.
    """

    data: Data
    treatment: FloatArray
    never_treated: bool

    @cached_property
    def order(self) -> IntArray:
        """The (T,) positions that put the data's periods in the order of time."""
        return time_order(self.data.table.index, declared=True)

    @property
    def periods(self) -> pd.Index:
        return self.data.table.index[self.order]

    @property
    def units(self) -> pd.Index:
        return self.data.table.columns

    @cached_property
    def observed(self) -> BoolArray:
        return np.asarray(observed_cells(self.data))[self.order]

    @cached_property
    def treated(self) -> BoolArray:
        return np.asarray(self.treatment[self.order] == 1)

    @cached_property
    def controls(self) -> BoolArray:
        """The (N,) marks of the units that may inform another's counterfactual."""
        is_control = (self.observed & ~self.treated).any(axis=0)
        if self.never_treated:
            is_control &= ~self.treated.any(axis=0)
        return np.asarray(is_control)

    @cached_property
    def starts(self) -> IntArray:
        """Each unit's first treated period; zero if it has none."""
        return np.asarray(self.treated.argmax(axis=0))

    def lead(self, n_periods: int) -> BoolArray:
        """Mark the (T, N) cells in the last ``n_periods`` before each treated unit's first."""
        ahead = self.starts - np.arange(len(self.order))[:, None]
        return np.asarray((ahead > 0) & (ahead <= n_periods))

    def in_data_order(self, values: FloatArray) -> FloatArray:
        """Put the rows of an array back from the order of time into that of the data."""
        return values[np.argsort(self.order)]

    def estimable(
        self, seen: BoolArray, wanted: BoolArray, n_factors: int, persistent: bool
    ) -> tuple[BoolArray, list[str]]:
        """Mark the ``wanted`` cells that the ``seen`` ones can predict, and say why others cannot.

        A cell needs enough seen periods of its unit, and enough controls in its period. All the
        marks are (T, N).
        """
        seen_controls = seen & self.controls
        if persistent:
            # Only a unit's past counts, and a control must have been seen within that past too.
            fewest_controls = 2
            n_periods = np.cumsum(seen, axis=0)
            has_entered = np.cumsum(seen_controls, axis=0) > 0
            entered_before = np.vstack([np.zeros_like(has_entered[:1]), has_entered])
            # The controls that are seen in the row's period, and entered before the column's.
            counts = seen_controls.astype(float) @ entered_before.T
            origins = origins_of(np.where(seen, 0.0, np.nan))
            n_controls = np.take_along_axis(counts, origins, axis=1)
            # Two periods are needed, unless no wanted cell has more than one.
            fewest_periods = int(np.clip(np.max(n_periods * wanted), 1, 2))
        else:
            # A cell for the additive effect; with factors, one for each and one to spare.
            fewest_controls = fewest_periods = n_factors + 2 if n_factors else 1
            n_periods = seen.sum(axis=0)
            n_controls = seen_controls.sum(axis=1, keepdims=True)

        lacks_periods = wanted & (n_periods < fewest_periods)
        lacks_controls = wanted & ~lacks_periods & (n_controls < fewest_controls)
        is_always_treated = ~seen.any(axis=0)

        too_short = f"with fewer than {count_of(fewest_periods, 'untreated period')}"
        if persistent:
            too_short += " before them"
        too_thin = f"with fewer than {fewest_controls} controls"
        if fewest_controls == 1:
            too_thin = "with no control"
        notices = [
            self._notice(lacks_periods & is_always_treated, "unit", "that are always treated"),
            self._notice(lacks_periods & ~is_always_treated, "unit", too_short),
            self._notice(lacks_controls, "period", too_thin),
        ]
        return wanted & ~lacks_periods & ~lacks_controls, [notice for notice in notices if notice]

    def _notice(self, cells: BoolArray, noun: str, reason: str) -> str:
        """Return the notice that names the units or periods of cells left out, or "" if none is."""
        if not cells.any():
            return ""
        if noun == "unit":
            labels = self.units[np.flatnonzero(cells.any(axis=0))]
        else:
            labels = self.periods[np.flatnonzero(cells.any(axis=1))]
        return (
            f"Left out {count_of(cells.sum(), 'treated cell')} of {count_of(len(labels), noun)} "
            f"{reason}: {name_some(labels)}."
        )
