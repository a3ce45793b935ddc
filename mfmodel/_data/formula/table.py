"""Wide or long data, seen as variables on one grid of periods by units."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.formula.values import Values, from_series
from mfmodel._data.frames import as_pandas
from mfmodel._data.long import long_layout
from mfmodel._time.parsing import numpy_dates
from mfmodel._time.spacing import time_likeness, time_order
from mfmodel._util.messages import DataWarning, count_of, name_some, show, warn
from mfmodel._util.types import BoolArray, FloatArray


class FormulaData:
    """The caller's data, on a grid of periods by units.

    Wide data has ``units`` None and one column on the grid; long data has a column for each unit.
    ``_rows`` gives the row of the data for each cell of the grid, and -1 where there is none.
    """

    def __init__(self, data: Any, entity: Hashable, time: Hashable, max_cells: int) -> None:
        data = as_pandas(data)
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"A formula needs its data as a pandas DataFrame; got {type(data).__name__}. "
                "Wrap it in pd.DataFrame(...), with the column names that the formula uses."
            )
        if data.shape[0] == 0:
            raise ValueError("The data has no rows. Pass a DataFrame with at least one period.")
        self.data = data
        self.max_cells = max_cells
        entities, times = _keys(data, entity, time)
        times = numpy_dates(times)
        self.entity = None if entities is None else entities.name
        self.time = times.name
        self.units: pd.Index | None = None
        if entities is None:
            _check_wide_periods(times)
            order = time_order(times, declared=time is not None)
            self.periods = times if (np.diff(order) > 0).all() else times[order]
            self._rows = order[:, None]
        else:
            layout = long_layout(entities, times, max_cells=max_cells)
            self.periods = layout.periods.rename(self.time)
            self.units = layout.units.rename(self.entity)
            self._rows = np.full((len(self.periods), len(self.units)), -1)
            self._rows[layout.rows, layout.columns] = np.arange(len(data))
        self.shape: tuple[int, int] = (len(self.periods), self._rows.shape[1])
        self._keys = {
            str(key.name): key
            for key in (entities, times)
            if key is not None and key.name is not None
        }
        self._positions: dict[str, list[int]] = {}
        for position, label in enumerate(data.columns):
            self._positions.setdefault(str(label), []).append(position)

    def __contains__(self, name: str) -> bool:
        return name in self._positions or name in self._keys

    @property
    def names(self) -> list[str]:
        """The columns as a formula spells them, without the entity and the time."""
        return [name for name in self._positions if name not in self._keys]

    def position(self, name: str) -> int | None:
        """Where the one column of this name is, if there is any."""
        positions = self._positions.get(name)
        if positions and len(positions) > 1:
            raise ValueError(
                f"The data has {len(positions)} columns named {name!r}. "
                "Rename them, or drop all but one."
            )
        return positions[0] if positions else None

    def holds_truth_values(self, name: str) -> bool:
        """Whether a column of this name is there, and is all zeros and ones."""
        position = self.position(name)
        return position is not None and set(self.data.iloc[:, position].dropna().unique()) <= {0, 1}

    def variable(self, name: str) -> Values:
        """A column, or the periods or units, by name."""
        position = self.position(name)
        if position is not None:
            return self.spread(self.data.iloc[:, position], name)
        return self.spread(self._keys[name], name)

    def column(self, value: object, argument: str) -> Values | None:
        """An argument that names a column or is one, on the grid; None if it is neither."""
        if self.units is None:
            return None
        if isinstance(value, str):
            if value not in self:
                raise ValueError(
                    f"{argument}={value!r} is not a column of the data, which has "
                    f"{name_some(self.names, 8)}."
                )
            return self.variable(value)
        if isinstance(value, list):
            value = pd.Index(value, tupleize_cols=False)
        is_by_unit = (
            isinstance(value, pd.Series)
            and self.entity is not None
            and value.index.name == self.entity
        )
        if self.is_row_data(value) and not is_by_unit:
            return self.spread(value, argument)
        return None

    def is_row_data(self, value: object) -> bool:
        """Whether something from outside the data has a value for each of its rows."""
        if isinstance(value, pd.Series):
            labels = self.data.index
            return value.index.equals(labels) or (
                value.index.is_unique
                and value.index.nlevels == labels.nlevels
                and bool(labels.isin(value.index).all())
            )
        arrays = np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
        return isinstance(value, arrays) and value.shape == (len(self.data),)

    def spread(self, column: Any, name: str) -> Values:
        """Put a value for each row of the data on the grid."""
        if isinstance(column, pd.Series) and not column.index.equals(self.data.index):
            column = column.reindex(self.data.index)
        values = from_series(pd.Series(column))
        # Row -1, which stands for an absent row, picks the NaN added at the end.
        spread = Values(np.append(values.array, np.nan)[self._rows], values.dtype)
        self.require_finite(spread, name)
        return spread

    def wide_series(self, names: list[str]) -> FloatArray:
        """Return the named columns of wide data as floats (T, len(names)), in the order of time."""
        frame = self.data.iloc[:, np.array([self.position(name) for name in names], dtype=int)]
        plain = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], dtype=bool)
        result = np.empty((len(frame), len(names)))
        result[:, plain] = frame.loc[:, plain].to_numpy(float, na_value=np.nan)[self._rows[:, 0]]
        # Columns of other types, or with infinities, take the slow way, which names what is wrong.
        suspects = np.flatnonzero(~plain | (plain & np.isinf(result).any(axis=0)))
        others = {names[column]: self.variable(names[column]) for column in suspects}
        self.require_numbers(others)
        for column in suspects:
            result[:, column] = others[names[column]].array[:, 0]
        return result

    def locate(self, cells: BoolArray) -> str:
        """The first marked cell in words: ``1990Q1``, or ``1990Q1 for 'USA'``."""
        row, column = np.unravel_index(cells.argmax(), cells.shape)
        period = show(self.periods[int(row)])
        if self.units is None or cells.shape[1] != len(self.units):
            return period
        return f"{period} for {name_some([self.units[int(column)]])}"

    def require_finite(self, values: Values, name: str) -> None:
        """Refuse infinities."""
        if not values.numeric:
            return
        infinite = np.isinf(values.array)
        if infinite.any():
            raise ValueError(
                f"{name!r} has {count_of(infinite.sum(), 'infinite value')}, first at "
                f"{self.locate(infinite)}. Correct them, or set them to NaN to leave them out."
            )

    def require_numbers(self, variables: Mapping[str, Values], advice: str = "") -> None:
        """Refuse dates and text, naming the variables that hold them."""
        not_numeric = {name: values for name, values in variables.items() if not values.numeric}
        if not not_numeric:
            return
        for name, values in not_numeric.items():
            if isinstance(values.array[~values.missing][0], datetime.date | pd.Period):
                raise ValueError(
                    f"{name!r} holds dates, not numbers. If these are the periods, pass "
                    f"time={name!r} or make them the index; else leave {name!r} out.{advice}"
                )
        name, *other_names = not_numeric
        values = not_numeric[name]
        text = text_cells(values)
        cells = text if text.any() else ~values.missing
        listing = f"{name!r} (first at {self.locate(cells)}: {values.array[cells][0]!r})"
        if other_names:
            listing += f", {name_some(other_names)}"
        verb = "contain" if other_names else "contains"
        raise ValueError(
            f"{count_of(len(not_numeric), 'series')} {verb} text or other values that are not real "
            f"numbers: {listing}. "
            "Convert them with pd.to_numeric or leave them out; name a column of periods with "
            f"time=, and one of units with entity=.{advice}"
        )


def text_cells(values: Values) -> BoolArray:
    """The observed cells that cannot be read as numbers."""
    codes, distinct = pd.factorize(values.array.ravel())
    unreadable = pd.to_numeric(pd.Series(distinct).astype(str), errors="coerce").isna().to_numpy()
    return np.append(unreadable, False)[codes].reshape(values.array.shape)


def _keys(data: pd.DataFrame, entity: Hashable, time: Hashable) -> tuple[pd.Index | None, pd.Index]:
    """Return each row's unit (None in wide data) and period.

    Whichever the caller has not named is taken from the index. Of two levels, the one that looks
    more like time is the period, and in a tie the second.
    """
    if entity is not None and entity == time:
        raise ValueError(f"entity and time must name different columns; both are {entity!r}.")
    entities = None if entity is None else _key(data, entity, "entity")
    times = None if time is None else _key(data, time, "time")
    if entities is not None and times is not None:
        return entities, times
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    spare = [level for level in levels if level.name is None or level.name not in (entity, time)]
    if len(levels) == 1 and entities is None:
        return None, data.index if times is None else times
    if len(levels) == 2 and entities is None and times is None:
        first, second = map(time_likeness, levels)
        if first == 1 and second == 0:  # only its values suggest that the first level is time
            warn(
                f"The index's first level ({name_some(levels[0].unique(), 2)}) was taken for the "
                "periods. Name the levels, and pass entity= and time= to choose.",
                DataWarning,
            )
        return (levels[1], levels[0]) if first > second else (levels[0], levels[1])
    if len(spare) == 1 and times is not None:
        return spare[0], times
    if (
        len(spare) == 1
        and entities is not None
        and (len(levels) == 2 or time_likeness(spare[0]) > 1)
    ):
        return entities, spare[0]
    raise ValueError(
        "Cannot tell the units and periods of this long data. Name both, with entity= and time=."
    )


def _key(data: pd.DataFrame, label: Hashable, argument: str) -> pd.Index:
    """Return the one column or index level named ``label``."""
    if not isinstance(label, Hashable):
        raise TypeError(f"{argument} must be the name of one column; got a {type(label).__name__}.")
    positions = [position for position, column in enumerate(data.columns) if column == label]
    if len(positions) == 1:
        return pd.Index(data.iloc[:, positions[0]])
    if not positions and label in data.index.names:
        return data.index.get_level_values(list(data.index.names).index(label))
    raise ValueError(
        f"{argument}={label!r} must name one column or index level, but the data has "
        f"{len(positions) or 'none'} of that name. Its columns are {name_some(data.columns, 8)}."
    )


def _check_wide_periods(periods: pd.Index) -> None:
    """Refuse wide data in which a period is missing or repeated."""
    if periods.hasnans:
        raise ValueError(
            f"The period is missing in {count_of(len(periods[periods.isna()]), 'row')}, first at "
            f"position {periods.isna().argmax()}. Fill it in, or drop those rows."
        )
    if periods.has_duplicates:
        raise ValueError(
            f"Some periods have more than one row: "
            f"{name_some(periods[periods.duplicated()].unique())}. Keep one row for each, "
            "or name the columns of long data with entity= and time=."
        )
