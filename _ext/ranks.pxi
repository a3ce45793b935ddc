# Many exact quantiles of a long vector. A histogram finds the few cells that must be sorted.

import numpy as np

from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

cdef enum:
    OCTAVES = 16  # that the bins cover; the first and the last bin take the rest
    OCTAVES_BELOW = 11  # a typical size


cdef inline int64_t size_bits(double x) noexcept nogil:
    """As whole numbers, the bits of sizes are in the sizes' order."""
    cdef int64_t raw
    memcpy(&raw, &x, sizeof(double))
    return raw & INT64_MAX


cdef inline Py_ssize_t bin_of(double x, int shift, int64_t first, int64_t last) noexcept nogil:
    """The bin of |x|, from its exponent and leading digits; so bins widen with the size."""
    return min(max((size_bits(x) >> shift) - first, 0), last)


def ranked_sizes(const double[::1] errors, const Py_ssize_t[:] ranks):
    cdef Py_ssize_t size = errors.shape[0], n_ranks = ranks.shape[0], j, place
    cdef Py_ssize_t before = 0, n_kept = 0, k = 0
    cdef double sample[FEW + LANES]
    cdef int digits = 0
    if not n_ranks or ranks[0] < 0 or ranks[n_ranks - 1] >= size or np.any(np.diff(ranks) < 0):
        raise ValueError("the ranks must rise, and lie among the errors")
    while 32 << digits < size // 2 and digits < 11:
        digits += 1
    for j in range(FEW):
        sample[j] = fabs(errors[j * size // FEW])
    close_row(sample, FEW)
    cdef int shift = 52 - digits
    cdef double typical = quantile_of(sample, FEW, 0.5)
    cdef int64_t first = (size_bits(typical) >> shift) - (OCTAVES_BELOW << digits)
    cdef int64_t last = (OCTAVES << digits) - 1
    cdef Py_ssize_t[::1] counts = np.zeros(last + 1, np.intp)
    cdef unsigned char[::1] wanted = np.zeros(last + 1, np.uint8)
    among_kept = np.empty(n_ranks, np.intp)
    cdef Py_ssize_t[::1] places = among_kept
    # Count the cells in each bin, and mark the bins that hold one of the ranks.
    with nogil:
        for j in range(size):
            counts[bin_of(errors[j], shift, first, last)] += 1
        for place in range(last + 1):
            while k < n_ranks and ranks[k] < before + counts[place]:
                places[k], wanted[place] = n_kept + ranks[k] - before, True
                k += 1
            before, n_kept = before + counts[place], n_kept + wanted[place] * counts[place]
    # Copy and sort the cells of those bins alone.
    sizes = np.empty(n_kept + 1)
    cdef double[::1] kept = sizes
    with nogil:
        k = 0
        for j in range(size):
            kept[k] = fabs(errors[j])
            k += wanted[bin_of(errors[j], shift, first, last)]
    sizes[:n_kept].sort()
    return sizes[among_kept]
