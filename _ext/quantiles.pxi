# Quantiles and robust scales of rows, by selection. Nothing is sorted.
#
# A row in scratch space is followed by NaN up to a whole pair of vectors, and has room for one
# pair more.

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, floor, isnan, sqrt
from libc.string cimport memcpy

from simd cimport (
    WIDTH, vadd, vcount_less, vec, vload, vmax, vmin, vpack_less, vset, vstore, vsub, vwhere_less
)

cdef enum:
    FEW = LANES  # so many cells are ranked by comparing all pairs
    MOST_SAMPLED = 256
    MOST_COUNTS = 5

# These take the median and the mean of |x| to the deviation of a normal x.
cdef double MEDIAN_TO_SIGMA = 1.482602218505602, MEAN_TO_SIGMA = 1.2533141373155001
cdef double NEGLIGIBLE = 1e-10  # a spread this small, against the largest values, is rounding

cdef struct Spread:
    Py_ssize_t count  # of the cells that are not missing
    double center, scale
    bint tied


cdef inline void close_row(double* cells, Py_ssize_t count) noexcept nogil:
    """Follow a row of ``count`` cells with NaN, which no comparison counts."""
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
    """Copy the observed deviations from the centre, or their sizes. Returns how many there are."""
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
    """The number of cells that are less than the limit."""
    cdef Py_ssize_t count = 0, j
    for j in range((size + WIDTH - 1) // WIDTH):
        count += vcount_less(vload(cells + j * WIDTH), vset(limit))
    return count


cdef inline Py_ssize_t keep_side(
    double* cells, Py_ssize_t size, double pivot, bint below
) noexcept nogil:
    """Keep only the cells strictly below the pivot, or strictly above. Returns how many."""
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


cdef inline vec middle_of(vec a, vec b, vec c) noexcept nogil:
    """The median of three, in each lane."""
    return vmax(vmin(a, b), vmin(vmax(a, b), c))


cdef inline void guess_middle(const double* cells, Py_ssize_t size, double* limits) noexcept nogil:
    """Two cells that as a rule enclose the median: the extremes of some medians of medians."""
    cdef Py_ssize_t step = (size - WIDTH) // 17, half, j
    cdef double guesses[LANES]
    cdef vec thirds[3]
    for half in range(2):
        for j in range(3):
            thirds[j] = middle_of(vload(cells), vload(cells + 6 * step), vload(cells + 12 * step))
            cells += step
        vstore(guesses + half * WIDTH, middle_of(thirds[0], thirds[1], thirds[2]))
    limits[0] = limits[1] = guesses[0]
    for j in range(1, LANES):
        limits[0], limits[1] = min(limits[0], guesses[j]), max(limits[1], guesses[j])


cdef inline Py_ssize_t narrow(double* cells, Py_ssize_t size, Py_ssize_t* rank) noexcept nogil:
    """Keep only cells near the rank and the next, and return how many; all if that fails.

    Counting moves nothing and has no branches, so limits are sought by interpolating counts.
    """
    cdef double tried[2]
    cdef double low = -INFINITY, high = INFINITY, below = 0, up_to = size, n_less, margin, spacing
    cdef double wanted = rank[0]
    cdef vec counts[2]
    cdef vec x, one = vset(1.0)
    cdef Py_ssize_t _round, j, k, kept = 0
    guess_middle(cells, size, tried)
    for _round in range(MOST_COUNTS):
        counts[0] = counts[1] = vset(0.0)
        for j in range((size + WIDTH - 1) // WIDTH):
            x = vload(cells + j * WIDTH)
            for k in range(2):
                counts[k] = vadd(counts[k], vwhere_less(x, vset(tried[k]), one))
        for k in range(2):
            n_less = total(counts[k])
            if below <= n_less <= wanted:
                low, below = tried[k], n_less
            elif wanted + 1 < n_less <= up_to:
                high, up_to = tried[k], n_less
        spacing = (high - low) / (up_to - below)
        if not spacing < INFINITY:
            return size
        if up_to - below <= max(<Py_ssize_t> FEW, size // 8):
            break
        margin = 0.5 * sqrt(up_to - below) + (up_to - below) / 32
        tried[0] = max(low + spacing * (wanted + 1 - below - margin), low)
        tried[1] = min(low + spacing * (wanted + 1 - below + margin), high)
    for j in range((size + WIDTH - 1) // WIDTH):
        x = vload(cells + j * WIDTH)
        kept += vpack_less(
            vwhere_less(x, vset(low), one), vwhere_less(x, vset(high), one), x, cells + kept
        )
    close_row(cells, kept)
    rank[0] -= <Py_ssize_t> below
    return kept


cdef void select(double* cells, Py_ssize_t size, Py_ssize_t rank, double* pair) noexcept nogil:
    """The cell of this rank and the next, or infinity after the last. The row is used up."""
    cdef double ranked[FEW]
    cdef double pivot
    cdef Py_ssize_t j, kept
    pair[1] = INFINITY
    if size >= 3 * FEW and size < 3 * rank < 2 * size:
        size = narrow(cells, size, &rank)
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
    """The quantile of a packed row, interpolated linearly as in NumPy. The row is used up."""
    cdef double position = level * (count - 1), part = position - floor(position)
    cdef double pair[2]
    if count == 0:
        return NAN
    select(packed, count, <Py_ssize_t> position, pair)
    return pair[0] + part * (pair[1] - pair[0]) if part else pair[0]


cdef Spread spread_of(
    const double* cells, Py_ssize_t size, bint centred, double* work
) noexcept nogil:
    """A row's centre and robust standard deviation; see row_spreads in portable.pyi."""
    cdef double upper
    cdef Spread spread
    spread.center, spread.tied = 0.0, False
    if centred:
        spread.center = quantile_of(work, pack_observed(cells, size, 0.0, False, work), 0.5)
    spread.count = pack_observed(cells, size, spread.center, True, work)
    spread.scale = MEDIAN_TO_SIGMA * quantile_of(work, spread.count, 0.5)
    # One outlier must not make an ordinary row look tied.
    if spread.scale == 0 or count_beyond(cells, size, spread.center, spread.scale / NEGLIGIBLE):
        upper = quantile_of(work, pack_observed(cells, size, spread.center, True, work), 0.9)
        spread.tied = spread.scale <= NEGLIGIBLE * upper or upper == 0
        if spread.tied:
            spread.scale = MEAN_TO_SIGMA * mean_size(cells, size, spread.center)
    return spread


cdef Py_ssize_t count_beyond(
    const double* cells, Py_ssize_t size, double center, double limit
) noexcept nogil:
    """The number of cells that lie further than the limit from the centre."""
    cdef Py_ssize_t count = 0, j
    for j in range(size // WIDTH):
        count += vcount_less(vset(limit), magnitude(vsub(vload(cells + j * WIDTH), vset(center))))
    for j in range(size - size % WIDTH, size):
        count += limit < fabs(cells[j] - center)
    return count


cdef double mean_size(const double* cells, Py_ssize_t size, double center) noexcept nogil:
    """The mean absolute deviation of the observed cells from the centre."""
    cdef double sizes = 0.0
    cdef Py_ssize_t count = 0, j
    for j in range(size):
        if not isnan(cells[j]):
            sizes, count = sizes + fabs(cells[j] - center), count + 1
    return sizes / count


def pooled_scale(const double[::1] errors, double median=NAN):
    cdef Py_ssize_t size = errors.shape[0], count = size
    if size == 0:
        raise ValueError("there are no errors to measure")
    cdef double[::1] work = np.empty(size + LANES if isnan(median) else 1)
    cdef double pair[2]
    cdef double scale
    pair[0] = median
    with nogil:
        if isnan(median):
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
    cdef double[::1] quantiles = result
    cdef Scratch scratch = Scratch(size + LANES)
    cdef double* work = scratch.cells
    with nogil:
        for row in range(rows.shape[0]):
            copy_row(rows, row, work)
            quantiles[row] = quantile_of(work, pack_observed(work, size, 0.0, False, work), level)
    return result


def row_spreads(const double[:, :] rows, bint centred):
    cdef Py_ssize_t size = rows.shape[1], length = whole_pairs(size) + LANES, row
    result = np.empty((3, rows.shape[0]))
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch(2 * length)
    cdef Spread spread
    with nogil:
        for row in range(rows.shape[0]):
            copy_row(rows, row, scratch.cells)
            spread = spread_of(scratch.cells, size, centred, scratch.cells + length)
            out[0, row], out[1, row], out[2, row] = spread.center, spread.scale, spread.tied
    return result[0], result[1], result[2] == 1
