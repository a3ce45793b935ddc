"""What results and inference need to know of an estimator."""

from abc import ABC, abstractmethod

import numpy as np

from mfmodel._core.problem import Estimate, Problem, residual_rows
from mfmodel._util.types import FloatArray, IntArray


class Loss(ABC):
    """A loss ``rho(u)`` whose tuning constants have been chosen.

    Its methods take residuals ``u`` that are divided by their scales, with NaN where missing.
    """

    @property
    def signed(self) -> "Loss":
        """A version of this loss whose scores keep their signs, to show how errors move together.

        Only the check loss differs from itself here, as it may replace a score by its known spread.
        """
        return self

    @property
    def prior_factor(self) -> float:
        """The constant by which :meth:`influence` multiplies the derivatives of the objective.

        A penalty must be multiplied by it too, before it is added to them.
        """
        return 1.0

    def bias(self, residuals: FloatArray) -> float:
        """Return roughly how far the fit's centre lies from its target, given pooled residuals."""
        return 0.0

    def variance_warning(self, problem: Problem, estimate: Estimate) -> str:
        """Return a message that says why this fit's variances are unreliable, or an empty one."""
        return ""

    def refit_draw(self, problem: Problem, start: Estimate) -> Estimate:
        """Return the fit to a bootstrap panel that has random signs on ``start``'s residuals."""
        return self.refit(problem, start)

    def cell_influence(
        self, problem: Problem, estimate: Estimate, units: slice | IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the scores and curvatures of these units' cells, each as (units, T).

        They are the first two derivatives of ``w_t rho(u / (s_i c_t))`` in the unscaled residual
        ``u``, where ``w_t`` is the period's weight.
        """
        errors = residual_rows(problem, estimate, units, scaled=True).array()
        score, curvature = self.influence(errors.T)
        score, curvature = score.T, curvature.T
        scales = problem.scales
        if scales is None:
            return score, curvature
        inverse_scales = np.outer(1 / scales.units[units], 1 / scales.periods)
        weights = inverse_scales * scales.period_weights
        return score * weights, curvature * weights * inverse_scales

    @abstractmethod
    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the score ``rho'`` and the curvature ``rho''`` of each residual; zero if missing.

        Both may be multiplied by one constant, which cancels in a sandwich variance.
        """

    @abstractmethod
    def weights(self, residuals: FloatArray) -> FloatArray:
        """Return how much each residual counts in the fit, from 0 to 1."""

    @abstractmethod
    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        """Return the optimum near ``start``, not normalised."""

    @abstractmethod
    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        """Return the (periods, r) factors of ``new``, at the loadings of ``fitted``'s ``estimate``.

        The values of ``new`` must be net of the regressors' terms.
        """
