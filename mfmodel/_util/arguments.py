"""Validators whose errors name the argument, the rule and the value received."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

MOST_REPEATS = 1_000_000  # draws, starts or replications; far more would only exhaust the memory
MOST_LAGS = 1_000  # more is taken for a mistake


def check_int(value: object, name: str, minimum: int = 0, maximum: float = math.inf) -> int:
    """Return ``value`` as an int from ``minimum`` to ``maximum``."""
    message = f"{name} must be an integer of at least {minimum}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < minimum:
        raise ValueError(message)
    if int(value) > maximum:
        raise ValueError(f"{name} must be at most the limit of {maximum:,}; got {value!r}.")
    return int(value)


def check_seed(seed: object) -> int | None:
    """Return ``seed`` if it is None or an integer that is not negative."""
    return None if seed is None else check_int(seed, "seed")


def check_float(value: object, name: str, above: float = 0.0, below: float = math.inf) -> float:
    """Return ``value`` as a float strictly between ``above`` and ``below``."""
    rule = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
    message = f"{name} must be a finite number {rule}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not above < float(value) < below:
        raise ValueError(message)
    return float(value)


def check_bool(value: object, name: str) -> bool:
    """Return ``value`` as a bool, refusing what is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value
