"""The variances of a factor model's estimates. Arrays in, arrays out.

Start with ``covariances``, which assembles each ``cov_type`` from the other modules.

All the modules share this notation. There are T periods, N units (series) and r factors. A unit
has p = m + k + r coefficients: on m covariates that differ by unit, on k regressors that all units
share (the intercept is among them), and on the factors.

    x_ti    the p regressors of the cell in period t and unit i
    l_i     the unit's r loadings
    f_t     the period's r factors
    s_ti    the cell's score: the first derivative of the loss in its residual
    c_ti    the cell's curvature: the second derivative

A missing cell has a score and a curvature of zero.
"""
