"""A formula with all that it learnt from the data, ready for new data and for a file."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._data.formula.covariates import Covariates, Product
from mfmodel._data.formula.evaluator import Evaluator
from mfmodel._data.formula.names import CallerNames
from mfmodel._data.formula.responses import Response, build_endog, is_available
from mfmodel._data.formula.syntax import parse_expression, source
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Values, share
from mfmodel._time.spacing import is_dated
from mfmodel._util.plain import decode, encode

FORMAT = 1

Frames: TypeAlias = dict[str, pd.Series | pd.DataFrame]
States: TypeAlias = dict[str, dict[str, Any]]


@dataclass(repr=False, eq=False)
class FormulaSpec:
    """What ``build_design`` learnt. It holds no data, and ``apply`` never changes it."""

    formula: str
    entity: Hashable
    time: Hashable
    long: bool
    max_cells: int
    responses: list[Response] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    # Whether all units share each variable that the right side reads, and each covariate.
    shared_variables: dict[str, bool] = field(default_factory=dict)
    shared_covariates: dict[str, bool] = field(default_factory=dict)
    left_states: States = field(default_factory=dict)
    right_states: States = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    names: CallerNames = field(default_factory=CallerNames)
    # False once restored from a file, whose text may be anyone's.
    trusted: bool = True
    # The expressions that only a trusted formula can run.
    code: set[str] = field(default_factory=set)

    def __repr__(self) -> str:
        return f"FormulaSpec({self.formula!r})"

    def apply(
        self, new: pd.DataFrame, context: Mapping[str, Any] | None = None
    ) -> tuple[pd.DataFrame, Frames]:
        """The series and covariates of new data, transformed as those first seen were."""
        left = self.reader(new, context)
        responses = [entry for entry in self.responses if self.long or is_available(entry, left)]
        return build_endog(responses, left), self.covariates(left)

    def reader(self, new: pd.DataFrame, context: Mapping[str, Any] | None) -> Evaluator:
        """The left side's evaluator for new data."""
        if not isinstance(context, Mapping | None):
            raise TypeError(f"context must be a mapping of names, or None; got {context!r}.")
        context = {} if context is None else context
        spec = replace(self, names=self.names.renewed(context), steps=dict(self.steps))
        entity = _key_in(new, self.entity)
        time = _key_in(new, self.time)
        table = FormulaData(new, entity, time, self.max_cells)
        if (table.units is not None) != self.long:
            layout = "long, a row for each unit and period" if self.long else "wide, a row a period"
            raise ValueError(f"New data must be laid out as the formula's data was: {layout}.")
        return spec.evaluator(table, context, learning=False)

    def covariates(self, left: Evaluator) -> Frames:
        """Return the covariates of the new data that the evaluator ``left`` reads, by name."""

        def prepare(name: str, values: Values) -> Values:
            return _as_shared(name, values) if self.shared_variables.get(name) else values

        right = left.other_side(self.right_states, prepare)
        columns = Covariates(right, self.levels).columns(self.products)
        if list(columns) != list(self.shared_covariates):
            raise ValueError(
                f"New data gives the covariates {list(columns)}, but the formula's data gave "
                f"{list(self.shared_covariates)}. Use functions that always give the same columns."
            )
        return self.frames(columns, left.table)

    def evaluator(
        self, table: FormulaData, context: Mapping[str, Any], learning: bool
    ) -> Evaluator:
        """The left side's evaluator, which fills this specification if ``learning``."""
        return Evaluator(
            table=table,
            context=context,
            names=self.names,
            states=self.left_states,
            steps=self.steps,
            learning=learning,
            trusted=self.trusted,
            code=self.code,
        )

    def frames(self, columns: dict[str, Values], table: FormulaData) -> Frames:
        """Return each covariate as a Series (T) if all units share it, else a DataFrame (T, N)."""
        frames: Frames = {}
        for name, values in columns.items():
            if self.shared_covariates[name]:
                array = _as_shared(name, values).array[:, 0]
                frames[name] = pd.Series(array, table.periods, name=name, copy=True)
            else:
                array = np.broadcast_to(values.array, table.shape)
                frames[name] = pd.DataFrame(array, table.periods, table.units, copy=True)
        return frames

    def to_dict(self) -> dict[str, Any]:
        """A description in JSON's own types. The caller's functions appear by name only."""
        constants = {}
        lost = list(self.names.lost)
        for name, value in self.names.kept.items():
            try:
                constants[name] = encode(value)
            except TypeError:
                lost.append(name)
        return {
            "format": FORMAT,
            "formula": self.formula,
            "entity": encode(self.entity),
            "time": encode(self.time),
            "long": self.long,
            "max_cells": int(self.max_cells),
            "responses": [
                [encode(label), None if node is None else source(node)]
                for label, node in self.responses
            ],
            "products": [
                [[source(node), bool(reduced)] for node, reduced in product]
                for product in self.products
            ],
            "shared_variables": [list(pair) for pair in self.shared_variables.items()],
            "shared_covariates": [list(pair) for pair in self.shared_covariates.items()],
            "left_states": _encode_states(self.left_states),
            "right_states": _encode_states(self.right_states),
            "levels": {key: encode(levels) for key, levels in self.levels.items()},
            "steps": dict(self.steps),
            "columns": sorted(self.names.columns),
            "constants": constants,
            "needs_context": sorted(lost),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "FormulaSpec":
        """Restore ``to_dict``'s description. Its expressions are parsed, and nothing is run."""
        version = saved.get("format") if isinstance(saved, Mapping) else None
        if isinstance(version, int) and version > FORMAT:
            raise ValueError(
                f"The saved formula has format {version}, but this version of mfmodel reads up to "
                f"{FORMAT}. Upgrade mfmodel."
            )
        try:
            return cls(
                formula=str(saved["formula"]),
                entity=decode(saved["entity"]),
                time=decode(saved["time"]),
                long=bool(saved["long"]),
                max_cells=int(saved["max_cells"]),
                responses=[
                    Response(decode(label), None if text is None else parse_expression(text))
                    for label, text in saved["responses"]
                ],
                products=[
                    [(parse_expression(text), bool(reduced)) for text, reduced in product]
                    for product in saved["products"]
                ],
                shared_variables=dict(saved["shared_variables"]),
                shared_covariates=dict(saved["shared_covariates"]),
                left_states=_decode_states(saved["left_states"]),
                right_states=_decode_states(saved["right_states"]),
                levels={_respell(key): decode(value) for key, value in saved["levels"].items()},
                steps={clock: float(step) for clock, step in saved["steps"].items()},
                names=CallerNames(
                    kept={name: decode(value) for name, value in saved["constants"].items()},
                    lost=list(saved["needs_context"]),
                    columns=set(saved["columns"]),
                ),
                trusted=False,
            )
        except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise ValueError(
                f"The saved formula is damaged ({type(error).__name__}: {error}). "
                "Use another copy of the file, or fit and save again."
            ) from error


def _key_in(new: Any, key: Hashable) -> Hashable:
    """The entity or time to look for. New data may carry it in its index under another name."""
    if not isinstance(new, pd.DataFrame) or key in new.columns or key in new.index.names:
        return key
    return None if new.index.nlevels > 1 or is_dated(new.index) else key


def _as_shared(name: str, values: Values) -> Values:
    """Return a variable as one column (T, 1), or raise if it differs between units."""
    shared = share(values, needed=False)
    if shared is None:
        raise ValueError(
            f"{name!r} was the same for all units in the formula's data, but differs between units "
            "in the new data. Give it one value in each period."
        )
    return shared


def _respell(expression: str) -> str:
    """A saved key in the spelling of this Python, which may differ from the one that saved it."""
    return source(parse_expression(expression))


def _encode_states(states: States) -> dict[str, Any]:
    return {key: {name: encode(v) for name, v in state.items()} for key, state in states.items()}


def _decode_states(states: Mapping[str, Any]) -> States:
    return {
        _respell(key): {name: decode(value) for name, value in state.items()}
        for key, state in states.items()
    }
