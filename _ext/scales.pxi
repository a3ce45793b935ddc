# Rows' noise scales, shrunk towards their mean. mfmodel/_native/portable.pyi has the formula.

import numpy as np

from libc.math cimport NAN, exp, isnan, log, sqrt


def shrunk_scales(
    const double[::1] logs, const Py_ssize_t[:] counts, double cell_variance, double least,
    double furthest,
):
    cdef Py_ssize_t size = logs.shape[0], n_known = 0, n_cells = 0, i
    cdef double center = 0.0, true_variance = 0.0, lowest, noise, limit, shift, middle
    if counts.shape[0] != size:
        raise ValueError("there must be a count for each row")
    result = np.empty(size)
    cdef double[::1] scales = result
    cdef Scratch scratch = Scratch(2 * (size + LANES))
    cdef double* values = scratch.cells  # the logs, then their deviations, and then the scales
    cdef double* work = values + size + LANES
    with nogil:
        for i in range(size):
            values[i] = logs[i] if counts[i] > 0 else NAN
        lowest = quantile_of(work, pack_observed(values, size, 0.0, False, work), 0.5)
        lowest += 2 * log(least)
        for i in range(size):
            if not isnan(values[i]):
                values[i] = max(values[i], lowest)
                center += counts[i] * values[i]
                n_known, n_cells = n_known + 1, n_cells + counts[i]
        center /= max(n_cells, 1)
        for i in range(size):
            if not isnan(values[i]):
                values[i] -= center
                true_variance += (values[i] * values[i] - cell_variance / counts[i]) / n_known
        for i in range(size):
            if not isnan(values[i]):
                noise = cell_variance / counts[i]
                limit = furthest * sqrt(noise)
                shift = values[i] * noise / (noise + max(true_variance, 0.0))
                values[i] = exp(values[i] - min(max(shift, -limit), limit))
        middle = quantile_of(work, pack_observed(values, size, 0.0, False, work), 0.5)
        for i in range(size):
            scales[i] = 1.0 if isnan(values[i]) else max(values[i] / middle, least)
    return result
