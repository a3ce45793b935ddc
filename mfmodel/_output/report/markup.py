"""Summaries as HTML."""

from collections.abc import Sequence
from html import escape

from mfmodel._output.report.grid import Grid

# These classes stop a notebook from reading the text between two dollar signs as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def document(title: str, facts: Grid, tables: Sequence[Grid], notes: Sequence[str]) -> str:
    """Lay out a whole summary as a fragment for the body of a page."""
    return "\n".join(
        [
            f'<div class="mfmodel-summary {_NO_MATHEMATICS}">',
            f"<h4>{escape(title)}</h4>",
            *(table(grid) for grid in [facts, *tables] if grid.headers or grid.columns[0].cells),
            *(f"<p><small>{escape(note)}</small></p>" for note in notes),
            "</div>",
        ]
    )


def table(grid: Grid) -> str:
    """Return one HTML table, with its title as the caption."""
    sides = ["right" if column.is_numeric else "left" for column in grid.columns]
    tags = ["th"] * grid.n_stubs + ["td"] * (len(sides) - grid.n_stubs)
    lines = [f'<table class="simpletable {_NO_MATHEMATICS}">']
    if grid.title:
        lines.append(f"<caption>{escape(grid.title)}</caption>")
    if grid.headers:
        lines.append(f"<thead>{_row(grid.headers, ['th'] * len(sides), sides)}</thead>")
    lines += ["<tbody>", *(_row(row, tags, sides) for row in grid.rows()), "</tbody>", "</table>"]
    return "\n".join(lines)


def _row(cells: Sequence[str], tags: Sequence[str], sides: Sequence[str]) -> str:
    """Return a table row, in which each cell has its tag and is aligned to its side."""
    tagged = (
        f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
        for cell, tag, side in zip(cells, tags, sides, strict=True)
    )
    return f"<tr>{''.join(tagged)}</tr>"
