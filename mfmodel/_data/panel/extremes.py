"""Refuse data in units so large or small that the results could not be floats."""

import numpy as np

from mfmodel._data.panel.data import Data
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray, IntArray

# Powers of ten, for a series' or a covariate's size and for their ratio. They leave room
# for sums above, and below for the digits of a standard error.
_LOWEST, _HIGHEST = -305, 306
_LOWEST_UNSCALED, _HIGHEST_UNSCALED = -145, 145  # a fit forms sums of squares


def refuse_extreme_units(data: Data, units: IntArray, standardized: bool) -> None:
    """Check the series at the positions ``units``, and the slopes that they will have."""
    table = data.table
    sizes = _powers(np.maximum(-table.lowest, table.highest)[units])
    for place in np.flatnonzero(sizes > _HIGHEST_UNSCALED):  # a few wild cells do no harm
        cells = np.abs(table.values[:, units[place]])
        sizes[place] = np.median(np.log10(cells[cells > 0]))

    def refuse(powers: FloatArray, subject: str, remedy: str) -> None:
        beyond = (powers < _LOWEST) | (powers > _HIGHEST)
        if beyond.any():
            raise ValueError(
                f"{subject} of {count_of(beyond.sum(), 'series')} are of the order "
                f"1e{powers[beyond][0]:+.0f}, too near or beyond the limits of floats: "
                f"{name_some(table.columns[units[beyond]])}. {remedy}"
            )

    refuse(sizes, "The values", "Change their units.")
    if not (standardized or _LOWEST_UNSCALED < np.median(sizes) < _HIGHEST_UNSCALED):
        raise ValueError(
            f"The values are of the order 1e{np.median(sizes):+.0f}, too extreme to fit with "
            "standardize=False. Divide the panel by a constant, or pass standardize=True."
        )
    for name, values in data.covariates.items():
        own = np.fmax.reduce(np.abs(values), axis=0)
        powers = _powers(np.broadcast_to(own, len(table.columns))[units])
        remedy = "Change that covariate's units."
        refuse(powers, f"The values of {name_some([name])} in the equations", remedy)
        refuse(sizes - powers, f"The slopes on {name_some([name])}", remedy)


def _powers(sizes: FloatArray) -> FloatArray:
    return np.log10(np.where(sizes > 0, sizes, 1.0))
