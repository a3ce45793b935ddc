# Anderson's extrapolation of a fixed-point iteration.
# mfmodel/_native/dense.pyi has the formula.

cimport cython

import numpy as np


@cython.final
cdef class Anderson:
    cdef const double[::1] weights
    cdef double[:, :, ::1] changes  # of the image and of the step that led to it, as a ring
    cdef double[:, ::1] last  # those two themselves
    cdef double[:, ::1] products  # of the steps' changes
    cdef Scratch system
    cdef Py_ssize_t n_changes

    def __cinit__(self, const double[::1] weights not None, Py_ssize_t memory):
        if memory < 1:
            raise ValueError("the memory must hold a step")
        self.weights, self.n_changes = weights, -1
        self.changes = np.empty((memory, 2, weights.shape[0]))
        self.last = np.zeros((2, weights.shape[0]))
        self.products = np.empty((memory, memory))
        self.system = Scratch(memory * (memory + 1))

    def forget(self):
        self.n_changes = min(self.n_changes, 0)

    def extrapolate(self, const double[::1] point not None, const double[::1] image not None):
        cdef Py_ssize_t size = self.weights.shape[0], memory = self.changes.shape[0], j, a, b
        cdef Py_ssize_t newest = max(self.n_changes, 0) % memory
        cdef Py_ssize_t count = min(self.n_changes + 1, memory)
        cdef double* gram = self.system.cells
        cdef double* mixture = gram + memory * memory
        cdef double step
        if point.shape[0] != size or image.shape[0] != size:
            raise ValueError("the point, its image and the weights do not agree in shape")
        self.n_changes += 1
        result = np.array(image)
        cdef double[::1] out = result
        with nogil:
            for j in range(size):
                step = (image[j] - point[j]) * self.weights[j]
                self.changes[newest, 0, j] = image[j] - self.last[0, j]
                self.changes[newest, 1, j] = step - self.last[1, j]
                self.last[0, j], self.last[1, j] = image[j], step
            # The normal equations of the regression of the latest step on the steps' changes.
            for a in range(count if size else 0):
                mixture[a] = dot(&self.changes[a, 1, 0], &self.last[1, 0], size)
                step = dot(&self.changes[a, 1, 0], &self.changes[newest, 1, 0], size)
                self.products[a, newest] = self.products[newest, a] = step
            for a in range(count):
                for b in range(count):
                    gram[a * count + b] = self.products[a, b]
                gram[a * count + a] += 1e-10 * gram[a * count + a] + 1e-300  # steps may be alike
            factorise(gram, count)
            solve_lower(gram, count, mixture)
            solve_upper(gram, count, mixture)
            # Take the same mixture of the images' changes from the latest image.
            for a in range(count):
                step = mixture[a]
                for j in range(size):
                    out[j] -= step * self.changes[a, 0, j]
        return result if count else None
