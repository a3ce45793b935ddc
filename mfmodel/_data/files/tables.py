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

_MOST_HEADER_ROWS = 50  # kept from above a header, in case they name the series better
_WIDTH_ROWS = 200  # the first rows, which show how wide a sheet is
# The start of a note.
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
    def first_filled(self) -> Cell:
        return next(cell for cell in self.cells if cell != "")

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
    """The rows of a table while it is being collected, and the rows above its header."""

    title: str
    header: Row | None
    rows: list[Row]
    above: list[Row]


def find_tables(rows: list[Row], sheet: str, options: Options) -> list[RawTable]:
    """Split rows into tables: each is a header, or none, and the rows of data below it."""
    rows = [row for row in rows if row.reach]
    width = max((row.reach for row in rows[:_WIDTH_ROWS]), default=0)
    blocks: list[_Block] = []
    notes: list[Row] = []
    waiting: list[Row] = []  # The rows since the last row of data: a header, or notes.
    previous = None
    if options.header_lines:
        notes = [row for row in rows if row.line <= max(options.header_lines)]
        if not {row.line for row in notes} >= set(options.header_lines):
            return []
        previous = notes[-1]
        blocks.append(_Block(title="", header=previous, rows=[], above=notes[:-1]))
        rows = rows[len(notes) :]
    for row in rows:
        current = blocks[-1] if blocks else None
        if current is not None and not current.rows:
            current.rows.append(row)
        elif _is_data(row, previous, waiting, current, width):
            header = _pick_header(waiting, row, current)
            if current is None or header is not None:
                cut = len(waiting) if header is None else waiting.index(header)
                above = waiting[:cut]
                waiting = waiting[cut + 1 :]
                notes += _close(current, above)
                title = above[-1].text if above else ""
                current = _Block(title=title, header=header, rows=[], above=above)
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
    """Whether a row holds observations, and is not a header or note with numbers in it.

    ``waiting`` are the rows since the last row of data, ``current`` is the table being collected,
    and ``width`` is the sheet's number of columns.
    """
    if not any(map(is_datum, row.cells)):
        # Without a plain number, it needs flagged numbers or nothing but missing marks.
        unflagged = (split_flag(str(cell))[0] for cell in row.cells[1:])
        if current is not None and any(map(is_number, unflagged)):
            return True
        return len(row.filled) > 1 and all(map(is_missing, row.cells))
    first = row.first_filled
    if is_time_name(first) and (current is None or not any(map(is_period, row.cells))):
        return False  # a header such as "date, 1, 2"
    if _NOTE.match(str(first)) and _only_periods(row):
        # "Updated, 2020" is a note, but a row as wide as the data is a unit with such a name.
        return current is not None and row.reach >= current.rows[0].reach > 2
    if current is None:
        return _starts_first_table(row, waiting, width)
    return _continues_table(row, previous, waiting, current)


def _starts_first_table(row: Row, waiting: list[Row], width: int) -> bool:
    """Whether a row with numbers or periods, with no table above it, is a row of data."""
    # Whatever follows a complete header is data. A line of units or two may stand between them.
    for above in waiting[-3:]:
        wide_enough = above.reach >= min(width, max(row.reach, 3))
        if wide_enough and (len(above.filled) >= row.reach - 1 or _lists_periods(above)):
            return True
    if _lists_periods(row) or _numbers_columns(row):
        return False
    return is_datum(row.first_filled) or is_missing(row.first_filled)


def _continues_table(row: Row, previous: Row | None, waiting: list[Row], current: _Block) -> bool:
    """Whether a row with numbers or periods is more data, and not a footnote or a new header."""
    if waiting and _is_footnote(row):
        return False
    if current.header is None or is_datum(row.cells[0]):
        return True
    after_break = previous is not None and (bool(waiting) or row.line > previous.line + 1)
    resembles_header = row.cells == current.header.cells or (
        after_break and len(set(row.filled) & set(current.header.filled)) > 1
    )
    return not (resembles_header and _lists_periods(row))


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
    consecutive = all(later == earlier + 1 for earlier, later in pairwise(numbers))
    return len(numbers) > 1 and numbers[0] <= 1 and consecutive


def _pick_header(waiting: list[Row], data: Row, current: _Block | None) -> Row | None:
    """Return the ``waiting`` row that best names the columns of ``data``, if it starts a table.

    Below another table, a header must repeat that table's, or be apart from its last row.
    """
    if not waiting:
        return None
    if current is not None and current.header is not None and _lists_periods(current.header):
        # Here a row of text may be a unit with no observations.
        waiting = [row for row in waiting if _lists_periods(row)]
    candidates = [row for row in waiting if 2 * row.reach > data.reach]
    dates = [cell for cell in data.cells[1:] if is_period(cell) and not is_number(cell)]
    may_be_across = not is_period(data.cells[0]) and len(dates) < len(data.filled) - 1

    def merits(row: Row) -> tuple[int, ...]:
        """Return what speaks for a row as the header, the weightiest first."""
        has_periods_across = may_be_across and _lists_periods(row) and row.reach >= data.reach
        n_names = len(set(row.filled))
        if row.cells[0] == "":  # the corner over the periods often has no name
            n_names += 1
        no_empty_row_between = row.line + len(waiting) - waiting.index(row) == data.line
        return (
            has_periods_across,
            min(n_names, data.reach),
            not _states_a_fact(row),
            any(map(is_time_name, row.cells)),
            no_empty_row_between,
        )

    header = max(candidates, key=merits, default=None)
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
    """Return a block as a rectangular table. With a header, wholly empty columns are dropped."""
    rows = block.rows if block.header is None else [block.header, *block.rows]
    width = max(row.reach for row in rows)
    options.check_cells(len(block.rows), width)
    padding: list[Cell] = [""] * width
    grid = np.array([(row.cells + padding)[:width] for row in rows], dtype=object)
    header = []
    places = list(range(width))
    above = {}
    if block.header is not None:
        places = np.flatnonzero((grid != "").any(axis=0)).tolist()
        header = [str(cell) for cell in grid[0, places]]
        grid = grid[1:, places]
        distant = block.above[:-_MOST_HEADER_ROWS]
        asked_for = [row for row in distant if row.line in options.header_lines]
        for row in [*asked_for, *block.above[-_MOST_HEADER_ROWS:], block.header]:
            cells = row.cells + padding
            above[row.line] = [cells[place] for place in places]
    body = pd.DataFrame(grid, index=[row.line for row in block.rows], dtype=object)
    expected = rows[0].reach
    short_rows = [row.line for row in block.rows if len(row.cells) < expected]
    return RawTable(
        header=header,
        body=body,
        sheet=sheet,
        title=block.title,
        notes=notes,
        short_rows=short_rows,
        above=above,
        places=places,
    )
