"""How far cells lie from a fit that has not seen them. The approximations are ours."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.cells import Cells
from mfmodel._core.grams import flat, inverses, outer
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, residuals
from mfmodel._core.shrinkage import penalties
from mfmodel._core.spread import error_scales, wide_scales
from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# Every missing cell is tried in every donor period. The donors are thinned to keep the number of
# such trials near the first figure, but never below the second, which measures a scale to 6%.
_TRIALS = 1_500_000
_FEWEST_DONORS = 128
# The factors are estimated anew in donor periods that hold about this many cells in all.
_PAIRED_CELLS = 50_000
# Errors and scores are winsorised at this many of their series' scales before they are squared.
_DONOR_CLIP = 5.0


class LeftOut:
    """A fit's errors in cells that it has not seen, by one Newton step from the fit itself.

    Let ``e`` be a residual over its scale, and let ``g`` and ``h`` be the cell's leverages in its
    unit and in its period, under a fit that has not seen it. Then::

        excess = (1 + g) (1 + h) - 1
        left-out error = e + excess * score / mean curvature

    Attributes
    ----------
    errors : (T, N) array
        The leave-one-out errors over their spreads, but for the ``scale_allowances``.
    spreads : (T, N) array
        The cell's scale, times ``sqrt(1 + excess)`` for the fit's own error there, times its
        ``scale_allowances``. If the fit has no local scales, they are measured from the errors.
    in_unit, in_period : (T, N) array
        The leverages ``g`` and ``h``.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss) -> None:
        self._problem = problem
        self._estimate = estimate
        self._loss = loss
        scales = problem.cell_scales.of()
        self._residuals = residuals(problem, estimate) / scales
        score, curvature = loss.signed.influence(self._residuals)
        least_total = core_tuning.LEAST_CURVATURE * np.abs(curvature).sum()
        mean_curvature = max(curvature.sum(), least_total, 1e-300) / problem.n_observed
        self._scores = score / mean_curvature

        unit_penalties, period_penalties = penalties(problem, estimate)
        prior_factor = loss.prior_factor / mean_curvature
        self._loadings = estimate.loadings / problem.cell_scales.units[:, None]
        self._period_penalties = prior_factor * period_penalties
        self._inverse_grams = self._invert_period_grams(problem.observed)
        self.in_period = flat(self._inverse_grams) @ outer(self._loadings).T
        self.in_unit = _unit_leverages(problem, estimate, prior_factor * unit_penalties)
        for leverages in (self.in_unit, self.in_period):
            leverages[problem.observed] = without_own_cell(leverages[problem.observed])

        excess = (1 + self.in_unit) * (1 + self.in_period) - 1
        errors = (self._residuals + self._scores * excess) / np.sqrt(1 + excess)
        self._measured_scales = np.ones(problem.shape[1])
        if problem.scales is None:
            self._measured_scales = error_scales(problem, errors)
        self.errors = errors / np.where(self._measured_scales > 0, self._measured_scales, 1.0)
        allowances = scale_allowances(problem, estimate.n_factors)
        self.spreads = np.sqrt(1 + excess) * allowances * self._measured_scales * scales

    @cached_property
    def donors(self) -> IntArray:
        """The D periods in which the missing cells of other periods are tried.

        If there are too many, they are spread evenly from the calmest period to the noisiest.
        """
        n_periods, _ = self._problem.shape
        n_missing = self._problem.size - self._problem.n_observed
        n_donors = min(max(_TRIALS // max(n_missing, 1), _FEWEST_DONORS), n_periods)
        ranks = (np.arange(n_donors) + 0.5) * n_periods / n_donors
        return np.asarray(self._by_size[ranks.astype(np.intp)])

    def factor_errors(self) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield each incomplete period t, its missing series M, and their loss to the donors.

        That is the (D, r) fall in each donor's factors, in units of its period's scale, were it to
        lose the same series. With loadings l over their series' scales, donor s gets::

            d[s] = G[t]^-1 sum_{j in M} l[j] score[s, j] / mean curvature

        Here ``G[t]`` is the Gram matrix of the series that remain. The scores of related series
        have the same sign, so they add up as those of independent series would not.
        """
        scores = _winsorised(self._scores[self.donors], self._donor_limits)
        missing = ~self._problem.observed
        for period in np.flatnonzero(missing.any(axis=1)):
            units = np.flatnonzero(missing[period])
            slopes = self._loadings[units] @ self._inverse_grams[period]
            yield int(period), units, scores[:, units] @ slopes

    @cached_property
    def gains(self) -> FloatArray:
        """The (N,) multiples of ``l[i]' d[s]`` that a full estimate of the factors calls for.

        One Newton step falls short where the missing series had a factor nearly to themselves. So
        donors are paired with incomplete periods, lose the same series, and have their factors
        estimated anew. Over the pairs in which series i is lost::

            gain[i] = max(sum |l[i]' (old factors - new factors)| / sum |l[i]' d|, 1)
        """
        problem, estimate = self._problem, self._estimate
        _, n_units = problem.shape
        donors, periods = self._pairs()
        kept = problem.observed[donors] & problem.observed[periods]
        lost = problem.observed[donors] & ~kept
        if estimate.n_factors == 0 or not lost.any():
            return np.ones(n_units)

        factors = estimate.factors[donors]
        values = residuals(problem, estimate, periods=donors) + factors @ estimate.loadings.T
        cells = Cells(np.asfortranarray(np.where(kept, values, np.nan)))
        reduced = Problem(cells, problem.shared[donors], np.empty((0, *values.shape)))
        full_steps = factors - self._loss.locate(reduced, problem, estimate)
        full_steps /= problem.cell_scales.periods[donors, None]

        scores = _winsorised(self._scores[donors], self._donor_limits)
        gradients = (scores * lost) @ self._loadings
        newton_steps = np.einsum("pab,pb->pa", self._inverse_grams[periods], gradients)
        full, newton = (
            np.sum(np.abs(steps @ self._loadings.T), axis=0, where=lost)
            for steps in (full_steps, newton_steps)
        )
        return np.maximum(np.divide(full, newton, out=np.ones(n_units), where=newton > 0), 1)

    def _pairs(self) -> tuple[IntArray, IntArray]:
        """Return donors and incomplete periods, paired evenly whatever the order of the rows.

        A pair is left out if the series that it shares are too few to estimate the factors.
        """
        problem = self._problem
        _, n_units = problem.shape
        _, counts = problem.counts
        incomplete = self._by_size[counts[self._by_size] < n_units]
        n_pairs = max(_PAIRED_CELLS // n_units, _FEWEST_DONORS)
        n_pairs = min(n_pairs, len(self.donors) * len(incomplete))
        numbers = np.arange(n_pairs)
        donors = self.donors[numbers * len(self.donors) // n_pairs]
        fractions = (numbers * (5**0.5 - 1) / 2) % 1  # golden-ratio spacing
        periods = incomplete[(fractions * len(incomplete)).astype(np.intp)]
        n_shared = np.sum(problem.observed[donors] & problem.observed[periods], axis=1)
        usable = n_shared >= np.minimum(counts[periods], 2 * self._estimate.n_factors)
        return donors[usable], periods[usable]

    def block_allowances(self) -> FloatArray:
        """Return the (T, N) multiples of the spreads for cells that are missing together.

        The leverage h takes the series' errors as independent. The donors show how much more
        variance series i has when it is lost with all the period's missing series than alone::

            together[s] = e[s, i] + gain[i] * l[i]' d[s]
            alone[s] = e[s, i] + h1 * score[s, i] / mean curvature
            extra = mean(together^2 - alone^2) / the variance that a spread stands for
            multiple^2 = max((1 + h1 + extra) / (1 + h), 1)

        Here h1 is the cell's leverage if no other were missing, and d is in :meth:`factor_errors`.
        """
        problem = self._problem
        multiples = np.ones(problem.shape)
        if problem.n_observed == problem.size:
            return multiples
        complete_inverses = self._invert_period_grams(np.ones(problem.shape, bool))
        lone_leverages = without_own_cell(flat(complete_inverses) @ outer(self._loadings).T)
        errors = _winsorised(self._residuals[self.donors], self._donor_limits)
        scores = _winsorised(self._scores[self.donors], self._donor_limits)
        seen = problem.observed[self.donors]
        n_donors = np.maximum(seen.sum(axis=0), 1)
        (pooled_scale,) = wide_scales(self.errors.reshape(-1, 1))
        variances = np.maximum((pooled_scale * self._measured_scales) ** 2, 1e-300)

        for period, units, factor_errors in self.factor_errors():
            gains = self.gains[units]
            lone = lone_leverages[period, units]
            together = errors[:, units] + gains * (factor_errors @ self._loadings[units].T)
            alone = errors[:, units] + lone * scores[:, units]
            growth = np.sum((together**2 - alone**2) * seen[:, units], axis=0) / n_donors[units]
            extra = growth / variances[units]
            multiples[period, units] = (1 + lone + extra) / (1 + self.in_period[period, units])
        return np.sqrt(np.maximum(multiples, 1))

    @cached_property
    def _by_size(self) -> IntArray:
        """The periods, in the order of their mean absolute errors."""
        _, counts = self._problem.counts
        return np.argsort(np.nansum(np.abs(self.errors), axis=1) / np.maximum(counts, 1))

    @cached_property
    def _donor_limits(self) -> FloatArray:
        """The (N,) limits on the donors' residuals and scores."""
        return _DONOR_CLIP * np.fmax(wide_scales(self._residuals), self._measured_scales)

    def _invert_period_grams(self, observed: BoolArray) -> FloatArray:
        """Return the (T, r, r) inverses of the periods' Gram matrices, over ``observed`` cells.

        With ``v[t]`` the period's weight over its squared scale, ``P[t]`` the Hessian of the
        prior's penalty, and loadings l over their series' scales::

            G[t] = sum_j l[j] l[j]' + P[t] / v[t],    h[t, i] = l[i]' G[t]^-1 l[i]
        """
        scales = self._problem.cell_scales
        precisions = (scales.period_weights / scales.periods**2)[:, None, None]
        products = (observed @ outer(self._loadings)).reshape(self._period_penalties.shape)
        grams = precisions * products + self._period_penalties
        return np.asarray(precisions * inverses(grams, ridged=True))


def without_own_cell(leverages: FloatArray) -> FloatArray:
    """Return ``h / (1 - h)``: what the leverages h would be in a fit without their own cells."""
    return np.asarray(1 / (1 - np.minimum(leverages, core_tuning.GREATEST_LEVERAGE)) - 1)


def scale_allowances(problem: Problem, n_factors: int) -> FloatArray:
    """Return the (T, N) multiples by which a cell lies further if its scales have not seen it.

    A multiple is ``1 + 1 / n_i + 1 / n_t``, from the numbers of cells in its unit and its period.
    The last term counts only where the fit learnt a scale for that period.
    """
    unit_counts, period_counts = problem.counts
    has_own_scale = ~problem.thin_periods(n_factors) & (problem.scales is not None)
    period_terms = np.where(has_own_scale, 1 / np.maximum(period_counts, 1), 0.0)
    return np.asarray(1 + 1 / unit_counts + period_terms[:, None])


def _winsorised(values: FloatArray, limits: FloatArray) -> FloatArray:
    """Return the columns within their limits, with zero where missing, stored column by column."""
    return np.asfortranarray(np.nan_to_num(values).clip(-limits, limits))


def _unit_leverages(problem: Problem, estimate: Estimate, unit_penalties: FloatArray) -> FloatArray:
    """Return the (T, N) leverages of all cells, seen or not, in their units.

    With ``w_ti`` the period's weight over the cell's squared scale, ``P_i`` the Hessian of the
    prior's penalty, and a sum over observed cells,

        g_ti = w_ti x_ti' (sum_u w_ui x_ui x_ui' + P_i)^-1 x_ti.
    """
    n_periods, n_units = problem.shape
    scales = problem.cell_scales
    precisions = scales.period_weights[:, None] / scales.of() ** 2
    weights = np.where(np.isnan(problem.values), 0.0, precisions)
    in_unit = np.empty_like(precisions)
    loadings = slice(problem.n_regressors, None)

    def fill(units: slice) -> None:
        design = cell_regressors(problem, estimate, units).swapaxes(0, 1)
        grams = design.swapaxes(1, 2) * weights.T[units, None] @ design
        grams[:, loadings, loadings] += unit_penalties[units]
        distances = np.sum(design @ inverses(grams, ridged=True) * design, axis=2)
        in_unit[:, units] = precisions[:, units] * distances.T

    run_chunks(fill, n_units, n_periods * (problem.n_regressors + estimate.n_factors))
    return in_unit
