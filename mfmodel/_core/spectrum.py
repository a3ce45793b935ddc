"""The leading principal components and eigenvalues of residuals whose outliers are tamed."""

import math
from collections import Counter
from collections.abc import Callable
from copy import copy
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.problem import Estimate, Problem, residuals
from mfmodel._core.spread import column_quantiles, column_scales
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray

# Tamed cells need little precision, and one byte each keeps a large fit's memory low. An
# irrational step keeps round numbers off the boundaries, where rounding would depend on units.
_LEVELS = 40 * math.pi
_KRYLOV_BLOCK = 8
_ROUGH = np.float32  # enough for eigenvalues, which only decide a count
_N_SUSPECTS = 256

Method = TypeVar("Method", bound=Callable[..., Any])


def _remembered(method: Method) -> Method:
    """Several rules ask the same of one set of residuals. Unlike ``cache``, this dies with it."""

    @wraps(method)
    def recall(self: "TamedResiduals", *arguments: Any) -> Any:
        if (key := (method.__name__, *arguments)) not in self._known:
            self._known[key] = method(self, *arguments)
        return self._known[key]

    return cast(Method, recall)


class TamedResiduals:
    """Each unit's scaled residuals ``u`` as ``u / (1 + u^2)``; zero where missing.

    That is the score of the Cauchy density. Under heavy tails or skew it shows a weak factor
    better than clipping does. With ``center`` the result has mean zero in each unit, so that
    skewed errors show no constant factor.
    """

    def __init__(self, problem: Problem, estimate: Estimate, *, center: bool) -> None:
        self.n_periods, self.n_units = problem.values.shape
        self._scales = np.empty(self.n_units)
        self._counted_units = np.ones(self.n_units)
        self._known: dict[tuple[Any, ...], Any] = {}
        self._levels = np.empty((self.n_units, self.n_periods), dtype=np.int8)

        def tame(units: slice) -> FloatArray:
            cells = residuals(problem, estimate, units)
            missing = np.isnan(cells)
            if center:
                cells -= column_quantiles(cells, 0.5)
            self._scales[units] = scales = column_scales(cells)[0]
            cells /= tuning.TAMING_TURN * np.where(scales > 0, scales, 1.0)
            np.copyto(cells, 0.0, where=missing)
            with np.errstate(over="ignore"):
                squares = cells * cells
            squares += 1
            cells /= squares
            if center:
                cells -= cells.sum(axis=0) / (self.n_periods - missing.sum(axis=0))
                np.copyto(cells, 0.0, where=missing)
            cells *= _LEVELS
            self._levels[units] = np.rint(cells, out=cells).T
            return np.einsum("ti,ti->t", cells, cells)

        # Sums of squares of whole numbers: exact, whatever the order of the units.
        self._fingerprints = sum(map_chunks(tame, self.n_units, self.n_periods), np.zeros(1))
        self.typical_scale = float(column_quantiles(self._scales[:, None], 0.5)[0]) or 1.0

    @_remembered
    def leading_factors(self, count: int, settled: bool = False) -> tuple[FloatArray, FloatArray]:
        """Approximate principal components, and their loadings in the residuals' units.

        A few iterations miss most of a factor that barely rises above the noise, and what they
        leave would be counted again. With ``settled`` they go on until the last component stays.
        """
        weights = (
            np.minimum(self._scales / self.typical_scale, tuning.HEAVIEST_SERIES) ** 2
            * self._counted_units
        )
        image = self._probe(min(count + tuning.OVERSAMPLING, self.n_periods))
        # So few iterations lose no factor to rounding, so they need no orthogonalisation.
        for _ in range(tuning.POWER_ITERATIONS):
            image = self._apply(image, weights)
        basis = np.linalg.svd(image, full_matrices=False)[0]
        for _ in range(tuning.MOST_POWER_ITERATIONS * settled):
            image = self._apply(basis, weights)
            after, sizes, _ = np.linalg.svd(image, full_matrices=False)
            explained = np.linalg.eigvalsh(basis[:, :count].T @ image[:, :count])[0]
            if explained >= tuning.POWER_SETTLED * sizes[:count][-1]:
                break
            basis = after
        factors = basis[:, :count] * np.sqrt(self.n_periods)
        parts = map_chunks(lambda units: self._rows(units) @ factors, self.n_units, self.n_periods)
        # Taming about halves a typical residual.
        to_residual_units = self._scales[:, None] * (
            2 * tuning.TAMING_TURN / (_LEVELS * self.n_periods)
        )
        return factors, np.vstack(list(parts)) * to_residual_units

    @_remembered
    def discounting_twins(
        self, count: int, largest_share: float, keep_one: bool
    ) -> "TamedResiduals | None":
        """These residuals without small groups of nearly equal series; None if there are none.

        With ``keep_one`` each group counts as one series.
        A small group has two series, or at most ``largest_share`` of all.
        Only the series that load most on the first ``count`` components are searched, as only they
        can make a gap.
        """
        loadings = self.leading_factors(count)[1]
        sizes = np.linalg.norm(loadings, axis=1) / np.where(self._scales > 0, self._scales, 1.0)
        suspects = np.argsort(sizes)[-_N_SUSPECTS:]

        def products(periods: slice) -> FloatArray:
            rows = self._levels[suspects, periods].astype(np.float64)
            return rows @ rows.T

        gram = sum(map_chunks(products, self.n_periods, len(suspects)), np.zeros((1, 1)))
        alike = gram**2 > tuning.TWIN_CORRELATION**2 * np.outer(gram.diagonal(), gram.diagonal())
        groups = np.count_nonzero(alike, axis=1)
        twins = (groups > 1) & (
            groups <= np.clip(self.n_units * largest_share, 2, tuning.MOST_TWINS)
        )
        while (fringe := twins & alike[:, ~twins].any(axis=1)).any():  # of a larger group
            twins &= ~fringe
        if not 0 < twins.sum() <= self.n_units / 2:  # more than that are the bulk, not a gap
            return None
        other = copy(self)
        other._counted_units, other._known = np.ones(self.n_units), {}
        other._counted_units[suspects[twins]] = keep_one / groups[twins]
        return other

    @_remembered
    def eigenvalues(self, count: int) -> FloatArray:
        """The leading eigenvalues once all units, then all periods, have equal sums of squares.

        Evened out like this, neither a volatile period nor uneven coverage passes for a factor.
        Nor do equal periods, such as holidays filled with zeros, which are left out. All of them
        sum to the number of the others.
        """
        weights = np.empty(self.n_units)

        def period_squares(units: slice) -> FloatArray:
            squares = self._rows(units) ** 2
            weights[units] = self._counted_units[units] / np.maximum(squares.sum(axis=1), 1.0)
            return weights[units] @ squares

        totals = sum(map_chunks(period_squares, self.n_units, self.n_periods), np.zeros(1))
        evening = self._counted_periods / np.sqrt(np.where(totals > 0, totals, 1.0))
        if min(self.n_periods, self.n_units) <= max(tuning.GRAM_UP_TO, 10 * count):
            return _descending(self._gram(weights, evening))[:count]
        return self._by_krylov(weights, evening, count)[:count]

    @property
    def n_counted_periods(self) -> int:
        return int(self._counted_periods.sum())

    @cached_property
    def _counted_periods(self) -> BoolArray:
        """Those that equal no other; or all, where repeats are the bulk and make no gap."""
        periods = [cells.tobytes() for cells in np.ascontiguousarray(self._levels.T)]
        counts = Counter(periods)
        single = np.array([counts[cells] == 1 for cells in periods])
        return single | (single.mean() < 0.5)

    def _gram(self, weights: FloatArray, evening: FloatArray) -> FloatArray:
        """The evened panel's products, on its shorter side."""
        roots, evening = np.sqrt(weights, dtype=_ROUGH)[:, None], evening.astype(_ROUGH)

        def over_units(units: slice) -> FloatArray:
            rows = self._levels[units] * roots[units] * evening
            return rows.T @ rows

        def over_periods(periods: slice) -> FloatArray:
            rows = self._levels[:, periods] * roots * evening[periods]
            return rows @ rows.T

        if self.n_periods <= self.n_units:
            return sum(map_chunks(over_units, self.n_units, self.n_periods), np.zeros(1))
        return sum(map_chunks(over_periods, self.n_periods, self.n_units), np.zeros(1))

    def _by_krylov(self, weights: FloatArray, evening: FloatArray, count: int) -> FloatArray:
        """Their eigenvalues in a block Krylov space.

        Those at the edge of the noise settle slowly, and are not needed to judge a chasm.
        """
        fewest = math.ceil(count / _KRYLOV_BLOCK)
        basis = np.empty(
            (self.n_periods, math.ceil(4 * count / _KRYLOV_BLOCK) * _KRYLOV_BLOCK), order="F"
        )
        images = [self._probe(_KRYLOV_BLOCK)]
        for first in range(0, basis.shape[1], _KRYLOV_BLOCK):
            block, earlier = images[-1], basis[:, :first]
            for _ in range(2):  # once is not enough in floating point
                block = np.linalg.qr(block - earlier @ (earlier.T @ block))[0]
            basis[:, first : first + _KRYLOV_BLOCK] = block
            images.append(
                evening[:, None] * self._apply((evening[:, None] * block).astype(_ROUGH), weights)
            )
            if len(images) - 1 == fewest:
                rough = _descending(basis[:, : first + _KRYLOV_BLOCK].T @ np.hstack(images[1:]))
                widest = np.diff(rough).argmin()
                if widest < _KRYLOV_BLOCK and rough[widest] > tuning.CHASM * rough[widest + 1]:
                    return rough
        return _descending(basis.T @ np.hstack(images[1:]))

    def _rows(self, units: slice) -> FloatArray:
        return self._levels[units].astype(np.float64)

    def _apply(self, basis: FloatArray, weights: FloatArray) -> FloatArray:
        """``C diag(weights) C' basis``, for the (T, N) tamed panel ``C``, in its precision."""
        weights = weights.astype(basis.dtype)

        def part(units: slice) -> FloatArray:
            rows = self._levels[units].astype(basis.dtype)
            return rows.T @ (rows @ basis * weights[units, None])

        return sum(map_chunks(part, self.n_units, self.n_periods), np.zeros(1))

    def _probe(self, width: int) -> FloatArray:
        """Vectors as good as random, in which each period's entries are a hash of its cells.

        So the start does not depend on the order of the units or of the periods.
        """
        keys = self._fingerprints
        if len(set(keys.tolist())) <= min(self.n_periods / 2, 100 * width):
            keys = keys + np.arange(self.n_periods) ** 2 / math.e
        return np.cos(keys[:, None] * np.sqrt(np.arange(width) + 0.5) + 1.0)


def _descending(gram: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.eigvalsh(gram)[::-1], dtype=np.float64)
