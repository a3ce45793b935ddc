"""Where each row of a long table belongs in the T x N panel."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mfmodel._util.messages import DataWarning, count_of, name_some, show, warn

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
    entities: ArrayLike,
    times: ArrayLike,
    *,
    max_cells: int = DEFAULT_MAX_CELLS,
    values: pd.Series | None = None,
) -> LongLayout:
    """Lay out a long table from its two keys. Rows may repeat them only if their ``values`` agree.

    The names of the keys, where they are Series or Index objects, name ``units`` and ``periods``.
    """
    columns, units = _sorted_codes(entities, "entity")
    rows, periods = _sorted_codes(times, "time")
    columns, units = _join_spellings(rows, columns, units)
    if len(periods) * len(units) > max_cells:
        raise ValueError(
            f"The {count_of(len(rows), 'row')} of this long table would make a panel of "
            f"{count_of(len(periods), 'period')} x {count_of(len(units), 'unit')}, more than the "
            f"limit of {count_of(max_cells, 'cell')}. Check that entity= and time= name the "
            "right columns, use coarser times, or raise max_cells."
        )
    cells = rows.astype(np.int64) * len(units) + columns
    repeated = _repeats(cells)
    if len(repeated) and values is not None:
        n_repeats, involved = len(repeated), np.isin(cells, repeated)
        distinct = pd.DataFrame({"cell": cells[involved], "value": values.to_numpy()[involved]})
        repeated = _repeats(distinct.drop_duplicates()["cell"].to_numpy())
        if not len(repeated):
            warn(
                f"The table repeats {count_of(n_repeats, '(entity, time) pair')} with the same "
                "value. Each was read once.",
                DataWarning,
            )
    if len(repeated):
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


def _repeats(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    ordered = np.sort(cells)
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


def _join_spellings(
    rows: NDArray[np.intp], columns: NDArray[np.intp], units: pd.Index
) -> tuple[NDArray[np.intp], pd.Index]:
    """Names that differ only in case, spaces or Unicode form are one unit, unless they meet."""
    if units.inferred_type != "string":
        return columns, units
    forms = [" ".join(unicodedata.normalize("NFKC", name).casefold().split()) for name in units]
    kinds = pd.factorize(pd.Series(forms, dtype=object))[0]
    if kinds.max() + 1 == len(units):
        return columns, units
    n_periods, own = rows.max() + 1, np.arange(len(units))
    seen = np.unique(columns.astype(np.int64) * n_periods + rows)
    meeting = _repeats(kinds[seen // n_periods] * n_periods + seen % n_periods) // n_periods
    commonest = pd.Series(np.bincount(columns)).groupby(kinds).idxmax().to_numpy()
    targets = np.where(np.isin(kinds, meeting), own, commonest[kinds])
    if len(moved := np.flatnonzero(targets != own)):
        pairs = ", ".join(
            f"{units[one]!r} as {units[targets[one]]!r}" for one in moved[:3].tolist()
        )
        warn(
            f"Read {count_of(len(moved), 'name')} as another that differs only in case, spaces or "
            f"Unicode form: {pairs}. If they are different units, rename them.",
            DataWarning,
        )
    kept, codes = np.unique(targets, return_inverse=True)
    return codes[columns], units[kept]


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
