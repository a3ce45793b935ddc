"""Find the tables among the rows of a sheet or text file, past titles, notes and empty rows."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    Cell,
    is_datum,
    is_missing,
    is_number,
    is_period,
    split_flag,
)
from mfmodel._data.files.options import Options
from mfmodel._time.spellings import is_time_name, is_time_word

_MOST_HEADER_ROWS = 50
_NOTE = re.compile(
    r"[#*©`_]|(data )?(sources?|notes?|copyright|quelle|(last )?updated?|exported|generated)\b",
    re.IGNORECASE,
)


@dataclass
class RawTable:
    """A header and a body, whose columns are positions and whose index is the file's rows.

    Columns of the body have a numeric or time dtype, or hold cells, perhaps as categories.
    ``above`` has the header and the rows just over it, by their numbers. ``coded`` has each column
    with value labels, as numbers and as labels.
    """

    header: list[str]
    body: pd.DataFrame
    sheet: str = ""
    title: str = ""
    notes: list[str] = field(default_factory=list)
    short_rows: list[int] = field(default_factory=list)
    semicolons: bool = False
    above: dict[int, list[Cell]] = field(default_factory=dict)
    coded: dict[int, tuple[pd.Series, pd.Series]] = field(default_factory=dict)
    places: list[int] = field(default_factory=list)  # in the file, whose empty columns are dropped

    def name(self, position: int) -> str:
        """The heading of a column, which may be empty."""
        return self.header[position] if self.header else ""


def positions(body: pd.DataFrame) -> list[int]:
    """Which columns of its table a body has."""
    return [int(position) for position in body.columns]


@dataclass(slots=True)
class Row:
    """The cells of one row, and its number in the file."""

    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is filled."""
        reach = len(self.cells)
        while reach and self.cells[reach - 1] == "":
            reach -= 1
        return reach

    @property
    def text(self) -> str:
        return ", ".join(map(str, self.filled))


@dataclass
class _Block:
    title: str
    header: Row | None
    rows: list[Row]
    above: list[Row]


def find_tables(rows: list[Row], sheet: str, options: Options) -> list[RawTable]:
    """Split rows into tables: each is a header, or none, and the rows of data below it."""
    rows = [row for row in rows if row.reach]
    width = max((row.reach for row in rows[:200]), default=0)
    blocks: list[_Block] = []
    notes: list[Row] = []
    waiting: list[Row] = []  # The rows since the last row of data: a header, or notes.
    previous = None
    if options.header_lines:
        notes = [row for row in rows if row.line <= max(options.header_lines)]
        if not {row.line for row in notes} >= set(options.header_lines):
            return []
        *above, previous = notes
        blocks, rows = [_Block("", previous, [], above)], rows[len(notes) :]
    for row in rows:
        current = blocks[-1] if blocks else None
        if current is not None and not current.rows:
            current.rows.append(row)
        elif _is_data(row, previous, waiting, current, width):
            header = _pick_header(waiting, row, current)
            if current is None or header is not None:
                cut = len(waiting) if header is None else waiting.index(header)
                above, waiting = waiting[:cut], waiting[cut + 1 :]
                notes += _close(current, above)
                current = _Block(above[-1].text if above else "", header, [], above)
                blocks.append(current)
            current.rows += [*waiting, row]
            waiting = []
        else:
            waiting.append(row)
        previous = row
    notes += _close(blocks[-1] if blocks else None, waiting)
    texts = [row.text for row in notes]
    return [_to_table(block, sheet, texts, options) for block in blocks if block.rows]


def _is_data(
    row: Row, previous: Row | None, waiting: list[Row], current: _Block | None, width: int
) -> bool:
    """Whether a row holds observations, and is not a header or note with numbers in it."""
    if not any(map(is_datum, row.cells)):
        if current is not None and any(is_number(split_flag(str(c))[0]) for c in row.cells[1:]):
            return True
        return len(row.filled) > 1 and all(map(is_missing, row.cells))
    first = next(cell for cell in row.cells if cell != "")
    if is_time_name(first) and (current is None or not any(map(is_period, row.cells))):
        return False
    if _NOTE.match(str(first)) and _only_periods(row):
        return current is not None and row.reach >= current.rows[0].reach > 2
    if current is not None:
        if waiting and _is_footnote(row):
            return False
        if current.header is None or (is_datum(first) and row.cells[0] != ""):
            return True
        restarts = row.cells == current.header.cells or (
            previous is not None
            and row.line > previous.line + 1 - bool(waiting)
            and len(set(row.filled) & set(current.header.filled)) > 1
        )
        return not (restarts and _lists_periods(row))
    # Above the first table. Whatever follows a complete header is data.
    if any(
        above.reach >= min(width, max(row.reach, 3))
        and (len(above.filled) >= row.reach - 1 or _lists_periods(above))
        for above in waiting[-3:]
    ):
        return True
    return not (_lists_periods(row) or _numbers_columns(row)) and (
        is_datum(first) or is_missing(first)
    )


def _is_footnote(row: Row) -> bool:
    """Whether a row is a small number and a sentence."""
    number, *rest = map(str, row.filled)
    return number.isdecimal() and len(number) < 4 and len(rest) == 1 and rest[0].count(" ") > 1


def _lists_periods(row: Row) -> bool:
    """Whether a row is a header with periods across the top."""
    return _only_periods(row) and sum(map(is_period, row.cells)) > 1


def _only_periods(row: Row) -> bool:
    """Whether any numbers in a row could all be years or dates."""
    return all(is_period(cell) for cell in row.cells if is_number(cell))


def _numbers_columns(row: Row) -> bool:
    """Whether a row is a header like ``0,1,2``, or identifiers after an empty corner."""
    if not all(str(cell).isdecimal() for cell in row.filled):
        return False
    numbers = [int(cell) for cell in row.filled]
    if row.cells[0] == "":
        return len(set(numbers)) == len(numbers) and not is_period(numbers[0])
    return len(numbers) > 1 and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers))


def _pick_header(waiting: list[Row], data: Row, current: _Block | None) -> Row | None:
    """The row above some data that names its columns best, if it starts a table."""
    if not waiting:
        return None
    if current is not None and current.header is not None and _lists_periods(current.header):
        # Here a row of text may be a unit with no observations.
        waiting = [row for row in waiting if _lists_periods(row)]
    candidates = [row for row in waiting if 2 * row.reach > data.reach]
    dates = [cell for cell in data.cells[1:] if is_period(cell) and not is_number(cell)]
    may_be_across = not is_period(data.cells[0]) and len(dates) < len(data.filled) - 1
    header = max(
        candidates,
        key=lambda row: (
            may_be_across and _lists_periods(row) and row.reach >= data.reach,
            min(len({"", *row.cells}) - (row.cells[0] != ""), data.reach),
            not _states_a_fact(row),
            any(map(is_time_name, row.cells)),
            row.line + len(waiting) - waiting.index(row) == data.line,  # No empty row between.
        ),
        default=None,
    )
    if header is None or current is None:
        return header
    repeated = current.header is not None and header.cells == current.header.cells
    return header if repeated or header.line > current.rows[-1].line + 1 else None


def _states_a_fact(row: Row) -> bool:
    """Whether a row gives the series' dates, or one number or frequency for all of them."""
    facts = set(row.cells[1:]) - {""}
    if len(facts) == 1 and any(is_number(fact) or is_time_word(fact) for fact in facts):
        return True
    return any(is_period(fact) and not is_number(fact) for fact in facts)


def _close(block: _Block | None, rows: list[Row]) -> list[Row]:
    """Give a table the rows without numbers that continue it, and return the others: notes."""
    if block is None or block.header is None:
        return rows
    for position, row in enumerate(rows):
        adjoins = row.line == block.rows[-1].line + 1 and len(row.cells) >= block.header.reach
        if _NOTE.match(row.text) or not (adjoins or len(row.filled) >= block.header.reach):
            return rows[position:]
        block.rows.append(row)
    return []


def _to_table(block: _Block, sheet: str, notes: list[str], options: Options) -> RawTable:
    rows = block.rows if block.header is None else [block.header, *block.rows]
    width = max(row.reach for row in rows)
    options.check_cells(len(block.rows), width)
    padding: list[Cell] = [""] * width
    grid = np.array([(row.cells + padding)[:width] for row in rows], dtype=object)
    header, places, above = [], list(range(width)), {}
    if block.header is not None:
        places = np.flatnonzero((grid != "").any(axis=0)).tolist()
        header, grid = [str(cell) for cell in grid[0, places]], grid[1:, places]
        for row in [*block.above[-_MOST_HEADER_ROWS:], block.header]:
            cells = row.cells + padding
            above[row.line] = [cells[place] for place in places]
    body = pd.DataFrame(grid, index=[row.line for row in block.rows], dtype=object)
    expected = rows[0].reach
    short_rows = [row.line for row in block.rows if len(row.cells) < expected]
    return RawTable(header, body, sheet, block.title, notes, short_rows, above=above, places=places)
