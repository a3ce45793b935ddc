from mfmodel._util.types import FloatArray

def regress(
    values: FloatArray,
    varying: FloatArray,
    design: FloatArray,
    coefficients: FloatArray,
    quantile: float,
) -> FloatArray:
    """Solve the quantile regression of each row of ``values`` (rows, n; NaN is missing).

    The regressors are ``varying`` (m, rows, n) and ``design`` (n, p). ``coefficients``
    (rows, m + p; C order) hold the start and receive an optimum. Returns each row's sum of check
    losses there.
    """
