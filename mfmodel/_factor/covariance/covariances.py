"""Each ``cov_type`` of a factor model, assembled from its parts.

- "asymptotic" is the plug-in sandwich of Sun and Tu (2024), with normal quantiles.
- "corrected" inflates each squared score by its cell's leverages (``sandwich``), allows for the
  noise in the variance itself, and uses Student's quantiles.
- "hac" adds to "corrected" a Bartlett window over time, of the same length in every unit.
- "robust" adds to "corrected" a window of each unit's own length (``scores``), the links across
  series (``dependence``), the errors that all units' slopes share (``common_errors``), and the
  biases that each side's error gives the other (``bias``).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import SINGULAR, flat, outer
from mfmodel._core.hac import automatic_lags, window_inflation
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, period_design, residuals
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.bias import Biases, ErrorShare, loadings_error_share
from mfmodel._factor.covariance.common_errors import CommonErrors
from mfmodel._factor.covariance.dependence import design_effect
from mfmodel._factor.covariance.sandwich import Sandwich
from mfmodel._factor.covariance.scores import Scores
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# A cell of this leverage is fitted whatever its value, so its residual says nothing of its error.
_FULL_LEVERAGE = 0.99
# What is added to every observed cell's weight, so that none drops out of the design altogether.
_LEAST_WEIGHT = 1e-9


@dataclass(frozen=True)
class Covariances:
    """The covariances of q terms in each unit, and of each period's factors. NaN marks the unknown.

    Attributes
    ----------
    units : (N, q, q) array
    periods : (T, r, r) array
    unit_df : (N, q) array
    period_df : (T,) array
        The degrees of freedom. They are infinite where the normal distribution applies, and zero
        for a term that rests on a single cell.
    """

    units: FloatArray
    periods: FloatArray
    unit_df: FloatArray
    period_df: FloatArray


@dataclass(frozen=True)
class Inference:
    """The uncertainty of a normalised estimate. Each part is computed on first use.

    Attributes
    ----------
    times : (T,) array
        Each period's place in time.
    maxlags : int or None
        The window over time. With None, each unit's is chosen from its autocorrelations.
    groups : (N,) array or None
        The groups within which errors may be correlated. With None, the data show the links.
    """

    problem: Problem
    estimate: Estimate
    loss: Loss
    cov_type: str
    times: IntArray
    maxlags: int | None
    groups: IntArray | None

    def covariances(self, terms: FloatArray) -> Covariances:
        """Return the covariances of the factors, and of ``terms @ coefficients`` in each unit.

        ``terms`` is (N, q, p). Its first m + k rows are the intercept and the slopes.
        """
        # In this order, the sample of residuals behind the first is freed before the others grow.
        common = self.common
        periods, period_df, _ = self._periods_and_biases
        units, unit_df = self._term_covariances(terms, common)
        if self.problem.has_covariates:
            self._limit_by_effective_cells(terms, units, unit_df)
        if self.exact_units.any():
            units[self.exact_units] = np.nan
            # The factors have a variance of one, so an error this small is rounding.
            is_rounding = np.trace(periods, axis1=1, axis2=2) < core_tuning.EXACT_FIT**2
            periods = np.where(is_rounding[:, None, None], np.nan, periods)
        return Covariances(units=units, periods=periods, unit_df=unit_df, period_df=period_df)

    @cached_property
    def sandwich(self) -> Sandwich:
        corrected = self.cov_type != "asymptotic"
        return Sandwich(self.problem, self.estimate, self.loss, corrected)

    @cached_property
    def autocorrelations(self) -> FloatArray:
        """The (N, MEASURED_LAGS) autocorrelations of each unit's scores."""
        if self.cov_type == "robust":  # which needs the design effect too, from the same scores
            autocorrelations, _ = self._dependence
            return autocorrelations
        return self._scores().autocorrelations

    @property
    def effect(self) -> FloatArray:
        """The (r, r) design effect ``G`` of dependence across series; see ``design_effect``."""
        _, effect = self._dependence
        return effect

    @cached_property
    def lags(self) -> IntArray:
        """The (N,) number of lags in each unit's window over time."""
        if self.maxlags is None:
            return automatic_lags(self.autocorrelations, len(self.times))
        return np.full(len(self.estimate.loadings), self.maxlags)

    @property
    def own_covariances(self) -> FloatArray:
        """The (N, p, p) covariances that each unit's own errors give its coefficients."""
        covariances, _ = self._own_covariances_and_period_meats
        return covariances

    @property
    def period_meats(self) -> FloatArray:
        """The (T, r, r) meats ``M_t``, before any allowance for dependence across series."""
        _, meats = self._own_covariances_and_period_meats
        return meats

    @cached_property
    def unit_df(self) -> FloatArray:
        """The (N,) degrees of freedom of ``own_covariances``.

        Of a unit's ``n - p``, a Bartlett window of L > 0 lags leaves the share ``1.5 / (L + 1)``.
        """
        n_coefficients = self.problem.n_regressors + self.estimate.n_factors
        residual_df = self._residual_df(self.problem.counts[0], n_coefficients)
        window_share = np.minimum(1.5 / (self.lags + 1), 1.0)
        return np.maximum(residual_df * window_share, 1.0)

    @cached_property
    def common(self) -> CommonErrors | None:
        """The errors that all units' intercepts and slopes have in common, if they count."""
        if self.cov_type != "robust" or not self.problem.shared.size:
            return None
        return CommonErrors(self.problem, self.estimate, self.loss, self.times)

    @property
    def biases(self) -> Biases | None:
        """The squared biases of the loadings and the factors, if they count."""
        return self._periods_and_biases[2]

    @cached_property
    def loadings_error_share(self) -> ErrorShare:
        """How much of the loadings' sum of squares is their own error. It needs a factor."""
        return loadings_error_share(self.problem, self.estimate, self.own_covariances)

    @property
    def weakest_error_share(self) -> float:
        """The greatest of those shares, less the margin for the noise in the variances."""
        n_coefficients = self.own_covariances.shape[1]
        margins = self._noise_allowance(self._residual_df(self.problem.counts[0], n_coefficients))
        return float(self.loadings_error_share.shares[-1] / np.median(margins))

    @cached_property
    def exact_units(self) -> BoolArray:
        """Marks the units whose residuals say nothing of their errors, and so of their variances.

        Either the fit leaves only rounding, or a factor follows the unit's cells whatever they are.
        """
        errors = np.sqrt(np.abs(np.trace(self.own_covariances, axis1=1, axis2=2)))
        sizes = np.abs(self.estimate.coefficients()).max(axis=1, initial=0.0)
        tied = self.problem.tied
        if tied is not None and tied.any():  # such a series can be fitted by zeros alone
            largest = np.nanmax(np.abs(self.problem.cells.part(np.flatnonzero(tied))), axis=0)
            sizes[tied] = np.maximum(sizes[tied], largest)
        is_rounding = errors < core_tuning.EXACT_FIT * sizes
        return is_rounding | (unit_leverages(self.problem, self.estimate) > _FULL_LEVERAGE)

    @cached_property
    def _periods_and_biases(self) -> tuple[FloatArray, FloatArray, Biases | None]:
        """The factors' (T, r, r) covariances with their biases, their (T,) df, and all biases."""
        covariances, df = self._factor_covariances()
        biases = None
        if self.cov_type == "robust" and self.estimate.n_factors:
            autocorrelation = float(np.median(self.autocorrelations[:, 0]))
            biases = Biases(
                self.problem, self.estimate, self.loadings_error_share, covariances, autocorrelation
            )
            for_periods = biases.of_factors

            def add_biases(periods: slice) -> None:
                covariances[periods] += for_periods(periods)

            run_chunks(add_biases, len(covariances), covariances[0].size)
        return covariances, df, biases

    def _term_covariances(
        self, terms: FloatArray, common: CommonErrors | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the terms' (N, q, q) covariances, own and common, and their (N, q) df."""
        loadings = slice(self.problem.n_regressors, None)
        n_units, n_terms = terms.shape[:2]
        own_covariances, biases = self.own_covariances, self.biases  # not to be computed by threads
        covariances = np.empty((n_units, n_terms, n_terms))
        df = np.repeat(self.unit_df[:, None], n_terms, axis=1)

        def fill(units: slice) -> None:
            own = own_covariances[units].copy()
            if biases is not None:
                own[:, loadings, loadings] += biases.of_loadings(units)
            covariances[units] = terms[units] @ own @ terms[units].swapaxes(1, 2)
            if common is not None:
                exposures = common.exposures(terms[units], units)
                covariances[units], df[units] = common.added_to(
                    covariances[units], df[units], exposures
                )

        run_chunks(fill, n_units, n_terms**2)
        return covariances, df

    def _limit_by_effective_cells(
        self, terms: FloatArray, covariances: FloatArray, df: FloatArray
    ) -> None:
        """Change ``covariances`` and ``df`` in place, for slopes that rest on few cells or none."""
        slopes = slice(self.problem.n_regressors)
        n_cells = _effective_cells(self.problem, self.estimate, self.loss, terms[:, slopes, slopes])
        if self.cov_type == "robust":
            df[:, slopes] = np.minimum(df[:, slopes], n_cells - 1)

        def mark_unknown(where: BoolArray, new_df: float) -> None:
            unit, term = np.nonzero(where)
            covariances[unit, term, :] = np.nan
            covariances[unit, :, term] = np.nan
            df[unit, term] = new_df

        mark_unknown(n_cells == 1, 0.0)
        never_varies = np.asarray(~terms.any(axis=2))  # such a covariate has no slope in that unit
        mark_unknown(never_varies, np.nan)

    def _factor_covariances(self) -> tuple[FloatArray, FloatArray]:
        """Return the factors' (T, r, r) covariances, and their (T,) degrees of freedom."""
        effect = self.effect if self.cov_type == "robust" else None
        n_factors = self.estimate.n_factors
        counts = self.problem.counts[1]
        # A thin period's noise is taken from the other periods, so it has a full period's df.
        counts = np.where(self.problem.thin_periods(n_factors), counts.max(), counts)
        covariances = self.sandwich.period_covariances(self.period_meats, effect)
        df = self._residual_df(counts, n_factors)
        return covariances * self._noise_allowance(df), df

    @cached_property
    def _dependence(self) -> tuple[FloatArray, FloatArray]:
        """The autocorrelations and the design effect, from the same passes over the scores."""
        scores = self._scores()
        return scores.autocorrelations, design_effect(scores, self.estimate.loadings, self.groups)

    @cached_property
    def _own_covariances_and_period_meats(self) -> tuple[FloatArray, FloatArray]:
        """Both come from the same pass over the cells. A unit's covariance is

            V_i = B_i M_i B_i' * noise allowance * adjustment * window inflation.

        The bread ``B_i`` is ``H_i^-1``. If a covariate differs by unit, and the sandwich is
        corrected, it is the profiled bread, which takes the place of the adjustment. Only "robust"
        has the adjustment, and only a unit with a window has the window's inflation.
        """
        sandwich = self.sandwich
        meats = sandwich.meats(self.lags, self.times)
        profiled = sandwich.corrected and len(self.problem.varying) > 0
        bread = sandwich.profiled_bread(meats) if profiled else sandwich.unit_bread
        covariances = meats.units  # to save memory, they are written over the meats
        n_units, n_coefficients = covariances.shape[:2]

        def apply_bread(units: slice) -> None:
            covariances[units] = bread[units] @ meats.units[units] @ bread[units].swapaxes(1, 2)

        run_chunks(apply_bread, n_units, n_coefficients**2)

        multiples = self._noise_allowance(self._residual_df(self.problem.counts[0], n_coefficients))
        if self.cov_type == "robust" and not profiled:
            multiples *= meats.adjustments[:, None, None]
        design = period_design(self.problem, self.estimate)
        for n_lags in np.unique(self.lags[self.lags > 0]):
            multiples[self.lags == n_lags] *= window_inflation(design, self.times, n_lags)
        covariances *= multiples
        return covariances, meats.periods

    def _scores(self) -> Scores:
        return Scores(self.problem, self.estimate, self.loss, self.times)

    def _residual_df(self, counts: IntArray, n_parameters: int) -> FloatArray:
        """Return ``counts - n_parameters``, at least 1; or infinity for "asymptotic"."""
        if not self.sandwich.corrected:
            return np.full(len(counts), np.inf)
        return np.maximum(counts - n_parameters, 1.0)

    def _noise_allowance(self, df: FloatArray) -> FloatArray:
        """Return the (n, 1, 1) multiples ``1 + Var(log V)`` for variances ``V`` with these df.

        Noise in ``V`` raises the variance of a t statistic by about that multiple.
        """
        log_variances = np.minimum(self.sandwich.variance_noise / df, tuning.GREATEST_ALLOWANCE)
        return np.asarray(1 + log_variances[:, None, None])


def unit_leverages(problem: Problem, estimate: Estimate) -> FloatArray:
    """Return each unit's leverage on the factors of a complete period, from zero to one.

    With the loadings over their units' scales as the rows of ``L``, that is the diagonal of
    ``L (L'L)^-1 L'``. A unit's residuals keep the share ``1 - leverage`` of its errors' variance.
    """
    loadings = estimate.loadings / problem.cell_scales.units[:, None]
    if not loadings.any():
        return np.zeros(len(loadings))
    basis, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    return np.asarray(np.sum(basis[:, sizes > core_tuning.COLLINEAR * sizes[0]] ** 2, axis=1))


def common_variances(estimate: Estimate, loadings: FloatArray, periods: FloatArray) -> FloatArray:
    """Return the (T, N) variances of the common component ``l_i' f_t``.

    The errors in the loadings and in the factors are independent in the limit (Bai, 2003), so

        Var(l_i' f_t) = f_t' V_i f_t + l_i' V_t l_i,

    where ``loadings`` (N, r, r) holds the covariances ``V_i``, and ``periods`` (T, r, r) ``V_t``.
    """
    variances = outer(estimate.factors) @ flat(loadings).T
    variances += flat(periods) @ outer(estimate.loadings).T
    return variances


def _effective_cells(
    problem: Problem, estimate: Estimate, loss: Loss, terms: FloatArray
) -> FloatArray:
    """Return the (N, q) effective number of cells behind each term.

    ``terms`` (N, q, m + k) takes each unit's coefficients on its regressors to those terms. In the
    unit's weighted regression, a term is a sum ``sum_t a_t y_t`` of the weighted cells. Its
    effective number is ``(sum a^2)^2 / sum a^4``, and at least 2. But it is 1 if cells of full
    leverage hold most of ``sum a^2``, as for a dummy that marks a single period.
    """
    n_periods, n_units = problem.shape
    without_factors = Estimate.zero(problem)

    def count(units: slice) -> FloatArray:
        errors = residuals(problem, estimate, units) / problem.cell_scales.of(units)
        weights = np.where(np.isnan(errors), 0.0, loss.weights(errors) + _LEAST_WEIGHT)
        design = cell_regressors(problem, without_factors, units) * np.sqrt(weights)[..., None]
        design = design.swapaxes(0, 1)  # by unit, period and regressor
        pseudoinverses = np.linalg.pinv(design, SINGULAR)

        squares = (terms[units] @ pseudoinverses) ** 2
        squares[~terms[units].any(axis=2)] = 1.0  # a term that the unit does not have
        shares = squares / squares.sum(axis=2, keepdims=True)
        n_cells = np.maximum(1 / np.sum(shares**2, axis=2), 2.0)

        fitted_exactly = np.einsum("itp,ipt->it", design, pseudoinverses) > _FULL_LEVERAGE
        exact_share = np.sum(shares * fitted_exactly[:, None], axis=2)
        return np.where(exact_share > 0.5, 1.0, n_cells)

    return np.concatenate(list(map_chunks(count, n_units, n_periods * problem.n_regressors)))
