"""Each series' next value, as a blend of the factors' forecast and its own autoregression's.

Values are standardised, and net of any intercept and covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import Comovement
from mfmodel._core.spread import wide_scales
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._factor.impute.persistence import Persistence, Shocks
from mfmodel._util.types import BoolArray, FloatArray


@dataclass(frozen=True)
class SeriesParameters:
    """Two autoregressions for each series: of its errors about the factors, and of itself.

    ``means`` are (2, N) and ``partials`` (2, lags, N). ``sizes`` are those of the one-step errors,
    whose :class:`Comovement` has ``basis`` and ``deviations``.
    """

    means: FloatArray
    partials: FloatArray
    sizes: FloatArray
    basis: FloatArray
    deviations: FloatArray


@dataclass(frozen=True)
class Filtered:
    """A panel with its holes filled, each cell's prediction, and the factors' share in that."""

    values: FloatArray
    predictions: FloatArray
    shares: FloatArray


class SeriesFilter:
    """Runs forwards, so no period uses a later one. A hole given its own fill changes no other."""

    def __init__(
        self, var: Autoregression, loadings: FloatArray, scales: FloatArray, own: SeriesParameters
    ) -> None:
        self._var, self._loadings, self._scales, self.parameters = var, loadings, scales, own
        self.lags = max(len(var.coefficients), own.partials.shape[1])
        self._projection = np.linalg.pinv(loadings / scales[:, None]).T / scales[:, None]
        self._persistence = [Persistence(partials) for partials in own.partials]
        self._shocks = Comovement(own.basis, own.deviations)
        self._shared: dict[bytes, FloatArray] = {}

    @classmethod
    def learn(
        cls,
        var: Autoregression,
        loadings: FloatArray,
        scales: FloatArray,
        values: FloatArray,
        noise: FloatArray,
    ) -> "SeriesFilter":
        """From cleaned values, their errors' scales, and each period's noise."""
        (n_periods, n_units), rough = values.shape, Comovement.learn(loadings.T, scales**2)
        white = np.zeros((2, n_units)), np.zeros((2, 0, n_units))
        plain = cls(var, loadings, scales, SeriesParameters(*white, scales, **vars(rough)))
        both = [values - plain.run(values).values @ plain._projection @ loadings.T, values]
        lags = int(np.clip(n_periods // tuning.ROWS_PER_LAG, 1, tuning.MOST_OWN_LAGS))
        means, depths = np.nanmean(both, axis=1), np.arange(n_periods)
        partials = [
            Persistence.learn(one - mean, 1 / noise, depths, lags).partials
            for one, mean in zip(both, means, strict=True)
        ]
        own = replace(plain.parameters, means=means, partials=np.array(partials))
        errors = values - cls(var, loadings, scales, own).run(values).predictions
        errors[:lags] = np.nan
        sizes = np.fmax(wide_scales(errors), tuning.LEAST_MEASUREMENT_SCALE * scales)
        sizes = np.where(np.isnan(errors).all(axis=0), scales, sizes)
        limits, missing = tuning.ERROR_CLIP * sizes, np.isnan(errors).mean(axis=0)
        draws = np.nan_to_num(np.clip(errors / np.maximum(noise, 1)[:, None], -limits, limits))
        ridges = (tuning.SHOCK_RIDGE + missing) * sizes**2
        shocks = Comovement.learn(draws / np.sqrt(n_periods), ridges)
        # The ridge steadies the correlations, and must not add to the variances.
        deviations = shocks.deviations / np.sqrt(1 + tuning.SHOCK_RIDGE)
        own = replace(own, sizes=sizes, basis=shocks.basis, deviations=deviations)
        return cls(var, loadings, scales, own)

    def run(self, values: FloatArray, steps: int = 0) -> Filtered:
        """Through these periods and ``steps`` more."""
        (constants, own, common), lags = self._equations, self.lags
        filled = np.pad(values, ((lags, steps), (0, 0)), constant_values=((0, np.nan), (0, 0)))
        predictions, shares = np.empty((2, len(values) + steps, values.shape[1]))
        products, squares = np.zeros((2, values.shape[1]))
        for period, row in enumerate(filled[lags:]):
            past, holes = filled[period : period + lags], np.isnan(row)
            by_factors, by_itself = constants + np.einsum("aki,ki->ai", own, past)
            by_factors += common @ (past @ self._projection).ravel()
            # Each share is a regression on the recent errors, drawn towards the panel's.
            pooled = min(max((products.sum() + 0.5) / (squares.sum() + 1), 0), 1)
            share = (products + tuning.SHARE_PRIOR * pooled) / (squares + tuning.SHARE_PRIOR)
            shares[period] = share = share.clip(0, 1)
            predictions[period] = predicted = by_itself + share * (by_factors - by_itself)
            if holes.any():
                shocks = np.where(holes, 0.0, row - predicted)
                row[holes] = predicted[holes] - self._given(holes, self._shocks.solve(shocks))
            first, second = (row - [by_factors, by_itself]) * ~holes / self.parameters.sizes
            weights = (core_tuning.STUDENT_DF + 1) / (
                core_tuning.STUDENT_DF + (first**2 + second**2) / 2
            )
            products = tuning.MEMORY * products + weights * (second - first) * second
            squares = tuning.MEMORY * squares + weights * (second - first) ** 2
        return Filtered(filled[lags:], predictions, shares)

    def slopes(
        self, gradient: FloatArray, holes: BoolArray, shares: FloatArray
    ) -> tuple[FloatArray, float]:
        """Of a sum of the filled values: its slope in each seen cell, and its holes' variance."""
        (_, own, common), lags, variance = self._equations, self.lags, 0.0
        slopes = np.pad(gradient, ((lags, 0), (0, 0)))
        for period in np.flatnonzero(holes.any(axis=1))[::-1]:
            row, unseen, spread = slopes[lags + period], holes[period], np.zeros(holes.shape[1])
            spread[unseen] = self._given(unseen, row)
            variance += spread @ row
            row -= (to_prediction := self._shocks.solve(spread))
            parts = to_prediction * [shares[period], 1 - shares[period]]
            past = slopes[period : period + lags]
            past += np.einsum("aki,ai->ki", own, parts)
            past += (parts[0] @ common).reshape(lags, -1) @ self._projection.T
        return slopes[lags:], float(variance)

    def growth(self, holes: BoolArray, shares: FloatArray, factors_cov: FloatArray) -> FloatArray:
        """The variances in the periods of ``factors_cov``, after ``holes``, over one step's."""
        steps, loadings = len(factors_cov), self._loadings
        holes = np.pad(holes, ((0, steps), (0, 0)), constant_values=True)
        ahead, one_step = [], []
        for persistence in self._persistence:
            shocks = Shocks(persistence, holes, np.ones(len(holes)), np.arange(len(holes)))
            ahead.append(shocks.variances()[shocks.periods >= len(holes) - steps])
            one_step.append(np.prod(1 - persistence.partials**2, axis=0))
        errors, own = (one.reshape(-1, steps).T for one in ahead)
        covariances = np.concatenate([[self._var.covariance], factors_cov])
        common = np.einsum("ia,tab,ib->ti", loadings, covariances, loadings, optimize=True)
        common /= self._scales**2
        by_factors = (common[1:] + errors) / (common[0] + one_step[0])
        return np.maximum(shares * by_factors + (1 - shares) * own / one_step[1], 1.0)

    def _given(self, holes: BoolArray, vector: FloatArray) -> FloatArray:
        """The covariance of the holes' shocks, given the others, times a vector's entries there."""
        if (key := holes.tobytes()) not in self._shared:
            self._shared[key] = self._shocks.shared(np.flatnonzero(holes))
        shared, vector = self._shared[key], vector[holes]
        return np.asarray(vector * self._shocks.deviations[holes] ** 2 + shared @ (vector @ shared))

    @cached_property
    def _equations(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Both predictions' constants and slopes on own lags, and the first's on the factors'.

        The lags run from the earliest.
        """
        var, loadings = self._var, self._loadings
        own = np.array([one.coefficients[-1] for one in self._persistence])
        own = np.pad(own, ((0, 0), (0, self.lags - own.shape[1]), (0, 0)))
        constants = self.parameters.means * (1 - own.sum(axis=1))
        constants[0] += loadings @ (var.mean - var.coefficients.sum(axis=0) @ var.mean)
        common = -own[0, :, :, None] * loadings
        common[: len(var.coefficients)] += loadings @ var.coefficients
        return constants, own[:, ::-1].copy(), np.hstack(list(common[::-1]))


def recent_sizes(errors: FloatArray, usual: FloatArray) -> FloatArray:
    """Each series' size of errors before each period and after the last, from those just before."""
    sizes = np.tile(usual, (len(errors) + 1, 1))
    for period, row in enumerate(np.abs(errors) * np.sqrt(np.pi / 2)):
        row = np.minimum(row, tuning.ERROR_CLIP * np.maximum(sizes[period], usual))
        change = np.nan_to_num(row - sizes[period])
        sizes[period + 1] = sizes[period] + (1 - tuning.SIZE_MEMORY) * change
    return np.asarray(sizes + tuning.USUAL_SHARE * (usual - sizes))
