"""Numbers that publishers write in place of a missing value."""

from collections.abc import Iterator

import numpy as np

from mfmodel._typing import BoolArray, FloatArray

_COMMON = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
# These are often true values, so they count only where they stand far out.
_RARE = (-99.0, -99.9, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)


def equals(values: FloatArray, number: float) -> BoolArray:
    """Where ``values`` hold ``number``, even if it was once stored in single precision."""
    return (values == number) | (values == float(np.float32(number)))


def find_sentinels(
    values: FloatArray, lowest: FloatArray, highest: FloatArray
) -> Iterator[tuple[float, BoolArray]]:
    """Yield each suspect number with its cells, given each column's extremes."""
    for number in _COMMON + _RARE:
        reach = -lowest if number < 0 else highest
        columns = np.flatnonzero(reach >= 0.999 * abs(number))
        if not len(columns):
            continue
        found = np.zeros(values.shape, dtype=bool)
        for column in columns:
            cells = values[:, column]
            hits = equals(cells, number)
            if hits.any() and (number in _COMMON or _stands_out(number, cells[~hits])):
                found[:, column] = hits
        if found.any():
            yield number, found


def _stands_out(number: float, others: FloatArray) -> bool:
    return bool(abs(number) > 2 * np.fmax.reduce(others * np.sign(number), initial=0.0))
