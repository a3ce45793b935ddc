"""The errors of a fit's missing cells, given those that are seen.

Each series' errors follow an autoregression, whose shocks are correlated across series. Their
covariance is learnt along a path: each step takes it from the panel as last filled, shrinks it
less than the step before, and fills the holes with their conditional means.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import Comovement
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._core.spread import error_scales
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.persistence import Persistence, Shocks
from mfmodel._util.types import FloatArray, IntArray


class Timeline(NamedTuple):
    """The rows in the order of time, and how many others each then follows without a gap."""

    order: IntArray
    depths: IntArray


class Fill(NamedTuple):
    """The holes' errors, and the shocks' covariance that gave them, with its diagonal."""

    errors: FloatArray
    comovement: Comovement | None = None
    variances: FloatArray = np.empty(0)


class CleanedErrors:
    """A fit's residuals in the order of time, over their series' scales, and clipped."""

    def __init__(self, problem: Problem, estimate: Estimate, timeline: Timeline) -> None:
        self.timeline, self.noise = timeline, problem.cell_scales.periods[timeline.order]
        self.values = values = residuals(problem, estimate, periods=timeline.order)
        scales = error_scales(problem, values / self.noise[:, None])
        self.scales = np.where(scales > 0, scales, 1.0)
        limits = tuning.ERROR_CLIP * self.noise[:, None]
        values /= self.scales
        np.clip(values, -limits, limits, out=values)
        self.holes, self.loadings = np.isnan(values), estimate.loadings / self.scales[:, None]
        # Skewed errors have a mean, which must not pass for dependence.
        means = values.sum(axis=0, where=~self.holes) / np.maximum(problem.counts[0], 1)
        self.persistence = Persistence.learn(
            values - means, 1 / self.noise, timeline.depths, max(tuning.ERROR_LAGS)
        )


class ConditionalErrors:
    """The errors in ``cells``, the holes of a problem, with autoregressions of so many lags."""

    def __init__(self, errors: CleanedErrors, lags: int) -> None:
        self._noise, self._holes, self._loadings = errors.noise, errors.holes, errors.loadings
        persistence, timeline = Persistence(errors.persistence.partials[:lags]), errors.timeline
        self._shocks = shocks = Shocks(persistence, errors.holes, 1 / errors.noise, timeline.depths)
        self._seen, self._scales = shocks.of(errors.values), errors.scales[shocks.units]
        self.cells = timeline.order[shocks.periods], shocks.units

    def path(self) -> Iterator[Fill]:
        """The fill from each series' own errors, and then that of each step."""
        (n_periods, n_units), missing = self._holes.shape, self._holes.mean(axis=0)
        errors = -self._shocks.solve(self._shocks.gradient(self._seen))
        yield Fill(errors * self._scales)
        current = self._seen + self._shocks.moved(errors)
        sizes = np.einsum("ti,ti->i", current, current * ~self._holes)
        sizes /= np.maximum(n_periods * (1 - missing), 1)
        unknown = sizes = np.maximum(sizes, core_tuning.LEAST_SCALE**2)
        for ridge in tuning.RIDGES:
            # A filled cell lacks its own noise. The factors' errors are shared as the factors are.
            ridges = ridge * max(n_units / n_periods, 1) * sizes + missing * unknown
            draws = np.hstack([current.T, self._loadings]).T
            draws[:n_periods] -= current.mean(axis=0)
            draws[:n_periods] /= np.sqrt(n_periods)
            comovement = Comovement.learn(draws, ridges)
            errors = errors + self._step(current, comovement)
            yield Fill(errors * self._scales, comovement, sizes + ridges)
            current = self._seen + self._shocks.moved(errors)
            unknown = np.minimum(1 / comovement.precisions(), sizes)

    def unexplained(self, fill: Fill) -> FloatArray:
        """The share of each hole's variance that is left.

        It is the share that its series' other cells leave, times the share that its period's leave.
        """
        periods, units = self._shocks.periods, self._shocks.units
        shares = self._shocks.variances() / self._noise[periods] ** 2
        if fill.comovement is not None:
            # The less of a series is seen, the more its filled cells flatter the covariance.
            seen = 1 - self._holes.mean(axis=0)
            by_period = np.argsort(periods, kind="stable")
            for holes in np.split(by_period, np.flatnonzero(np.diff(periods[by_period])) + 1):
                own = units[holes]
                left = np.sum(fill.comovement.shared(own) ** 2, axis=1)
                left += fill.comovement.deviations[own] ** 2
                shares[holes] *= np.minimum(left / fill.variances[own], 1) ** seen[own]
        return np.asarray(shares)

    def _step(self, current: FloatArray, comovement: Comovement) -> FloatArray:
        """To the conditional means, by conjugate gradients, from a fill with these shocks."""
        from scipy.sparse.linalg import LinearOperator, cg

        def gradient(shocks: FloatArray) -> FloatArray:
            return self._shocks.gradient(comovement.solve(shocks))

        precisions, first = comovement.precisions()[self._shocks.units], gradient(current)
        shape, enough = (len(first),) * 2, tuning.FILL.tol * float(np.linalg.norm(first))
        hessian = LinearOperator(
            shape, lambda step: gradient(self._shocks.moved(step)), dtype=float
        )
        guess = LinearOperator(shape, lambda one: self._shocks.solve(one) / precisions, dtype=float)
        return np.asarray(cg(hessian, -first, M=guess, atol=enough, maxiter=tuning.FILL.maxiter)[0])
