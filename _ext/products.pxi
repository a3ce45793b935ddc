# Products that BLAS lacks: of a table of bytes, and of moving sums.

import numpy as np

from libc.string cimport memset

from simd cimport WIDTH, vbytes, vec, vmul, vtranspose


cdef inline void gather_bytes(
    const signed char* source, Py_ssize_t row_stride, Py_ssize_t column_stride,
    Py_ssize_t n_rows, Py_ssize_t n_columns, vec* target,
) noexcept nogil:
    """As ``gather``."""
    cdef vec square[WIDTH]
    cdef Py_ssize_t lane, j, half, done = 0
    if n_rows == LANES and row_stride == 1:
        for j in range(2 * n_columns):
            target[j] = vbytes(source + (j >> 1) * column_stride + (j & 1) * WIDTH)
        return
    while column_stride == 1 and done + WIDTH <= n_columns:
        for half in range(2):
            for lane in range(WIDTH):
                j = min(half * WIDTH + lane, n_rows - 1)
                square[lane] = vbytes(source + j * row_stride + done)
            vtranspose(square)
            for j in range(WIDTH):
                target[2 * (done + j) + half] = square[j]
        done += WIDTH
    for j in range(done, n_columns):
        for lane in range(LANES):
            (<double*> target)[j * LANES + lane] = source[
                min(lane, n_rows - 1) * row_stride + j * column_stride
            ]


def byte_product(const signed char[:, :] rows, const double[:, :] matrix, bint squared=False):
    cdef Py_ssize_t size = rows.shape[1], width = matrix.shape[1]
    cdef Py_ssize_t row = 0, n_rows, first, count, j, a
    if matrix.shape[0] != size:
        raise ValueError("the bytes and the matrix do not agree in shape")
    result = np.empty((rows.shape[0], width))
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch((SPAN + width) * LANES + size * width)
    cdef vec* cells = <vec*> scratch.cells
    cdef vec* sums = cells + 2 * SPAN
    cdef double* table = <double*> (sums + 2 * width)
    with nogil:
        for j in range(size):
            for a in range(width):
                table[j * width + a] = matrix[j, a]
        while row < rows.shape[0]:
            n_rows, first = min(<Py_ssize_t> LANES, rows.shape[0] - row), 0
            memset(sums, 0, 2 * width * sizeof(vec))
            while first < size:
                count = min(<Py_ssize_t> SPAN, size - first)
                gather_bytes(
                    &rows[row, first], rows.strides[0], rows.strides[1], n_rows, count, cells
                )
                for j in range(2 * count if squared else 0):
                    cells[j] = vmul(cells[j], cells[j])
                add_products(cells, table + first * width, width, width, count, sums)
                first += count
            for j in range(n_rows):
                for a in range(width):
                    out[row + j, a] = (<double*> sums)[a * LANES + j]
            row += n_rows
    return result


def window_products(
    const double[:, :, :] terms, const double[:, :] multiples, const Py_ssize_t[:] places,
    const Py_ssize_t[:] lags,
):
    cdef Py_ssize_t n_rows = terms.shape[0], size = terms.shape[1], n_terms = terms.shape[2]
    cdef Py_ssize_t span = 1, width, row, j, a, b
    if not (
        multiples.shape[0] == lags.shape[0] == n_rows
        and multiples.shape[1] == places.shape[0] == size
    ):
        raise ValueError("the terms, their places and the lags do not agree in shape")
    if np.min(places, initial=0) < 0 or np.min(lags, initial=0) < 0:
        raise ValueError("places and lags must not be negative")
    for j in range(size):
        span = max(span, places[j] + 1)
    result = np.empty((n_rows, n_terms, n_terms))
    cdef double[:, :, ::1] out = result
    cdef Scratch scratch = Scratch((2 * n_terms + 3) * span + n_terms)
    cdef double* running = scratch.cells + span  # with zeros before, and the total after
    cdef double* moving = running + 2 * span
    cdef double* totals = moving + 2 * span * n_terms
    cdef double found
    with nogil:
        for row in range(n_rows):
            width = min(lags[row], span - 1) + 1
            for a in range(n_terms):
                memset(running, 0, (span + width) * sizeof(double))
                for j in range(size):
                    running[places[j]] = terms[row, j, a] * multiples[row, j]
                found = 0.0
                for j in range(span + width):
                    found += running[j]
                    running[j] = found
                totals[a] = found
                for j in range(span + width):
                    moving[2 * span * a + j] = running[j] - running[j - width]
                for b in range(a + 1):
                    found = dot(moving + 2 * span * a, moving + 2 * span * b, span + width)
                    found += (lags[row] - width + 1) * totals[a] * totals[b]  # wider windows
                    out[row, a, b] = out[row, b, a] = found / (lags[row] + 1.0)
    return result
