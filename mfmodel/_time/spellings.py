"""The ways in which a single period is written."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

_MONTH_NAMES = (
    "january januar janvier",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre sept",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"  # June or July
}

_YEAR = r"(?P<year>(1[5-9]|2[01])\d\d)"
_ANY_YEAR = r"(?P<year>(1[5-9]|2[01])?\d\d)"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_NAME = rf"(?P<part>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>0?[1-9]|[12]\d|3[01])"
_CLOCK = r"([ t](?P<clock>\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?) ?(z|[-+]\d\d:?\d\d)?)?"
_SEP = r"[-/:_. ]?"  # an optional separator

# "part" is the quarter, month or week. Two kinds are resolved only by the whole column:
# "numbered" (1990:1 is a quarter or a month) and "either" (3/1/1959 is in March or January).
# An "average" is a year that is listed among its own parts.
_SPELLINGS = [
    ("year", rf"{_YEAR}(\.0+| \[yr\d+\])?"),
    ("year", rf"fy ?{_YEAR}"),
    ("year", rf"{_YEAR}{_SEP}a0?1"),
    ("average", rf"{_YEAR}{_SEP}(m13|q05|s03)"),
    ("quarter", rf"{_YEAR}{_SEP}[qtk]0?(?P<part>[1-4])( \[yr\w+\])?"),
    ("quarter", rf"[qt](?P<part>[1-4]){_SEP}{_YEAR}"),
    ("quarter", rf"(?P<part>[1-4])q{_SEP}{_YEAR}"),
    ("half", rf"{_YEAR}{_SEP}[hs]0?(?P<part>[12])"),
    ("month", rf"{_YEAR}{_SEP}m{_MONTH}( \[yr\w+\])?"),
    ("month", rf"{_YEAR}[-/]?(?P<part>0[1-9]|1[0-2])(\.0+)?"),
    ("month", rf"{_MONTH}[-/]{_YEAR}"),
    ("month", rf"(?P<part>0[1-9]|1[0-2])\.{_YEAR}"),
    ("month", rf"{_YEAR}{_SEP}{_NAME}"),
    ("month", rf"{_NAME}{_SEP}{_ANY_YEAR}"),
    ("numbered", rf"{_YEAR}[-/:]{_MONTH}"),
    ("week", rf"{_YEAR}{_SEP}w(?P<part>0?[1-9]|[1-4]\d|5[0-3])"),
    ("date", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}"),
    ("date", rf"{_YEAR}(?P<part>0[1-9]|1[0-2])(?P<day>[0-3]\d)(\.0+)?"),
    ("date", rf"{_DAY}\.?{_SEP}{_NAME}{_SEP}{_ANY_YEAR}{_CLOCK}"),
    ("date", rf"{_NAME} {_DAY},? {_YEAR}{_CLOCK}"),
    ("either", rf"(?P<part>[0-3]?\d)[-/.](?P<day>[0-3]?\d)[-/.]{_ANY_YEAR}{_CLOCK}"),
]
_FISCAL = re.compile(rf"(fy ?)?{_YEAR}[-/\u2013]?(?P<next>(\d\d)?\d\d)", re.IGNORECASE)
_TIME_NAME = re.compile(
    r"(.*[ _])?(date|time|period|year|quarter|month)|time[ _]period|(sas|data|cal)da?te?"
    r"|dates|datetime|timestamp|day|week|yr|fyear|qtr|yyyy(q|mm(dd)?)?"
    r"|datum|jahr|zeit|ann[ée]e|fecha",
    re.IGNORECASE,
)
# A plain number may count periods too.
NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?(\d+([.,\s'\u2019]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE
)


class Stamp(NamedTuple):
    """The fields of a period as written; the year may have two digits."""

    kind: str
    year: int
    part: int
    day: int
    clock: str


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    """Compiled on first use, to keep the import quick."""
    return [(kind, re.compile(pattern)) for kind, pattern in _SPELLINGS]


@lru_cache(maxsize=1 << 15)
def read_stamp(text: str) -> Stamp | None:
    """The fields of a period, or None if the text is not one."""
    text = text.lower()
    for kind, pattern in _patterns():
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            part = fields.get("part", "1")
            return Stamp(
                kind=kind,
                year=int(fields["year"]),
                part=_MONTHS.get(part) or int(part),
                day=int(fields.get("day", 1)),
                clock=fields.get("clock") or "",
            )
    year = fiscal_year(text)
    return None if year is None else Stamp(kind="year", year=year, part=1, day=1, clock="")


def fiscal_year(text: str) -> int | None:
    """Return the first year of a span like 2004-05, or None if the text is no such span."""
    match = _FISCAL.fullmatch(text)
    if match is None:
        return None
    year = int(match["year"])
    return year if str(year + 1).endswith(match["next"]) else None


def is_time_name(name: object) -> bool:
    """Whether a name, such as ``date`` or ``TIME_PERIOD``, suggests time."""
    return _TIME_NAME.fullmatch(str(name)) is not None


def is_time_word(name: object) -> bool:
    """Whether a name is ``year``, ``date`` or the like, and nothing more."""
    return str(name).isalpha() and is_time_name(name)
