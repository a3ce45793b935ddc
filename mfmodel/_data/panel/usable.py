"""Decide which periods and units can enter a fit, and say why the others cannot."""

from dataclasses import dataclass

import numpy as np

from mfmodel._data.panel.collinear import find_collinearity
from mfmodel._data.panel.data import Data
from mfmodel._time.frequency import quarterly_columns
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, IntArray

MISSING_RULES = ("mask", "drop-thin", "drop-units", "drop-periods", "raise")
_ROUNDING = 1e-13  # a series whose range is within this share of its size is constant


class TooFewObservationsError(ValueError):
    """The usable part of the panel is too small for the number of factors."""


@dataclass(frozen=True)
class Usable:
    """Positions of the periods and units that enter a fit, and a notice for all that do not."""

    periods: IntArray
    units: IntArray
    n_cells: int
    notices: tuple[str, ...]


def fewest_observations(n_parameters: int, n_available: int) -> int:
    """Return the observations that a regression needs: twice its parameters, or all there are.

    A modal regression can fit as many observations exactly as it has parameters.
    """
    return max(min(2 * n_parameters, n_available), 1)


def observed_cells(data: Data) -> BoolArray:
    """Return a mask (T, N) of the cells with a value, all covariates and a positive weight."""
    if data.table.complete and not data.covariates and data.weights is None:
        return np.broadcast_to(True, data.table.values.shape)
    observed = ~np.isnan(data.table.values)
    for values in data.covariates.values():
        observed &= ~np.isnan(values).reshape(len(values), -1)
    return observed if data.weights is None else observed & (data.weights > 0)


def refuse_missing(data: Data) -> None:
    """Apply ``missing="raise"``."""
    observed = observed_cells(data)
    if not observed.all():
        raise ValueError(
            f"Values or covariates are missing in {data.table.describe(~observed)}. Fill them in, "
            "or pass missing='mask' to fit the cells that are observed."
        )


def find_usable(data: Data, n_factors: int, missing: str, thin: bool = False) -> Usable:
    """Return the periods and units that can be fitted, under the rule ``missing``.

    Leaving out a unit can leave a period with too few observations, and the reverse, so the
    checks are repeated until nothing more is left out. With ``thin`` and ``missing="mask"``, a
    period needs only one observation.
    """
    sieve = _Sieve(data)
    n_regressors = len(data.regressor_names)
    sieve.drop_units(
        quarterly_columns(data.table.index, data.table.values),
        "one value a quarter among monthly ones (pass such a series to nowcast as y)",
    )
    if missing not in ("mask", "drop-thin"):
        sieve.drop_periods(sieve.counts(axis=1) == 0, "no observations")
        sieve.drop_units(sieve.counts(axis=0) == 0, "no observations")
    if missing == "drop-units":
        incomplete = sieve.counts(axis=0) < len(sieve.periods)
        sieve.drop_units(incomplete, "missing values (missing='drop-units')")
    elif missing == "drop-periods":
        incomplete = sieve.counts(axis=1) < len(sieve.units)
        sieve.drop_periods(incomplete, "missing values (missing='drop-periods')")

    _check_size(sieve, n_factors, n_regressors)
    shape = None
    while shape != sieve.observed.shape:
        shape = sieve.observed.shape
        n_periods, n_units = shape
        per_unit = max(fewest_observations(n_regressors + n_factors, n_periods), 2)
        sieve.drop_units(sieve.counts(axis=0) < per_unit, _fewer_than(per_unit))
        sieve.drop_units(sieve.constant(), "a constant value")
        per_period = 1 if thin and missing == "mask" else fewest_observations(n_factors, n_units)
        sieve.drop_periods(sieve.counts(axis=1) < per_period, _fewer_than(per_period))
        _check_size(sieve, n_factors, n_regressors)
        sieve.drop_collinear()
    n_cells = int(sieve.counts(axis=0).sum())
    return Usable(sieve.periods, sieve.units, n_cells, sieve.notices())


def find_pooled_usable(data: Data, per_unit: int, per_period: int) -> Usable:
    """Return the units and periods with at least ``per_unit`` and ``per_period`` observations.

    Nothing more is asked of them, because all units share the slopes.
    """
    sieve = _Sieve(data)
    shape = None
    while shape != sieve.observed.shape:
        shape = sieve.observed.shape
        sieve.drop_units(sieve.counts(axis=0) < per_unit, _fewer_than(per_unit))
        sieve.drop_periods(sieve.counts(axis=1) < per_period, _fewer_than(per_period))
    return Usable(sieve.periods, sieve.units, int(sieve.observed.sum()), sieve.notices())


def _fewer_than(count: int) -> str:
    return "no observations" if count == 1 else f"fewer than {count} observations"


def _check_size(sieve: "_Sieve", n_factors: int, n_regressors: int) -> None:
    """Refuse a panel unless n_factors < min(T - n_regressors, N), for the T and N that remain."""
    n_periods, n_units = sieve.observed.shape
    most_factors = min(n_periods - n_regressors, n_units) - 1
    if n_factors <= most_factors:
        return
    sentences = [
        f"The panel is too small for {count_of(n_factors, 'factor')} and "
        f"{count_of(n_regressors, 'regressor')}: it has "
        f"{count_of(n_periods, 'usable period')} and {n_units:,} usable series."
    ]
    if most_factors >= 0:
        sentences.append(f"Use n_factors={most_factors} or fewer.")
    else:
        sentences.append("Nothing is left to fit.")
        if n_factors > 0:
            sentences.append("Fewer factors need fewer observations in each series and period.")
    if sieve.n_original_units == 1:
        sentences.append("If the data is long, pass entity= and time= to from_formula.")
    sentences.extend(sieve.notices())
    raise TooFewObservationsError(" ".join(sentences))


def _left_out_cell_notices(data: Data) -> list[str]:
    """Return a notice for each missing covariate or zero weight that costs observations."""
    notices = []
    table = data.table
    for name, values in data.covariates.items():
        lost = np.isnan(values).reshape(len(values), -1) & ~np.isnan(table.values)
        if lost.any():
            notices.append(
                f"The covariate {name_some([name])} is missing in {table.describe(lost)}. "
                f"Left out {count_of(lost.sum(), 'observation')} for that reason."
            )
    if data.weights is not None:
        lost = (data.weights == 0) & ~np.isnan(table.values)
        if lost.any():
            notices.append(
                f"Left out {count_of(lost.sum(), 'observation')} of weight zero, in "
                f"{table.describe(lost)}."
            )
    return notices


class _Sieve:
    """The periods and units that remain, and the reasons for which the others went."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self.observed = observed_cells(data)
        n_periods, n_units = self.observed.shape
        self.periods = np.arange(n_periods)
        self.units = np.arange(n_units)
        self.n_original_units = n_units
        self._dropped: dict[tuple[str, str], list[object]] = {}  # labels, by noun and reason
        self._cell_notices = _left_out_cell_notices(data)

    def counts(self, axis: int) -> IntArray:
        """Return the number of observations in each unit (``axis=0``) or period (``axis=1``)."""
        if self._data.table.complete and not self._cell_notices:
            return np.full(self.observed.shape[1 - axis], self.observed.shape[axis])
        return self.observed.sum(axis=axis)

    def constant(self) -> BoolArray:
        """Return a mask of the units whose observed values are equal but for rounding."""
        table = self._data.table
        if len(self.periods) == len(table.index) and not self._cell_notices:
            lowest, highest = table.lowest[self.units], table.highest[self.units]
        else:
            values = table.values[np.ix_(self.periods, self.units)]
            lowest = values.min(axis=0, where=self.observed, initial=np.inf)
            highest = values.max(axis=0, where=self.observed, initial=-np.inf)
        # highest - lowest <= _ROUNDING |highest|, halved so that the range cannot overflow.
        return highest / 2 - lowest / 2 <= _ROUNDING / 2 * np.abs(highest)

    def drop_units(self, dropped: BoolArray, reason: str) -> None:
        if dropped.any():
            labels = self._data.table.columns[self.units[dropped]]
            self._dropped.setdefault(("series", reason), []).extend(labels)
            self.units = self.units[~dropped]
            self.observed = self.observed[:, ~dropped]

    def drop_periods(self, dropped: BoolArray, reason: str) -> None:
        if dropped.any():
            labels = self._data.table.index[self.periods[dropped]]
            self._dropped.setdefault(("period", reason), []).extend(labels)
            self.periods = self.periods[~dropped]
            self.observed = self.observed[~dropped]

    def drop_collinear(self) -> None:
        """Drop the units whose regressors are collinear, or raise if that is all of them."""
        collinearity = find_collinearity(self._data, self.observed, self.periods, self.units)
        if collinearity is None:
            return
        if len(collinearity.units) == len(self.units):
            raise ValueError(
                f"In every series, {collinearity.description}. Remove it. Each series has its own "
                "slopes, so a covariate must vary over time and add to the other regressors."
            )
        reason = f"collinear regressors (in the first, {collinearity.description})"
        self.drop_units(np.isin(self.units, collinearity.units), reason)

    def notices(self) -> tuple[str, ...]:
        """Return a sentence for each reason for which cells, periods or units were left out."""
        left_out = (
            f"Left out {count_of(len(labels), noun)} with {reason}: {name_some(labels)}."
            for (noun, reason), labels in self._dropped.items()
        )
        return (*self._cell_notices, *left_out)
