"""From a treatment's cells to their counterfactuals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mfmodel._core.cells import Cells
from mfmodel._core.grams import roots
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import pooled_scale
from mfmodel._regression.estimation.projection import project_out
from mfmodel._regression.estimation.search import Pilots, fit_regression
from mfmodel._runtime.jobs import run_jobs
from mfmodel._treatment import tuning
from mfmodel._treatment.classical import Imputation
from mfmodel._treatment.counterfactuals import Counterfactuals
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.paths import learn_paths
from mfmodel._treatment.slopes import CovariateSlopes
from mfmodel._treatment.synthetic import Synthesis
from mfmodel._util.types import BoolArray, FloatArray


class Prediction(NamedTuple):
    """Some cells' counterfactuals; every cell's fit and weight; and how the fit came about.

    ``factors`` is (T, r), in the order of time.
    """

    cells: Counterfactuals
    fitted: FloatArray
    weights: FloatArray
    factors: FloatArray
    converged: bool = True
    n_iterations: int = 0


@dataclass(frozen=True)
class Method:
    """All that a counterfactual needs but its cells. Without ``n_factors``, all are shrunk.

    The covariates have these ``slopes``. A ``rough`` fit is a pilot.
    """

    assignment: Assignment
    robust: bool
    persistent: bool
    n_factors: int | None
    slopes: CovariateSlopes
    rough: bool = False

    @property
    def regressors(self) -> FloatArray:
        data, order = self.assignment.data, self.assignment.order
        shape, columns = data.table.values.shape, data.covariates.values()
        arrays = [np.broadcast_to(column.reshape(shape[0], -1), shape)[order] for column in columns]
        return np.reshape(arrays, (len(arrays), *shape))

    def estimable(self, hidden: BoolArray, wanted: BoolArray) -> tuple[BoolArray, list[str]]:
        assignment = self.assignment
        seen, wanted = assignment.observed & ~hidden, assignment.observed & wanted
        return assignment.estimable(seen, wanted, self.n_factors or 0, self.persistent)

    def predict(
        self, hidden: BoolArray, targets: BoolArray, n_jobs: int | None, progress: bool | None
    ) -> Prediction:
        """No ``hidden`` cell has a say. The work is in standard units."""
        values, offsets, scale = self._standardized(hidden)
        if self.persistent:
            prediction = self._by_paths(values, targets)
        else:
            prediction = self._by_effects(values, targets, n_jobs, progress)
        cells, where = prediction.cells, (prediction.cells.periods, prediction.cells.units)
        fitted = prediction.fitted.copy()
        fitted[where] = cells.predicted
        fitted = fitted * scale + offsets
        # An error in the slopes acts on what the two-way effects leave of the covariates.
        terms = self.regressors * self.slopes.sizes[:, None, None] / scale
        unexplained = _unexplained(terms, values)[:, where[0], where[1]]
        slope_influence = roots(self.slopes.scaled_cov) @ unexplained
        cells = replace(
            cells,
            predicted=fitted[where],
            sizes=cells.sizes * scale,
            replicates=np.vstack([cells.replicates, slope_influence]) * scale,
        )
        return prediction._replace(cells=cells, fitted=fitted)

    def rough_fit(self) -> FloatArray:
        """Every cell's value by the effects and the factors, from a pilot."""
        values, offsets, scale = self._standardized(self.assignment.treated)
        return replace(self, rough=True)._imputation(values).fitted * scale + offsets

    def _standardized(self, hidden: BoolArray) -> tuple[FloatArray, FloatArray, float]:
        """The outcome is the first times the last, plus the second."""
        assignment = self.assignment
        offsets = np.tensordot(self.slopes.params, self.regressors, 1)
        values = assignment.data.table.values[assignment.order] - offsets
        values[hidden | ~assignment.observed] = np.nan
        center, scale = standard_units(values)
        return (values - center) / scale, offsets + center, scale

    def _by_paths(self, values: FloatArray, targets: BoolArray) -> Prediction:
        paths, controls = learn_paths(values, self.robust), self.assignment.controls
        synthesis = Synthesis(values, paths, controls, self.n_factors, self.robust)
        cells, n_free = synthesis.predict(targets)
        # The controls' leading components describe what counted, but do not give the predictions.
        controls = controls & ~np.isnan(values).all(axis=0)
        filled = np.where(np.isnan(values), paths.expected, paths.cleaned)[:, controls]
        filled -= filled.mean(axis=0) + filled.mean(axis=1, keepdims=True) - filled.mean()
        count = min(round(n_free) if self.n_factors is None else self.n_factors, *filled.shape)
        factors = np.linalg.svd(filled, full_matrices=False)[0][:, :count] * np.sqrt(len(filled))
        cuts = np.abs(values - paths.cleaned)
        weights = 1 - cuts / np.fmax(np.abs(values - paths.expected), np.fmax(cuts, 1e-300))
        return Prediction(cells, paths.expected, weights, factors)

    def _by_effects(
        self, values: FloatArray, targets: BoolArray, n_jobs: int | None, progress: bool | None
    ) -> Prediction:
        imputation = self._imputation(values)
        optimum, controls = imputation.optimum, imputation.controls
        run = partial(run_jobs, n_jobs=n_jobs, progress=progress, label="Jackknife")
        counted = np.where(np.isnan(values), np.nan, 1.0)
        if self.robust:
            counted[:, controls] *= optimum.objective.kernel_values(optimum.estimate)
        fitted = np.where(np.isnan(values).all(axis=0), np.nan, imputation.fitted)
        fitted[np.isnan(optimum.problem.values).all(axis=1)] = np.nan
        return Prediction(
            cells=imputation.predict(targets, run),
            fitted=fitted,
            weights=counted,
            factors=optimum.estimate.factors,
            converged=bool(optimum.solution.converged),
            n_iterations=optimum.solution.n_iterations,
        )

    def _imputation(self, values: FloatArray) -> Imputation:
        assignment = self.assignment
        # Holding out the periods before treatment may leave a unit without any cell.
        controls = np.flatnonzero(assignment.controls & ~np.isnan(values).all(axis=0))
        weights, count = 1.0 - np.isnan(values), self.n_factors or 0
        if assignment.data.weights is not None and not self.rough:
            weights *= assignment.data.weights[assignment.order] / assignment.data.weights.max()
        problem = two_way_problem(values[:, controls], weights[:, controls])
        pilots, rng = Pilots(problem, self.robust), np.random.default_rng(0)
        if self.rough:
            optimum = pilots.refine(pilots.start(pilots.additive.pooled_slopes, count))
        else:
            optimum = fit_regression(
                problem,
                pilots,
                n_factors=count,
                own_slopes=False,
                n_starts=1,
                stopping=tuning.IMPUTATION,
                rng=rng,
            )
        refits = tuning.HUBER_ROUND if self.rough else tuning.JACKKNIFE
        return Imputation(values, weights, controls, optimum, self.robust, refits)


def standard_units(values: FloatArray) -> tuple[float, float]:
    seen = values[~np.isnan(values)]
    center = float(np.median(seen))
    return center, pooled_scale(seen - center) or 1.0


def two_way_problem(values: FloatArray, weights: FloatArray | None = None) -> Problem:
    values, none = np.asfortranarray(values), np.empty((0, *values.shape))
    weights = (
        weights if weights is None else np.asfortranarray(weights / weights[weights > 0].mean())
    )
    shared = np.ones((len(values), 1))
    return Problem(Cells(values), shared, none, pooled=none, time_effects=True, weights=weights)


def _unexplained(regressors: FloatArray, values: FloatArray) -> FloatArray:
    if not len(regressors):
        return regressors
    problem, known = two_way_problem(values), np.nan_to_num(regressors)
    return project_out(problem, Estimate.zero(problem), known, problem.cell_weights, 1e-6).residuals
