# Quantiles and robust scales of rows, by selection. Nothing is sorted.
#
# A row in scratch space is followed by NaN up to a whole pair of vectors, and has room for one
# pair more.

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, floor, isnan, sqrt
from libc.string cimport memcpy

from simd cimport WIDTH, vcount_less, vec, vload, vmin, vpack_less, vset, vstore, vsub

cdef enum:
    FEW = LANES  # so many cells are ranked by comparing all pairs
    MOST_SAMPLED = 256

# These take the median and the mean of |x| to the deviation of a normal x.
cdef double MEDIAN_TO_SIGMA = 1.482602218505602, MEAN_TO_SIGMA = 1.2533141373155001
cdef double NEGLIGIBLE = 1e-10  # a spread this small, against the largest values, is rounding

cdef struct Spread:
    Py_ssize_t count  # of the cells that are not missing
    double center, scale
    bint tied


cdef inline void close_row(double* cells, Py_ssize_t count) noexcept nogil:
    vstore(cells + count, vset(NAN))
    vstore(cells + count + WIDTH, vset(NAN))


cdef inline void copy_row(const double[:, :] rows, Py_ssize_t row, double* cells) noexcept nogil:
    cdef Py_ssize_t size = rows.shape[1], j
    if size and rows.strides[1] == sizeof(double):
        memcpy(cells, &rows[row, 0], size * sizeof(double))
    else:
        for j in range(size):
            cells[j] = rows[row, j]
    close_row(cells, size)


cdef inline vec zero_or_nan(vec x) noexcept nogil:
    """Less than one, unless x is NaN."""
    return vmin(vset(0.0), x)


cdef Py_ssize_t pack_observed(
    const double* cells, Py_ssize_t size, double center, bint absolute, double* packed
) noexcept nogil:
    """Copy the deviations from the centre, or their sizes, without the holes. Returns how many."""
    cdef Py_ssize_t count = 0, j
    cdef vec x
    for j in range(size // WIDTH):
        x = vsub(vload(cells + j * WIDTH), vset(center))
        x = magnitude(x) if absolute else x
        count += vpack_less(zero_or_nan(x), vset(1.0), x, packed + count)
    for j in range(size - size % WIDTH, size):
        packed[count] = fabs(cells[j] - center) if absolute else cells[j] - center
        count += not isnan(packed[count])
    close_row(packed, count)
    return count


cdef inline Py_ssize_t count_below(
    const double* cells, Py_ssize_t size, double limit
) noexcept nogil:
    cdef Py_ssize_t count = 0, j
    for j in range((size + WIDTH - 1) // WIDTH):
        count += vcount_less(vload(cells + j * WIDTH), vset(limit))
    return count


cdef inline Py_ssize_t keep_side(
    double* cells, Py_ssize_t size, double pivot, bint below
) noexcept nogil:
    cdef Py_ssize_t count = 0, j
    cdef vec x
    for j in range((size + WIDTH - 1) // WIDTH):
        x = vload(cells + j * WIDTH)
        if below:
            count += vpack_less(x, vset(pivot), x, cells + count)
        else:
            count += vpack_less(vset(pivot), x, x, cells + count)
    close_row(cells, count)
    return count


cdef double choose_pivot(const double* cells, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
    """A sample's cell just past the rank, towards the middle, so that the longer side goes."""
    cdef double sample[MOST_SAMPLED + LANES]
    cdef double pair[2]
    cdef Py_ssize_t count = min(max(<Py_ssize_t> sqrt(size) // 2, FEW), MOST_SAMPLED), j
    cdef double share = (rank + 0.5) / size, margin = sqrt(share * (1 - share) / count)
    cdef unsigned long long place = 0
    for j in range(count):  # golden-ratio spacing falls in step with no pattern
        place = (place + 40503) & 65535
        sample[j] = cells[place * size >> 16]
    close_row(sample, count)
    share = min(share + margin, 0.5) if share < 0.5 else max(share - margin, 0.5)
    select(sample, count, <Py_ssize_t> (share * count), pair)
    return pair[0]


cdef void select(double* cells, Py_ssize_t size, Py_ssize_t rank, double* pair) noexcept nogil:
    """The cell of this rank and the next, or infinity after the last. The row is used up."""
    cdef double ranked[FEW]
    cdef double pivot
    cdef Py_ssize_t j, kept
    pair[1] = INFINITY
    while size > FEW:
        pivot = choose_pivot(cells, size, rank)
        if rank < count_below(cells, size, pivot):
            size, pair[1] = keep_side(cells, size, pivot, True), pivot
            continue
        kept = keep_side(cells, size, pivot, False)
        rank, size = rank - (size - kept), kept
        if rank < 0:
            pair[0] = pivot
            if rank < -1:
                pair[1] = pivot
            for j in range(size if rank == -1 else 0):
                pair[1] = min(pair[1], cells[j])
            return
    # Equal cells share the first of their places, and leave the others as they were.
    for j in range(FEW):
        ranked[j] = -INFINITY
    for j in range(size):
        ranked[count_below(cells, size, cells[j])] = cells[j]
    pair[0] = -INFINITY
    for j in range(rank + 1):
        pair[0] = max(pair[0], ranked[j])
    if rank + 1 < size:
        pair[1] = max(pair[0], ranked[rank + 1])


cdef double quantile_of(double* packed, Py_ssize_t count, double level) noexcept nogil:
    cdef double position = level * (count - 1), part = position - floor(position)
    cdef double pair[2]
    if count == 0:
        return NAN
    select(packed, count, <Py_ssize_t> position, pair)
    return pair[0] + part * (pair[1] - pair[0]) if part else pair[0]


cdef Spread spread_of(
    const double* cells, Py_ssize_t size, bint centred, double* work
) noexcept nogil:
    """The median size of the deviations or, where that vanishes, their mean; as normal ones'."""
    cdef double upper
    cdef Spread found
    found.center, found.tied = 0.0, False
    if centred:
        found.center = quantile_of(work, pack_observed(cells, size, 0.0, False, work), 0.5)
    found.count = pack_observed(cells, size, found.center, True, work)
    found.scale = MEDIAN_TO_SIGMA * quantile_of(work, found.count, 0.5)
    # One wild value must not make an ordinary row look tied.
    if found.scale == 0 or count_beyond(cells, size, found.center, found.scale / NEGLIGIBLE):
        upper = quantile_of(work, pack_observed(cells, size, found.center, True, work), 0.9)
        found.tied = found.scale <= NEGLIGIBLE * upper or upper == 0
        if found.tied:
            found.scale = MEAN_TO_SIGMA * mean_size(cells, size, found.center)
    return found


cdef Py_ssize_t count_beyond(
    const double* cells, Py_ssize_t size, double center, double limit
) noexcept nogil:
    cdef Py_ssize_t count = 0, j
    for j in range(size // WIDTH):
        count += vcount_less(vset(limit), magnitude(vsub(vload(cells + j * WIDTH), vset(center))))
    for j in range(size - size % WIDTH, size):
        count += limit < fabs(cells[j] - center)
    return count


cdef double mean_size(const double* cells, Py_ssize_t size, double center) noexcept nogil:
    cdef double sizes = 0.0
    cdef Py_ssize_t count = 0, j
    for j in range(size):
        if not isnan(cells[j]):
            sizes, count = sizes + fabs(cells[j] - center), count + 1
    return sizes / count


def pooled_scale(const double[::1] errors, bint ordered=False):
    cdef Py_ssize_t size = errors.shape[0], count = size
    if size == 0:
        raise ValueError("there are no errors to measure")
    cdef double[::1] work = np.empty(1 if ordered else size + LANES)
    cdef double pair[2]
    cdef double scale
    pair[0] = errors[size // 2]
    with nogil:
        if not ordered:
            count = pack_observed(&errors[0], size, 0.0, True, &work[0])
            if count:
                select(&work[0], count, count // 2, pair)
        scale = MEDIAN_TO_SIGMA * pair[0]
        if scale == 0 or count_beyond(&errors[0], size, 0.0, pair[0] / NEGLIGIBLE) > count // 10:
            scale = MEAN_TO_SIGMA * mean_size(&errors[0], size, 0.0)
    return scale


def row_quantiles(const double[:, :] rows, double level):
    cdef Py_ssize_t size = rows.shape[1], row
    if not 0 <= level <= 1:
        raise ValueError("the level must lie between 0 and 1")
    result = np.empty(rows.shape[0])
    cdef double[::1] found = result
    cdef Scratch scratch = Scratch(size + LANES)
    cdef double* work = scratch.cells
    with nogil:
        for row in range(rows.shape[0]):
            copy_row(rows, row, work)
            found[row] = quantile_of(work, pack_observed(work, size, 0.0, False, work), level)
    return result


def row_spreads(const double[:, :] rows, bint centred):
    cdef Py_ssize_t size = rows.shape[1], length = whole_pairs(size) + LANES, row
    result = np.empty((3, rows.shape[0]))
    cdef double[:, ::1] found = result
    cdef Scratch scratch = Scratch(2 * length)
    cdef Spread spread
    with nogil:
        for row in range(rows.shape[0]):
            copy_row(rows, row, scratch.cells)
            spread = spread_of(scratch.cells, size, centred, scratch.cells + length)
            found[0, row], found[1, row], found[2, row] = spread.center, spread.scale, spread.tied
    return result[0], result[1], result[2] == 1
