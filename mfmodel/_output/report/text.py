"""Summaries as plain text."""

import textwrap
from collections.abc import Sequence

from mfmodel._output.report.grid import SPACING, Grid, display_width

# A summary is as wide as its tables need, between these numbers of characters.
WIDEST = 100
_NARROWEST = 80
_WIDEST_SPACING = 6  # between columns; with more, the eye loses the row
_NARROWEST_VALUE = 20  # a fact's value wraps at no fewer characters, however long the names are


def document(title: str, facts: Grid, tables: Sequence[Grid], notes: Sequence[str]) -> str:
    """Lay out a whole summary between rules of one width."""
    parts = [part for table in tables for part in table.split(WIDEST, lambda column: column.width)]
    width = min(max(_NARROWEST, _width(facts) + SPACING, *map(_width, parts)), WIDEST)
    lines = [line.center(width) for line in textwrap.wrap(title, width)]
    fact_lines = _fact_lines(facts, width)
    if fact_lines:
        lines += ["=" * width, *fact_lines]
    for part in parts:
        lines += ["=" * width, *textwrap.wrap(part.title, width), *_table_lines(part, width)]
    lines.append("=" * width)
    for note in notes:
        lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(line.rstrip() for line in lines)


def _width(grid: Grid) -> int:
    return sum(column.width + SPACING for column in grid.columns) - SPACING


def _fact_lines(facts: Grid, width: int) -> list[str]:
    """Return the lines of the facts, whose grid has one pair of columns or two."""
    if len(facts.columns) == 2:
        return _listed_facts(facts, width)
    return _facts_side_by_side(facts, width)


def _listed_facts(facts: Grid, width: int) -> list[str]:
    """Return a line for each fact, and further lines for a value that must wrap."""
    indent = facts.columns[0].width + SPACING
    lines = []
    for name, value in facts.rows():
        first, *others = textwrap.wrap(value, max(width - indent, _NARROWEST_VALUE)) or [""]
        lines.append(_pad(name, indent, to_right=False) + first)
        lines += [" " * indent + line for line in others]
    return lines


def _facts_side_by_side(facts: Grid, width: int) -> list[str]:
    """Return lines of two facts each, whose values share the spare width."""
    widths = [column.width for column in facts.columns]
    spare = width - sum(widths) - 2 * SPACING
    widths[1] += spare // 2
    widths[3] += spare - spare // 2
    return [
        _pad(left, widths[0], to_right=False)
        + _pad(left_value, widths[1], to_right=True)
        + " " * (2 * SPACING)
        + _pad(right, widths[2], to_right=False)
        + _pad(right_value, widths[3], to_right=True)
        for left, left_value, right, right_value in facts.rows()
    ]


def _table_lines(table: Grid, width: int) -> list[str]:
    """Return a table's header, a rule and its rows, with the columns spread over the width."""
    widths = [column.width for column in table.columns]
    n_spacings = max(len(widths) - 1, 1)
    spare = width - sum(widths)
    spacing = min(max(spare // n_spacings, SPACING), _WIDEST_SPACING)
    if spacing < _WIDEST_SPACING:
        widths[0] += max(spare - spacing * n_spacings, 0)
    to_right = [column.is_numeric for column in table.columns]

    def line(cells: Sequence[str]) -> str:
        return (" " * spacing).join(map(_pad, cells, widths, to_right))

    return [line(table.headers), "-" * width, *map(line, table.rows())]


def _pad(cell: str, width: int, to_right: bool) -> str:
    spaces = " " * (width - display_width(cell))
    return spaces + cell if to_right else cell + spaces
