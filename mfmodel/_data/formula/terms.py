"""The right side of a formula as terms: its covariates, intercept and count of factors."""

import ast
from collections.abc import Collection
from dataclasses import dataclass

from mfmodel._data.formula import backend
from mfmodel._data.formula.crossing import lost_powers, refuse_large_crossings
from mfmodel._data.formula.syntax import Token, for_column, has_dot, is_factors, readable, source
from mfmodel._util.messages import SpecificationWarning, warn


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, expanded.

    Attributes
    ----------
    expressions : dict
        The expressions in use, by their keys x0, x1, ...
    terms : list
        Each term as the keys that it multiplies. The intercept is the empty product.
    factors : Call or None
        The term ``factors(...)``.
    removed : list
        The expressions that were written, but are in no term, as x is in ``. - x``.
    effects : set
        The reserved names that are terms.
    """

    expressions: dict[str, ast.expr]
    terms: list[list[str]]
    factors: ast.Call | None
    removed: list[ast.expr]
    effects: set[str]


def read_terms(tokens: list[Token], dot: Collection[str], reserved: Collection[str]) -> Terms:
    """Expand the algebra of the right side, where ``.`` stands for the columns in ``dot``.

    The ``reserved`` names are not variables but ``effects``, each a term of its own.
    """
    algebra, nodes = _abbreviate(tokens, dot)
    refuse_large_crossings(algebra.split())
    terms = backend.expand_terms(algebra)
    for key in lost_powers(algebra):
        name = readable(nodes[key])
        warn(
            f"In a formula, {name} crossed with itself is just {name}. For its square, write "
            f"I({name}**2).",
            SpecificationWarning,
        )
    if any(key not in nodes for term in terms for key in term):
        raise ValueError("A number cannot multiply a term in the formula. Write I(2 * x) instead.")

    with_factors = [term for term in terms if any(is_factors(nodes[key]) for key in term)]
    if sum(map(len, with_factors)) > 1:
        raise ValueError(
            "factors(...) must appear once, as a term of its own: 'y ~ x + factors(2)'."
        )
    factors = nodes.pop(with_factors[0][0]) if with_factors else None
    terms = [term for term in terms if term not in with_factors]

    effect_names = {
        key: readable(node) for key, node in nodes.items() if readable(node) in reserved
    }
    _refuse_crossed_effects(terms, effect_names)
    effects = {name for key, name in effect_names.items() if [key] in terms}
    terms = [term for term in terms if effect_names.keys().isdisjoint(term)]

    expressions = {key: nodes[key] for term in terms for key in term}
    removed = [
        node for key, node in nodes.items() if key not in expressions and key not in effect_names
    ]
    return Terms(
        expressions=expressions,
        terms=terms,
        factors=factors if isinstance(factors, ast.Call) else None,
        removed=removed,
        effects=effects,
    )


def _abbreviate(tokens: list[Token], dot: Collection[str]) -> tuple[str, dict[str, ast.expr]]:
    """Return the right side with keys x0, x1, ... for its expressions, and those by their keys.

    ``log(a) * b`` becomes ``x0 * x1``, and ``.`` becomes the bracketed sum of its columns' keys.
    """
    keys: dict[str, str] = {}
    nodes: dict[str, ast.expr] = {}

    def key_of(node: ast.expr) -> str:
        key = keys.setdefault(source(node), f"x{len(keys)}")
        nodes[key] = node
        return key

    def spell(token: Token) -> str:
        if not has_dot(token):
            return token if isinstance(token, str) else key_of(token)
        if not dot:
            raise ValueError("No column is left for the '.' on the right of '~'. Remove it.")
        column_keys = [key_of(for_column(token, name)) for name in dot]
        return f"( {' + '.join(column_keys)} )"

    algebra = " ".join(map(spell, tokens))
    return algebra, nodes


def _refuse_crossed_effects(terms: list[list[str]], effect_names: dict[str, str]) -> None:
    for term in terms:
        crossed = [effect_names[key] for key in term if key in effect_names]
        if crossed and len(term) > 1:
            raise ValueError(
                f"{crossed[0]} must be a term of its own, as in 'y ~ x + {crossed[0]}'."
            )
