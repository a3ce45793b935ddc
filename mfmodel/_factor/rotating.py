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

# Loadings are linearly dependent if a singular value is below this share of the largest.
_DEPENDENT = 1e-8


def rotated(fit: FactorFit, how: object) -> FactorFit:
    """Return the fit with its factors, loadings and covariances rotated. Nothing is refitted."""
    rotation = _read_rotation(fit, how)
    # A rotation is defined from the standard identification, which this fit may have left already.
    standard = normalize(fit.problem, fit.estimate)
    target_factors = rotation.of(standard.loadings).of_estimate(standard).factors
    to_target: Any = np.linalg.lstsq(fit.estimate.factors, target_factors, rcond=None)[0]
    change = Identification.of(to_target)
    estimate = rotation.with_exact_zeros(change.of_estimate(fit.estimate))
    units, periods = change.of_variances(fit.covariances.units, fit.covariances.periods)
    return replace(
        fit,
        solution=replace(fit.solution, estimate=estimate),
        select=partial(getattr, fit, "selection"),  # unlike a lambda, this can be pickled
        rotation=rotation,
        known_params=None,
        known_covariances=replace(fit.covariances, units=units, periods=periods),
    )


def _read_rotation(fit: FactorFit, how: Any) -> Rotation:
    """Return the rotation that ``how`` names, if this fit's loadings allow it."""
    n_factors = fit.estimate.n_factors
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
    columns = pd.Index([fit.panel.position(label) for label in labels])
    places = pd.Index(fit.panel.usable.units).get_indexer(columns)  # -1 if it was left out
    for index, label in enumerate(labels):
        if places[index] < 0:
            raise ValueError(f"{name_some([label])} was left out of the fit. Name another series.")
        if not _independent(loadings[places[: index + 1]]):
            raise ValueError(
                f"{name_some([label])} adds no factor to those before it. Name another series."
            )
    return Rotation(tuple(places.tolist()))


def _independent(loadings: np.ndarray) -> bool:
    """Return whether ``loadings`` has full rank."""
    singular_values = np.linalg.svd(loadings, compute_uv=False)
    return bool(singular_values[-1] > _DEPENDENT * singular_values[0])
