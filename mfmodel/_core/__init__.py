"""The estimators. They take and return arrays, and know nothing of labels.

A panel has T periods and N units, or series. ``F`` holds the (T, r) factors, and ``L`` the (N, r)
loadings. Every estimator alternates between two *sides*: it regresses each unit on the factors, and
then each period on the loadings. A *row* is one such regression, so a unit or a period, and a
*pass* visits every cell for one side.

``K`` is the kernel, ``k(u) = K(u) / K(0)``, and ``h`` is the bandwidth. ``s_i`` and ``c_t`` are the
noise scales of unit i and period t. Start reading at ``problem.py`` and ``modal.fit_modal``.
"""
