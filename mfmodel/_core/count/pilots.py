"""Pilot fits with ever more factors, from which the rules build their count up.

A count is built up from zero because the surplus factors of a robust fit inflate their own
eigenvalues.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.bounded_scores import BoundedScores
from mfmodel._core.count.eigenvalues import distinct_periods
from mfmodel._core.count.nuisance import Nuisance, filtered, has_intercept
from mfmodel._core.count.spectrum import Spectrum
from mfmodel._core.problem import Problem
from mfmodel._core.start import Pilot, add_factors, no_factors, robust_start
from mfmodel._util.types import IntArray

_MOST_KEPT = 2**20  # cells; a larger panel does not keep each pilot's scores, of a byte a cell


class FactorTest(NamedTuple):
    """``further(spectrum)`` is the number of further factors that a test sees.

    The other fields say how it treats near-duplicates; see :meth:`NearDuplicates.counted`.
    """

    further: Callable[[Spectrum], int]
    largest_part: float
    keep_one: bool = False


class NestedPilot:
    """A pilot on the way up from no factors. Rules that add the same factors share their pilots.

    ``order`` lists the periods in the order of time. Without it, errors that persist are not
    filtered. ``root`` is that of the filter which made the problem, or zero.

    Attributes
    ----------
    gains : tuple of float
        Each factor's :meth:`Spectrum.gain` at the time that it was added.
    """

    def __init__(self, problem: Problem, order: IntArray | None = None, root: float = 0.0) -> None:
        self.problem = problem
        self.order = order
        self.root = root
        self.gains: tuple[float, ...] = ()
        self._nuisance = Nuisance(problem)
        self._pilot: Pilot | None = None
        self._persistence_with: dict[int, float] = {}
        self._larger: dict[bytes, NestedPilot] = {}
        self._filtered: dict[float, NestedPilot] = {}

    @property
    def n_factors(self) -> int:
        return len(self.gains)

    @cached_property
    def pilot(self) -> Pilot:
        return self._pilot or no_factors(self.problem)

    @property
    def is_exact(self) -> bool:
        """Whether the pilot leaves nothing but rounding."""
        return self.pilot.scale <= self.pilot.floor

    @cached_property
    def scaled_problem(self) -> Problem:
        """The problem, with the periods' scales that this pilot's residuals show."""
        return self._nuisance.with_period_scales(self.pilot.estimate)

    @cached_property
    def spectrum(self) -> Spectrum:
        """That of the scores of ``residual[t, i] / (s_i c_t)``, less what a refit would remove.

        The pilot minimises Huber's loss, not the loss whose score is tested. Under skew the two
        have different centres, which leaves a pattern in the scores that no further factor
        removes. To first order, a refit by the tested score would move along the pilot's factors
        and loadings, so those directions are projected out.
        """
        problem, estimate = self.scaled_problem, self.pilot.estimate
        # Centring would also remove a scale factor, so an intercept is left to the projection.
        # Without one, small levels are the errors' skew and are removed; large ones are a factor.
        keeps_levels = not has_intercept(problem) and self._nuisance.has_levels(estimate)
        center = not (has_intercept(problem) or keeps_levels)
        scores = BoundedScores(problem, estimate, center=center, scaled=True)
        periods = distinct_periods(scores)
        period_scales = problem.cell_scales.periods[:, None]
        unit_scales = np.maximum(scores.scales, core_tuning.EXACT_FIT * scores.typical_scale)
        constant = np.ones((len(period_scales), int(not keeps_levels)))
        regressors = np.hstack([constant, estimate.factors])
        scores.project_out(
            problem, regressors / period_scales, estimate.loadings / unit_scales[:, None]
        )
        return Spectrum(problem, scores, periods, self.n_factors)

    @cached_property
    def persistence(self) -> float:
        """The root of the filter that the residuals need; zero without an order, or any noise."""
        if self.order is None or self.is_exact:
            return 0.0
        period_scales = self.scaled_problem.cell_scales.periods
        return self._nuisance.persistence(self.pilot.estimate, period_scales, self.order)

    def persistence_with(self, n_factors: int) -> float:
        """The ``persistence`` that a pilot with so many factors leaves in this problem."""
        if n_factors == self.n_factors:
            return self.persistence
        if n_factors not in self._persistence_with:
            other = self._with_pilot(robust_start(self.scaled_problem, n_factors), ())
            self._persistence_with[n_factors] = other.persistence
        return self._persistence_with[n_factors]

    def adding(self, spectrum: Spectrum, count: int) -> "NestedPilot":
        """The pilot that also has the first ``count`` components of ``spectrum``, refined."""
        factors, loadings = spectrum.components(count)
        gains = (*self.gains, *(spectrum.gain(position) for position in range(count)))
        if self.problem.size > _MOST_KEPT:
            del self.spectrum
        key = factors.tobytes()
        if key not in self._larger:
            problem = self.scaled_problem
            factors = factors * problem.cell_scales.periods[:, None]
            pilot = add_factors(problem, self.pilot, factors, loadings)
            self._larger[key] = self._with_pilot(pilot, gains)
        return self._larger[key]

    def filtered(self, root: float) -> "NestedPilot":
        """The pilot without factors, for the panel filtered by ``root`` and this one's scales."""
        assert self.order is not None
        if root not in self._filtered:
            problem = filtered(self.scaled_problem, root, self.order)
            self._filtered[root] = NestedPilot(problem, np.arange(problem.shape[0]), root)
        return self._filtered[root]

    def _with_pilot(self, pilot: Pilot, gains: tuple[float, ...]) -> "NestedPilot":
        other = NestedPilot(self.problem, self.order, self.root)
        other._pilot = pilot
        other._nuisance = self._nuisance
        other.gains = gains
        return other


def build_up(nested: NestedPilot, max_factors: int, tests: Sequence[FactorTest]) -> NestedPilot:
    """Add the factors of the first test that sees any, until none does."""
    while True:
        larger = add_once(nested, max_factors, tests)
        if larger is nested:
            return nested
        nested = larger


def add_once(nested: NestedPilot, max_factors: int, tests: Sequence[FactorTest]) -> NestedPilot:
    """The pilot with the factors of the first test that sees any; or else the same pilot."""
    room = max_factors - nested.n_factors
    if not room or nested.is_exact:
        return nested
    for test in tests:
        spectrum = nested.spectrum
        count = min(test.further(spectrum), room)
        if not count:
            continue
        others = spectrum.without_duplicates(count, test.largest_part, test.keep_one)
        confirmed = count if others is None else test.further(others)
        if confirmed >= count:
            return nested.adding(spectrum, count)
        if others is not None and confirmed:
            return nested.adding(others, confirmed)
    return nested
