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
from mfmodel._factor.covariance.prediction import LeftOut, without_own_cell
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.persistence import Persistence
from mfmodel._factor.impute.shocks import Shocks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# A floor for divisors.
_TINY = 1e-150


class Timeline(NamedTuple):
    """The rows in the order of time, and how many consecutive periods come just before each."""

    order: IntArray
    depths: IntArray


class Fill(NamedTuple):
    """The (M,) conditional means of the errors in the missing cells, at one step of the path.

    ``comovement`` is the covariance that gave them, learnt from the (T, N) ``shocks``. The path's
    first fill takes the series as independent, and has none.
    """

    errors: FloatArray
    shocks: FloatArray
    comovement: Comovement | None = None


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
        self._order = errors.timeline.order
        self._missing = errors.missing
        self._values = errors.values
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
        shocks = self._observed_shocks + self._shocks.of_missing(errors)
        yield Fill(errors * self._cell_scales, shocks)

        variances = np.einsum("ti,ti->i", shocks, shocks * ~self._missing)
        variances /= np.maximum(n_periods * (1 - missing_shares), 1)
        variances = np.maximum(variances, core_tuning.LEAST_SCALE**2)
        conditional_variances = variances
        for multiple in tuning.RIDGES:
            shrinkage = multiple * max(n_units / n_periods, 1) * variances
            ridges = shrinkage + missing_shares * conditional_variances
            comovement = self._covariance(shocks, ridges)
            errors = errors + self._newton_step(shocks, comovement)
            yield Fill(errors * self._cell_scales, shocks, comovement)

            shocks = self._observed_shocks + self._shocks.of_missing(errors)
            conditional_variances = np.minimum(1 / comovement.precisions(), variances)

    def fill_scales(self, fill: Fill, left_out: LeftOut) -> FloatArray:
        """Return the (M,) scales of the fill's errors, from its errors in the donor periods.

        Each donor loses the series that the cell's own period lacks. Let e and x be its error and
        its shock in the cell's series, v the error in predicting x from the remaining series, and u
        what the common component loses. With means over the donors that observe the series::

            variance = over_time * mean(v^2) + across_series * mean(u^2 + 2 * over_time * e * u)

        ``over_time`` is the share of the variance that the series' other periods leave, and
        ``across_series = mean(v^2) / mean(x^2)``. The other periods say nothing of u, which they do
        not share. The variance that the model implies counts as ``PRIOR_DONORS`` more donors.
        """
        rows = np.argsort(self._order)  # each period's position in the order of time
        donors = rows[left_out.donors]
        period_scales = self._period_scales[:, None]
        seen = np.asfortranarray(~self._missing[donors])
        errors = np.asfortranarray(np.nan_to_num(self._values[donors]) / period_scales[donors])
        shocks = np.asfortranarray(fill.shocks[donors] - fill.shocks.mean(axis=0))
        shock_squares = np.maximum(np.sum(shocks**2 * seen, axis=0), _TINY)
        n_donors = seen.sum(axis=0) + tuning.PRIOR_DONORS
        predictions = _DonorPredictions(shocks, fill.comovement, self._missing)
        loadings = self._loadings * left_out.gains[:, None]

        time_shares = np.zeros(self._missing.shape)
        time_shares[self._shocks.periods, self._shocks.units] = self._shocks.variances()
        time_shares /= period_scales**2

        variances = np.zeros(self._missing.shape)
        for period, units, factor_errors in left_out.factor_errors():
            over_time = time_shares[rows[period], units]
            unpredicted, implied_variances = predictions.without(units)
            squares = np.einsum("si,si->i", unpredicted, unpredicted * seen[:, units])
            across_series = np.minimum(squares / shock_squares[units], 1)

            lost = (factor_errors @ loadings[units].T) * seen[:, units]
            growth = np.einsum("si,si->i", lost, lost + 2 * over_time * errors[:, units])
            from_errors = over_time * (squares + tuning.PRIOR_DONORS * implied_variances)
            from_factors = across_series * np.maximum(growth, 0)
            variances[period, units] = (from_errors + from_factors) / n_donors[units]

        cell_scales = self._cell_scales * self._period_scales[self._shocks.periods]
        return np.asarray(np.sqrt(variances[self.cells]) * cell_scales)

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


class _DonorPredictions:
    """Predicts some series' (D, N) centred ``shocks`` from the others', out of sample.

    The shocks are among those from which ``comovement`` was learnt. Without one, the series are
    independent. ``missing`` is the (T, N) mask of the whole panel.
    """

    def __init__(
        self, shocks: FloatArray, comovement: Comovement | None, missing: BoolArray
    ) -> None:
        self._n_periods = len(missing)
        self._observed_shares = np.maximum(1 - missing.mean(axis=0), 1 / self._n_periods)
        self._comovement = comovement
        self._weighted = np.asfortranarray(comovement.solve(shocks)) if comovement else shocks
        self._distances = np.sum(shocks * self._weighted, axis=1)

    def without(self, units: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the (D, m) errors in the m ``units``, and the variances that the model implies.

        With P the inverse of the covariance, M the units and x a donor's shocks::

            v = P[M, M]^-1 (P x)[M]
            h = (1 + x' P x - (P x)[M]' v) / T
            error = v * (1 + h / (1 - h) / observed_share)

        Here h is the donor's leverage in the ridge regression on the remaining series, so that
        ``v / (1 - h)`` is its leave-one-out error. The last divisor allows for a regression that
        had only that share of real values.
        """
        weighted = self._weighted[:, units]
        if self._comovement is None:
            return weighted, np.ones(len(units))
        root = self._comovement.conditional_root(units)
        diagonal = self._comovement.deviations[units] ** 2
        in_sample = weighted @ root @ root.T + weighted * diagonal
        distances = np.maximum(self._distances - np.einsum("si,si->s", weighted, in_sample), 0)
        excess = without_own_cell((1 + distances) / self._n_periods)
        errors = in_sample * (1 + excess[:, None] / self._observed_shares[units])
        return errors, np.sum(root**2, axis=1) + diagonal
