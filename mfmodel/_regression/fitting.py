"""From a panel regression's cells to its fit: estimate, correct, measure and check."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfmodel._base.checks import Check, convergence_check
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.equations import Equations
from mfmodel._base.fit import Request
from mfmodel._core.alternation import Stopping
from mfmodel._core.problem import Estimate
from mfmodel._data.panel.labels import UsableData
from mfmodel._regression import checks, tuning
from mfmodel._regression.covariance.influence import mix
from mfmodel._regression.covariance.mean_group import MeanGroup
from mfmodel._regression.covariance.pooled import PooledInference
from mfmodel._regression.estimation.jackknife import halves, jackknifed
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.search import Pilots, fit_regression
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.panel import PooledPanel
from mfmodel._regression.slopes import (
    has_mean,
    in_own_units,
    term_map,
)
from mfmodel._regression.variance import PooledVariance
from mfmodel._regression.variance_checks import dependence_checks, identification_checks
from mfmodel._util.types import BoolArray, FloatArray


@dataclass(frozen=True)
class Estimation:
    """One estimator on one panel. ``asked`` has ``fit``'s arguments. Steps run on first use."""

    panel: PooledPanel
    n_factors: int
    modal: bool
    own_slopes: bool
    asked: Mapping[str, Any]
    stopping: Stopping

    @cached_property
    def optimum(self) -> Optimum:
        panel, rng = self.panel, np.random.default_rng(self.asked["seed"])
        pilots = Pilots(panel.robust_problem if self.modal else panel.problem, self.modal)
        search = self.asked["n_starts"], self.stopping, rng
        return fit_regression(panel.problem, pilots, self.n_factors, self.own_slopes, *search)

    @cached_property
    def halves(self) -> list[Optimum]:
        """The jackknife's fits, if it was asked for."""
        if not self.asked["bias_correction"]:
            return []
        if flaw := checks.flaw_in_halves(self.panel, self.optimum):
            raise ValueError(
                "bias_correction needs every slope in each half of the periods and of the units. "
                f"In one: {flaw}. Fit without the correction."
            )
        tol = max(self.stopping.tol, tuning.HALF_GAIN / self.panel.usable.n_cells)
        return [
            self.optimum.refit(half, replace(self.stopping, tol=tol))
            for half in halves(self.optimum)
        ]

    @cached_property
    def reported(self) -> Optimum:
        return jackknifed(self.optimum, self.halves, self.stopping) if self.halves else self.optimum

    @cached_property
    def described(self) -> tuple[Estimate, list[str]]:
        return in_own_units(self.panel, self.reported)

    @cached_property
    def inference(self) -> PooledInference:
        return PooledInference(self.optimum, self.halves, has_mean(self.panel))

    @cached_property
    def mean_group(self) -> MeanGroup:
        terms, sizes = term_map(self.panel)
        return MeanGroup(self.optimum, self.described[0].slopes / sizes / terms.diagonal())

    @property
    def df_resid(self) -> int:
        problem, estimate = self.optimum.problem, self.optimum.estimate
        n_slopes = estimate.slopes.size + len(problem.pooled)
        return int(self.panel.usable.n_cells - problem.n_effects(self.n_factors) - n_slopes)

    def fit(self, request: Request, options: CovOptions, n_threads: int | None) -> RegressionFit:
        panel, objective, (estimate, notices) = self.panel, self.optimum.objective, self.described
        of_outcome, exact = checks.outcome_checks(panel, self.optimum)
        feedback = checks.feedback_check(panel, self.optimum, self.reported)
        covariance, df, of_slopes, unknown = self._variance(options, feedback)
        covariance[unknown | exact] = covariance[:, unknown | exact] = np.nan
        parts = (
            np.nanmean(estimate.slopes, axis=0) if self.own_slopes else estimate.slopes[0],
            covariance,
            term_map(panel)[1],
            df,
        )
        found = [
            convergence_check(
                self.reported.solution.converged,
                self.reported.solution.n_iterations,
                "replace an intercept by additive effects",
            ),
            checks.missing_cells_check(self.reported),
            checks.size_check(panel, self.df_resid, self.modal),
            *of_outcome,
        ]
        if not exact:
            found += [feedback, *of_slopes]
        weights = objective.kernel_values(self.reported.estimate) if self.modal else 1.0
        bandwidth = objective.bandwidth * panel.scale if self.modal else None
        usable = replace(panel.usable, notices=(*panel.usable.notices, *notices))
        return RegressionFit(
            request=request,
            panel=UsableData(panel.data, usable),
            tuning={**self.asked, "df_resid": self.df_resid, "bandwidth": bandwidth},
            cov_options=options,
            n_threads=n_threads,
            solution=replace(self.reported.solution, estimate=estimate),
            slopes=Equations(panel.data.terms(), *(part[None] for part in parts)),
            cell_weights=np.where(objective.problem.observed, weights, np.nan),
            checked=found,
        )

    def _variance(
        self, options: CovOptions, feedback: Check
    ) -> tuple[FloatArray, FloatArray, list[Check], BoolArray]:
        """The covariance, each term's degrees of freedom, their checks, and the terms without."""
        panel, optimum, terms = self.panel, self.optimum, term_map(self.panel)[0]
        if self.own_slopes:
            sums, pulls = terms @ self.mean_group.sums, self.mean_group.pulls
            counts = np.sum(~np.isnan(self.described[0].slopes), axis=0)
            covariance, df, information = (
                sums @ sums.T,
                np.full(len(sums), counts.min() - 1.0),
                None,
            )
            check, unknown = checks.shared_path_check(panel, optimum)
            found, options = [check], CovOptions("clustered", None, clusters="entity")
        else:
            variance = PooledVariance(panel, self.inference, terms, options, self.df_resid)
            covariance, df, information = variance.covariance, variance.df, variance.information
            (found, unknown), pulls = (
                identification_checks(panel, variance),
                self.inference.whole.pulls,
            )
        found.append(checks.leverage_check(panel, optimum, information))
        used, fed_back = covariance.diagonal(), feedback.figure > tuning.FEEDBACK
        found += dependence_checks(panel, optimum, options, mix(terms, pulls), used, fed_back)
        if self.halves:
            found.append(
                checks.correction_check(panel, optimum, self.reported, np.sqrt(used), fed_back)
            )
        return covariance, df, found, unknown
