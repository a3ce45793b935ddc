"""From the terms of the right side to named columns: categories coded, interactions multiplied."""

import ast
import functools
import itertools
import math
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._data.formula import backend
from mfmodel._data.formula.crossing import MOST_TERMS
from mfmodel._data.formula.evaluator import Evaluator
from mfmodel._data.formula.syntax import readable, source
from mfmodel._data.formula.table import FormulaData, text_cells
from mfmodel._data.formula.terms import Terms
from mfmodel._data.formula.values import Categories, Columns, Values
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray

# Expressions to multiply, each with whether it drops one of its levels.
Product: TypeAlias = list[tuple[ast.expr, bool]]


class Covariates:
    """The expressions of the right side on one table, each evaluated once.

    ``coding`` names the columns made so far that code a category, and says which are base levels.
    """

    def __init__(self, evaluator: Evaluator, levels: dict[str, list[Any]]) -> None:
        self._levels = levels
        self._evaluator = evaluator
        self._table = evaluator.table
        self.coding: dict[Hashable, str] = {}
        self._bases: dict[str, str] = {}
        self._value = functools.cache(self._evaluate)

    def products(self, terms: Terms) -> list[Product]:
        """The products that span the terms, with no column made redundant by another."""
        nodes = terms.expressions
        categorical = [key for key in nodes if isinstance(self._value(nodes[key]), Categories)]
        # A term with k categories spans one product for each of their 2^k - 1 non-empty subsets.
        spanned = sum(2 ** len(set(term).intersection(categorical)) - 1 for term in terms.terms)
        if spanned > MOST_TERMS:
            raise ValueError(
                f"The formula's categories cross in {spanned:,} ways, more than the limit of "
                f"{MOST_TERMS:,}. Cross fewer, or make one column of their combinations."
            )
        return [
            [(nodes[key], reduced) for key, reduced in product]
            for product in backend.full_rank_products(terms.terms, categorical)
        ]

    def columns(self, products: list[Product]) -> dict[str, Values]:
        """Every column of the products, by name."""
        columns = {}
        for product in products:
            parts = [self._code(node, reduced) for node, reduced in product]
            width = max(array.shape[1] for part in parts for array in part.values())
            label = ":".join(readable(node) for node, _ in product)
            self._check_size(label, math.prod(map(len, parts)), width)
            # As in R, the levels of the first expression vary fastest.
            for choice in itertools.product(*(part.items() for part in reversed(parts))):
                names, arrays = zip(*reversed(choice), strict=True)
                name = ":".join(names)
                if name in columns:
                    raise ValueError(f"Two covariates would be named {name!r}. Rename the column.")
                columns[name] = Values(functools.reduce(np.multiply, arrays))
                if any(isinstance(self._value(node), Categories) for node, _ in product):
                    self.coding[name] = self._role(names)
        return columns

    def _role(self, names: tuple[str, ...]) -> str:
        """Return "chosen base" or "base" if a factor of a product is such a level, else "level"."""
        roles = {self._bases.get(name) for name in names}
        if "chosen base" in roles:
            return "chosen base"
        return "base" if "base" in roles else "level"

    def _evaluate(self, node: ast.expr) -> Values | Columns | Categories:
        """Return an expression's value, as categories if it held such in the data first seen."""
        value = self._evaluator.evaluate(node)
        label = readable(node)
        if not isinstance(value, Values | Columns | Categories):
            raise ValueError(
                f"{label!r} in the formula must have a value for each row of the data; got a "
                f"{type(value).__name__} that does not. Make it a column of the data."
            )
        if isinstance(value, Columns):
            self._table.require_numbers({f"{label}[{k}]": v for k, v in value.parts.items()})
        if not isinstance(value, Values):
            return value
        if self._evaluator.learning:
            categorical = not value.numeric and _holds_categories(value)
        else:
            categorical = source(node) in self._levels
        if categorical:
            return Categories(value)
        self._table.require_numbers({label: value}, f" For categories, write C({label}).")
        return value

    def _code(self, node: ast.expr, reduced: bool) -> dict[str, FloatArray]:
        """Return an expression's numeric columns by name, each (T, 1) or (T, N).

        Categories are coded by their contrasts, with one column fewer than levels if ``reduced``.
        """
        value = self._value(node)
        label = readable(node)
        if isinstance(value, Values):
            return {label: value.array}
        if isinstance(value, Columns):
            return {f"{label}[{key}]": part.array for key, part in value.parts.items()}
        if self._evaluator.learning:
            self._levels[source(node)] = _levels(value)
        levels = self._levels.get(source(node), [])
        codes = _level_codes(value.values, levels, label, self._table)
        fewest_levels = 2 if reduced else 1
        if len(levels) < fewest_levels:
            raise ValueError(
                f"{label!r} has {count_of(len(levels), 'level')}, too few to tell it from the "
                "other terms. Leave it out of the formula."
            )
        self._check_size(label, len(levels), codes.shape[1])
        try:
            coding = backend.coding(levels, value.contrasts, reduced)
        except Exception as error:
            raise ValueError(
                f"Cannot code {label}, whose levels are {name_some(levels)}: {error}"
            ) from error
        if not reduced and len(levels) > 1:
            position, chosen = backend.base_level(levels, value.contrasts)
            for suffix, by_level in coding.items():
                if by_level[position]:
                    self._bases[label + suffix] = "chosen base" if chosen else "base"
        # The code -1 of a missing value picks the NaN added at the end.
        return {
            label + suffix: np.append(by_level, np.nan)[codes]
            for suffix, by_level in coding.items()
        }

    def _check_size(self, label: str, n_columns: int, width: int) -> None:
        """Refuse a term whose columns, or whose square matrix of contrasts, exceed max_cells."""
        cells = n_columns * max(n_columns, width * len(self._table.periods))
        if n_columns > 1 and cells > self._table.max_cells:
            raise ValueError(
                f"{label!r} would make {n_columns:,} covariates, more than fit in the limit of "
                f"{count_of(self._table.max_cells, 'cell')}. Use fewer levels, or raise max_cells."
            )


def _holds_categories(values: Values) -> bool:
    """Text counts as categories, unless it is mostly numbers with some stray marks among them."""
    if values.dtype is not None:
        return isinstance(values.dtype, pd.CategoricalDtype)
    observed = values.array[~values.missing]
    if pd.api.types.infer_dtype(observed) in ("date", "datetime", "period", "complex"):
        return False
    text = values.array[text_cells(values)]
    return 2 * len(pd.unique(text)) > len(pd.unique(observed))


def _levels(categories: Categories) -> list[Any]:
    """Return the levels that the user listed, or else the observed ones in order."""
    if categories.levels is not None:
        return pd.Index(list(categories.levels), dtype=object).unique().tolist()
    values = categories.values
    observed = values.restore(values.array[~values.missing])
    levels = pd.factorize(observed, sort=True)[1].tolist()
    return [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]


def _level_codes(values: Values, levels: list[Any], label: str, table: FormulaData) -> np.ndarray:
    """Return the position of each cell among the levels, and -1 for a missing value."""
    cells, distinct = pd.factorize(values.array.ravel())
    known = {level: position for position, level in enumerate(levels)}
    # factorize gives -1 for a missing value, which picks the -1 added at the end.
    positions = np.array([known.get(level, -1) for level in distinct] + [-1])
    codes = positions[cells].reshape(values.array.shape)
    unknown = (codes < 0) & ~values.missing
    if unknown.any():
        raise ValueError(
            f"{label!r} has the level {name_some(values.array[unknown][:1])} at "
            f"{table.locate(unknown)}, which is not among {name_some(levels)}. "
            "Recode it, or set it to NaN to leave it out."
        )
    return codes
