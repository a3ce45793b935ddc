"""Exact quantile regressions, by a simplex method that may start anywhere.

The method keeps p directions in which the coefficients can move. A direction is free, or belongs
to a cell that is fitted exactly and moves that cell alone off the fit. Each pivot follows the
steepest direction to the lowest point on its line, past any number of other cells (Barrodale and
Roberts), and gives it to the cell that it meets there. All directions start free.
"""

from libc.math cimport fabs, isnan
from libc.stdint cimport uint64_t

import numpy as np

cdef double FLAT = 1e-11  # a slope this small, against the sum of its terms, is rounding
cdef double COLLINEAR = 1e-11  # a direction whose effects cancel to this share moves no cell
cdef double TINY = 1e-200  # the scale of the random residuals that break ties
cdef double FAR = 1e3  # a path through fits so many times the final one's size has lost digits
cdef int MAX_ROUNDS = 4  # a row is then solved again from fresh residuals, up to so many times


cdef struct Work:
    Py_ssize_t n            # observed cells
    Py_ssize_t p            # regressors
    double quantile
    uint64_t state          # of the random numbers that break ties
    double* coefficients    # p
    double* sizes           # p: each regressor's sum of absolute values
    double* directions      # p x p, a direction in each row
    double* effects         # p x n: how each direction moves each cell's fit
    double* residuals       # n: exactly zero in the cells that own a direction, and only there
    double* scores          # n
    double* distances       # n, like the next two: the cells ahead on a line
    double* weights
    Py_ssize_t* cells
    Py_ssize_t* owners      # p: each direction's cell, or -1


cdef void load(
    Work* work, const double[:, :] values, const double[:, :, :] varying,
    const double[:, :] design, Py_ssize_t row,
) noexcept nogil:
    """Gather a row's observed cells, and free every direction."""
    cdef Py_ssize_t i, j, n = 0, p = work.p, m = varying.shape[0]
    cdef double* effect
    cdef double size, coefficient
    for i in range(values.shape[1]):
        work.cells[n], work.residuals[n] = i, values[row, i]
        n += not isnan(values[row, i])
    work.n, work.state = n, 0
    for j in range(p):
        effect, coefficient, size = work.effects + j * n, work.coefficients[j], 0.0
        for i in range(n):
            effect[i] = varying[j, row, work.cells[i]] if j < m else design[work.cells[i], j - m]
            work.residuals[i] -= coefficient * effect[i]
            size += fabs(effect[i])
        work.sizes[j], work.owners[j] = size, -1
        for i in range(p):
            work.directions[j * p + i] = i == j


cdef void score(Work* work) noexcept nogil:
    """Set the loss's slope in each cell.

    A cell that lies on the fit by a tie gets a random residual, too small to alter any other
    number. Every pivot then descends, so none can cycle.
    """
    cdef Py_ssize_t i, j
    cdef double quantile = work.quantile
    for j in range(work.p):
        if work.owners[j] >= 0:
            work.residuals[work.owners[j]] = 1.0
    for i in range(work.n):
        if work.residuals[i] == 0:
            work.state = work.state * 6364136223846793005ULL + 1442695040888963407ULL
            work.residuals[i] = TINY * (<double>(work.state >> 12) - 2.0 ** 51 + 0.5)
        work.scores[i] = quantile - <double>(work.residuals[i] < 0)
    for j in range(work.p):
        if work.owners[j] >= 0:
            work.residuals[work.owners[j]] = work.scores[work.owners[j]] = 0.0


cdef Py_ssize_t steepest(Work* work, double* sign, double* descent) noexcept nogil:
    """The direction that descends fastest, with its sign and rate; -1 at the optimum."""
    cdef Py_ssize_t i, j, best = -1
    cdef double slope, length, gross, forward, backward, rate, steepness = 0.0
    cdef const double* effect
    for j in range(work.p):
        effect, slope, length, gross = work.effects + j * work.n, 0.0, 0.0, 0.0
        for i in range(work.n):
            slope += work.scores[i] * effect[i]
            length += fabs(effect[i])
        forward, backward = slope, -slope
        if work.owners[j] >= 0:
            forward -= 1 - work.quantile
            backward -= work.quantile
        else:
            for i in range(work.p):
                gross += fabs(work.directions[j * work.p + i]) * work.sizes[i]
            if length <= COLLINEAR * gross:
                continue
        rate = max(forward, backward) - FLAT * length
        if rate > steepness * length:
            best, steepness = j, rate / length
            sign[0], descent[0] = 1.0 if forward > backward else -1.0, rate
    return best


cdef Py_ssize_t lowest_cell(
    Work* work, const double* effect, double sign, double descent
) noexcept nogil:
    """The cell at which a line stops descending: a weighted quantile, found by selection."""
    cdef Py_ssize_t i, kept, count = 0, cell = -1
    cdef double pivot, distance, before, through
    cdef double* distances = work.distances
    cdef double* weights = work.weights
    cdef bint nearer
    for i in range(work.n):
        distances[count], weights[count] = fabs(work.residuals[i]), fabs(effect[i])
        work.cells[count] = i
        count += sign * effect[i] * work.residuals[i] > 0
    for i in range(count):
        distances[i] /= weights[i]
    while count:
        # The nearer of two is the better guess, since a warm start stops early on the line.
        i = count // 3 if distances[count // 3] < distances[2 * count // 3] else 2 * count // 3
        pivot, cell, before, through = distances[i], work.cells[i], 0.0, 0.0
        for i in range(count):
            before += weights[i] * <double>(distances[i] < pivot)
            through += weights[i] * <double>(distances[i] <= pivot)
        if before < descent <= through:
            break
        nearer = descent <= before
        if not nearer:
            descent -= through
        kept = 0
        for i in range(count):
            distance = distances[i]
            distances[kept], weights[kept], work.cells[kept] = distance, weights[i], work.cells[i]
            kept += (distance < pivot) if nearer else (distance > pivot)
        count = kept
    return cell


cdef inline void subtract(
    double* target, double multiple, const double* source, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] -= multiple * source[i]


cdef void pivot_on(Work* work, Py_ssize_t chosen, Py_ssize_t cell) noexcept nogil:
    """Move along a direction until it fits ``cell``, and turn the others to leave that cell be."""
    cdef Py_ssize_t j, n = work.n, p = work.p
    cdef double* effect = work.effects + chosen * n
    cdef double* direction = work.directions + chosen * p
    cdef double multiple, inverse = 1 / effect[cell]
    for j in range(n):
        effect[j] *= inverse
    for j in range(p):
        direction[j] *= inverse
    effect[cell], work.owners[chosen] = 1.0, cell
    multiple = work.residuals[cell]
    subtract(work.residuals, multiple, effect, n)
    subtract(work.coefficients, -multiple, direction, p)
    for j in range(p):
        if j != chosen:
            multiple = work.effects[j * n + cell]
            subtract(work.effects + j * n, multiple, effect, n)
            subtract(work.directions + j * p, multiple, direction, p)


cdef double fit_size(Work* work) noexcept nogil:
    """A bound on the sum of the absolute fitted values."""
    cdef Py_ssize_t j
    cdef double size = 0.0
    for j in range(work.p):
        size += fabs(work.coefficients[j]) * work.sizes[j]
    return size


cdef bint descend(Work* work) noexcept nogil:
    """Pivot to the optimum. False if rounding may have spoilt it, as after a start far away."""
    cdef Py_ssize_t chosen, cell, _
    cdef double sign = 0.0, descent = 0.0, largest = 0.0
    for _ in range(1000 + 100 * work.p):
        largest = max(largest, fit_size(work))
        score(work)
        chosen = steepest(work, &sign, &descent)
        if chosen < 0:
            return largest <= FAR * fit_size(work)
        cell = lowest_cell(work, work.effects + chosen * work.n, sign, descent)
        if cell < 0:
            break
        pivot_on(work, chosen, cell)
    return False


cdef double total_loss(Work* work) noexcept nogil:
    """The sum of the check losses u * (quantile - [u < 0]) over the residuals u."""
    cdef Py_ssize_t i
    cdef double total = 0.0
    for i in range(work.n):
        total += work.residuals[i] * (work.quantile - <double>(work.residuals[i] < 0))
    return total


def regress(
    const double[:, :] values,
    const double[:, :, :] varying,
    const double[:, :] design,
    double[:, ::1] coefficients,
    double quantile,
):
    cdef Py_ssize_t row, n_rows = values.shape[0], n = values.shape[1], p = coefficients.shape[1]
    if (
        (varying.shape[1], varying.shape[2], design.shape[0]) != (n_rows, n, n)
        or (coefficients.shape[0], p) != (n_rows, varying.shape[0] + design.shape[1])
    ):
        raise ValueError("The shapes of values, varying, design and coefficients do not agree.")
    losses = np.empty(n_rows)
    cdef double[::1] row_losses = losses
    cdef double[::1] floats = np.empty((p + 4) * n + (p + 1) * p + 1)
    cdef Py_ssize_t[::1] integers = np.empty(n + p + 1, dtype=np.intp)
    cdef Work work
    cdef int _
    work.n, work.p, work.quantile = n, p, quantile
    work.sizes = &floats[0]
    work.directions = work.sizes + p
    work.effects = work.directions + p * p
    work.residuals = work.effects + p * n
    work.scores = work.residuals + n
    work.distances = work.scores + n
    work.weights = work.distances + n
    work.owners = &integers[0]
    work.cells = work.owners + p
    with nogil:
        for row in range(n_rows):
            work.coefficients = &coefficients[row, 0] if p else NULL
            for _ in range(MAX_ROUNDS):
                load(&work, values, varying, design, row)
                if descend(&work):
                    break
            row_losses[row] = total_loss(&work)
    return losses
