"""How well estimated factors span true ones."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray

Factors = pd.DataFrame | pd.Series | ArrayLike


def trace_ratio(estimated: Factors, true: Factors) -> float:
    """Return the share of the true factors' sum of squares that the estimated ones span.

    With ``F`` estimated and ``F0`` true, it is ``tr[F0'F (F'F)^-1 F'F0] / tr[F0'F0]``, as in
    section 4 of Sun and Tu (2024). The signs, scales and rotation of ``F`` do not matter.

    Parameters
    ----------
    estimated : DataFrame, Series or array, T x k
        The estimated factors.
    true : DataFrame, Series or array, T x r
        The true factors. Rows are matched by label if both are pandas objects, and otherwise by
        position.

    Returns
    -------
    float
        Between 0 and 1. It is 0 if no factor was estimated, and NaN, with a warning, if there is
        no true factor to span.

    Warns
    -----
    DataWarning
        If periods are left out because either argument lacks them or has a NaN there, or if the
        result is NaN.

    Notes
    -----
    Nothing is centred. A model with intercepts gives factors of mean zero, so compare those with
    ``true - true.mean()``.

    Examples
    --------
    >>> import mfmodel as mf
    >>> panel = mf.simulate(100, 100, errors="t1")
    >>> results = mf.ModalFactorModel(panel.data, 3, intercept=False).fit()
    >>> mf.trace_ratio(results.factors, panel.factors) > 0.95
    True
    >>> round(mf.trace_ratio([1, 0, 0], [1, 1, 0]), 6)
    0.5
    """
    estimated_frame = _as_frame(estimated, "estimated")
    true_frame = _as_frame(true, "true")
    labelled = pd.DataFrame | pd.Series
    if isinstance(estimated, labelled) and isinstance(true, labelled):
        estimated_frame, true_frame = _by_label(estimated_frame, true_frame)
    basis, target = _complete_rows(estimated_frame, true_frame)
    if not target.any():
        warn("true has no factor other than zero, so the trace ratio is NaN.", DataWarning)
        return np.nan
    # On a common scale, lstsq does not mistake a factor in small units for a collinear one.
    basis = basis[:, basis.any(axis=0)]
    basis = basis / np.abs(basis).max(axis=0)
    projected = basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return min(float(np.sum(projected**2) / np.sum(target**2)), 1.0)


def _as_frame(factors: Factors, name: str) -> pd.DataFrame:
    """Return the argument called ``name`` as a table of floats that are finite or NaN."""
    if not isinstance(factors, pd.DataFrame | pd.Series):
        factors = np.asanyarray(factors)
        if factors.ndim not in (1, 2):
            raise ValueError(
                f"{name} must be a table of periods by factors, such as results.factors; got "
                f"{factors.ndim} dimensions."
            )
    frame = pd.DataFrame(factors)
    others = [label for label, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if others:
        raise TypeError(
            f"{name} must hold real numbers. Convert or drop these columns: {name_some(others)}."
        )
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"{name} has infinite values. Correct them, or mark them with NaN.")
    return pd.DataFrame(values, frame.index)


def _by_label(estimated: pd.DataFrame, true: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both tables on the union of their periods, with NaN where one lacks a period."""
    if estimated.index.equals(true.index):
        return estimated, true
    remedy = "Give both the same index, or pass arrays to match rows by position."
    if not (estimated.index.is_unique and true.index.is_unique):
        raise ValueError(f"estimated and true have different labels, some repeated. {remedy}")
    if not estimated.index.isin(true.index).any():
        raise ValueError(
            f"estimated and true share no period: they begin {name_some(estimated.index[:2])} "
            f"and {name_some(true.index[:2])}. {remedy}"
        )
    periods = true.index.union(estimated.index, sort=False)
    return estimated.reindex(periods), true.reindex(periods)


def _complete_rows(estimated: pd.DataFrame, true: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    """Return both as arrays, without the rows in which either has a NaN, and warn of those."""
    if len(estimated) != len(true):
        raise ValueError(
            "estimated and true must have a row for each period; got shapes "
            f"{estimated.shape} and {true.shape}."
        )
    basis, target = estimated.to_numpy(), true.to_numpy()
    incomplete = np.isnan(basis).any(axis=1) | np.isnan(target).any(axis=1)
    if incomplete.all():
        raise ValueError("estimated and true have no period in which both are free of NaN.")
    if incomplete.any():
        warn(
            f"The trace ratio leaves out {count_of(int(incomplete.sum()), 'period')} of "
            f"{len(incomplete):,} in which estimated or true is NaN or absent: "
            f"{name_some(estimated.index[incomplete])}.",
            DataWarning,
        )
    return basis[~incomplete], target[~incomplete]
