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
    """Ones and zeros, with NaN where both the treatment and the outcome are missing."""
    if np.ndim(treated) != 2:
        raise TypeError(
            "treated must be a T x N table of 0 and 1, like the outcome. For long data, use "
            "from_formula with treatment=."
        )
    cells = align_cells(treated, table, by_label, "treated")
    if (wrong := ~np.isin(cells, (0, 1)) & ~np.isnan(cells)).any():
        raise ValueError(
            f"The treatment must be 0 or 1, but has values such as {cells[wrong][0]:g}, in "
            f"{table.describe(wrong)}. Mark the treated cells, as by (dose > 0). For the slope on "
            "a dose, use InteractiveEffectsModel."
        )
    if (unknown := np.isnan(cells) & ~np.isnan(table.values)).any():
        raise ValueError(
            f"The treatment is missing where the outcome is not, in {table.describe(unknown)}. "
            "Fill it with 0 or 1, or drop those observations."
        )
    if not (cells[~np.isnan(table.values)] == 1).any():
        raise ValueError("No observed cell is treated. Mark the treated ones with 1.")
    return cells


@dataclass(frozen=True)
class Assignment:
    """The data, and its (T, N) treatment. All other arrays here are in the order of time."""

    data: Data
    treatment: FloatArray
    never_treated: bool

    @cached_property
    def order(self) -> IntArray:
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
        """The units that may inform another's counterfactual."""
        untreated = (self.observed & ~self.treated).any(axis=0)
        return np.asarray(untreated & ~(self.never_treated & self.treated.any(axis=0)))

    @cached_property
    def starts(self) -> IntArray:
        """Each unit's first treated period; zero if it has none."""
        return np.asarray(self.treated.argmax(axis=0))

    def lead(self, n_periods: int) -> BoolArray:
        """The so many periods before each treated unit's first."""
        ahead = self.starts - np.arange(len(self.order))[:, None]
        return np.asarray((ahead > 0) & (ahead <= n_periods))

    def in_data_order(self, values: FloatArray) -> FloatArray:
        return values[np.argsort(self.order)]

    def estimable(
        self, seen: BoolArray, wanted: BoolArray, n_factors: int, persistent: bool
    ) -> tuple[BoolArray, list[str]]:
        """The ``wanted`` cells that the ``seen`` ones can predict, and why the others are not."""
        controls, fewest = (
            seen & self.controls,
            2 if persistent else n_factors + 1 + bool(n_factors),
        )
        past, n_controls = seen.sum(axis=0), controls.sum(axis=1, keepdims=True)
        least = fewest
        if persistent:  # only the past counts, and a control needs one as well
            past, origins = np.cumsum(seen, axis=0), origins_of(np.where(seen, 0.0, np.nan))
            entered = np.cumsum(controls, axis=0) > 0
            counts = controls.astype(float) @ np.vstack([0 * entered[:1], entered]).T
            n_controls = np.take_along_axis(counts, origins, axis=1)
            least = int(np.clip(np.max(past * wanted), 1, fewest))
        short = wanted & (past < least)
        alone = wanted & ~short & (n_controls < fewest)
        always, notices = short.any(axis=0) & ~seen.any(axis=0), []
        where = " before them" * persistent
        for cells, reason, labels, axis in (
            (short & always, "that are always treated", self.units, 0),
            (
                short & ~always,
                f"with fewer than {count_of(least, 'untreated period')}{where}",
                self.units,
                0,
            ),
            (
                alone,
                "with no control" if fewest == 1 else f"with fewer than {fewest} controls",
                self.periods,
                1,
            ),
        ):
            if len(found := labels[cells.any(axis=axis)]):
                notices.append(
                    f"Left out {count_of(cells.sum(), 'treated cell')} of "
                    f"{count_of(len(found), 'period' if axis else 'unit')} {reason}: "
                    f"{name_some(found)}."
                )
        return wanted & ~short & ~alone, notices
