"""The names of a wide table's series, where its head has several rows."""

import re
from dataclasses import replace
from itertools import pairwise

from mfmodel._data.files.cells import Cell, is_datum, is_period, to_cell
from mfmodel._data.files.layout import is_dated_row
from mfmodel._data.files.numbers import holds_numbers
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable, positions
from mfmodel._time.spellings import is_time_word
from mfmodel._util.messages import DataWarning, name_some, warn

_IDENTIFIERS = re.compile(r"(series )?(id|code|key)|cdid|ticker|mnemonic", re.IGNORECASE)


def apply_header_rows(table: RawTable, options: Options) -> RawTable:
    """Return the table with names joined from the rows that ``header_rows`` lists."""
    if not (options.header_lines and table.above):
        return table
    if not set(options.header_lines) <= set(table.above):
        raise ValueError(
            f"header_rows={options.header_lines} are not the head of the table that was read, "
            f"whose header is in row {max(table.above)}. Pass header_rows={max(table.above)}, or "
            "leave header_rows out and choose a table with table=."
        )
    rows = [table.above[line] for line in options.header_lines]
    if len(rows) == 1:
        return table
    if not _is_stacked(rows):
        rows = [_spanned(row) for row in rows[:-1]] + rows[-1:]
    header = [
        name if is_time_word(name) else joined_name
        for name, joined_name in zip(table.header, _joined(rows), strict=True)
    ]
    return replace(table, header=header)


def name_series(table: RawTable, times: list[int], options: Options) -> RawTable:
    """Return the table with names that tell its series apart, if other rows of its head can.

    ``times`` are the positions of the time columns, and the series are to the right of the first.
    """
    if options.header_lines or not table.header:
        return table
    series = [n for n in positions(table.body) if n not in times and n > min(times)]
    if _count_names(table.header, series) == len(series):
        return table
    series = [position for position in series if holds_numbers(table.body[position], options)]
    if _count_names(table.header, series) == len(series):
        return table

    # The head is the header, the rows above it, and the rows below it that precede any period.
    first_dated = int(is_dated_row(table.body[times[0]]).argmax())
    leading = table.body.iloc[:first_dated]
    head = table.above | {line: list(map(to_cell, leading.loc[line])) for line in leading.index}
    text_rows = {
        line: row for line, row in head.items() if not any(is_datum(row[n]) for n in series)
    }
    lines, names = _choose_naming_rows(text_rows, series)
    if not lines:
        return table
    noun = "rows" if len(lines) > 1 else "row"
    warn(
        f"The series were named by {noun} {name_some(lines)}, as in {names[series[0]]!r}. "
        "Pass header_rows= to choose.",
        DataWarning,
    )
    header = [names[n] if n in series else name for n, name in enumerate(table.header)]
    body = table.body.drop(index=leading.index.intersection(lines))
    return replace(table, header=header, body=body)


def _choose_naming_rows(
    rows: dict[int, list[Cell]], series: list[int]
) -> tuple[list[int], list[str]]:
    """Return the lines of the rows that give each series its own name, and the columns' names.

    A single row is preferred, and among those a row of identifiers. Otherwise rows are joined from
    the top, each if it tells more series apart. Both lists are empty if that is not enough.
    """
    sufficient = [line for line, row in rows.items() if _count_names(row, series) == len(series)]
    if sufficient:
        identifiers = [line for line in sufficient if _IDENTIFIERS.fullmatch(str(rows[line][0]))]
        best = (identifiers or sufficient)[0]
        return [best], _joined([rows[best]])
    lines: list[int] = []
    names: list[str] = []
    n_names = 1  # a title gives all series one name, which is no progress
    for line in rows:
        trial_lines = [*lines, line]
        trial_names = _joined([_spanned(rows[number]) for number in trial_lines])
        if _count_names(trial_names, series) > n_names:
            lines = trial_lines
            names = trial_names
            n_names = _count_names(names, series)
    if n_names < len(series):
        return [], []
    return lines, names


def _count_names(names: list[str] | list[Cell], series: list[int]) -> int:
    """Return how many distinct names the columns ``series`` have, not counting the empty one."""
    return len({names[position] for position in series} - {""})


def _is_stacked(rows: list[list[Cell]]) -> bool:
    """Whether each name is written down its own column, so that no heading spans any other.

    Headings then stand side by side, and the names differ without spanning. Under true spans,
    the last row often repeats; but so may the last word of a name, if words stand over it.
    """
    upper_rows = [row[1:] for row in rows[:-1]]
    last_row = rows[-1][1:]
    names = _joined(rows)[1:]
    side_by_side = any("" not in pair for row in upper_rows for pair in pairwise(row))
    has_periods = any(is_period(cell) for row in upper_rows for cell in row)
    names_differ = len(set(names)) == len(names)
    last_row_differs = len(set(last_row)) == len(last_row)
    n_rows_of_words = sum(sum(map(bool, row)) > 1 for row in upper_rows)
    return (
        side_by_side
        and not has_periods
        and names_differ
        and (last_row_differs or n_rows_of_words > 1)
    )


def _spanned(row: list[Cell]) -> list[Cell]:
    """Return a row with each heading repeated in the empty cells to its right, as if merged."""
    spanned = row[:1]
    for cell in row[1:]:
        spanned.append(spanned[-1] if cell == "" else cell)
    return spanned


def _joined(rows: list[list[Cell]]) -> list[str]:
    """Return a name for each column: its cells joined by commas, or a period such as "2020 Q1"."""
    names = []
    for cells in zip(*rows, strict=True):
        parts = [str(cell) for cell in cells if cell != ""]
        spaced = " ".join(parts)
        names.append(spaced if is_period(spaced) else ",".join(parts))
    return names
