# The loops over cells. Each build compiles this same source with its own flags.
# mfmodel/_native/portable.pyi describes the arguments.

import numpy as np

from simd cimport WIDTH, vadd, vec, vfma, vset, vstore

include "vectors.pxi"
include "kernels.pxi"
include "block.pxi"
include "climb.pxi"
include "quantiles.pxi"
include "ranks.pxi"
include "scales.pxi"
include "residuals.pxi"
include "levels.pxi"
include "sandwich.pxi"
include "eigenvalues.pxi"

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
    result = np.empty((design.shape[0], last + 1))
    cdef double[:, ::1] table = result
    cdef double* row
    cdef double* products
    with nogil:
        for j in range(design.shape[0]):
            row = &table[j, 0]
            row[last - 1] = 1.0 if weights is None else weights[j]
            row[last] = 1.0 if scales is None else 1.0 / scales[j]
            for a in range(design.shape[1]):
                row[a] = design[j, a] * row[last]
            row, products = row + n_fixed, row + n_fixed + n_shared
            for a in range(n_shared):
                for b in range(a + 1):
                    products[b] = row[a] * row[b]
                products += a + 1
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
    const double[:, ::1] row_standards=None, const double[:, ::1] column_standards=None,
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
    check_standards(row_standards, values.shape[0])
    check_standards(column_standards, values.shape[1])
    open_block(&block, varying.shape[0], n_fixed, n_shared)
    block.has_row_standards = row_standards is not None
    block.column_standards = NULL
    if column_standards is not None and values.shape[1]:
        block.column_standards = &column_standards[0, 0]
    block.weighted = cell_weights is not None
    block.n_penalised = penalties.shape[1]
    cdef double* lanes = <double*> block.coefficients
    with nogil:
        while row < values.shape[0]:
            n_rows = min(<Py_ssize_t> LANES, values.shape[0] - row)
            for lane in range(LANES):
                source = row + min(lane, n_rows - 1)
                (<double*> block.bandwidths)[lane] = bandwidths[source]
                for a in range(2 * block.has_row_standards):
                    (<double*> block.row_standards)[a * LANES + lane] = row_standards[source, a]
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
    cdef Terms terms[BATCH]
    result = np.empty((3, size + BATCH * WIDTH))
    cdef double[:, ::1] out = result
    with nogil:
        while first < size:
            find_terms(kernel, &scaled[first], size - first, 1.0, terms)
            for j in range(BATCH):
                vstore(&out[0, first], terms[j].value)
                vstore(&out[1, first], terms[j].score)
                vstore(&out[2, first], terms[j].curvature)
                first += WIDTH
    return result[:, :size]


def kernel_means(const double[::1] errors, const double[::1] bandwidths, int kernel):
    cdef Py_ssize_t size = errors.shape[0], first, j, k
    cdef Terms terms[BATCH]
    cdef vec value, square, curvature
    result = np.empty((3, bandwidths.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(bandwidths.shape[0]):
            value = square = curvature = vset(0.0)
            first = 0
            while first < size:
                find_terms(kernel, &errors[first], size - first, 1 / bandwidths[k], terms)
                for j in range(BATCH):
                    value = vadd(value, terms[j].value)
                    square = vfma(terms[j].score, terms[j].score, square)
                    curvature = vadd(curvature, terms[j].curvature)
                first += BATCH * WIDTH
            out[0, k] = total(value) / size
            out[1, k] = total(square) / size
            out[2, k] = total(curvature) / size
    return result
