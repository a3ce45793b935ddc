"""Counterfactuals by the paths, or by the factors where units were chosen for their loadings.

A prediction from a unit's past is shrunk towards the controls. That is right for units chosen by
chance or by that past, and biased for units chosen by their loadings, which the factors allow for.
So the two are compared. If they differ beyond chance and the factors leave white errors, the
factor model holds and is taken. If its errors persist, the data cannot tell, and the fit warns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfmodel._base.hypotheses import TTest
from mfmodel._treatment import tuning
from mfmodel._treatment.fit import cell_effects, overall
from mfmodel._treatment.fitting import Method, Prediction
from mfmodel._util.types import FloatArray


class Chosen(NamedTuple):
    """``distance`` is that of the factors' effect from the paths', in standard errors."""

    method: Method
    prediction: Prediction
    att: TTest
    notices: list[str]
    distance: float = np.nan


def predict_treated(method: Method, n_jobs: int | None, progress: bool | None) -> Chosen:
    assignment = method.assignment
    targets, notices = method.estimable(assignment.treated, assignment.treated)
    if not targets.any():
        raise ValueError(
            f"No effect can be estimated. {' '.join(notices)} A treated unit needs untreated "
            "periods, and its treated periods need untreated units."
        )
    prediction = method.predict(assignment.treated, targets, n_jobs, progress)
    return Chosen(method, prediction, overall(assignment, prediction.cells), notices)


def choose(
    by_factors: Method, n_factors: int | None, n_jobs: int | None, progress: bool | None
) -> Chosen:
    assignment, paths = (
        by_factors.assignment,
        replace(by_factors, persistent=True, n_factors=n_factors),
    )
    chosen = predict_treated(paths, n_jobs, progress)
    cells, error = chosen.prediction.cells, chosen.att.sd.iloc[0]
    shared = by_factors.estimable(assignment.treated, assignment.treated)[0][
        cells.periods, cells.units
    ]
    if not (by_factors.n_factors and shared.any()):
        return chosen
    weights = cell_effects(assignment, cells)[1][shared]

    def difference(fitted: FloatArray) -> float:
        changes = fitted[cells.periods, cells.units] - cells.predicted
        return abs(float(np.average(changes[shared], weights=weights)))

    rough = by_factors.rough_fit()
    errors = np.where(
        assignment.treated, np.nan, assignment.data.table.values[assignment.order] - rough
    )
    white = _persistence(errors, by_factors.n_factors) < tuning.WHITE_ERRORS
    bar = tuning.SELECTED if white else tuning.MAYBE_SELECTED
    if not difference(rough) > bar * error:  # the factors' own error would only bring them closer
        return chosen._replace(distance=difference(rough) / error)
    # A rival that can only give a warning may as well be rough.
    rival = predict_treated(replace(by_factors, rough=not white), n_jobs, progress)
    distance = difference(rival.prediction.fitted) / np.hypot(error, rival.att.sd.iloc[0])
    return (rival if white and distance > bar else chosen)._replace(distance=distance)


def _persistence(errors: FloatArray, n_factors: int) -> float:
    """The larger of the first two autocorrelations, with what the fit takes from them put back."""
    signs, seen = np.nan_to_num(np.sign(errors)), ~np.isnan(errors)
    means = [np.sum(signs[k:] * signs[:-k]) / max(np.sum(seen[k:] & seen[:-k]), 1) for k in (1, 2)]
    taken = (n_factors + 1) * seen.any(axis=0).sum() / seen.sum()
    return float(np.sin(np.pi / 2 * max(means)) + taken)
