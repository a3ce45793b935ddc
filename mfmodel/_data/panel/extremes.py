"""Refuse data in units so large or small that the results could not be floats."""

from collections.abc import Hashable, Sequence

import numpy as np

from mfmodel._data.panel.data import Data
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray, IntArray

# Powers of ten, for a series' or a covariate's size and for their ratio. They leave room
# for sums above, and below for the digits of a standard error.
_LOWEST = -305
_HIGHEST = 306
# A fit without standardisation forms sums of squares, which double the power.
_LOWEST_UNSCALED = -145
_HIGHEST_UNSCALED = 145


def refuse_extreme_units(data: Data, units: IntArray, standardized: bool) -> None:
    """Refuse series, covariates or slopes whose order of magnitude is near the limits of floats.

    The order of a variable is log10 of its largest absolute value, and that of a slope is the
    series' order less the covariate's. Only the series at the positions ``units`` are checked.
    """
    if not len(units):
        return
    table = data.table
    series_powers = _powers(np.maximum(-table.lowest, table.highest)[units])
    # A few huge outliers do no harm, so a series with a huge value is judged by its median.
    for place in np.flatnonzero(series_powers > _HIGHEST_UNSCALED):
        cells = np.abs(table.values[:, units[place]])
        series_powers[place] = np.median(np.log10(cells[cells > 0]))

    def refuse(powers: FloatArray, subject: str, remedy: str) -> None:
        beyond = (powers < _LOWEST) | (powers > _HIGHEST)
        if beyond.any():
            raise ValueError(
                f"{subject} of {count_of(beyond.sum(), 'series')} are of the order "
                f"1e{powers[beyond][0]:+.0f}, too near or beyond the limits of floats: "
                f"{name_some(table.columns[units[beyond]])}. {remedy}"
            )

    refuse(series_powers, "The values", "Change their units.")
    median_power = np.median(series_powers)
    if not (standardized or _LOWEST_UNSCALED < median_power < _HIGHEST_UNSCALED):
        raise ValueError(
            f"The values are of the order 1e{median_power:+.0f}, too extreme to fit with "
            "standardize=False. Divide the panel by a constant, or pass standardize=True."
        )
    for name, values in data.covariates.items():
        largest = np.fmax.reduce(np.abs(values), axis=0)
        powers = _powers(np.broadcast_to(largest, len(table.columns))[units])
        remedy = "Change that covariate's units."
        refuse(powers, f"The values of {name_some([name])} in the equations", remedy)
        refuse(series_powers - powers, f"The slopes on {name_some([name])}", remedy)


def refuse_extreme_sizes(y: FloatArray, regressors: FloatArray, names: Sequence[Hashable]) -> None:
    """Refuse a regression of one series whose values or slopes are near the limits of floats.

    ``y`` is (T,), and ``regressors`` is (n, k), with these k ``names``.
    """
    y_power = _powers(np.fmax.reduce(np.abs(y), initial=0.0))
    powers = _powers(np.fmax.reduce(np.abs(regressors), axis=0, initial=0.0))
    orders = [("The values of y", y_power)]
    for name, power in zip(names, powers, strict=True):
        orders.append((f"The values of {name_some([name])}", power))
        orders.append((f"The slopes of y on {name_some([name])}", y_power - power))
    for subject, power in orders:
        if not _LOWEST <= power <= _HIGHEST:
            raise ValueError(
                f"{subject} are of the order 1e{power:+.0f}, too near or beyond the limits of "
                "floats. Change the data's units."
            )


def _powers(sizes: FloatArray) -> FloatArray:
    """Return log10 of each size, and 0 for a size that is zero or NaN."""
    return np.log10(np.where(sizes > 0, sizes, 1.0))
