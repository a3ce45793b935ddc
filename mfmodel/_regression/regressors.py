"""Which regressors of a panel regression add something, and which of their cells are wild."""

from collections.abc import Collection, Hashable, Mapping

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
_PRECEDENCE = ("intercept", "level", "base", "chosen base", "dummy", "number")


def select_regressors(
    problem: Problem, names: list[Hashable], dummies: Collection[Hashable], coding: Coding
) -> tuple[IntArray, FloatArray, FloatArray, list[str]]:
    """Drop the dummies that the effects or other regressors explain, and refuse any other such.

    Of a redundant set of levels, the base is the one to go. Returns the regressors that stay,
    their centres, a root of their mean products net of effects, and any notice.
    """
    weights, has_effects = problem.cell_weights, bool(problem.shared.size or problem.time_effects)
    means = np.einsum("kti,ti->k", problem.pooled, weights) / weights.sum()
    centers, roots = means * has_effects, np.sqrt(weights / weights.sum())

    def flat(arrays: FloatArray) -> FloatArray:
        return (arrays * roots).swapaxes(1, 2).reshape(len(names), -1).T

    centred = (problem.pooled - centers[:, None, None]) * problem.observed
    within = project_out(problem, Estimate.zero(problem), centred, weights, 1e-9).rest
    triangle = np.asarray(np.linalg.qr(flat(within), mode="r"))
    floors = rounding_floors(flat(problem.pooled), flat(problem.pooled - means[:, None, None]))
    kinds = [
        "intercept"
        if name == INTERCEPT
        else coding.get(name, "dummy" if name in dummies else "number")
        for name in names
    ]
    order = np.argsort([_PRECEDENCE.index(kind) for kind in kinds], kind="stable")
    is_kept = independent_columns(triangle[:, order], floors[order])
    kept, dropped = np.sort(order[is_kept]), np.sort(order[~is_kept])
    nothing_left = all(kinds[position] == "intercept" for position in kept)
    if refused := [one for one in dropped if kinds[one] == "number" or nothing_left]:
        raise ValueError(_refusal(problem, names, triangle, floors, kept, refused))
    told = [names[position] for position in dropped if kinds[position] != "chosen base"]
    notice = (
        f"Dropped {name_some(told, len(told))}, which the effects or the other regressors make "
        "redundant. Slopes on the other dummies of a set are differences from the one dropped."
    )
    root = np.asarray(np.linalg.qr(triangle[:, kept], mode="r"))
    return kept, centers[kept], root * np.sign(root.diagonal())[:, None], [notice] * bool(told)


def _refusal(
    problem: Problem,
    names: list[Hashable],
    triangle: FloatArray,
    floors: FloatArray,
    kept: IntArray,
    refused: list[int],
) -> str:
    lengths = np.linalg.norm(triangle, axis=0)
    absorbed = name_some(names[one] for one in refused if lengths[one] <= floors[one])
    kinds = ["entity"] * bool(problem.shared.size) + ["time"] * problem.time_effects
    if absorbed and not kinds:
        return f"{absorbed} is always zero. Remove it."
    if absorbed:
        return (
            f"The {' and '.join(kinds)} effects{' and the trends' * (problem.shared.shape[1] > 1)} "
            f"absorb {absorbed}: nothing is left from which to estimate a slope. Remove what is "
            "absorbed, or those effects."
        )
    scaled = triangle / np.where(lengths > 0, lengths, 1.0)
    combination = np.linalg.lstsq(scaled[:, kept], scaled[:, refused[0]], rcond=None)[0]
    partners = name_some(names[one] for one in kept[np.abs(combination) > 1e-5])
    return (
        f"{name_some([names[refused[0]]])} is collinear with {partners} and any effects. Remove it "
        "or, if it is a power of a large number such as the year, centre that number first."
    )


def bounded_weights(problem: Problem) -> FloatArray | None:
    """The problem's weights, lowered so that a regressor's wild cell has a bounded pull."""
    furthest = np.ones(problem.shape, order="F")
    for regressor in problem.pooled:
        cells = np.where(problem.observed, regressor, np.nan)
        deviations = cells - column_quantiles(cells, 0.5)
        sizes = np.abs(deviations - column_quantiles(deviations.T, 0.5)[:, None])
        # A regressor that is mostly still is judged by the cells in which it moves.
        moving = sizes[sizes > 1e-9 * np.abs(cells)]
        if len(moving):
            limit = tuning.OUTLYING_REGRESSOR * np.quantile(moving, 0.9, method="lower")
            np.fmax(furthest, sizes / limit, out=furthest)
    return problem.cell_weights / furthest**2 if furthest.max() > 1 else problem.weights
