"""Choose a file's table, and find where its periods and names are."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import compress
from numbers import Integral

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    distinct_cells,
    distinct_rows,
    is_datum,
    is_missing,
    is_number,
    is_period,
    is_written,
    to_cell,
)
from mfmodel._data.files.options import Options
from mfmodel._data.files.source import load_tables
from mfmodel._data.files.tables import RawTable, positions
from mfmodel._time.frequency import at_frequency, frequencies, frequency_of
from mfmodel._time.parsing import guess_times
from mfmodel._time.spellings import is_time_name, is_time_word
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray

_YEAR_PARTS = {
    **dict.fromkeys(["month", "monat", "mois"], "M"),
    **dict.fromkeys(["quarter", "qtr", "fqtr", "trimestre"], "Q"),
    **dict.fromkeys(["period", "période"], ":"),  # a quarter or a month, as the count shows
}
_HEAD_ROWS = 20


def open_tables(path: str | os.PathLike[str], options: Options) -> list[RawTable]:
    """The table that ``options.table`` names, or the first that has periods.

    If one table lists the series of others, those others together are the file's data.
    """
    tables = load_tables(path, options)
    has_periods = [time_column(t) is not None or bool(period_columns(t)) for t in tables]
    # Text without periods is most likely a note. A matrix of true numbers may well be the data.
    others = (t for t, found in zip(tables, has_periods, strict=True) if not found)
    numbers = [t for t in others if all(kind.kind in "iuf" for kind in t.body.dtypes)]
    dated = [*compress(tables, has_periods), *numbers] if any(has_periods) else tables
    several_sheets = len({table.sheet for table in dated}) > 1
    names = [t.sheet if several_sheets else t.title or t.sheet for t in dated]
    listing = ", ".join(f"{n} {name!r}" if name else str(n) for n, name in enumerate(names[:12]))
    listing += f" and {len(names) - 12} more" * (len(names) > 12)
    wanted = options.table
    if isinstance(wanted, str):
        dated = [table for table in tables if wanted.strip() in (table.sheet, table.title)]
    elif wanted is not None:
        dated = dated[wanted : wanted + 1]
    elif listed := _listed_by(tables[0], [t for t in dated if t.sheet != tables[0].sheet]):
        warn(
            f"The first sheet lists the series of {name_some(t.sheet for t in listed)}, so those "
            "were read. Pass table= to read one sheet.",
            DataWarning,
        )
        return listed
    if not dated:
        raise ValueError(f"table={wanted!r} is not in the file, whose tables are: {listing}.")
    if options.frequency and len(dated) > 1:
        # A few stray periods among those of another frequency do not count.
        found = [_frequencies(table) for table in dated]
        most = max(1, *(counts[options.frequency] for counts in found))
        fits = [set(one) == {options.frequency} or one[options.frequency] == most for one in found]
        dated = list(compress(dated, fits)) or dated
    if len(dated) > 1:
        kind = "of that name " if wanted is not None else "that fits " if options.frequency else ""
        warn(
            f"The file holds {len(names)} tables, and the first {kind}was read. "
            f"Pass table= with a number or name to choose: {listing}.",
            DataWarning,
        )
    return dated[:1]


def _listed_by(index: RawTable, others: list[RawTable]) -> list[RawTable]:
    """The tables whose heads hold the names in some column of ``index``, each once."""
    if not others or period_columns(index):
        return []
    heads = [
        {*map(to_cell, np.ravel(t.body.head(_HEAD_ROWS).to_numpy(object))), *t.header}
        for t in others
    ]
    for _, column in index.body.items():
        names = [to_cell(cell) for cell in column.head(100_000)]
        names = [name for name in names if not (is_missing(name) or is_datum(name))]
        found = set(names).intersection(set().union(*heads))
        if len(found) > max(1, 0.8 * len(names)):
            listed = [table for table, head in zip(others, heads, strict=True) if found & head]
            if sum(len(found & head) for head in heads) == len(found):
                return listed
    return []


def _frequencies(table: RawTable) -> Counter[str]:
    time = time_column(table)
    if time is None:
        texts = [table.header[position] for position in period_columns(table)]
    else:
        texts = [str(cell) for cell in distinct_cells(table.body[time])[1] if is_datum(cell)]
    spelt = Counter(filter(None, frequencies(texts)))
    return spelt or Counter({frequency_of(guess_times(texts)): len(texts)})


def find_column(names: Sequence[Hashable], wanted: Hashable, argument: str) -> int:
    """The position of the column that an argument names; case matters only if it must.

    An integer that is no column's name counts the columns from 1.
    """
    for form in (str, lambda name: str(name).strip().casefold()):
        found = [n for n, name in enumerate(names) if form(name) == form(wanted)]
        if found:
            refuse_repeats([wanted] * len(found))
            return found[0]
    if isinstance(wanted, Integral) and argument != "value" and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise ValueError(f"{argument}={wanted!r} is not among the columns: {name_some(names, 20)}.")


def refuse_repeats(names: Sequence[Hashable], remedy: str = "Rename them in the file.") -> None:
    """Refuse names that do not tell the series apart."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"Duplicate names were found: {name_some(repeated)}. {remedy}")


def period_columns(table: RawTable) -> list[int]:
    """The columns headed by periods, if time runs across the top."""
    found = [position for position, name in enumerate(table.header) if is_period(name)]
    numbers = sum(map(is_datum, table.header))
    return found if len(found) > max(1, 0.8 * numbers) else []


def time_column(table: RawTable) -> int | None:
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
        if (position == 0 or not all(map(is_number, periods))) and len(periods) > 1:
            sample = sample[sample.index(periods[0]) :]  # the rows of a head may outnumber them
        if 2 * len(periods) > len(sample):
            # A series may happen to hold numbers like 1990, but seldom first and in order.
            in_order = position == 0 and periods in (sorted(periods), sorted(periods)[::-1])
            spelt = not all(map(is_number, periods))
            if named or spelt or (in_order and not across):
                ranks[position] = (2, 2 * is_time_word(name) + spelt, 0)
        elif table.header and not across and (named or name == "t" or (position, name) == (0, "")):
            # Counts. Under a name like hold_time, numbers are more likely a series.
            counts = sample and all(cell.isdecimal() for cell in sample[2:-2] or sample)
            if counts or is_time_word(name):
                ranks[position] = (1, int(named), -position)
    best = [position for position in ranks if ranks[position] == max(ranks.values())]
    if len(best) > 1:
        return max(best, key=lambda position: table.body[position].nunique())
    return best[0] if best else None


def own_time_columns(table: RawTable) -> list[int]:
    """The columns of periods, if each series or group of series has its own before it."""
    times = []
    for position in positions(table.body):
        column = table.body[position]
        periods = [cell for cell in _sample(column, 5) if is_period(cell)]
        spelt = is_time_word(table.name(position)) or not all(map(is_number, periods))
        if len(periods) > 0.5 * len(_sample(column, 5)) and spelt:
            times.append(position)
        elif not times:
            return []
    if len(times) < 2 or np.diff([*times, table.body.shape[1]]).min() < 2:
        return []
    columns = [[c for c in map(to_cell, table.body[time]) if is_period(c)] for time in times]
    if any(len(set(column)) < len(column) for column in columns):
        return []
    names = {re.sub(r"[._ ]?\d+$", "", table.name(time)) for time in times}
    alternating = times == list(range(0, table.body.shape[1], 2))
    return times if len(names) == 1 or alternating else []


def _sample(column: pd.Series, size: int) -> list[str]:
    """Filled cells from all along a column, as text."""
    thinned = column.iloc[:: max(1, len(column) // (100 * size))]
    for cells in (thinned, column):  # a sparse column may show nothing when thinned
        filled = cells[cells != ""] if is_written(cells) else cells.dropna()
        if len(filled):
            break
    if isinstance(column.dtype, pd.PeriodDtype):
        filled = filled.dt.to_timestamp()
    return [str(to_cell(cell)) for cell in filled.iloc[:: max(1, len(filled) // size)]]


def dated_rows(
    table: RawTable, time: int, options: Options, parts: Sequence[int] = ()
) -> tuple[pd.DataFrame, pd.Series]:
    """The rows that have a time of the chosen frequency, less the time columns, and those times.

    Rows without one, such as units or totals, may stand above or below the data but not within.
    ``parts`` are the columns that complete a column of years, if the caller has named them.
    """
    body, labels = table.body.drop(columns=time), table.body[time]
    dated = is_dated_row(labels)
    name = repr(table.name(time)) if table.name(time) else str(time + 1)
    inside = np.flatnonzero(dated)
    undated = body.index[~dated]
    stray = undated
    if len(inside) and is_written(labels):
        stray = undated[(undated > body.index[inside[0]]) & (undated < body.index[inside[-1]])]
    if len(stray):
        start = [to_cell(cell) for cell in table.body.loc[stray[0]].iloc[:3]]
        raise ValueError(
            f"Column {name} has no period in {count_of(len(stray), 'row')}; the first is row "
            f"{stray[0]}, which starts {name_some(start)}. Give every row a period like 1990Q1, "
            "1990-01 or 1990-01-31 (if the year and month are split over two columns, fill "
            "in every year), or name another column with time=."
        )
    lost = [line for line in undated if not all(is_missing(cell) for cell in body.loc[line])]
    if lost:
        rows = ", ".join(f"{line} ({labels[line]!r})" for line in lost[:5])
        warn(
            f"Left out {count_of(len(lost), 'row')} with no period in column {name}: {rows}. "
            "If that is data, correct the period in the file. A FRED file needs read_fred.",
            DataWarning,
        )
    if len(undated):
        body, labels = body[dated], labels[dated]
    body, labels = _join_year_parts(table, body, labels, parts)
    codes, distinct = distinct_cells(labels)
    kept = at_frequency([str(label) for label in distinct], options.frequency)[codes]
    return (body, labels) if kept.all() else (body[kept], labels[kept])


def is_dated_row(labels: pd.Series) -> BoolArray:
    """Which cells of a time column are periods or numbers."""
    if not is_written(labels):
        return labels.notna().to_numpy()
    codes, distinct = distinct_cells(labels)
    return np.array([is_datum(label) for label in distinct], dtype=bool)[codes]


def check_widths(table: RawTable, body: pd.DataFrame, chosen: bool) -> None:
    """A row with too many or too few fields may have its values under the wrong names.

    Where the series are ``chosen`` by name, a column without one among the others is just unused.
    """
    for position in positions(body):
        inner = any(table.header[position:])
        if position and table.header and not table.name(position) and not (chosen and inner):
            codes, distinct = distinct_cells(body[position])
            lines = body.index[np.array([is_number(cell) for cell in distinct], bool)[codes]]
            if len(lines):
                remedy = "Choose the series with value=, name" if inner else "Name"
                raise ValueError(
                    f"Row {lines[0]} has a number in column {position + 1}, which has no name. "
                    f"{remedy} the column, or put quotes around numbers and names that hold commas."
                )
    short = body.index.intersection(table.short_rows)
    if len(short):
        warn(
            f"The last columns are absent from {count_of(len(short), 'row')} "
            f"({name_some(short)}), and were read as missing. Check that the file is complete.",
            DataWarning,
        )


def _join_year_parts(
    table: RawTable, body: pd.DataFrame, labels: pd.Series, parts: Sequence[int]
) -> tuple[pd.DataFrame, pd.Series]:
    """Join a column of years with one of months or quarters, and with any of days."""
    if not parts and all(len(_whole(year)) == 4 for year in _sample(labels, 40)):
        named = {table.name(position).lower(): position for position in positions(body)[::-1]}
        words = [word for word in _YEAR_PARTS if word in named]
        words = [word for word in words if _completes(word, _sample(body[named[word]], 40))][:1]
        if words and _YEAR_PARTS[words[0]] == "M" and "day" in named:
            words.append("day")
        parts = [named[word] for word in words]
    if not parts:
        return body, labels
    letter = _YEAR_PARTS.get(table.name(parts[0]).lower(), ":")
    codes, rows = distinct_rows(pd.DataFrame(dict(enumerate([labels, *(body[n] for n in parts)]))))
    texts = np.array([_period_text(letter, *row) for row in rows], dtype=object)
    return body.drop(columns=list(parts)), pd.Series(texts[codes], labels.index, dtype=object)


def _completes(word: str, cells: list[str]) -> bool:
    """A column named "period" may as well count the rows, or hold whole periods."""
    return _YEAR_PARTS[word] != ":" or all(
        is_period(_period_text(":", "2000", one)) for one in cells
    )


def _period_text(letter: str, year: str, part: str, day: str = "") -> str:
    year, part, day = map(_whole, (year, part, day))
    if day:
        return f"{year}-{part}-{day}" if part.isdecimal() else f"{day} {part} {year}"
    return f"{year}{letter}{part}" if part.isdecimal() else f"{year} {part}"


def _whole(number: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", number)
