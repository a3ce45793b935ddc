# Residuals, formed a row at a time in the cache and used there.

cimport cython

import numpy as np

from libc.string cimport memcpy

from simd cimport (
    WIDTH, prefetch, vadd, vdiv, vec, vfma, vload, vmul, vset, vstore, vsub, vwhere_less
)

cdef enum:
    STRIDE = 4  # vectors formed at a time


cdef int check_standards(const double[:, ::1] standards, Py_ssize_t count) except -1:
    if standards is not None and (standards.shape[0] != count or standards.shape[1] != 2):
        raise ValueError("there must be a centre and a factor for each row or observation")
    return 0


@cython.final
cdef class Residuals:
    cdef const double[:, :] values
    cdef const double[:, ::1] standards
    cdef const Py_ssize_t[::1] columns
    cdef const double[:, :] coefficients
    cdef const double[:] row_scales
    cdef Py_ssize_t n_rows, size, length
    cdef Scratch scratch
    # Each of these has `length` cells; the design has them for each regressor.
    cdef double* cells
    cdef double* work
    cdef double* precisions
    cdef double* design

    def __cinit__(
        self, const double[:, :] values not None, const double[:, ::1] standards,
        const Py_ssize_t[::1] columns, const double[:, :] design not None,
        const double[:, :] coefficients not None, const double[:] row_scales=None,
        const double[:] column_scales=None,
    ):
        cdef Py_ssize_t size = values.shape[1] if columns is None else columns.shape[0], j, a
        check_standards(standards, values.shape[0])
        if (
            design.shape[0] != size or design.shape[1] != coefficients.shape[1]
            or coefficients.shape[0] != values.shape[0]
            or (row_scales is not None and row_scales.shape[0] != values.shape[0])
            or (column_scales is not None and column_scales.shape[0] != size)
        ):
            raise ValueError("the cells, the design and the scales do not agree in shape")
        for j in range(0 if columns is None else size):
            if not 0 <= columns[j] < values.shape[1]:
                raise IndexError("a column lies outside the cells")
        self.values, self.standards, self.columns = values, standards, columns
        self.coefficients, self.row_scales = coefficients, row_scales
        self.n_rows, self.size = values.shape[0] if size else 0, size
        self.length = whole_pairs(size) + BATCH * WIDTH
        self.scratch = Scratch((3 + design.shape[1]) * self.length)
        self.cells = self.scratch.cells
        self.work = self.cells + self.length
        self.precisions = self.work + self.length
        self.design = self.precisions + self.length
        with nogil:
            for j in range(size):
                self.precisions[j] = 1.0 if column_scales is None else 1 / column_scales[j]
                for a in range(design.shape[1]):
                    self.design[a * self.length + j] = design[j, a]

    cdef double form(self, Py_ssize_t row) noexcept nogil:
        """Put the row's residuals over their scales in ``cells``; return 1 / its own scale."""
        cdef double center = 0.0, factor = 1.0
        cdef double precision = 1.0 if self.row_scales is None else 1 / self.row_scales[row]
        cdef Py_ssize_t size = self.size, length = self.length, n_terms = self.coefficients.shape[1]
        cdef Py_ssize_t step = self.values.strides[1], next_row = self.values.strides[0]
        cdef Py_ssize_t in_place = 0, first = 0, j, a, k
        cdef double* cells = self.cells
        cdef const double* start = &self.values[row, 0]
        cdef const double* precisions = self.precisions
        cdef const double* design = self.design
        cdef const double* source
        cdef vec fitted[STRIDE]
        cdef vec slope, value
        if self.columns is not None:
            for j in range(size):
                cells[j] = self.values[row, self.columns[j]]
        else:
            in_place = size - size % (STRIDE * WIDTH) if step == sizeof(double) else 0
            for j in range(in_place, size):
                cells[j] = self.values[row, j]
        close_row(cells, size)
        if self.standards is not None:
            center, factor = self.standards[row, 0], self.standards[row, 1]
        while first < size:
            source = (start if first < in_place else cells) + first
            for k in range(0, STRIDE * WIDTH, 8):
                prefetch(<const void*> (<size_t> (start + first + k) + next_row))
            for k in range(STRIDE):
                fitted[k] = vset(0.0)
            for a in range(n_terms):
                slope = vset(self.coefficients[row, a])
                for k in range(STRIDE):
                    j = a * length + first + k * WIDTH
                    fitted[k] = vfma(slope, vload(design + j), fitted[k])
            for k in range(STRIDE):
                value = vmul(vsub(vload(source + k * WIDTH), vset(center)), vset(factor))
                slope = vmul(vload(precisions + first), vset(precision))
                vstore(cells + first, vmul(vsub(value, fitted[k]), slope))
                first += WIDTH
        return precision

    cdef int check_output(self, Py_ssize_t n_rows, Py_ssize_t size) except -1:
        if n_rows != self.values.shape[0] or size != self.size:
            raise ValueError("the cells and the output do not agree in shape")
        return 0

    def array(self, result=None):
        cdef Py_ssize_t row
        if result is None:
            result = np.empty((self.values.shape[0], self.size))
        cdef double[:, ::1] out = result
        self.check_output(out.shape[0], out.shape[1])
        with nogil:
            for row in range(self.n_rows):
                self.form(row)
                memcpy(&out[row, 0], self.cells, self.size * sizeof(double))
        return result

    def influence(self, int kernel, double bandwidth, const double[::1] weights not None):
        cdef Py_ssize_t size = self.size, n_cells = self.values.shape[0] * size, row, first, j
        cdef Terms terms[BATCH]
        cdef vec precision, weight, own, reciprocal = vset(1 / bandwidth)
        cdef const double* precisions = self.precisions
        cdef double* multiples = self.work
        cdef double* scores
        cdef double* curvatures
        self.check_output(self.values.shape[0], weights.shape[0])
        # A row's last batch runs over into the next row, which is written later.
        result = np.empty((2, n_cells + BATCH * WIDTH))
        cdef double[:, ::1] out = result
        with nogil:
            for j in range(size):
                multiples[j] = weights[j]
            for row in range(self.n_rows):
                own, first = vset(self.form(row)), 0
                scores, curvatures = &out[0, row * size], &out[1, row * size]
                while first < size:
                    find_terms(kernel, self.cells + first, BATCH * WIDTH, 1 / bandwidth, terms)
                    for j in range(BATCH):
                        precision = vmul(vload(precisions + first), own)
                        weight = vmul(precision, vload(multiples + first))
                        vstore(scores + first, vmul(terms[j].score, weight))
                        weight = vmul(vmul(weight, terms[j].curvature), precision)
                        vstore(curvatures + first, vmul(weight, reciprocal))
                        first += WIDTH
        return tuple(result[:, :n_cells].reshape(2, self.values.shape[0], size))

    def bounded_scores(
        self, bint centred, double peak, double n_levels, signed char[:, ::1] levels not None
    ):
        cdef Py_ssize_t n_vectors = (self.size + WIDTH - 1) // WIDTH, size = self.size, row, j
        cdef double* cells = self.cells
        cdef double* work = self.work
        cdef signed char* out
        # Adding 1.5 * 2^52 and subtracting it again rounds to a whole number.
        cdef vec rounder = vset(6755399441055744.0), u, factor, sums, mean
        cdef Spread spread
        self.check_output(levels.shape[0], levels.shape[1])
        rows, columns = np.zeros((2, levels.shape[0])), np.zeros(self.length)
        cdef double[:, ::1] by_row = rows
        cdef double[::1] by_column = columns
        with nogil:
            for row in range(self.n_rows):
                self.form(row)
                spread = spread_of(cells, size, centred, work)
                factor = vset(1 / (peak * max(spread.scale, 1e-300) if spread.scale > 0 else peak))
                sums = vset(0.0)
                for j in range(n_vectors):
                    u = bounded(vmul(vsub(vload(cells + j * WIDTH), vset(spread.center)), factor))
                    u = vdiv(u, vfma(u, u, vset(1.0)))
                    vstore(work + j * WIDTH, u)
                    sums = vadd(sums, u)
                mean, sums = vset(centred * total(sums) / max(spread.count, 1)), vset(0.0)
                for j in range(n_vectors):
                    u = vfma(vsub(vload(work + j * WIDTH), mean), vset(n_levels), rounder)
                    u = vwhere_less(
                        zero_or_nan(vload(cells + j * WIDTH)), vset(1.0), vsub(u, rounder)
                    )
                    vstore(work + j * WIDTH, u)
                    sums = vfma(u, u, sums)
                    add_to(&by_column[j * WIDTH], vmul(u, u))
                out = &levels[row, 0]
                for j in range(size):
                    out[j] = <signed char> <int> work[j]
                by_row[0, row], by_row[1, row] = spread.scale, total(sums)
        return rows[0], rows[1], columns[:size]
