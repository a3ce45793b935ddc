# Products of bounded scores, which have one byte each, with a few vectors.
#
# BLAS would need the cells as floats, and would then copy them again. Here a tile of them is
# converted in the first-level cache, and the vectors lie across the lanes.

cimport cython

import numpy as np

from libc.string cimport memset

from simd cimport (
    FLOAT_WIDTH, WIDTH, fvec, fvfma, fvload, fvset, fvstore, vec, vfma, vload, vset, vstore
)

cdef enum:
    BREADTH = 8  # vectors in a group
    RUNNING = 12  # sums that stay in registers; a tile's sides are multiples of this
    TILE_ROWS = 24
    TILE_COLUMNS = 96


cdef inline void add_tile(
    const cython.floating* tile, Py_ssize_t stride, Py_ssize_t inner_stride, Py_ssize_t count,
    Py_ssize_t n_inner, const cython.floating* basis, cython.floating* sums,
) noexcept nogil:
    """sums[i] += sum over j of tile[i, j] * basis[j], for rows of BREADTH numbers."""
    cdef Py_ssize_t width = <Py_ssize_t> WIDTH if cython.floating is double else FLOAT_WIDTH
    cdef Py_ssize_t n_parts = BREADTH // width, n_rows = RUNNING // n_parts, _group, i, j
    cdef vec doubles[RUNNING]
    cdef fvec floats[RUNNING]
    cdef const cython.floating* terms
    cdef cython.floating cell
    for _group in range((count + n_rows - 1) // n_rows):
        for i in range(n_rows * n_parts):
            if cython.floating is double:
                doubles[i] = vload(sums + i * width)
            else:
                floats[i] = fvload(sums + i * width)
        for j in range(n_inner):
            for i in range(n_rows * n_parts):
                cell = tile[i // n_parts * stride + j * inner_stride]
                terms = basis + j * BREADTH + i % n_parts * width
                if cython.floating is double:
                    doubles[i] = vfma(vset(cell), vload(terms), doubles[i])
                else:
                    floats[i] = fvfma(fvset(cell), fvload(terms), floats[i])
        for i in range(n_rows * n_parts):
            if cython.floating is double:
                vstore(sums + i * width, doubles[i])
            else:
                fvstore(sums + i * width, floats[i])
        tile, sums = tile + n_rows * stride, sums + n_rows * BREADTH


def level_products(
    const signed char[:, ::1] levels, const cython.floating[:, :, ::1] groups, bint transposed
):
    cdef Py_ssize_t n_rows = levels.shape[0], size = levels.shape[1], down, across, i, j, group
    cdef Py_ssize_t count = size if transposed else n_rows, row, first, height, length
    cdef cython.floating tile[TILE_ROWS * TILE_COLUMNS]
    cdef const signed char* source
    if groups.shape[1] != n_rows + size - count or groups.shape[2] != BREADTH:
        raise ValueError("the levels and the groups of vectors do not agree in shape")
    result = np.zeros((groups.shape[0], count + RUNNING, BREADTH), f"f{sizeof(cython.floating)}")
    cdef cython.floating[:, :, ::1] out = result
    with nogil:
        memset(tile, 0, sizeof(tile))
        for down in range((n_rows + TILE_ROWS - 1) // TILE_ROWS):
            row = down * TILE_ROWS
            height = min(n_rows - row, <Py_ssize_t> TILE_ROWS)
            for across in range((size + TILE_COLUMNS - 1) // TILE_COLUMNS):
                first = across * TILE_COLUMNS
                length = min(size - first, <Py_ssize_t> TILE_COLUMNS)
                for i in range(height):
                    source = &levels[row + i, first]
                    for j in range(length):
                        tile[i * TILE_COLUMNS + j] = source[j]
                for group in range(groups.shape[0]):
                    if transposed:
                        add_tile(
                            tile, 1, TILE_COLUMNS, length, height, &groups[group, row, 0],
                            &out[group, first, 0],
                        )
                    else:
                        add_tile(
                            tile, TILE_COLUMNS, 1, height, length, &groups[group, first, 0],
                            &out[group, row, 0],
                        )
    return result[:, :count]


def level_squares(const signed char[:, ::1] levels, const double[:] weights):
    cdef Py_ssize_t size = levels.shape[1], row, j
    cdef const signed char* source
    cdef double weight
    if weights.shape[0] != levels.shape[0]:
        raise ValueError("there must be a weight for each row")
    result = np.zeros(size + 1)
    cdef double[::1] out = result
    cdef double* sums = &out[0]
    with nogil:
        for row in range(levels.shape[0] if size else 0):
            source, weight = &levels[row, 0], weights[row]
            for j in range(size):
                sums[j] += weight * (source[j] * source[j])
    return result[:size]
