"""What crossing terms will do, judged before formulaic expands them. Terms are x0, x1, ..."""

import math
import re

MOST_TERMS = 5_000  # from one crossing; each would be a covariate of every series
_MOST_PRODUCTS = 300_000  # formulaic forms all n^k for a power, before it drops the repeats
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "**": 4, "^": 4}


def lost_powers(algebra: str) -> list[str]:
    """The terms that are crossed with themselves, as in ``x**2`` or ``x:x``."""
    alone = re.sub(r"\( (x\d+) \)", r"\1", algebra)
    return list(dict.fromkeys(re.findall(r"\b(x\d+) (?:(?:\*\*|\^) (?![01]\b)|[*:] \1\b)", alone)))


def refuse_large_crossings(tokens: list[str]) -> None:
    """Count the terms as if none were repeated. Faults of syntax are left to formulaic."""
    counts: list[int] = []
    waiting: list[str] = []
    for previous, token in zip(["(", *tokens], [*tokens, ")"], strict=True):
        if token == "(":
            waiting.append(token)
        elif token == ")" or token in _PRECEDENCE:
            if previous == "(" or previous in _PRECEDENCE:
                continue  # a sign
            while waiting and _PRECEDENCE.get(waiting[-1], -1) >= _PRECEDENCE.get(token, 0):
                if len(counts) < 2:
                    return
                counts[-2:] = [_combine(waiting.pop(), *counts[-2:])]
            waiting = waiting[:-1] if token == ")" else [*waiting, token]
        else:
            counts.append(int(token[:9]) if token.isdecimal() else 1)


def _combine(operator: str, left: int, right: int) -> int:
    if operator in ("**", "^"):
        too_slow = right > 100 or left**right > _MOST_PRODUCTS
        count = 0 if too_slow else sum(math.comb(left, size + 1) for size in range(right))
    elif operator in ("*", ":"):
        too_slow, count = False, left * right + (left + right) * (operator == "*")
    else:
        return left + right * (operator != "-")
    if too_slow or count > MOST_TERMS:
        raise ValueError(
            f"The formula crosses too many terms: the limit is {MOST_TERMS:,} from one crossing, "
            f"and {_MOST_PRODUCTS:,} for n**k with n terms to the power k. Cross fewer, or write "
            "(a + b + c)**2 for the pairs alone."
        )
    return count
