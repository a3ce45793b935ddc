"""The left side of a formula: which series it lists, and their values."""

import ast
from collections import Counter
from collections.abc import Collection, Hashable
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


def list_responses(
    tokens: list[Token], table: FormulaData, used: Collection[str]
) -> list[Response]:
    """Expand the left side, where ``.`` is every column but those ``used`` on the right."""
    labels = table.data.columns.tolist()
    chosen: dict[tuple[str, bool], Response] = {}
    made_from: dict[str, list[tuple[str, bool]]] = {}  # what 'diff(.) - x' takes away
    for added, token in signed_series(tokens):
        nodes = [token] if isinstance(token, ast.expr) else []
        if has_dot(token):
            names = [name for name in table.names if name not in used]
            nodes = [for_column(token, name) for name in names]
            for column, node in zip(names, nodes, strict=True):
                made_from.setdefault(column, []).append((source(node), False))
        elif not added and isinstance(token, ast.Name):
            for made in made_from.get(token.id, []):
                chosen.pop(made, None)
        for node in nodes:
            name = node.id if isinstance(node, ast.Name) else None
            key = (source(node), False) if name is None else (name, True)
            if added and name is not None and (position := table.position(name)) is not None:
                chosen[key] = Response(labels[position], None)
            elif added:
                chosen[key] = Response(readable(node), node)
            elif chosen.pop(key, None) is None and (name is None or name not in table):
                if name is not None:
                    raise unknown_name(name, table.names)
                raise ValueError(f"Cannot take away {readable(node)}: it is not listed before.")
    responses = list(chosen.values())
    _check_count(responses, table)
    return responses


def _check_count(responses: list[Response], table: FormulaData) -> None:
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
    name = str(response.label)
    values = evaluator.evaluate(response.expression or ast.Name(name, ast.Load()))
    if not isinstance(values, Values):
        raise ValueError(
            f"{name!r} on the left of the formula must be one numeric series, with a value for "
            "each row of the data. Move categories and terms of several columns to the right."
        )
    evaluator.table.require_numbers({name: values})
    return values.array
