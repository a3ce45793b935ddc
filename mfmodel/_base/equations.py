"""Parameters with their covariances, and tests of linear hypotheses on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._base.hypotheses import Hypothesis, TTest, WaldTest
from mfmodel._base.intervals import standard_errors
from mfmodel._core.grams import inverses
from mfmodel._util.messages import name_some
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Equations:
    """(n, p) parameters: a row for each series, or one row for the whole panel.

    ``covariances`` (n, p, p) are those of ``params / sizes``, since in extreme units a variance
    need not be a float. ``df`` has each parameter's degrees of freedom.
    """

    terms: pd.Index
    params: FloatArray
    covariances: FloatArray
    sizes: FloatArray
    df: FloatArray

    @property
    def bse(self) -> FloatArray:
        return self.sizes * standard_errors(self.covariances)

    def in_own_units(self, rows: slice, terms: slice, labels: pd.Index | None = None) -> FloatArray:
        """Covariance matrices in the data's units; one equation needs no ``labels``."""
        scaled, sizes = self.covariances[rows, terms, terms], self.sizes[rows, terms]
        with np.errstate(over="ignore"):
            matrices = scaled * sizes[:, None] * sizes[:, :, None]
        before, after = (np.diagonal(one, axis1=1, axis2=2) for one in (scaled, matrices))
        lost = (before > 0) & ((after < np.finfo(float).tiny) | np.isinf(after))
        if len(failed := np.flatnonzero(lost.any(axis=1))):
            whose = "" if labels is None else f" of {name_some(labels[rows][failed])}"
            raise ValueError(
                f"The variances{whose} are beyond the range of floats. Change the data's units; "
                "bse, the intervals and the tests are right as they are."
            )
        return matrices


class Restrictions:
    """A hypothesis' left sides in each equation; all but ``effects`` are over ``sizes``."""

    def __init__(self, equations: Equations, term: object) -> None:
        self.hypothesis = hypothesis = Hypothesis.read(term, equations.terms)
        matrix, used = hypothesis.matrix, hypothesis.matrix != 0
        weights = matrix * equations.sizes[:, None]
        self.sizes: FloatArray = np.abs(weights).max(axis=2)
        self.weights = weights = weights / self.sizes[..., None]
        # A term without a variance spoils only the restrictions that use it.
        unknown = np.isnan(np.diagonal(equations.covariances, axis1=1, axis2=2)) @ used.T
        self.covariances = weights @ np.nan_to_num(equations.covariances) @ weights.swapaxes(1, 2)
        self.covariances[unknown] = np.nan
        self.effects = np.nan_to_num(equations.params) @ matrix.T
        self.effects[np.isnan(equations.params) @ used.T] = np.nan
        self.distances = (self.effects - hypothesis.values) / self.sizes
        self.df = np.where(used, equations.df[:, None], np.inf).min(axis=2)
        self.precisions = inverses(np.nan_to_num(self.covariances))

    def t_test(self, rows: slice, labels: pd.Index | None = None, where: str = "") -> TTest:
        """Of each restriction in these equations; one equation needs no ``labels``."""
        errors = standard_errors(self.covariances) * self.sizes
        null = np.broadcast_to(self.hypothesis.values, errors.shape)
        return TTest(
            f"{self.hypothesis}{where}",
            pd.Series(
                self.effects[rows].ravel(), self.hypothesis.labels if labels is None else labels
            ),
            *(values[rows].ravel() for values in (errors, null, self.df)),
        )

    def wald_test(self, row: int, where: str = "") -> WaldTest:
        self.hypothesis.refuse_redundancy()
        distances = self.distances[row]
        statistic = float(distances @ self.precisions[row] @ distances) / len(distances)
        return WaldTest(
            f"{self.hypothesis}{where}", statistic, len(distances), float(self.df[row].min())
        )
