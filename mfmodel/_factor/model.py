"""What the modal, principal and quantile factor models share: the data and its preparation."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from mfmodel._base.checks import warn_of_failures
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.model import PanelModel, read_formula
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Solution
from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._data.panel.convert import as_table, refuse_time_columns
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import MISSING_RULES, refuse_missing
from mfmodel._factor.counter import FactorCounter
from mfmodel._factor.dynamics.dynamics import FactorDynamics
from mfmodel._factor.dynamics.saving import decode_dynamics
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.new_data import ExogLike
from mfmodel._factor.panel import Panel
from mfmodel._factor.results import FactorResults
from mfmodel._factor.samples import Samples
from mfmodel._factor.saving import decode_fit
from mfmodel._output.storage.record import Record
from mfmodel._util.arguments import check_bool, check_choice, check_int
from mfmodel._util.messages import DataWarning, warn
from mfmodel._util.types import TableLike

MissingRule: TypeAlias = Literal["mask", "drop-thin", "drop-units", "drop-periods", "raise"]

Built = TypeVar("Built", bound="FactorModel")


class FactorModel(PanelModel):
    """A model in which each series has its own equation."""

    _RESULTS: ClassVar[type[FactorResults]] = FactorResults

    def __init__(
        self,
        endog: TableLike,
        n_factors: int | str,
        exog: ExogLike | None,
        intercept: bool,
        standardize: bool | str,
        max_factors: int | None,
        missing: str,
        own_settings: Mapping[str, Any] | None = None,
    ) -> None:
        n_factors = self._check_n_factors(n_factors)
        standardize = _check_standardize(standardize)
        if max_factors is not None:
            max_factors = check_int(max_factors, "max_factors", 1)
        self._settings = {
            "n_factors": n_factors,
            "standardize": standardize,
            "max_factors": max_factors,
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
        # Refuse at once a panel that is too small to fit.
        self._samples.usable(n_factors if isinstance(n_factors, int) else 0)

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

        Returns
        -------
        model
            A model of this class, ready to ``fit``.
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
        fit = decode_fit(record, self._request, used, self._loss)
        results = self._RESULTS(self, fit)
        if record.applied_periods is None:
            return results
        state, applied = decode_dynamics(fit, record, record.applied_periods)
        return FactorDynamics(results, state, applied)

    @cached_property
    def _samples(self) -> Samples:
        return Samples(self._data, self._settings["missing"], self._settings["standardize"])

    @property
    def _rule(self) -> str:
        """The rule for the count; if the count was given, the rule that a summary marks."""
        n_factors = self._settings["n_factors"]
        return n_factors if isinstance(n_factors, str) else self._RULES[0]

    @abstractmethod
    def _loss(self, tuning: Mapping[str, Any], options: CovOptions) -> Loss:
        """Return the model's loss, with the ``tuning`` that a fit chose."""

    def _prepare_fit(
        self, counter: FactorCounter, progress: bool | None, keep_thin_periods: bool = False
    ) -> tuple[Panel, int, dict[str, Any]]:
        """Return the standardised panel and the number of factors, and warn of data left out.

        The last part begins the fit's ``tuning``, with any range of counts that the rule gave.
        """
        n_factors = self._settings["n_factors"]
        panel = None
        chosen = {}
        if isinstance(n_factors, str):
            count = counter.count(progress)
            panel, n_factors = count.panel, count.n_factors
            if count.bounds is not None:
                chosen["n_factors_range"] = list(count.bounds)
        usable = self._samples.usable(n_factors, keep_thin_periods)
        if panel is None or panel.usable.n_cells != usable.n_cells:
            panel = self._samples.panel(usable)
        for notice in panel.notices:
            warn(notice, DataWarning)
        return panel, n_factors, chosen

    def _make_fit(
        self,
        counter: FactorCounter,
        panel: Panel,
        solution: Solution,
        tuning: Mapping[str, Any],
        options: CovOptions,
        n_threads: int | None,
    ) -> FactorFit:
        """Return a new fit, after a warning for each check that it fails."""
        fit = FactorFit(
            request=self._request,
            panel=panel,
            tuning=tuning,
            cov_options=options,
            n_threads=n_threads,
            solution=solution,
            loss=self._loss(tuning, options),
            select=partial(counter.select, n_threads),
        )
        warn_of_failures(fit.checks)
        return fit


def _check_standardize(standardize: object) -> bool | str:
    if isinstance(standardize, bool | np.bool_):
        return bool(standardize)
    if isinstance(standardize, str) and standardize == "zscore":
        return standardize
    raise ValueError(f"standardize must be True, False or 'zscore'; got {standardize!r}.")
