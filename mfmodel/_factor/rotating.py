"""Results with the same fit and other factors."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.hypotheses import Hypothesis
from mfmodel._base.intervals import standard_errors
from mfmodel._core.identification import Identification, normalize
from mfmodel._core.problem import Estimate
from mfmodel._factor.covariance.covariances import Covariances
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.rotation import METHODS, Rotation
from mfmodel._factor.rotation_error import RotationError
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray

# Loadings are linearly dependent if a singular value is below this share of the largest.
_DEPENDENT = 1e-8
# A named series' angle is a ratio to its diagonal loading, which also gives the factor its sign.
_LEAST_DIAGONAL_T = 3
# In radians. Varimax's condition is a sine of four times the angle, so it is linear only nearby.
_GREATEST_ROTATION_BSE = 0.5 / 4


@dataclass(frozen=True)
class RotatedFit(FactorFit):
    """A fit whose covariances allow for its rotation. Those of ``fixed`` take it as given.

    A rotated fit from a file before format 6 is a plain ``FactorFit``, like ``fixed``.
    """

    fixed: FactorFit = field(kw_only=True)

    @classmethod
    def of(cls, fixed: FactorFit, covariances: Covariances) -> "RotatedFit":
        parts = {part.name: getattr(fixed, part.name) for part in fields(fixed)}
        parts["known_covariances"] = covariances
        return cls(**parts, fixed=fixed)


def rotated(fit: FactorFit, how: object) -> FactorFit:
    """Return the fit with its factors, loadings and covariances rotated. Nothing is refitted.

    The covariances count the rotation's own error, except under "asymptotic", which is the paper's.
    """
    rotation = _read_rotation(fit, how)
    # A rotation is defined from the standard identification, which this fit may have left already.
    standard = normalize(fit.problem, fit.estimate)
    change = _change(fit.estimate, rotation.of(standard.loadings).of_estimate(standard))
    estimate = rotation.with_exact_zeros(change.of_estimate(fit.estimate))
    source = without_rotation_error(fit)
    covariances = _turned(source.covariances, change)
    fixed = replace(
        source,
        solution=replace(fit.solution, estimate=estimate),
        select=partial(getattr, fit, "selection"),  # unlike a lambda, this can be pickled
        rotation=rotation,
        known_params=None,
        known_covariances=covariances,
    )
    if estimate.n_factors == 1:  # only a sign was chosen
        return fixed

    with fit.threads():
        error = RotationError.of(rotation, estimate, fixed.std_loadings_cov)
        if fit.cov_options.cov_type != "asymptotic":
            sizes = fixed.equations.sizes[fit.panel.usable.units, -1]
            ratios = sizes / fit.panel.scaling.scale
            covariances = error.added_to(covariances, estimate, ratios[:, None])
    caution = _caution(fixed, rotation, error)
    # A loose varimax or promax costs little coverage, so only the summary mentions it.
    if caution and (not isinstance(rotation.how, str) or np.isnan(error.largest_bse)):
        warn(caution, InferenceWarning)
    return RotatedFit.of(fixed, _without_zeros(covariances, rotation.zeros(estimate)))


def without_rotation_error(fit: FactorFit) -> FactorFit:
    """Return the fit with covariances that take any rotation as given.

    These serve whatever no rotation changes, such as the common component and the forecasts.
    """
    return fit.fixed if isinstance(fit, RotatedFit) else fit


def describe_rotation(fit: FactorFit, rotation: Rotation) -> list[str]:
    """Return the summary's notes on a rotated fit."""
    how = rotation.how
    if not isinstance(how, str):
        series = fit.panel.series[list(how)]
        how = f"the series {name_some(series, len(series))}, whose loadings are triangular"
    note = f"The factors are rotated by {how}."
    if fit.estimate.n_factors == 1:
        return [note]
    if isinstance(fit, RotatedFit) and fit.cov_options.cov_type != "asymptotic":
        note += " The standard errors include the error of that rotation."
    else:
        note += (
            " The standard errors take that rotation as given, and can be much too small; "
            "bootstrap() includes its uncertainty."
        )
    if isinstance(fit, RotatedFit) and not isinstance(rotation.how, str):
        note += " A loading that is zero by design has no standard error."
    fixed = without_rotation_error(fit)
    with fit.threads():
        error = RotationError.of(rotation, fit.estimate, fixed.std_loadings_cov)
    caution = _caution(fixed, rotation, error)
    return [note, caution] if caution else [note]


def warn_of_tested_zeros(fit: FactorFit, hypothesis: Hypothesis, unit: Hashable) -> None:
    """Warn if a test in one series uses a loading that is zero by design, and so gives NaN."""
    if fit.rotation is None or not isinstance(fit, RotatedFit):
        return
    is_unit = fit.panel.usable.units == fit.panel.position(unit)
    is_zero = fit.rotation.zeros(fit.estimate)[is_unit].any(axis=0)
    is_tested = hypothesis.matrix[:, fit.n_regressors :].any(axis=0)
    terms = fit.terms[fit.n_regressors :][is_zero & is_tested]
    if len(terms):
        warn(
            f"The rotation sets the loading of {name_some([unit])} on {name_some(terms)} to zero, "
            "so a test that uses it is NaN. Leave it out of the hypothesis.",
            InferenceWarning,
        )


def _caution(fixed: FactorFit, rotation: Rotation, error: RotationError) -> str | None:
    """Return a message if the rotation is too poorly determined for the delta method."""
    if isinstance(rotation.how, str):
        if error.largest_bse <= _GREATEST_ROTATION_BSE:
            return None
        finding = f"its standard error is about {np.degrees(error.largest_bse):.0f} degrees"
        if np.isnan(error.largest_bse):
            finding = "its error cannot be measured, so the standard errors are NaN"
        return (
            f"The loadings have too little simple structure to determine the {rotation.how} "
            f"rotation: {finding}. The intervals for single factors and their loadings may be "
            "too short. Rotate to named series, or use fewer factors."
        )
    named = np.array(rotation.how)
    diagonal = fixed.estimate.loadings[named].diagonal()
    errors = standard_errors(fixed.std_loadings_cov[named]).diagonal()
    is_strong = diagonal >= _LEAST_DIAGONAL_T * errors  # not if the error is NaN
    if is_strong.all():
        return None
    return (
        f"The rotation is poorly determined by {name_some(fixed.panel.series[named[~is_strong]])}: "
        "a named series' loading on the factor that it adds should be at least "
        f"{_LEAST_DIAGONAL_T} standard errors. The intervals for single factors and their loadings "
        "may be wrong. Name series that load strongly, and differently from those before them."
    )


def _change(source: Estimate, target: Estimate) -> Identification:
    """Return the change of basis between two estimates with the same fit."""
    turn: Any = np.linalg.lstsq(source.factors, target.factors, rcond=None)[0]
    return Identification.of(turn)


def _turned(covariances: Covariances, change: Identification) -> Covariances:
    """Return the covariances in another basis, which is taken as given."""
    units, periods = change.of_variances(covariances.units, covariances.periods)
    return replace(covariances, units=units, periods=periods)


def _without_zeros(covariances: Covariances, zeros: BoolArray) -> Covariances:
    """Return the covariances with NaN for the (N, r) ``zeros``, which are not estimates."""
    units, unit_df = covariances.units.copy(), covariances.unit_df.copy()
    unit, factor = np.nonzero(zeros)
    term = factor + unit_df.shape[1] - zeros.shape[1]
    units[unit, term, :] = np.nan
    units[unit, :, term] = np.nan
    unit_df[unit, term] = np.nan
    return replace(covariances, units=units, unit_df=unit_df)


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
