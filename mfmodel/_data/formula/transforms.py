"""Transforms that work within each unit and around missing values."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mfmodel._data.formula.elementwise import compute
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Values
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import DataWarning, name_some, warn


@dataclass(frozen=True)
class Site:
    """One call in a formula: its data, its text, and what it has learnt."""

    table: FormulaData
    label: str
    state: dict[str, Any]


def lag(site: Site, x: Values, k: Any = None, *, offset: Any = None) -> Values:
    """The value ``k`` periods earlier, or later if negative. formulaic 1.1 calls it ``offset``."""
    if k is not None and offset is not None:
        raise TypeError("give k or offset, not both")
    k = next((given for given in (k, offset) if given is not None), 1)
    if isinstance(k, bool) or not isinstance(k, Integral):
        raise TypeError(f"the number of periods must be an integer; got {k!r}")
    origins = np.arange(len(x.array)) - max(min(int(k), len(x.array)), -len(x.array))
    inside = (origins >= 0) & (origins < len(origins))
    shifted = np.full_like(x.array, np.nan)
    shifted[inside] = x.array[origins[inside]]
    return Values(shifted, x.dtype)


def diff(site: Site, x: Values, k: int = 1) -> Values:
    """The change over ``k`` periods."""
    return Values(x.array - lag(site, x, check_int(k, f"k in {site.label}", 1)).array)


def dlog(site: Site, x: Values, k: int = 1) -> Values:
    """The change in the logarithm over ``k`` periods."""
    return diff(site, compute(np.log, [x], {}, site.table, f"The logarithm in {site.label}"), k)


def scale(site: Site, x: Values, center: Any = True, scale: Any = True, ddof: int = 1) -> Values:
    """Subtract each unit's mean and divide by its standard deviation, or by the numbers given."""
    units, state = site.table.units, site.state
    if not state:
        state.update(_moments(x, center, scale, check_int(ddof, f"ddof in {site.label}")))
        state["units"] = None if units is None or x.array.shape[1] == 1 else units.tolist()
    mean, divisor = (np.array(state[key], dtype=float) for key in ("mean", "scale"))
    if state["units"] is not None and units is not None:
        known = {unit: position for position, unit in enumerate(state["units"])}
        positions = [known.get(unit, -1) for unit in units]
        mean, divisor = np.append(mean, np.nan)[positions], np.append(divisor, np.nan)[positions]
    result = (x.array - mean) / divisor
    lost = (np.isnan(result) & ~x.missing).any(axis=0)
    if lost.any():
        whom = f" for {name_some(units[lost])}" if units is not None and len(lost) > 1 else ""
        warn(
            f"{site.label} is set to missing{whom}: the series was constant, too short or absent "
            "in the data that set its mean and scale. Leave it out, or use it unscaled.",
            DataWarning,
        )
    return Values(result)


def _moments(x: Values, center: Any, scale: Any, ddof: int) -> dict[str, Any]:
    if not isinstance(center, Real) or not isinstance(scale, Real):
        raise TypeError("center and scale must each be True, False or a number")
    count = (~x.missing).sum(axis=0)
    # Summing each unit by itself rounds alike for wide and long data.
    array = np.asfortranarray(x.array)
    mean = np.full(len(count), float(center))
    divisor = np.full(len(count), 1.0 if scale is False else float(scale))
    if center is True:
        mean = np.nansum(array, axis=0) / np.where(count > 0, count, np.nan)
    if scale is True:
        # The mean of a constant series is rounded, so its deviations need not be exactly 0.
        varies = np.fmax.reduce(array) > np.fmin.reduce(array) if center is True else True
        freedom = np.where((count > ddof) & varies, count - ddof, np.nan)
        divisor = np.sqrt(np.nansum((array - mean) ** 2, axis=0) / freedom)
    return {"mean": mean.tolist(), "scale": np.where(divisor == 0, np.nan, divisor).tolist()}


def center(site: Site, x: Values) -> Values:
    """Subtract each unit's mean."""
    return scale(site, x, scale=False)


def standardize(
    site: Site, x: Values, center: Any = True, rescale: Any = True, ddof: int = 0
) -> Values:
    """``scale`` with patsy's names and defaults."""
    return scale(site, x, center, rescale, ddof)


OVER_TIME: dict[str, Any] = {"lag": lag, "diff": diff, "dlog": dlog}
LEARNING: dict[str, Any] = {"scale": scale, "center": center, "standardize": standardize}
