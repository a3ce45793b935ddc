"""Choose a file's table, and find where its periods and names are."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import NamedTuple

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

# The heading of a column that completes the years, and what joins the two: 1990M3, 1990Q3, 1990:3.
_YEAR_PARTS = {
    "month": "M",
    "monat": "M",
    "mois": "M",
    "quarter": "Q",
    "qtr": "Q",
    "fqtr": "Q",
    "trimestre": "Q",
    "period": ":",  # a quarter or a month, as the count shows
    "période": ":",
}
_HEAD_ROWS = 20  # rows below a header that may still hold names
_MOST_LISTED_SERIES = 100_000  # rows that are searched in a sheet that may list the series
_MOST_LISTED_TABLES = 12  # in a message
_CLEAR_MAJORITY = 0.8  # leaves room for a few totals and notes
_LARGE_SAMPLE = 40  # cells that are examined in a likely time column
_SMALL_SAMPLE = 5  # and in each of the others, which may be thousands


def open_tables(path: str | os.PathLike[str], options: Options) -> list[RawTable]:
    """Return a list with the table that ``options.table`` names, or the first that has periods.

    If the first sheet lists the series of other sheets, the list has the tables of all those.
    """
    tables = load_tables(path, options)
    candidates = _data_tables(tables)
    wanted = options.table
    if isinstance(wanted, str):
        chosen = [table for table in tables if wanted.strip() in (table.sheet, table.title)]
    elif wanted is not None:
        chosen = candidates[wanted : wanted + 1]
    else:
        other_sheets = [table for table in candidates if table.sheet != tables[0].sheet]
        listed = _listed_by(tables[0], other_sheets)
        if listed:
            warn(
                f"The first sheet lists the series of {name_some(t.sheet for t in listed)}, so "
                "those were read. Pass table= to read one sheet.",
                DataWarning,
            )
            return listed
        chosen = candidates
    if not chosen:
        raise ValueError(
            f"table={wanted!r} is not in the file, whose tables are: {_list_tables(candidates)}."
        )
    if options.frequency and len(chosen) > 1:
        chosen = _tables_at_frequency(chosen, options.frequency) or chosen
    if len(chosen) > 1:
        if wanted is not None:
            which = "the first of that name"
        elif options.frequency:
            which = "the first that fits"
        else:
            which = "the first"
        warn(
            f"The file holds {len(candidates)} tables, and {which} was read. "
            f"Pass table= with a number or name to choose: {_list_tables(candidates)}.",
            DataWarning,
        )
    return chosen[:1]


def _data_tables(tables: list[RawTable]) -> list[RawTable]:
    """Return the tables with periods, then those of numbers alone; all if none has periods.

    Text without periods is most likely a note. A matrix of true numbers may well be the data.
    """
    dated = []
    matrices = []
    for table in tables:
        if time_column(table) is not None or period_columns(table):
            dated.append(table)
        elif all(dtype.kind in "iuf" for dtype in table.body.dtypes):
            matrices.append(table)
    return dated + matrices if dated else tables


def _list_tables(tables: list[RawTable]) -> str:
    """Return the tables' numbers and names for a message: ``0 'Annual', 1 'Monthly'``."""
    several_sheets = len({table.sheet for table in tables}) > 1
    entries = []
    for number, table in enumerate(tables[:_MOST_LISTED_TABLES]):
        name = table.title if table.title and not several_sheets else table.sheet
        entries.append(f"{number} {name!r}" if name else str(number))
    listing = ", ".join(entries)
    if len(tables) > len(entries):
        listing += f" and {len(tables) - len(entries)} more"
    return listing


def _tables_at_frequency(tables: list[RawTable], frequency: str) -> list[RawTable]:
    """Return the tables that have no other frequency, or have the most periods of this one.

    A few stray periods among those of another frequency therefore do not count.
    """
    counts = [_frequencies(table) for table in tables]
    most_periods = max(1, max(count[frequency] for count in counts))
    return [
        table
        for table, count in zip(tables, counts, strict=True)
        if set(count) == {frequency} or count[frequency] == most_periods
    ]


def _listed_by(contents: RawTable, others: list[RawTable]) -> list[RawTable]:
    """Return those of ``others`` whose series are listed in a column of the table ``contents``.

    Most names in that column must occur in the head of some table, and none in two of them.
    """
    if not others or period_columns(contents):
        return []
    heads = [
        {*map(to_cell, np.ravel(table.body.head(_HEAD_ROWS).to_numpy(object))), *table.header}
        for table in others
    ]
    for _, column in contents.body.items():
        names = [to_cell(cell) for cell in column.head(_MOST_LISTED_SERIES)]
        names = [name for name in names if not (is_missing(name) or is_datum(name))]
        matched = set(names).intersection(set().union(*heads))
        if len(matched) > max(1, _CLEAR_MAJORITY * len(names)):
            listed = [table for table, head in zip(others, heads, strict=True) if matched & head]
            if sum(len(matched & head) for head in heads) == len(matched):
                return listed
    return []


def _frequencies(table: RawTable) -> Counter[str]:
    """Return how many of a table's periods are of each frequency, by the frequency's letter."""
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
    for spelling in (str, lambda name: str(name).strip().casefold()):
        matches = [n for n, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if matches:
            refuse_repeats([wanted] * len(matches))
            return matches[0]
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
    columns = [position for position, name in enumerate(table.header) if is_period(name)]
    n_numbers_or_periods = sum(map(is_datum, table.header))
    return columns if len(columns) > max(1, _CLEAR_MAJORITY * n_numbers_or_periods) else []


class _TimeEvidence(NamedTuple):
    """How surely a column is the time. These compare as tuples, so earlier fields decide."""

    holds_periods: bool  # and not just counts
    name_score: int
    tie_break: int


def time_column(table: RawTable) -> int | None:
    """Return the position of the column that most surely holds the time, or None if none does.

    Of equally likely columns, it is the one with the most distinct values.
    """
    periods_across = bool(period_columns(table))
    evidence = {}
    for position in positions(table.body):
        column_evidence = _time_evidence(table, position, periods_across)
        if column_evidence is not None:
            evidence[position] = column_evidence
    if not evidence:
        return None
    strongest = max(evidence.values())
    best = [position for position in evidence if evidence[position] == strongest]
    if len(best) == 1:
        return best[0]
    return max(best, key=lambda position: table.body[position].nunique())


def _time_evidence(table: RawTable, position: int, periods_across: bool) -> _TimeEvidence | None:
    """Judge a column by its name, its place and a sample of cells; None if it is not the time."""
    name = table.name(position)
    has_time_name = is_time_name(name)
    is_first = position == 0
    if periods_across and not (is_first or has_time_name):
        return None
    size = _LARGE_SAMPLE if has_time_name or is_first else _SMALL_SAMPLE
    sample = _sample(table.body[position], size)
    periods = [cell for cell in sample if is_period(cell)]
    spelt_out = not all(map(is_number, periods))  # 1990Q1, unlike 1990
    if (is_first or spelt_out) and len(periods) > 1:
        sample = sample[sample.index(periods[0]) :]  # the rows of a head may outnumber them

    if 2 * len(periods) > len(sample):
        # A series may happen to hold numbers like 1990, but seldom first and in order.
        first_and_sorted = is_first and periods in (sorted(periods), sorted(periods, reverse=True))
        if has_time_name or spelt_out or (first_and_sorted and not periods_across):
            return _TimeEvidence(True, name_score=is_time_word(name), tie_break=spelt_out)
        return None

    # The time may also be counted 1, 2, 3. Under a name like hold_time, other numbers are more
    # likely a series. The cells at the ends may be units or notes.
    may_count = has_time_name or name == "t" or (is_first and name == "")
    if table.header and not periods_across and may_count:
        inner_cells = sample[2:-2] or sample
        holds_counts = bool(sample) and all(cell.isdecimal() for cell in inner_cells)
        if holds_counts or is_time_word(name):
            return _TimeEvidence(False, name_score=has_time_name, tie_break=-position)
    return None


def own_time_columns(table: RawTable) -> list[int]:
    """Return the time columns, if each series or group of series has its own; otherwise none.

    The first column must be one of them. Each must be followed by a series and repeat no period.
    They must also share a name, as in date, date.1, date.2, or be every second column.
    """
    n_columns = table.body.shape[1]
    times = []
    for position in positions(table.body):
        sample = _sample(table.body[position], _SMALL_SAMPLE)
        periods = [cell for cell in sample if is_period(cell)]
        plainly_time = is_time_word(table.name(position)) or not all(map(is_number, periods))
        if 2 * len(periods) > len(sample) and plainly_time:
            times.append(position)
        elif not times:
            return []
    if len(times) < 2 or np.diff([*times, n_columns]).min() < 2:
        return []
    for time in times:
        cells = [cell for cell in map(to_cell, table.body[time]) if is_period(cell)]
        if len(set(cells)) < len(cells):
            return []
    names = {re.sub(r"[._ ]?\d+$", "", table.name(time)) for time in times}
    alternating = times == list(range(0, n_columns, 2))
    return times if len(names) == 1 or alternating else []


def _sample(column: pd.Series, size: int) -> list[str]:
    """Return about ``size`` filled cells, evenly spread along a column, as text."""
    # Searching every cell of a long column is slow, and 100 rows for each cell wanted are plenty.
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
    body = table.body.drop(columns=time)
    labels = table.body[time]
    dated = is_dated_row(labels)
    if not dated.all():
        _check_undated_rows(table, time, dated)
        body = body[dated]
        labels = labels[dated]
    body, labels = _join_year_parts(table, body, labels, parts)
    codes, distinct = distinct_cells(labels)
    kept = at_frequency([str(label) for label in distinct], options.frequency)[codes]
    return (body, labels) if kept.all() else (body[kept], labels[kept])


def _check_undated_rows(table: RawTable, time: int, dated: BoolArray) -> None:
    """Refuse rows without a period amid the data, and warn of filled ones above or below it."""
    body = table.body.drop(columns=time)
    labels = table.body[time]
    name = repr(table.name(time)) if table.name(time) else str(time + 1)
    dated_lines = body.index[dated]
    undated = body.index[~dated]
    stray = undated
    if len(dated_lines) and is_written(labels):
        stray = undated[(undated > dated_lines[0]) & (undated < dated_lines[-1])]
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


def is_dated_row(labels: pd.Series) -> BoolArray:
    """Which cells of a time column are periods or numbers."""
    if not is_written(labels):
        return labels.notna().to_numpy()
    codes, distinct = distinct_cells(labels)
    return np.array([is_datum(label) for label in distinct], dtype=bool)[codes]


def check_widths(table: RawTable, body: pd.DataFrame, chosen: bool) -> None:
    """Refuse numbers in a column without a name, and warn of rows with too few fields.

    Such rows may have their values under the wrong names. Where the series are ``chosen`` by name,
    a nameless column among the others is merely unused.
    """
    for position in positions(body):
        if position == 0 or not table.header or table.name(position):
            continue
        names_follow = any(table.header[position:])
        if chosen and names_follow:
            continue
        codes, distinct = distinct_cells(body[position])
        holds_number = np.array([is_number(cell) for cell in distinct], bool)[codes]
        lines = body.index[holds_number]
        if len(lines):
            remedy = "Choose the series with value=, name" if names_follow else "Name"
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
    """Return the body less the columns that complete the years in ``labels``, and whole periods.

    Those columns hold months or quarters, and perhaps days. They are found by name, unless they
    are listed in ``parts``.
    """
    if not parts and all(len(_whole(year)) == 4 for year in _sample(labels, _LARGE_SAMPLE)):
        parts = _find_year_parts(table, body)
    if not parts:
        return body, labels
    letter = _YEAR_PARTS.get(table.name(parts[0]).lower(), ":")
    columns = [labels] + [body[position] for position in parts]
    codes, rows = distinct_rows(pd.DataFrame(dict(enumerate(columns))))
    texts = np.array([_period_text(letter, *row) for row in rows], dtype=object)
    return body.drop(columns=list(parts)), pd.Series(texts[codes], labels.index, dtype=object)


def _find_year_parts(table: RawTable, body: pd.DataFrame) -> list[int]:
    """Return the position of a column of months or quarters, and of any column of days."""
    first_named: dict[str, int] = {}
    for position in positions(body):
        first_named.setdefault(table.name(position).lower(), position)
    for word, letter in _YEAR_PARTS.items():
        if word not in first_named:
            continue
        position = first_named[word]
        if letter == ":":
            # A column named "period" may as well count the rows, or hold whole periods.
            cells = _sample(body[position], _LARGE_SAMPLE)
            if not all(is_period(_period_text(":", "2000", cell)) for cell in cells):
                continue
        if letter == "M" and "day" in first_named:
            return [position, first_named["day"]]
        return [position]
    return []


def _period_text(letter: str, year: str, part: str, day: str = "") -> str:
    """Return a period's parts as one text, such as 1990Q3, 1990 Mar, 1990-3-31 or 31 Mar 1990."""
    year, part, day = map(_whole, (year, part, day))
    if day:
        return f"{year}-{part}-{day}" if part.isdecimal() else f"{day} {part} {year}"
    return f"{year}{letter}{part}" if part.isdecimal() else f"{year} {part}"


def _whole(number: str) -> str:
    """Return the text of a whole number without its decimals: "1990.0" gives "1990"."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", number)
