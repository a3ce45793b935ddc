"""Summaries as LaTeX."""

import functools
import re
import unicodedata
from collections.abc import Sequence

from mfmodel._output.report.grid import Column, Grid

WIDEST = 82  # digits of \footnotesize across the text of a standard article
_MOST_ROWS_UNBROKEN = 30  # a longer table may break across pages
_END_OF_LATIN = "\u0180"  # the first letter after Unicode's Latin Extended-A
_NEGATIVE_NUMBER = re.compile(r"-[\d.]+(e[-+]\d+)?")
_COMMANDS = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    # After the \\ that ends a row, a bare [ or * would be read as its argument.
    **{letter: "{" + letter + "}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
# What pdfLaTeX can set with its default fonts.
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")
_SYMBOLS = set("ßæÆœŒøØłŁ£€¥°±§©®µ²³·\xa0\xd7\u0131\u2013\u2014\u2018\u2019\u201c\u201d")


def document(title: str, facts: Grid, tables: Sequence[Grid], notes: Sequence[str]) -> str:
    """Lay out a whole summary as a fragment for the body of a document."""
    lines = [
        r"% Needs \usepackage{booktabs,longtable}. Compile twice to align a long table.",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}",
        r"\begin{center}\normalsize\textbf{" + escape(title) + r"}\end{center}",
    ]
    if facts.columns[0].cells:
        lines.append(_centred(facts, "lrlr" if len(facts.columns) == 4 else r"lp{0.6\linewidth}"))
    lines += [table(part) for whole in tables for part in whole.split(WIDEST, _printed_width)]
    lines += [r"\noindent " + escape(note) + r"\par" for note in notes]
    return "\n".join([*lines, r"\endgroup", ""])


def table(grid: Grid) -> str:
    """Return one table. A long one breaks across pages and repeats its header."""
    alignments = "".join("r" if column.is_numeric else "l" for column in grid.columns)
    if len(grid.columns[0].cells) <= _MOST_ROWS_UNBROKEN:
        return _centred(grid, alignments)
    return "\n".join(
        [
            r"\begin{longtable}{" + alignments + "}",
            *_head(grid),
            r"\endhead",
            r"\bottomrule",
            r"\endfoot",
            *map(_row, grid.rows()),
            r"\end{longtable}",
        ]
    )


def escape(text: str) -> str:
    """Make LaTeX print ``text`` as it stands."""
    escaped = "".join(map(_escape_letter, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # -- '' and ,, are ligatures


@functools.cache
def _escape_letter(letter: str) -> str:
    """Return LaTeX that prints one character, or its code point where the fonts lack it."""
    if letter.isascii() or letter in _SYMBOLS:
        return _COMMANDS.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    is_accented_ascii = parts[0].isascii() and set(parts[1:]) <= _ACCENTS
    if letter < _END_OF_LATIN and is_accented_ascii:
        return letter
    # pdfLaTeX stops at a letter that its fonts lack. Only XeLaTeX and LuaLaTeX have \Uchar.
    return rf"\ifdefined\Uchar {letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def _printed_width(column: Column) -> float:
    """Return roughly the width of a column, in widths of a digit."""
    return max(sum(map(_letter_width, cell)) for cell in [column.header, *column.cells])


@functools.cache
def _letter_width(letter: str) -> float:
    """Return roughly the width of a character, in widths of a digit."""
    if "[U+" in _escape_letter(letter):
        return 9  # it is printed as its code point, such as [U+4E2D]
    if letter.isupper() or letter in "-<>&%":
        return 1.5
    return 0.6 if letter in ".,[]() " else 1


def _centred(grid: Grid, alignments: str) -> str:
    """Return a centred ``tabular``, whose column specification is ``alignments``."""
    return "\n".join(
        [
            r"\begin{center}\begin{tabular}{" + alignments + "}",
            *_head(grid),
            *map(_row, grid.rows()),
            r"\bottomrule",
            r"\end{tabular}\end{center}",
        ]
    )


def _head(grid: Grid) -> list[str]:
    """Return the lines above a table's body: its title, the top rule, and its headers."""
    lines = [r"\toprule", _row(grid.headers), r"\midrule"] if grid.headers else [r"\toprule"]
    if not grid.title:
        return lines
    # A box of no width keeps a long title from stretching the last column.
    title = r"\makebox[0pt]{\parbox[b]{\textwidth}{\centering\textbf{" + escape(grid.title) + "}}}"
    return [rf"\multicolumn{{{len(grid.columns)}}}{{c}}{{{title}}} \\", *lines]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: str) -> str:
    """Return a cell as LaTeX, with a true minus sign for a negative number."""
    if _NEGATIVE_NUMBER.fullmatch(cell):
        return "$-$" + cell[1:]
    return escape(cell)
