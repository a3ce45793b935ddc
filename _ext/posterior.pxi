# One side's rows under their Student prior. mfmodel/_core/shrinkage.py gives the model,
# and mfmodel/_native/dense.pyi the equations.

cimport cython

import numpy as np


@cython.final
cdef class Posterior:
    cdef readonly object precisions, shares, power, prior, totals
    cdef Py_ssize_t n_rows, size
    cdef const double[:, :] rows
    cdef double[::1] _precisions, _shares, _power, _prior, _totals
    cdef Scratch scratch
    cdef double* counts
    cdef double* tightness  # tau: each row's precision, with the Student as a mixture of normals
    cdef double* variances  # n_rows x size, and so are the penalties
    cdef double* penalties
    cdef double* mean_variances  # size: the rows' variances, averaged by their shares
    cdef double* work  # size x (size + 1)

    def __cinit__(
        self, const double[:, :] rows not None, const Py_ssize_t[:] counts not None,
        const double[:] scales not None, const double[:] other_scales not None,
    ):
        cdef Py_ssize_t n_rows = rows.shape[0], size = rows.shape[1], i, a
        cdef double other_precision = 0.0, whole = 0.0
        if counts.shape[0] != n_rows or scales.shape[0] != n_rows:
            raise ValueError("there must be a count and a scale for each row")
        self.rows, self.n_rows, self.size = rows, n_rows, size
        self._precisions = self.precisions = np.empty(n_rows)
        self._shares = self.shares = np.empty(n_rows)
        self._power = self.power = np.zeros(size)
        self._prior = self.prior = np.zeros(size)
        self._totals = self.totals = np.zeros(size)
        self.scratch = Scratch(2 * n_rows * (size + 1) + size * (size + 2))
        self.counts = self.scratch.cells
        self.tightness = self.counts + n_rows
        self.variances = self.tightness + n_rows
        self.penalties = self.variances + n_rows * size
        self.mean_variances = self.penalties + n_rows * size
        self.work = self.mean_variances + size
        for i in range(other_scales.shape[0]):
            other_precision += 1 / (other_scales[i] * other_scales[i] * other_scales.shape[0])
        for i in range(n_rows):
            self.counts[i], self.tightness[i] = max(counts[i], 1), 1.0
            self._precisions[i] = self.counts[i] * other_precision / (scales[i] * scales[i])
            whole += self._precisions[i]
        for i in range(n_rows):
            self._shares[i] = self._precisions[i] / whole
            for a in range(size):
                self._power[a] += self._shares[i] * rows[i, a] * rows[i, a]
        if size:
            make_positive(&self._power[0], size)

    cdef int check(self, Py_ssize_t size) except -1:
        if size != self.size:
            raise ValueError("the two sides and the prior must have the same factors")
        return 0

    cdef inline double moment(self, Py_ssize_t i, Py_ssize_t a) noexcept nogil:
        """The posterior mean of the square of row i's entry a."""
        return self.rows[i, a] * self.rows[i, a] + self.variances[i * self.size + a]

    cdef void find_prior(self) noexcept nogil:
        """prior[a] = the mean of the rows' moments, weighted by their tightness."""
        cdef Py_ssize_t i, a
        cdef double whole = 0.0, weighted_moments
        for i in range(self.n_rows):
            whole += self.tightness[i]
        for a in range(self.size):
            weighted_moments = 0.0
            for i in range(self.n_rows):
                weighted_moments += self.tightness[i] * self.moment(i, a)
            self._prior[a] = weighted_moments / whole
        make_positive(&self._prior[0], self.size)

    cdef void tighten(self, const double* prior, double df) noexcept nogil:
        """tightness[i] = (df + size) / (df + sum over a of moment(i, a) / prior[a])."""
        cdef Py_ssize_t i, a
        cdef double distance
        for a in range(self.size):
            self.work[a] = 1 / prior[a]
        for i in range(self.n_rows):
            distance = df
            for a in range(self.size):
                distance += self.moment(i, a) * self.work[a]
            self.tightness[i] = (df + self.size) / distance

    cdef void find_penalties(
        self, const double* prior, Posterior other, double variance, double df
    ) noexcept nogil:
        """Update the tightness, then each row's ridges and variances, and the means of those two.
        """
        cdef Py_ssize_t i, a
        cdef double ratio, penalty, own, penalties, variances
        self.tighten(prior, df)
        for a in range(self.size):
            ratio, penalties, variances = variance / prior[a], 0.0, 0.0
            for i in range(self.n_rows):
                penalty = self.tightness[i] * ratio + self._precisions[i] * other.mean_variances[a]
                own = variance / (penalty + self._precisions[i] * other._power[a])
                self.penalties[i * self.size + a], self.variances[i * self.size + a] = penalty, own
                penalties += penalty
                variances += self._shares[i] * own
            self._totals[a], self.mean_variances[a] = penalties / self.n_rows, variances
        make_positive(&self._totals[0], self.size)

    def learn(self, Posterior other not None, double variance, double df):
        self.check(other.size)
        if self.size:
            with nogil:
                self.find_prior()
                self.tighten(&self._prior[0], df)
                self.find_prior()
                self.find_penalties(&self._prior[0], other, variance, df)

    def penalise(
        self, const double[::1] prior not None, Posterior other not None, double variance, double df
    ):
        self.check(other.size)
        self.check(prior.shape[0])
        if self.size:
            self.find_penalties(&prior[0], other, variance, df)

    def row_penalties(self, const double[:] totals not None):
        cdef Py_ssize_t i, a
        self.check(totals.shape[0])
        result = np.zeros(self.n_rows)
        cdef double[::1] row_weights = result
        for i in range(self.n_rows):
            for a in range(self.size):
                row_weights[i] += self.penalties[i * self.size + a] / (totals[a] * self.size)
        return result

    def retained(
        self, Posterior other not None, const double[:] by_row not None,
        const double[:] by_factor not None, double across, Py_ssize_t n_regressors, double greatest,
    ):
        cdef Py_ssize_t size = self.size, i, a, b
        cdef double* gram = self.work
        cdef double* row = gram + size * size
        cdef double mean_count = 0.0, all_free = 0.0, n_free, information, distance
        self.check(other.size)
        self.check(by_factor.shape[0])
        if by_row.shape[0] != self.n_rows:
            raise ValueError("there must be a penalty for each row")
        result = np.empty(self.n_rows)
        cdef double[::1] kept = result
        with nogil:
            for a in range(size * size):
                gram[a] = 0.0
            for i in range(self.n_rows):
                mean_count += self.counts[i] / self.n_rows
                for a in range(size):
                    for b in range(a + 1):
                        gram[a * size + b] += self._shares[i] * self.rows[i, a] * self.rows[i, b]
            for a in range(size):
                gram[a * size + a] += across * by_factor[a] + 1e-12 * self._power[a]
            factorise(gram, size)
            for i in range(self.n_rows):
                n_free = 0.0
                for a in range(size):
                    information = self._precisions[i] * other._power[a]
                    n_free += information / (information + by_row[i] * by_factor[a])
                    row[a] = self.rows[i, a]
                solve_lower(gram, size, row)
                distance = dot(row, row, size) * self._shares[i] * mean_count
                kept[i] = 1 - min((n_regressors + n_free) / self.counts[i], greatest)
                kept[i] *= 1 - min(distance / self.counts[i], greatest)
                all_free += n_free
        return result, all_free / self.n_rows
