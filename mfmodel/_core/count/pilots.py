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
from mfmodel._core.count import tuning
from mfmodel._core.count.eigenvalues import distinct_periods
from mfmodel._core.count.nuisance import autocorrelation, filtered, with_period_scales
from mfmodel._core.count.spectrum import Spectrum
from mfmodel._core.problem import Problem
from mfmodel._core.start import Pilot, add_factors, no_factors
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
    filtered. ``gains`` has each factor's :meth:`Spectrum.gain` at the time that it was added.
    ``root`` is that of the filter which made the problem, or zero.
    """

    def __init__(
        self,
        problem: Problem,
        order: IntArray | None = None,
        pilot: Pilot | None = None,
        gains: tuple[float, ...] = (),
        root: float = 0.0,
    ) -> None:
        self.problem = problem
        self.order = order
        self.gains = gains
        self.root = root
        self._pilot = pilot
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
        return with_period_scales(self.problem, self.pilot.estimate)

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
        scores = BoundedScores(problem, estimate, center=not _has_intercept(problem), scaled=True)
        periods = distinct_periods(scores)
        period_scales = problem.cell_scales.periods[:, None]
        unit_scales = np.maximum(scores.scales, core_tuning.EXACT_FIT * scores.typical_scale)
        regressors = np.hstack([np.ones_like(period_scales), estimate.factors])
        scores.project_out(
            problem, regressors / period_scales, estimate.loadings / unit_scales[:, None]
        )
        return Spectrum(problem, scores, periods, self.n_factors)

    @cached_property
    def autocorrelation(self) -> float:
        """That of the residuals; zero if the periods have no order, or nothing is left."""
        if self.order is None or self.is_exact:
            return 0.0
        return autocorrelation(self.scaled_problem, self.pilot.estimate, self.order)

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
            self._larger[key] = NestedPilot(self.problem, self.order, pilot, gains, self.root)
        return self._larger[key]

    def filtered(self, root: float) -> "NestedPilot":
        """The pilot without factors, for the panel filtered by ``root`` and this one's scales."""
        assert self.order is not None
        if root not in self._filtered:
            problem = filtered(self.scaled_problem, root, self.order)
            self._filtered[root] = NestedPilot(problem, np.arange(problem.shape[0]), root=root)
        return self._filtered[root]


def _has_intercept(problem: Problem) -> bool:
    """Whether a constant lies in the span of the shared regressors, which are orthonormal."""
    return bool(np.sum(problem.shared.mean(axis=0) ** 2) > 1 - core_tuning.COLLINEAR)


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


def with_clear_factors(base: NestedPilot, max_factors: int, test: FactorTest) -> NestedPilot:
    """The pilot with the factors that ``test`` sees, in a panel whose errors do not persist.

    Errors that persist have a few large eigenvalues, which pass for factors. So if the clear
    factors leave autocorrelated residuals, the panel is filtered by that root, and the count
    starts again. What autocorrelation is then left corrects the root, as in Cochrane and Orcutt's
    iteration.
    """
    unfiltered = build_up(base, max_factors, [test])
    root = unfiltered.autocorrelation
    if _is_short_for_its_persistence(base):
        # The clear factors may be the errors' own components, and then leave no autocorrelation.
        root = max(root, base.autocorrelation)
    nested = unfiltered
    for _ in range(tuning.FILTER_ROUNDS):
        if root < tuning.LEAST_FILTERED_ROOT:
            return unfiltered
        nested = build_up(unfiltered.filtered(min(root, 1.0)), max_factors, [test])
        if abs(nested.autocorrelation) < tuning.NEGLIGIBLE_AUTOCORRELATION:
            break
        root += nested.autocorrelation
    return nested


def _is_short_for_its_persistence(base: NestedPilot) -> bool:
    """Whether the series are worth few independent periods: ``T (1 - rho) / (1 + rho)``."""
    n_periods, root = base.problem.shape[0], base.autocorrelation
    return n_periods * (1 - root) < tuning.FEW_EFFECTIVE_PERIODS * (1 + root)
