from mfmodel._util.types import FloatArray

def regress(
    values: FloatArray,
    varying: FloatArray,
    design: FloatArray,
    coefficients: FloatArray,
    quantile: float,
) -> FloatArray:
    """Solve the quantile regression of each row of ``values`` (rows, n; NaN is missing).

    Each minimises ``sum u (quantile - [u < 0])`` over its residuals ``u``, exactly. The regressors
    are ``varying`` (m, rows, n) and ``design`` (n, p). ``coefficients`` (rows, m + p; C order) hold
    the start and receive an optimum. Returns the (rows,) minimised sums.
    """
