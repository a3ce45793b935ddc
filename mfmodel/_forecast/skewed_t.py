"""Azzalini and Capitanio's skewed t with location 0 and scale 1, and its fit to four quantiles."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mfmodel._runtime.blas import serial_blas
from mfmodel._util.types import FloatArray

LEVELS = (0.05, 0.25, 0.75, 0.95)

# Past these limits the four quantiles hardly move, so they cannot tell the parameters apart.
_LARGEST_SHAPE = 30.0
_FEWEST_DF = 1.0
_MOST_DF = 100.0
_TABLE_SIZE = (64, 12)  # Chebyshev points for the shape, and for the degrees of freedom
_BISECTIONS = 56  # each gives one bit, and a float has 53

# The tanh-sinh rule on (0, 1). Its nodes crowd at 0, where the integrand of the cdf turns sharply.
_STEPS = np.arange(-48, 49) / 16
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1] / 16


class SkewedT(NamedTuple):
    """The parameters of a skewed t. A positive ``shape`` skews it to the right."""

    location: float
    scale: float
    shape: float
    df: float


class _QuantileTable(NamedTuple):
    """The standard quantiles at ``LEVELS``, over the square of :func:`_shape_and_df`.

    ``points`` (P, 2) are Chebyshev points of the square, and ``directions`` (P, 4) their quantiles,
    centred and of length one. ``coefficients`` (4, 64, 12) are those of the Chebyshev series that
    interpolate the quantiles.
    """

    points: FloatArray
    directions: FloatArray
    coefficients: FloatArray


def pdf(z: ArrayLike, shape: float, df: float) -> FloatArray:
    """Return the density ``2 t(z; df) T(shape z sqrt((df + 1) / (df + z^2)); df + 1)``.

    t and T are Student's density and distribution function (Azzalini and Capitanio, 2003). They are
    computed from the angle ``arctan(z / sqrt(df))``, so that an infinite z gives zero.
    """
    from scipy.special import betaln, stdtr

    angle = np.arctan2(z, math.sqrt(df))
    secant = np.hypot(1.0, np.divide(z, math.sqrt(df)))
    student = secant ** -(df + 1) * math.exp(-betaln(0.5, df / 2)) / math.sqrt(df)
    return 2 * student * stdtr(df + 1, shape * math.sqrt(df + 1) * np.sin(angle))


def cdf(z: ArrayLike, shape: ArrayLike, df: ArrayLike) -> FloatArray:
    """Return the distribution function; the arguments broadcast.

    Owen's formula for the skewed normal, averaged over the chi-squared scale, gives for z <= 0

        F(z) = 1/pi * integral over (0, arccot(shape)) of (1 + z^2 / (df sin^2 a))^(-df/2) da.

    The rest follows from F(z; shape) + F(z; -shape) = 2 T(z) and F(z; shape) = 1 - F(-z; -shape).
    """
    from scipy.special import stdtr

    z, shape, df = (np.asarray(value, dtype=float) for value in (z, shape, df))
    end = np.arctan2(1.0, np.abs(shape))
    with np.errstate(over="ignore"):  # infinity gives the right limit, 0
        ratio = (z[..., None] / np.sin(end[..., None] * _NODES)) ** 2 / df[..., None]
    thin_tail = np.exp(-df[..., None] / 2 * np.log1p(ratio)) @ _WEIGHTS * end / np.pi
    is_thin = (z <= 0) == (shape >= 0)
    tail = np.where(is_thin, thin_tail, 2 * stdtr(df, -np.abs(z)) - thin_tail)
    return np.where(z <= 0, tail, 1 - tail)


def quantile(level: ArrayLike, shape: ArrayLike, df: ArrayLike) -> FloatArray:
    """Return the inverse of :func:`cdf` for levels strictly between 0 and 1, by bisection."""
    from scipy.special import stdtrit

    level, shape, df = (np.asarray(value, dtype=float) for value in (level, shape, df))
    # Working in the lower half keeps the digits of levels near 1.
    side = np.where(level > 0.5, -1.0, 1.0)
    tail = np.minimum(level, 1 - level)
    # Every skewed t lies between the two half-t distributions, whose medians are within 1 of 0.
    # The search is in arcsinh(z), which keeps far quantiles of heavy tails within reach.
    lower = np.arcsinh(stdtrit(df, tail / 2))
    upper = np.arcsinh(1.0)
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        is_below = cdf(np.sinh(middle), side * shape, df) < tail
        lower = np.where(is_below, middle, lower)
        upper = np.where(is_below, upper, middle)
    return side * np.sinh((lower + upper) / 2)


def mode(shape: float, df: float) -> float:
    """Return the peak of the density, which is single and lies within 1 of 0."""
    from scipy.optimize import minimize_scalar

    peak = minimize_scalar(
        lambda z: -float(pdf(z, shape, df)),
        bounds=(-1, 1),
        method="bounded",
        options={"xatol": 1e-10},
    )
    return float(peak.x)


def match(quantiles: FloatArray) -> SkewedT:
    """Return the parameters whose quantiles at ``LEVELS`` are nearest in least squares.

    Location and scale are a linear regression given the other two, which leaves a search over a
    square for the standard quantiles that point in the same direction as ``quantiles``.
    """
    from scipy.optimize import least_squares

    wanted = _direction(quantiles)
    table = _table()

    def misfit(point: FloatArray) -> FloatArray:
        return _direction(_interpolate(point)) - wanted

    start = table.points[np.argmax(table.directions @ wanted)]
    point = least_squares(misfit, start, bounds=(-1, 1), gtol=1e-12).x
    standard = _interpolate(point)
    centred = standard - standard.mean()
    scale = centred @ (quantiles - quantiles.mean()) / (centred @ centred)
    location = quantiles.mean() - scale * standard.mean()
    shape, df = _shape_and_df(point)
    return SkewedT(location=float(location), scale=float(scale), shape=float(shape), df=float(df))


def _direction(quantiles: FloatArray) -> FloatArray:
    """Return the quantiles centred and of length one, which removes location and scale."""
    centred = quantiles - quantiles.mean(axis=-1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=-1, keepdims=True)


def _shape_and_df(point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Map the square [-1, 1]^2 to the parameters: evenly in arctan(shape) and in 1 / df."""
    shape = np.tan(point[..., 0] * math.atan(_LARGEST_SHAPE))
    heaviness = (point[..., 1] + 1) / 2
    return shape, 1 / (heaviness / _FEWEST_DF + (1 - heaviness) / _MOST_DF)


@functools.cache
def _table() -> _QuantileTable:
    """Return the table of quantiles, which is computed once."""
    nodes = [chebyshev.chebpts1(size) for size in _TABLE_SIZE]
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    right_skewed = quantile(LEVELS, *_shape_and_df(points[len(points) // 2 :, :, None]))
    standard = np.concatenate([-right_skewed[::-1, :, ::-1], right_skewed])  # mirror images
    with serial_blas():  # The table is kept, so its digits may not depend on who asks first.
        inverses = [np.linalg.inv(chebyshev.chebvander(axis, len(axis) - 1)) for axis in nodes]
        coefficients = np.einsum("ia,jb,abq->qij", *inverses, standard, optimize=True)
    return _QuantileTable(
        points=points.reshape(-1, 2),
        directions=_direction(standard).reshape(-1, len(LEVELS)),
        coefficients=coefficients,
    )


def _interpolate(point: FloatArray) -> FloatArray:
    """Return the standard quantiles at ``LEVELS`` for a point of the square."""
    # The Chebyshev polynomial of degree k is cos(k arccos(x)).
    shape_terms = np.cos(np.arange(_TABLE_SIZE[0]) * math.acos(point[0]))
    df_terms = np.cos(np.arange(_TABLE_SIZE[1]) * math.acos(point[1]))
    return _table().coefficients @ df_terms @ shape_terms
