"""From the file and the flags to the data of the chosen sample."""

import argparse
import re
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

import mfmodel as mf
from mfmodel._data.files.fred import is_fred
from mfmodel._data.files.layout import find_column
from mfmodel._data.files.options import Options
from mfmodel._data.files.panel import read_table
from mfmodel._data.formula.design import build_design
from mfmodel._time.spacing import is_dated
from mfmodel._tools.cli.arguments import UsageError
from mfmodel._tools.cli.terminal import tell
from mfmodel._util.types import BoolArray

READER_FLAGS = [field.name for field in fields(Options) if field.name != "keys"]


def flags_set(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the flags that were set, so that the library's own defaults hold for the others."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def read_data(arguments: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a panel or a long table, and the keys that ``from_formula`` needs for the latter."""
    settings = flags_set(arguments, *READER_FLAGS)
    keys: dict[str, Any] = {}
    if is_fred(arguments.file, **settings):
        data = _read_fred(arguments, settings)
    elif arguments.formula and arguments.entity and arguments.time and not arguments.value:
        if len(arguments.entity) > 1:
            raise UsageError("With --formula, give --entity once, or choose a column by --value.")
        keys = {"entity": arguments.entity[0], "time": arguments.time}
        data = read_table(arguments.file, **keys, **settings)
    else:
        data = _read_panel(arguments, settings)
    if arguments.transform:
        if keys:
            raise UsageError(f"With long data, write {arguments.transform}(...) in --formula.")
        data = _transformed(data, arguments.transform)
    times = pd.Index(data[keys["time"]]) if keys else data.index
    return data.loc[_in_sample(times, arguments.start, arguments.end)], keys


def _transformed(panel: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the series' ``diff`` or ``dlog`` under their own names, without the first period."""
    changes = build_design(f"{name}(.) ~ 1", panel, context={}, max_cells=panel.size).endog
    return changes.set_axis(panel.columns, axis=1).iloc[1:]


def _read_fred(arguments: argparse.Namespace, settings: dict[str, Any]) -> pd.DataFrame:
    """Return a FRED file's panel, transformed by its codes unless a flag says otherwise."""
    if arguments.entity or arguments.time:
        raise UsageError("This is a FRED file, whose layout is known. Omit --entity and --time.")
    by_codes = not (arguments.no_transform or arguments.transform)
    panel = mf.read_fred(arguments.file, transform=by_codes, **settings)
    if arguments.value:
        names = panel.columns.tolist()
        panel = panel.iloc[:, [find_column(names, name, "value") for name in arguments.value]]
    if by_codes:
        tell("note", "This is a FRED file: each series was transformed by its code.")
    return panel


def _read_panel(arguments: argparse.Namespace, settings: dict[str, Any]) -> pd.DataFrame:
    """Return the file's panel, with a column for each series."""
    layout = flags_set(arguments, "entity", "time", "value")
    try:
        return mf.read_panel(arguments.file, **layout, **settings)
    except ValueError as error:
        if arguments.formula and str(error).startswith("The table is long"):
            raise UsageError("The table is long, so --formula needs --entity and --time.") from None
        raise


def _in_sample(times: pd.Index, start: str | None, end: str | None) -> BoolArray:
    """Return the mask of the periods that overlap the range; ``--end 2019`` includes all 2019."""
    first: Any = times
    last: Any = times
    if isinstance(times, pd.PeriodIndex) and (start or end):
        first, last = times.start_time, times.end_time
    elif isinstance(times, pd.DatetimeIndex):
        first = last = times.tz_localize(None)
    kept = np.ones(len(times), dtype=bool)
    if start is not None:
        earliest, _ = _span(start, "--start", times)
        kept &= last >= earliest
    if end is not None:
        _, latest = _span(end, "--end", times)
        kept &= first <= latest
    if not kept.any():
        raise ValueError(
            f"--start and --end leave no period. The file runs from {times.min()} to {times.max()}."
        )
    return kept


def _span(text: str, flag: str, times: pd.Index) -> tuple[Any, Any]:
    """Return the first and last instants of the period that a flag names, or its number twice."""
    try:
        if not is_dated(times):
            return float(text), float(text)
        # The year must come first, so that no day is taken for a month.
        if re.fullmatch(r"\d{4}(-?Q\d|[-M]\d\d?|-\d\d-\d\d)?", text.upper()):
            period = pd.Period(text.upper().replace("M", "-"))
            return period.start_time, period.end_time
    except ValueError:
        pass
    form = (
        "like 1960, 1960Q1, 1960-03 or 1960-03-31"
        if is_dated(times)
        else "a number, as the periods are"
    )
    raise UsageError(f"{flag} must be {form}; got {text!r}.")
