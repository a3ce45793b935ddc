"""Read a panel that is stored wide, with periods across the top, or long."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._io.cells import is_missing, is_time_name, to_cell
from mfmodel._io.layout import (
    dated_rows,
    find_column,
    open_table,
    period_columns,
    refuse_repeats,
    time_column,
    unit_names,
    warn_of_short_rows,
)
from mfmodel._io.numbers import holds_numbers, parse_numbers
from mfmodel._io.options import DEFAULT_MAX_BYTES, Options
from mfmodel._io.periods import parse_times
from mfmodel._io.tables import Table
from mfmodel._long import DEFAULT_MAX_CELLS, long_layout
from mfmodel._messages import DataWarning, count_of, name_some, warn


def read_panel(
    path: str | os.PathLike[str],
    *,
    entity: str | Sequence[str] | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    table: int | str | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> pd.DataFrame:
    """Read a panel from a CSV, TSV, Excel, Stata or Parquet file.

    The table may be wide (a column for each series), have its periods across the top, or be long
    (a row for each entity and time). Most files need no argument but the path. Where one is
    ambiguous, an error or a ``DataWarning`` names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed (gz, bz2, xz, zip).
    entity : str or list of str, optional
        The column that names the units, in a long table or one with periods across the top.
        The cells of several columns are joined with commas.
    time : str, optional
        The column of periods.
    value : str or list of str, optional
        In a long table, the column of values. In the others, the series to keep.
    table : int or str, optional
        Which of several tables to read: its number from 0, or the name of its sheet, its file in
        a zip archive, or its title line.
    na_values : list of str or float, optional
        Marks and numbers that mean "missing", besides the usual ``NA``, ``.``, ``:`` and so on.
    decimal : {".", ","}, optional
        The decimal mark. The other mark then separates thousands.
    dayfirst : bool, optional
        Whether 3/1/1959 is in January.
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.
    max_bytes : int, default 1,000,000,000
        The largest file to read, counted after decompression.
    max_cells : int, default 500,000,000
        The largest table to read, and the largest panel to make from a long table.

    Returns
    -------
    DataFrame
        T x N float64, time ascending, with NaN for missing values. The index is a PeriodIndex
        where the frequency is evident, and otherwise holds dates or numbers.

    See Also
    --------
    read_fred : FRED-QD and FRED-MD, with their transformations.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mfmodel as mf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "growth.csv")
    ...     _ = path.write_text("country;2020-Q1;2020-Q2\\nAT;-2,5;-11,4\\nBE;:;-11,6\\n")
    ...     mf.read_panel(path).loc["2020Q2", "AT"].item()
    -11.4
    """
    options = Options(table, na_values, decimal, dayfirst, encoding, max_bytes, max_cells)
    found = open_table(path, options)
    keys = [find_column(found.header, name, "entity") for name in _listed(entity, "entity")]
    values = _listed(value, "value")
    position = time_column(found) if time is None else find_column(found.header, time, "time")
    if position is None and period_columns(found):
        return _read_across(found, keys, values, options)
    if position is None:
        return _read_undated(found, keys, values, options)

    body, labels = dated_rows(found, position)
    times = parse_times(labels, options.dayfirst).rename(_name(found, position))
    keys = keys or _find_entity(found, body, times)
    if keys:
        return _read_long(found, body, times, keys, values, options)
    return read_wide(found, body, times, values, options)


def read_table(
    path: str | os.PathLike[str], *, entity: str | None = None, time: str, **settings: Any
) -> pd.DataFrame:
    """Read a long file with all its columns, for a formula: numbers as float64, text as text.

    The keys get exactly the names ``entity`` and ``time``. ``settings`` are those of
    ``read_panel`` from ``table`` on.
    """
    options = Options(**settings)
    table = open_table(path, options)
    body, labels = dated_rows(table, find_column(table.header, time, "time"))
    keys: dict[str, Any] = {time: parse_times(labels, options.dayfirst)}
    places = [f"row {line}" for line in body.index]
    if entity is not None:
        (key,) = _check_keys(table, body, [find_column(table.header, entity, "entity")])
        keys = {entity: unit_names(body[[key]], entity).array, **keys}
        body = body.drop(columns=key)
    body = body.set_axis([table.header[position] for position in body.columns], axis=1)
    refuse_repeats([*keys, *body.columns])
    numeric = [name for name, column in body.items() if holds_numbers(column)]
    numbers = parse_numbers(body[numeric].set_axis(places), table, options)
    blank = options.missing_marks | {""}  # Not the usual marks: as a category, NA is Namibia.
    columns = {
        name: numbers[name].to_numpy()
        if name in numbers
        else [None if (text := str(to_cell(cell))).lower() in blank else text for cell in column]
        for name, column in body.rename(columns=str).items()
    }
    return pd.DataFrame({**keys, **columns})


def read_wide(
    table: Table, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> pd.DataFrame:
    """The panel whose series are the columns of ``body``."""
    if table.header:
        body = body.set_axis([table.header[position] for position in body.columns], axis=1)
    else:
        body = body.set_axis(pd.RangeIndex(body.shape[1]), axis=1)
    if not values:
        # Row numbers, and columns like "year" beside the date, are numbers but not series.
        series = np.array(
            [
                holds_numbers(column) and name != "" and not _is_calendar(name)
                for name, column in body.items()
            ],
            dtype=bool,
        )
        if not series.any():
            raise ValueError(f"No column holds a series of numbers: {name_some(body.columns)}.")
        _warn_left_out(list(body.columns[~series]), "that held no series")
        body = body.loc[:, series]
    return _finish(table, body, times, values, options)


def _is_calendar(name: object) -> bool:
    return str(name).isalpha() and is_time_name(str(name))


def _read_undated(
    table: Table, keys: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    if keys:
        raise ValueError(
            f"No column of periods was found among {name_some(table.header, 20)}. "
            "Name it with time=."
        )
    warn_of_short_rows(table, table.body.index)
    panel = read_wide(table, table.body, pd.RangeIndex(len(table.body)), values, options)
    warn(
        "No periods were found, so the rows were numbered from 0 and are taken to be in order "
        "of time. If a column holds the time, name it with time=.",
        DataWarning,
    )
    return panel


def _read_across(
    table: Table, keys: list[int], values: list[str], options: Options
) -> pd.DataFrame:
    periods = period_columns(table)
    others = table.body.drop(columns=periods)
    numeric = [position for position in others if holds_numbers(others[position])]
    if not keys:
        texts = [position for position in others.columns if position not in numeric]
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
    unused = [n for n in numeric if n not in keys and not all(map(is_missing, others[n]))]
    _warn_left_out([table.header[n] for n in unused], "whose heading is not a period")
    warn_of_short_rows(table, table.body.index)
    headings = pd.Series([table.header[position] for position in periods], dtype=object)
    body = table.body[periods].T.set_axis(pd.Index(units), axis=1)
    return _finish(table, body, parse_times(headings, options.dayfirst), values, options)


def _read_long(
    table: Table,
    body: pd.DataFrame,
    times: pd.Index,
    keys: list[int],
    values: list[str],
    options: Options,
) -> pd.DataFrame:
    name = ",".join(_name(table, key) or "" for key in keys)
    units = unit_names(body[_check_keys(table, body, keys)], name)
    layout = long_layout(units, times, max_cells=options.max_cells)
    column = body[_find_value(table, body.drop(columns=keys), values)]
    if column.dtype.kind in "biuf":
        cells = layout.spread(column)
    else:
        cells = np.full((len(layout.periods), len(layout.units)), "", dtype=object)
        cells[layout.rows, layout.columns] = [to_cell(cell) for cell in column]
    frame = pd.DataFrame(cells, layout.periods, layout.units, dtype=cells.dtype)
    return parse_numbers(frame, table, options)


def _check_keys(table: Table, body: pd.DataFrame, keys: list[int]) -> list[int]:
    for key in keys:
        if key not in body.columns:
            raise ValueError(f"entity={table.header[key]!r} is the time. Name another column.")
    return keys


def _find_entity(table: Table, body: pd.DataFrame, times: pd.Index) -> list[int]:
    """The columns of text that tell apart rows of the same time; none if the table is wide."""
    if times.is_unique:
        return []
    varying = [
        position
        for position in body.columns
        if not holds_numbers(body[position])
        and 1 < body[position].nunique() < len(body)
        and (body[position] != "").all()
    ]
    single = [n for n in varying if pd.MultiIndex.from_arrays([times, body[n]]).is_unique]
    return single[:1] or varying


def _find_value(table: Table, body: pd.DataFrame, values: list[str]) -> int:
    names = [_name(table, position) or "" for position in body.columns]
    if len(values) == 1:
        return int(body.columns[find_column(names, values[0], "value")])
    numeric = {
        position: name
        for position, name in zip(body.columns, names, strict=True)
        if (name or not table.header)
        and holds_numbers(body[position])
        and not all(is_missing(to_cell(cell)) for cell in body[position])
    }
    if values or len(numeric) != 1:
        raise ValueError(
            "The table is long, and a panel holds one variable. Pass value= with one of its "
            f"columns: {name_some(list(numeric.values()) or names, 20)}."
        )
    return int(next(iter(numeric)))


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


def _listed(names: str | Sequence[str] | None, argument: str) -> list[str]:
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    listed = list(names) if isinstance(names, Iterable) else []
    if not listed:
        raise TypeError(f"{argument} must be a column name or a list of them; got {names!r}.")
    return listed


def _name(table: Table, position: int) -> str | None:
    return table.header[position] or None if table.header else None


def _warn_left_out(names: list[str], reason: str) -> None:
    if names:
        warn(
            f"Left out {count_of(len(names), 'column')} {reason}: {name_some(names)}.",
            DataWarning,
        )
