"""Where each row of a long table belongs in the T x N panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mfmodel._util.arguments import check_int
from mfmodel._util.messages import count_of, name_some, show

DEFAULT_MAX_CELLS = 500_000_000  # 4 GB of float64


@dataclass(frozen=True, eq=False)
class LongLayout:
    """The labels of a panel, and the cell that each row of a long table fills.

    Attributes
    ----------
    periods, units : Index
        The distinct times and entities, sorted, so that the order of the rows never matters.
    rows, columns : ndarray of int
        For each row of the table, its position in ``periods`` and in ``units``.
    """

    periods: pd.Index
    units: pd.Index
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]

    def spread(self, values: ArrayLike) -> NDArray[np.float64]:
        """One number for each row of the table as a T x N array, NaN where there is no row."""
        panel = np.full((len(self.periods), len(self.units)), np.nan)
        panel[self.rows, self.columns] = pd.Series(values).to_numpy(np.float64, na_value=np.nan)
        return panel


def long_layout(
    entities: ArrayLike, times: ArrayLike, *, max_cells: int = DEFAULT_MAX_CELLS
) -> LongLayout:
    """Lay out a long table from its two keys, which must identify each row.

    The names of the keys, where they are Series or Index objects, name ``units`` and ``periods``.
    """
    max_cells = check_int(max_cells, "max_cells", minimum=1)
    columns, units = _sorted_codes(entities, "entity")
    rows, periods = _sorted_codes(times, "time")
    if len(rows) != len(columns):
        raise ValueError(f"There are {len(columns):,} entities but {len(rows):,} times.")
    if len(periods) * len(units) > max_cells:
        raise ValueError(
            f"The {count_of(len(rows), 'row')} of this long table would make a panel of "
            f"{count_of(len(periods), 'period')} x {count_of(len(units), 'unit')}, more than the "
            f"limit of {count_of(max_cells, 'cell')}. Check that entity= and time= name the "
            "right columns, use coarser times, or raise max_cells."
        )
    cells = pd.Index(rows.astype(np.int64) * len(units) + columns)
    if cells.has_duplicates:
        repeated = np.unique(cells[cells.duplicated()])
        pairs = [
            f"({name_some([units[cell % len(units)]])}, {show(periods[cell // len(units)])})"
            for cell in repeated[:3]
        ]
        raise ValueError(
            f"The table repeats {count_of(len(repeated), '(entity, time) pair')}: "
            f"{', '.join(pairs)}{', ...' if len(repeated) > 3 else ''}. Keep one row for each "
            "pair, or use an entity that tells the rows apart."
        )
    return LongLayout(periods, units, rows, columns)


def _sorted_codes(keys: ArrayLike, role: str) -> tuple[NDArray[np.intp], pd.Index]:
    """The position of each key among the distinct keys, and those keys in order."""
    column = pd.Series(keys)
    codes, labels = pd.factorize(column, sort=True)
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    missing = np.flatnonzero(codes < 0)
    if len(missing):
        name = "" if column.name is None else f" ({column.name!r})"
        raise ValueError(
            f"The {role}{name} is missing in {count_of(len(missing), 'row')}, labelled "
            f"{name_some(column.index[missing])}. Fill it in, or drop those rows."
        )
    return codes, pd.Index(labels, name=column.name)
