"""What results and inference need to know of an estimator."""

from typing import Protocol

from mfmodel._core.problem import Estimate, Problem
from mfmodel._util.types import FloatArray


class Loss(Protocol):
    """A loss with its tuning settled. Residuals are standardised, with NaN where missing."""

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The loss's first and second derivatives, up to a common factor; zero where missing."""

    def weights(self, residuals: FloatArray) -> FloatArray:
        """How much each cell counts, from 0 to 1."""

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        """The optimum near ``start``, not normalised."""

    def locate(self, problem: Problem, loadings: FloatArray) -> FloatArray:
        """Each period's factors at fixed loadings, for a problem without regressors."""
