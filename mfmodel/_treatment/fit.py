"""The fit of a treatment effect, in the data's units, and the averages of its cells' effects."""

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

# A standard error below this share of the largest counterfactual is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class TreatmentFit(Fit):
    """All that the results of a treatment effect are read from.

    ``counterfactual`` and ``cell_weights`` are (T, N) and ``factors`` is (T, r), all in the data's
    order. ``cells`` lists the treated cells that have a counterfactual, by the order of time.
    """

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
        """The average effect on the treated, with its test against zero."""
        return overall(self.method.assignment, self.cells)

    @property
    def averaged(self) -> BoolArray:
        """The (N,) marks of the units whose effects are averaged."""
        return np.isin(np.arange(self.counterfactual.shape[1]), self.cells.units)

    def fitted(self) -> FloatArray:
        return self.counterfactual.copy()

    def weights(self) -> FloatArray:
        return self.cell_weights.copy()


def cell_effects(assignment: Assignment, cells: Counterfactuals) -> tuple[FloatArray, FloatArray]:
    """Return each listed cell's outcome less its counterfactual, and its weight in an average."""
    data = assignment.data
    where = (assignment.order[cells.periods], cells.units)
    effects = data.table.values[where] - cells.predicted
    if data.weights is None:
        return effects, np.ones(len(effects))
    return effects, data.weights[where] / data.weights.max()


def averages(
    assignment: Assignment, cells: Counterfactuals, groups: IntArray, labels: pd.Index
) -> TTest:
    """Return each group's weighted mean effect, with its test against zero.

    ``groups`` has each cell's position in ``labels``.
    """
    effects, weights = cell_effects(assignment, cells)
    shares = weights / np.bincount(groups, weights)[groups]
    estimates = pd.Series(np.bincount(groups, shares * effects), labels)
    standard_errors, df = cells.errors(shares, groups)
    # Where the controls are predicted exactly, only rounding would be significant.
    standard_errors[standard_errors <= _ROUNDING * np.abs(cells.predicted).max()] = np.nan
    return TTest("", estimates, standard_errors, np.zeros(len(labels)), df)


def overall(assignment: Assignment, cells: Counterfactuals) -> TTest:
    """Return the weighted mean effect of all the cells, with its test against zero."""
    groups = np.zeros(len(cells.units), dtype=np.intp)
    return averages(assignment, cells, groups, pd.Index(["ATT"]))


def effects_table(test: TTest, n_cells: IntArray, alpha: float) -> pd.DataFrame:
    """Return the table of ``aggregate``, with a row for each of the test's groups."""
    bounds = test.conf_int(alpha)
    return pd.DataFrame(
        {
            "estimate": test.effect,
            "std_error": test.sd,
            "lower": bounds["lower"],
            "upper": bounds["upper"],
            "n_cells": n_cells,
            "pvalue": test.pvalue,
        }
    )
