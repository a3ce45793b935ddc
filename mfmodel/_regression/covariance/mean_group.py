"""The error of a mean of units' own slopes."""

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.problem import cell_regressors, unit_design
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import RowRegressions
from mfmodel._util.types import FloatArray

# The units' and the periods' effects overlap. This ridge keeps the steps out of that part.
_RIDGE = 1e-6


class MeanGroup:
    """Each unit's influence on the mean of (N, K) ``slopes``, which are NaN where unidentified.

    The usual variance is that of the slopes' spread. It misses what a unit does to all the others
    through the time effects and the factors, which is large where the units' regressors move
    alike. We add that. With ``n`` units that have a slope, the influence of unit i is

        u_i = ((b_i - mean(b)) / n + sum_t S_it psi_it) sqrt(n / (n - 1)),

    where ``S_it`` is the part of a cell's influence that passes through the periods' effects.
    The covariance is ``sum_i u_i u_i'``.

    Attributes
    ----------
    by_cell : (K, T, N) array
        The influence of a unit of each cell's score on the mean slopes.
    sums : (K, N) array
        The ``u_i``.
    """

    def __init__(self, optimum: Optimum, slopes: FloatArray) -> None:
        self._weights = optimum.positive_curvatures
        self._unit_design = unit_design(optimum.estimate)
        # Unit i has the (T, p) regressors X_i and the weights W_i. These three are (N, p, T), and
        # hold X_i', then X_i' W_i, and then (X_i' W_i X_i)^-1 X_i'.
        regressors = cell_regressors(optimum.problem, optimum.estimate, slice(None))
        regressors = regressors.transpose(1, 2, 0)
        self._weighted = regressors * self._weights.T[:, None]
        self._solvers = (
            inverses(self._weighted @ regressors.swapaxes(1, 2), ridged=True) @ regressors
        )

        has_slope = ~np.isnan(slopes.T)
        counts = has_slope.sum(axis=1, keepdims=True)
        on_own_slopes = self._solvers[:, : len(has_slope)].transpose(1, 2, 0)
        direct = on_own_slopes * (has_slope / counts)[:, None]
        indirect = np.array([self._through_periods(influence) for influence in direct])
        self.by_cell: FloatArray = direct + indirect

        self._indirect_sums: FloatArray = np.sum(indirect * optimum.scores, axis=1)
        if optimum.pilot is not None:
            # The scales are learnt at the pilot's time effects and factors, and so hold the fit
            # near them. It keeps their error, which the kernel's curvature does not show. So each
            # slope takes the pilot's indirect part if that is the larger.
            pilot_sums = MeanGroup(optimum.pilot, slopes)._indirect_sums
            pilot_norms = np.linalg.norm(pilot_sums, axis=1, keepdims=True)
            norms = np.linalg.norm(self._indirect_sums, axis=1, keepdims=True)
            self._indirect_sums = np.where(pilot_norms > norms, pilot_sums, self._indirect_sums)

        deviations = np.nan_to_num(slopes - np.nanmean(slopes, axis=0)).T / counts
        self.sums: FloatArray = (deviations + self._indirect_sums) * np.sqrt(counts / (counts - 1))

    def _left_by_units(self, period_effects: FloatArray) -> FloatArray:
        """Return the (T, N) residuals of ``d_i' b_t`` in each unit's own regression.

        ``period_effects`` is the (T, q) ``b_t``, flattened, and ``d_i`` holds a constant for any
        time effect, and the loadings.
        """
        n_periods = len(self._weights)
        values = self._unit_design @ period_effects.reshape(n_periods, -1).T
        moments = self._weighted @ values[..., None]
        fitted = (moments.swapaxes(1, 2) @ self._solvers)[:, 0]
        return np.asarray(values - fitted).T

    def _through_periods(self, direct: FloatArray) -> FloatArray:
        """Return the (T, N) ``S_it`` of one slope, given the cells' ``direct`` influence on it.

        A change of a period's effects must not move the mean slope, so ``S`` solves

            sum_i c+_it (direct_it + S_it) d_i = 0    in every period t.

        It has the form ``-_left_by_units(b)``, and conjugate gradients find ``b``.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        periods = RowRegressions(self._weights, self._unit_design)
        moments = periods.moments(direct)
        if not moments.size:
            return np.zeros_like(direct)

        def multiply(period_effects: FloatArray) -> FloatArray:
            values = period_effects.reshape(moments.shape) @ self._unit_design.T
            return periods.moments(self._left_by_units(period_effects) + _RIDGE * values).ravel()

        def precondition(gradient: FloatArray) -> FloatArray:
            return periods.solve(gradient.reshape(1, *moments.shape)).ravel()

        shape = (moments.size, moments.size)
        period_effects, _ = cg(
            LinearOperator(shape, multiply, dtype=float),
            moments.ravel(),
            M=LinearOperator(shape, precondition, dtype=float),
            atol=0,
            maxiter=tuning.MOST_PROJECTION_STEPS,
        )
        return -self._left_by_units(period_effects)
