"""From a panel regression's cells to its fit: estimate, correct, measure and check."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfmodel._base.checks import Check, convergence_check
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.equations import Equations
from mfmodel._base.fit import Request
from mfmodel._core.alternation import Stopping
from mfmodel._core.problem import Estimate
from mfmodel._data.panel.labels import UsableData
from mfmodel._regression import checks, tuning
from mfmodel._regression.covariance.checks import dependence_checks, identification_checks
from mfmodel._regression.covariance.mean_group import MeanGroup
from mfmodel._regression.covariance.pooled import PooledInference
from mfmodel._regression.covariance.variance import PooledVariance
from mfmodel._regression.estimation.jackknife import half_panels, jackknifed
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import linear_combinations
from mfmodel._regression.estimation.search import Pilots, fit_regression
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.panel import PooledPanel
from mfmodel._regression.slopes import in_own_units
from mfmodel._util.types import BoolArray, FloatArray

BY_ENTITY = CovOptions("clustered", None, clusters="entity")


class _TermUncertainty(NamedTuple):
    """The covariance of the terms over their sizes, and what is known of its soundness.

    ``df`` has each term's degrees of freedom, and ``is_unknown`` marks those with no variance.
    """

    covariance: FloatArray
    df: FloatArray
    is_unknown: BoolArray
    checks: list[Check]


@dataclass(frozen=True)
class Estimation:
    """One estimator on one panel. Each step runs when it is first needed.

    ``fit_options`` has the ``bias_correction``, ``n_starts`` and ``seed`` of the model's ``fit``.
    """

    panel: PooledPanel
    n_factors: int
    modal: bool
    own_slopes: bool
    fit_options: Mapping[str, Any]
    stopping: Stopping

    def fit(self, request: Request, options: CovOptions, n_threads: int | None) -> RegressionFit:
        """Return the fit in the data's units, with its covariance and its checks."""
        panel, optimum, reported = self.panel, self.optimum, self.reported
        estimate, notices = self._in_own_units

        exact_fit = checks.exact_fit_check(optimum)
        is_exact = bool(exact_fit.message)
        feedback = checks.feedback_check(panel, optimum, is_corrected=bool(self.half_fits))
        has_feedback = feedback.figure > tuning.FEEDBACK
        if self.own_slopes:
            slopes = np.nanmean(estimate.slopes, axis=0)
            uncertainty = self._mean_group_uncertainty(has_feedback)
        else:
            slopes = estimate.slopes[0]
            uncertainty = self._pooled_uncertainty(options, has_feedback)
        covariance = uncertainty.covariance
        is_unknown = uncertainty.is_unknown | is_exact
        covariance[is_unknown] = np.nan
        covariance[:, is_unknown] = np.nan

        all_checks = [
            convergence_check(
                reported.solution.converged,
                reported.solution.n_iterations,
                "replace an intercept by additive effects",
            ),
            checks.missing_cells_check(reported),
            checks.size_check(panel, self.df_resid, self.modal),
            checks.tied_outcome_check(panel, optimum),
            exact_fit,
            checks.outlier_check(panel, optimum, is_exact),
        ]
        if not is_exact:  # the others would judge rounding errors
            all_checks += [feedback, *uncertainty.checks]

        objective = optimum.objective
        weights = objective.kernel_values(reported.estimate) if self.modal else 1.0
        bandwidth = objective.bandwidth * panel.scale if self.modal else None
        usable = replace(panel.usable, notices=(*panel.usable.notices, *notices))
        return RegressionFit(
            request=request,
            panel=UsableData(panel.data, usable),
            tuning={**self.fit_options, "df_resid": self.df_resid, "bandwidth": bandwidth},
            cov_options=options,
            n_threads=n_threads,
            solution=replace(reported.solution, estimate=estimate),
            slopes=Equations(
                terms=panel.data.terms(),
                params=slopes[None],
                covariances=covariance[None],
                sizes=panel.term_sizes[None],
                df=uncertainty.df[None],
            ),
            cell_weights=np.where(objective.problem.observed, weights, np.nan),
            checked=all_checks,
        )

    @cached_property
    def optimum(self) -> Optimum:
        """The best optimum in the whole panel, before any bias correction."""
        panel = self.panel
        return fit_regression(
            panel.problem,
            Pilots(panel.robust_problem if self.modal else panel.problem, robust=self.modal),
            n_factors=self.n_factors,
            own_slopes=self.own_slopes,
            n_starts=self.fit_options["n_starts"],
            stopping=self.stopping,
            rng=np.random.default_rng(self.fit_options["seed"]),
        )

    @cached_property
    def half_fits(self) -> list[Optimum]:
        """The jackknife's four fits, or none without the bias correction."""
        if not self.fit_options["bias_correction"]:
            return []
        flaw = checks.flaw_in_halves(self.panel, self.optimum)
        if flaw:
            raise ValueError(
                "bias_correction needs every slope in each half of the periods and of the units. "
                f"In one: {flaw}. Fit without the correction."
            )
        tol = max(self.stopping.tol, tuning.HALF_GAIN / self.panel.usable.n_cells)
        stopping = replace(self.stopping, tol=tol)
        return [self.optimum.refit(half, stopping) for half in half_panels(self.optimum)]

    @cached_property
    def reported(self) -> Optimum:
        """The optimum after any bias correction."""
        if not self.half_fits:
            return self.optimum
        return jackknifed(self.optimum, self.half_fits, self.stopping)

    @property
    def estimate(self) -> Estimate:
        """The reported estimate, in the data's units."""
        return self._in_own_units[0]

    @cached_property
    def inference(self) -> PooledInference:
        """The influence of the cells on pooled slopes."""
        return PooledInference(self.optimum, self.half_fits, constant=self.panel.has_mean)

    @cached_property
    def mean_group(self) -> MeanGroup:
        """The influence of the units on mean-group slopes, in the problem's units."""
        panel = self.panel
        slopes = self.estimate.slopes / panel.term_sizes / panel.term_matrix.diagonal()
        return MeanGroup(self.optimum, slopes)

    @property
    def df_resid(self) -> int:
        """The number of cells less that of all parameters."""
        problem, estimate = self.optimum.problem, self.optimum.estimate
        n_slopes = estimate.slopes.size + len(problem.pooled)
        return int(self.panel.usable.n_cells - problem.n_effects(self.n_factors) - n_slopes)

    @cached_property
    def _in_own_units(self) -> tuple[Estimate, list[str]]:
        return in_own_units(self.panel, self.reported)

    def _mean_group_uncertainty(self, has_feedback: bool) -> _TermUncertainty:
        """Return the uncertainty of mean-group slopes, whose df is the number of units less one."""
        panel, optimum = self.panel, self.optimum
        sums = panel.term_matrix @ self.mean_group.sums
        covariance = sums @ sums.T
        fewest_units = np.sum(~np.isnan(self.estimate.slopes), axis=0).min()
        df = np.full(len(sums), fewest_units - 1.0)

        identification, is_unknown = checks.shared_path_check(panel, optimum)
        slope_checks = [identification, checks.leverage_check(panel, optimum, None)]
        influence = linear_combinations(panel.term_matrix, self.mean_group.by_cell)
        # The slopes' spread allows for what clusters of units allow for.
        slope_checks += dependence_checks(
            panel, optimum, BY_ENTITY, influence, covariance.diagonal(), has_feedback
        )
        return _TermUncertainty(covariance, df, is_unknown, slope_checks)

    def _pooled_uncertainty(self, options: CovOptions, has_feedback: bool) -> _TermUncertainty:
        """Return the uncertainty of pooled slopes, by the covariance that the options name."""
        panel, optimum = self.panel, self.optimum
        variance = PooledVariance(panel, self.inference, panel.term_matrix, options, self.df_resid)
        variances = variance.covariance.diagonal()

        slope_checks, is_unknown = identification_checks(panel, variance)
        slope_checks.append(checks.leverage_check(panel, optimum, variance.information))
        influence = linear_combinations(panel.term_matrix, self.inference.influence.by_cell)
        slope_checks += dependence_checks(
            panel, optimum, options, influence, variances, has_feedback
        )
        if self.half_fits:
            correction = checks.correction_check(
                panel, optimum, self.reported, np.sqrt(variances), has_feedback
            )
            slope_checks.append(correction)
        return _TermUncertainty(variance.covariance, variance.df, is_unknown, slope_checks)
