"""What the modal, principal and quantile factor models share: the data and its preparation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mfmodel._core.alternation import Stopping
from mfmodel._core.gap_rule import Rung
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Solution
from mfmodel._core.rotation import Rotation
from mfmodel._core.start import Pilot
from mfmodel._data.formula.design import build_design
from mfmodel._data.formula.names import capture_context
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table, refuse_time_columns
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.panel import Panel, measure_scaling
from mfmodel._data.panel.usable import (
    MISSING_RULES,
    TooFewObservationsError,
    Usable,
    find_usable,
    refuse_missing,
)
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.fit import Fit, Request
from mfmodel._models.results.results import FactorResults
from mfmodel._models.results.selection import MOST_COMPARED, FactorSelection
from mfmodel._runtime.progress import progress_bar
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import check_bool, check_choice, check_float, check_int
from mfmodel._util.messages import (
    DataWarning,
    SpecificationWarning,
    count_of,
    warn,
)

Model = TypeVar("Model", bound="FactorModel")

DEFAULT_MAX_FACTORS = 8
LEAST_SHARE = 0.8  # of the cells; more factors leave more thin series out
_FEWEST_FOR_AUTO = 10  # fewer eigenvalues than this show no edge
MODELS: dict[str, type["FactorModel"]] = {}


class Count(NamedTuple):
    """A rule's choice, the data on which it chose, and the most that it could choose."""

    panel: Panel
    n_factors: int
    ceiling: int


class FactorModel(ABC):
    """A panel with its settings. A model never changes; ``fit`` returns separate results."""

    _KIND: ClassVar[str]  # its name in saved files and summaries
    _RESULTS: ClassVar[type[FactorResults]] = FactorResults
    _RULES: ClassVar[tuple[str, ...]]  # the names that n_factors accepts, the default first
    _compared: FactorSelection | None = None  # by the model's own rule; the summary shows it too
    _climbed: tuple[Rung, int] | None = None  # where that rule began, and its ceiling

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "_KIND" in vars(cls):
            MODELS[cls._KIND] = cls

    def __init__(
        self,
        endog: Any,
        n_factors: int | str,
        exog: Any,
        intercept: bool,
        standardize: bool | str,
        max_factors: int | None,
        missing: str,
        own_settings: Mapping[str, Any] | None = None,
    ) -> None:
        n_factors = self._check_n_factors(n_factors)
        is_text = isinstance(standardize, str)
        if not isinstance(standardize, bool | np.bool_) and not (
            is_text and standardize == "zscore"
        ):
            raise ValueError(f"standardize must be True, False or 'zscore'; got {standardize!r}.")
        self._settings: dict[str, Any] = {
            "n_factors": n_factors,
            "standardize": standardize if is_text else bool(standardize),
            "max_factors": None
            if max_factors is None
            else check_int(max_factors, "max_factors", 1),
            "missing": check_choice(missing, "missing", MISSING_RULES),
            **(own_settings or {}),
        }
        self._spec: FormulaSpec | None = None

        table = as_table(endog, "endog")
        refuse_time_columns(table)
        covariates = align_covariates(exog, table, by_label=isinstance(endog, pd.DataFrame))
        self._data = Data(table, covariates, check_bool(intercept, "intercept"))
        if missing == "raise":
            refuse_missing(self._data)
        self._usable: dict[int, Usable] = {}
        self._usable_for(n_factors if isinstance(n_factors, int) else 0)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: pd.DataFrame,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        context: int | Mapping[str, Any] | None = 0,
        max_cells: int = DEFAULT_MAX_CELLS,
        **settings: Any,
    ) -> Model:
        """Make a model from an R-style formula.

        Parameters
        ----------
        formula : str
            Such as ``". ~ factors(3)"`` or ``"ret ~ mkt + size + factors(2)"``.
        data : DataFrame
            Wide (a row for each period) or long (a row for each unit and period).
        entity, time : column label, optional
            The keys of long data. A two-level index serves as well.
        context : int, mapping or None
            Where to look for the names that ``data`` lacks: so many frames above the caller, or
            in this mapping.
        max_cells : int
            The largest panel that long data may spread to.
        **settings
            The other arguments of the class.
        """
        names = capture_context(context, depth=1)
        design = build_design(
            formula, data, entity=entity, time=time, context=names, max_cells=max_cells
        )
        design.add_count(settings)
        if settings.setdefault("intercept", design.intercept) != design.intercept:
            raise ValueError(
                f"intercept={settings['intercept']!r} contradicts the formula. Leave it out; "
                "'0 +' on the right removes the intercept."
            )
        model = cls(design.endog, exog=design.covariates, **settings)
        model._spec = design.spec
        return model

    @property
    def endog(self) -> pd.DataFrame:
        """The T x N panel as the model read it."""
        return self._data.table.to_frame()

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return None if self._spec is None else self._spec.formula

    def __repr__(self) -> str:
        n_periods, n_units = self._data.table.values.shape
        return (
            f"<{type(self).__name__}: {count_of(n_periods, 'period')} x "
            f"{count_of(n_units, 'series')}, n_factors={self._settings['n_factors']!r}>"
        )

    @classmethod
    def _restore(
        cls: type[Model], settings: Mapping[str, Any], data: Data, spec: FormulaSpec | None
    ) -> Model:
        """A saved model. The constructor would judge the data again and repeat its warnings."""
        model = object.__new__(cls)
        model._settings, model._data, model._spec, model._usable = dict(settings), data, spec, {}
        return model

    def _results(
        self,
        panel: Panel,
        solution: Solution,
        tuning: Mapping[str, Any],
        options: CovOptions,
        n_threads: int | None,
        select: Callable[[], FactorSelection] | None = None,
        rotation: Rotation | None = None,
    ) -> Any:
        request, loss = Request(self._KIND, self._settings, self._spec), self._loss(tuning, options)
        select = select or partial(self._select, n_threads)
        fit = Fit(request, panel, solution, tuning, loss, options, n_threads, select, rotation)
        return self._RESULTS(self, fit)

    def _finish(self, *parts: Any) -> Any:
        """The :meth:`_results` of a new fit, after a warning for each check that it fails."""
        results = self._results(*parts)
        for check in results._checks:
            if check.fault:
                warn(check.fault, check.category)
        return results

    @abstractmethod
    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> Loss:
        """The loss, from what a fit settled."""

    @abstractmethod
    def _compare_counts(self, ground: Rung, max_factors: int, **options: Any) -> FactorSelection:
        """Every rule's choice."""

    def _count(self, progress: bool | None) -> Count:
        """The choice of the model's own rule; a subclass may have a quicker way."""
        panel, ceiling = self._selection_panel()
        self._compared = self._compare_counts(Rung(panel.problem), ceiling)
        return Count(panel, self._compared.n_factors, ceiling)

    def _count_by_spectrum(self, rule: Callable[[Rung, int], Pilot]) -> Count:
        panel, ceiling = self._selection_panel()
        if min(panel.problem.values.shape) < _FEWEST_FOR_AUTO:
            warn(
                f"With fewer than {_FEWEST_FOR_AUTO} series or periods, n_factors={self._rule!r} "
                "often misses factors. Give n_factors as a number.",
                SpecificationWarning,
            )
        ground = Rung(panel.problem)
        if panel.problem.values.size <= MOST_COMPARED:
            self._climbed = ground, ceiling
        return Count(panel, rule(ground, ceiling).estimate.n_factors, ceiling)

    @property
    def _own_ceiling(self) -> int:
        """The most factors that the model's rule may choose, if the panel bears them."""
        return int(self._settings["max_factors"] or DEFAULT_MAX_FACTORS)

    @property
    def _rule(self) -> str:
        n_factors = self._settings["n_factors"]
        return n_factors if isinstance(n_factors, str) else self._RULES[0]

    @contextmanager
    def _fitting(
        self, tol: float, maxiter: int, n_threads: int | None, progress: bool | None
    ) -> Iterator[Stopping]:
        """Hold the threads and the progress bar of a fit, and yield its rule for stopping."""
        tol, maxiter = check_float(tol, "tol"), check_int(maxiter, "maxiter", 1)
        with (
            use_threads(n_threads, self._data.table.values.size),
            progress_bar(progress, "Fitting") as advance,
        ):
            yield Stopping(tol, maxiter, advance)

    def _select(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """What ``select_n_factors`` does, without its warnings."""
        if self._compared is not None and not any(options.values()):
            return deepcopy(self._compared)
        with use_threads(n_threads, self._data.table.values.size):
            if self._climbed is not None:
                return self._compare_counts(*self._climbed, **options)
            panel, max_factors = self._selection_panel()
            return self._compare_counts(Rung(panel.problem), max_factors, **options)

    def _select_and_warn(self, n_threads: int | None, **options: Any) -> FactorSelection:
        selection = self._select(n_threads, **options)
        for notice in self._usable_for(1).notices:
            warn(notice, DataWarning)
        self._warn_if_at_limit(selection.n_factors, selection.max_factors)
        return selection

    def _prepare_fit(self, progress: bool | None) -> tuple[Panel, int]:
        """Settle the count, standardise the usable data, and tell what was left out."""
        counted_on, n_factors = None, self._settings["n_factors"]
        if isinstance(n_factors, str):
            counted_on, n_factors, max_factors = self._count(progress)
            self._warn_if_at_limit(n_factors, max_factors)
        usable = self._usable_for(n_factors)
        reusable = counted_on is not None and counted_on.usable.n_cells == usable.n_cells
        panel = counted_on if counted_on is not None and reusable else self._panel(usable)
        for notice in panel.notices:
            warn(notice, DataWarning)
        return panel, n_factors

    def _selection_panel(
        self, default: int = DEFAULT_MAX_FACTORS, least_share: float = LEAST_SHARE
    ) -> tuple[Panel, int]:
        """The data on which counts are compared, and the most factors that it can bear."""
        widest = self._usable_for(1)
        size = min(len(widest.periods) - len(self._data.regressor_names), len(widest.units))
        asked = self._settings["max_factors"]
        if asked and asked > max(DEFAULT_MAX_FACTORS, size // 2):
            raise ValueError(
                f"max_factors={asked} is too many for {len(widest.periods):,} periods "
                f"and {len(widest.units):,} series. Use {max(size // 2, 1)} or fewer."
            )
        for max_factors in range(min(asked or default, size // 2), 1, -1):
            try:
                usable = self._usable_for(max_factors)
            except TooFewObservationsError:
                continue
            if usable.n_cells >= least_share * widest.n_cells:
                return self._panel(usable), max_factors
        return self._panel(widest), 1

    def _usable_for(self, n_factors: int) -> Usable:
        if n_factors not in self._usable:
            self._usable[n_factors] = find_usable(self._data, n_factors, self._settings["missing"])
        return self._usable[n_factors]

    def _panel(self, usable: Usable) -> Panel:
        return Panel(
            self._data, usable, measure_scaling(self._data, usable, self._settings["standardize"])
        )

    def _check_n_factors(self, n_factors: object) -> int | str:
        if isinstance(n_factors, str) and n_factors not in self._RULES:
            raise ValueError(
                f"n_factors must be an integer of at least 0 or one of "
                f"{', '.join(map(repr, self._RULES))}; got {n_factors!r}."
            )
        return n_factors if isinstance(n_factors, str) else check_int(n_factors, "n_factors")

    def _warn_if_at_limit(self, n_factors: int, max_factors: int) -> None:
        if n_factors == max_factors:
            remedy = (
                "Raise max_factors to see whether there are more. If the series trend or move "
                "smoothly, difference them first: persistence passes for factors."
                if max_factors == self._own_ceiling
                else "The panel is too small or sparse to try more; give n_factors to force more."
            )
            warn(
                f"The rule {self._rule!r} chose {count_of(n_factors, 'factor')}, the most that it "
                f"was allowed (max_factors={max_factors}). {remedy}",
                SpecificationWarning,
            )
