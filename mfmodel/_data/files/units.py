"""The columns that name the units, where each row is a unit or one of its periods."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import IDENTIFIER, distinct_cells, distinct_rows, is_missing
from mfmodel._data.files.numbers import holds_numbers
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable, positions
from mfmodel._util.messages import DataWarning, name_some, warn

VALUE_NAMES = {"value", "obs_value"}


def unit_names(keys: pd.DataFrame, name: str) -> pd.Series:
    """One name for each row, from one column or several. Whole numbers stay numbers."""
    codes, rows = distinct_rows(keys)
    texts = [",".join(row) for row in rows]
    whole = all(text.isdecimal() and text == str(int(text)) for text in texts)
    names: list[int | str | None]
    if whole:
        names = [int(text) for text in texts]
    else:
        names = [text if text.strip(",") else None for text in texts]
    column = pd.Series(pd.Categorical(pd.Index(names)).take(codes), keys.index)
    return column.rename(name or None)


class _KeyCost(NamedTuple):
    """What speaks against a column as the entity. These compare as tuples, and the least wins."""

    n_repeated_pairs: int  # of unit and period
    n_units: int  # an identifier outlasts a change of name, and so has fewer values
    is_numeric: bool


def long_entity(
    table: RawTable, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> list[int]:
    """Return the columns that tell apart rows of the same time; none if the table is wide.

    That is the best column of text or identifiers or, if only they suffice, all columns of text.
    """
    rows, periods = pd.factorize(times)
    if len(periods) == len(times):
        return _lone_unit(table, body, options)
    # With several periods, a column that differs in every row numbers the rows, not the units.
    most_units = len(body) if len(periods) == 1 else len(body) - 1
    text_columns = []
    costs = {}
    for position in positions(body):
        name = table.name(position)
        is_text = not holds_numbers(body[position], options)
        is_identifier = IDENTIFIER.fullmatch(name) is not None and name not in values
        if not (is_text or is_identifier):
            continue
        codes, cells = distinct_cells(body[position])
        if not 1 < len(cells) <= most_units or "" in cells:
            continue
        if is_text:
            text_columns.append(position)
        pairs = np.sort(codes * len(periods) + rows)
        costs[position] = _KeyCost(
            n_repeated_pairs=int(np.sum(pairs[1:] == pairs[:-1])),
            n_units=len(cells),
            is_numeric=not is_text,
        )
    if not costs:
        return []
    best = min(costs, key=lambda position: costs[position])
    keys = [best]
    if costs[best].n_repeated_pairs and len(text_columns) > 1:
        joint_codes, _ = distinct_rows(body[text_columns])
        if pd.Index(joint_codes * len(periods) + rows).is_unique:
            keys = text_columns
    if body.shape[1] > 2:  # beside one column of values, nothing else could name them
        _report(table, keys)
    return keys


def row_entity(
    table: RawTable, labels: pd.DataFrame, first_period: int, options: Options
) -> list[int]:
    """Return the columns of ``labels`` that name the rows of a table with periods across the top.

    The first choice under which no two rows are alike is taken: one column of text, all that vary,
    and then those with a column of numbers. Without text, numbers before the periods stand in.
    """
    numbers = [n for n in positions(labels) if holds_numbers(labels[n], options)]
    texts = [n for n in positions(labels) if n not in numbers]
    numbers = [n for n in numbers if n < first_period and not all(map(is_missing, labels[n]))]
    preferred = texts or numbers
    varying = [n for n in preferred if labels[n].nunique() > 1] or preferred
    trials = [[n] for n in preferred]
    trials.append(varying)
    if texts:
        trials += [[n] for n in numbers]
        trials += [sorted([n, *varying]) for n in reversed(numbers)]
    keys = varying
    for trial in trials:
        if trial and not labels.duplicated(trial).any():
            keys = trial
            break
    if not keys:
        raise ValueError("No column names the series. Add one before the first period.")
    if keys != [0]:
        _report(table, keys)
    return keys


def _lone_unit(table: RawTable, body: pd.DataFrame, options: Options) -> list[int]:
    """Return the column that names the only unit of a long table; none if the table is wide.

    A long table is still long when the chosen frequency leaves only one of its series.
    """
    names = {table.name(position).lower(): position for position in positions(body)}
    if not names.keys() & VALUE_NAMES or not (options.frequency or "series_id" in names):
        return []
    texts = [n for n in names.values() if not holds_numbers(body[n], options)]
    return [n for n in texts if body[n].nunique() == 1][:1]


def _report(table: RawTable, keys: list[int]) -> None:
    """Warn that the columns ``keys`` were guessed to name the units."""
    names = [table.name(key) or key + 1 for key in keys]
    noun = "columns" if len(keys) > 1 else "column"
    argument = names if len(keys) > 1 else names[0]
    warn(
        f"The units were taken from {noun} {name_some(names)}. "
        f"Pass entity={argument!r} to confirm, or name another.",
        DataWarning,
    )
