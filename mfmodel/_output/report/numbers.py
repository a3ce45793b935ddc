"""Numbers written so that their significant digits can be read at any scale."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

# Beyond these limits, a number is easier to read with an exponent.
_MOST_DECIMALS = 7
_LARGEST_FIXED = 1e7
_MOST_DIGITS = 10  # before and after the point together

# A number below 0.001 without an exponent. The group holds its significant digits.
_SMALL = re.compile(r"-?0\.000+([1-9]\d*)")


def format_numbers(values: ArrayLike, digits: int = 4) -> list[str]:
    """Write a column of numbers with common decimals, so that their points line up.

    The median magnitude gets ``digits`` significant digits. An entry that would be very long, or
    would keep fewer than two digits, is written with an exponent.
    """
    numbers = np.asarray(values, dtype=float).ravel()
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    typical = float(np.sort(sizes)[(len(sizes) - 1) // 2]) if sizes.size else 1.0
    decimals = max(digits - 1 - math.floor(math.log10(typical)), 0)
    if decimals > _MOST_DECIMALS or typical >= _LARGEST_FIXED:
        return [_with_exponent(number, digits) for number in numbers.tolist()]
    smallest = 10.0 ** (1 - decimals)
    largest = min(_LARGEST_FIXED, 10.0 ** (_MOST_DIGITS - decimals))

    def write(number: float) -> str:
        if number == 0 or smallest <= abs(number) < largest:
            return f"{number + 0.0:.{decimals}f}"  # adding zero takes the sign off -0.0
        is_negligible = abs(number) < min(smallest, typical / 10)
        return _with_exponent(number, 2 if is_negligible else digits)

    return [write(number) for number in numbers.tolist()]


def format_number(value: float, digits: int = 4) -> str:
    """Write one number with ``digits`` significant digits."""
    return format_numbers([value], digits)[0]


def _with_exponent(number: float, digits: int) -> str:
    return "0" if number == 0 else f"{number:.{digits - 1}e}"


def in_one_notation(words: list[str]) -> list[str]:
    """Return a row of written numbers in which all small ones have an exponent, if any has."""
    if not any("e-" in word for word in words):
        return words
    rewritten = []
    for word in words:
        small = _SMALL.fullmatch(word)
        if small:
            word = _with_exponent(float(word), digits=len(small[1]))
        rewritten.append(word)
    return rewritten
