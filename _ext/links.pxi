# Thresholded correlations, of which few are left.

cimport cython

import numpy as np

from libc.math cimport fabs, sqrt


def linked_products(
    const cython.floating[:, ::1] correlations, const cython.floating[:, ::1] variances,
    const double[:, :] basis, double threshold, double ramp,
):
    cdef Py_ssize_t n_rows = correlations.shape[0], size = correlations.shape[1], i, j, a
    cdef double least = threshold - ramp / 2, link
    if variances.shape[0] != n_rows or variances.shape[1] != size or basis.shape[0] != size:
        raise ValueError("the correlations, their variances and the basis do not agree in shape")
    result = np.zeros((n_rows, basis.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n_rows):
            for j in range(size):
                link = correlations[i, j]
                if link * link > least * least * (variances[i, j] + 1e-24):
                    link *= min((fabs(link) / sqrt(variances[i, j] + 1e-24) - least) / ramp, 1.0)
                    for a in range(basis.shape[1]):
                        out[i, a] += link * basis[j, a]
    return result
