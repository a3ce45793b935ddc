"""A pandas index as strict JSON, and back. Saved files depend on these keys for good."""

import datetime
import json
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._util.plain import decode, encode

Encoded = dict[str, Any]

_TIME_UNITS = ("s", "ms", "us", "ns")


def encode_index(index: pd.Index, what: str) -> Encoded:
    """Describe ``index``, the labels of ``what``, and check that they come back unchanged."""
    try:
        encoded = _encode(index)
        restored = decode_index(json.loads(json.dumps(encoded, allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise TypeError(f"The labels of the {what} cannot be saved. {error}") from error
    if not _as_shown(restored).equals(_as_shown(index)) or restored.names != index.names:
        raise TypeError(
            f"The labels of the {what}, of dtype {index.dtype}, would change if saved. Convert "
            "them to text, numbers or pandas dates, and fit again."
        )
    return encoded


def decode_index(encoded: Encoded) -> pd.Index:
    """Return the index that :func:`encode_index` described."""
    index: pd.Index
    match encoded["kind"]:
        case "range":
            index = pd.RangeIndex(encoded["start"], encoded["stop"], encoded["step"])
        case "period":
            ordinals = np.array(encoded["ordinals"], dtype=np.int64)
            index = pd.PeriodIndex.from_ordinals(ordinals, freq=encoded["freq"])
        case "datetime":
            dates = pd.DatetimeIndex(_ticks(encoded, "datetime64"))
            if encoded["zone"] is not None:
                dates = dates.tz_localize("UTC").tz_convert(_read_zone(encoded["zone"]))
            index = pd.DatetimeIndex(dates, freq=_read_offset(encoded["freq"]))
        case "timedelta":
            ticks = _ticks(encoded, "timedelta64")
            index = pd.TimedeltaIndex(ticks, freq=_read_offset(encoded["freq"]))
        case "categorical":
            dtype = pd.CategoricalDtype(decode_index(encoded["categories"]), encoded["ordered"])
            index = pd.CategoricalIndex(pd.Categorical.from_codes(encoded["codes"], dtype=dtype))
        case "multi":
            levels: Any = [decode_index(level) for level in encoded["levels"]]
            index = pd.MultiIndex(levels, encoded["codes"])
        case "values":
            index = _typed(decode(encoded["values"]), encoded["dtype"])
        case kind:
            raise ValueError(f"{kind!r} is no kind of index")
    return index.set_names(decode(encoded["names"]))


def _as_shown(index: pd.Index) -> pd.Index:
    """Return the index in local times, since two libraries' objects for one zone are unequal."""
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def _encode(index: Any) -> Encoded:
    """Return an index's kind, its names, and what else is needed to rebuild one of that kind."""
    parts: Encoded
    match index:
        case pd.RangeIndex():
            parts = {"kind": "range", "start": index.start, "stop": index.stop, "step": index.step}
        case pd.PeriodIndex():
            parts = {"kind": "period", "ordinals": index.asi8.tolist(), "freq": index.freqstr}
        case pd.DatetimeIndex():
            parts = {"kind": "datetime", "zone": _encode_zone(index.tz), **_encode_ticks(index)}
        case pd.TimedeltaIndex():
            parts = {"kind": "timedelta", **_encode_ticks(index)}
        case pd.CategoricalIndex():
            parts = {
                "kind": "categorical",
                "categories": _encode(index.categories),
                "codes": index.codes.tolist(),
                "ordered": bool(pd.Categorical(index).ordered),
            }
        case pd.MultiIndex():
            parts = {
                "kind": "multi",
                "levels": [_encode(level) for level in index.levels],
                "codes": [codes.tolist() for codes in index.codes],
            }
        case _:
            nullable = not isinstance(index.dtype, np.dtype)
            values = [None if nullable and label is pd.NA else label for label in index.tolist()]
            # pandas reads the name of Arrow's own string type as that of another dtype.
            dtype = str(index.dtype).replace("string[pyarrow]", "utf8[pyarrow]")
            parts = {"kind": "values", "values": encode(values), "dtype": dtype}
    return {**parts, "names": encode(list(index.names))}


def _typed(values: list[Any], dtype: str) -> pd.Index:
    """Return an index of ``values`` with the named dtype, or else the one that pandas infers."""
    labels = pd.Index(values, dtype=object, tupleize_cols=False)
    if dtype == "object":
        return labels
    if dtype == "str":  # the default for text, which pandas 2 keeps as objects
        return pd.Index(values)
    try:
        return labels.astype(dtype)
    except (ImportError, NameError):  # an Arrow dtype, where pyarrow is not installed
        return pd.Index(values)


def _encode_ticks(index: Any) -> Encoded:
    """Describe dates or durations as whole numbers of their unit of time, with their frequency."""
    return {"ticks": index.asi8.tolist(), "unit": index.unit, "freq": _encode_offset(index.freq)}


def _ticks(encoded: Encoded, dtype: str) -> np.ndarray:
    """Return the array of ``dtype`` that :func:`_encode_ticks` described."""
    if encoded["unit"] not in _TIME_UNITS:
        raise ValueError(f"{encoded['unit']!r} is no unit of time")
    return np.array(encoded["ticks"], dtype=np.int64).view(f"{dtype}[{encoded['unit']}]")


def _encode_zone(zone: Any) -> str | float | None:
    """Return a time zone's name in the IANA database, or else its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, pytz
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]  # dateutil
    if name:
        return str(name)
    offset = zone.utcoffset(None)
    if offset is None:
        raise TypeError(
            f"The time zone {zone!r} has no name. Give it one, as in .tz_convert('Europe/Paris')."
        )
    return float(offset.total_seconds())


def _read_zone(zone: str | float) -> str | datetime.timezone:
    return zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))


def _encode_offset(offset: Any) -> Encoded | None:
    """Describe a frequency by its class, as pandas renames aliases, and they leave out holidays."""
    if offset is None:
        return None
    keywords = {name: value for name, value in offset.kwds.items() if name != "calendar"}
    if isinstance(offset, pd.offsets.BusinessHour):
        for name in ("start", "end"):
            keywords[name] = [f"{time:%H:%M}" for time in keywords[name]]
    encoded = {"name": type(offset).__name__, "n": int(offset.n), "normalize": offset.normalize}
    try:
        encoded["keywords"] = encode(keywords)
        _read_offset(encoded)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"Their frequency {offset!r} has no plain form. Set data.index.freq = None."
        ) from error
    return encoded


def _read_offset(encoded: Encoded | None) -> Any:
    """Return the frequency that :func:`_encode_offset` described."""
    if encoded is None:
        return None
    kind: Any = getattr(pd.offsets, encoded["name"], None)
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        raise ValueError(f"{encoded['name']!r} is no frequency")
    return kind(encoded["n"], encoded["normalize"], **decode(encoded["keywords"]))
