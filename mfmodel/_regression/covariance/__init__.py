"""The covariance of a panel regression's slopes, and the checks of its standard errors.

The formulas in this folder share their notation. For unit ``i`` in period ``t``:

``e_it``, ``psi_it``, ``c_it``
    The residual, the score and the curvature. Under least squares, ``psi = e`` and ``c = 1``.
``c+_it``
    ``max(c_it, 0)``.
``x_it``
    The K regressors, with the effects projected out under the weights ``c+``.
``P_it``
    The cell's influence: to first order, the slopes' error is ``sum_it P_it psi_it``.

The problem's regressors are orthonormal combinations of the user's. The (K, K) matrix ``terms``
takes the problem's slopes to the user's terms, each over its size. ``t'`` is a row of it.
"""
