"""Each kind of covariance, assembled from its parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._core.grams import SINGULAR, flat, outer
from mfmodel._core.hac import automatic_lags, window_inflation
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, period_design, residuals
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.common_errors import CommonErrors
from mfmodel._factor.covariance.dependence import design_effect
from mfmodel._factor.covariance.sandwich import Sandwich
from mfmodel._factor.covariance.scores import Scores
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

_ALONE = 0.99  # a cell of this leverage is fitted whatever its value


@dataclass(frozen=True)
class Covariances:
    """(N, p, p) and (T, r, r) covariances, NaN where unknown, and (N, p) and (T,) df.

    The degrees of freedom are infinite where the normal distribution applies, and zero for a term
    that rests on one cell.
    """

    units: FloatArray
    periods: FloatArray
    unit_df: FloatArray
    period_df: FloatArray


@dataclass(frozen=True)
class Inference:
    """The uncertainty of a normalised estimate. Each part is computed on first use.

    ``"asymptotic"`` is the paper's plug-in estimator. The others inflate each squared score by
    the cell's leverage, and allow for the noise in the variance itself. ``times`` places the
    periods. ``maxlags`` and ``groups`` are None where the data are to tell.
    """

    problem: Problem
    estimate: Estimate
    loss: Loss
    cov_type: str
    times: IntArray
    maxlags: int | None
    groups: IntArray | None

    def covariances(self, terms: FloatArray) -> Covariances:
        """Those of the factors, and of ``terms @ coefficients`` in each unit."""
        # In this order, the sample of residuals behind the first is freed before the second grows.
        common, own = self.common, self.own_covariances
        n_units, n_terms = terms.shape[:2]
        units = np.empty((n_units, n_terms, n_terms))
        df = np.repeat(self.unit_df[:, None], n_terms, axis=1)

        def fill(rows: slice) -> None:
            units[rows] = terms[rows] @ own[rows] @ terms[rows].swapaxes(1, 2)
            if common is not None:
                exposures = common.exposures(terms[rows], rows)
                units[rows], df[rows] = common.added_to(units[rows], df[rows], exposures)

        run_chunks(fill, n_units, n_terms**2)
        size = self.problem.n_regressors
        if self.problem.has_covariates:
            cells = _effective_cells(self.problem, self.estimate, self.loss, terms[:, :size, :size])
            if self.cov_type == "robust":
                df[:, :size] = np.minimum(df[:, :size], cells - 1)
            unit, term = np.nonzero(cells == 1)
            units[unit, term] = units[unit, :, term] = np.nan
            df[unit, term] = 0.0
            unit, term = np.nonzero(~terms.any(axis=2))
            units[unit, term] = units[unit, :, term] = df[unit, term] = np.nan
        effect = self.effect if self.cov_type == "robust" else None
        counts, n_factors = self.problem.counts[1], self.estimate.n_factors
        counts = np.where(self.problem.thin_periods(n_factors), counts.max(), counts)
        periods = self.sandwich.period_covariances(self.period_meats, effect)
        period_df = self._free(counts, n_factors)
        return Covariances(units, periods * self._allowance(period_df), df, period_df)

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich(self.problem, self.estimate, self.loss, self.cov_type != "asymptotic")

    @cached_property
    def autocorrelations(self) -> FloatArray:
        """Only "robust" is sure to need the ``effect`` too, which costs more."""
        return self._dependence[0] if self.cov_type == "robust" else self._scores().autocorrelations

    @property
    def effect(self) -> FloatArray:
        """What dependence across series does to the factors' meat."""
        return self._dependence[1]

    @cached_property
    def _dependence(self) -> tuple[FloatArray, FloatArray]:
        """Both from the same passes over the scores."""
        scores = self._scores()
        return scores.autocorrelations, design_effect(scores, self.estimate.loadings, self.groups)

    @cached_property
    def lags(self) -> IntArray:
        """Each unit's window over time."""
        if self.maxlags is None:
            return automatic_lags(self.autocorrelations, len(self.times))
        return np.full(len(self.estimate.loadings), self.maxlags)

    @property
    def own_covariances(self) -> FloatArray:
        """(N, p, p): what each unit's own errors do to its coefficients."""
        return self._from_meats[0]

    @property
    def period_meats(self) -> FloatArray:
        return self._from_meats[1]

    @cached_property
    def _from_meats(self) -> tuple[FloatArray, FloatArray]:
        """The units' covariances take the place of their meats."""
        sums, design = self.sandwich, period_design(self.problem, self.estimate)
        meats = sums.meats(self.lags, self.times)
        profiled = sums.corrected and len(self.problem.varying)
        bread, found = sums.profiled_bread(meats) if profiled else sums.unit_bread, meats.units

        def enclose(rows: slice) -> None:
            found[rows] = bread[rows] @ found[rows] @ bread[rows].swapaxes(1, 2)

        run_chunks(enclose, len(found), found[0].size)
        multiples = self._allowance(self._free(self.problem.counts[0], found.shape[1]))
        if self.cov_type == "robust" and not profiled:
            multiples *= meats.adjustments[:, None, None]
        for count in np.unique(self.lags[self.lags > 0]):
            multiples[self.lags == count] *= window_inflation(design, self.times, count)
        found *= multiples
        return found, meats.periods

    @cached_property
    def unit_df(self) -> FloatArray:
        """Bartlett's window leaves about ``1.5 n / (lags + 1)``."""
        size = self.problem.n_regressors + self.estimate.n_factors
        free = self._free(self.problem.counts[0], size)
        return np.maximum(free * np.minimum(1.5 / (self.lags + 1), 1.0), 1.0)

    @cached_property
    def common(self) -> CommonErrors | None:
        """The errors that all units' intercepts and slopes have in common, if they count."""
        if self.cov_type != "robust" or not self.problem.shared.size:
            return None
        return CommonErrors(self.problem, self.estimate, self.loss, self.times)

    def _scores(self) -> Scores:
        return Scores(self.problem, self.estimate, self.loss, self.times)

    def _free(self, counts: IntArray, n_parameters: int) -> FloatArray:
        free = np.maximum(counts - n_parameters, 1.0)
        return free if self.sandwich.corrected else np.full(len(counts), np.inf)

    def _allowance(self, df: FloatArray) -> FloatArray:
        noise = self.sandwich.variance_noise
        return np.asarray(1 + np.minimum(noise / df, tuning.GREATEST_ALLOWANCE)[:, None, None])


def common_variances(estimate: Estimate, loadings: FloatArray, periods: FloatArray) -> FloatArray:
    """The (T, N) variances of ``l_i' f_t``, whose two errors are independent in the limit."""
    variances = outer(estimate.factors) @ flat(loadings).T
    variances += flat(periods) @ outer(estimate.loadings).T
    return variances


def _effective_cells(
    problem: Problem, estimate: Estimate, loss: Loss, terms: FloatArray
) -> FloatArray:
    """(N, q): ``(sum w^2)^2 / sum w^4`` for a term ``sum w_t x_t``; one if a cell decides it.

    ``terms`` (N, q, m + k) takes each unit's coefficients on its regressors to those terms.
    """
    n_periods, n_units = problem.shape
    bare = Estimate.zero(problem)

    def count(units: slice) -> FloatArray:
        errors = residuals(problem, estimate, units) / problem.cell_scales.of(units)
        weights = np.where(np.isnan(errors), 0.0, loss.weights(errors) + 1e-9)
        design = (cell_regressors(problem, bare, units) * np.sqrt(weights)[..., None]).swapaxes(
            0, 1
        )
        inverses = np.linalg.pinv(design, SINGULAR)
        squares = (terms[units] @ inverses) ** 2
        squares[~terms[units].any(axis=2)] = 1.0  # a term that the unit does not have
        shares = squares / squares.sum(axis=2, keepdims=True)
        alone = np.einsum("itp,ipt->it", design, inverses) > _ALONE
        decided = np.sum(shares * alone[:, None], axis=2) > 0.5
        return np.where(decided, 1.0, np.maximum(1 / np.sum(shares**2, axis=2), 2.0))

    return np.concatenate(list(map_chunks(count, n_units, n_periods * problem.n_regressors)))
