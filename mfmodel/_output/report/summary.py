"""The object that every ``summary()`` returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from mfmodel._output.report import latex, markup, text
from mfmodel._output.report.grid import Grid, as_words, facts_grid, frame_grid
from mfmodel._output.report.spreadsheet import csv_line, frame_as_csv, restore_number

Value = TypeVar("Value")


class Summary:
    """A report that prints, shows in a notebook, and exports to LaTeX, HTML and CSV.

    Parameters
    ----------
    title : str
        The heading of the report.
    facts : mapping or pairs of (str, object)
        Shown in two columns, the first half on the left. Floats get four significant digits.
    tables : mapping or pairs of (str, DataFrame)
        Each table under its title, with its index as the row labels. A table too wide for the
        page continues below itself.
    notes : iterable of str
        Paragraphs at the foot.
    formats : mapping of str to str, optional
        Format specifications by column name or table title, such as ``{"P>|z|": ".3f"}``. Other
        columns get decimals that suit their scale.
    blank : iterable of str
        The titles of tables in which NaN means "does not apply", and is left blank.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"loading": [0.9, -0.4]}, index=["S&P 500", "=oil"])
    >>> summary = Summary("Loadings", {"Periods": 120}, {"Factor F1": table})
    >>> summary.as_csv().splitlines()[-1]
    "'=oil,-0.4"
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, object] | Iterable[tuple[str, object]] = (),
        tables: Mapping[str, pd.DataFrame] | Iterable[tuple[str, pd.DataFrame]] = (),
        notes: Iterable[str] = (),
        *,
        formats: Mapping[str, str] | None = None,
        blank: Iterable[str] = (),
    ) -> None:
        self._title = title
        self._facts = _pairs(facts)
        self._frames = [(name, frame.copy()) for name, frame in _pairs(tables)]
        self._notes = list(notes)
        self._formats = dict(formats or {})
        self._blank = set(blank)

    @cached_property
    def tables(self) -> list[Any]:
        """The facts, if any, and then each table, as statsmodels ``SimpleTable`` objects."""
        from mfmodel._output.report.simple_table import EscapedTable

        facts = [facts_grid(self._facts, text.WIDEST)] if self._facts else []
        return [EscapedTable(grid) for grid in facts + self._grids]

    def as_text(self) -> str:
        """Write the summary as plain text.

        Returns
        -------
        str
            Lines that are 80 to 100 columns wide.
        """
        return text.document(*self._parts(text.WIDEST))

    def as_latex(self) -> str:
        """Write the summary as LaTeX.

        pdfLaTeX prints letters that its fonts lack, such as Chinese ones, as their code points.
        XeLaTeX and LuaLaTeX get the letters themselves.

        Returns
        -------
        str
            A fragment for the body of a document. It needs the packages booktabs and longtable.
        """
        return latex.document(*self._parts(latex.WIDEST))

    def as_html(self) -> str:
        """Write the summary as HTML.

        Returns
        -------
        str
            A fragment for the body of a page, in which all text is escaped.
        """
        return markup.document(*self._parts(text.WIDEST))

    def as_csv(self) -> str:
        """Write the summary as CSV, at full precision.

        Returns
        -------
        str
            The facts, each table and the notes, with an empty line between them. Text that a
            spreadsheet would run as a formula gets a leading apostrophe.
        """
        facts = [csv_line([name, restore_number(value)]) for name, value in self._facts]
        blocks = [csv_line([self._title]) + "".join(facts)]
        blocks += [csv_line([title]) + frame_as_csv(frame) for title, frame in self._frames]
        if self._notes:
            blocks.append("".join(csv_line([note]) for note in self._notes))
        return "\n".join(blocks)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    @cached_property
    def _grids(self) -> list[Grid]:
        return [
            frame_grid(title, frame, self._formats, "" if title in self._blank else "nan")
            for title, frame in self._frames
        ]

    def _parts(self, width: int) -> tuple[str, Grid, list[Grid], list[str]]:
        """Return the title, facts, tables and notes, as each writer's ``document`` takes them."""
        notes = [as_words(note) for note in self._notes]
        return as_words(self._title), facts_grid(self._facts, width), self._grids, notes


def _pairs(items: Mapping[str, Value] | Iterable[tuple[str, Value]]) -> list[tuple[str, Value]]:
    return list(items.items() if isinstance(items, Mapping) else items)


class Reported(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
