"""A modal model's rules for the count, and the table that sets them side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.count import tuning
from mfmodel._core.count.criteria import default_threshold, fit_path, information_criterion
from mfmodel._core.count.eigengap_rule import count_by_eigengaps
from mfmodel._core.count.hidden_cells import HiddenErrors, candidate_counts, count_by_hidden_cells
from mfmodel._core.count.pilots import NestedPilot
from mfmodel._core.count.share_rule import count_by_shares
from mfmodel._core.kernels import Kernel
from mfmodel._core.modal import Estimator, Search, fit_modal
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.start import robust_start
from mfmodel._factor.counter import Count, FactorCounter, base_pilot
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
                count = self._choose_by_spectrum(count_by_shares)
                return self._beyond_eight(count.n_factors) or count
            case "cv":
                panel, ceiling = self._sample_for_cv()
                return Count(panel, self._cross_validate(progress).n_factors, ceiling)
        return super()._choose(progress)

    def _beyond_eight(self, n_factors: int) -> Count | None:
        """The automatic count under its own ceiling, if it took all of the first eight factors.

        More factors need more of the thin series left out, so they are tried only if need be.
        """
        if n_factors < core_tuning.MAX_FACTORS or self.max_factors:
            return None
        panel, ceiling = self.samples.for_counting(None, tuning.CEILINGS["share"])
        nested = count_by_shares(base_pilot(panel), ceiling)
        return Count(panel, nested.n_factors, ceiling, self._bounds(nested, ceiling))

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
        """The paper's two rules and the eigengap rule, beside "auto" and any "cv"."""
        progress = options.pop("progress", None)
        by_eigengaps = count_by_eigengaps(base, ceiling)
        bandwidth = self._common_bandwidth(base.problem, by_eigengaps)
        table, papers_choices = _papers_rules(
            base, ceiling, self.estimator.kernel, bandwidth, **options
        )
        has_shares = self._auto_rule == "share"
        auto = count_by_shares(base, ceiling) if has_shares else by_eigengaps
        choices = {"auto": auto.n_factors, **papers_choices}
        bounds = self._bounds(auto, ceiling)
        note = (
            f"All counts are fitted at the bandwidth {bandwidth:.4g}. 'ic' minimises the IC, "
            "'rank' counts the eigenvalues above the threshold, and "
            f"{'gap' if has_shares else 'auto'!r} adds factors while the residuals show an "
            "eigengap."
        )
        most_tried = ceiling
        if has_shares or self.rule == "gap":
            choices["gap"] = by_eigengaps.n_factors
        if has_shares:
            note += " 'auto' also adds those that explain much."
            larger = self._beyond_eight(auto.n_factors)
            if larger is not None:
                choices["auto"], bounds = larger.n_factors, larger.bounds or bounds
                if self.rule == "auto":  # It judged one factor more than it took.
                    most_tried = max(ceiling, min(larger.n_factors + 1, larger.ceiling))
        table = table.reindex(range(most_tried + 1))
        if self.rule == "cv":
            hidden = self._cross_validate(progress)
            choices["cv"] = hidden.n_factors
            note += " 'cv' takes the fewest whose error in hidden cells is about the least."
            table = table.reindex(range(max(ceiling, *hidden.errors) + 1))
            table["cv"] = pd.Series(hidden.errors)
        return FactorSelection(table, choices, self.rule, note, bounds)

    def _common_bandwidth(self, problem: Problem, by_eigengaps: NestedPilot) -> float:
        """Objectives compare at one bandwidth only: the user's, or that of the count by "gap"."""
        if not isinstance(self.estimator.bandwidth, str):
            return self.estimator.bandwidth
        pilot = by_eigengaps.pilot
        if by_eigengaps.problem is not problem:  # it was counted in the filtered panel
            pilot = robust_start(problem, by_eigengaps.n_factors)
        noise = Noise.of(problem, pilot.estimate, pilot.floor)
        return least_variance_bandwidth(problem, noise, self.estimator.kernel)


def _papers_rules(
    base: NestedPilot,
    max_factors: int,
    kernel: Kernel,
    bandwidth: float,
    ic_penalty: float | None = None,
    rank_threshold: float | None = None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the table behind the paper's IC and rank rule, from no factors on, and each choice."""
    objectives, eigenvalues = fit_path(base.problem, base.pilot, max_factors, kernel, bandwidth)
    size = min(base.problem.shape)
    criterion = information_criterion(objectives, size, ic_penalty)[1:]
    threshold = rank_threshold or default_threshold(eigenvalues, size)
    table = pd.DataFrame(
        {
            "objective": objectives,
            "ic": np.append(np.nan, criterion),
            "eigenvalue": np.append(np.nan, eigenvalues),
            "threshold": np.append(np.nan, np.full(max_factors, threshold)),
        }
    )
    choices = {"ic": int(criterion.argmin()) + 1, "rank": int(np.sum(eigenvalues > threshold))}
    return table, choices
