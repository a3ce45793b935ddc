"""The columns that name the units, where each row is a unit or one of its periods."""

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
    names = [int(text) if whole else text if text.strip(",") else None for text in texts]
    column = pd.Series(pd.Categorical(pd.Index(names)).take(codes), keys.index)
    return column.rename(name or None)


def long_entity(
    table: RawTable, body: pd.DataFrame, times: pd.Index, values: list[str], options: Options
) -> list[int]:
    """The columns that tell apart rows of the same time; none if the table is wide."""
    rows, periods = pd.factorize(times)
    if len(periods) == len(times):
        return _lone_unit(table, body, options)
    texts, scores = [], {}
    for position in positions(body):
        name, is_text = table.name(position), not holds_numbers(body[position], options)
        if is_text or (IDENTIFIER.fullmatch(name) and name not in values):
            codes, cells = distinct_cells(body[position])
            if 1 < len(cells) < len(body) + (len(periods) == 1) and "" not in cells:
                texts += [position] * is_text
                pairs = np.sort(codes * len(periods) + rows)
                # An identifier outlasts a change of name, and so has fewer values.
                scores[position] = np.sum(pairs[1:] == pairs[:-1]), len(cells), not is_text
    if not scores:
        return []
    keys = [min(scores, key=lambda position: scores[position])]
    if scores[keys[0]][0] and len(texts) > 1:
        pairs = distinct_rows(body[texts])[0] * len(periods) + rows
        keys = texts if pd.Index(pairs).is_unique else keys
    if body.shape[1] > 2:  # beside one column of values, nothing else could name them
        _report(table, keys)
    return keys


def row_entity(
    table: RawTable, labels: pd.DataFrame, first_period: int, options: Options
) -> list[int]:
    """The columns among ``labels`` that name the rows of a table with periods across the top."""
    numbers = [n for n in positions(labels) if holds_numbers(labels[n], options)]
    texts = [n for n in positions(labels) if n not in numbers]
    numbers = [n for n in numbers if n < first_period and not all(map(is_missing, labels[n]))]
    varying = [n for n in texts or numbers if labels[n].nunique() > 1] or texts or numbers
    trials = [[n] for n in texts or numbers] + [varying]
    if texts:
        trials += [[n] for n in numbers] + [sorted([n, *varying]) for n in numbers[::-1]]
    keys = next((one for one in trials if one and not labels.duplicated(one).any()), varying)
    if not keys:
        raise ValueError("No column names the series. Add one before the first period.")
    if keys != [0]:
        _report(table, keys)
    return keys


def _lone_unit(table: RawTable, body: pd.DataFrame, options: Options) -> list[int]:
    """A long table is still long when the chosen frequency leaves one of its series."""
    names = {table.name(position).lower(): position for position in positions(body)}
    if not names.keys() & VALUE_NAMES or not (options.frequency or "series_id" in names):
        return []
    texts = [n for n in names.values() if not holds_numbers(body[n], options)]
    return [n for n in texts if body[n].nunique() == 1][:1]


def _report(table: RawTable, keys: list[int]) -> None:
    names = [table.name(key) or key + 1 for key in keys]
    warn(
        f"The units were taken from column{'s' * (len(keys) > 1)} {name_some(names)}. "
        f"Pass entity={names if len(names) > 1 else names[0]!r} to confirm, or name another.",
        DataWarning,
    )
