# The sums of a sandwich variance that are no matrix products.

import numpy as np

from libc.string cimport memset

from simd cimport WIDTH, vadd, vdiv, vec, vfma, vmin, vmul, vset, vsub


cdef int check_alike(const double[:, ::1] first, const double[:, ::1] second) except -1:
    if first.shape[0] != second.shape[0] or first.shape[1] != second.shape[1]:
        raise ValueError("the scores and the other cells do not agree in shape")
    return 0


def variance_effects(const double[:, ::1] scores, const double[:, ::1] curvatures):
    cdef Py_ssize_t size = scores.shape[1], row, j, first
    cdef vec score, squares, hessian, effect, sums
    check_alike(scores, curvatures)
    result = np.empty(scores.shape[0])
    cdef double[::1] out = result
    with nogil:
        for row in range(scores.shape[0]):
            squares = hessian = sums = vset(0.0)
            for j in range((size + WIDTH - 1) // WIDTH):
                first = j * WIDTH
                score = load_some(&scores[row, first], size - first)
                squares = vfma(score, score, squares)
                hessian = vadd(hessian, load_some(&curvatures[row, first], size - first))
            squares, hessian = vset(1 / total(squares)), vset(-2 / total(hessian))
            for j in range((size + WIDTH - 1) // WIDTH):
                first = j * WIDTH
                score = load_some(&scores[row, first], size - first)
                effect = vmul(load_some(&curvatures[row, first], size - first), hessian)
                effect = vfma(vmul(score, score), squares, effect)
                sums = vfma(effect, effect, sums)
            out[row] = total(sums)
    return result


def inflate(
    const double[:, ::1] scores, const double[:, ::1] curvatures, double[:, ::1] in_unit,
    double[:, ::1] in_period, double greatest,
):
    cdef Py_ssize_t size = scores.shape[1], row, j, first, left, k
    cdef vec square, curvature, leverage, kept, own, inflation
    cdef vec sums[5]
    check_alike(scores, curvatures)
    check_alike(scores, in_unit)
    check_alike(scores, in_period)
    result = np.empty((5, scores.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for row in range(scores.shape[0]):
            for k in range(5):
                sums[k] = vset(0.0)
            for j in range((size + WIDTH - 1) // WIDTH):
                first, left = j * WIDTH, size - j * WIDTH
                square = load_some(&scores[row, first], left)
                square, curvature = vmul(square, square), load_some(&curvatures[row, first], left)
                own = vmin(vmul(load_some(&in_unit[row, first], left), curvature), vset(greatest))
                leverage = vmul(load_some(&in_period[row, first], left), curvature)
                leverage = vmin(leverage, vset(greatest))
                own, kept = vsub(vset(1.0), own), vsub(vset(1.0), leverage)
                inflation = vdiv(vset(1.0), vmul(own, kept))
                store_some(&in_unit[row, first], left, inflation)
                store_some(&in_period[row, first], left, vmul(square, inflation))
                sums[0] = vadd(sums[0], leverage)
                sums[1] = vadd(sums[1], curvature)
                sums[2] = vfma(curvature, kept, sums[2])
                sums[3] = vadd(sums[3], square)
                sums[4] = vfma(square, vmul(own, inflation), sums[4])
            for k in range(5):
                out[k, row] = total(sums[k])
    return result


def window_products(
    const double[:, :, :] terms, const double[:, :] multiples, const Py_ssize_t[:] places,
    const Py_ssize_t[:] lags,
):
    cdef Py_ssize_t n_rows = terms.shape[0], size = terms.shape[1], n_terms = terms.shape[2]
    cdef Py_ssize_t span = 1, width, row, j, a, b
    if not (
        multiples.shape[0] == lags.shape[0] == n_rows
        and multiples.shape[1] == places.shape[0] == size
    ):
        raise ValueError("the terms, their places and the lags do not agree in shape")
    if np.min(places, initial=0) < 0 or np.min(lags, initial=0) < 0:
        raise ValueError("places and lags must not be negative")
    for j in range(size):
        span = max(span, places[j] + 1)
    result = np.empty((n_rows, n_terms, n_terms))
    cdef double[:, :, ::1] out = result
    cdef Scratch scratch = Scratch((2 * n_terms + 3) * span + n_terms)
    cdef double* running = scratch.cells + span  # with zeros before, and the total after
    cdef double* moving = running + 2 * span
    cdef double* totals = moving + 2 * span * n_terms
    cdef double summed
    # The Bartlett-weighted sum equals the sum of products of moving sums over lags + 1 periods,
    # divided by that length. The moving sums are differences of running ones.
    with nogil:
        for row in range(n_rows):
            width = min(lags[row], span - 1) + 1
            for a in range(n_terms):
                memset(running, 0, (span + width) * sizeof(double))
                for j in range(size):
                    running[places[j]] = terms[row, j, a] * multiples[row, j]
                summed = 0.0
                for j in range(span + width):
                    summed += running[j]
                    running[j] = summed
                totals[a] = summed
                for j in range(span + width):
                    moving[2 * span * a + j] = running[j] - running[j - width]
                for b in range(a + 1):
                    summed = dot(moving + 2 * span * a, moving + 2 * span * b, span + width)
                    summed += (lags[row] - width + 1) * totals[a] * totals[b]  # wider windows
                    out[row, a, b] = out[row, b, a] = summed / (lags[row] + 1.0)
    return result
