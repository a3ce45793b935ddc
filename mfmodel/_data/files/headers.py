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


def join_given_rows(table: RawTable, options: Options) -> RawTable:
    """The table with the names that ``header_rows`` asks for."""
    if not (options.header_lines and table.above):
        return table
    rows = [table.above[line] for line in options.header_lines]
    if len(rows) == 1:
        return table
    joined = _joined(rows if _is_stacked(rows) else [*map(_spanned, rows[:-1]), rows[-1]])
    names = zip(table.header, joined, strict=True)
    return replace(table, header=[own if is_time_word(own) else name for own, name in names])


def name_series(table: RawTable, times: list[int], options: Options) -> RawTable:
    """The table with names that tell its series apart, if other rows of its head can."""
    series = [n for n in positions(table.body) if n not in times and n > min(times)]
    if options.header_lines or not table.header or _count(table.header, series) == len(series):
        return table
    series = [position for position in series if holds_numbers(table.body[position], options)]
    if _count(table.header, series) == len(series):
        return table
    leading = table.body.iloc[: int(is_dated_row(table.body[times[0]]).argmax())]
    rows = table.above | {line: list(map(to_cell, leading.loc[line])) for line in leading.index}
    rows = {line: row for line, row in rows.items() if not any(is_datum(row[n]) for n in series)}
    lines = [line for line, row in rows.items() if _count(row, series) == len(series)]
    lines = sorted(lines, key=lambda line: not _IDENTIFIERS.fullmatch(str(rows[line][0])))[:1]
    names = _joined([rows[line] for line in lines])
    if not lines:
        for line in rows:
            trial = _joined([_spanned(rows[one]) for one in (*lines, line)])
            if _count(trial, series) > (_count(names, series) if lines else 1):
                lines, names = [*lines, line], trial
        if not lines or _count(names, series) < len(series):
            return table
    warn(
        f"The series were named by row{'s' * (len(lines) > 1)} {name_some(lines)}, as in "
        f"{names[series[0]]!r}. Pass header_rows= to choose.",
        DataWarning,
    )
    header = [names[n] if n in series else name for n, name in enumerate(table.header)]
    return replace(
        table, header=header, body=table.body.drop(index=leading.index.intersection(lines))
    )


def _count(names: list[str] | list[Cell], series: list[int]) -> int:
    return len({names[position] for position in series} - {""})


def _is_stacked(rows: list[list[Cell]]) -> bool:
    """Whether each name is written down its own column, so that no heading spans any other.

    Headings then stand side by side, and the names differ without spanning. Under true spans,
    the last row often repeats; but so may the last word of a name, if words stand over it.
    """
    upper, last = [row[1:] for row in rows[:-1]], rows[-1][1:]
    names = _joined(rows)[1:]
    return (
        any("" not in pair for row in upper for pair in pairwise(row))
        and not any(is_period(cell) for row in upper for cell in row)
        and len(set(names)) == len(names)
        and (len(set(last)) == len(last) or sum(sum(map(bool, row)) > 1 for row in upper) > 1)
    )


def _spanned(row: list[Cell]) -> list[Cell]:
    """A heading spans the empty cells to its right, as a merged cell does."""
    spanned = row[:1]
    for cell in row[1:]:
        spanned.append(spanned[-1] if cell == "" else cell)
    return spanned


def _joined(rows: list[list[Cell]]) -> list[str]:
    """Names are joined by commas, and the parts of a period, such as 2020 over Q1, by a space."""
    columns = ([str(cell) for cell in cells if cell != ""] for cells in zip(*rows, strict=True))
    return [(" " if is_period(" ".join(parts)) else ",").join(parts) for parts in columns]
