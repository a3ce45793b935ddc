"""What the modal, principal and quantile factor models share: the data and its preparation."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from mfmodel._arguments import check_bool, check_choice, check_float, check_int
from mfmodel._estimation.ascent import Stopping
from mfmodel._estimation.gap_rule import count_by_gaps
from mfmodel._estimation.problem import Problem, Solution
from mfmodel._formula import FormulaSpec, build_design, capture_context
from mfmodel._long import DEFAULT_MAX_CELLS
from mfmodel._messages import ConvergenceWarning, DataWarning, SpecificationWarning, count_of, warn
from mfmodel._panel.convert import as_table, refuse_time_columns
from mfmodel._panel.data import Data, align_covariates
from mfmodel._panel.panel import Panel, measure_scaling
from mfmodel._panel.usable import (
    MISSING_RULES,
    TooFewObservationsError,
    Usable,
    find_usable,
    refuse_missing,
)
from mfmodel._progress import progress_bar
from mfmodel._results.selection import FactorSelection
from mfmodel._threads import use_threads

Model = TypeVar("Model", bound="FactorModel")

DEFAULT_MAX_FACTORS = 8
_LEAST_SHARE_FOR_SELECTION = 0.8
_FEWEST_FOR_AUTO = 10


class FactorModel(ABC):
    """A panel with its settings. A model never changes; ``fit`` returns separate results."""

    _TITLE: ClassVar[str]
    _RULES: ClassVar[tuple[str, ...]]  # the names that n_factors accepts, the default first

    def __init__(
        self,
        endog: Any,
        n_factors: int | str,
        *,
        exog: Any,
        intercept: bool,
        standardize: bool | str,
        max_factors: int,
        missing: str,
    ) -> None:
        self._n_factors = self._check_n_factors(n_factors)
        if not isinstance(standardize, bool | np.bool_) and not _is_text(standardize, "zscore"):
            raise ValueError(f"standardize must be True, False or 'zscore'; got {standardize!r}.")
        self._standardize = standardize if isinstance(standardize, str) else bool(standardize)
        self._max_factors = check_int(max_factors, "max_factors", 1)
        self._missing = check_choice(missing, "missing", MISSING_RULES)
        self._spec: FormulaSpec | None = None

        table = as_table(endog, "endog")
        refuse_time_columns(table)
        covariates = align_covariates(exog, table, by_label=isinstance(endog, pd.DataFrame))
        self._data = Data(table, covariates, check_bool(intercept, "intercept"))
        if missing == "raise":
            refuse_missing(self._data)
        self._usable: dict[int, Usable] = {}
        self._usable_for(self._n_factors if isinstance(self._n_factors, int) else 0)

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
        if "exog" in settings:
            raise TypeError("from_formula takes no exog. Put the covariates in the formula.")
        if design.n_factors is not None:
            if "n_factors" in settings:
                raise TypeError("Give the count in factors(...) or as n_factors=, not in both.")
            if design.n_factors != "auto":
                settings["n_factors"] = design.n_factors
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
        table = self._data.table
        return pd.DataFrame(table.values, table.index, table.columns, copy=True)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return None if self._spec is None else self._spec.formula

    def __repr__(self) -> str:
        n_periods, n_units = self._data.table.values.shape
        return (
            f"<{type(self).__name__}: {count_of(n_periods, 'period')} x "
            f"{count_of(n_units, 'series')}, n_factors={self._n_factors!r}>"
        )

    @abstractmethod
    def _compare_counts(
        self, problem: Problem, max_factors: int, **options: Any
    ) -> FactorSelection:
        """Every rule's choice."""

    def _count(self, problem: Problem, max_factors: int) -> int:
        """The choice of the model's own rule; a subclass may have a quicker way."""
        return self._compare_counts(problem, max_factors).n_factors

    @staticmethod
    def _count_by_gaps(problem: Problem, max_factors: int) -> int:
        """The choice of the gap rule."""
        if min(problem.values.shape) < _FEWEST_FOR_AUTO:
            warn(
                f"With fewer than {_FEWEST_FOR_AUTO} series or periods, n_factors='auto' often "
                "misses factors. Give n_factors as a number.",
                SpecificationWarning,
            )
        return count_by_gaps(problem, max_factors).estimate.n_factors

    @property
    def _rule(self) -> str:
        return self._n_factors if isinstance(self._n_factors, str) else self._RULES[0]

    @contextmanager
    def _threads(self, n_threads: int | None) -> Iterator[None]:
        with use_threads(n_threads, self._data.table.values.size):
            yield

    @contextmanager
    def _fitting(
        self, tol: float, maxiter: int, n_threads: int | None, progress: bool | None
    ) -> Iterator[Stopping]:
        """Hold the threads and the progress bar of a fit, and yield its rule for stopping."""
        tol, maxiter = check_float(tol, "tol"), check_int(maxiter, "maxiter", 1)
        with self._threads(n_threads), progress_bar(progress, "Fitting") as advance:
            yield Stopping(tol, maxiter, advance)

    def _select(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """What ``select_n_factors`` does, without its warnings."""
        with self._threads(n_threads):
            panel, max_factors = self._selection_panel()
            return self._compare_counts(panel.problem, max_factors, **options)

    def _select_and_warn(self, n_threads: int | None, **options: Any) -> FactorSelection:
        selection = self._select(n_threads, **options)
        for notice in self._usable_for(1).notices:
            warn(notice, DataWarning)
        self._warn_if_at_limit(selection.n_factors, selection.max_factors)
        return selection

    def _prepare_fit(self) -> tuple[Panel, int]:
        """Settle the count, standardise the usable data, and tell what was left out."""
        counted_on = None
        if isinstance(self._n_factors, int):
            n_factors = self._n_factors
        else:
            counted_on, max_factors = self._selection_panel()
            n_factors = self._count(counted_on.problem, max_factors)
            self._warn_if_at_limit(n_factors, max_factors)
        usable = self._usable_for(n_factors)
        reusable = counted_on is not None and counted_on.usable.n_cells == usable.n_cells
        panel = counted_on if counted_on is not None and reusable else self._panel(usable)
        for notice in panel.notices:
            warn(notice, DataWarning)
        return panel, n_factors

    def _selection_panel(self) -> tuple[Panel, int]:
        """The data on which counts are compared, and the most factors that it can bear."""
        widest = self._usable_for(1)
        size = min(len(widest.periods) - len(self._data.regressor_names), len(widest.units))
        if self._max_factors > max(DEFAULT_MAX_FACTORS, size // 2):
            raise ValueError(
                f"max_factors={self._max_factors} is too many for {len(widest.periods):,} periods "
                f"and {len(widest.units):,} series. Use {max(size // 2, 1)} or fewer."
            )
        for max_factors in range(min(self._max_factors, size // 2), 1, -1):
            try:
                usable = self._usable_for(max_factors)
            except TooFewObservationsError:
                continue
            if usable.n_cells >= _LEAST_SHARE_FOR_SELECTION * widest.n_cells:
                return self._panel(usable), max_factors
        return self._panel(widest), 1

    def _usable_for(self, n_factors: int) -> Usable:
        if n_factors not in self._usable:
            self._usable[n_factors] = find_usable(self._data, n_factors, self._missing)
        return self._usable[n_factors]

    def _panel(self, usable: Usable) -> Panel:
        return Panel(self._data, usable, measure_scaling(self._data, usable, self._standardize))

    def _check_n_factors(self, n_factors: object) -> int | str:
        if isinstance(n_factors, str):
            if n_factors not in self._RULES:
                raise ValueError(
                    f"n_factors must be an integer of at least 0 or one of "
                    f"{', '.join(map(repr, self._RULES))}; got {n_factors!r}."
                )
            return n_factors
        return check_int(n_factors, "n_factors")

    def _warn_if_at_limit(self, n_factors: int, max_factors: int) -> None:
        if n_factors == max_factors:
            remedy = (
                "Raise max_factors to see whether there are more. If the series trend or move "
                "smoothly, difference them first: persistence passes for factors."
                if max_factors == self._max_factors
                else "The panel is too small or sparse to try more; give n_factors to force more."
            )
            warn(
                f"The rule {self._rule!r} chose {count_of(n_factors, 'factor')}, the most that it "
                f"was allowed (max_factors={max_factors}). {remedy}",
                SpecificationWarning,
            )

    @staticmethod
    def _warn_if_unconverged(solution: Solution) -> None:
        if not solution.converged:
            warn(
                f"The fit did not converge in {count_of(solution.n_iterations, 'iteration')}. "
                "Raise maxiter, or use fewer factors. If the series trend, difference them first.",
                ConvergenceWarning,
            )


def _is_text(value: object, text: str) -> bool:
    return isinstance(value, str) and value == text
