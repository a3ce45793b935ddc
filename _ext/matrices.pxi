# Small matrices, stored row by row. NumPy's wrappers of LAPACK cost more than these whole routines.

from libc.math cimport copysign, fabs, sqrt


cdef void make_positive(double* sizes, Py_ssize_t count) noexcept nogil:
    """Raise each size to 1e-14 of the largest, and above zero, so that it can be a divisor.

    A panel of too low a rank leaves a factor with nothing, or with rounding.
    """
    cdef double least = 1e-290
    cdef Py_ssize_t a
    for a in range(count):
        least = max(least, 1e-14 * sizes[a])
    for a in range(count):
        sizes[a] = max(sizes[a], least)


cdef void factorise(double* matrix, Py_ssize_t size) noexcept nogil:
    """Cholesky's lower triangle in place, with the reciprocals of its diagonal.

    A direction that rounding leaves with no length gets a zero there.
    """
    cdef Py_ssize_t a, b, c
    cdef double rest
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a * size + b]
            for c in range(b):
                rest -= matrix[a * size + c] * matrix[b * size + c]
            if b < a:
                matrix[a * size + b] = rest * matrix[b * size + b]
            else:
                matrix[a * size + a] = 1 / sqrt(rest) if rest > 0 else 0.0


cdef inline void solve_lower(const double* lower, Py_ssize_t size, double* x) noexcept nogil:
    """Replace x by L^-1 x, for the triangle L from factorise."""
    cdef Py_ssize_t a, b
    for a in range(size):
        for b in range(a):
            x[a] -= lower[a * size + b] * x[b]
        x[a] *= lower[a * size + a]


cdef inline void solve_upper(const double* lower, Py_ssize_t size, double* x) noexcept nogil:
    """Replace x by L'^-1 x, for the triangle L from factorise."""
    cdef Py_ssize_t a, b
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            x[a] -= lower[b * size + a] * x[b]
        x[a] *= lower[a * size + a]


cdef void weighted_triangle(
    const double[:, :] rows, const double[:] weights, double* columns, double* upper
) noexcept nogil:
    """R of the weighted rows' QR, by modified Gram-Schmidt. ``columns`` has room for the rows."""
    cdef Py_ssize_t n = rows.shape[0], size = rows.shape[1], j, a, b
    cdef double length, share
    for j in range(n):
        share = sqrt(weights[j])
        for a in range(size):
            columns[a * n + j] = share * rows[j, a]
    for a in range(size):
        length = upper[a * size + a] = sqrt(dot(columns + a * n, columns + a * n, n))
        for b in range(a + 1, size if length > 0 else 0):
            upper[a * size + b] = dot(columns + a * n, columns + b * n, n) / length
            share = upper[a * size + b] / length
            for j in range(n):
                columns[b * n + j] -= share * columns[a * n + j]


cdef void make_orthogonal(double* rows, double* followers, Py_ssize_t size) noexcept nogil:
    """Jacobi's rotations of pairs of rows, until all are orthogonal. The followers turn alike."""
    cdef Py_ssize_t a, b, _sweep
    cdef double first, second, across, ratio, tangent, cosine
    cdef bint turned
    for _sweep in range(40):  # they converge quadratically, in about five
        turned = False
        for a in range(size):
            for b in range(a):
                first = dot(rows + a * size, rows + a * size, size)
                second = dot(rows + b * size, rows + b * size, size)
                across = dot(rows + a * size, rows + b * size, size)
                if fabs(across) > 1e-15 * sqrt(first) * sqrt(second) + 1e-140:
                    ratio = (second - first) / (2 * across)
                    tangent = copysign(1.0, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio))
                    cosine, turned = 1 / sqrt(1 + tangent * tangent), True
                    rotate(rows + a * size, rows + b * size, size, cosine, cosine * tangent)
                    rotate(
                        followers + a * size, followers + b * size, size, cosine, cosine * tangent
                    )
        if not turned:
            return


cdef inline void rotate(
    double* x, double* y, Py_ssize_t size, double cosine, double sine
) noexcept nogil:
    """Apply a plane rotation to the pair of rows x and y, in place."""
    cdef Py_ssize_t j
    for j in range(size):
        x[j], y[j] = cosine * x[j] - sine * y[j], sine * x[j] + cosine * y[j]
