"""Each series' next value, as a blend of the factors' forecast and its own autoregression's.

The method is ours. For series i, with loadings l and the factors f of each past period's values::

    by_factors = l' (the VAR's forecast of f) + (an autoregression's forecast of x - l' f)
    by_itself = (an autoregression's forecast of x)
    prediction = share * by_factors + (1 - share) * by_itself

The share follows the two forecasts' recent errors. A missing value is filled by its prediction plus
its expected shock, given the shocks of the series that are observed in its period.

Values are standardised, and net of any intercept and covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import Comovement
from mfmodel._core.spread import wide_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._factor.impute.persistence import Persistence
from mfmodel._factor.impute.shocks import Shocks
from mfmodel._util.types import BoolArray, FloatArray

# The standard deviation of a normal variable, over its mean absolute value.
_MEAN_ABSOLUTE_TO_SIGMA = np.sqrt(np.pi / 2)


@dataclass(frozen=True)
class SeriesParameters:
    """Two autoregressions for each series: of its errors about the factors, and of itself.

    ``means`` are (2, N) and ``partials``, the partial autocorrelations, (2, lags, N). ``sizes``
    (N,) are the scales of the one-step errors, whose :class:`Comovement` has ``basis`` and
    ``deviations``.
    """

    means: FloatArray
    partials: FloatArray
    sizes: FloatArray
    basis: FloatArray
    deviations: FloatArray


@dataclass(frozen=True)
class Filtered:
    """A panel with its missing values filled, each cell's prediction, and the factors' share in it.

    All three are (T, N).
    """

    values: FloatArray
    predictions: FloatArray
    shares: FloatArray


class _PredictionEquations(NamedTuple):
    """The two predictions as linear functions of the past, whose lags run from the earliest.

    ``constants`` (2, N) and ``own_slopes`` (2, lags, N), on a series' own values, are those of the
    prediction by the factors and then of that by the series itself. The first also has
    ``factor_slopes`` (N, lags r) on the past factors.
    """

    constants: FloatArray
    own_slopes: FloatArray
    factor_slopes: FloatArray


class _ShareRegression:
    """The factors' share in each series' prediction, by recursive weighted least squares.

    With a and b the standardised errors of the predictions by the factors and by the series itself,
    the blend's error is ``b - share (b - a)``. So the share is the slope of b on ``b - a``.
    """

    def __init__(self, n_units: int) -> None:
        self._products = np.zeros(n_units)  # sum w (b - a) b
        self._squares = np.zeros(n_units)  # sum w (b - a)^2

    def shares(self) -> FloatArray:
        """Return the (N,) slopes, shrunk towards the panel's pooled slope and held in [0, 1]."""
        # One imaginary observation starts the pooled slope at a half.
        pooled = (self._products.sum() + 0.5) / (self._squares.sum() + 1)
        pooled = min(max(pooled, 0), 1)
        prior = tuning.SHARE_PRIOR
        shares = (self._products + prior * pooled) / (self._squares + prior)
        return np.asarray(shares.clip(0, 1))

    def update(self, factor_errors: FloatArray, own_errors: FloatArray) -> None:
        """Add a period's (N,) errors a and b with Student's weights, and let the past decay."""
        df = core_tuning.STUDENT_DF
        weights = (df + 1) / (df + (factor_errors**2 + own_errors**2) / 2)
        differences = own_errors - factor_errors
        self._products = tuning.SHARE_MEMORY * self._products + weights * differences * own_errors
        self._squares = tuning.SHARE_MEMORY * self._squares + weights * differences**2


class SeriesFilter:
    """Predicts and fills a panel period by period, so that no period uses a later one.

    Observing a missing value to equal its fill changes no other fill of its period. ``loadings``
    are (N, r), and ``scales`` (N,) are those of the series' errors about the factors.
    """

    def __init__(
        self,
        var: Autoregression,
        loadings: FloatArray,
        scales: FloatArray,
        parameters: SeriesParameters,
    ) -> None:
        self._var = var
        self._loadings = loadings
        self._scales = scales
        self.parameters = parameters
        self.lags = max(len(var.coefficients), parameters.partials.shape[1])
        # A period's values times this (N, r) matrix are its factors by weighted least squares.
        self._projection = np.linalg.pinv(loadings / scales[:, None]).T / scales[:, None]
        self._persistence = [Persistence(partials) for partials in parameters.partials]
        self._comovement = Comovement(parameters.basis, parameters.deviations)
        self._roots_by_pattern: dict[bytes, FloatArray] = {}

    @classmethod
    def learn(
        cls,
        var: Autoregression,
        loadings: FloatArray,
        scales: FloatArray,
        values: FloatArray,
        noise: FloatArray,
    ) -> "SeriesFilter":
        """Return the filter estimated from (T, N) winsorised values and the periods' (T,) noise.

        A first filter, without autoregressions, gives each period's factors, and so the errors
        whose autoregressions are estimated. A second gives the one-step errors, whose scales and
        covariance complete the third.
        """
        n_periods, n_units = values.shape
        factor_comovement = Comovement.learn(loadings.T, scales**2)
        parameters = SeriesParameters(
            means=np.zeros((2, n_units)),
            partials=np.zeros((2, 0, n_units)),
            sizes=scales,
            basis=factor_comovement.basis,
            deviations=factor_comovement.deviations,
        )
        first = cls(var, loadings, scales, parameters)
        factors = first.run(values).values @ first._projection

        processes = [values - factors @ loadings.T, values]
        lags = int(np.clip(n_periods // tuning.ROWS_PER_LAG, 1, tuning.MOST_OWN_LAGS))
        means = np.nanmean(processes, axis=1)
        partials = [
            Persistence.learn(process - mean, 1 / noise, np.arange(n_periods), lags).partials
            for process, mean in zip(processes, means, strict=True)
        ]
        parameters = replace(parameters, means=means, partials=np.array(partials))

        errors = values - cls(var, loadings, scales, parameters).run(values).predictions
        errors[:lags] = np.nan  # their lags came before the panel
        sizes = np.fmax(wide_scales(errors), tuning.LEAST_MEASUREMENT_SCALE * scales)
        sizes = np.where(np.isnan(errors).all(axis=0), scales, sizes)
        comovement = _shock_comovement(errors, sizes, noise)
        parameters = replace(
            parameters, sizes=sizes, basis=comovement.basis, deviations=comovement.deviations
        )
        return cls(var, loadings, scales, parameters)

    def run(self, values: FloatArray, steps: int = 0) -> Filtered:
        """Return the fills and predictions in the periods of (T, N) ``values`` and ``steps`` more.

        Values before the first period are taken as zero.
        """
        constants, own_slopes, factor_slopes = self._equations
        n_periods, n_units = values.shape
        lags = self.lags
        filled = np.pad(values, ((lags, steps), (0, 0)), constant_values=((0, np.nan), (0, 0)))
        predictions, shares = np.empty((2, n_periods + steps, n_units))
        regression = _ShareRegression(n_units)
        for period, row in enumerate(filled[lags:]):
            past = filled[period : period + lags]
            by_factors, by_itself = constants + np.einsum("aki,ki->ai", own_slopes, past)
            by_factors += factor_slopes @ (past @ self._projection).ravel()
            share = regression.shares()
            predicted = by_itself + share * (by_factors - by_itself)
            shares[period] = share
            predictions[period] = predicted

            missing = np.isnan(row)
            if missing.any():
                # With P the shocks' precision, E[missing shocks] = -P_mm^-1 P_mo (observed shocks).
                shocks = np.where(missing, 0.0, row - predicted)
                expected = -self._conditional_cov_times(missing, self._comovement.solve(shocks))
                row[missing] = predicted[missing] + expected

            errors = (row - [by_factors, by_itself]) * ~missing / self.parameters.sizes
            regression.update(factor_errors=errors[0], own_errors=errors[1])
        return Filtered(filled[lags:], predictions, shares)

    def slopes(
        self, gradient: FloatArray, missing: BoolArray, shares: FloatArray
    ) -> tuple[FloatArray, float]:
        """Return the slopes and the variance of ``sum(gradient * filled values)``, at fixed shares.

        All arguments are (T, N). So are the slopes, which are the total derivatives in the observed
        cells, through the fills as well. The variance is what the missing cells' shocks add to the
        sum. Both come from the chain rule, applied to :meth:`run` from the last period backwards.
        """
        _, own_slopes, factor_slopes = self._equations
        lags = self.lags
        slopes = np.pad(gradient, ((lags, 0), (0, 0)))
        variance = 0.0
        for period in np.flatnonzero(missing.any(axis=1))[::-1]:
            # With g the slopes in the period's missing cells and V their covariance, add g' V g.
            row = slopes[lags + period]
            cov_times_row = np.zeros(missing.shape[1])
            cov_times_row[missing[period]] = self._conditional_cov_times(missing[period], row)
            variance += cov_times_row @ row

            # The fills depend on the period's predictions and observed values...
            in_predictions = self._comovement.solve(cov_times_row)
            row -= in_predictions
            # ...and the two parts of each prediction depend on the earlier periods.
            in_parts = in_predictions * [shares[period], 1 - shares[period]]
            past = slopes[period : period + lags]
            past += np.einsum("aki,ai->ki", own_slopes, in_parts)
            past += (in_parts[0] @ factor_slopes).reshape(lags, -1) @ self._projection.T
        return slopes[lags:], float(variance)

    def variance_ratios(
        self, missing: BoolArray, shares: FloatArray, factors_cov: FloatArray
    ) -> FloatArray:
        """Return the (steps, N) variances of the forecasts, over those of one-step forecasts.

        ``missing`` marks the cells of the panel's last periods, ``shares`` is (N,), and
        ``factors_cov`` (steps, r, r) is the covariance of the factors' forecasts. The ratio is that
        of each of the two predictions, blended by the shares, and is at least one.
        """
        steps = len(factors_cov)
        missing = np.pad(missing, ((0, steps), (0, 0)), constant_values=True)
        error_persistence, own_persistence = self._persistence
        errors_ahead, errors_one_step = _forecast_variances(error_persistence, missing, steps)
        own_ahead, own_one_step = _forecast_variances(own_persistence, missing, steps)

        # l' V l, over the errors' variance; the first V is that of one step of the VAR.
        loadings = self._loadings
        covariances = np.concatenate([[self._var.covariance], factors_cov])
        common = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
        common /= self._scales**2
        by_factors = (common[1:] + errors_ahead) / (common[0] + errors_one_step)
        return np.maximum(shares * by_factors + (1 - shares) * own_ahead / own_one_step, 1.0)

    def _conditional_cov_times(self, missing: BoolArray, vector: FloatArray) -> FloatArray:
        """Return ``V vector[missing]``; V is the missing shocks' covariance, given the others.

        ``V = diag(deviations^2) + C C'``, and C is kept for each pattern of missing values.
        """
        pattern = missing.tobytes()
        if pattern not in self._roots_by_pattern:
            self._roots_by_pattern[pattern] = self._comovement.conditional_root(
                np.flatnonzero(missing)
            )
        root = self._roots_by_pattern[pattern]
        entries = vector[missing]
        diagonal = self._comovement.deviations[missing] ** 2
        return np.asarray(entries * diagonal + root @ (entries @ root))

    @cached_property
    def _equations(self) -> _PredictionEquations:
        """The coefficients of the two predictions.

        With the VAR's constant c and coefficients A, and the errors' mean m and coefficients a::

            by_factors = l'c + m (1 - sum a) + sum_k a[k] x[t-k] + sum_k (l'A[k] - a[k] l') f[t-k]
        """
        var, loadings = self._var, self._loadings
        own_slopes = np.array([persistence.coefficients[-1] for persistence in self._persistence])
        own_slopes = np.pad(own_slopes, ((0, 0), (0, self.lags - own_slopes.shape[1]), (0, 0)))
        constants = self.parameters.means * (1 - own_slopes.sum(axis=1))
        constants[0] += loadings @ var.constant
        factor_slopes = -own_slopes[0, :, :, None] * loadings
        factor_slopes[: len(var.coefficients)] += loadings @ var.coefficients
        return _PredictionEquations(
            constants=constants,
            own_slopes=own_slopes[:, ::-1].copy(),
            factor_slopes=np.hstack(list(factor_slopes[::-1])),
        )


def _shock_comovement(errors: FloatArray, sizes: FloatArray, noise: FloatArray) -> Comovement:
    """Return the shrunk covariance of (T, N) one-step errors, whose scales are ``sizes``.

    The errors are scaled down in noisy periods, winsorised, and set to zero where missing. The
    ridge on a series is ``(SHOCK_RIDGE + its missing share) * size^2``.
    """
    limits = tuning.ERROR_CLIP * sizes
    bounded = np.nan_to_num(np.clip(errors / np.maximum(noise, 1)[:, None], -limits, limits))
    missing_shares = np.isnan(errors).mean(axis=0)
    ridges = (tuning.SHOCK_RIDGE + missing_shares) * sizes**2
    comovement = Comovement.learn(bounded / np.sqrt(len(errors)), ridges)
    # The ridge steadies the correlations, and must not add to the variances.
    return Comovement(comovement.basis, comovement.deviations / np.sqrt(1 + tuning.SHOCK_RIDGE))


def _forecast_variances(
    persistence: Persistence, missing: BoolArray, steps: int
) -> tuple[FloatArray, FloatArray]:
    """Return the (steps, N) variances in the last periods of ``missing``, and one step's, (N,).

    Both are for autoregressions of unit variance. That of one step from complete data is
    ``prod_k (1 - partial[k]^2)``.
    """
    n_periods = len(missing)
    shocks = Shocks(persistence, missing, np.ones(n_periods), np.arange(n_periods))
    ahead = shocks.variances()[shocks.periods >= n_periods - steps]
    one_step = np.prod(1 - persistence.partials**2, axis=0)
    return ahead.reshape(-1, steps).T, one_step


def volatilities(errors: FloatArray, long_run: FloatArray) -> FloatArray:
    """Return the (T + 1, N) scales of the errors, as expected before each period and after all.

    A moving average v of the (T, N) errors' sizes starts at the (N,) ``long_run`` scales::

        v[t + 1] = v[t] + (1 - VOLATILITY_MEMORY) (sqrt(pi / 2) |error[t]| - v[t])

    Outlying sizes are winsorised, a missing error leaves v as it is, and the result is v shrunk
    towards ``long_run``.
    """
    averages = np.tile(long_run, (len(errors) + 1, 1))
    for period, sizes in enumerate(np.abs(errors) * _MEAN_ABSOLUTE_TO_SIGMA):
        limits = tuning.ERROR_CLIP * np.maximum(averages[period], long_run)
        change = np.nan_to_num(np.minimum(sizes, limits) - averages[period])
        averages[period + 1] = averages[period] + (1 - tuning.VOLATILITY_MEMORY) * change
    return np.asarray(averages + tuning.LONG_RUN_WEIGHT * (long_run - averages))
