"""All contact with formulaic: the algebra of terms, contrasts, polynomials and splines.

formulaic's stateful transforms have no public way to be told from other functions, or to give
their columns' names. That is why ``pyproject.toml`` bounds its version.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._util.types import FloatArray

BASES = ("poly", "bs", "cr", "cs", "cc")
CONTRASTS = (
    "Treatment",
    "Sum",
    "Helmert",
    "Diff",
    "Poly",
    "contr.treatment",
    "contr.SAS",
    "contr.sum",
    "contr.helmert",
    "contr.diff",
    "contr.poly",
    "contr.custom",
)


def standard(name: str) -> Any:
    """One of formulaic's transforms or contrasts, or None if it has none of this name."""
    from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

    if name in CONTRASTS and name.startswith("contr."):
        return getattr(TRANSFORMS["contr"], name.removeprefix("contr."))
    return TRANSFORMS.get(name)


def is_stateful(function: object) -> bool:
    """Whether a function learns from the data by formulaic's ``stateful_transform``."""
    return getattr(function, "__is_stateful_transform__", False) is True


def call_stateful(
    function: Callable[..., Any], args: list[Any], kwargs: dict[str, Any], state: dict[str, Any]
) -> Any:
    """Call a stateful transform, which fills ``state`` if it is empty and else follows it."""
    result = function(*args, **kwargs, _state=state)
    metadata = getattr(result, "__formulaic_metadata__", None)
    names = getattr(metadata, "column_names", None)
    result = getattr(result, "__wrapped__", result)
    if names and isinstance(result, np.ndarray):
        return dict(zip(names, result.T, strict=True))
    return result


def expand_terms(algebra: str) -> list[list[str]]:
    """The terms of a right side, each a list of names. The intercept is the empty list."""
    from formulaic import Formula  # type: ignore[import-untyped]
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]

    try:
        terms: Any = Formula(algebra, _ordering="none")
    except (FormulaicError, SyntaxError, TypeError, ValueError, StopIteration) as error:
        raise ValueError(
            "Cannot read the right of the formula. Join its terms with '+', '-', ':' or '*', "
            "close every bracket, put odd names in backticks and arithmetic inside I(...)."
        ) from error
    return [[factor.expr for factor in term.factors if factor.expr != "1"] for term in terms]


def full_rank_products(
    terms: list[list[str]], categorical: Collection[str]
) -> list[list[tuple[str, bool]]]:
    """Return products that span the terms with no redundant column.

    A product is a list of names, each with whether it is a category that drops a level. formulaic
    makes that choice, and it is read from the names of its columns for a sample of two rows.
    """
    from formulaic import Formula, model_matrix

    if not categorical:
        return [[(name, False) for name in term] for term in terms if term]
    sample = pd.DataFrame(
        {
            name: pd.Categorical(["a", "b"]) if name in categorical else np.ones(2)
            for term in terms
            for name in term
        }
    )
    formula = Formula([":".join(term) or "1" for term in terms], _ordering="none")
    # Columns are named like x0[T.b]:x1[a]:x2, where T marks a category that drops a level.
    products = dict.fromkeys(
        tuple((part.partition("[")[0], "[T." in part) for part in column.split(":"))
        for column in model_matrix(formula, sample, context={}).columns
        if column != "Intercept"
    )
    return [list(product) for product in products]


def coding(levels: Sequence[Any], contrasts: Any, reduced: bool) -> dict[str, FloatArray]:
    """Return the columns that code a category: by suffix, such as ``[T.b]``, a value per level.

    If ``reduced``, an intercept spans the levels' sum, and there is one column fewer than levels.
    """
    from formulaic import model_matrix

    term = "C(x, contrasts, levels=levels)"
    matrix: Any = model_matrix(
        f"{int(reduced)} + {term}",
        pd.DataFrame({"x": pd.Series(levels, dtype=object)}),
        context={"contrasts": contrasts, "levels": list(levels)},
    )
    return {
        name.removeprefix(term): matrix[name].to_numpy(dtype=float)
        for name in matrix.columns
        if name != "Intercept"
    }


def base_level(levels: Sequence[Any], contrasts: Any) -> tuple[int, bool]:
    """The position of the level that treatment contrasts leave out, and whether it was named."""
    base = getattr(contrasts, "base", None)
    if base in levels:
        return list(levels).index(base), True
    return 0, False


def linear_constraints(spec: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """``R`` and ``q`` of the hypothesis ``R b = q``, from text, a dict, a matrix or both."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints  # type: ignore[import-untyped]

    try:
        constraints = LinearConstraints.from_spec(spec, list(names))
        matrix = constraints.constraint_matrix.astype(float)
        return matrix, constraints.constraint_values.astype(float)
    except (
        FormulaicError,
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        SyntaxError,
        TypeError,
    ) as error:
        raise ValueError(str(error)) from error
