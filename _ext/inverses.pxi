# The inverses of a stack of small positive definite matrices.

import numpy as np

from libc.math cimport NAN, sqrt


def definite_inverses(const double[:, :, :] matrices, double least):
    cdef Py_ssize_t size = matrices.shape[1], i, a, b
    if matrices.shape[2] != size:
        raise ValueError("the matrices must be square")
    result = np.empty((matrices.shape[0], size, size))
    cdef double[:, :, ::1] out = result
    cdef Scratch scratch = Scratch(2 * size * (size + 1))
    cdef double* lower = scratch.cells
    cdef double* shifted = lower + size * size
    cdef double* units = shifted + size * size
    cdef double* column = units + size
    cdef bint definite
    with nogil:
        for i in range(matrices.shape[0]):
            for a in range(size):
                units[a] = 1 / sqrt(matrices[i, a, a])
                for b in range(a + 1):
                    lower[a * size + b] = matrices[i, a, b] * units[a] * units[b]
                    shifted[a * size + b] = lower[a * size + b] - least * (a == b)
            factorise(lower, size)
            factorise(shifted, size)
            definite = True
            for a in range(size):
                definite &= shifted[a * size + a] > 0
            for a in range(size):
                for b in range(size):
                    column[b] = a == b
                solve_lower(lower, size, column)
                solve_upper(lower, size, column)
                for b in range(size):
                    out[i, a, b] = column[b] * units[a] * units[b] if definite else NAN
    return result
