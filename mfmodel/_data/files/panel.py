"""Read a file as a panel, or as a long table for a formula."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mfmodel._data.files.cells import to_cell
from mfmodel._data.files.layout import (
    dated_rows,
    find_column,
    open_table,
    period_columns,
    refuse_repeats,
    time_column,
    unit_names,
)
from mfmodel._data.files.numbers import holds_numbers, parse_numbers
from mfmodel._data.files.options import DEFAULT_MAX_BYTES, Options
from mfmodel._data.files.shapes import (
    check_keys,
    find_entity,
    read_across,
    read_long,
    read_undated,
    read_wide,
)
from mfmodel._data.files.tables import positions
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._time.parsing import parse_times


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
        return read_across(found, keys, values, options)
    if position is None:
        return read_undated(found, keys, values, options)

    body, labels = dated_rows(found, position)
    times = parse_times(labels, options.dayfirst).rename(found.name(position) or None)
    keys = keys or find_entity(body, times, options)
    if keys:
        return read_long(found, body, times, keys, values, options)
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
        (key,) = check_keys(table, body, [find_column(table.header, entity, "entity")])
        keys = {entity: unit_names(body[[key]], entity).array, **keys}
        body = body.drop(columns=key)
    body = body.set_axis([table.name(position) for position in positions(body)], axis=1)
    refuse_repeats([*keys, *body.columns])
    numeric = [name for name, column in body.items() if holds_numbers(column, options)]
    numbers = parse_numbers(body[numeric].set_axis(places), table, options)
    blank = options.missing_marks | {""}  # Not the usual marks: as a category, NA is Namibia.
    columns = {
        str(name): numbers[name].to_numpy()
        if name in numbers
        else [None if (text := str(to_cell(cell))).lower() in blank else text for cell in column]
        for name, column in body.items()
    }
    return pd.DataFrame({**keys, **columns})


def _listed(names: str | Sequence[str] | None, argument: str) -> list[str]:
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    listed = list(names) if isinstance(names, Iterable) else []
    if not listed:
        raise TypeError(f"{argument} must be a column name or a list of them; got {names!r}.")
    return listed
