"""statsmodels' table class, with exports that keep users' text as text."""

import html
import re
from collections.abc import Callable
from typing import Any

from statsmodels.iolib.table import SimpleTable

from mfmodel._output.report import latex, markup
from mfmodel._output.report.grid import Column, Grid, as_words
from mfmodel._output.report.spreadsheet import csv_line, restore_number

_NUMBER = re.compile(r"-?[\d.]+(e[-+]\d+)?")


class EscapedTable(SimpleTable):
    """A ``SimpleTable`` whose HTML, LaTeX and CSV are written by this package."""

    def __init__(self, grid: Grid) -> None:
        self._has_header = bool(grid.headers)
        self._n_stubs = grid.n_stubs
        self._is_numeric = [column.is_numeric for column in grid.columns]
        sides = "".join("r" if is_numeric else "l" for is_numeric in self._is_numeric)
        super().__init__(
            [list(row) for row in grid.rows()], title=grid.title, txt_fmt={"data_aligns": sides}
        )
        if self._has_header:
            self.insert_header_row(0, grid.headers)

    def as_html(self, **fmt_dict: Any) -> str:
        """Return the table as HTML. With format keywords, statsmodels lays it out."""
        if fmt_dict:
            return str(self._escaped(html.escape).as_html(**fmt_dict))
        return markup.table(self._grid())

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return the table as LaTeX. With other than default options, statsmodels lays it out."""
        if fmt_dict or not center:
            options = {"replacements": {}, **fmt_dict}  # its own would escape a second time
            return str(self._escaped(latex.escape).as_latex_tabular(center, **options))
        return latex.table(self._grid())

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return the table as CSV. With format keywords, statsmodels lays it out."""
        if fmt_dict:
            return str(self._escaped(_csv_field).as_csv(**fmt_dict))
        grid = self._grid()
        head = [line for line in ([grid.title], grid.headers) if any(line)]
        body: list[Any] = [
            map(restore_number, column.cells) if column.is_numeric else column.cells
            for column in grid.columns
        ]
        return "".join(map(csv_line, [*head, *zip(*body, strict=True)]))

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        """Return a plain ``SimpleTable``, which knows its keywords, of the escaped text."""
        grid = self._grid()
        columns = [
            [
                cell if column.is_numeric and _NUMBER.fullmatch(cell) else escape(cell)
                for cell in column.cells
            ]
            for column in grid.columns
        ]
        rows = list(zip(*columns, strict=True))
        headers = [escape(header) for header in grid.headers]
        return SimpleTable(rows, headers or None, title=escape(grid.title) if grid.title else "")

    def _grid(self) -> Grid:
        """Read the cells afresh, since the user may have edited them."""
        rows = [[as_words(cell) for cell in row] for row in self.data]
        headers = rows.pop(0) if self._has_header else [""] * len(self._is_numeric)
        columns = [
            Column(header, [row[position] for row in rows], is_numeric)
            for position, (header, is_numeric) in enumerate(
                zip(headers, self._is_numeric, strict=True)
            )
        ]
        return Grid(as_words(self.title), columns, self._n_stubs)


def _csv_field(cell: str) -> str:
    """Return a cell as a CSV field that is always quoted, since any separator may be chosen."""
    line = csv_line([cell]).rstrip("\r\n")
    return line if line.startswith('"') else f'"{line}"'
