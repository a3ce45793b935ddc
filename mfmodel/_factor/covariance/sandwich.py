"""The parts of the sandwich ``H^-1 M H^-1``, for each unit's coefficients and period's factors.

Each unit is treated as a regression on the factors, and each period as a regression on the
loadings. In the notation of this package's ``__init__``:

    unit i:    H_i = sum_t c_ti x_ti x_ti'      M_i = sum_t w_ti s_ti^2 x_ti x_ti'
    period t:  H_t = sum_i c_ti l_i l_i'        M_t = sum_i w_ti s_ti^2 l_i l_i'

``H^-1`` is called the bread and ``M`` the meat. With ``w_ti = 1`` these are the plug-in variances
of Sun and Tu (2024). The corrections for finite samples are ours. The main correction applies
HC2 in both directions, since a cell is fitted by both its unit's regression and its period's:

    g_ti = c_ti x_ti' H_i^-1 x_ti       the cell's leverage in its unit
    h_ti = c_ti l_i' H_t^-1 l_i         the cell's leverage in its period
    w_ti = 1 / ((1 - g_ti) (1 - h_ti))

In ``w_ti``, neither leverage may exceed ``GREATEST_LEVERAGE``.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.grams import flat, inverses, outer, row_products
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, period_design
from mfmodel._core.shrinkage import penalties
from mfmodel._factor.covariance import tuning
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

# The fewest units in a block. It is small because a pass holds about five arrays of their cells.
_BLOCK = 4

# What a block of units yields: arrays with a row for each unit, and its (r * r, T) contribution to
# the periods' matrices.
BlockSums = tuple[list[FloatArray], FloatArray]


class Meats(NamedTuple):
    """The sums that need the cells' leverages.

    Attributes
    ----------
    units : (N, p, p) array
        ``M_i``.
    periods : (T, r, r) array
        ``M_t``.
    adjustments : (N,) array
        See ``Sandwich._adjustments``.
    mean_leverages : (N,) array
    schur_terms : (N, r * r) array
        See ``Sandwich._profile_terms``. Both are empty unless a covariate differs by unit.
    """

    units: FloatArray
    periods: FloatArray
    adjustments: FloatArray
    mean_leverages: FloatArray
    schur_terms: FloatArray


class _InflatedScores(NamedTuple):
    """The leverage correction in a block of units.

    Attributes
    ----------
    inflation : (units, T) array
        ``w_ti``.
    squares : (units, T) array
        ``w_ti s_ti^2``.
    totals : (5, units) array
        Each unit's sums over periods of ``h``, ``c``, ``c (1 - h)``, ``s^2`` and ``s^2 / (1 - h)``.
    """

    inflation: FloatArray
    squares: FloatArray
    totals: FloatArray


class Sandwich:
    """The Hessians and the meats, summed in two passes over blocks of units.

    The constructor makes the first pass, for the Hessians. ``meats`` makes the second, since the
    leverages need those Hessians. An array of a block's cells has the shape (units, T).

    Attributes
    ----------
    corrected : bool
        Whether the corrections for finite samples apply. If not, all leverages count as zero.
    unit_bread : (N, p, p) array
        ``H_i^-1``, or NaN where ``H_i`` is not positive definite.
    variance_noise : float
        See ``_variance_noise``. It is zero unless ``corrected``.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, corrected: bool) -> None:
        self.problem = problem
        self.estimate = estimate
        self.loss = loss
        self.corrected = corrected
        self._design = period_design(problem, estimate)
        self._design_table = loops.tabulate(self._design, 0)
        self._loading_products = outer(estimate.loadings)

        by_unit, self._period_hessians = self._sum_over_blocks(self._block_hessians)
        self.unit_bread, noise_moments = by_unit
        self._period_bread = flat(np.nan_to_num(inverses(self._period_hessians), copy=False))
        self.variance_noise = _variance_noise(noise_moments) if corrected else 0.0

    def meats(self, lags: IntArray, times: IntArray) -> Meats:
        """Return the meats of all units and periods.

        ``lags`` (N,) is each unit's window, and ``times`` (T,) is each period's place in time. A
        unit with a window of L > 0 lags has the meat of Newey and West (1987):

            M_i = sum_t sum_u max(1 - |t - u| / (L + 1), 0) v_ti v_ui'
            v_ti = sqrt(w_ti) s_ti x_ti
        """

        def block_meats(units: slice) -> BlockSums:
            score, curvature = self._derivatives(units, self.loss)
            inflated = self._inflate(score, curvature, units)
            unit_meats = self._unit_gram(inflated.squares, units)

            unit_lags = lags[units]
            if unit_lags.any():
                signed_score = score
                if self.loss.signed != self.loss:
                    signed_score = self._derivatives(units, self.loss.signed)[0]
                regressors = cell_regressors(self.problem, self.estimate, units).swapaxes(0, 1)
                long_run_meats = loops.window_products(
                    regressors,
                    signed_score * np.sqrt(inflated.inflation),
                    times - times.min(),
                    unit_lags,
                )
                has_window = unit_lags > 0
                unit_meats[has_window] = long_run_meats[has_window]

            adjustments = self._adjustments(inflated.totals, units)
            mean_leverages, schur_terms = self._profile_terms(score, curvature, units)
            period_meats = self._loading_products[units].T @ inflated.squares
            return [unit_meats, adjustments, mean_leverages, schur_terms], period_meats

        by_unit, period_meats = self._sum_over_blocks(block_meats)
        unit_meats, adjustments, mean_leverages, schur_terms = by_unit
        return Meats(
            units=unit_meats,
            periods=period_meats,
            adjustments=adjustments,
            mean_leverages=mean_leverages,
            schur_terms=schur_terms,
        )

    def period_covariances(self, meats: FloatArray, effect: FloatArray | None) -> FloatArray:
        """Return the (T, r, r) covariances of the factors, from the periods' ``meats``.

            V_t = (H_t + P_t)^-1 (G M_t G' + v_t P_t) (H_t + P_t)^-1

        ``G`` is the design ``effect`` of errors that are correlated across series; None stands for
        the identity. ``P_t`` is the Hessian of the prior's penalty, if there is a prior. ``v_t`` is
        the median ratio of meat to Hessian, for a period of this weight.

        So a prior enters as further observations, whose noise stands for its bias. Without that
        term, a period that the prior holds in place could show any variance. The units' variances
        leave the prior out, so that they stay honest for a factor that it has shrunk to nothing.
        """
        problem = self.problem
        hessians = self._period_hessians
        # This array holds the meats, until the last step overwrites them with the covariances.
        matrices = meats.copy() if effect is None else effect @ meats @ effect.T
        if problem.prior is not None:
            prior_hessians = self.loss.prior_factor * penalties(problem, self.estimate)[1]
            period_weights = problem.cell_scales.period_weights
            ratios = meats[:, 0, 0] / np.maximum(hessians[:, 0, 0], 1e-300) / period_weights
            thin = problem.thin_periods(self.estimate.n_factors)
            usual_ratios = np.median(ratios[~thin]) * period_weights[:, None, None]
            # A thin period's residuals say nothing of its noise, so its meat is v_t H_t.
            matrices[thin] = usual_ratios[thin] * hessians[thin]
            matrices += usual_ratios * prior_hessians
            hessians = np.add(hessians, prior_hessians, out=prior_hessians)

        def apply_bread(periods: slice) -> None:
            bread = inverses(hessians[periods])
            matrices[periods] = bread @ matrices[periods] @ bread

        run_chunks(apply_bread, len(matrices), matrices[0].size)
        return matrices

    def profiled_bread(self, meats: Meats) -> FloatArray:
        """Return the units' (N, p, p) bread, allowing for the factors' adjusting to each unit.

        Profiling the factors out takes a Schur complement from the unit's Hessian. With ``D_i``,
        its term in the squared scores, in the loadings' block and zero elsewhere, to first order

            (H_i - D_i)^-1 = H_i^-1 + H_i^-1 D_i H_i^-1.

        The rows of the slopes on covariates that differ by unit are then divided by one less the
        unit's mean leverage on the factors. The effect is of order 1 / N. It matters for a slope
        on a covariate that moves with the factors.
        """
        n_factors = self.estimate.n_factors
        loadings = slice(self.problem.n_regressors, None)
        schur = np.zeros_like(self.unit_bread)
        schur[:, loadings, loadings] = meats.schur_terms.reshape(len(schur), n_factors, n_factors)
        bread = self.unit_bread + self.unit_bread @ schur @ self.unit_bread
        leverages = np.minimum(meats.mean_leverages, core_tuning.GREATEST_LEVERAGE)
        bread[:, : len(self.problem.varying)] /= (1 - leverages)[:, None, None]
        return bread

    def scores(self, units: slice) -> FloatArray:
        """Return the (units, T) values of ``sqrt(w_ti) s_ti``, from the loss's signed scores."""
        score, curvature = self._derivatives(units, self.loss.signed)
        inflation = self._inflate(score, curvature, units).inflation
        return np.asarray(score * np.sqrt(inflation))

    def _block_hessians(self, units: slice) -> BlockSums:
        """Return a block's ``H_i^-1`` and moments for ``_variance_noise``, and its part of H_t."""
        score, curvature = self._derivatives(units, self.loss)
        n_cells = self.problem.counts[0][units]
        noise_moments = n_cells * loops.variance_effects(score, curvature)
        hessians = self._unit_gram(curvature, units)
        if self.problem.idle is not None:
            # A covariate that never varies in a unit makes its Hessian singular. Any curvature in
            # that direction mends this, and leaves the other terms' variances alone.
            n_regressors = self.problem.n_regressors
            slope_block = hessians[:, :n_regressors, :n_regressors]
            largest = np.abs(slope_block).max(axis=(1, 2), keepdims=True).clip(1e-150)
            slope_block += self.problem.idle[units] * largest
        period_hessians = self._loading_products[units].T @ curvature
        return [inverses(hessians), noise_moments], period_hessians

    def _inflate(self, score: FloatArray, curvature: FloatArray, units: slice) -> _InflatedScores:
        """Return ``w_ti = 1 / ((1 - g_ti) (1 - h_ti))`` for a block, and what follows from it."""
        if self.corrected:
            in_unit = self._unit_distances(units)
            in_period = self._period_distances(units)
        else:
            in_unit, in_period = np.zeros((2, *score.shape))
        # To save memory, the compiled loop writes its two results over the distances.
        totals = loops.inflate(score, curvature, in_unit, in_period, core_tuning.GREATEST_LEVERAGE)
        return _InflatedScores(inflation=in_unit, squares=in_period, totals=totals)

    def _unit_distances(self, units: slice) -> FloatArray:
        """Return the (units, T) values of ``x_ti' H_i^-1 x_ti``."""
        bread = np.nan_to_num(self.unit_bread[units])
        if not len(self.problem.varying):
            return flat(bread) @ self._design_products.T
        regressors = cell_regressors(self.problem, self.estimate, units).transpose(1, 0, 2)
        return np.ascontiguousarray(np.sum(regressors @ bread * regressors, axis=2))

    def _period_distances(self, units: slice) -> FloatArray:
        """Return the (units, T) values of ``l_i' H_t^-1 l_i``."""
        return self._loading_products[units] @ self._period_bread.T

    def _adjustments(self, totals: FloatArray, units: slice) -> FloatArray:
        """Return what multiplies each unit's variance, because the factors adjust to its cells.

        They adjust most to the cells of greatest curvature, which takes more from the Hessian than
        the mean leverage says. With sums and the mean over the unit's cells, the multiple is

            (1 - mean h) * [sum s^2 / sum (s^2 / (1 - h))] / [sum c (1 - h) / sum c]^2,

        held between 1 and ``GREATEST_ADJUSTMENT``. It is 1 if ``h`` is the same in every period,
        as it is for least squares on a complete panel.
        """
        sum_leverages, sum_curvatures, sum_kept_curvatures, sum_squares, sum_inflated = totals
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_share = 1 - sum_leverages / self.problem.counts[0][units]
            meat_share = sum_squares / sum_inflated
            hessian_share = sum_kept_curvatures / sum_curvatures
            multiples = np.nan_to_num(mean_share * meat_share / hessian_share**2)
        return np.clip(multiples, 1.0, tuning.GREATEST_ADJUSTMENT)

    def _profile_terms(
        self, score: FloatArray, curvature: FloatArray, units: slice
    ) -> tuple[FloatArray, FloatArray]:
        """Return what ``profiled_bread`` needs of a block, if a covariate differs by unit.

        These are the (units,) mean leverages ``sum_t |c_ti| h_ti / sum_t |c_ti|``, and the
        flattened (units, r * r) matrices ``D_i = sum_t s_ti^2 H_t^-1``.
        """
        if not len(self.problem.varying):
            return np.empty(0), np.empty(0)
        weights = np.abs(curvature)
        leverages = curvature * self._period_distances(units)
        mean_leverages = row_products(weights, leverages) / np.maximum(weights.sum(axis=1), 1e-300)
        schur_terms = score**2 @ self._period_bread
        return mean_leverages, schur_terms

    @cached_property
    def _design_products(self) -> FloatArray:
        """The flattened (T, p * p) products ``x_t x_t'``, if all units share their regressors."""
        return outer(self._design)

    def _derivatives(self, units: slice, loss: Loss) -> tuple[FloatArray, FloatArray]:
        """Return a block's scores and curvatures, laid out as the compiled loops need them."""
        score, curvature = loss.cell_influence(self.problem, self.estimate, units)
        return np.ascontiguousarray(score), np.ascontiguousarray(curvature)

    def _unit_gram(self, weights: FloatArray, units: slice) -> FloatArray:
        """Return the (units, p, p) sums ``sum_t weights_ti x_ti x_ti'``."""
        varying = self.problem.varying[:, :, units].transpose(0, 2, 1)
        return loops.weighted_gram(weights, varying, self._design_table, self._design.shape[1])

    def _sum_over_blocks(
        self, task: Callable[[slice], BlockSums]
    ) -> tuple[list[FloatArray], FloatArray]:
        """Run ``task`` on each block. Return the units' arrays stacked, and the (T, r, r) sums."""
        n_periods, n_units = self.problem.shape
        n_factors = self.estimate.n_factors
        blocks = []
        period_sums = np.zeros((n_factors**2, n_periods))
        for by_unit, by_period in map_chunks(task, n_units, n_periods, _BLOCK):
            blocks.append(by_unit)
            period_sums += by_period
        stacked = [np.concatenate(pieces) for pieces in zip(*blocks, strict=True)]
        return stacked, np.ascontiguousarray(period_sums.T).reshape(n_periods, n_factors, n_factors)


def _variance_noise(moments: FloatArray) -> float:
    """Return ``n Var(log V)``, for a sandwich variance ``V`` that is estimated from n cells.

    A cell moves ``log V`` by ``x^2 u / n``, where ``u = s^2 / mean(s^2) - 2 c / mean(c)`` has the
    mean -1. For a standard normal regressor ``x``, ``Var(x^2 u) = 3 E(u^2) - 1``. ``moments`` holds
    each unit's estimate of ``E(u^2)``; their median keeps this figure itself free of noise.

    A t statistic then has about ``v = 2 / Var(log V)`` degrees of freedom, and a variance near
    ``1 + 2 / v = 1 + Var(log V)``.
    """
    moments = moments[np.isfinite(moments)]
    if not len(moments):
        return 0.0
    return 3 * float(np.median(moments)) - 1
