"""Which regressors of a panel regression are redundant, and which of their cells are outliers."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mfmodel._core.grams import independent_columns, rounding_floors
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import column_quantiles
from mfmodel._data.panel.data import INTERCEPT
from mfmodel._regression import tuning
from mfmodel._regression.estimation.projection import project_out
from mfmodel._util.messages import name_some
from mfmodel._util.types import FloatArray, IntArray

# The columns that code a category: each is a "level", a "base" by default, or a "chosen base".
Coding = Mapping[Hashable, str]
# Of regressors that are collinear, the one whose kind comes last here is dropped or refused.
_PRECEDENCE = ("intercept", "level", "base", "chosen base", "dummy", "number")
# The projection must be accurate enough to tell a regressor that is absorbed from one that is not.
_PROJECTION_TOL = 1e-9
# A regressor is named as part of a collinear set if its standardised coefficient exceeds this.
_LEAST_COEFFICIENT = 1e-5
# A deviation below this share of the cell's value is rounding.
_ROUNDING = 1e-9


class SelectedRegressors(NamedTuple):
    """The regressors that stay.

    Attributes
    ----------
    kept : (K,) array
        Their positions.
    centers : (K,) array
        Their weighted means; zeros if there are no additive effects.
    triangle : (K, K) array
        The upper triangular ``R`` for which ``R'R`` is their weighted mean products, net of the
        additive effects.
    notices : list of str
        What the user should be told of the others.
    """

    kept: IntArray
    centers: FloatArray
    triangle: FloatArray
    notices: list[str]


def named_regressors(exog: Any) -> Any:
    """Return a (K, T, N) array as a dict with the keys "x1", "x2", ...; anything else as it is."""
    if isinstance(exog, np.ndarray) and exog.ndim == 3:
        return {f"x{number}": values for number, values in enumerate(exog, start=1)}
    return exog


def select_regressors(
    problem: Problem, names: list[Hashable], dummies: Collection[Hashable], coding: Coding
) -> SelectedRegressors:
    """Drop the dummies that the effects or other regressors explain. Of levels, the base goes.

    Raises a ValueError if a redundant regressor is no dummy, or if only the intercept would stay.
    """
    weights = problem.cell_weights
    means = np.einsum("kti,ti->k", problem.pooled, weights) / weights.sum()
    has_effects = bool(problem.shared.size or problem.time_effects)
    centers = means if has_effects else np.zeros_like(means)
    root_weights = np.sqrt(weights / weights.sum())

    def weighted_columns(arrays: FloatArray) -> FloatArray:
        return (arrays * root_weights).swapaxes(1, 2).reshape(len(names), -1).T

    centred = (problem.pooled - centers[:, None, None]) * problem.observed
    within = project_out(problem, Estimate.zero(problem), centred, weights, _PROJECTION_TOL)
    triangle = np.asarray(np.linalg.qr(weighted_columns(within.residuals), mode="r"))
    floors = rounding_floors(
        weighted_columns(problem.pooled), weighted_columns(problem.pooled - means[:, None, None])
    )

    kinds = [_kind(name, dummies, coding) for name in names]
    order = np.argsort([_PRECEDENCE.index(kind) for kind in kinds], kind="stable")
    is_kept = independent_columns(triangle[:, order], floors[order])
    kept = np.sort(order[is_kept])
    dropped = np.sort(order[~is_kept])
    nothing_left = all(kinds[position] == "intercept" for position in kept)
    refused = [position for position in dropped if kinds[position] == "number" or nothing_left]
    if refused:
        raise ValueError(_refusal(problem, names, triangle, floors, kept, refused))

    notices = []
    unexpected = [names[position] for position in dropped if kinds[position] != "chosen base"]
    if unexpected:
        notices.append(
            f"Dropped {name_some(unexpected, len(unexpected))}, which the effects or the other "
            "regressors make redundant. Slopes on the other dummies of a set are differences from "
            "the one dropped."
        )
    kept_triangle = np.asarray(np.linalg.qr(triangle[:, kept], mode="r"))
    signs = np.sign(kept_triangle.diagonal())
    return SelectedRegressors(kept, centers[kept], kept_triangle * signs[:, None], notices)


def bounded_weights(problem: Problem) -> FloatArray | None:
    """Return the problem's (T, N) weights, lowered where a regressor is an outlier.

    A cell's deviation ``d`` is what is left of a regressor once each unit's median is taken out,
    and then each period's. The weight is divided by ``max(1, |d| / limit)^2``, for the regressor
    that is furthest out. That bounds the cell's leverage. None stands for equal weights.
    """
    greatest_ratio = np.ones(problem.shape, order="F")
    for regressor in problem.pooled:
        values = np.where(problem.observed, regressor, np.nan)
        within_units = values - column_quantiles(values, 0.5)
        deviations = np.abs(within_units - column_quantiles(within_units.T, 0.5)[:, None])
        # A regressor that is mostly constant is judged by the cells in which it moves.
        nonzero = deviations[deviations > _ROUNDING * np.abs(values)]
        if len(nonzero):
            limit = tuning.OUTLYING_REGRESSOR * np.quantile(nonzero, 0.9, method="lower")
            np.fmax(greatest_ratio, deviations / limit, out=greatest_ratio)
    if greatest_ratio.max() > 1:
        return problem.cell_weights / greatest_ratio**2
    return problem.weights


def _kind(name: Hashable, dummies: Collection[Hashable], coding: Coding) -> str:
    """Return the regressor's entry in ``_PRECEDENCE``."""
    if name == INTERCEPT:
        return "intercept"
    if name in coding:
        return coding[name]
    return "dummy" if name in dummies else "number"


def _refusal(
    problem: Problem,
    names: list[Hashable],
    triangle: FloatArray,
    floors: FloatArray,
    kept: IntArray,
    refused: list[int],
) -> str:
    """Return the message that says why the ``refused`` regressors have no slope.

    ``triangle`` is the R factor of all regressors net of the effects. A column that is no longer
    than its floor is absorbed by the effects alone.
    """
    lengths = np.linalg.norm(triangle, axis=0)
    absorbed = name_some(
        names[position] for position in refused if lengths[position] <= floors[position]
    )
    if absorbed:
        sides = []
        if problem.shared.size:
            sides.append("entity")
        if problem.time_effects:
            sides.append("time")
        if not sides:
            return f"{absorbed} is always zero. Remove it."
        effects = f"{' and '.join(sides)} effects"
        if problem.shared.shape[1] > 1:
            effects += " and the trends"
        return (
            f"The {effects} absorb {absorbed}: nothing is left from which to estimate a slope. "
            "Remove what is absorbed, or those effects."
        )

    scaled = triangle / np.where(lengths > 0, lengths, 1.0)
    coefficients = np.linalg.lstsq(scaled[:, kept], scaled[:, refused[0]], rcond=None)[0]
    partners = [names[position] for position in kept[np.abs(coefficients) > _LEAST_COEFFICIENT]]
    return (
        f"{name_some([names[refused[0]]])} is collinear with {name_some(partners)} and any "
        "effects. Remove it or, if it is a power of a large number such as the year, centre that "
        "number first."
    )
