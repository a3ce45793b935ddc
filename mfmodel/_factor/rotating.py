"""Results with the same fit and other factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.identification import Identification, normalize
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.rotation import METHODS, Rotation
from mfmodel._util.messages import count_of, name_some

_DEPENDENT = 1e-8


def rotated(fit: FactorFit, how: object) -> FactorFit:
    """Nothing is estimated again."""
    estimate, rotation = fit.estimate, _read_rotation(fit, how)
    standard = normalize(fit.problem, estimate)
    factors = rotation.of(standard.loadings).of_estimate(standard).factors
    turn: Any = np.linalg.lstsq(estimate.factors, factors, rcond=None)[0]
    move = Identification.of(turn)
    turned = rotation.with_exact_zeros(move.of_estimate(estimate))
    units, periods = move.of_variances(fit.covariances.units, fit.covariances.periods)
    return replace(
        fit,
        solution=replace(fit.solution, estimate=turned),
        select=partial(getattr, fit, "selection"),
        rotation=rotation,
        known_params=None,
        known_covariances=replace(fit.covariances, units=units, periods=periods),
    )


def _read_rotation(fit: FactorFit, how: Any) -> Rotation:
    n_factors, used = fit.estimate.n_factors, fit.panel.usable.units
    if not n_factors:
        raise ValueError("The fit has no factors to rotate. Give n_factors as a number.")
    loadings = fit.estimate.loadings
    if isinstance(how, str) and how in METHODS:
        if how == "promax" and not _independent(loadings):
            raise ValueError("promax needs factors that all have loadings. Use fewer factors.")
        return Rotation(how)
    labels = list(how) if pd.api.types.is_list_like(how, allow_sets=False) else None
    if labels is None or len(labels) != n_factors:
        raise ValueError(
            f"how must be 'varimax', 'promax' or a list of {count_of(n_factors, 'series')}, one "
            f"for each factor; got {how!r:.80}."
        )
    places = pd.Index(used).get_indexer(pd.Index([fit.panel.position(one) for one in labels]))
    for count, place in enumerate(places, start=1):
        if place < 0 or not _independent(loadings[places[:count]]):
            fault = "was left out of the fit" if place < 0 else "adds no factor to those before it"
            raise ValueError(f"{name_some([labels[count - 1]])} {fault}. Name another series.")
    return Rotation(tuple(places.tolist()))


def _independent(loadings: np.ndarray) -> bool:
    sizes = np.linalg.svd(loadings, compute_uv=False)
    return bool(sizes[-1] > _DEPENDENT * sizes[0])
