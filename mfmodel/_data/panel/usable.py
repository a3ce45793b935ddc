"""Decide which periods and units can enter a fit, and say why the others cannot."""

from dataclasses import dataclass

import numpy as np

from mfmodel._data.panel.collinear import find_collinearity
from mfmodel._data.panel.data import Data
from mfmodel._time.frequency import quarterly_columns
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import BoolArray, FloatArray, IntArray

MISSING_RULES = ("mask", "drop-thin", "drop-units", "drop-periods", "raise")
_ROUNDING = 1e-13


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
    """Twice the parameters: a modal regression can pass through as many cells as it has those."""
    return max(min(2 * n_parameters, n_available), 1)


def observed_cells(data: Data) -> BoolArray:
    """Where the series and all its covariates have a value."""
    if data.table.complete and not data.covariates:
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
    """Leave out what cannot be fitted, until all that remains can.

    With ``thin``, a period needs one cell only, unless ``missing`` says otherwise.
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
        holed = sieve.counts(axis=0) < len(sieve.periods)
        sieve.drop_units(holed, "missing values (missing='drop-units')")
    elif missing == "drop-periods":
        holed = sieve.counts(axis=1) < len(sieve.units)
        sieve.drop_periods(holed, "missing values (missing='drop-periods')")

    _check_size(sieve, n_factors, n_regressors)
    shape = None
    while shape != sieve.observed.shape:
        shape = sieve.observed.shape
        per_unit = max(fewest_observations(n_regressors + n_factors, shape[0]), 2)
        counts = sieve.counts(axis=0)
        sieve.drop_units(counts < per_unit, _fewer_than(per_unit))
        sieve.drop_units(sieve.constant(), "a constant value")
        per_period = 1 if thin and missing == "mask" else fewest_observations(n_factors, shape[1])
        sieve.drop_periods(sieve.counts(axis=1) < per_period, _fewer_than(per_period))
        _check_size(sieve, n_factors, n_regressors)
        sieve.drop_collinear()
    n_cells = int(sieve.counts(axis=0).sum())
    return Usable(sieve.periods, sieve.units, n_cells, sieve.notices())


def find_pooled_usable(data: Data, per_unit: int, per_period: int) -> Usable:
    """For slopes that all units share: each unit and period needs only so many observations."""
    sieve, shape = _Sieve(data), None
    while shape != sieve.observed.shape:
        shape = sieve.observed.shape
        sieve.drop_units(sieve.counts(axis=0) < per_unit, _fewer_than(per_unit))
        sieve.drop_periods(sieve.counts(axis=1) < per_period, _fewer_than(per_period))
    return Usable(sieve.periods, sieve.units, int(sieve.observed.sum()), sieve.notices())


def _fewer_than(count: int) -> str:
    return "no observations" if count == 1 else f"fewer than {count} observations"


def _check_size(sieve: "_Sieve", n_factors: int, n_regressors: int) -> None:
    n_periods, n_units = sieve.observed.shape
    most = min(n_periods - n_regressors, n_units) - 1
    if n_factors > most:
        remedy = f"Use n_factors={most} or fewer." if most >= 0 else "Nothing is left to fit."
        if most < 0 < n_factors:
            remedy += " Fewer factors need fewer observations in each series and period."
        if sieve.n_given == 1:
            remedy += " If the data is long, pass entity= and time= to from_formula."
        raise TooFewObservationsError(
            " ".join(
                [
                    f"The panel is too small for {count_of(n_factors, 'factor')} and "
                    f"{count_of(n_regressors, 'regressor')}: it has "
                    f"{count_of(n_periods, 'usable period')} and {n_units:,} usable series.",
                    remedy,
                    *sieve.notices(),
                ]
            )
        )


class _Sieve:
    """The periods and units that remain, and the reasons for which the others went."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self.observed = observed_cells(data)
        self.periods, self.units = (np.arange(size) for size in self.observed.shape)
        self.n_given = len(self.units)
        self._dropped: dict[tuple[str, str], list[object]] = {}
        self._cell_notices = [
            f"The covariate {name_some([name])} is missing in {data.table.describe(lost)}. "
            f"Left out {count_of(lost.sum(), 'observation')} for that reason."
            for name, values in data.covariates.items()
            if (lost := self._lost_to(values)).any()
        ]
        if (
            data.weights is not None
            and (lost := (data.weights == 0) & ~np.isnan(data.table.values)).any()
        ):
            self._cell_notices.append(
                f"Left out {count_of(lost.sum(), 'observation')} of weight zero, in "
                f"{data.table.describe(lost)}."
            )

    def _lost_to(self, covariate: FloatArray) -> BoolArray:
        return np.isnan(covariate).reshape(len(covariate), -1) & ~np.isnan(self._data.table.values)

    def counts(self, axis: int) -> IntArray:
        if self._data.table.complete and not self._cell_notices:
            return np.full(self.observed.shape[1 - axis], self.observed.shape[axis])
        return self.observed.sum(axis=axis)

    def constant(self) -> BoolArray:
        table = self._data.table
        if len(self.periods) == len(table.index) and not self._cell_notices:
            lowest, highest = table.lowest[self.units], table.highest[self.units]
        else:
            values = table.values[np.ix_(self.periods, self.units)]
            lowest = values.min(axis=0, where=self.observed, initial=np.inf)
            highest = values.max(axis=0, where=self.observed, initial=-np.inf)
        return highest / 2 - lowest / 2 <= _ROUNDING / 2 * np.abs(highest)

    def drop_units(self, dropped: BoolArray, reason: str) -> None:
        if dropped.any():
            labels = self._data.table.columns[self.units[dropped]]
            self._dropped.setdefault(("series", reason), []).extend(labels)
            self.units, self.observed = self.units[~dropped], self.observed[:, ~dropped]

    def drop_periods(self, dropped: BoolArray, reason: str) -> None:
        if dropped.any():
            labels = self._data.table.index[self.periods[dropped]]
            self._dropped.setdefault(("period", reason), []).extend(labels)
            self.periods, self.observed = self.periods[~dropped], self.observed[~dropped]

    def drop_collinear(self) -> None:
        found = find_collinearity(self._data, self.observed, self.periods, self.units)
        if found is None:
            return
        if len(found.units) == len(self.units):
            raise ValueError(
                f"In every series, {found.description}. Remove it. Each series has its own "
                "slopes, so a covariate must vary over time and add to the other regressors."
            )
        reason = f"collinear regressors (in the first, {found.description})"
        self.drop_units(np.isin(self.units, found.units), reason)

    def notices(self) -> tuple[str, ...]:
        left_out = (
            f"Left out {count_of(len(labels), noun)} with {reason}: {name_some(labels)}."
            for (noun, reason), labels in self._dropped.items()
        )
        return (*self._cell_notices, *left_out)
