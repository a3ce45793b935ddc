"""Turn cells into numbers: decimal and thousands marks, missing marks, flags and sentinels."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    DASHES,
    MISSING_MARKS,
    NEGATIVE,
    WITHHELD,
    Cell,
    each_distinct,
    is_missing,
    is_number,
    is_written,
    split_flag,
)
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable
from mfmodel._data.sentinels import equals, find_sentinels
from mfmodel._util.messages import DataWarning, count_of, name_culprits, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray

# A number with thousands marks, such as 1,234,567.8, for each decimal mark.
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}\s'\u2019]\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be 1234 or 1.234
_OTHER_MARK = {".": ",", ",": "."}
_DECISIVE_LEAD = 20  # so many more numbers than words show that a column is a series
_MOST_WORDS_PER_NUMBER = 10  # among names a few may be numbers, but a series has few words
_EXCERPT = 40  # characters of a cell that a message shows


def parse_numbers(cells: pd.DataFrame, table: RawTable, options: Options) -> pd.DataFrame:
    """Return labelled cells as float64. Text and infinities are refused by series and row label."""
    values = np.empty(cells.shape)
    is_numeric = np.array([dtype.kind in "biuf" for dtype in cells.dtypes], dtype=bool)
    values[:, is_numeric] = cells.loc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    is_text = np.zeros(cells.shape, dtype=bool)
    written = cells.loc[:, ~is_numeric].to_numpy(object)
    values[:, ~is_numeric], is_text[:, ~is_numeric] = _parse_cells(
        written, table.semicolons, options
    )
    if is_text.any():
        culprits = _describe(cells, is_text)
        marks = [str(mark)[:_EXCERPT] for mark in pd.unique(cells.to_numpy(object)[is_text])[:8]]
        remedy = f"Correct it in the file or, if it marks a missing value, pass na_values={marks}."
        if any(letter.isdigit() for mark in marks for letter in mark):  # never blank a true value
            remedy = "Write such cells as plain numbers, without currency signs, units or notes."
        raise ValueError(f"Text was found in {culprits}. {remedy}")

    for number in _missing_numbers(table.notes, options):
        values[equals(values, number)] = np.nan
    if np.isinf(values).any():
        raise ValueError(
            f"Infinite values were found in {_describe(cells, np.isinf(values))}. Correct "
            "them in the file, or pass na_values=['inf', '-inf'] to treat them as missing."
        )
    _warn_of_sentinels(values, cells)
    return pd.DataFrame(values, index=cells.index, columns=cells.columns)


def holds_numbers(column: pd.Series, options: Options) -> bool:
    """Whether a column is a series, perhaps empty or with stray text, and not names or dates."""
    if not is_written(column):
        return column.dtype.kind in "biuf"
    n_numbers = 0
    words = set()
    for cell in each_distinct(column):
        text = split_flag(str(cell))[0]
        if is_number(text.strip("$€£()-")) or text.lower() in ("inf", "-inf"):
            n_numbers += 1
        elif not is_missing(text):
            words.add(text.lower())
        if n_numbers > len(words) + _DECISIVE_LEAD:
            break
    return _MOST_WORDS_PER_NUMBER * n_numbers >= len(words - options.missing_marks)


def _parse_cells(
    cells: np.ndarray, semicolons: bool, options: Options
) -> tuple[FloatArray, BoolArray]:
    """Return the value of each cell, NaN if it has none, and a mask of the cells that are text."""
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    texts = [cell for cell in distinct if isinstance(cell, str)]
    decimal = options.decimal or _find_decimal(texts, semicolons)
    values = np.fromiter((_plain(cell, decimal) for cell in distinct), np.float64, len(distinct))
    is_text = np.zeros(len(distinct), dtype=bool)
    # Only what float() could not read needs a closer look.
    rest = np.flatnonzero(np.isnan(values))
    values[rest], is_text[rest] = _parse_marked(distinct[rest], decimal, options)
    return values[codes].reshape(cells.shape), is_text[codes].reshape(cells.shape)


def _parse_marked(
    spellings: np.ndarray, decimal: str, options: Options
) -> tuple[FloatArray, BoolArray]:
    """Return the values of cells with flags, thousands or missing marks, and which are text."""
    numbers = np.full(len(spellings), np.nan)
    is_text = np.zeros(len(spellings), dtype=bool)
    flags = set()
    dashes = set()
    withheld = set()
    for position, spelling in enumerate(map(str, spellings)):
        text, flag = split_flag(spelling)
        if spelling in DASHES and spelling not in options.missing_marks:
            dashes.add(spelling)
        if spelling.lower() in options.missing_marks or text.lower() in MISSING_MARKS:
            continue
        if WITHHELD.fullmatch(spelling):
            withheld.add(spelling)
            continue
        if _GROUPED[decimal].fullmatch(text):
            text = re.sub(rf"[^-\d{decimal}]", "", text)
        numbers[position] = _plain(text, decimal)
        is_text[position] = np.isnan(numbers[position])
        if flag and not is_text[position]:
            flags.add(flag)
    _warn_of_marks(flags=flags, withheld=withheld, dashes=dashes)
    return numbers, is_text


def _warn_of_marks(flags: set[str], withheld: set[str], dashes: set[str]) -> None:
    """Say how marks were read whose meaning depends on the publisher."""
    if NEGATIVE in flags:
        flags = flags - {NEGATIVE}
        warn("Numbers in brackets or before a minus sign were read as negative.", DataWarning)
    if withheld:
        warn(
            f"Bracketed marks were read as missing. Pass na_values={sorted(withheld)} to confirm.",
            DataWarning,
        )
    if flags:
        warn(
            f"Flags after numbers ({name_some(sorted(flags))}) were dropped and the numbers kept "
            "as written. See the publisher's notes for what they mean.",
            DataWarning,
        )
    if dashes:
        warn(
            "Dashes were read as missing values, but some publishers use them for zero. "
            f"Pass na_values={sorted(dashes)} to confirm, or replace them in the file.",
            DataWarning,
        )


def _plain(cell: Cell, decimal: str) -> float:
    """The value of a number with no flag or thousands mark, or else NaN."""
    if isinstance(cell, str):
        if "_" in cell or (decimal == "," and "." in cell):  # float() would take both.
            return np.nan
        if decimal == ",":
            cell = cell.replace(",", ".")
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _find_decimal(texts: list[str], semicolons: bool) -> str:
    """The decimal mark that the table's numbers show. 1,234 and 1.234 alone show neither."""
    with_comma = [text for text in texts if "," in text]
    if not with_comma and not semicolons:
        return "."
    # For each mark, a number in which it is surely the decimal mark, and one in which it may be.
    shown: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    with_point = (text for text in texts if "." in text)
    for mark, group in ((",", with_comma), (".", with_point)):
        for written in group:
            text = split_flag(written)[0]
            if _EITHER_MARK.fullmatch(text):
                doubtful.setdefault(mark, written)
            elif is_number(text):
                last_mark = max(",.", key=text.rfind)
                # A mark that is repeated, as in 1,234,567, separates thousands.
                decimal = last_mark if text.count(last_mark) == 1 else _OTHER_MARK[last_mark]
                shown.setdefault(decimal, written)
                break
    if len(shown) == 2:
        raise ValueError(
            f"The numbers mix decimal points ({shown['.']!r}) and commas ({shown[',']!r}). Make "
            "them alike; with decimal='.' or decimal=',' the odd ones are named."
        )
    if shown:
        return next(iter(shown))
    if "," in doubtful:
        raise ValueError(
            f"In numbers such as {doubtful[',']!r} the comma may mark decimals or thousands. "
            "Pass decimal=',' for decimals or decimal='.' for thousands."
        )
    if doubtful and semicolons:
        warn(
            f"In numbers such as {doubtful['.']!r} the point was read as a decimal mark. "
            "Pass decimal='.' to confirm, or decimal=',' if it marks thousands.",
            DataWarning,
        )
    return "."


def _missing_numbers(notes: Iterable[str], options: Options) -> list[float]:
    """The numbers that stand for missing values, according to the caller or the file's notes."""
    from_notes = [
        float(number)
        for note in notes
        if "missing" in note.lower()
        for number in re.findall(r"-9{2,}(?:\.9+)?(?!\.?\d)", note)
    ]
    from_caller = [_plain(mark.replace(",", "."), ".") for mark in options.missing_marks]
    return [number for number in from_notes + from_caller if not np.isnan(number)]


def _warn_of_sentinels(values: FloatArray, cells: pd.DataFrame) -> None:
    """Numbers like -99.99 may be true values, so they are pointed out and not removed."""
    lowest = np.fmin.reduce(values, axis=0, initial=0.0)
    highest = np.fmax.reduce(values, axis=0, initial=0.0)
    for number, is_sentinel in find_sentinels(values, lowest, highest):
        warn(
            f"{number:g} looks like a code for missing values, but was kept as a number in "
            f"{count_of(int(is_sentinel.sum()), 'cell')} of {_describe(cells, is_sentinel)}. "
            f"If it is such a code, pass na_values=[{number:g}].",
            DataWarning,
        )


def _describe(cells: pd.DataFrame, marked: BoolArray) -> str:
    """Name the series with marked cells: ``2 series: 'GDP' (first at 1987Q3: 'x'), 'CPI'``."""
    columns = np.flatnonzero(marked.any(axis=0))
    row = int(marked[:, columns[0]].argmax())
    example = str(cells.iat[row, columns[0]])[:_EXCERPT]
    return name_culprits(cells.columns[columns], cells.index[row], repr(example))
