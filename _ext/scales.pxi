# Rows' noise scales, drawn together. mfmodel/_core/scales.py gives the method.

import numpy as np

from libc.math cimport NAN, exp, isnan, log, sqrt


def shrunk_scales(
    const double[::1] logs, const Py_ssize_t[:] counts, double cell_variance, double least,
    double furthest,
):
    cdef Py_ssize_t size = logs.shape[0], n_known = 0, n_cells = 0, i
    cdef double center = 0.0, spread = 0.0, lowest, noise, limit, middle
    if counts.shape[0] != size:
        raise ValueError("there must be a count for each row")
    result = np.empty(size)
    cdef double[::1] scales = result
    cdef Scratch scratch = Scratch(2 * (size + LANES))
    cdef double* found = scratch.cells
    cdef double* work = found + size + LANES
    with nogil:
        for i in range(size):
            found[i] = logs[i] if counts[i] > 0 else NAN
        lowest = quantile_of(work, pack_observed(found, size, 0.0, False, work), 0.5)
        lowest += 2 * log(least)
        for i in range(size):
            if not isnan(found[i]):
                found[i] = max(found[i], lowest)
                center += counts[i] * found[i]
                n_known, n_cells = n_known + 1, n_cells + counts[i]
        center /= max(n_cells, 1)
        for i in range(size):
            if not isnan(found[i]):
                found[i] -= center
                spread += (found[i] * found[i] - cell_variance / counts[i]) / n_known
        for i in range(size):
            if not isnan(found[i]):
                noise = cell_variance / counts[i]
                limit = furthest * sqrt(noise)
                middle = found[i] * noise / (noise + max(spread, 0.0))
                found[i] = exp(found[i] - min(max(middle, -limit), limit))
        middle = quantile_of(work, pack_observed(found, size, 0.0, False, work), 0.5)
        for i in range(size):
            scales[i] = 1.0 if isnan(found[i]) else max(found[i] / middle, least)
    return result
