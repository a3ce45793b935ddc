"""Labels and constants as strict JSON, and back.

Text, integers, finite floats, truth values, None and lists stand for themselves. Everything else
is an object with one key, which names its type. Saved files depend on these keys for good.
"""

import datetime
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def encode(value: Any) -> Any:
    """Return ``value`` in JSON's own types, or raise ``TypeError`` if it has no such form."""
    match value:
        case np.datetime64() | datetime.datetime():
            stamp = pd.Timestamp(value)
            zone = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
            return {"timestamp": [stamp.isoformat(), zone]}
        case np.timedelta64() | datetime.timedelta():
            return {"timedelta": pd.Timedelta(value).isoformat()}
        case np.bool_() | np.integer() | np.str_():
            return value.item()
        case None | str() | int():
            return value
        case float() | np.floating():
            return float(value) if math.isfinite(value) else {"float": str(float(value))}
        case list():
            return [encode(item) for item in value]
        case tuple() | range():
            return {"tuple": encode(list(value))}
        case dict():
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case np.ndarray() if value.dtype.kind in "biufU":
            return {"array": encode(value.tolist())}
        case datetime.date():
            return {"date": value.isoformat()}
        case pd.Period():
            return {"period": [value.ordinal, value.freqstr]}
        case pd.Interval():
            return {"interval": encode([value.left, value.right, value.closed])}
        case decimal.Decimal():
            return {"decimal": str(value)}
        case bytes():
            return {"bytes": value.hex()}
    raise TypeError(
        f"Cannot save the label {value!r}, of type {type(value).__name__}. "
        "Use text, numbers, dates or tuples of them as labels and levels."
    )


def _timestamp(parts: list[Any]) -> pd.Timestamp:
    text, zone = parts
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "array": np.array,
    "date": datetime.date.fromisoformat,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "interval": lambda parts: pd.Interval(*parts),
    "decimal": decimal.Decimal,
    "bytes": bytes.fromhex,
}


def decode(value: Any) -> Any:
    """Return the value that :func:`encode` described."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _DECODERS[kind](decode(content))
    return value
