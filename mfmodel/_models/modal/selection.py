"""The table that sets a modal model's rules for the count side by side."""

import numpy as np
import pandas as pd

from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.criteria import default_threshold, fit_path, information_criterion
from mfmodel._core.gap_rule import NestedPilot, count_by_gaps
from mfmodel._core.hidden_cells import HiddenErrors
from mfmodel._core.modal import Estimator
from mfmodel._core.noise import Noise
from mfmodel._models.results.selection import FactorSelection


def compare_counts(
    base: NestedPilot,
    max_factors: int,
    estimator: Estimator,
    rule: str,
    by_shares: tuple[int, int] | None,
    hidden: HiddenErrors | None,
    ic_penalty: float | None = None,
    rank_threshold: float | None = None,
) -> FactorSelection:
    """The paper's rules and the gap rule, beside any others that have been run.

    ``by_shares`` is the count and the ceiling of "auto", unless that stands for "gap".
    """
    problem, bandwidth = base.problem, estimator.bandwidth
    pilot = count_by_gaps(base, max_factors)
    # Objectives compare at one bandwidth only: a rule's is that of the gap rule's count.
    if isinstance(bandwidth, str):
        noise = Noise.of(problem, pilot.estimate, pilot.floor)
        bandwidth = least_variance_bandwidth(problem, noise, estimator.kernel)
    objectives, eigenvalues = fit_path(
        problem, base.pilot, max_factors, estimator.kernel, bandwidth
    )
    size = min(problem.shape)
    criterion = information_criterion(objectives, size, ic_penalty)[1:]
    threshold = rank_threshold or default_threshold(eigenvalues, size)
    table = pd.DataFrame(
        {
            "objective": objectives,
            "ic": [np.nan, *criterion],
            "eigenvalue": [np.nan, *eigenvalues],
            "threshold": [np.nan, *[threshold] * max_factors],
        }
    )
    choices = {
        "auto": pilot.estimate.n_factors if by_shares is None else by_shares[0],
        "ic": int(criterion.argmin()) + 1,
        "rank": int(np.sum(eigenvalues > threshold)),
    }
    note = (
        f"All counts are fitted at the bandwidth {bandwidth:.4g}. 'ic' minimises the IC, 'rank' "
        f"counts the eigenvalues above the threshold, and {'gap' if by_shares else 'auto'!r} adds "
        "factors while the residuals' eigenvalues show a gap."
    )
    if by_shares is not None or rule == "gap":
        choices["gap"] = pilot.estimate.n_factors
    if by_shares is not None:
        note += " 'auto' also adds those that explain much."
        # It judged one factor more than it took.
        tried = min(by_shares[0] + 1, by_shares[1]) if rule == "auto" else 0
        table = table.reindex(range(max(max_factors, tried) + 1))
    if hidden is not None:
        choices["cv"] = hidden.n_factors
        note += " 'cv' takes the fewest whose error in hidden cells is about the least."
        table = table.reindex(range(max(max_factors, *hidden.errors) + 1))
        table["cv"] = pd.Series(hidden.errors)
    return FactorSelection(table, choices, rule, note)
