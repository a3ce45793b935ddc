"""Units as draws of one path: its covariance over time, their outliers and their missing values.

Panels are (T, N), in standard units and the order of time, with NaN where a cell is not to be used.
Each unit has a level of its own, so only its changes count.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.spread import MEDIAN_TO_SIGMA, column_quantiles, pooled_scale
from mfmodel._treatment import tuning
from mfmodel._util.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Paths:
    """What the untreated cells show of each unit.

    ``cleaned`` has the outliers shrunk, and ``expected`` is each cell's prediction from its
    unit's earlier ones. ``noise`` is the size of that prediction's error, as the earlier cells show
    it, against a typical unit's. ``step`` is that typical size. ``sizes`` are the same from all of
    each unit's cells alike: under skew, weights that favoured some periods would bias its changes.
    """

    covariance: FloatArray
    cleaned: FloatArray
    expected: FloatArray
    noise: FloatArray
    step: float
    sizes: FloatArray


def learn_paths(values: FloatArray, robust: bool) -> Paths:
    trend = _common_path(values)
    cleaned = values - trend
    if robust:
        cleaned = _clean(cleaned, _fit_covariance(cleaned, tuning.ERROR_CLIP))
    covariance = _fit_covariance(cleaned, np.inf)
    expected, variances = np.full((2, *values.shape), np.nan)
    for rows, units in seen_patterns(~np.isnan(values)):
        weights, variance = _predictor(covariance, rows)
        expected[:, units] = weights @ cleaned[np.ix_(rows, units)]
        variances[:, units] = variance[:, None]
    unbroken = _predictor(covariance, np.arange(len(values)))[1]
    noise, (totals, counts) = variances / unbroken[:, None], np.zeros((2, values.shape[1]))
    shocks = (cleaned - expected) ** 2 / variances
    sizes = core_tuning.STUDENT_DF + np.nansum(shocks, axis=0)
    sizes = np.sqrt(sizes / (core_tuning.STUDENT_DF + np.sum(~np.isnan(shocks), axis=0)))
    for period, squares in enumerate(shocks):
        noise[period] *= (core_tuning.STUDENT_DF + totals) / (core_tuning.STUDENT_DF + counts)
        seen = ~np.isnan(squares)
        totals[seen] = tuning.SIZE_MEMORY * totals[seen] + squares[seen]
        counts[seen] = tuning.SIZE_MEMORY * counts[seen] + 1
    if is_tied(values):  # a still past then does not show that a unit's errors are small
        noise, sizes = np.maximum(noise, np.mean(sizes**2)), np.ones(len(sizes))
    cleaned = np.where(cleaned == values - trend, values, cleaned + trend)
    return Paths(covariance, cleaned, expected + trend, np.sqrt(noise), unbroken[-1] ** 0.5, sizes)


def is_tied(values: FloatArray) -> bool:
    """Whether the outcome often stays as it was. Its mean then lies in apparent outliers."""
    changes = np.abs(np.diff(values, axis=0))
    changes = changes[~np.isnan(changes)]
    return bool(len(changes) and np.mean(changes <= 1e-9 * changes.mean()) >= tuning.TIED_CHANGES)


def _common_path(values: FloatArray) -> FloatArray:
    """By the median change since each unit was last seen, which no unit's leaving moves."""
    path, last = np.zeros((len(values), 1)), np.full(values.shape[1], np.nan)
    for period, row in enumerate(values):
        changes = (row - last)[~np.isnan(row - last)]
        path[period] = np.median(changes) if len(changes) else path[period - 1]
        last = np.where(np.isnan(row), last, row - path[period])
    return path


def _fit_covariance(values: FloatArray, clip: float) -> FloatArray:
    """The most likely sum of white noise, autoregressions and smooth trends, for a typical unit."""
    times, changes = np.arange(len(values)), np.diff(values, axis=0)
    seen, lags = ~np.isnan(changes), np.abs(np.subtract.outer(times, times))
    smooth = [(1 + lags * (1 - x**2) / (1 + x**2)) * x**lags for x in tuning.SMOOTH_ROOTS]
    trends = [np.minimum.outer(times, times), np.outer(times, times)]
    parts = np.array([*(root**lags for root in tuning.PATH_ROOTS), *smooth, *trends])
    in_changes = np.diff(np.diff(parts, axis=1), axis=2)
    scale = max(pooled_scale(changes[seen]) if seen.any() else 1.0, core_tuning.EXACT_FIT)
    own = np.fmax(MEDIAN_TO_SIGMA * column_quantiles(np.abs(changes), 0.5), scale)
    changes = np.nan_to_num(changes.clip(-clip * own, clip * own)) / scale
    # Each unit counts alike, however noisy it is.
    weights = (core_tuning.STUDENT_DF + seen.sum(axis=0)) / (
        core_tuning.STUDENT_DF + np.sum(changes**2, 0)
    )
    moments = (changes * weights) @ changes.T / np.maximum(seen @ seen.T.astype(float), 1)
    shares = 1 / len(parts) / in_changes[:, 0, 0]
    for _ in range(tuning.PATH_ROUNDS):
        inverse = np.linalg.inv(np.tensordot(shares, in_changes, 1))
        wanted = np.tensordot(in_changes, inverse @ moments @ inverse)
        shares *= np.sqrt(np.clip(wanted / np.tensordot(in_changes, inverse), 0.5, 2))
    return np.tensordot(shares, parts, 1) * scale**2


def seen_patterns(seen: BoolArray) -> Iterator[tuple[IntArray, IntArray]]:
    """The periods that some units have, and those units."""
    owners: dict[bytes, list[int]] = {}
    for unit in np.flatnonzero(seen.any(axis=0)).tolist():
        owners.setdefault(seen[:, unit].tobytes(), []).append(unit)
    return ((np.flatnonzero(seen[:, units[0]]), np.array(units)) for units in owners.values())


def changes_since(
    covariance: FloatArray, rows: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Every period's change since the first of these: its variance, and its slopes on their shocks.

    Between the two is the matrix that takes the cells of these periods to those shocks.
    """
    first = covariance[rows[0]]
    relative = covariance - first - first[:, None] + first[rows[0]]
    whiten = np.linalg.inv(np.linalg.cholesky(relative[np.ix_(rows[1:], rows[1:])]))
    slopes = relative[:, rows[1:]] @ whiten.T
    return relative.diagonal(), np.hstack([-whiten.sum(axis=1, keepdims=True), whiten]), slopes


def _predictor(covariance: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each period's weights on the earlier of these cells, or the first, and its variance."""
    variances, whiten, slopes = changes_since(covariance, rows)
    periods = np.arange(len(covariance))
    slopes = slopes * (rows[1:] < periods[:, None])
    weights = slopes @ whiten
    weights[:, 0] += 1
    return weights, np.where(periods > rows[0], variances - np.sum(slopes**2, axis=1), np.nan)


def _clean(values: FloatArray, covariance: FloatArray) -> FloatArray:
    """Shrink each unit's most outlying cell towards what its others imply, until none is left."""
    cleaned, changes = values.copy(), np.abs(np.diff(values, axis=0))
    # In a period in which most units jump, no jump is an outlier.
    jumps = np.nan_to_num(column_quantiles(changes.T, 0.5))
    jumps = np.pad(jumps / (np.median(jumps) or np.inf), 1)
    turbulence = np.maximum(np.maximum(jumps[1:], jumps[:-1]) / tuning.TURBULENT, 1)
    for rows, units in seen_patterns(~np.isnan(values)):
        if len(rows) < 3:
            continue
        whiten, cells = changes_since(covariance, rows)[1], values[np.ix_(rows, units)]
        precision, columns = whiten.T @ whiten, np.arange(len(units))
        roots = np.sqrt(precision.diagonal())
        for _ in range(len(rows) // 4 + 1):
            errors = precision @ cells / roots[:, None]
            sizes = np.abs(errors) / turbulence[rows, None]
            furthest = sizes.argmax(axis=0)
            moves = errors[furthest, columns] / roots[furthest]
            # In a short past one outlier spoils most errors, so the scale is taken without it.
            rest = np.abs(errors - precision[:, furthest] * moves / roots[:, None])
            usual = len(rows) * (MEDIAN_TO_SIGMA * np.median(rest / turbulence[rows, None], 0)) ** 2
            usual = np.sqrt((core_tuning.STUDENT_DF + usual) / (core_tuning.STUDENT_DF + len(rows)))
            shrinkage = np.clip(sizes[furthest, columns] / (tuning.OUTLYING_CELL * usual) - 1, 0, 1)
            if not shrinkage.any():
                break
            cells[furthest, columns] -= shrinkage * moves
        cleaned[np.ix_(rows, units)] = cells
    return cleaned
