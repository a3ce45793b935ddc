"""Make a T x N panel of a table in each shape: wide, periods across the top, or long."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    distinct_cells,
    each_distinct,
    is_missing,
    split_flag,
    to_cell,
)
from mfmodel._data.files.layout import (
    check_widths,
    dated_rows,
    find_column,
    period_columns,
    refuse_repeats,
)
from mfmodel._data.files.numbers import holds_numbers, parse_numbers
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable, positions
from mfmodel._data.files.units import VALUE_NAMES, row_entity, unit_names
from mfmodel._data.long import long_layout
from mfmodel._time.frequency import at_frequency
from mfmodel._time.parsing import parse_times
from mfmodel._time.spellings import is_time_word
from mfmodel._util.messages import DataWarning, count_of, name_some, warn


def read_wide(
    table: RawTable, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> pd.DataFrame:
    """The panel whose series are the columns of ``body``."""
    check_widths(table, body, bool(values))
    if table.header:
        body = body.set_axis([table.name(position) for position in positions(body)], axis=1)
    else:
        body = body.set_axis(pd.RangeIndex(body.shape[1]), axis=1)
    if not values:
        # Row numbers, and columns like "year" beside the date, are numbers but not series.
        is_series = np.array(
            [
                holds_numbers(column, options) and name != "" and not _is_calendar(name, column)
                for name, column in body.items()
            ],
            dtype=bool,
        )
        if not is_series.any():
            raise ValueError(
                f"None of the columns ({name_some(table.header)}) holds a series of numbers."
            )
        _warn_left_out(list(body.columns[~is_series]), "that held no series")
        body = body.loc[:, is_series]
    return _finish(table, body, times, values, options)


def read_blocks(
    table: RawTable, times: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    """The panel of a wide table in which each of the columns ``times`` dates those after it."""
    blocks = [
        dated_rows(replace(table, body=table.body.iloc[:, first:last]), first, options)
        for first, last in pairwise([*times, table.body.shape[1]])
    ]
    labels = pd.concat([labels for _, labels in blocks], keys=times)
    codes, periods = pd.factorize(parse_times(labels, options.dayfirst))
    rows = pd.Series(codes, labels.index)  # by block and line, the row in the panel
    parts = [
        body.astype(object).set_axis(rows[time]).reindex(range(len(periods)), fill_value="")
        for time, (body, _) in zip(times, blocks, strict=True)
    ]
    warn(
        f"Columns {name_some(time + 1 for time in times)} each date the series after them, so the "
        "series were aligned on all those dates. Pass time= if one column dates them all.",
        DataWarning,
    )
    index = pd.Index(periods, name=table.name(times[0]) or None)
    return read_wide(
        replace(table, short_rows=[]), pd.concat(parts, axis=1), index, values, options
    )


def _is_calendar(name: object, column: pd.Series) -> bool:
    """Whether a column holds whole numbers under a name such as "year" or "month"."""
    return is_time_word(name) and all(str(to_cell(cell)).isdecimal() for cell in column)


def read_undated(
    table: RawTable, keys: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    """The panel of a wide table with no column of periods."""
    if keys:
        raise ValueError(
            f"No column of periods was found among {name_some(table.header, 20)}. "
            "Name it with time=."
        )
    panel = read_wide(table, table.body, pd.RangeIndex(len(table.body)), values, options)
    warn(
        "No periods were found, so the rows were numbered from 0 and are taken to be in order "
        "of time. If a column holds the time, name it with time=.",
        DataWarning,
    )
    return panel


def read_across(
    table: RawTable, keys: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    """The panel whose series are the rows of a table, named by the columns ``keys``."""
    periods = period_columns(table)
    check_widths(table, table.body.iloc[:, periods[0] :], chosen=False)
    table = replace(table, body=_rows_of_series(table.body, periods, options))
    others = table.body.drop(columns=periods)
    keys = keys or row_entity(table, others, periods[0], options)
    units = unit_names(table.body[keys], ",".join(table.header[key] for key in keys))
    if units.hasnans:
        raise ValueError(
            f"The series has no name in row {name_some(units.index[units.isna()])}. "
            "Fill it in, or choose another column with entity=."
        )
    if not values:
        _check_row_names(units, others)
    unused = [
        table.header[position]
        for position in positions(others)
        if position not in keys
        and holds_numbers(others[position], options)
        and not all(map(is_missing, others[position]))
    ]
    _warn_left_out(unused, "whose heading is not a period")
    kept = at_frequency([table.header[position] for position in periods], options.frequency)
    periods = np.compress(kept, periods).tolist()
    headings = pd.Series([table.header[position] for position in periods], dtype=object)
    body = table.body[periods].T.set_axis(pd.Index(units.tolist(), name=units.name), axis=1)
    return _finish(table, body, parse_times(headings, options.dayfirst), values, options)


def _check_row_names(units: pd.Series, labels: pd.DataFrame) -> None:
    """Refuse repeated names, and warn of a last row of totals. ``labels`` could name the rows."""
    remedy = "Pass entity= with the columns that tell the rows apart."
    if labels.duplicated().any():
        remedy = "Rename them in the file, or list the other series in value=."
    refuse_repeats(list(units), remedy)
    if str(units.iloc[-1]).lower() in ("total", "grand total", "sum"):
        warn(
            f"The last row, {units.iloc[-1]!r}, was read as a series. If it adds up the "
            "others, drop it, or list the series to keep with value=.",
            DataWarning,
        )


def _rows_of_series(body: pd.DataFrame, periods: list[int], options: Options) -> pd.DataFrame:
    """Return the rows less those that hold only words under the periods, such as status codes."""
    is_words = np.array([_only_words(row, options) for row in body[periods].to_numpy(object)])
    if not is_words.any() or is_words.all():
        return body
    warn(
        f"Left out {count_of(is_words.sum(), 'row')} of words, such as status codes: "
        f"{name_some(body.index[is_words])}.",
        DataWarning,
    )
    # Such a row may also be empty, for a series without codes. It then has the same labels.
    labels = body.drop(columns=periods).astype(str).agg("\0".join, axis=1)
    is_empty_code_row = labels.isin(labels[is_words]) & (body[periods] == "").all(axis=1)
    return body[~(is_words | is_empty_code_row)]


def _only_words(row: np.ndarray, options: Options) -> bool:
    """Whether a row has cells that are not missing, and none of them has a digit or "inf"."""
    has_word = False
    for cell in row:
        text = str(to_cell(cell))
        if is_missing(split_flag(text)[0]) or text.lower() in options.missing_marks:
            continue
        if any(letter.isdigit() for letter in text) or "inf" in text.lower():
            return False
        has_word = True
    return has_word


def read_long(
    table: RawTable,
    body: pd.DataFrame,
    times: pd.Index,
    keys: list[int],
    values: list[str],
    options: Options,
) -> pd.DataFrame:
    """The panel of one variable in a table with a row for each unit and period."""
    check_widths(table, body, bool(values))
    name = ",".join(table.name(key) for key in keys)
    units = unit_names(body[check_keys(table, body, keys)], name)
    column = body[_find_value(table, body.drop(columns=keys), values, options)]
    layout = long_layout(units, times, max_cells=options.max_cells, values=column)
    if column.dtype.kind in "biuf":
        cells = layout.spread(column)
    else:
        codes, distinct = distinct_cells(column)
        cells = np.full((len(layout.periods), len(layout.units)), "", dtype=object)
        cells[layout.rows, layout.columns] = np.array(distinct, dtype=object)[codes]
    frame = pd.DataFrame(cells, layout.periods, layout.units, dtype=cells.dtype)
    return parse_numbers(frame, table, options)


def refuse_empty_values(
    table: RawTable, body: pd.DataFrame, keys: list[int], options: Options
) -> None:
    """Refuse a long table without values, in which a column of codes would pass for them."""
    numeric = [n for n in positions(body) if n not in keys and holds_numbers(body[n], options)]
    empty = [table.name(n) for n in numeric if _is_empty(body[n])]
    named_value = [name for name in empty if name.lower() in VALUE_NAMES]
    # If no column names the units, one filled column of numbers is likely to be their codes.
    n_code_columns = 0 if keys else 1
    n_filled = len(numeric) - len(empty)
    if named_value or (empty and n_filled <= n_code_columns):
        raise ValueError(
            f"The periods repeat, as in a long table, but there are no values in "
            f"{name_some(named_value or empty)}. Export the data again, or name the columns with "
            "entity= and value=."
        )


def _is_empty(column: pd.Series) -> bool:
    return all(is_missing(to_cell(cell)) for cell in each_distinct(column))


def check_keys(table: RawTable, body: pd.DataFrame, keys: list[int]) -> list[int]:
    """Return the entity's columns, unless one of them is the time."""
    for key in keys:
        if key not in body.columns:
            raise ValueError(f"entity={table.header[key]!r} is the time. Name another column.")
    return keys


def _find_value(table: RawTable, body: pd.DataFrame, values: list[str], options: Options) -> int:
    """Return the position of a long table's values.

    That is the column that the caller names, the only one of numbers, or the one headed "value".
    """
    names = [table.name(position) for position in positions(body)]
    if len(values) == 1:
        return positions(body)[find_column(names, values[0], "value")]
    numeric = {
        position: name
        for position, name in zip(positions(body), names, strict=True)
        if (name or not table.header)
        and holds_numbers(body[position], options)
        and not _is_empty(body[position])
    }
    named_value = [n for n, name in numeric.items() if name.lower() in VALUE_NAMES]
    if not values and len(named_value) == 1 and len(numeric) > 1:
        warn(
            f"The values were taken from column {numeric[named_value[0]]!r}. Pass value= to "
            "confirm, or name another.",
            DataWarning,
        )
        return named_value[0]
    if values or len(numeric) != 1:
        raise ValueError(
            "The table is long, and a panel holds one variable. Pass value= with one of its "
            f"columns: {name_some(list(numeric.values()) or names, 20)}."
        )
    return next(iter(numeric))


def _finish(
    table: RawTable, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> pd.DataFrame:
    """Keep the chosen series, put time in order and read the numbers."""
    if values:
        names = list(body.columns)
        body = body.iloc[:, [find_column(names, name, "value") for name in values]]
    refuse_repeats(list(body.columns), "Rename them, or pass header_rows= with rows that differ.")
    if times.has_duplicates:
        raise ValueError(
            f"Duplicate periods were found: {name_some(times[times.duplicated()].unique())}. "
            "Keep one of each or, if the table is long, name its units' column with entity=. If a "
            "period is spread over columns or rows, list them in time= or header_rows=."
        )
    return parse_numbers(body.set_axis(times).sort_index(), table, options)


def _warn_left_out(names: list[str], reason: str) -> None:
    if names:
        warn(
            f"Left out {count_of(len(names), 'column')} {reason}: {name_some(names)}.",
            DataWarning,
        )
