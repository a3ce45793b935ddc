"""Apply a formula to data for the first time, which fixes its specification."""

import ast
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mfmodel._data.formula.covariates import Covariates
from mfmodel._data.formula.evaluator import Evaluator
from mfmodel._data.formula.names import unknown_name
from mfmodel._data.formula.responses import build_endog, list_responses
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.formula.syntax import (
    Token,
    has_dot,
    is_factors,
    readable,
    refuse_bar,
    split_formula,
    variables,
)
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.terms import read_terms
from mfmodel._data.formula.values import Values, share
from mfmodel._util.arguments import check_int


@dataclass(frozen=True)
class Design:
    """A formula's reading of the data.

    Attributes
    ----------
    endog : DataFrame, T x N
        The series, with NaN for missing values.
    covariates : dict
        In the formula's order: a Series (T) if all units share it, else a DataFrame (T x N).
    intercept : bool
    n_factors : int, str or None
        The argument of ``factors``, unchecked; "auto" if it has none; None without that term.
    spec : FormulaSpec
    effects : set
        The reserved names among the terms. With any, ``intercept`` is true only if "1" is written.
    coding : dict
        The covariates that code a category: "level", "base" or "chosen base".
    table : FormulaData
    """

    endog: pd.DataFrame
    covariates: dict[str, pd.Series | pd.DataFrame]
    intercept: bool
    n_factors: int | str | None
    spec: FormulaSpec
    effects: set[str]
    coding: dict[Hashable, str]
    table: FormulaData


def build_design(
    formula: str,
    data: pd.DataFrame,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    context: Mapping[str, Any],
    max_cells: int,
    reserved: Collection[str] = (),
) -> Design:
    """Return the series and covariates that a formula makes of wide or long data.

    ``context`` holds the caller's names. The ``reserved`` names, such as ``EntityEffects``, are
    not looked up as variables, but reported in ``Design.effects``.
    """
    table = FormulaData(data, entity, time, check_int(max_cells, "max_cells", 1))
    if reserved:
        refuse_bar(formula)
    left_tokens, right_tokens = split_formula(formula, table.holds_truth_values)
    if any(map(has_dot, left_tokens)) and any(map(has_dot, right_tokens)):
        raise ValueError("'.' can stand on only one side of '~'. Name the columns of the other.")
    long = table.units is not None
    spec = FormulaSpec(
        formula=formula,
        entity=table.entity,
        time=table.time if long else time,
        long=long,
        max_cells=max_cells,
    )

    on_left = _mentioned(left_tokens)
    dot_columns = [name for name in table.names if name not in on_left]
    terms = read_terms(right_tokens, dot_columns, reserved)
    has_constant = [] in terms.terms  # the constant is the empty product
    intercept = has_constant and (not terms.effects or "1" in right_tokens)
    if terms.effects and not has_constant:
        # Fixed effects span a constant, so a category must still drop its first level.
        terms.terms.insert(0, [])
    for node in terms.removed:
        if isinstance(node, ast.Name) and node.id not in table and node.id not in context:
            raise unknown_name(node.id, table.names)

    left = spec.evaluator(table, context, learning=True)
    spec.responses = list_responses(left_tokens, table, used=_mentioned(right_tokens))
    endog = build_endog(spec.responses, left)
    observed = endog.notna().to_numpy() if long else False

    def prepare(name: str, values: Values) -> Values:
        # Sharing comes before any lag, so that a unit that enters late sees the earlier values.
        shared = share(values, observed)
        spec.shared_variables[name] = shared is not None
        return values if shared is None else shared

    covariates = Covariates(left.other_side(spec.right_states, prepare), spec.levels)
    spec.products = covariates.products(terms)
    columns = covariates.columns(spec.products)
    spec.shared_covariates = {
        name: share(values, observed) is not None for name, values in columns.items()
    }
    n_factors = _n_factors(terms.factors, left)
    return Design(
        endog=endog,
        covariates=spec.frames(columns, table),
        intercept=intercept,
        n_factors=n_factors,
        spec=spec,
        effects=terms.effects,
        coding=covariates.coding,
        table=table,
    )


def _mentioned(tokens: list[Token]) -> set[str]:
    """Return the names that one side of a formula reads, other than in ``factors(...)``."""
    nodes = [token for token in tokens if isinstance(token, ast.expr) and not is_factors(token)]
    return {name for node in nodes for name in variables(node)}


def _n_factors(call: ast.Call | None, evaluator: Evaluator) -> Any:
    """Return the argument of ``factors(...)``: "auto" if it has none, and None with no call."""
    if call is None:
        return None
    if not call.args and not call.keywords:
        return "auto"
    if len(call.args) == 1 and not call.keywords:
        argument = call.args[0]
        if not isinstance(argument, ast.Name):
            return evaluator.constant(argument)
        if argument.id in evaluator.context:
            return evaluator.context[argument.id]
    raise ValueError(
        f"Cannot read {readable(call)}. Write factors(3), factors('ic') with the quotes, "
        "factors(), or factors(k) with k defined before the call."
    )
