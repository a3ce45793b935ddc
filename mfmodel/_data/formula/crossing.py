"""What crossing terms will do, judged before formulaic expands them. Terms are x0, x1, ..."""

import math
import re

MOST_TERMS = 5_000  # from one crossing; each would be a covariate of every series
_MOST_PRODUCTS = 300_000  # formulaic forms all n^k for a power, before it drops the repeats
_HIGHEST_POWER = 100  # above this, n^k is too slow even to compute
_MOST_DIGITS = 9  # of a number in the formula; so many already exceed every limit
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "**": 4, "^": 4}


def lost_powers(algebra: str) -> list[str]:
    """The terms that are crossed with themselves, as in ``x**2`` or ``x:x``."""
    unbracketed = re.sub(r"\( (x\d+) \)", r"\1", algebra)
    # A term, followed by a power other than 0 or 1, or by * or : and the same term.
    crossed = re.findall(r"\b(x\d+) (?:(?:\*\*|\^) (?![01]\b)|[*:] \1\b)", unbracketed)
    return list(dict.fromkeys(crossed))


def refuse_large_crossings(tokens: list[str]) -> None:
    """Refuse a right side in which some crossing would make too many terms.

    The algebra is evaluated on the numbers of terms, as if no term were repeated, with a stack of
    operands and a stack of operators. Errors of syntax are left to formulaic.
    """
    counts: list[int] = []
    operators: list[str] = []
    previous_tokens = ["(", *tokens]
    for previous, token in zip(previous_tokens, [*tokens, ")"], strict=True):
        if token == "(":
            operators.append(token)
        elif token == ")" or token in _PRECEDENCE:
            if previous == "(" or previous in _PRECEDENCE:
                continue  # a sign
            # Apply the operators that bind at least as tightly, back to the last open bracket.
            while operators and _PRECEDENCE.get(operators[-1], -1) >= _PRECEDENCE.get(token, 0):
                if len(counts) < 2:
                    return
                right = counts.pop()
                left = counts.pop()
                counts.append(_count_terms(operators.pop(), left, right))
            if token != ")":
                operators.append(token)
            elif operators:
                operators.pop()
        elif token.isdecimal():
            counts.append(int(token[:_MOST_DIGITS]))
        else:
            counts.append(1)


def _count_terms(operator: str, left: int, right: int) -> int:
    """Return the most terms that an operator makes of ``left`` and ``right`` terms, or raise.

    For m and n terms, ``:`` makes m n and ``*`` makes m n + m + n. The power k of m terms makes
    C(m, 1) + ... + C(m, k), and ``right`` is then k.
    """
    if operator == "-":
        return left
    if operator in ("**", "^"):
        if right > _HIGHEST_POWER or left**right > _MOST_PRODUCTS:
            raise _too_many_terms()
        count = sum(math.comb(left, size) for size in range(1, right + 1))
    elif operator == "*":
        count = left * right + left + right
    elif operator == ":":
        count = left * right
    else:
        return left + right
    if count > MOST_TERMS:
        raise _too_many_terms()
    return count


def _too_many_terms() -> ValueError:
    return ValueError(
        f"The formula crosses too many terms: the limit is {MOST_TERMS:,} from one crossing, "
        f"and {_MOST_PRODUCTS:,} for n**k with n terms to the power k. Cross fewer, or write "
        "(a + b + c)**2 for the pairs alone."
    )
