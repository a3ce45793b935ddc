"""Read a file as a panel, or as a long table for a formula."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import distinct_cells
from mfmodel._data.files.headers import apply_header_rows, name_series
from mfmodel._data.files.layout import (
    check_widths,
    dated_rows,
    find_column,
    open_tables,
    own_time_columns,
    period_columns,
    refuse_repeats,
    time_column,
)
from mfmodel._data.files.numbers import holds_numbers, parse_numbers
from mfmodel._data.files.options import DEFAULT_MAX_BYTES, Options
from mfmodel._data.files.shapes import (
    check_keys,
    read_across,
    read_blocks,
    read_long,
    read_undated,
    read_wide,
    refuse_empty_values,
)
from mfmodel._data.files.tables import RawTable, positions
from mfmodel._data.files.units import long_entity, unit_names
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._time.frequency import as_quarters, frequency_of
from mfmodel._time.parsing import parse_times
from mfmodel._util.messages import DataWarning, name_some, warn

Columns = str | int | Sequence[str | int] | None


def read_panel(
    path: str | os.PathLike[str],
    *,
    entity: Columns = None,
    time: Columns = None,
    value: str | Sequence[str] | None = None,
    frequency: Literal["Y", "H", "Q", "M", "W", "D"] | None = None,
    header_rows: int | Sequence[int] | None = None,
    table: int | str | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> pd.DataFrame:
    """Read a panel from a text, Excel, Parquet, Stata, R, SAS, SPSS or MATLAB file.

    The table may be wide (a column for each series), have its periods across the top, or be long
    (a row for each entity and time). Most files need no argument but the path. Where one is
    ambiguous, an error or a ``DataWarning`` names the argument that resolves it.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed (gz, bz2, xz, zip).
    entity : str, int or list, optional
        The column that names the units, in a long table or one with periods across the top.
        The cells of several columns are joined with commas. A column without a name is given by
        its number, from 1.
    time : str, int or list, optional
        The column of periods, or the columns of years, of their parts and of any days.
    value : str or list of str, optional
        In a long table, the column of values. In the others, the series to keep.
    frequency : {"Y", "H", "Q", "M", "W", "D"}, optional
        Which periods to read from a file that holds several frequencies. Nothing is aggregated.
    header_rows : int or list of int, optional
        The rows that name the columns, numbered from 1 as in a spreadsheet. The cells of several
        rows are joined with commas.
    table : int or str, optional
        Which of several tables to read: its number from 0, or the name of its sheet, its R or
        MATLAB object, its file in a zip archive, or its title line.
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

    Warns
    -----
    DataWarning
        If the reader had to guess (the table, the units' column, the encoding, the century), left
        out rows or columns, dropped status flags, or kept a number that looks like a code for
        missing values.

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
    entities = _listed(entity, "entity")
    times = _listed(time, "time")
    values = _listed(value, "value")
    if len(times) > 3:
        raise ValueError(f"time must be one column, or years, their parts and days; got {time!r}.")
    options = Options(
        table=table,
        na_values=na_values,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
        max_bytes=max_bytes,
        max_cells=max_cells,
        frequency=frequency,
        header_rows=header_rows,
        keys=entities + times,
    )
    tables = open_tables(path, options)
    if len(tables) == 1:
        panel = _read(tables[0], entities, times, values, options)
    else:
        panel = pd.concat([_read(sheet, entities, times, [], options) for sheet in tables], axis=1)
        refuse_repeats(list(panel.columns), "Pass table= to read one sheet.")
        chosen = [find_column(list(panel.columns), name, "value") for name in values]
        panel = panel.sort_index()
        if chosen:
            panel = panel.iloc[:, chosen]
    return panel.set_axis(_at_frequency(panel.index, options))


def _read(
    table: RawTable, entities: list[Any], times: list[Any], values: list[str], options: Options
) -> pd.DataFrame:
    """Return the panel of one table, whichever shape the table turns out to have."""
    table = apply_header_rows(table, options)
    keys = [find_column(table.header, name, "entity") for name in entities]
    table = _with_codes(table, keys, values)
    block_times = [] if times or keys else own_time_columns(table)
    if block_times:
        return read_blocks(name_series(table, block_times, options), block_times, values, options)
    time_columns = [find_column(table.header, name, "time") for name in times]
    position = time_columns[0] if time_columns else time_column(table)
    if position is None and period_columns(table):
        return read_across(table, keys, values, options)
    if position is None:
        return read_undated(table, keys, values, options)

    header_names_values = bool(values) and set(values) <= set(table.header)
    if not keys and not header_names_values:
        table = name_series(table, [position], options)
    body, labels = dated_rows(table, position, options, time_columns[1:])
    periods = parse_times(labels, options.dayfirst).rename(table.name(position) or None)
    keys = keys or long_entity(table, body, periods, values, options)
    if periods.has_duplicates and not values:
        refuse_empty_values(table, body, keys, options)
    if keys:
        return read_long(table, body, periods, keys, values, options)
    return read_wide(table, body, periods, values, options)


def _with_codes(table: RawTable, keys: list[int], values: list[str]) -> RawTable:
    """Return the table with each value-labelled column as labels for units, numbers for values."""
    wanted = {str(name).strip().casefold() for name in values}
    body = table.body.copy(deep=False)
    for position, (numbers, labels) in table.coded.items():
        name = table.name(position)
        if position in keys:
            body[position] = labels
        elif name.casefold() in wanted or (not values and body[position].dtype != object):
            body[position] = numbers
            pairs = dict(zip(numbers, labels, strict=True))
            shown = [f"{code:g} is {text}" for code, text in pairs.items() if text and text != code]
            warn(
                f"{name!r} was read as its numbers, without their labels ({name_some(shown, 4)}).",
                DataWarning,
            )
    return replace(table, body=body)


def _at_frequency(periods: pd.Index, options: Options) -> pd.Index:
    """Return the periods at the frequency that was asked for, or raise if they have another."""
    quarters = as_quarters(periods) if options.frequency == "Q" else None
    if quarters is not None:
        return quarters
    actual = frequency_of(periods)
    if options.frequency not in (None, actual):
        has = f"have the frequency {actual!r}" if actual else "are plain numbers"
        raise ValueError(
            f"frequency={options.frequency!r} is not in the file, whose periods {has}. Leave it "
            "out, and aggregate the panel with resample()."
        )
    return periods


def read_table(
    path: str | os.PathLike[str], *, entity: str, time: str, **settings: Any
) -> pd.DataFrame:
    """Read a long file with all its columns, for a formula: numbers as float64, text as text.

    The keys get exactly the names ``entity`` and ``time``. ``settings`` are those of
    ``read_panel`` from ``table`` on.
    """
    options = Options(**settings, keys=[entity, time])
    table = apply_header_rows(open_tables(path, options)[0], options)
    body, labels = dated_rows(table, find_column(table.header, time, "time"), options)
    check_widths(table, body, chosen=False)
    times = _at_frequency(parse_times(labels, options.dayfirst), options)
    (key,) = check_keys(table, body, [find_column(table.header, entity, "entity")])
    units = pd.Index(unit_names(body[[key]], entity).tolist())
    keys = {entity: units, time: times}
    body = body.drop(columns=key)
    body = body.set_axis([table.name(position) for position in positions(body)], axis=1)
    refuse_repeats([*keys, *body.columns])
    numeric = [name for name, column in body.items() if holds_numbers(column, options)]
    numbers = parse_numbers(body[numeric].rename("row {}".format), table, options)
    blank = options.missing_marks | {""}  # Not the usual marks: as a category, NA is Namibia.

    def texts(column: pd.Series) -> list[str | None]:
        codes, cells = distinct_cells(column)
        words = [None if str(cell).lower() in blank else str(cell) for cell in cells]
        return list(np.array(words, dtype=object)[codes])

    columns = {
        str(name): numbers[name].to_numpy() if name in numbers else texts(column)
        for name, column in body.items()
    }
    return pd.DataFrame({**keys, **columns})


def _listed(names: Columns, argument: str) -> list[Any]:
    """Return an argument that names no, one or several columns as a list."""
    if names is None:
        return []
    if isinstance(names, str | Integral):
        return [names]
    listed = list(names) if isinstance(names, Iterable) else []
    if not listed:
        raise TypeError(f"{argument} must be a column name or a list of them; got {names!r}.")
    return listed
