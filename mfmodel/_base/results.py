"""What the results of every panel model have."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import pandas as pd

from mfmodel._base.checks import Check, tabulate_checks
from mfmodel._base.fit import Fit, SolvedFit
from mfmodel._output.storage.record import Record, write_record


class Model(Protocol):
    """What results promise of the model that made them."""

    @property
    def endog(self) -> pd.DataFrame: ...

    @property
    def formula(self) -> str | None: ...

    @property
    def fit(self) -> Callable[..., Any]: ...


class Results(ABC):
    """Labelled estimates in the data's own units. Costly ones are computed on first use."""

    def __init__(self, model: Model, fit: Fit) -> None:
        self.model = model
        self._fit = fit

    @property
    def nobs(self) -> int:
        """The number of cells that entered the fit."""
        return int(self._fit.panel.usable.n_cells)

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return self._fit.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations from the start that was kept."""
        return self._fit.n_iterations

    @property
    def cov_type(self) -> str:
        """The kind of standard errors, as named in ``fit``.

        In a factor model, "robust" means robust to dependence over time and across series, as well
        as to heteroskedasticity. In a panel regression it means robust to heteroskedasticity
        alone. In neither does it refer to outliers.
        """
        return self._fit.cov_options.cov_type

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """T x N: the sum of all the model's terms, missing cells included."""
        return self._fit.panel.by_cell(self._fit.fitted())

    @property
    def resid(self) -> pd.DataFrame:
        """T x N: the data less ``fittedvalues``."""
        return self._fit.panel.by_cell(self._fit.panel.data.table.values - self._fit.fitted())

    @property
    def weights(self) -> pd.DataFrame:
        """T x N: how much the fit let each cell count, from 0 (ignored) to 1; NaN where missing.

        This is an output of the fit: a modal fit gives a cell less weight the further it lies from
        its fitted value. It is not the argument ``weights=`` of the panel regression, which is an
        input that the user chooses.
        """
        return self._fit.panel.by_cell(self._fit.panel.all_cells(self._fit.weights()))

    def diagnostics(self) -> pd.DataFrame:
        """Every check of the data and the fit, passed or not.

        Returns
        -------
        DataFrame
            For each ``check``: what was ``tested``, the ``figure``, the ``verdict`` ("passed",
            "failed" or "skipped") and, where it failed, the ``remedy`` with what is wrong.
        """
        return tabulate_checks([*self._fit.checks, *self._further_checks()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results and their data to a file that any later :func:`mfmodel.load` opens.

        Whatever is still pending is computed first. A failed save leaves an earlier file whole.

        Parameters
        ----------
        path : str or path-like
            Used exactly as given; ``.npz`` is the usual ending.
        """
        write_record(os.fsdecode(path), self._record())

    def _further_checks(self) -> list[Check]:
        """Return the checks that are too slow to run after every fit."""
        return []

    @abstractmethod
    def _record(self) -> Record:
        """Return the record that ``save`` writes."""


class SolvedResults(Results):
    """The results of a model that estimates factors."""

    _fit: SolvedFit

    @property
    def n_factors(self) -> int:
        """The number of factors, r."""
        return self._fit.estimate.n_factors

    @property
    def factors(self) -> pd.DataFrame:
        """T x r, with ``F'F / T = I`` unless they were rotated by promax."""
        panel = self._fit.panel
        return panel.by_period(panel.all_periods(self._fit.estimate.factors))
