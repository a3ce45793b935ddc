"""Make a T x N panel of a table in each shape: wide, periods across the top, or long."""

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import is_missing, is_time_word, to_cell
from mfmodel._data.files.layout import (
    check_widths,
    find_column,
    period_columns,
    refuse_repeats,
    unit_names,
)
from mfmodel._data.files.numbers import holds_numbers, parse_numbers
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import Table, positions
from mfmodel._data.long import long_layout
from mfmodel._time.parsing import parse_times
from mfmodel._util.messages import DataWarning, count_of, name_some, warn


def read_wide(
    table: Table, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> pd.DataFrame:
    """The panel whose series are the columns of ``body``."""
    if table.header:
        body = body.set_axis([table.name(position) for position in positions(body)], axis=1)
    else:
        body = body.set_axis(pd.RangeIndex(body.shape[1]), axis=1)
    if not values:
        # Row numbers, and columns like "year" beside the date, are numbers but not series.
        series = np.array(
            [
                holds_numbers(column, options) and name != "" and not _is_calendar(name, column)
                for name, column in body.items()
            ],
            dtype=bool,
        )
        if not series.any():
            raise ValueError(
                f"None of the columns ({name_some(table.header)}) holds a series of numbers."
            )
        _warn_left_out(list(body.columns[~series]), "that held no series")
        body = body.loc[:, series]
    return _finish(table, body, times, values, options)


def _is_calendar(name: object, column: pd.Series) -> bool:
    return is_time_word(name) and all(str(to_cell(cell)).isdecimal() for cell in column)


def read_undated(
    table: Table, keys: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    """The panel of a wide table with no column of periods."""
    if keys:
        raise ValueError(
            f"No column of periods was found among {name_some(table.header, 20)}. "
            "Name it with time=."
        )
    check_widths(table, table.body)
    panel = read_wide(table, table.body, pd.RangeIndex(len(table.body)), values, options)
    warn(
        "No periods were found, so the rows were numbered from 0 and are taken to be in order "
        "of time. If a column holds the time, name it with time=.",
        DataWarning,
    )
    return panel


def read_across(table: Table, keys: list[int], values: list[str], options: Options) -> pd.DataFrame:
    """The panel whose series are the rows of a table, named by the columns ``keys``."""
    check_widths(table, table.body)
    periods = period_columns(table)
    others = table.body.drop(columns=periods)
    numeric = [
        position for position in positions(others) if holds_numbers(others[position], options)
    ]
    if not keys:
        texts = [position for position in positions(others) if position not in numeric]
        labels = texts or [position for position in numeric if position < periods[0]]
        keys = [position for position in labels if others[position].is_unique][:1]
        keys = keys or [position for position in labels if others[position].nunique() > 1] or labels
    if not keys:
        raise ValueError("No column names the series. Add one before the first period.")
    units = unit_names(table.body[keys], ",".join(table.header[key] for key in keys))
    if units.hasnans:
        raise ValueError(
            f"The series has no name in row {name_some(units.index[units.isna()])}. "
            "Fill it in, or choose another column with entity=."
        )
    if not values:
        refuse_repeats(list(units), "Pass entity= with the columns that tell the rows apart.")
        if str(units.iloc[-1]).lower() in ("total", "grand total", "sum"):
            warn(
                f"The last row, {units.iloc[-1]!r}, was read as a series. If it adds up the "
                "others, drop it, or list the series to keep with value=.",
                DataWarning,
            )
    unused = [n for n in numeric if n not in keys and not all(map(is_missing, others[n]))]
    _warn_left_out([table.header[n] for n in unused], "whose heading is not a period")
    headings = pd.Series([table.header[position] for position in periods], dtype=object)
    body = table.body[periods].T.set_axis(pd.Index(units), axis=1)
    return _finish(table, body, parse_times(headings, options.dayfirst), values, options)


def read_long(
    table: Table,
    body: pd.DataFrame,
    times: pd.Index,
    keys: list[int],
    values: list[str],
    options: Options,
) -> pd.DataFrame:
    """The panel of one variable in a table with a row for each unit and period."""
    name = ",".join(table.name(key) for key in keys)
    units = unit_names(body[check_keys(table, body, keys)], name)
    layout = long_layout(units, times, max_cells=options.max_cells)
    column = body[_find_value(table, body.drop(columns=keys), values, options)]
    if column.dtype.kind in "biuf":
        cells = layout.spread(column)
    else:
        cells = np.full((len(layout.periods), len(layout.units)), "", dtype=object)
        cells[layout.rows, layout.columns] = [to_cell(cell) for cell in column]
    frame = pd.DataFrame(cells, layout.periods, layout.units, dtype=cells.dtype)
    return parse_numbers(frame, table, options)


def check_keys(table: Table, body: pd.DataFrame, keys: list[int]) -> list[int]:
    """Return the entity's columns, unless one of them is the time."""
    for key in keys:
        if key not in body.columns:
            raise ValueError(f"entity={table.header[key]!r} is the time. Name another column.")
    return keys


def find_entity(body: pd.DataFrame, times: pd.Index, options: Options) -> list[int]:
    """The columns of text that tell apart rows of the same time; none if the table is wide."""
    if times.is_unique:
        return []
    varying = [
        position
        for position in positions(body)
        if not holds_numbers(body[position], options)
        and 1 < body[position].nunique() < len(body)
        and (body[position] != "").all()
    ]
    single = [n for n in varying if pd.MultiIndex.from_arrays([times, body[n]]).is_unique]
    return single[:1] or varying


def _find_value(table: Table, body: pd.DataFrame, values: list[str], options: Options) -> int:
    names = [table.name(position) for position in positions(body)]
    if len(values) == 1:
        return positions(body)[find_column(names, values[0], "value")]
    numeric = {
        position: name
        for position, name in zip(positions(body), names, strict=True)
        if (name or not table.header)
        and holds_numbers(body[position], options)
        and not all(is_missing(to_cell(cell)) for cell in body[position])
    }
    if values or len(numeric) != 1:
        raise ValueError(
            "The table is long, and a panel holds one variable. Pass value= with one of its "
            f"columns: {name_some(list(numeric.values()) or names, 20)}."
        )
    return next(iter(numeric))


def _finish(
    table: Table, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> pd.DataFrame:
    """Keep the chosen series, put time in order and read the numbers."""
    if values:
        names = list(body.columns)
        body = body.iloc[:, [find_column(names, name, "value") for name in values]]
    refuse_repeats(list(body.columns))
    if times.has_duplicates:
        raise ValueError(
            f"Duplicate periods were found: {name_some(times[times.duplicated()].unique())}. "
            "Keep one of each or, if the table is long, name its units' column with entity=."
        )
    return parse_numbers(body.set_axis(times).sort_index(), table, options)


def _warn_left_out(names: list[str], reason: str) -> None:
    if names:
        warn(
            f"Left out {count_of(len(names), 'column')} {reason}: {name_some(names)}.",
            DataWarning,
        )
