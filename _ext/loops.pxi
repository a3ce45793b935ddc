# What Python calls. Each build compiles this same source with its own flags.
# mfmodel/_native/portable.pyi describes the arguments.

import numpy as np

from libc.string cimport memcpy, memset

from simd cimport WIDTH, vec, vload, vset, vstore

include "kernels.pxi"
include "block.pxi"
include "climb.pxi"

VECTOR_WIDTH = WIDTH


def tabulate(
    const double[:, :] design, Py_ssize_t n_fixed, const double[:] scales=None,
    const double[:] weights=None,
):
    cdef Py_ssize_t n_shared = design.shape[1] - n_fixed, j, a, b
    if n_fixed < 0 or n_shared < 0:
        raise ValueError("n_fixed must lie between 0 and the number of regressors")
    if scales is not None and scales.shape[0] != design.shape[0]:
        raise ValueError("there must be a scale for each observation")
    if weights is not None and weights.shape[0] != design.shape[0]:
        raise ValueError("there must be a weight for each observation")
    cdef Py_ssize_t last = table_width(n_fixed, n_shared) - 1
    result = np.zeros((design.shape[0], last + 1))
    cdef double[:, ::1] table = result
    cdef Py_ssize_t column
    with nogil:
        for j in range(design.shape[0]):
            table[j, last - 1] = 1.0 if weights is None else weights[j]
            table[j, last] = 1.0 if scales is None else 1.0 / scales[j]
            for a in range(design.shape[1]):
                table[j, a] = design[j, a] * table[j, last]
            column = n_fixed + padded(n_shared)
            for a in range(n_fixed, design.shape[1]):
                for b in range(n_fixed, a + 1):
                    table[j, column] = table[j, a] * table[j, b]
                    column += 1
    return result


cdef int check_shapes(
    const double[:, :] cells, const double[:, :, :] varying, const double[:, ::1] table,
    Py_ssize_t n_fixed, Py_ssize_t n_shared,
) except -1:
    if (
        n_fixed < 0 or n_shared < 0
        or varying.shape[1] != cells.shape[0] or varying.shape[2] != cells.shape[1]
        or table.shape[0] != cells.shape[1]
        or table.shape[1] != table_width(n_fixed, n_shared)
    ):
        raise ValueError("the cells, the covariates and the table do not agree in shape")
    return 0


def climb(
    const double[:, :] values, const double[:, :, :] varying, const double[:, ::1] table,
    double[:, ::1] coefficients, double[::1] kernel_sums, Py_ssize_t n_fixed, int kernel,
    const double[:] bandwidths, const double[:, :] penalties, Py_ssize_t max_steps, double tol,
    double max_relaxation, const double[:, :] cell_weights=None,
):
    cdef Py_ssize_t n_columns = coefficients.shape[1], row = 0, n_rows, lane, source, a
    cdef Py_ssize_t n_shared = n_columns - varying.shape[0] - n_fixed
    cdef Block block
    check_shapes(values, varying, table, n_fixed, n_shared)
    if not (
        values.shape[0] == coefficients.shape[0] == kernel_sums.shape[0] == bandwidths.shape[0]
        == penalties.shape[0]
    ):
        raise ValueError("there must be coefficients, a kernel sum and the rest for each row")
    if penalties.shape[1] > n_shared:
        raise ValueError("only the free coefficients of the design can have penalties")
    if cell_weights is not None:
        check_shapes(cell_weights, varying, table, n_fixed, n_shared)
    open_block(&block, varying.shape[0], n_fixed, n_shared)
    block.weighted = cell_weights is not None
    block.n_penalised = penalties.shape[1]
    cdef double* lanes = <double*> block.coefficients
    with nogil:
        while row < values.shape[0]:
            n_rows = min(<Py_ssize_t> LANES, values.shape[0] - row)
            for lane in range(LANES):
                source = row + min(lane, n_rows - 1)
                (<double*> block.bandwidths)[lane] = bandwidths[source]
                for a in range(n_columns):
                    lanes[a * LANES + lane] = coefficients[source, a]
                for a in range(block.n_penalised):
                    (<double*> block.penalties)[a * LANES + lane] = penalties[source, a]
            climb_block(
                &block, values, varying, cell_weights, table, row, n_rows, kernel, max_steps, tol,
                max_relaxation, &kernel_sums[row],
            )
            for lane in range(n_rows):
                for a in range(n_columns):
                    coefficients[row + lane, a] = lanes[a * LANES + lane]
            row += n_rows
        close_block(&block)


def weighted_gram(
    const double[:, :] weights, const double[:, :, :] varying, const double[:, ::1] table,
    Py_ssize_t n_shared,
):
    cdef Py_ssize_t n_free = varying.shape[0] + n_shared, row = 0, n_rows, first, count, lane, a, b
    cdef Block block
    check_shapes(weights, varying, table, 0, n_shared)
    result = np.empty((weights.shape[0], n_free, n_free))
    cdef double[:, :, ::1] gram = result
    open_block(&block, varying.shape[0], 0, n_shared)
    with nogil:
        while row < weights.shape[0]:
            n_rows = min(<Py_ssize_t> LANES, weights.shape[0] - row)
            clear_sums(&block)
            first = 0
            while first < weights.shape[1]:
                count = min(<Py_ssize_t> SPAN, weights.shape[1] - first)
                gather_span(&block, weights, varying, block.weights, row, n_rows, first, count)
                add_gram(&block, &table[first, 0], count)
                first += count
            for lane in range(n_rows):
                for a in range(n_free):
                    for b in range(a + 1):
                        gram[row + lane, a, b] = (<double*> gram_entry(&block, a, b))[lane]
                        gram[row + lane, b, a] = gram[row + lane, a, b]
            row += n_rows
        close_block(&block)
    return result


def kernel_terms(const double[::1] scaled, int kernel):
    cdef Py_ssize_t size = scaled.shape[0], first = 0, j
    cdef double last[BATCH * WIDTH]
    cdef const double* source
    cdef vec cells[BATCH]
    cdef vec tails[BATCH]
    cdef vec scratch[BATCH]
    cdef vec shifts[2]
    cdef Terms terms
    result = np.empty((3, size + BATCH * WIDTH))
    cdef double[:, ::1] out = result
    with nogil:
        shifts[0] = shifts[1] = vset(0.0)
        while first < size:
            source = &scaled[first]
            if size - first < BATCH * WIDTH:
                memset(last, 0, sizeof(last))
                memcpy(last, source, (size - first) * sizeof(double))
                source = last
            for j in range(BATCH):
                cells[j] = tails[j] = bounded(vload(source + j * WIDTH))
            find_tails(kernel, cells, BATCH, shifts, tails, scratch)
            for j in range(BATCH):
                terms = terms_of(kernel, cells[j], tails[j])
                vstore(&out[0, first], terms.value)
                vstore(&out[1, first], terms.score)
                vstore(&out[2, first], terms.curvature)
                first += WIDTH
    return result[:, :size]
