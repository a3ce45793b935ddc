"""What every model of a panel has: its data, its settings, and a kind by which it is loaded."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import pandas as pd

from mfmodel._base.fit import Request
from mfmodel._base.results import Results
from mfmodel._core.alternation import Stopping
from mfmodel._data.formula.design import Design, build_design
from mfmodel._data.formula.names import capture_context
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.labels import UsableData
from mfmodel._output.storage.record import Record
from mfmodel._runtime.progress import progress_bar
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import check_float, check_int
from mfmodel._util.messages import SpecificationWarning, count_of, warn

MODELS: dict[str, type["PanelModel"]] = {}


class PanelModel(ABC):
    """A panel with its settings. A model never changes; ``fit`` returns separate results."""

    _KIND: ClassVar[str]  # its name in saved files and summaries
    _RULES: ClassVar[tuple[str, ...]]  # the names that n_factors accepts, the default first
    _UNIT: ClassVar[str] = "series"  # what it calls a column
    _settings: dict[str, Any]
    _data: Data
    _spec: FormulaSpec | None = None
    fit: Callable[..., Results]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "_KIND" in vars(cls):
            MODELS[cls._KIND] = cls

    @property
    def endog(self) -> pd.DataFrame:
        """The T x N panel as the model read it."""
        return self._data.table.to_frame()

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._settings.get("formula") if self._spec is None else self._spec.formula

    def __repr__(self) -> str:
        n_periods, n_units = self._data.table.values.shape
        return (
            f"<{type(self).__name__}: {count_of(n_periods, 'period')} x "
            f"{count_of(n_units, self._UNIT)}, n_factors={self._settings['n_factors']!r}>"
        )

    @abstractmethod
    def _decode(self, record: Record, used: UsableData) -> object:
        """Return the results in a saved file, for a model that has its settings and data again."""

    @property
    def _request(self) -> Request:
        return Request(self._KIND, self._settings, self._spec)

    @contextmanager
    def _fitting(
        self, tol: float, maxiter: int, n_threads: int | None, progress: bool | None
    ) -> Iterator[Stopping]:
        """Hold the threads and the progress bar of a fit, and yield its rule for stopping."""
        tol = check_float(tol, "tol")
        maxiter = check_int(maxiter, "maxiter", 1)
        with (
            use_threads(n_threads, self._data.table.values.size),
            progress_bar(progress, "Fitting") as advance,
        ):
            yield Stopping(tol, maxiter, advance)

    def _check_n_factors(self, n_factors: object) -> int | str:
        """Return ``n_factors`` if it is a count, or the name of one of this model's rules."""
        if not isinstance(n_factors, str):
            return check_int(n_factors, "n_factors")
        if n_factors not in self._RULES:
            rules = ", ".join(map(repr, self._RULES))
            if len(self._RULES) > 1:
                rules = f"one of {rules}"
            raise ValueError(
                f"n_factors must be an integer of at least 0 or {rules}; got {n_factors!r}."
            )
        return n_factors


def warn_if_at_ceiling(rule: str, n_factors: int, ceiling: int, allowed: int) -> None:
    """Warn if a rule chose the most factors that it could.

    The ``ceiling`` is what the settings ``allowed``, or less if the panel cannot bear so many.
    """
    if n_factors != ceiling:
        return
    if ceiling == allowed:
        remedy = (
            "Raise max_factors to see whether there are more. If the series trend or move "
            "smoothly, difference them first: persistence passes for factors."
        )
    else:
        remedy = "The panel is too small or sparse to try more; give n_factors to force more."
    warn(
        f"The rule {rule!r} chose {count_of(n_factors, 'factor')}, the most that it "
        f"was allowed (max_factors={ceiling}). {remedy}",
        SpecificationWarning,
    )


def read_formula(
    formula: str,
    data: pd.DataFrame,
    entity: Hashable,
    time: Hashable,
    context: int | Mapping[str, Any] | None,
    max_cells: int,
    settings: dict[str, Any],
    reserved: Collection[str] = (),
) -> Design:
    """Return the panels that a formula describes. Any count of factors goes into ``settings``.

    A ``from_formula`` must call this directly, since ``context`` counts frames from its caller.
    """
    names = capture_context(context, depth=2)
    design = build_design(
        formula,
        data,
        entity=entity,
        time=time,
        context=names,
        max_cells=max_cells,
        reserved=reserved,
    )
    if "exog" in settings:
        raise TypeError("from_formula takes no exog. Put the covariates in the formula.")
    if design.n_factors is not None:
        if "n_factors" in settings:
            raise TypeError("Give the count in factors(...) or as n_factors=, not in both.")
        if design.n_factors != "auto":
            settings["n_factors"] = design.n_factors
    return design
