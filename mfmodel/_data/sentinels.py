"""Numbers that publishers write in place of a missing value."""

from collections.abc import Iterator

import numpy as np

from mfmodel._util.types import BoolArray, FloatArray

_COMMON = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
# These are often true values, so they count only where they stand far out.
_RARE = (-99.0, -99.9, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)


def equals(values: FloatArray, number: float) -> BoolArray:
    """Where ``values`` hold ``number``, even if it was once stored in single precision."""
    single = float(np.float32(number)) if abs(number) < 1e38 else number
    return (values == number) | (values == single)


def find_sentinels(
    values: FloatArray, lowest: FloatArray, highest: FloatArray
) -> Iterator[tuple[float, BoolArray]]:
    """Yield each suspect number with its cells, given each column's extremes."""
    reach = np.fmax(-lowest, highest)
    furthest = np.fmax.reduce(reach, initial=0.0)
    for number in _COMMON + _RARE:
        if furthest < 0.999 * abs(number):
            continue
        columns = np.flatnonzero(reach >= 0.999 * abs(number))
        found = np.zeros(values.shape, dtype=bool)
        hit = False
        for column in columns:
            cells = values[:, column]
            hits = equals(cells, number)
            if hits.any() and (number in _COMMON or _stands_out(number, cells[~hits])):
                found[:, column] = hits
                hit = True
        if hit:
            yield number, found


def _stands_out(number: float, others: FloatArray) -> bool:
    return bool(abs(number) > 2 * np.fmax.reduce(others * np.sign(number), initial=0.0))
