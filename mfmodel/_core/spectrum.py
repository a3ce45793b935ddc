"""The leading principal components and eigenvalues of residuals whose outliers are tamed."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, reduce, wraps
from operator import iadd
from typing import Any, TypeVar, cast

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.cells import EVERY
from mfmodel._core.problem import Estimate, Problem, residual_rows
from mfmodel._core.spread import median
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray, IntArray

# Tamed cells need little precision, and one byte each keeps a large fit's memory low. An
# irrational step keeps round numbers off the boundaries, where rounding would depend on units.
_LEVELS = 40 * math.pi
_GROUP = 8  # vectors that are multiplied together, and so a block of the Krylov space
_ROUGH = np.float32  # enough for eigenvalues, which only decide a count
_N_SUSPECTS = 256

Method = TypeVar("Method", bound=Callable[..., Any])


def _remembered(method: Method) -> Method:
    """Several rules ask the same of one set of residuals. Unlike ``cache``, this dies with it."""

    @wraps(method)
    def recall(self: "BoundedScores", *arguments: Any) -> Any:
        if (key := (method.__name__, *arguments)) not in self._known:
            self._known[key] = method(self, *arguments)
        return self._known[key]

    return cast(Method, recall)


class BoundedScores:
    """Each unit's scaled residuals ``u`` as ``u / (1 + u^2)``; zero where missing.

    That is the score of the Cauchy density. Under heavy tails or skew it shows a weak factor
    better than clipping does. With ``center`` the result has mean zero in each unit, so that
    skewed errors show no constant factor.
    """

    def __init__(self, problem: Problem, estimate: Estimate, *, center: bool) -> None:
        self.n_periods, self.n_units = problem.shape
        self._scales, self._squares = np.empty((2, self.n_units))
        self._counted_units = np.ones(self.n_units)
        self._known: dict[tuple[Any, ...], Any] = {}
        self._variants: dict[bytes, BoundedScores] = {}
        self._levels = np.empty((self.n_units, self.n_periods), dtype=np.int8)

        def bounded_scores(units: slice) -> FloatArray:
            self._scales[units], self._squares[units], by_period = residual_rows(
                problem, estimate, units
            ).bounded_scores(center, tuning.SCORE_PEAK, _LEVELS, self._levels[units])
            return by_period

        # Sums of squares of whole numbers: exact, whatever the order of the units.
        self._fingerprints = sum(
            map_chunks(bounded_scores, self.n_units, self.n_periods), np.zeros(1)
        )
        self.typical_scale = median(self._scales) or 1.0

    @_remembered
    def leading_factors(self, count: int, settled: bool = False) -> tuple[FloatArray, FloatArray]:
        """Approximate principal components, and their loadings in the residuals' units.

        A few iterations miss most of a factor that barely rises above the noise, and what they
        leave would be counted again. With ``settled`` they go on until the last component stays.
        """
        basis = self._rough_basis(count)
        for _ in range(tuning.MOST_POWER_ITERATIONS * settled):
            image = self._apply(basis, self._weights())
            after, sizes, _ = np.linalg.svd(image, full_matrices=False)
            explained = np.linalg.eigvalsh(basis[:, :count].T @ image[:, :count])[0]
            if explained >= tuning.POWER_CONVERGED * sizes[:count][-1]:
                break
            basis = after
        factors = basis[:, :count] * np.sqrt(self.n_periods)
        groups = _grouped(factors)
        parts = self._map_units(
            lambda units: loops.level_products(self._levels[units], groups, False)
        )
        # Taming about halves a typical residual.
        to_residual_units = self._scales[:, None] * (
            2 * tuning.SCORE_PEAK / (_LEVELS * self.n_periods)
        )
        return factors, _joined(np.hstack(list(parts)), factors.shape[1]) * to_residual_units

    @_remembered
    def _rough_basis(self, count: int) -> FloatArray:
        image = self._probe(min(count + tuning.OVERSAMPLING, self.n_periods))
        # So few iterations lose no factor to rounding, so they need no orthogonalisation.
        for _ in range(tuning.POWER_ITERATIONS):
            image = self._apply(image, self._weights())
        return np.asarray(np.linalg.svd(image, full_matrices=False)[0])

    @_remembered
    def _weights(self) -> FloatArray:
        sizes = np.minimum(self._scales / self.typical_scale, tuning.HEAVIEST_SERIES)
        return sizes**2 * self._counted_units

    def discounting_twins(
        self, count: int, largest_share: float, keep_one: bool
    ) -> "BoundedScores | None":
        """These residuals without small groups of nearly equal series; None if there are none.

        With ``keep_one`` each group counts as one series.
        A small group has two series, or at most ``largest_share`` of all.
        Only the series that load most on the first ``count`` components are searched, as only they
        can make a gap.
        """
        suspects, alike, groups = self._alike(count if self.n_units > _N_SUSPECTS else 0)
        twins = groups <= min(max(self.n_units * largest_share, 2), tuning.MOST_TWINS)
        while (fringe := twins & alike[:, ~twins].any(axis=1)).any():  # of a larger group
            twins &= ~fringe
        if not 0 < twins.sum() <= self.n_units / 2:  # more than that are the bulk, not a gap
            return None
        counted = np.ones(self.n_units)
        counted[suspects[twins]] = keep_one / groups[twins]
        if (key := counted.tobytes()) not in self._variants:
            self._variants[key] = other = copy(self)
            other._counted_units, other._known, other._variants = counted, {}, {}
        return self._variants[key]

    @_remembered
    def _alike(self, count: int) -> tuple[IntArray, BoolArray, IntArray]:
        """The series that have twins, which pairs are alike, and the size of each one's group.

        They are sought among those that load most on ``count`` components, or for none, among all.
        """
        suspects = np.arange(self.n_units)
        if count:
            sizes = np.linalg.norm(self.leading_factors(count)[1], axis=1)
            suspects = np.argsort(sizes / np.where(self._scales > 0, self._scales, 1.0))
            suspects = suspects[-_N_SUSPECTS:]

        def products(periods: slice) -> FloatArray:
            rows = self._levels[suspects, periods].astype(_ROUGH)
            return np.asarray(rows @ rows.T)

        gram = reduce(iadd, map_chunks(products, self.n_periods, len(suspects)))
        limits = np.sqrt(tuning.TWIN_CORRELATION * self._squares[suspects]).astype(_ROUGH)
        alike = np.abs(gram) > limits[:, None] * limits
        groups = np.count_nonzero(alike, axis=1)
        paired = groups > 1
        return suspects[paired], alike[paired][:, paired], groups[paired]

    @_remembered
    def eigenvalues(self, count: int) -> FloatArray:
        """The leading eigenvalues once all units, then all periods, have equal sums of squares.

        Evened out like this, neither a volatile period nor uneven coverage passes for a factor.
        Nor do equal periods, such as holidays filled with zeros, which are left out. All of them
        sum to the number of the others.
        """
        weights = self._counted_units / np.maximum(self._squares, 1.0)
        totals = reduce(
            iadd,
            self._map_units(lambda units: loops.level_squares(self._levels[units], weights[units])),
        )
        evening = self._counted_periods / np.sqrt(np.where(totals > 0, totals, 1.0))
        if min(self.n_periods, self.n_units) <= max(tuning.GRAM_UP_TO, 10 * count):
            gram = self._gram(weights, evening)
            return loops.leading_eigenvalues(gram, min(count, len(gram)))
        return self._by_krylov(weights, evening, count)[:count]

    @property
    def n_counted_periods(self) -> int:
        return int(self._counted_periods.sum())

    @cached_property
    def _counted_periods(self) -> BoolArray:
        """Those that equal no other; or all, where repeats are the bulk and make no gap."""
        _, groups, sizes = np.unique(self._fingerprints, return_inverse=True, return_counts=True)
        suspects = np.flatnonzero(sizes[groups] > 1)  # equal periods have equal fingerprints
        periods = [cells.tobytes() for cells in self._levels.take(suspects, axis=1).T]
        counts, single = Counter(periods), np.ones(self.n_periods, dtype=bool)
        single[suspects] = [counts[cells] == 1 for cells in periods]
        return single | (single.mean() < 0.5)

    def _gram(self, weights: FloatArray, evening: FloatArray) -> FloatArray:
        """The evened panel's products, on its shorter side."""
        roots, evening = np.sqrt(weights).astype(_ROUGH)[:, None], evening.astype(_ROUGH)
        wide = self.n_periods <= self.n_units

        def products(part: slice) -> FloatArray:
            units, periods = (part, EVERY) if wide else (EVERY, part)
            rows = self._levels[units, periods].astype(_ROUGH)
            rows *= roots[units]
            rows *= evening[periods]
            return np.asarray(rows.T @ rows if wide else rows @ rows.T, np.float64)

        return reduce(iadd, map_chunks(products, *sorted(self._levels.shape, reverse=True)))

    def _by_krylov(self, weights: FloatArray, evening: FloatArray, count: int) -> FloatArray:
        """Their eigenvalues in a block Krylov space.

        Those at the edge of the noise settle slowly, and are not needed to judge a chasm.
        """
        fewest = math.ceil(count / _GROUP)
        basis = np.empty((self.n_periods, math.ceil(4 * count / _GROUP) * _GROUP), order="F")
        images = [self._probe(_GROUP)]
        for first in range(0, basis.shape[1], _GROUP):
            block = _orthonormal(images[-1], basis[:, :first])
            basis[:, first : first + _GROUP] = block
            images.append(
                evening[:, None] * self._apply((evening[:, None] * block).astype(_ROUGH), weights)
            )
            if len(images) - 1 == fewest:
                rough = _descending(basis[:, : first + _GROUP].T @ np.hstack(images[1:]))
                widest = np.diff(rough).argmin()
                if widest < _GROUP and rough[widest] > tuning.CHASM * rough[widest + 1]:
                    return rough
        return _descending(basis.T @ np.hstack(images[1:]))

    def _apply(self, basis: FloatArray, weights: FloatArray) -> FloatArray:
        """``C diag(weights) C' basis``, for the (T, N) tamed panel ``C``, in its precision."""
        groups, weights = _grouped(basis), weights.astype(basis.dtype)

        def part(units: slice) -> FloatArray:
            scores = loops.level_products(self._levels[units], groups, False)
            return loops.level_products(self._levels[units], scores * weights[units, None], True)

        return _joined(reduce(iadd, self._map_units(part)), basis.shape[1])

    def _map_units(self, task: Callable[[slice], FloatArray]) -> Iterator[FloatArray]:
        """For products, which take half the work of a pass and 24 units at a time."""
        return map_chunks(task, self.n_units, self.n_periods // 2, block=24)

    def _probe(self, width: int) -> FloatArray:
        """Vectors as good as random, in which each period's entries are a hash of its cells.

        So the start does not depend on the order of the units or of the periods.
        """
        keys = self._fingerprints
        if len(set(keys.tolist())) <= min(self.n_periods / 2, 100 * width):
            keys = keys + np.arange(self.n_periods) ** 2 / math.e
        return np.cos(keys[:, None] * np.sqrt(np.arange(width) + 0.5) + 1.0)


def _grouped(vectors: FloatArray) -> FloatArray:
    """(groups, n, 8), as the compiled products take them; zeros fill the last group."""
    groups = np.zeros((math.ceil(vectors.shape[1] / _GROUP), len(vectors), _GROUP), vectors.dtype)
    for first, group in zip(range(0, vectors.shape[1], _GROUP), groups, strict=True):
        group[:, : vectors.shape[1] - first] = vectors[:, first : first + _GROUP]
    return groups


def _joined(groups: FloatArray, count: int) -> FloatArray:
    return groups.swapaxes(0, 1).reshape(groups.shape[1], -1)[:, :count]


def _descending(gram: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.eigvalsh(gram)[::-1], dtype=np.float64)


def _orthonormal(block: FloatArray, earlier: FloatArray) -> FloatArray:
    """A basis of what ``block`` adds to the orthonormal columns ``earlier``."""
    size = np.abs(block).max()
    for _ in range(2):  # once is not enough in floating point
        block = block - earlier @ (earlier.T @ block)
    block, triangle = np.linalg.qr(block)
    if np.abs(triangle.diagonal()).min() > 1e-3 * size:
        return block
    # The space is nearly used up, and the new directions were rounding.
    return np.asarray(np.linalg.qr(block - earlier @ (earlier.T @ block))[0])
