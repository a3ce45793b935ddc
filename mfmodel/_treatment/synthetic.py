"""Counterfactuals that allow for persistence.

A unit's cells after its last untreated one are predicted from its past: by the covariance that
all paths share, and then by a ridge regression across the controls of what that leaves. The
second is the conditional mean under the controls' own covariance, shrunk towards the first.
"""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.comovement import components
from mfmodel._core.spread import wide_scales
from mfmodel._treatment import tuning
from mfmodel._treatment.counterfactuals import Counterfactuals, deal_units, sample_units
from mfmodel._treatment.paths import Paths, changes_since, seen_patterns
from mfmodel._util.types import BoolArray, FloatArray, IntArray


class _Regression:
    """Of some periods' errors on the earlier shocks, across the controls that have them."""

    def __init__(
        self, shocks: FloatArray, errors: FloatArray, weights: FloatArray, n_factors: int | None
    ) -> None:
        self._errors, self._weights = errors, weights / weights.mean()
        self._center, roots = self._weights @ shocks / len(shocks), np.sqrt(self._weights)[:, None]
        values, vectors = components((shocks - self._center) * roots, len(shocks))
        self._values, self._vectors = values[::-1][:n_factors], vectors[:, ::-1][:, :n_factors]
        self._scores = (shocks - self._center) @ self._vectors
        self._moments = self._scores.T * self._weights @ errors
        self._inverses = 1 / np.add.outer(tuning.PATH_RIDGES, self._values)
        leverages = (1 / len(shocks) + self._inverses @ self._scores.T**2) * self._weights
        fitted = self._scores @ (self._inverses[:, :, None] * self._moments)
        residuals = errors - self._weights @ errors / len(errors) - fitted
        self.left_out = residuals / np.maximum(1 - leverages, 1e-12)[:, :, None]
        self.losses = np.linalg.norm(self.left_out, axis=2) @ np.sqrt(weights)

    def n_free(self, shares: FloatArray) -> float:
        return float(shares @ self._inverses @ self._values)

    def predict(
        self, shocks: FloatArray, shares: FloatArray, groups: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """With these shares of the ridges; and what each group of controls adds to the errors."""
        slopes = (shocks - self._center) @ self._vectors * (shares @ self._inverses)
        weights, n_controls = self._weights, len(self._weights)
        design = np.column_stack([np.full(n_controls, 1 / n_controls), self._scores])
        sums = np.zeros((tuning.MOST_REPLICATES, design.shape[1], self._errors.shape[1]))
        influence = np.tensordot(shares, self.left_out, 1) * weights[:, None]
        for period, in_period in enumerate(influence.T):
            np.add.at(sums[..., period], groups, design * in_period[:, None])
        predicted = weights @ self._errors / n_controls + slopes @ self._moments
        return predicted, np.insert(slopes, 0, 1.0, axis=1) @ sums


@dataclass(frozen=True)
class Synthesis:
    """``values`` (T, N) are in the order of time, and NaN where treated or missing."""

    values: FloatArray
    paths: Paths
    controls: BoolArray
    n_factors: int | None
    robust: bool

    def predict(self, targets: BoolArray) -> tuple[Counterfactuals, float]:
        """Of these cells; and the mean number of the controls' components that counted."""
        units, periods = np.nonzero(targets.T)
        origins, ranks = origins_of(self.values)[periods, units], deal_units(self.values)
        sample = np.flatnonzero(self.controls)[
            sample_units(ranks[self.controls], tuning.MOST_PLACEBOS)
        ]
        predicted, columns = np.empty(len(units)), np.empty(len(units), dtype=np.intp)
        replicates = np.empty((min(tuning.MOST_REPLICATES, len(ranks)), len(units)))
        placebos: list[FloatArray] = []
        sizes, n_free = np.empty(len(units)), 0.0
        for origin in np.unique(origins).tolist():
            cells = np.flatnonzero(origins == origin)
            later, rows = np.unique(periods[cells], return_inverse=True)
            treated, places = np.unique(units[cells], return_inverse=True)
            values, influence, errors, noise, free = self._from_origin(
                origin, later, treated, ranks
            )
            predicted[cells], columns[cells] = values[places, rows], len(placebos) + rows
            replicates[:, cells] = influence[: len(replicates), places, rows]
            sizes[cells] = noise[units[cells]]
            placebos.extend(errors[:, sample])
            n_free += free * len(cells) / len(units)
        parts = periods, units, predicted, sizes, columns, np.transpose(placebos), replicates
        return Counterfactuals(*parts), n_free

    def _from_origin(
        self, origin: int, later: IntArray, treated: IntArray, ranks: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
        """Predictions, replicates, the controls' errors, each unit's noise, and the components."""
        paths, noise, own = self.paths, self.paths.noise[origin], self.values[:origin]
        past = np.where(np.isnan(own), paths.expected[:origin], paths.cleaned[:origin])
        _, whiten, slopes = changes_since(paths.covariance, np.arange(origin))
        shocks, base = (whiten @ past).T, past[0] + slopes[later] @ whiten @ past
        errors, regressions = paths.cleaned[later] - base, []
        for controls, rows in seen_patterns((~np.isnan(errors + noise) & self.controls).T):
            inputs = shocks[controls], errors[np.ix_(rows, controls)].T, 1 / paths.sizes[controls]
            regressions.append((controls, rows, _Regression(*inputs, self.n_factors)))
        losses = sum(regression.losses for *_, regression in regressions) + np.full(1, 1e-300)
        shares = (losses.min() / losses) ** len(regressions[0][0])
        shares /= shares.sum()

        # An effect is a mean, so a unit's own skewed tail is put back into its level.
        cut = (own - paths.cleaned[:origin]) / (tuning.GROSS_ERROR * paths.step * noise)
        tails = np.nansum((own - past) * np.clip(2 - np.abs(cut), 0, 1), axis=0)
        tails /= np.maximum(np.sum(~np.isnan(own), axis=0), 1)
        base += tails
        noise = np.hypot(noise, tails / paths.step)  # as that tail may be an error in the data
        predicted, placebos = base[:, treated].T, np.full(errors.shape, np.nan)
        influence = np.empty((tuning.MOST_REPLICATES, *predicted.shape))
        for controls, rows, regression in regressions:
            groups = ranks[controls] % tuning.MOST_REPLICATES
            adjustment, influence[..., rows] = regression.predict(shocks[treated], shares, groups)
            predicted[:, rows] += adjustment
            placebos[np.ix_(rows, controls)] = np.tensordot(shares, regression.left_out, 1).T
        placebos = (placebos - errors + self.values[later] - base) / noise
        return (
            predicted,
            influence,
            self._bounded(placebos.T).T,
            noise,
            regressions[0][2].n_free(shares),
        )

    def _bounded(self, placebos: FloatArray) -> FloatArray:
        limits = core_tuning.OUTLYING_PERIOD * wide_scales(placebos) if self.robust else np.zeros(1)
        limits[limits == 0] = np.inf
        return placebos.clip(-limits, limits)


def origins_of(values: FloatArray) -> IntArray:
    """For each cell, the period after its unit's last value; zero before the first."""
    after = np.arange(1, len(values) + 1)[:, None] * ~np.isnan(values)
    return np.asarray(np.maximum.accumulate(after, axis=0))
