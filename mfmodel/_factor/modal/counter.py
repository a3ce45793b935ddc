"""A modal model's rules for the count, and the table that sets them side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.count import tuning
from mfmodel._core.count.criteria import default_threshold, fit_path, information_criterion
from mfmodel._core.count.eigengap_rule import NestedPilot, count_by_eigengaps
from mfmodel._core.count.hidden_cells import HiddenErrors, candidate_counts, count_by_hidden_cells
from mfmodel._core.count.share_rule import count_by_shares
from mfmodel._core.modal import Estimator, Search, fit_modal
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Problem
from mfmodel._factor.counter import Count, FactorCounter
from mfmodel._factor.samples import CountingSample, Samples
from mfmodel._factor.selection import FactorSelection
from mfmodel._runtime.progress import progress_bar


class ModalCounter(FactorCounter):
    """``auto_rule`` is what "auto" stands for: "share", or "gap" under the paper's settings."""

    def __init__(
        self,
        samples: Samples,
        rule: str,
        max_factors: int | None,
        estimator: Estimator,
        auto_rule: str,
    ) -> None:
        super().__init__(samples, rule, max_factors)
        self.estimator = estimator
        self._auto_rule = auto_rule
        self._own_rule = auto_rule if rule == "auto" else rule
        self._hidden_errors: HiddenErrors | None = None  # kept, since the summary shows them too

    @property
    def _allowed(self) -> int:
        return self.max_factors or tuning.CEILINGS.get(self._own_rule, core_tuning.MAX_FACTORS)

    def _choose(self, progress: bool | None) -> Count:
        match self._own_rule:
            case "gap":
                return self._choose_by_spectrum(count_by_eigengaps)
            case "share":
                panel, n_factors, ceiling = self._choose_by_spectrum(count_by_shares)
                return Count(panel, *self._beyond_eight(n_factors, ceiling))
            case "cv":
                panel, ceiling = self._sample_for_cv()
                return Count(panel, self._cross_validate(progress).n_factors, ceiling)
        return super()._choose(progress)

    def _beyond_eight(self, n_factors: int, ceiling: int) -> tuple[int, int]:
        """The automatic count and its ceiling, given those among the first eight.

        More factors need more of the thin series left out, so they are tried only if need be.
        """
        if n_factors < core_tuning.MAX_FACTORS or self.max_factors:
            return n_factors, ceiling
        panel, ceiling = self.samples.for_counting(None, tuning.CEILINGS["share"])
        return count_by_shares(NestedPilot(panel.problem), ceiling).estimate.n_factors, ceiling

    def _sample_for_cv(self) -> CountingSample:
        return self.samples.for_counting(
            self.max_factors, tuning.CEILINGS["cv"], tuning.LEAST_KEPT_FOR_FILLING
        )

    def _cross_validate(self, progress: bool | None) -> HiddenErrors:
        if self._hidden_errors is None:
            estimator = self.estimator
            if estimator.bandwidth == "cv":  # It is close to "auto", and takes 35 fits.
                estimator = replace(estimator, bandwidth="auto")
            search = Search("auto", 1, core_tuning.ROUGH, np.random.default_rng(0))

            def fit(problem: Problem, n_factors: int) -> Estimate:
                return fit_modal(problem, n_factors, estimator, search)[0].estimate

            panel, ceiling = self._sample_for_cv()
            counts = candidate_counts(ceiling)
            with progress_bar(progress, "Counting factors", len(counts)) as advance:
                self._hidden_errors = count_by_hidden_cells(panel.problem, counts, fit, advance)
        return self._hidden_errors

    def _compare(self, base: NestedPilot, ceiling: int, **options: Any) -> FactorSelection:
        progress = options.pop("progress", None)
        hidden = self._cross_validate(progress) if self.rule == "cv" else None
        by_shares = None
        if self._auto_rule == "share":
            n_factors = count_by_shares(base, ceiling).estimate.n_factors
            by_shares = self._beyond_eight(n_factors, ceiling)
        return _compare_counts(
            base, ceiling, self.estimator, self.rule, by_shares, hidden, **options
        )


def _compare_counts(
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
    pilot = count_by_eigengaps(base, max_factors)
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
