"""Results with the same fit and other factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.identification import Identification, normalize
from mfmodel._core.rotation import METHODS, Rotation
from mfmodel._models.results.estimates import Estimates
from mfmodel._util.messages import count_of, name_some

_DEPENDENT = 1e-8


def rotated(results: Any, how: object) -> Any:
    """New results of the same class. Nothing is estimated again."""
    fit, estimate = results._fit, results._estimate
    rotation = _read_rotation(results, how)
    standard = normalize(fit.problem, estimate)
    factors = rotation.of(standard.loadings).of_estimate(standard).factors
    move = Identification.of(np.linalg.lstsq(estimate.factors, factors, rcond=None)[0])
    turned = rotation.with_exact_zeros(move.of_estimate(estimate))
    other = type(results)(
        results.model,
        replace(
            fit,
            solution=replace(fit.solution, estimate=turned),
            select=partial(getattr, results, "selection"),
            rotation=rotation,
        ),
    )
    found = results._covariances
    units, periods = move.of_variances(found.units, found.periods)
    other._covariances = replace(found, units=units, periods=periods)
    return other


def _read_rotation(results: Estimates, how: Any) -> Rotation:
    n_factors, used = results.n_factors, results._panel.usable.units
    if not n_factors:
        raise ValueError("The fit has no factors to rotate. Give n_factors as a number.")
    loadings = results._estimate.loadings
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
    places = pd.Index(used).get_indexer(pd.Index([results._position(one) for one in labels]))
    for count, place in enumerate(places, start=1):
        if place < 0 or not _independent(loadings[places[:count]]):
            fault = "was left out of the fit" if place < 0 else "adds no factor to those before it"
            raise ValueError(f"{name_some([labels[count - 1]])} {fault}. Name another series.")
    return Rotation(tuple(places.tolist()))


def _independent(loadings: np.ndarray) -> bool:
    sizes = np.linalg.svd(loadings, compute_uv=False)
    return bool(sizes[-1] > _DEPENDENT * sizes[0])
