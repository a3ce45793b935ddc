"""The errors of a fit's missing cells, given those that are observed. The method is ours.

Each series' errors follow an autoregression, whose shocks are correlated across series. Their
covariance is estimated along a path: each step takes it from the panel as last filled, shrinks it
less than the step before, and fills the missing cells with their conditional means.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import Comovement
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._core.spread import error_scales
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.persistence import Persistence
from mfmodel._factor.impute.shocks import Shocks
from mfmodel._util.types import FloatArray, IntArray


class Timeline(NamedTuple):
    """The rows in the order of time, and how many consecutive periods come just before each."""

    order: IntArray
    depths: IntArray


class Fill(NamedTuple):
    """The (M,) conditional means of the errors in the missing cells, at one step of the path.

    ``comovement`` is the shocks' covariance that gave them, and ``variances`` (N,) its diagonal.
    The path's first fill takes the series as independent, and has neither.
    """

    errors: FloatArray
    comovement: Comovement | None = None
    variances: FloatArray = np.empty(0)


class CleanedErrors:
    """A fit's residuals in the order of time, divided by their series' scales and winsorised.

    ``values`` and ``missing`` are (T, N). The ``loadings`` are divided by the same ``unit_scales``,
    and ``persistence`` holds the residuals' autoregressions of the highest order that is tried.
    """

    def __init__(self, problem: Problem, estimate: Estimate, timeline: Timeline) -> None:
        self.timeline = timeline
        self.period_scales = problem.cell_scales.periods[timeline.order]
        values = residuals(problem, estimate, periods=timeline.order)
        unit_scales = error_scales(problem, values / self.period_scales[:, None])
        self.unit_scales = np.where(unit_scales > 0, unit_scales, 1.0)

        values /= self.unit_scales
        limits = tuning.ERROR_CLIP * self.period_scales[:, None]
        np.clip(values, -limits, limits, out=values)
        self.values = values
        self.missing = np.isnan(values)
        self.loadings = estimate.loadings / self.unit_scales[:, None]

        # Skewed errors have a mean, which must not pass for dependence.
        means = values.sum(axis=0, where=~self.missing) / np.maximum(problem.counts[0], 1)
        self.persistence = Persistence.learn(
            values - means, 1 / self.period_scales, timeline.depths, max(tuning.ERROR_LAGS)
        )


class ConditionalErrors:
    """The distribution of the missing cells' errors, under autoregressions of order ``lags``.

    ``cells`` holds the rows and the columns of the M missing cells, in the order of every result.
    """

    def __init__(self, errors: CleanedErrors, lags: int) -> None:
        self._period_scales = errors.period_scales
        self._missing = errors.missing
        self._loadings = errors.loadings
        persistence = Persistence(errors.persistence.partials[:lags])
        self._shocks = Shocks(
            persistence, errors.missing, 1 / errors.period_scales, errors.timeline.depths
        )
        self._observed_shocks = self._shocks.of_observed(errors.values)
        self._cell_scales = errors.unit_scales[self._shocks.units]
        self.cells = errors.timeline.order[self._shocks.periods], self._shocks.units

    def path(self) -> Iterator[Fill]:
        """Yield the fill from each series' own errors, and then one for each of ``RIDGES``.

        At each step the ridge on series i is::

            multiple * max(N / T, 1) * variance[i] + missing_share[i] * conditional_variance[i]

        The variance is that of its observed shocks. The second term restores the noise that filled
        cells lack, by the last step's variance of a shock given those of the other series.
        """
        n_periods, n_units = self._missing.shape
        missing_shares = self._missing.mean(axis=0)
        errors = -self._shocks.solve(self._shocks.gradient(self._observed_shocks))
        yield Fill(errors * self._cell_scales)

        shocks = self._observed_shocks + self._shocks.of_missing(errors)
        variances = np.einsum("ti,ti->i", shocks, shocks * ~self._missing)
        variances /= np.maximum(n_periods * (1 - missing_shares), 1)
        variances = np.maximum(variances, core_tuning.LEAST_SCALE**2)
        conditional_variances = variances
        for multiple in tuning.RIDGES:
            shrinkage = multiple * max(n_units / n_periods, 1) * variances
            ridges = shrinkage + missing_shares * conditional_variances
            comovement = self._covariance(shocks, ridges)
            errors = errors + self._newton_step(shocks, comovement)
            yield Fill(errors * self._cell_scales, comovement, variances + ridges)

            shocks = self._observed_shocks + self._shocks.of_missing(errors)
            conditional_variances = np.minimum(1 / comovement.precisions(), variances)

    def unexplained(self, fill: Fill) -> FloatArray:
        """Return the (M,) shares of the missing cells' variances that the fill leaves.

        It is approximated by ``over_time * across_series ** observed_share``: the share left given
        the series' other periods, and the share left given the period's other series. The exponent
        is the share of the series that is observed, since filled cells overstate its correlations.
        """
        periods, units = self._shocks.periods, self._shocks.units
        shares = self._shocks.variances() / self._period_scales[periods] ** 2
        if fill.comovement is None:
            return np.asarray(shares)

        observed_shares = 1 - self._missing.mean(axis=0)
        by_period = np.argsort(periods, kind="stable")
        period_starts = np.flatnonzero(np.diff(periods[by_period])) + 1
        for cells in np.split(by_period, period_starts):
            series = units[cells]
            conditional_variances = np.sum(fill.comovement.conditional_root(series) ** 2, axis=1)
            conditional_variances += fill.comovement.deviations[series] ** 2
            across_series = np.minimum(conditional_variances / fill.variances[series], 1)
            shares[cells] *= across_series ** observed_shares[series]
        return np.asarray(shares)

    def _covariance(self, shocks: FloatArray, ridges: FloatArray) -> Comovement:
        """Return ``cov(shocks) + loadings loadings' + diag(ridges)``, for (T, N) shocks.

        The loadings enter because an error in a period's factors moves all its residuals along
        them.
        """
        n_periods = len(shocks)
        rows = np.hstack([shocks.T, self._loadings]).T
        rows[:n_periods] -= shocks.mean(axis=0)
        rows[:n_periods] /= np.sqrt(n_periods)
        return Comovement.learn(rows, ridges)

    def _newton_step(self, shocks: FloatArray, comovement: Comovement) -> FloatArray:
        """Return the (M,) step from a fill with these shocks to the conditional means.

        The means minimise ``sum_t shocks[t]' P shocks[t]``, where P is the inverse of
        ``comovement``. With A as in :class:`Shocks`, conjugate gradients solve
        ``A'PA step = -A'P shocks``. The preconditioner keeps only the diagonal of P.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        precisions = comovement.precisions()[self._shocks.units]

        def gradient_at(shocks: FloatArray) -> FloatArray:
            return self._shocks.gradient(comovement.solve(shocks))

        def hessian_times(step: FloatArray) -> FloatArray:
            return gradient_at(self._shocks.of_missing(step))

        def precondition(vector: FloatArray) -> FloatArray:
            return self._shocks.solve(vector) / precisions

        gradient = gradient_at(shocks)
        shape = (len(gradient), len(gradient))
        step, _ = cg(
            LinearOperator(shape, hessian_times, dtype=float),
            -gradient,
            M=LinearOperator(shape, precondition, dtype=float),
            atol=tuning.FILL.tol * float(np.linalg.norm(gradient)),
            maxiter=tuning.FILL.maxiter,
        )
        return np.asarray(step)
