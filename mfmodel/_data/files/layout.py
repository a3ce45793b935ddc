"""Choose a file's table, and find where its periods and names are."""

import os
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    is_datum,
    is_missing,
    is_number,
    is_period,
    is_time_name,
    is_time_word,
    to_cell,
)
from mfmodel._data.files.options import Options
from mfmodel._data.files.source import load_tables
from mfmodel._data.files.tables import Table, positions
from mfmodel._util.messages import DataWarning, count_of, name_some, warn

_YEAR_PARTS = {"month": "M", "monat": "M", "quarter": "Q", "qtr": "Q"}


def open_table(path: str | os.PathLike[str], options: Options) -> Table:
    """The table that ``options.table`` names, or the first that has periods."""
    tables = load_tables(path, options)
    dated = [t for t in tables if time_column(t) is not None or period_columns(t)] or tables
    several_sheets = len({table.sheet for table in dated}) > 1
    names = [t.sheet if several_sheets else t.title or t.sheet for t in dated]
    listing = ", ".join(f"{n} {name!r}" if name else str(n) for n, name in enumerate(names[:12]))
    wanted = options.table
    if isinstance(wanted, str):
        dated = [table for table in tables if wanted.strip() in (table.sheet, table.title)]
    elif wanted is not None:
        dated = dated[wanted : wanted + 1]
    if not dated:
        raise ValueError(f"table={wanted!r} is not in the file, whose tables are: {listing}.")
    if len(dated) > 1:
        warn(
            f"The file holds {len(names)} tables, and the first "
            f"{'' if wanted is None else 'of that name '}was read. "
            f"Pass table= with a number or name to choose: {listing}.",
            DataWarning,
        )
    return dated[0]


def find_column(names: Sequence[Hashable], wanted: Hashable, argument: str) -> int:
    """The position of the column that an argument names; case matters only if it must."""
    for form in (str, lambda name: str(name).strip().casefold()):
        found = [n for n, name in enumerate(names) if form(name) == form(wanted)]
        if found:
            refuse_repeats([wanted] * len(found))
            return found[0]
    raise ValueError(f"{argument}={wanted!r} is not among the columns: {name_some(names, 20)}.")


def refuse_repeats(names: Sequence[Hashable], remedy: str = "Rename them in the file.") -> None:
    """Refuse names that do not tell the series apart."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"Duplicate names were found: {name_some(repeated)}. {remedy}")


def period_columns(table: Table) -> list[int]:
    """The columns headed by periods, if time runs across the top."""
    found = [position for position, name in enumerate(table.header) if is_period(name)]
    numbers = sum(map(is_datum, table.header))
    return found if len(found) > max(1, 0.8 * numbers) else []


def time_column(table: Table) -> int | None:
    """The column that holds the time, judged by its name, its place and its cells."""
    across = period_columns(table)
    ranks = {}
    for position in positions(table.body):
        name = table.name(position)
        named = is_time_name(name)
        if across and position > 0 and not named:
            continue
        column = table.body[position]
        sample = _sample(column, 40 if named or position == 0 else 5)
        periods = [cell for cell in sample if is_period(cell)]
        if 2 * len(periods) > len(sample):
            # A series may happen to hold numbers like 1990, but seldom first and in order.
            in_order = position == 0 and periods in (sorted(periods), sorted(periods)[::-1])
            spelt = not all(map(is_number, periods))
            if named or spelt or (in_order and not across):
                ranks[position] = (2, 2 * is_time_word(name) + spelt, column.nunique())
        elif table.header and not across and (named or name == "t" or (position, name) == (0, "")):
            # Counts. Under a name like hold_time, numbers are more likely a series.
            counts = sample and all(cell.isdecimal() for cell in sample[2:-2] or sample)
            if counts or is_time_word(name):
                ranks[position] = (1, int(named), -position)
    return max(ranks, key=lambda position: ranks[position], default=None)


def _sample(column: pd.Series, size: int) -> list[str]:
    """Filled cells from all along a column, as text."""
    filled = column[column != ""] if column.dtype == object else column.dropna()
    if isinstance(column.dtype, pd.PeriodDtype):
        filled = filled.dt.to_timestamp()
    return [str(to_cell(cell)) for cell in filled.iloc[:: max(1, len(filled) // size)]]


def dated_rows(table: Table, time: int) -> tuple[pd.DataFrame, pd.Series]:
    """The rows that have a time, less the time columns, and those times as written.

    Rows without one, such as units or totals, may stand above or below the data but not within.
    """
    body, labels = table.body.drop(columns=time), table.body[time]
    if labels.dtype == object:
        distinct = labels.unique()
        dated = labels.isin([label for label in distinct if is_datum(label)]).to_numpy()
    else:
        dated = labels.notna().to_numpy()
    name = repr(table.name(time)) if table.name(time) else str(time + 1)
    inside = np.flatnonzero(dated)
    undated = body.index[~dated]
    stray = undated
    if len(inside) and labels.dtype == object:
        stray = undated[(undated > body.index[inside[0]]) & (undated < body.index[inside[-1]])]
    if len(stray):
        start = [to_cell(cell) for cell in table.body.loc[stray[0]].iloc[:3]]
        raise ValueError(
            f"Column {name} has no period in {count_of(len(stray), 'row')}; the first is row "
            f"{stray[0]}, which starts {name_some(start)}. Give every row a period like 1990Q1, "
            "1990-01 or 1990-01-31 (if the year and month are split over two columns, join "
            "them), or name another column with time=."
        )
    lost = [line for line in undated if not all(is_missing(cell) for cell in body.loc[line])]
    if lost:
        rows = ", ".join(f"{line} ({labels[line]!r})" for line in lost[:5])
        warn(
            f"Left out {count_of(len(lost), 'row')} with no period in column {name}: {rows}. "
            "If that is data, correct the period in the file. A FRED file needs read_fred.",
            DataWarning,
        )
    body, labels = body[dated], labels[dated]
    check_widths(table, body)
    return _join_year_part(table, body, labels)


def check_widths(table: Table, body: pd.DataFrame) -> None:
    """A row with too many or too few fields may have its values under the wrong names."""
    for position in positions(body):
        if position > 0 and table.header and not table.name(position):
            lines = body.index[[is_number(cell) for cell in body[position]]]
            if len(lines):
                raise ValueError(
                    f"Row {lines[0]} has a number in column {position + 1}, which has no name. "
                    "Name the column, or put quotes around numbers and names that hold commas."
                )
    short = body.index.intersection(table.short_rows)
    if len(short):
        warn(
            f"The last columns are absent from {count_of(len(short), 'row')} "
            f"({name_some(short)}), and were read as missing. Check that the file is complete.",
            DataWarning,
        )


def _join_year_part(
    table: Table, body: pd.DataFrame, labels: pd.Series
) -> tuple[pd.DataFrame, pd.Series]:
    """Join a column of years with one named month or quarter, where there is such a pair."""
    if not all(len(year) == 4 for year in _sample(labels, 40)):
        return body, labels
    for word, letter in _YEAR_PARTS.items():
        for position in positions(body):
            if table.name(position).lower() == word:
                parts = [str(to_cell(part)) for part in body[position]]
                joined = [
                    f"{to_cell(year)} {letter if part.isdecimal() else ''}{part}"
                    for year, part in zip(labels, parts, strict=True)
                ]
                return body.drop(columns=position), pd.Series(joined, labels.index, dtype=object)
    return body, labels


def unit_names(keys: pd.DataFrame, name: str) -> pd.Series:
    """One name for each row, from one column or several. Whole numbers stay numbers."""
    codes = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    distinct = keys.iloc[np.unique(codes, return_index=True)[1]].itertuples(index=False)
    texts = [",".join(str(to_cell(part)) for part in parts) for parts in distinct]
    whole = all(text.isdecimal() and text == str(int(text)) for text in texts)
    names = pd.Index([int(text) if whole else text if text.strip(",") else None for text in texts])
    return pd.Series(names.take(codes), index=keys.index, name=name or None)
