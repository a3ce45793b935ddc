"""Turn a table of any kind into a private array of floats, or say what is wrong with it."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.frames import as_pandas
from mfmodel._data.sentinels import find_sentinels
from mfmodel._time.parsing import numpy_dates
from mfmodel._util.messages import DataWarning, count_of, name_culprits, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray

_TIME_NAMES = {"date", "dates", "sasdate", "time", "period", "year", "quarter", "month"}
_BAND_CELLS = 2**17  # 1 MB of floats, which stays in the cache
_NARROWEST_BAND = 8  # columns; so many floats fill a cache line
_TILE_ROWS = 512  # rows turn into columns quickest in tiles that fit the cache


@dataclass(frozen=True)
class Table:
    """A labelled panel of read-only floats, stored column by column.

    ``values`` (T, N) has NaN for missing values, and ``complete`` says that there are none.
    ``lowest`` and ``highest`` (N,) are the extremes of each series' observed values.
    """

    values: FloatArray
    index: pd.Index
    columns: pd.Index
    lowest: FloatArray
    highest: FloatArray
    complete: bool

    def to_frame(self) -> pd.DataFrame:
        """A copy that the user may change."""
        return pd.DataFrame(self.values, self.index, self.columns, copy=True)

    def describe(self, cells: BoolArray) -> str:
        """``2 series: 'GDP' (first at 1987Q3), 'CPI'``, for the series that hold ``cells``."""
        columns = np.flatnonzero(cells.any(axis=0))
        return name_culprits(self.columns[columns], self.index[int(cells[:, columns[0]].argmax())])


def as_table(data: Any, name: str) -> Table:
    """Copy and check ``data``, which the user passed as the argument ``name``."""
    numbers, index, columns = _unpack(data, name)
    table = copy_table(numbers, index, columns)
    values = table.values
    if np.isinf(table.lowest).any() or np.isinf(table.highest).any():
        raise ValueError(
            f"{name} has infinite values in {table.describe(np.isinf(values))}. Correct them, or "
            "mark them as missing with .replace([np.inf, -np.inf], np.nan)."
        )
    for number, cells in find_sentinels(values, table.lowest, table.highest):
        warn(
            f"{number:g} looks like a code for missing values, but is used as a number in "
            f"{table.describe(cells)}. If it is such a code, replace it with NaN in {name}.",
            DataWarning,
        )
    return table


def copy_table(source: np.ndarray, index: pd.Index, columns: pd.Index) -> Table:
    """Return a table with a copy of ``source`` (T, N), an array of real numbers.

    Columns are copied in bands, so that their extremes are taken while they are in the cache.
    """
    values = np.empty(source.shape, order="F")
    lowest = np.empty(len(columns))
    highest = np.empty(len(columns))
    width = max(_BAND_CELLS // len(index), _NARROWEST_BAND)
    height = len(index) if source.flags.f_contiguous else _TILE_ROWS
    for first in range(0, len(columns), width):
        band = slice(first, first + width)
        for top in range(0, len(index), height):
            values[top : top + height, band] = source[top : top + height, band]
        lowest[band] = values[:, band].min(axis=0)
        highest[band] = values[:, band].max(axis=0)
    # A missing value made the extremes NaN. Those columns are measured again, skipping NaN.
    incomplete = np.flatnonzero(np.isnan(lowest))
    for first in range(0, len(incomplete), width):
        batch = incomplete[first : first + width]
        cells = values.T[batch]
        lowest[batch] = np.fmin.reduce(cells, axis=1)
        highest[batch] = np.fmax.reduce(cells, axis=1)
    values.flags.writeable = False
    return Table(values, index, columns, lowest, highest, complete=len(incomplete) == 0)


def refuse_time_columns(table: Table) -> None:
    """Catch a column of years, or of dates written as numbers, that was left among the series."""
    if table.columns.dtype.kind != "O":
        return
    for position, label in enumerate(table.columns.tolist()):
        if _names_time(label) and np.all(np.diff(table.values[:, position]) >= 0):
            raise ValueError(f"{_date_column_advice(label)} If it is a series, rename it.")


def _unpack(data: Any, name: str) -> tuple[np.ndarray, pd.Index, pd.Index]:
    """Return the numbers (T, N), not yet copied, and the labels of the rows and the columns."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(
            f"{name} must be a table, not a file name. Read the file with mf.read_panel or "
            "mf.read_fred."
        )
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        data = np.asanyarray(data)
    if data.ndim != 2 or data.size == 0:
        raise ValueError(
            f"{name} must be a table with a row for each period and a column for each series; "
            f"got shape {data.shape}."
        )
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf" and not np.ma.isMaskedArray(data):
        return np.asarray(data), pd.RangeIndex(data.shape[0]), pd.RangeIndex(data.shape[1])
    frame = pd.DataFrame(data)
    _check_labels(frame.index, "period", name)
    _check_labels(frame.columns, "series", name)
    return _numbers(frame, name), numpy_dates(frame.index).copy(), frame.columns.copy()


def _check_labels(labels: pd.Index, noun: str, name: str) -> None:
    """Refuse repeated labels; ``noun`` says whether they label periods or series."""
    if labels.has_duplicates:
        repeated = labels[labels.duplicated()].unique()
        remedy = (
            "Give each series its own name."
            if noun == "series"
            else "Keep one row for each period; for long data, use from_formula with entity= and "
            "time=."
        )
        raise ValueError(
            f"{name} repeats {count_of(len(repeated), noun)}: {name_some(repeated)}. {remedy}"
        )


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return the frame as an array of floats, or name the columns that hold dates or text."""
    dtypes = frame.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in set(dtypes)):
        return frame.to_numpy()
    is_numeric = np.array([dtype.kind in "biuf" for dtype in dtypes])
    values = np.empty(frame.shape, order="F")
    values[:, is_numeric] = frame.loc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    culprits = []
    for position in np.flatnonzero(~is_numeric).tolist():
        label = frame.columns[position]
        cells = frame.iloc[:, position].astype(object).to_numpy()
        present = ~pd.isna(cells)
        not_number = present & [not isinstance(cell, Real | Decimal | np.bool_) for cell in cells]
        if not not_number.any():
            values[:, position] = np.where(present, cells, np.nan)
        elif _names_time(label) or hasattr(cells[not_number][0], "year"):
            raise ValueError(_date_column_advice(label))
        else:
            row = _first_unreadable(cells, not_number)
            culprits.append((label, frame.index[row], cells[row]))
    if culprits:
        _, period, cell = culprits[0]
        where = name_culprits((label for label, _, _ in culprits), period, repr(cell))
        raise ValueError(
            f"{name} has text or other values that are not real numbers in {where}. Convert them "
            "with pd.to_numeric, or pass na_values= to read_panel."
        )
    return values


def _first_unreadable(cells: np.ndarray, not_number: BoolArray) -> int:
    """Return the row of the first cell that is not a number even when it is read as text.

    One 'n.a.' makes pandas read a whole column as text, and that cell is the one to name.
    """
    numbers = pd.to_numeric(pd.Series(cells).astype(str), errors="coerce")
    unreadable = not_number & numbers.isna().to_numpy()
    return int((unreadable if unreadable.any() else not_number).argmax())


def _names_time(label: object) -> bool:
    return isinstance(label, str) and label.strip().lower() in _TIME_NAMES


def _date_column_advice(label: object) -> str:
    shown = name_some([label])
    return f"The column {shown} holds dates. Make it the index with .set_index({shown})."
