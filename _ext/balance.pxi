# The rotation of factors and loadings that has the least penalty.
# mfmodel/_native/dense.pyi states the conditions that it meets.

import numpy as np

from libc.math cimport fabs, sqrt


def balancing(
    const double[:, :] design, const double[:] period_weights, const double[:, :] loadings,
    const double[:] unit_weights,
):
    cdef Py_ssize_t width = design.shape[1], size = loadings.shape[1], n_shared = width - size
    cdef Py_ssize_t a, b, c, place
    if (
        n_shared < 0 or period_weights.shape[0] != design.shape[0]
        or unit_weights.shape[0] != loadings.shape[0]
    ):
        raise ValueError("the design, the loadings and their weights do not agree in shape")
    shifts, turns = np.empty((n_shared, size)), np.empty((2, size, size))
    cdef double[:, ::1] shift = shifts
    cdef double[:, :, ::1] turn = turns
    cdef Scratch scratch = Scratch(
        4 * width * width + width + max(design.shape[0], loadings.shape[0]) * width
    )
    cdef double* of_design = scratch.cells
    cdef double* of_factors = of_design + n_shared * (width + 1)  # its last rows and columns
    cdef double* of_loadings = of_design + width * width
    cdef double* product = of_loadings + width * width
    cdef double* followers = product + width * width
    cdef double* singular = followers + width * width
    cdef double largest = 1e-290, length, root
    with nogil:
        weighted_triangle(design, period_weights, singular + width, of_design)
        weighted_triangle(loadings, unit_weights, singular + width, of_loadings)
        # The regression of the factors on the shared regressors, by back substitution.
        for b in range(size):
            for a in range(n_shared - 1, -1, -1):
                shift[a, b] = of_design[a * width + n_shared + b]
                for c in range(a + 1, n_shared):
                    shift[a, b] -= of_design[a * width + c] * shift[c, b]
                shift[a, b] /= of_design[a * width + a]
        # With F = Q R and L = P S, the rotations take R S' = U D V' to D V', and R to U' R.
        for a in range(size):
            for b in range(size):
                followers[a * size + b] = of_factors[a * width + b]
                product[a * size + b] = dot(of_factors + a * width, of_loadings + b * size, size)
                largest = max(largest, fabs(product[a * size + b]))
        for a in range(size * size):
            product[a] /= largest
        make_orthogonal(product, followers, size)
        for a in range(size):
            length = sqrt(dot(product + a * size, product + a * size, size))
            singular[a] = largest * length
            for b in range(size):
                product[a * size + b] /= max(length, 1e-100)  # a shorter row has no direction
        make_positive(singular, size)
        # turn = S' V D^(-1/2) and counterturn = R' U D^(-1/2), in falling order of D.
        for a in range(size):
            place, root = 0, sqrt(singular[a])
            for b in range(size):
                place += singular[b] >= singular[a] if b < a else singular[b] > singular[a]
            for b in range(size):
                turn[0, b, place] = 0.0
                for c in range(b + 1):
                    turn[0, b, place] += of_loadings[c * size + b] * product[a * size + c] / root
                turn[1, b, place] = followers[a * size + b] / root
    return shifts, turns[0], turns[1]
