# Residuals, formed a row at a time in the cache and used there.

cimport cython

import numpy as np

from libc.string cimport memcpy

from simd cimport WIDTH, vadd, vdiv, vec, vfma, vload, vmul, vset, vstore, vsub, vwhere_less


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
        self.length = whole_pairs(size) + LANES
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
        cdef double* cells = self.cells
        cdef const double* regressor
        cdef vec fitted[2]
        cdef vec slope, value
        cdef Py_ssize_t j, a, half, pair
        if self.columns is None:
            copy_row(self.values, row, cells)
        else:
            for j in range(self.size):
                cells[j] = self.values[row, self.columns[j]]
            close_row(cells, self.size)
        if self.standards is not None:
            center, factor = self.standards[row, 0], self.standards[row, 1]
        for pair in range(whole_pairs(self.size) // LANES):
            fitted[0] = fitted[1] = vset(0.0)
            for a in range(self.coefficients.shape[1]):
                slope = vset(self.coefficients[row, a])
                regressor = self.design + a * self.length + pair * LANES
                for half in range(2):
                    fitted[half] = vfma(slope, vload(regressor + half * WIDTH), fitted[half])
            for half in range(2):
                j = pair * LANES + half * WIDTH
                value = vsub(vmul(vsub(vload(cells + j), vset(center)), vset(factor)), fitted[half])
                vstore(cells + j, vmul(value, vmul(vload(self.precisions + j), vset(precision))))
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
        cdef Py_ssize_t size = self.size, row, first, j
        cdef Terms terms[BATCH]
        cdef vec precision, weight, own, reciprocal = vset(1 / bandwidth)
        cdef double* scores
        cdef double* curvatures
        self.check_output(self.values.shape[0], weights.shape[0])
        result = np.empty((2, self.values.shape[0], size))
        cdef double[:, :, ::1] out = result
        with nogil:
            for row in range(self.n_rows):
                own, first = vset(self.form(row)), 0
                scores, curvatures = &out[0, row, 0], &out[1, row, 0]
                while first < size:
                    find_terms(kernel, self.cells + first, size - first, 1 / bandwidth, terms)
                    for j in range(min(<Py_ssize_t> BATCH, (size - first + WIDTH - 1) // WIDTH)):
                        precision = vmul(vload(self.precisions + first), own)
                        weight = vmul(precision, load_some(&weights[first], size - first))
                        store_some(scores + first, size - first, vmul(terms[j].score, weight))
                        weight = vmul(vmul(weight, terms[j].curvature), precision)
                        store_some(curvatures + first, size - first, vmul(weight, reciprocal))
                        first += WIDTH
        return result[0], result[1]

    def tame(self, bint centred, double turn, double n_levels, signed char[:, ::1] levels not None):
        cdef Py_ssize_t n_vectors = (self.size + WIDTH - 1) // WIDTH, size = self.size, row, j
        cdef double* cells = self.cells
        cdef double* work = self.work
        cdef signed char* out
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
                factor = vset(1 / (turn * max(spread.scale, 1e-300) if spread.scale > 0 else turn))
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
