import numpy as np
from numpy.typing import NDArray

from mfmodel._util.types import BoolArray, FloatArray, IntArray

VECTOR_WIDTH: int

def tabulate(
    design: FloatArray,
    n_fixed: int,
    scales: FloatArray | None = None,
    weights: FloatArray | None = None,
) -> FloatArray:
    """Return a table of an (n, p) design and its free columns' products, for the loops below.

    The coefficients of the first ``n_fixed`` columns are held fixed. ``scales`` (n) multiply the
    bandwidth in each observation, and ``weights`` (n) its kernel value in :func:`climb`.
    """

def climb(
    values: FloatArray,
    varying: FloatArray,
    table: FloatArray,
    coefficients: FloatArray,
    kernel_sums: FloatArray,
    n_fixed: int,
    kernel: int,
    bandwidths: FloatArray,
    penalties: FloatArray,
    max_steps: int,
    tol: float,
    max_relaxation: float,
    cell_weights: FloatArray | None = None,
    row_standards: FloatArray | None = None,
    column_standards: FloatArray | None = None,
) -> None:
    """Take EM steps in the modal regression of each row of ``values`` (rows, n; NaN is missing).

    The regressors ``x`` are ``varying`` (m, rows, n) and the tabulated design. ``coefficients``
    (rows, m + p) are updated in place. With ``k = K / K(0)``, a row's steps raise::

        sum_j w_j k(z_j) - b' P b / 2,    z_j = (y_j - x_j' b) / h_j

    ``h_j`` is the row's entry in ``bandwidths`` times the observation's scale. ``w_j`` is the
    observation's weight times any ``cell_weights`` (rows, n). ``P`` is diagonal, with the row's
    ``penalties`` (rows, q) for the last q coefficients. A step moves the free coefficients by::

        a (sum_j w_j e_j x_j x_j' / h_j^2 + P)^-1 (sum_j -w_j k'(z_j) x_j / h_j - P b)

    The EM weight ``e_j`` is ``-k'(z_j) / z_j``, or ``-k''(0)`` for a kernel of higher order. The
    relaxation ``a`` is Newton's, ``sum w e / sum -w k''``, up to ``max_relaxation``, which must be
    below 2. A row stops after ``max_steps``, or once a step promises less than ``tol * sum w e``.

    ``kernel_sums`` (rows) receives each row's ``sum w k(z)`` from before its first step. Standards
    are pairs of a centre and a factor, for each row or each observation: a value is read as
    ``(value - centre) * factor``.
    """

def weighted_gram(
    weights: FloatArray, varying: FloatArray, table: FloatArray, n_shared: int
) -> FloatArray:
    """Return each row's ``sum_j weights_j x_j x_j'``, as (rows, m + p, m + p).

    ``weights`` are (rows, n). The regressors ``x`` are ``varying`` (m, rows, n) and the
    ``n_shared`` columns of the tabulated design.
    """

def kernel_terms(scaled: FloatArray, kernel: int) -> FloatArray:
    """Return the (3, n) rows ``K``, ``-K'`` and ``-K''`` over ``K(0)`` at n values; zero at NaN."""

def kernel_means(errors: FloatArray, bandwidths: FloatArray, kernel: int) -> FloatArray:
    """Return the means of ``k``, ``k'^2`` and ``-k''`` at ``errors / h``, for ``k = K / K(0)``.

    The result has those three rows, and a column for each h in ``bandwidths``.
    """

def row_quantiles(rows: FloatArray, level: float) -> FloatArray:
    """Return ``np.nanquantile(rows, level, axis=1)``, with NaN for an empty row."""

def row_spreads(rows: FloatArray, centred: bool) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return each row's centre, its robust standard deviation, and whether it is mostly one value.

    The centre is the median if ``centred``, and otherwise zero. With ``d`` the absolute deviations
    from it, the standard deviation is ``1.4826 median(d)``. If that is negligible against the ninth
    decile of ``d``, the row is mostly one value, and gets ``1.2533 mean(d)``.
    """

def pooled_scale(errors: FloatArray, median: float = ...) -> float:
    """Return ``1.4826 median(|errors|)``, or ``1.2533 mean(|errors|)`` if that is negligible.

    The median is the upper one. Passing it as ``median`` saves a copy; then no error may be NaN.
    """

def ranked_sizes(errors: FloatArray, ranks: IntArray) -> FloatArray:
    """Return ``np.sort(np.abs(errors))[ranks]``, for ranks that do not fall."""

def shrunk_scales(
    logs: FloatArray, counts: IntArray, cell_variance: float, least: float, furthest: float
) -> FloatArray:
    """Return scales whose ``logs`` are shrunk towards their mean, by empirical Bayes.

    Logs more than ``-2 log(least)`` below their median are first raised to that level. With ``d``
    their deviations from their mean, weighted by ``counts``::

        v = cell_variance / counts
        tau^2 = max(mean(d^2 - v), 0)
        scale = exp(d - clip(d v / (v + tau^2), -furthest sqrt(v), furthest sqrt(v)))

    The scales are then divided by their median, and raised to ``least``. A row without cells gets
    one.
    """

class Residuals:
    """The residuals ``(values - coefficients @ design.T) / outer(row_scales, column_scales)``.

    ``values`` are (rows, n). The residuals are formed a row at a time, by the method that uses
    them. ``standards`` are as in :func:`climb`. ``columns`` picks the observations of ``values``
    for which ``design`` has rows. One object serves one thread.
    """

    def __init__(
        self,
        values: FloatArray,
        standards: FloatArray | None,
        columns: IntArray | None,
        design: FloatArray,
        coefficients: FloatArray,
        row_scales: FloatArray | None = None,
        column_scales: FloatArray | None = None,
    ) -> None: ...
    def array(self, result: FloatArray | None = None) -> FloatArray:
        """Return the (rows, n) residuals, written into ``result`` if that is passed."""

    def influence(
        self, kernel: int, bandwidth: float, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the first two derivatives of ``-weights * h * K(e / h) / K(0)``, each (rows, n).

        ``e`` is the scaled residual, and the derivatives are in the unscaled one. ``h`` is the
        ``bandwidth``, and ``weights`` has an entry for each observation.
        """

    def bounded_scores(
        self, centred: bool, peak: float, n_levels: float, levels: NDArray[np.int8]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Write the bounded scores ``n_levels * u / (1 + u^2)``, rounded, into ``levels``.

        ``u`` is a residual over ``peak`` times its row's robust scale, and a missing cell gets
        zero. If ``centred``, a row's median is taken out before, and its mean after. Returns the
        rows' scales, and the sums of squares of the levels by row and by observation.
        """

def level_products(levels: NDArray[np.int8], groups: FloatArray, transposed: bool) -> FloatArray:
    """Return ``levels @ groups``, or ``levels.T @ groups`` if ``transposed``.

    ``groups`` is (g, n, 8): the vectors come eight at a time. The result has their precision.
    """

def level_squares(levels: NDArray[np.int8], weights: FloatArray) -> FloatArray:
    """Return ``weights @ levels**2``, for (rows, n) levels and (rows,) weights."""

def variance_effects(scores: FloatArray, curvatures: FloatArray) -> FloatArray:
    """Return each row's ``sum_j (s_j^2 / sum(s^2) - 2 c_j / sum(c))^2``.

    ``s`` and ``c`` are the (rows, n) scores and curvatures. Each term is a cell's squared effect on
    the logarithm of the sandwich variance ``sum(s^2) / sum(c)^2``.
    """

def inflate(
    scores: FloatArray,
    curvatures: FloatArray,
    in_unit: FloatArray,
    in_period: FloatArray,
    greatest: float,
) -> FloatArray:
    """Inflate the squared scores for leverage in place, and return (5, rows) sums.

    ``s`` and ``c`` are the (rows, n) scores and curvatures. A cell's leverages are
    ``g = min(in_unit * c, greatest)`` and ``h = min(in_period * c, greatest)``. ``in_unit`` is
    replaced by ``1 / ((1 - g) (1 - h))``, and ``in_period`` by that times ``s^2``. The sums are
    each row's of ``h``, ``c``, ``c (1 - h)``, ``s^2`` and ``s^2 / (1 - h)``.
    """

def window_products(
    terms: FloatArray, multiples: FloatArray, places: IntArray, lags: IntArray
) -> FloatArray:
    """Return the (rows, p, p) Bartlett-weighted sums of products of each row's scores.

    The scores are ``g = terms * multiples[..., None]``, of shape (rows, n, p). With ``s`` and ``t``
    running over ``places`` (n), which are distinct times from zero, and the row's own ``lags``::

        sum_s sum_t max(1 - |t - s| / (lags + 1), 0) g_s g_t'
    """

def leading_eigenvalues(matrix: FloatArray, count: int) -> FloatArray:
    """Return the ``count`` largest eigenvalues of a symmetric matrix, in falling order.

    They are correct to within a billionth of its norm.
    """
