"""The tables among the objects that rdata's parser finds in an R file. Nothing is evaluated.

rdata's own conversion is not used. It leaves dates as numbers, keeps one of two columns with the
same name, and fails on a whole workspace for one function in it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import is_period, to_cell
from mfmodel._data.files.frames import frame_tables, with_labels
from mfmodel._data.files.options import Options, reading
from mfmodel._data.files.tables import RawTable
from mfmodel._util.messages import import_extra

_ENCODINGS = {4: "latin-1", 8: "utf-8"}  # by the flags of a string
_PARTS = {1: "{}", 2: "{}H{}", 4: "{}Q{}", 12: "{}M{}"}  # a period's spelling, by periods a year
_NUMBERS = ("LGL", "INT", "REAL")  # R's types of logical, integer and real vectors
_INTEGER_BYTES = 4
_MISSING_INTEGER64 = -(2**63)
_EARLIEST_YEAR = 1000  # a time series that starts earlier merely counts its periods


class _LabelledColumn(NamedTuple):
    """A column as numbers, and with its value labels. Without labels, the two are the same."""

    plain: pd.Series
    labelled: pd.Series


class _Frame(NamedTuple):
    """An R object as a data frame of numbers, and as one with value labels."""

    name: str
    plain: pd.DataFrame
    labelled: pd.DataFrame


def r_tables(content: bytes, member: str, options: Options) -> list[RawTable]:
    """Return the tables in an .rds file, named ``member``, or in a workspace, by their R names."""
    parser = import_extra("rdata.parser", "io", "Reading R data")
    expanded = [len(content)]

    def expand(constructor: Callable[[Any], Any], state: Any) -> Any:
        """A sequence such as 1:1e9 is stored in a few bytes, the first of which is its length."""
        expanded.append(_INTEGER_BYTES * int(state.value[0]))
        options.check_bytes(sum(expanded))
        return constructor(state)

    constructors = {
        name: partial(expand, constructor) if name.startswith(b"compact") else constructor
        for name, constructor in parser.DEFAULT_ALTREP_MAP.items()
    }
    is_workspace = content.startswith(b"RD")
    # rdata 0.11, the last for Python 3.10, fails on a missing number in R's text format.
    with reading("R data", "Download or save it again, without ascii = TRUE."):
        extension = ".rda" if is_workspace else ".rds"
        data = parser.parse_data(content, altrep_constructor_dict=constructors, extension=extension)
        objects = _Objects(options.encoding or data.extra.encoding or "utf-8")
        named = objects.pairs(data.object) if is_workspace else {member: data.object}
        frames: list[_Frame] = []
        for name, r_object in named.items():
            frames.extend(objects.frames(r_object, name))
    tables = []
    for frame in frames:
        tables += frame_tables(frame.plain, frame.name, options, labelled=frame.labelled)
    return tables


class _Objects:
    """Converts the parser's objects, whose strings have ``encoding`` unless they state another."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def frames(self, r_object: Any, name: str) -> Iterator[_Frame]:
        """Yield each data frame, matrix or time series in an object, searching plain lists too."""
        kind = r_object.info.type.name
        attributes = self.pairs(r_object.attributes)
        classes = self._attribute(attributes, "class")
        names = self._attribute(attributes, "names")
        if kind == "VEC" and "data.frame" in classes:
            labels = self._attribute(attributes, "row.names")  # NA and a count, if there are none
            columns = []
            for column_name, column in zip(names, r_object.value, strict=True):
                columns += self._columns(column, column_name)
        elif kind == "VEC" and not classes:
            for position, item in enumerate(r_object.value):
                field = names[position] if names and names[position] else position + 1
                yield from self.frames(item, f"{name}${field}".removeprefix("$"))
            return
        elif kind in _NUMBERS and attributes.keys() & {"dim", "tsp", "index"}:
            labels = self._times(attributes)
            columns = self._columns(r_object, "" if "dim" in attributes else name)
        else:
            return
        if columns:
            plain = pd.concat([column.plain for column in columns], axis=1)
            labelled = pd.concat([column.labelled for column in columns], axis=1)
            # Row names that are numbers only remain from an earlier order, unless they are years.
            if len(labels) == len(plain) and not any(map(_is_count, labels[:1] + labels[-1:])):
                plain.index = labelled.index = pd.Index(labels)
            yield _Frame(name, plain, labelled)

    def pairs(self, r_object: Any) -> dict[str, Any]:
        """Return the objects of a linked list by their tags: a workspace, or some attributes."""
        tagged = {}
        while r_object is not None and r_object.info.type.name == "LIST":
            symbol = r_object.tag.referenced_object or r_object.tag
            first, rest = r_object.value
            tagged[self._text(symbol.value)] = first
            r_object = rest
        return tagged

    def _columns(self, r_object: Any, name: str) -> list[_LabelledColumn]:
        """Return a vector as one column, or each column of a matrix."""
        kind = r_object.info.type.name
        attributes = self.pairs(r_object.attributes)
        values = self._values(r_object)
        shape = self._attribute(attributes, "dim")
        if len(shape) > 2 and not name:
            return []
        if len(shape) > 2 or (kind != "STR" and kind not in _NUMBERS):
            placeholder = pd.Series([f"<{kind}>"], name=name)  # text, so no series
            return [_LabelledColumn(placeholder, placeholder)]
        if len(shape) < 2:
            column = pd.Series(values, name=name or "V1")
            labels = {}
            if "labels" in attributes:  # as haven keeps those of Stata and SPSS
                texts = self._attribute(self.pairs(attributes["labels"].attributes), "names")
                labels = dict(zip(self._attribute(attributes, "labels"), texts, strict=True))
            return [_LabelledColumn(column, with_labels(column, labels))]
        headings = self._dimnames(attributes, 1) or [f"V{n + 1}" for n in range(shape[1])]
        if name:
            headings = [name] if shape[1] == 1 else [f"{name}.{heading}" for heading in headings]
        by_column = np.reshape(values, shape[::-1])  # R stores a matrix column by column
        columns = []
        for heading, cells in zip(headings, by_column, strict=True):
            column = pd.Series(cells, name=heading)
            columns.append(_LabelledColumn(column, column))
        return columns

    def _values(self, r_object: Any) -> Any:
        """Return a vector's elements as text, numbers, dates or periods, as its R class says."""
        kind = r_object.info.type.name
        attributes = self.pairs(r_object.attributes)
        if kind == "STR":
            return np.array([self._text(text) for text in r_object.value], dtype=object)
        if kind not in _NUMBERS:
            return np.empty(0)
        classes = self._attribute(attributes, "class")
        values = r_object.value
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            values = np.ma.masked_equal(values.astype(float).view(np.int64), _MISSING_INTEGER64)
        if np.ma.is_masked(values) or kind == "REAL":
            values = np.ma.filled(values.astype(float), np.nan)
        values = np.asarray(values)
        if "factor" in classes:
            # A factor's codes count from 1, which leaves 0 for its missing values.
            levels = np.array([None, *self._attribute(attributes, "levels")], dtype=object)
            return levels[np.nan_to_num(values).astype(np.intp)]
        if "Date" in classes:
            return pd.to_datetime(np.floor(values), unit="D")
        if "POSIXct" in classes or "tclass" in attributes:  # the index of an xts has no class
            zone = next(iter(self._attribute(attributes, "tzone")), "") or "UTC"
            return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        if "yearmon" in classes:
            return _periods(values, 12)
        if "yearqtr" in classes:
            return _periods(values, 4)
        return values

    def _times(self, attributes: dict[str, Any]) -> list[Any]:
        """Return the row labels of a ts, zoo, xts or matrix, or an empty list if it has none."""
        if "tsp" not in attributes:
            return self._attribute(attributes, "index") or self._dimnames(attributes, 0)
        first, last, frequency = self._attribute(attributes, "tsp")
        steps = np.arange(round((last - first) * frequency) + 1)
        dated = frequency in _PARTS and first >= _EARLIEST_YEAR
        return _periods(first + steps / frequency, round(frequency)) if dated else []

    def _dimnames(self, attributes: dict[str, Any], axis: int) -> list[Any]:
        return (
            list(self._values(attributes["dimnames"].value[axis]))
            if "dimnames" in attributes
            else []
        )

    def _attribute(self, attributes: dict[str, Any], name: str) -> list[Any]:
        return list(self._values(attributes[name])) if name in attributes else []

    def _text(self, r_object: Any) -> Any:
        """Return one of R's strings, or None for NA."""
        encoding_flags = r_object.info.gp & sum(_ENCODINGS)
        encoding = _ENCODINGS.get(encoding_flags, self._encoding)
        return None if r_object.value is None else r_object.value.decode(encoding)


def _is_count(label: Any) -> bool:
    """Whether a row label is empty, or a whole number that cannot be a period."""
    text = str(to_cell(label))
    return not text or (text.lstrip("-").isdecimal() and not is_period(text))


def _periods(years: Any, frequency: int) -> list[str | None]:
    """Return R's fractional years as text: at ``frequency`` 4, 1990.25 is "1990Q2". NaN is None."""
    texts: list[str | None] = []
    for fractional_year in years:
        if pd.isna(fractional_year):
            texts.append(None)
        else:
            year, earlier_parts = divmod(round(fractional_year * frequency), frequency)
            texts.append(_PARTS[frequency].format(year, earlier_parts + 1))
    return texts
