# Thresholded correlations, of which few are left.

cimport cython

import numpy as np

from libc.math cimport fabs, sqrt

cdef enum:
    STRETCH = 32  # most of these hold no link


def linked_products(
    const cython.floating[:, ::1] correlations, const cython.floating[:, ::1] variances,
    const double[:, :] basis, double threshold, double ramp,
):
    cdef Py_ssize_t n_rows = correlations.shape[0], size = correlations.shape[1], i, j, a
    cdef Py_ssize_t part, first, count
    cdef double least = threshold - ramp / 2, link
    cdef cython.floating bar = least * least
    cdef const cython.floating* values
    cdef const cython.floating* noise
    cdef int n_links
    if variances.shape[0] != n_rows or variances.shape[1] != size or basis.shape[0] != size:
        raise ValueError("the correlations, their variances and the basis do not agree in shape")
    result = np.zeros((n_rows, basis.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n_rows):
            for part in range((size + STRETCH - 1) // STRETCH):
                first, count = part * STRETCH, min(size - part * STRETCH, <Py_ssize_t> STRETCH)
                values, noise, n_links = &correlations[i, first], &variances[i, first], 0
                for j in range(count):  # the compiler makes vectors of this
                    n_links += values[j] * values[j] > bar * noise[j]
                for j in range(count if n_links else 0):
                    link = values[j]
                    if link * link > bar * (noise[j] + 1e-24):
                        link *= min((fabs(link) / sqrt(noise[j] + 1e-24) - least) / ramp, 1.0)
                        for a in range(basis.shape[1]):
                            out[i, a] += link * basis[first + j, a]
    return result
