"""What results and inference need to know of an estimator."""

from abc import ABC, abstractmethod

import numpy as np

from mfmodel._core.problem import Estimate, Problem, residual_rows
from mfmodel._util.types import FloatArray, IntArray


class Loss(ABC):
    """A loss with its tuning settled. Residuals are over their scales, with NaN where missing."""

    @property
    def signed(self) -> "Loss":
        """This loss, with scores whose signs show how errors move together."""
        return self

    @property
    def prior_factor(self) -> float:
        """The common factor of :meth:`influence`, by which a penalty is multiplied too."""
        return 1.0

    def bias(self, residuals: FloatArray) -> float:
        """Roughly how far the fit's centre lies from its target, for these pooled residuals."""
        return 0.0

    def caution(self, problem: Problem, estimate: Estimate) -> str:
        """Why the variances of this fit are not to be trusted, if they are not."""
        return ""

    def refit_draw(self, problem: Problem, start: Estimate) -> Estimate:
        """The fit to a bootstrap panel, whose residuals about ``start`` have random signs."""
        return self.refit(problem, start)

    def cell_influence(
        self, problem: Problem, estimate: Estimate, units: slice | IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The objective's first and second derivatives in these units' residuals, a row each."""
        errors = residual_rows(problem, estimate, units, scaled=True).array()
        score, curvature = (one.T for one in self.influence(errors.T))
        if (scales := problem.scales) is None:
            return score, curvature
        precisions = np.outer(1 / scales.units[units], 1 / scales.periods)
        weights = precisions * scales.period_weights
        return score * weights, curvature * weights * precisions

    @abstractmethod
    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The loss's first and second derivatives, up to a common factor; zero where missing."""

    @abstractmethod
    def weights(self, residuals: FloatArray) -> FloatArray:
        """How much each cell counts, from 0 to 1."""

    @abstractmethod
    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        """The optimum near ``start``, not normalised."""

    @abstractmethod
    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        """The factors of new periods, whose values are net of the regressors' terms."""
