"""What the modal, principal and quantile factor models share: the data and its preparation."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mfmodel._core import tuning
from mfmodel._core.gap_rule import NestedPilot
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Solution
from mfmodel._core.start import Pilot
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table, refuse_time_columns
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.panel import Panel, measure_scaling
from mfmodel._data.panel.usable import (
    MISSING_RULES,
    TooFewObservationsError,
    Usable,
    find_usable,
    refuse_missing,
)
from mfmodel._models.panel_model import PanelModel, read_formula
from mfmodel._models.results.checks import warn_of_faults
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.dynamics.dynamics import FactorDynamics
from mfmodel._models.results.dynamics.saving import decode_dynamics
from mfmodel._models.results.factor_fit import FactorFit
from mfmodel._models.results.results import FactorResults
from mfmodel._models.results.saving import decode_fit
from mfmodel._models.results.selection import MOST_COMPARED, FactorSelection
from mfmodel._output.storage.record import Record
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import check_bool, check_choice, check_int
from mfmodel._util.messages import (
    DataWarning,
    SpecificationWarning,
    warn,
)

Built = TypeVar("Built", bound="FactorModel")

_FEWEST_FOR_AUTO = 10  # fewer eigenvalues than this show no edge


class Count(NamedTuple):
    """A rule's choice, the data on which it chose, and the most that it could choose."""

    panel: Panel
    n_factors: int
    ceiling: int


class FactorModel(PanelModel):
    """A model in which each series has its own equation."""

    _RESULTS: ClassVar[type[FactorResults]] = FactorResults
    _compared: FactorSelection | None = None  # by the model's own rule; the summary shows it too
    _climbed: tuple[NestedPilot, int] | None = None  # where that rule began, and its ceiling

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
        self._settings = {
            "n_factors": n_factors,
            "standardize": standardize if is_text else bool(standardize),
            "max_factors": None
            if max_factors is None
            else check_int(max_factors, "max_factors", 1),
            "missing": check_choice(missing, "missing", MISSING_RULES),
            **(own_settings or {}),
        }

        self._spec = None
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
        cls: type[Built],
        formula: str,
        data: pd.DataFrame,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        context: int | Mapping[str, Any] | None = 0,
        max_cells: int = DEFAULT_MAX_CELLS,
        **settings: Any,
    ) -> Built:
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
        design = read_formula(formula, data, entity, time, context, max_cells, settings)
        if settings.setdefault("intercept", design.intercept) != design.intercept:
            raise ValueError(
                f"intercept={settings['intercept']!r} contradicts the formula. Leave it out; "
                "'0 +' on the right removes the intercept."
            )
        model = cls(design.endog, exog=design.covariates, **settings)
        model._spec = design.spec
        return model

    def _decode(self, record: Record, used: UsableData) -> FactorResults | FactorDynamics:
        self._usable = {}
        fit = decode_fit(record, self._request, used, self._loss)
        results, periods = self._RESULTS(self, fit), record.applied_periods
        if periods is None:
            return results
        return FactorDynamics(results, *decode_dynamics(fit, record, periods))

    def _make_fit(
        self,
        panel: Panel,
        solution: Solution,
        tuning: Mapping[str, Any],
        options: CovOptions,
        n_threads: int | None,
        select: Callable[[], FactorSelection] | None = None,
    ) -> FactorFit:
        """A new fit, after a warning for each check that it fails."""
        loss, select = self._loss(tuning, options), select or partial(self._select, n_threads)
        fit = FactorFit(self._request, panel, solution, tuning, options, n_threads, loss, select)
        warn_of_faults(fit.checks)
        return fit

    @property
    def _shrinks(self) -> bool:
        """Whether a prior holds the factors of a period that has few cells."""
        return False

    @abstractmethod
    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> Loss:
        """The loss, from what a fit settled."""

    @abstractmethod
    def _compare_counts(
        self, base: NestedPilot, max_factors: int, **options: Any
    ) -> FactorSelection:
        """Every rule's choice."""

    def _count(self, progress: bool | None) -> Count:
        """The choice of the model's own rule; a subclass may have a quicker way."""
        panel, ceiling = self._selection_panel()
        self._compared = self._compare_counts(NestedPilot(panel.problem), ceiling)
        return Count(panel, self._compared.n_factors, ceiling)

    def _count_by_spectrum(self, rule: Callable[[NestedPilot, int], Pilot]) -> Count:
        panel, ceiling = self._selection_panel()
        if min(panel.problem.shape) < _FEWEST_FOR_AUTO:
            warn(
                f"With fewer than {_FEWEST_FOR_AUTO} series or periods, n_factors={self._rule!r} "
                "often misses factors. Give n_factors as a number.",
                SpecificationWarning,
            )
        base = NestedPilot(panel.problem)
        if panel.problem.size <= MOST_COMPARED:
            self._climbed = base, ceiling
        return Count(panel, rule(base, ceiling).estimate.n_factors, ceiling)

    def _select(self, n_threads: int | None, **options: Any) -> FactorSelection:
        """What ``select_n_factors`` does, without its warnings."""
        if self._compared is not None and not any(options.values()):
            return deepcopy(self._compared)
        with use_threads(n_threads, tuning.MAX_FACTORS * self._data.table.values.size):
            if self._climbed is not None:
                return self._compare_counts(*self._climbed, **options)
            panel, max_factors = self._selection_panel()
            return self._compare_counts(NestedPilot(panel.problem), max_factors, **options)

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
        if self._shrinks and len(usable.periods) < len(self._data.table.index):
            usable = find_usable(self._data, n_factors, self._settings["missing"], thin=True)
        reusable = counted_on is not None and counted_on.usable.n_cells == usable.n_cells
        panel = counted_on if counted_on is not None and reusable else self._panel(usable)
        for notice in panel.notices:
            warn(notice, DataWarning)
        return panel, n_factors

    def _selection_panel(
        self, default: int = tuning.MAX_FACTORS, least_share: float = tuning.LEAST_KEPT
    ) -> tuple[Panel, int]:
        """The data on which counts are compared, and the most factors that it can bear."""
        widest = self._usable_for(1)
        size = min(len(widest.periods) - len(self._data.regressor_names), len(widest.units))
        asked = self._settings["max_factors"]
        if asked and asked > max(tuning.MAX_FACTORS, size // 2):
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
