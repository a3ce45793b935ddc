"""Where each row of a long table belongs in the T x N panel."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mfmodel._util.messages import DataWarning, count_of, name_some, show, warn

DEFAULT_MAX_CELLS = 500_000_000  # 4 GB of float64
# Word processors and spreadsheets turn quotes and hyphens into curly quotes and dashes.
_TYPED_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")
_N_EXAMPLES = 3  # listed in a message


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
    layout = LongLayout(periods=periods, units=units, rows=rows, columns=columns)
    _check_repeated_pairs(layout, values)
    return layout


def _check_repeated_pairs(layout: LongLayout, values: pd.Series | None) -> None:
    """Refuse rows with the same entity and time, or only warn if their ``values`` agree."""
    n_units = len(layout.units)
    cells = layout.rows.astype(np.int64) * n_units + layout.columns
    repeated = _repeats(cells)
    if not len(repeated):
        return
    conflicting = repeated
    if values is not None:
        involved = np.isin(cells, repeated)
        entries = pd.DataFrame({"cell": cells[involved], "value": values.to_numpy()[involved]})
        conflicting = _repeats(entries.drop_duplicates()["cell"].to_numpy())
    if len(conflicting):
        pairs = []
        for cell in conflicting[:_N_EXAMPLES]:
            row, column = divmod(cell, n_units)
            pairs.append(f"({name_some([layout.units[column]])}, {show(layout.periods[row])})")
        if len(conflicting) > _N_EXAMPLES:
            pairs.append("...")
        raise ValueError(
            f"The table repeats {count_of(len(conflicting), '(entity, time) pair')}: "
            f"{', '.join(pairs)}. Keep one row for each pair, or use an entity that tells the "
            "rows apart."
        )
    warn(
        f"The table repeats {count_of(len(repeated), '(entity, time) pair')} with the same "
        "value. Each was read once.",
        DataWarning,
    )


def _repeats(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the distinct numbers that occur more than once, in ascending order."""
    ordered = np.sort(cells)
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


def _join_spellings(
    rows: NDArray[np.intp], columns: NDArray[np.intp], units: pd.Index
) -> tuple[NDArray[np.intp], pd.Index]:
    """Return ``columns`` and ``units`` with the spellings of one name merged into one unit.

    Names that have the same plain form are a group, which takes its commonest spelling.
    If two spellings have a row in the same period, the group's units are kept apart.
    """
    if units.inferred_type != "string":
        return columns, units
    forms = [_plain_form(name) for name in units]
    groups = pd.factorize(pd.Series(forms, dtype=object))[0]
    if groups.max() + 1 == len(units):
        return columns, units

    n_periods = rows.max() + 1
    filled_cells = np.unique(columns.astype(np.int64) * n_periods + rows)
    cell_units, cell_periods = np.divmod(filled_cells, n_periods)
    overlapping_groups = _repeats(groups[cell_units] * n_periods + cell_periods) // n_periods

    own_positions = np.arange(len(units))
    commonest = pd.Series(np.bincount(columns)).groupby(groups).idxmax().to_numpy()
    targets = np.where(np.isin(groups, overlapping_groups), own_positions, commonest[groups])
    merged = np.flatnonzero(targets != own_positions).tolist()
    if merged:
        pairs = ", ".join(
            f"{units[unit]!r} as {units[targets[unit]]!r}" for unit in merged[:_N_EXAMPLES]
        )
        warn(
            f"Read {count_of(len(merged), 'name')} as another that differs only in case, spaces or "
            f"Unicode form, or by a final full stop: {pairs}. If they are different units, "
            "rename them.",
            DataWarning,
        )
    kept, codes = np.unique(targets, return_inverse=True)
    return codes[columns], units[kept]


def _plain_form(name: str) -> str:
    """Return a name in lower case, with single spaces, typed punctuation and no final full stop."""
    letters = unicodedata.normalize("NFKC", name).casefold().translate(_TYPED_PUNCTUATION)
    return " ".join(letters.split()).removesuffix(".")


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
