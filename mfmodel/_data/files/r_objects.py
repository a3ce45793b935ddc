"""The tables among the objects that rdata's parser finds in an R file. Nothing is evaluated.

rdata's own conversion is not used. It leaves dates as numbers, keeps one of two columns with the
same name, and fails on a whole workspace for one function in it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import is_period, to_cell
from mfmodel._data.files.frames import frame_tables, with_labels
from mfmodel._data.files.options import Options, reading
from mfmodel._data.files.tables import RawTable
from mfmodel._util.messages import import_extra

_ENCODINGS = {4: "latin-1", 8: "utf-8"}  # by the flags of a string
_PARTS = {1: "{}", 2: "{}H{}", 4: "{}Q{}", 12: "{}M{}"}  # of a year
_NUMBERS = ("LGL", "INT", "REAL")


def r_tables(content: bytes, member: str, options: Options) -> list[RawTable]:
    parser = import_extra("rdata.parser", "io", "Reading R data")
    expanded = [len(content)]

    def expand(constructor: Callable[[Any], Any], state: Any) -> Any:
        """A sequence such as 1:1e9 is stored in a few bytes, the first of which is its length."""
        expanded.append(4 * int(state.value[0]))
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
        frames = [found for name, one in named.items() for found in objects.frames(one, name)]
    return [t for name, *both in frames for t in frame_tables(both[0], name, options, both[1])]


class _Objects:
    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def frames(self, one: Any, name: str) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
        """Each data frame, matrix or time series: by name, as numbers, and with value labels."""
        kind, traits = one.info.type.name, self.pairs(one.attributes)
        classes, names = self._trait(traits, "class"), self._trait(traits, "names")
        if kind == "VEC" and "data.frame" in classes:
            labels = self._trait(traits, "row.names")  # NA and a count, if there are none
            parts = [
                part
                for label, column in zip(names, one.value, strict=True)
                for part in self._columns(column, label)
            ]
        elif kind == "VEC" and not classes:
            for position, item in enumerate(one.value):
                field = names[position] if names and names[position] else position + 1
                yield from self.frames(item, f"{name}${field}".removeprefix("$"))
            return
        elif kind in _NUMBERS and traits.keys() & {"dim", "tsp", "index"}:
            labels, parts = self._times(traits), self._columns(one, "" if "dim" in traits else name)
        else:
            return
        if parts:
            numbers = pd.concat([plain for plain, _ in parts], axis=1)
            labelled = pd.concat([shown for _, shown in parts], axis=1)
            # Row names that are numbers only remain from an earlier order, unless they are years.
            if len(labels) == len(numbers) and not any(map(_is_count, labels[:1] + labels[-1:])):
                numbers.index = labelled.index = pd.Index(labels)
            yield name, numbers, labelled

    def pairs(self, one: Any) -> dict[str, Any]:
        """A list of tagged objects: a workspace, or an object's attributes."""
        found = {}
        while one is not None and one.info.type.name == "LIST":
            symbol = one.tag.referenced_object or one.tag
            found[self._text(symbol.value)], one = one.value
        return found

    def _columns(self, one: Any, name: str) -> list[tuple[pd.Series, pd.Series]]:
        """A vector, or each column of a matrix: as numbers, and with value labels."""
        traits, values = self.pairs(one.attributes), self._values(one)
        shape = self._trait(traits, "dim")
        if len(shape) > 2 and not name:
            return []
        if len(shape) > 2 or one.info.type.name not in ("STR", *_NUMBERS):
            return [(pd.Series([f"<{one.info.type.name}>"], name=name),) * 2]  # text, so no series
        if len(shape) < 2:
            column, labels = pd.Series(values, name=name or "V1"), {}
            if "labels" in traits:  # as haven keeps those of Stata and SPSS
                texts = self._trait(self.pairs(traits["labels"].attributes), "names")
                labels = dict(zip(self._trait(traits, "labels"), texts, strict=True))
            return [(column, with_labels(column, labels))]
        headings = self._dimnames(traits, 1) or [f"V{n + 1}" for n in range(shape[1])]
        if name:
            headings = [name] if shape[1] == 1 else [f"{name}.{heading}" for heading in headings]
        rows = np.reshape(values, shape[::-1])
        return [(pd.Series(row, name=text),) * 2 for text, row in zip(headings, rows, strict=True)]

    def _values(self, one: Any) -> Any:
        kind, traits = one.info.type.name, self.pairs(one.attributes)
        if kind == "STR":
            return np.array([self._text(text) for text in one.value], dtype=object)
        if kind not in _NUMBERS:
            return np.empty(0)
        classes, values = self._trait(traits, "class"), one.value
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            values = np.ma.masked_equal(values.astype(float).view(np.int64), -(2**63))
        if np.ma.is_masked(values) or kind == "REAL":
            values = np.ma.filled(values.astype(float), np.nan)
        values = np.asarray(values)
        if "factor" in classes:
            levels = np.array([None, *self._trait(traits, "levels")], dtype=object)
            return levels[np.nan_to_num(values).astype(np.intp)]
        if "Date" in classes:
            return pd.to_datetime(np.floor(values), unit="D")
        if "POSIXct" in classes or "tclass" in traits:  # the index of an xts has no class
            zone = next(iter(self._trait(traits, "tzone")), "") or "UTC"
            return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        if frequency := 12 * ("yearmon" in classes) + 4 * ("yearqtr" in classes):
            return _periods(values, frequency)
        return values

    def _times(self, traits: dict[str, Any]) -> list[Any]:
        if "tsp" not in traits:
            return self._trait(traits, "index") or self._dimnames(traits, 0)
        first, last, frequency = self._trait(traits, "tsp")
        steps = np.arange(round((last - first) * frequency) + 1)
        dated = frequency in _PARTS and first >= 1000
        return _periods(first + steps / frequency, round(frequency)) if dated else []

    def _dimnames(self, traits: dict[str, Any], axis: int) -> list[Any]:
        return list(self._values(traits["dimnames"].value[axis])) if "dimnames" in traits else []

    def _trait(self, traits: dict[str, Any], name: str) -> list[Any]:
        return list(self._values(traits[name])) if name in traits else []

    def _text(self, one: Any) -> Any:
        encoding = _ENCODINGS.get(one.info.gp & sum(_ENCODINGS), self._encoding)
        return None if one.value is None else one.value.decode(encoding)


def _is_count(label: Any) -> bool:
    text = str(to_cell(label))
    return not text or (text.lstrip("-").isdecimal() and not is_period(text))


def _periods(years: Any, frequency: int) -> list[str | None]:
    """R counts 1990.25 for the second quarter."""
    places = [
        divmod(round(year * frequency), frequency) if year == year else None for year in years
    ]
    return [place and _PARTS[frequency].format(place[0], place[1] + 1) for place in places]
