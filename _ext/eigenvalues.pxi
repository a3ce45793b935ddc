# A few eigenvalues of a symmetric matrix: Householder's reduction, then bisection in lanes.
#
# NumPy's eigvalsh finds them all, and takes about three times as long.

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from simd cimport WIDTH, vadd, vdiv, vec, vfma, vload, vmul, vset, vstore, vsub, vwhere_less

cdef enum:
    BISECTIONS = 32  # beyond the single precision of the matrices that it is given


cdef void tridiagonalise(
    double* matrix, Py_ssize_t size, Py_ssize_t length, double* work, double* diagonal,
    double* squares,
) noexcept nogil:
    """From the last row up. One sweep applies a reflection, and finds the next one's image.

    The lower triangle is read, in rows of ``length``. ``squares`` gets those of the entries
    beside the diagonal. ``work`` has four such rows of zeros, and then WIDTH ones and zeros.
    """
    cdef double* last = work
    cdef double* last_image = work + length
    cdef double* reflector = work + 2 * length
    cdef double* image = work + 3 * length
    cdef double* mask = work + 4 * length + WIDTH
    cdef double* row
    cdef double norm, share
    cdef vec entries, sums, own, by_last, by_image
    cdef Py_ssize_t k, i, j, edge
    for k in range(size - 1, -1, -1):
        row = matrix + k * length
        memset(reflector, 0, length * sizeof(double))
        memset(image, 0, length * sizeof(double))
        for j in range(k):
            reflector[j] = row[j] - last[k] * last_image[j] - last_image[k] * last[j]
        diagonal[k] = row[k] - 2 * last[k] * last_image[k]
        squares[k] = dot(reflector, reflector, k)
        share = 0.0
        if squares[k] > 1e-200:
            norm = sqrt(squares[k])
            share = 1 / sqrt(squares[k] + norm * fabs(reflector[k - 1]))
            reflector[k - 1] += copysign(norm, reflector[k - 1])
        for j in range(k):
            reflector[j] *= share
        for i in range(k):
            row, edge = matrix + i * length, i // WIDTH
            sums, own = vset(0.0), vset(reflector[i])
            by_last, by_image = vset(-last[i]), vset(-last_image[i])
            for j in range(edge + 1):
                entries = vfma(by_last, vload(last_image + j * WIDTH), vload(row + j * WIDTH))
                entries = vfma(by_image, vload(last + j * WIDTH), entries)
                if j == edge:
                    entries = vmul(entries, vload(mask - 1 - i % WIDTH))
                vstore(row + j * WIDTH, entries)
                sums = vfma(entries, vload(reflector + j * WIDTH), sums)
                vstore(image + j * WIDTH, vfma(entries, own, vload(image + j * WIDTH)))
            squares[i] = total(sums) - row[i] * reflector[i]
        for j in range(k):
            image[j] += squares[j]
        share = dot(reflector, image, k) / 2
        for j in range(k):
            image[j] -= share * reflector[j]
        last, reflector, last_image, image = reflector, last, image, last_image


cdef void bisect(
    const double* diagonal, const double* squares, Py_ssize_t size, Py_ssize_t first,
    double* eigenvalues,
) noexcept nogil:
    """LANES eigenvalues within (-1, 1), from the ``first`` largest on, by Sturm's counts."""
    cdef vec middles[2]
    cdef vec pivots[2]
    cdef vec above[2]
    cdef double step = 1.0
    cdef Py_ssize_t k, half, lane, _round
    memset(eigenvalues, 0, LANES * sizeof(double))
    for _round in range(BISECTIONS):
        for half in range(2):
            middles[half], pivots[half] = vload(eigenvalues + half * WIDTH), vset(1.0)
            above[half] = vset(0.0)
        for k in range(size):
            for half in range(2):  # the tiny terms keep 0 / 0 away
                pivots[half] = vsub(
                    vsub(vset(diagonal[k]), middles[half]),
                    vdiv(vset(squares[k] + 1e-100), vadd(pivots[half], vset(1e-200))),
                )
                above[half] = vadd(above[half], vwhere_less(vset(-1e-200), pivots[half], vset(1.0)))
        step /= 2
        for lane in range(LANES):
            eigenvalues[lane] += step if (<double*> above)[lane] > first + lane else -step


def leading_eigenvalues(const double[:, :] matrix, Py_ssize_t count):
    cdef Py_ssize_t size = matrix.shape[0], length = whole_pairs(size), i, j
    if matrix.shape[1] != size or not 0 <= count <= size:
        raise ValueError("the matrix must be square, and have so many eigenvalues")
    cdef double bound = 1.01 * np.linalg.norm(matrix) + 1e-300
    result = np.empty(whole_pairs(count))
    cdef double[::1] eigenvalues = result
    cdef Scratch scratch = Scratch((size + 6) * length + LANES)
    cdef double* diagonal = scratch.cells + size * length
    cdef double* work = diagonal + 2 * length
    with nogil:
        for i in range(size):
            for j in range(i + 1):
                scratch.cells[i * length + j] = matrix[i, j] * (1 / bound)
        vstore(work + 4 * length, vset(1.0))
        tridiagonalise(scratch.cells, size, length, work, diagonal, diagonal + length)
        for i in range(whole_pairs(count) // LANES):
            bisect(diagonal, diagonal + length, size, i * LANES, &eigenvalues[i * LANES])
    return result[:count] * bound
