"""Summaries as plain text."""

import textwrap
from collections.abc import Sequence

from mfmodel._output.report.grid import GAP, Grid, display_width

WIDEST = 100
_NARROWEST = 80
_ROOMY_GAP = 6


def document(title: str, facts: Grid, tables: Sequence[Grid], notes: Sequence[str]) -> str:
    """Lay out a whole summary between rules of one width."""
    parts = [part for table in tables for part in table.split(WIDEST, lambda column: column.width)]
    width = min(max(_NARROWEST, _width(facts) + GAP, *map(_width, parts)), WIDEST)
    lines = [line.center(width) for line in textwrap.wrap(title, width)]
    if fact_lines := _fact_lines(facts, width):
        lines += ["=" * width, *fact_lines]
    for part in parts:
        lines += ["=" * width, *textwrap.wrap(part.title, width), *_table_lines(part, width)]
    lines.append("=" * width)
    for note in notes:
        lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(line.rstrip() for line in lines)


def _width(grid: Grid) -> int:
    return sum(column.width + GAP for column in grid.columns) - GAP


def _fact_lines(facts: Grid, width: int) -> list[str]:
    widths = [column.width for column in facts.columns]
    if len(widths) == 2:
        indent = widths[0] + GAP
        return [
            _pad(name if position == 0 else "", indent, False) + line
            for name, value in facts.rows()
            for position, line in enumerate(textwrap.wrap(value, max(width - indent, 20)) or [""])
        ]
    spare = width - sum(widths) - 2 * GAP
    widths[1] += spare // 2
    widths[3] += spare - spare // 2
    return [
        _pad(left, widths[0], False)
        + _pad(left_value, widths[1], True)
        + " " * (2 * GAP)
        + _pad(right, widths[2], False)
        + _pad(right_value, widths[3], True)
        for left, left_value, right, right_value in facts.rows()
    ]


def _table_lines(table: Grid, width: int) -> list[str]:
    """Spread the columns over the width, but not so far that the eye loses the row."""
    widths = [column.width for column in table.columns]
    n_gaps = max(len(widths) - 1, 1)
    spare = width - sum(widths)
    gap = min(max(spare // n_gaps, GAP), _ROOMY_GAP)
    if gap < _ROOMY_GAP:
        widths[0] += max(spare - gap * n_gaps, 0)
    sides = [column.is_numeric for column in table.columns]
    header, *rows = (
        (" " * gap).join(map(_pad, row, widths, sides)) for row in [table.headers, *table.rows()]
    )
    return [header, "-" * width, *rows]


def _pad(cell: str, width: int, to_right: bool) -> str:
    spaces = " " * (width - display_width(cell))
    return spaces + cell if to_right else cell + spaces
