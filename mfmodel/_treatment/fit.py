"""The fit of a treatment effect, in the data's units, and the averages of its gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check
from mfmodel._base.fit import Fit
from mfmodel._base.hypotheses import TTest
from mfmodel._treatment.counterfactuals import Counterfactuals
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.fitting import Method
from mfmodel._util.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class TreatmentFit(Fit):
    """In the data's order: (T, N) ``counterfactual`` and ``cell_weights``; (T, r) ``factors``."""

    method: Method
    cells: Counterfactuals
    counterfactual: FloatArray
    cell_weights: FloatArray
    factors: FloatArray
    has_converged: bool
    iterations: int
    checked: list[Check]
    n_jobs: int | None = None
    progress: bool | None = None

    @property
    def converged(self) -> bool:
        return self.has_converged

    @property
    def n_iterations(self) -> int:
        return self.iterations

    @property
    def checks(self) -> list[Check]:
        return self.checked

    @cached_property
    def att(self) -> TTest:
        return overall(self.method.assignment, self.cells)

    @property
    def averaged(self) -> BoolArray:
        """The units whose effects are averaged."""
        return np.isin(np.arange(self.counterfactual.shape[1]), self.cells.units)

    def fitted(self) -> FloatArray:
        return self.counterfactual.copy()

    def weights(self) -> FloatArray:
        return self.cell_weights.copy()


def gaps(given: Assignment, cells: Counterfactuals) -> tuple[FloatArray, FloatArray]:
    """Each cell's outcome less its counterfactual, and its weight in an average."""
    where, weights = (given.order[cells.periods], cells.units), given.data.weights
    found = given.data.table.values[where] - cells.predicted
    return found, np.ones(len(found)) if weights is None else weights[where] / weights.max()


def averages(
    given: Assignment, cells: Counterfactuals, groups: IntArray, labels: pd.Index
) -> TTest:
    """Each group's mean gap. The groups are numbered as their labels are."""
    found, weights = gaps(given, cells)
    weights = weights / np.bincount(groups, weights)[groups]
    errors, df = cells.errors(weights, groups)
    # Where the controls are predicted exactly, only rounding would be significant.
    size = np.abs(cells.predicted).max()
    errors[errors <= 1e-9 * size] = np.nan
    estimates = pd.Series(np.bincount(groups, weights * found), labels)
    return TTest("", estimates, errors, np.zeros(len(labels)), df)


def overall(given: Assignment, cells: Counterfactuals) -> TTest:
    return averages(given, cells, np.zeros(len(cells.units), dtype=np.intp), pd.Index(["ATT"]))


def effects_table(test: TTest, n_cells: IntArray, alpha: float) -> pd.DataFrame:
    columns = {"estimate": test.effect, "std_error": test.sd, **test.conf_int(alpha)}
    return pd.DataFrame({**columns, "n_cells": n_cells, "pvalue": test.pvalue})
