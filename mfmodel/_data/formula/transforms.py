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
class CallSite:
    """One call in a formula: its data, its text, and what it has learnt."""

    table: FormulaData
    label: str
    state: dict[str, Any]


def lag(site: CallSite, x: Values, k: Any = None, *, offset: Any = None) -> Values:
    """Return x_{t-k} within each unit, NaN outside the sample. A negative ``k`` gives a lead.

    ``k`` defaults to 1. formulaic 1.1 calls it ``offset``.
    """
    if k is not None and offset is not None:
        raise TypeError("give k or offset, not both")
    if k is None:
        k = 1 if offset is None else offset
    if isinstance(k, bool) or not isinstance(k, Integral):
        raise TypeError(f"the number of periods must be an integer; got {k!r}")
    n_periods = len(x.array)
    shift = max(min(int(k), n_periods), -n_periods)  # a huge k would overflow NumPy's integers
    origins = np.arange(n_periods) - shift
    inside = (origins >= 0) & (origins < n_periods)
    shifted = np.full_like(x.array, np.nan)
    shifted[inside] = x.array[origins[inside]]
    return Values(shifted, x.dtype)


def diff(site: CallSite, x: Values, k: int = 1) -> Values:
    """Return x_t - x_{t-k} within each unit."""
    k = check_int(k, f"k in {site.label}", 1)
    return Values(x.array - lag(site, x, k).array)


def dlog(site: CallSite, x: Values, k: int = 1) -> Values:
    """Return log x_t - log x_{t-k} within each unit."""
    logs = compute(np.log, [x], {}, site.table, f"The logarithm in {site.label}")
    return diff(site, logs, k)


def scale(
    site: CallSite, x: Values, center: Any = True, scale: Any = True, ddof: int = 1
) -> Values:
    """Return (x - mean) / divisor, with each unit's mean and divisor from the data first seen.

    ``center`` and ``scale`` are each True to estimate it, False to skip it, or a number to use.
    """
    units = site.table.units
    state = site.state
    if not state:
        state.update(_moments(x, center, scale, check_int(ddof, f"ddof in {site.label}")))
        state["units"] = None if units is None or x.array.shape[1] == 1 else units.tolist()
    mean = np.array(state["mean"], dtype=float)
    divisor = np.array(state["scale"], dtype=float)
    if state["units"] is not None and units is not None:
        known = {unit: position for position, unit in enumerate(state["units"])}
        # A unit that was not seen before gets -1, which picks the NaN added at the end.
        positions = [known.get(unit, -1) for unit in units]
        mean = np.append(mean, np.nan)[positions]
        divisor = np.append(divisor, np.nan)[positions]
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
    """Return each unit's "mean" and "scale" as lists, with NaN where they are undefined.

    Over a unit's n observed values, mean = sum(x) / n if ``center`` is True, and
    scale = sqrt(sum((x - mean)^2) / (n - ddof)) if ``scale`` is True.
    """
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
        degrees_of_freedom = np.where((count > ddof) & varies, count - ddof, np.nan)
        divisor = np.sqrt(np.nansum((array - mean) ** 2, axis=0) / degrees_of_freedom)
    return {"mean": mean.tolist(), "scale": np.where(divisor == 0, np.nan, divisor).tolist()}


def center(site: CallSite, x: Values) -> Values:
    """Subtract each unit's mean."""
    return scale(site, x, scale=False)


def standardize(
    site: CallSite, x: Values, center: Any = True, rescale: Any = True, ddof: int = 0
) -> Values:
    """``scale`` with patsy's names and defaults."""
    return scale(site, x, center, rescale, ddof)


OVER_TIME: dict[str, Any] = {"lag": lag, "diff": diff, "dlog": dlog}
LEARNING: dict[str, Any] = {"scale": scale, "center": center, "standardize": standardize}
