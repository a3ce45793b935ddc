"""The error of a mean of units' own slopes."""

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.problem import cell_regressors, unit_design
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions
from mfmodel._util.types import FloatArray


class MeanGroup:
    """For (N, K) ``slopes`` of an optimum, which are NaN where open.

    Their spread misses what a unit does to all others through the time effects and factors. That is
    large where the units' regressors move alike.

    Attributes
    ----------
    pulls : (K, T, N) array
        What a unit of each cell's score does to the mean slopes.
    sums : (K, N) array
        Each unit's influence.
    """

    def __init__(self, optimum: Optimum, slopes: FloatArray) -> None:
        self._weights, self._design = optimum.concave, unit_design(optimum.estimate)
        self._regressors = cell_regressors(
            optimum.problem, optimum.estimate, slice(None)
        ).transpose(1, 2, 0)
        self._weighted = self._regressors * self._weights.T[:, None]
        inverse = inverses(self._weighted @ self._regressors.swapaxes(1, 2), ridged=True)
        self._solvers = inverse @ self._regressors
        known, scores = ~np.isnan(slopes.T), optimum.derivatives[0]
        counts = known.sum(axis=1, keepdims=True)
        own = self._solvers[:, : len(known)].transpose(1, 2, 0) * (known / counts)[:, None]
        shared = np.array([self._through_periods(one) for one in own])
        self.pulls: FloatArray = own + shared
        spread = np.nan_to_num(slopes - np.nanmean(slopes, axis=0)).T / counts
        self._passed: FloatArray = np.sum(shared * scores, axis=1)
        if optimum.pilot:
            # The scales are learnt at the pilot's time effects and factors, and so hold the fit
            # near them. It keeps their error, which the kernel's curvature does not show.
            pilots = MeanGroup(optimum.pilot, slopes)._passed
            sizes = (np.linalg.norm(one, axis=1, keepdims=True) for one in (pilots, self._passed))
            self._passed = np.where(np.greater(*sizes), pilots, self._passed)
        self.sums: FloatArray = (spread + self._passed) * np.sqrt(counts / (counts - 1))

    def _off_units(self, effects: FloatArray) -> FloatArray:
        """What the units' own regressions leave of these changes in the periods' coefficients."""
        cells = self._design @ effects.reshape(len(self._weights), -1).T
        moments = self._weighted @ cells[..., None]
        return np.asarray(cells - (moments.swapaxes(1, 2) @ self._solvers)[:, 0]).T

    def _through_periods(self, pulls: FloatArray) -> FloatArray:
        """What must be added to the units' own pulls, so that no period's effect moves the mean."""
        from scipy.sparse.linalg import LinearOperator, cg

        periods = RowRegressions(self._weights, self._design)
        moments = periods.moments(pulls)
        if not moments.size:
            return np.zeros_like(pulls)

        # The two sides overlap; a slight ridge keeps the steps out of that part.
        def product(effects: FloatArray) -> FloatArray:
            plain = effects.reshape(moments.shape) @ self._design.T
            return periods.moments(self._off_units(effects) + 1e-6 * plain).ravel()

        def guess(gradient: FloatArray) -> FloatArray:
            return periods.solve(gradient.reshape(1, *moments.shape)).ravel()

        system, inverse = (
            LinearOperator((moments.size,) * 2, one, dtype=float) for one in (product, guess)
        )
        effects = cg(
            system, moments.ravel(), M=inverse, atol=0, maxiter=tuning.MOST_PROJECTION_STEPS
        )[0]
        return -self._off_units(effects)
