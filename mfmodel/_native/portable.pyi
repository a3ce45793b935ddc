from mfmodel._util.types import FloatArray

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
    """

def weighted_gram(
    weights: FloatArray, varying: FloatArray, table: FloatArray, n_shared: int
) -> FloatArray:
    """The (rows, m + p, m + p) sums of ``weights`` (rows, n) times the regressors' products."""

def kernel_terms(scaled: FloatArray, kernel: int) -> FloatArray:
    """The rows ``K``, ``-K'`` and ``-K''`` over ``K(0)`` at each value; zero at NaN."""
