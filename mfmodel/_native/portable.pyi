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
    """Lay out an (n, p) design, and the products of its free columns, for the loops below.

    The coefficients of the first ``n_fixed`` columns are held fixed. ``scales`` (n) multiply
    the bandwidth in each observation, and ``weights`` (n) its kernel value in :func:`climb`.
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

    The regressors are ``varying`` (m, rows, n) and the tabulated design. ``coefficients``
    (rows, m + p) are updated in place, and ``kernel_sums`` (rows) receives each row's sum of
    ``K(residual / bandwidth) / K(0)`` before the first step. A row stops after ``max_steps``, or
    once a step promises less than ``tol`` times its weight. Steps are stretched by at most
    ``max_relaxation``, which must be below 2.

    A cell's bandwidth is its row's, in ``bandwidths``, times its observation's scale. The steps
    raise that sum less half the sum of ``penalties`` (rows, q) times the squares of the last q
    coefficients. ``cell_weights`` (rows, n) multiply the cells' kernel values.

    Standards are pairs of a centre and a factor, for each row or each observation. A value is
    read as ``(value - centre) * factor``.
    """

def weighted_gram(
    weights: FloatArray, varying: FloatArray, table: FloatArray, n_shared: int
) -> FloatArray:
    """The (rows, m + p, m + p) sums of ``weights`` (rows, n) times the regressors' products."""

def kernel_terms(scaled: FloatArray, kernel: int) -> FloatArray:
    """The rows ``K``, ``-K'`` and ``-K''`` over ``K(0)`` at each value; zero at NaN."""

def kernel_means(errors: FloatArray, bandwidths: FloatArray, kernel: int) -> FloatArray:
    """The rows of the means of ``K``, ``K'^2`` and ``-K''``, at the errors over each bandwidth."""

def row_quantiles(rows: FloatArray, level: float) -> FloatArray:
    """As ``np.nanquantile`` along each row; NaN for an empty one."""

def row_spreads(rows: FloatArray, centred: bool) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Each row's centre (its median, or zero), its robust scale, and whether it is mostly there.

    The scale rests on the median size of the deviations or, for a row that is tied, their mean.
    """

def pooled_scale(errors: FloatArray, median: float = ...) -> float:
    """The same about zero for one vector, by the upper median of its sizes.

    Giving that ``median`` saves a copy; then no error may be NaN.
    """

def ranked_sizes(errors: FloatArray, ranks: IntArray) -> FloatArray:
    """As ``np.sort(np.abs(errors))[ranks]``, for ranks that do not fall."""

def shrunk_scales(
    logs: FloatArray, counts: IntArray, cell_variance: float, least: float, furthest: float
) -> FloatArray:
    """Scales with median one, whose ``logs`` are drawn together by the share that is noise.

    A log has the variance ``cell_variance / count``, and moves by ``furthest`` deviations at most.
    No scale is below ``least``. A row without cells gets one.
    """

class Residuals:
    """Those of ``values`` (rows, n) about ``coefficients @ design.T``, each over its two scales.

    They are formed a row at a time, by the method that uses them. ``standards`` are as in
    :func:`climb`. ``columns`` picks observations of ``values``, for which ``design`` has its rows.
    One object serves one thread.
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
        """Write them, row by row."""

    def influence(
        self, kernel: int, bandwidth: float, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Two derivatives of ``-weights * bandwidth * K / K(0)`` in each unscaled residual."""

    def tame(
        self, centred: bool, turn: float, n_levels: float, levels: NDArray[np.int8]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Round ``n_levels * u / (1 + u^2)`` into ``levels``; zero where a cell is missing.

        ``u`` is a residual over ``turn`` times its row's robust scale. If ``centred``, a row's
        median is taken out before, and its mean after. Returns those scales, and the levels' sums
        of squares by row and by observation.
        """

def level_products(levels: NDArray[np.int8], groups: FloatArray, transposed: bool) -> FloatArray:
    """``levels @ groups`` or ``levels.T @ groups``, in the precision of the (g, n, 8) groups."""

def level_squares(levels: NDArray[np.int8], weights: FloatArray) -> FloatArray:
    """``weights @ levels**2``."""

def variance_effects(scores: FloatArray, curvatures: FloatArray) -> FloatArray:
    """Each row's sum of squares of its cells' effects on ``log(sum s^2 / (sum c)^2)``."""

def inflate(
    scores: FloatArray,
    curvatures: FloatArray,
    in_unit: FloatArray,
    in_period: FloatArray,
    greatest: float,
) -> FloatArray:
    """Turn distances into leverages ``g`` and ``h``: times the curvature, and up to ``greatest``.

    ``in_unit`` is replaced by ``1 / ((1 - g) (1 - h))``, and ``in_period`` by that times ``s^2``.
    Returns each row's sums of ``h``, ``c``, ``c (1 - h)``, ``s^2`` and ``s^2 / (1 - h)``.
    """

def window_products(
    terms: FloatArray, multiples: FloatArray, places: IntArray, lags: IntArray
) -> FloatArray:
    """The (rows, p, p) Bartlett-weighted sums of products of ``terms * multiples[..., None]``.

    ``terms`` are (rows, n, p). ``places`` (n) are distinct times from zero, and each row has a
    window of its own ``lags``.
    """

def leading_eigenvalues(matrix: FloatArray, count: int) -> FloatArray:
    """The largest of a symmetric matrix, falling, to within a billionth of its norm."""
