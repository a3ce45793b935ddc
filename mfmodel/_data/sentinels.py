"""Numbers that publishers write in place of a missing value."""

from collections.abc import Iterator

import numpy as np

from mfmodel._util.types import BoolArray, FloatArray

_COMMON = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
# These are often true values, so they count only where they stand far out.
_RARE = (-99.0, -99.9, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)
_LARGEST_SINGLE = 1e38  # single precision overflows a little above this
_ROUNDED_DOWN = 0.999  # a code that was stored in single precision is at least this share of itself


def equals(values: FloatArray, number: float) -> BoolArray:
    """Where ``values`` hold ``number``, even if it was once stored in single precision."""
    single = float(np.float32(number)) if abs(number) < _LARGEST_SINGLE else number
    return (values == number) | (values == single)


def find_sentinels(
    values: FloatArray, lowest: FloatArray, highest: FloatArray
) -> Iterator[tuple[float, BoolArray]]:
    """Yield each likely code for missing values in ``values`` (T, N), with a mask of its cells.

    ``lowest`` and ``highest`` (N,) are the columns' extremes, which rule out most columns at once.
    """
    column_sizes = np.fmax(-lowest, highest)
    largest_size = np.fmax.reduce(column_sizes, initial=0.0)
    for number in _COMMON + _RARE:
        needed_size = _ROUNDED_DOWN * abs(number)
        if largest_size < needed_size:
            continue
        is_sentinel = np.zeros(values.shape, dtype=bool)
        occurs = False
        for column in np.flatnonzero(column_sizes >= needed_size):
            cells = values[:, column]
            matches = equals(cells, number)
            if matches.any() and (number in _COMMON or _stands_out(number, cells[~matches])):
                is_sentinel[:, column] = matches
                occurs = True
        if occurs:
            yield number, is_sentinel


def _stands_out(number: float, others: FloatArray) -> bool:
    """Whether ``number`` is over twice as far from zero as all the ``others`` of its sign."""
    return bool(abs(number) > 2 * np.fmax.reduce(others * np.sign(number), initial=0.0))
