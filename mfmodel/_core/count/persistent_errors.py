"""Apply a rule for the count to a panel whose errors may persist.

Such errors have a few large eigenvalues, which pass for factors. The panel ``x[t] - root x[t - 1]``
has the same factors, so the rule is applied to that instead. But the root is that of the errors,
which only the right count reveals, so the two are found in turn.
"""

from collections.abc import Callable

from mfmodel._core.count import tuning
from mfmodel._core.count.pilots import FactorTest, NestedPilot, add_once, build_up


def count_without_persistence(
    base: NestedPilot,
    max_factors: int,
    clear: FactorTest,
    rule: Callable[[NestedPilot], NestedPilot],
) -> NestedPilot:
    """Return ``rule(base)``, or the rule's pilot in the filtered panel if the errors persist.

    The first root is measured in what the factors leave that the test ``clear`` sees.
    """
    first_step = add_once(base, max_factors, [clear])
    with_clear = base if first_step is base else build_up(first_step, max_factors, [clear])
    # Later steps may have taken the errors' own components, and then leave no persistence. In a
    # short panel even the first step may.
    root = max(with_clear.persistence, first_step.persistence)
    is_short = _is_short_for_its_persistence(base)
    if is_short:
        root = max(root, base.persistence)

    for rounds_left in reversed(range(tuning.FILTER_ROUNDS)):
        if root < tuning.LEAST_FILTERED_ROOT:
            break
        nested = rule(with_clear.filtered(root))
        # A filter can hide weak factors that persist, which would then confirm its root.
        n_removed = max(nested.n_factors, min(tuning.FEWEST_REMOVED, max_factors))
        next_root = with_clear.persistence_with(n_removed)
        if is_short or next_root >= tuning.LEAST_FILTERED_ROOT:
            # An unfiltered pilot takes up part of the persistence, and a filtered one does not.
            next_root = min(max(next_root, root + nested.persistence), 1.0)
        has_converged = abs(next_root - root) < tuning.NEGLIGIBLE_AUTOCORRELATION
        if next_root >= tuning.LEAST_FILTERED_ROOT and (has_converged or not rounds_left):
            return nested
        root = next_root
    return rule(with_clear)


def _is_short_for_its_persistence(base: NestedPilot) -> bool:
    """Whether the series are worth few independent periods: ``T (1 - rho) / (1 + rho)``."""
    n_periods, root = base.problem.shape[0], base.persistence
    return n_periods * (1 - root) < tuning.FEW_EFFECTIVE_PERIODS * (1 + root)
