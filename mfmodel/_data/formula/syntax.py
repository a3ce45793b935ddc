"""The text of a formula: its two sides, their operators, and the expressions between them.

Expressions are cut out here, so that formulaic sees only the algebra of the right side. Odd
names then stay text, and a left side of any length is read in one pass.
"""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

# Each pattern matches quoted text first, so that what it looks for is never found inside quotes.
_QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_PIECE = re.compile(rf"{_QUOTED}|[\w.]+|\*\*|%in%|\S")
_QUOTED_OR_CARET = re.compile(rf"{_QUOTED}|\^")
_QUOTED_OR_DOT = re.compile(rf"""{_QUOTED}|(?<![\w.)\]'"`])\.(?![\w.])""")
_QUOTED_OR_WORD = re.compile(rf"{_QUOTED}|\w+")
_OPERATORS = {"~", "+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")", ".", "0", "1"}
_OPENING = ("(", "[", "{")
_CLOSING = (")", "]", "}")
_EXCERPT = 40  # characters of the formula that a message shows

EVERY_COLUMN = "\0"  # the name that '.' has inside an expression

Token: TypeAlias = str | ast.expr


def parse_expression(text: str) -> ast.expr:
    """Parse, without evaluating. A quoted name becomes a ``Name`` with that very text."""

    def protect(match: re.Match[str]) -> str:
        piece = match.group()
        if piece[0] == "`":
            return f" Q({piece[1:-1]!r}) "
        # Python would read the micro sign in a name as a Greek mu, and so miss the column.
        altered = piece[0] not in "'\"" and unicodedata.normalize("NFKC", piece) != piece
        return f" Q({piece!r}) " if altered else piece

    try:
        tree = ast.parse(f"({_QUOTED_OR_WORD.sub(protect, text)})", mode="eval")
    except SyntaxError as error:
        raise ValueError(
            f"Cannot read {text!r} in the formula: {error.msg}. Put names that hold spaces or "
            "signs in backticks."
        ) from None
    return _Unquote().visit(tree.body)


def _parse_typed(text: str, is_truth: Callable[[str], bool]) -> ast.expr:
    """An expression as the user wrote it: ``^`` is R's power, except between truth values."""

    def replaced(pattern: re.Pattern[str], text: str, sign: str, new: str) -> str:
        return pattern.sub(lambda match: new if match.group() == sign else match.group(), text)

    def is_logical(node: ast.expr) -> bool:
        """Whether a node is made of comparisons and columns of truth values alone."""
        match node:
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.BitXor()):
                return is_logical(node.left) and is_logical(node.right)
            case ast.Name():
                return is_truth(node.id)
            case ast.Compare() | ast.UnaryOp(op=ast.Invert()):
                return True
        return False

    text = replaced(_QUOTED_OR_DOT, text, ".", f"Q({EVERY_COLUMN!r})")
    node = parse_expression(text)
    carets = [n for n in ast.walk(node) if isinstance(n, ast.BinOp) and type(n.op) is ast.BitXor]
    if all(map(is_logical, carets)):
        return node
    if any(map(is_logical, carets)):
        raise ValueError(f"'^' means two things in {text!r}. Write ** for a power, != for xor.")
    return parse_expression(replaced(_QUOTED_OR_CARET, text, "^", "**"))


def refuse_bar(formula: object) -> None:
    """Refuse ``y ~ x | id``, which is fixest's way to name fixed effects, and explain ours."""
    if not isinstance(formula, str):
        return
    depth = 0
    for piece in _PIECE.findall(formula):
        depth += _depth_change(piece)
        if piece == "|" and depth == 0:
            raise ValueError(
                "Fixed effects are not written after '|' here. For 'y ~ x | id + year', write "
                "'y ~ x + EntityEffects + TimeEffects' with entity='id' and time='year'. Add "
                "'+ factors(0)' for no factors, and '+ C(name)' for any further effects."
            )


def _depth_change(piece: str) -> int:
    """Return 1 for an opening bracket, -1 for a closing one, and 0 for any other piece."""
    if piece in _OPENING:
        return 1
    return -1 if piece in _CLOSING else 0


def has_dot(token: Token) -> bool:
    """Whether a token is ``.``, or an expression with ``.`` in it."""
    return token == "." or (isinstance(token, ast.expr) and EVERY_COLUMN in variables(token))


def for_column(token: Token, name: str) -> ast.expr:
    """Return a token's expression with the column ``name`` in place of its ``.``."""
    node = ast.Name(EVERY_COLUMN, ast.Load()) if isinstance(token, str) else copy.deepcopy(token)
    for inner in ast.walk(node):
        if isinstance(inner, ast.Name) and inner.id == EVERY_COLUMN:
            inner.id = name
    return node


class _Unquote(ast.NodeTransformer):
    """Replaces each call Q('some name') by a name node with that text."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.Name(name, ast.Load())
        return self.generic_visit(node)


def readable(node: ast.expr) -> str:
    """An expression as results show it, with names unquoted."""
    return node.id if isinstance(node, ast.Name) else ast.unparse(node)


def source(node: ast.expr) -> str:
    """The one spelling of an expression that ``parse_expression`` reads back."""
    # Names that Python cannot spell are quoted in place, and restored once the text is written.
    odd = {n: n.id for n in ast.walk(node) if isinstance(n, ast.Name) and not _is_word(n.id)}
    for name_node, name in odd.items():
        name_node.id = f"Q({name!r})"
    text = readable(node)
    for name_node, name in odd.items():
        name_node.id = name
    return text


def _is_word(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def variables(node: ast.expr) -> list[str]:
    """The names that an expression reads, other than those it calls."""
    nodes = list(ast.walk(node))
    called = {inner.func for inner in nodes if isinstance(inner, ast.Call)}
    return [inner.id for inner in nodes if isinstance(inner, ast.Name) and inner not in called]


def extract_inputs(
    node: ast.expr, is_input: Callable[[ast.Call], bool], value_of: Callable[[ast.expr, bool], Any]
) -> tuple[str, dict[str, Any]]:
    """Return an expression as Python text that reads only ``_input0``, ..., and their values.

    An input is a free name, or an inner call for which ``is_input`` is true. ``value_of`` gives
    its value, and is also told whether the expression calls it. The names that a lambda or a
    comprehension binds are left as they are.
    """
    nodes = list(ast.walk(node))
    bound_names = {inner.arg for inner in nodes if isinstance(inner, ast.arg)}
    bound_names |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    inputs: dict[str, Any] = {}

    def is_extracted(inner: ast.Name | ast.Call) -> bool:
        if isinstance(inner, ast.Call) and (inner is node or not is_input(inner)):
            return False
        return bound_names.isdisjoint(variables(inner))

    def extract(inner: Any, called: bool = False) -> Any:
        """Return a copy of a node, or of a list of nodes, with the inputs replaced."""
        if isinstance(inner, list):
            return [extract(item) for item in inner]
        if not isinstance(inner, ast.AST):
            return inner
        if isinstance(inner, ast.Name | ast.Call) and is_extracted(inner):
            key = f"_input{len(inputs)}"
            inputs[key] = value_of(inner, called)
            return ast.Name(key, ast.Load())
        fields = ast.iter_fields(inner)
        return type(inner)(**{key: extract(item, key == "func") for key, item in fields})

    return ast.unparse(extract(node)), inputs


def is_factors(node: ast.AST) -> bool:
    """Whether this is a ``factors(...)`` term."""
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "factors"


def is_simple_call(node: ast.Call) -> bool:
    """Whether a call spells out its arguments, and passes no private one."""
    starred = any(isinstance(argument, ast.Starred) for argument in node.args)
    return not starred and all(k.arg and not k.arg.startswith("_") for k in node.keywords)


def split_formula(formula: str, is_truth: Callable[[str], bool]) -> tuple[list[Token], list[Token]]:
    """The operators and expressions on each side of the ``~``.

    ``is_truth`` tells whether a name is that of a column of truth values.
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as '. ~ factors(2)'; got {formula!r}.")
    tokens = list(_tokenize(formula, is_truth))
    if tokens.count("~") != 1 or "~" in (tokens[0], tokens[-1]):
        raise ValueError(
            "A formula has series on the left of one '~' and terms on its right, "
            f"as in '. ~ factors(2)'; got {formula[:80]!r}."
        )
    middle = tokens.index("~")
    return tokens[:middle], tokens[middle + 1 :]


def _tokenize(formula: str, is_truth: Callable[[str], bool]) -> Iterator[Token]:
    """Yield a formula's operators as text, and its names, calls and {...} as parsed expressions."""
    pieces = _PIECE.finditer(formula)
    for match in pieces:
        piece = match.group()
        start, end = match.span()
        excerpt = formula[start : start + _EXCERPT]
        if piece in _OPERATORS:
            yield piece
        elif piece[0] == "`" and len(piece) > 1:
            yield ast.Name(piece[1:-1], ast.Load())
        elif piece == "{":
            inside = formula[end : _close(pieces, excerpt) - 1]
            yield _parse_typed(f"I({inside})", is_truth)
        elif piece.isdecimal() and formula[:start].rstrip().endswith(("**", "^")):
            yield piece
        elif not re.match(r"\w", piece) or piece.replace(".", "").isdecimal():
            raise ValueError(
                f"Cannot read {piece!r} in the formula, at {excerpt!r}. Put "
                "a name like this between two backticks, and arithmetic inside I(...)."
            )
        elif formula[end : end + 1] in ("(", "["):
            next(pieces)  # the opening bracket
            yield _parse_typed(formula[start : _call_end(formula, pieces, start)], is_truth)
        else:
            yield ast.Name(piece, ast.Load())


def _call_end(formula: str, pieces: Iterator[re.Match[str]], start: int) -> int:
    """Where a call ends, with any chain that follows it: ``x.rolling(3).mean()``."""
    excerpt = formula[start : start + _EXCERPT]
    end = _close(pieces, excerpt)
    while end < len(formula) and formula[end] in ".([":
        piece = next(pieces)
        end = piece.end() if formula[end] == "." else _close(pieces, excerpt)
    return end


def _close(pieces: Iterator[re.Match[str]], excerpt: str) -> int:
    """Pass over the pieces up to the bracket that closes an open one; return its end."""
    depth = 1
    for match in pieces:
        depth += _depth_change(match.group())
        if depth == 0:
            return match.end()
    raise ValueError(f"A bracket is never closed in the formula, at {excerpt!r}. Close it.")


def signed_series(tokens: list[Token]) -> list[tuple[bool, Token]]:
    """The entries of the left side, each with whether it is added or taken away."""
    entries: list[tuple[bool, Token]] = []
    groups = [True]  # whether the whole side, and each open bracket in it, is added
    added = True
    expects_entry = True
    for token in tokens:
        if expects_entry and token == "(":
            groups.append(added)
        elif expects_entry and (token == "." or isinstance(token, ast.expr)):
            entries.append((added, token))
            expects_entry = False
        elif not expects_entry and token in ("+", "-"):
            added = groups[-1] if token == "+" else not groups[-1]
            expects_entry = True
        elif not expects_entry and token == ")" and len(groups) > 1:
            groups.pop()
        else:
            shown = token if isinstance(token, str) else readable(token)
            raise ValueError(
                f"Did not expect {shown!r} on the left of the formula, which lists series with "
                "'+' and '-'. Put arithmetic inside I(...), and odd names in backticks."
            )
    if expects_entry or len(groups) > 1:
        raise ValueError("The left of the formula is unfinished: add a series or a ')' before '~'.")
    return entries
