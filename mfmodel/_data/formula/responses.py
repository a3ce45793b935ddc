"""The left side of a formula: which series it lists, and their values."""

import ast
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfmodel._data.formula.evaluator import Evaluator
from mfmodel._data.formula.names import unknown_name
from mfmodel._data.formula.syntax import (
    Token,
    for_column,
    has_dot,
    readable,
    signed_series,
    source,
    variables,
)
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Values
from mfmodel._util.messages import name_some


class Response(NamedTuple):
    """A series on the left. It has no expression if it is simply the column of that label."""

    label: Hashable
    expression: ast.expr | None


class _Key(NamedTuple):
    """What identifies a series on the left. A column named "log(x)" is not the call log(x)."""

    text: str
    is_name: bool


def list_responses(
    tokens: list[Token], table: FormulaData, used: Collection[str]
) -> list[Response]:
    """Return the series on the left, where ``.`` is every column not ``used`` on the right."""
    labels = table.data.columns.tolist()
    chosen: dict[_Key, Response] = {}
    made_from: dict[str, list[_Key]] = {}  # by column, so that 'diff(.) - x' takes away diff(x)
    for added, token in signed_series(tokens):
        nodes = [token] if isinstance(token, ast.expr) else []
        if has_dot(token):
            names = [name for name in table.names if name not in used]
            nodes = [for_column(token, name) for name in names]
            for name, node in zip(names, nodes, strict=True):
                made_from.setdefault(name, []).append(_Key(source(node), is_name=False))
        elif not added and isinstance(token, ast.Name):
            for key in made_from.get(token.id, []):
                chosen.pop(key, None)
        for node in nodes:
            if added:
                chosen[_key(node)] = _response(node, table, labels)
            else:
                _take_away(node, chosen, table)
    responses = list(chosen.values())
    _check_count(responses, table)
    return responses


def _key(node: ast.expr) -> _Key:
    if isinstance(node, ast.Name):
        return _Key(node.id, is_name=True)
    return _Key(source(node), is_name=False)


def _response(node: ast.expr, table: FormulaData, labels: Sequence[Hashable]) -> Response:
    """Return a column under its own label, and any other expression under its text."""
    position = table.position(node.id) if isinstance(node, ast.Name) else None
    if position is None:
        return Response(readable(node), node)
    return Response(labels[position], None)


def _take_away(node: ast.expr, chosen: dict[_Key, Response], table: FormulaData) -> None:
    """Remove a series from ``chosen``. Only a column of the data need not be listed there."""
    if chosen.pop(_key(node), None) is not None:
        return
    if not isinstance(node, ast.Name):
        raise ValueError(f"Cannot take away {readable(node)}: it is not listed before.")
    if node.id not in table:
        raise unknown_name(node.id, table.names)


def _check_count(responses: list[Response], table: FormulaData) -> None:
    """Refuse a left side with no series, with several in long data, or with a repeated name."""
    labels = [response.label for response in responses]
    if not labels:
        raise ValueError("No series is left on the left of the formula. Name at least one.")
    if table.units is not None and len(labels) > 1:
        raise ValueError(
            f"Long data takes one variable on the left of the formula; got {name_some(labels)}. "
            "Choose one, or give each pair of unit and variable its own entity."
        )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"Two series would be named {name_some(repeated)}. Rename the column.")


def is_available(response: Response, evaluator: Evaluator) -> bool:
    """Whether new data has every column that a series is made of."""
    table = evaluator.table
    if response.expression is None:
        return str(response.label) in table
    return all(
        name in table or table.is_row_data(evaluator.context.get(name))
        for name in evaluator.names.columns.intersection(variables(response.expression))
    )


def build_endog(responses: list[Response], evaluator: Evaluator) -> pd.DataFrame:
    """The T x N panel of the left side."""
    table = evaluator.table
    if table.units is not None:
        values = np.broadcast_to(_evaluate(responses[0], evaluator), table.shape)
        return pd.DataFrame(values, table.periods, table.units, copy=True)
    is_column = np.array([response.expression is None for response in responses], dtype=bool)
    panel = np.empty((len(table.periods), len(responses)))
    names = [str(label) for label, expression in responses if expression is None]
    panel[:, is_column] = table.wide_series(names)
    for column in np.flatnonzero(~is_column):
        panel[:, column] = _evaluate(responses[column], evaluator)[:, 0]
    wanted = [response.label for response in responses]
    # The data's own index of columns, with its type and names, serves if it has these labels.
    labels = table.data.columns[np.array([table.position(name) for name in names], dtype=int)]
    if labels.tolist() != wanted:
        labels = pd.Index(wanted, name=table.data.columns.name, tupleize_cols=False)
    return pd.DataFrame(panel, table.periods, labels, copy=False)


def _evaluate(response: Response, evaluator: Evaluator) -> np.ndarray:
    """Return the numbers of one series on the left: (T, 1), or (T, N) for long data."""
    name = str(response.label)
    values = evaluator.evaluate(response.expression or ast.Name(name, ast.Load()))
    if not isinstance(values, Values):
        raise ValueError(
            f"{name!r} on the left of the formula must be one numeric series, with a value for "
            "each row of the data. Move categories and terms of several columns to the right."
        )
    evaluator.table.require_numbers({name: values})
    return values.array
