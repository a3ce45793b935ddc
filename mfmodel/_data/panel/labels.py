"""The part of the data that a fit uses, and the way back to all periods and units."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mfmodel._data.panel.data import Data, factor_names
from mfmodel._data.panel.usable import Usable
from mfmodel._time.spacing import time_order
from mfmodel._util.messages import name_some
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class UsableData:
    """The data with the positions that a fit uses, to label that fit's arrays.

    Periods and units that were left out keep their labels, with NaN for their values.
    """

    data: Data
    usable: Usable

    @cached_property
    def series(self) -> pd.Index:
        """The labels of the usable units."""
        return self.data.table.columns[self.usable.units]

    @cached_property
    def periods(self) -> pd.Index:
        """The labels of the usable periods."""
        return self.data.table.index[self.usable.periods]

    @cached_property
    def times(self) -> IntArray:
        """Each usable period's rank in time."""
        return np.argsort(time_order(self.periods, declared=True))

    def position(self, unit: Hashable) -> int:
        """Return the position of a series among all the panel's columns."""
        series = self.data.table.columns.tolist()
        if not (pd.api.types.is_hashable(unit) and unit in series):
            raise ValueError(f"{unit!r} is not one of the model's series ({name_some(series)}).")
        return series.index(unit)

    def all_periods(self, values: FloatArray) -> FloatArray:
        """Rows for the usable periods, with NaN rows put in for the others."""
        return _expand(values, self.usable.periods, len(self.data.table.index))

    def all_units(self, values: FloatArray) -> FloatArray:
        """Rows for the usable units, with NaN rows put in for the others."""
        return _expand(values, self.usable.units, len(self.data.table.columns))

    def all_cells(self, values: FloatArray) -> FloatArray:
        """Return (T, N) from values for the usable periods and units, with NaN elsewhere."""
        return self.all_periods(self.all_units(values.T).T)

    def by_period(self, values: FloatArray) -> pd.DataFrame:
        """Return a labelled copy of ``values`` (T, factors), which the user may change."""
        return pd.DataFrame(values, self.data.table.index, factor_names(values.shape[1]), copy=True)

    def by_unit(self, values: FloatArray, terms: pd.Index | None = None) -> pd.DataFrame:
        """Return a labelled copy of ``values`` (N, terms). The terms default to the factors."""
        terms = factor_names(values.shape[1]) if terms is None else terms
        return pd.DataFrame(values, self.data.table.columns, terms, copy=True)

    def by_cell(self, values: FloatArray) -> pd.DataFrame:
        """Return ``values`` (T, N) with the panel's labels, without copying them."""
        return pd.DataFrame(values, self.data.table.index, self.data.table.columns, copy=False)


def _expand(values: FloatArray, positions: IntArray, size: int) -> FloatArray:
    """Return ``size`` rows, with ``values`` at ``positions`` and NaN in the others."""
    if len(positions) == size and (np.diff(positions) > 0).all():
        return values
    expanded = np.full((size, *values.shape[1:]), np.nan)
    expanded[positions] = values
    return expanded
