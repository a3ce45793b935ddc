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
        """Return the (rows, terms, terms) covariance matrices in the data's units.

        A variance that would overflow or underflow raises an error, which names the equations by
        their ``labels`` if there are several.
        """
        scaled = self.covariances[rows, terms, terms]
        sizes = self.sizes[rows, terms]
        with np.errstate(over="ignore"):
            matrices = scaled * sizes[:, None] * sizes[:, :, None]
        scaled_variances = np.diagonal(scaled, axis1=1, axis2=2)
        variances = np.diagonal(matrices, axis1=1, axis2=2)
        out_of_range = (variances < np.finfo(float).tiny) | np.isinf(variances)
        failed = np.flatnonzero(((scaled_variances > 0) & out_of_range).any(axis=1))
        if len(failed):
            whose = "" if labels is None else f" of {name_some(labels[rows][failed])}"
            raise ValueError(
                f"The variances{whose} are beyond the range of floats. Change the data's units; "
                "bse, the intervals and the tests are right as they are."
            )
        return matrices


class Restrictions:
    """The q restrictions ``R b = values`` of a hypothesis, evaluated in each of n equations.

    Each restriction is divided by its size, so that its variance is a float in any units.

    Attributes
    ----------
    sizes : (n, q) array
    weights : (n, q, p) array
        They take ``params / equations.sizes`` to ``R b / sizes``.
    effects : (n, q) array
        ``R b``, in the data's units.
    distances : (n, q) array
        ``(R b - values) / sizes``.
    covariances, precisions : (n, q, q) array
        The covariances of ``distances``, and their inverses.
    df : (n, q) array
        The fewest degrees of freedom among the terms that a restriction uses.
    """

    def __init__(self, equations: Equations, term: object) -> None:
        self.hypothesis = Hypothesis.read(term, equations.terms)
        matrix = self.hypothesis.matrix
        used = matrix != 0
        weights = matrix * equations.sizes[:, None]
        self.sizes: FloatArray = np.abs(weights).max(axis=2)
        self.weights = weights / self.sizes[..., None]

        # A term without an estimate or a variance spoils only the restrictions that use it.
        lacks_variance = np.isnan(np.diagonal(equations.covariances, axis1=1, axis2=2)) @ used.T
        lacks_estimate = np.isnan(equations.params) @ used.T
        self.covariances = (
            self.weights @ np.nan_to_num(equations.covariances) @ self.weights.swapaxes(1, 2)
        )
        self.covariances[lacks_variance] = np.nan
        self.effects = np.nan_to_num(equations.params) @ matrix.T
        self.effects[lacks_estimate] = np.nan

        self.distances = (self.effects - self.hypothesis.values) / self.sizes
        self.df = np.where(used, equations.df[:, None], np.inf).min(axis=2)
        self.precisions = inverses(np.nan_to_num(self.covariances))

    def t_test(self, rows: slice, labels: pd.Index | None = None, where: str = "") -> TTest:
        """Return the t test of each restriction in the equations ``rows``.

        ``labels`` names the tests, which by default are named for the restrictions. ``where`` is
        added to the title.
        """
        errors = standard_errors(self.covariances) * self.sizes
        null = np.broadcast_to(self.hypothesis.values, errors.shape)
        index = self.hypothesis.labels if labels is None else labels
        return TTest(
            title=f"{self.hypothesis}{where}",
            effect=pd.Series(self.effects[rows].ravel(), index),
            sd=errors[rows].ravel(),
            null=null[rows].ravel(),
            df=self.df[rows].ravel(),
        )

    def wald_test(self, row: int, where: str = "") -> WaldTest:
        """Return the joint test in an equation: ``F = d' V^-1 d / q``, for the distances ``d``."""
        self.hypothesis.refuse_redundancy()
        distances = self.distances[row]
        statistic = float(distances @ self.precisions[row] @ distances) / len(distances)
        return WaldTest(
            hypothesis=f"{self.hypothesis}{where}",
            statistic=statistic,
            df_num=len(distances),
            df_denom=float(self.df[row].min()),
        )
