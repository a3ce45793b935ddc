# Sums and scratch space for rows of any length.

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset

from simd cimport WIDTH, vadd, vec, vfma, vload, vmax, vset, vstore, vsub

cdef enum:
    LANES = 2 * WIDTH


cdef class Scratch:
    """Zeros that start at a vector's boundary, and live as long as this object."""

    cdef void* memory
    cdef double* cells

    def __cinit__(self, Py_ssize_t size):
        self.memory = PyMem_Malloc((size + WIDTH) * sizeof(double))
        if self.memory == NULL:
            raise MemoryError()
        self.cells = <double*> ((<size_t> self.memory // sizeof(vec) + 1) * sizeof(vec))
        memset(self.cells, 0, size * sizeof(double))

    def __dealloc__(self):
        PyMem_Free(self.memory)


cdef inline Py_ssize_t whole_pairs(Py_ssize_t count) noexcept nogil:
    """The count, rounded up to fill pairs of vectors."""
    return (count + LANES - 1) // LANES * LANES


cdef inline vec magnitude(vec u) noexcept nogil:
    return vmax(u, vsub(vset(0.0), u))


cdef inline vec load_some(const double* source, Py_ssize_t count) noexcept nogil:
    """A vector of the first cells, with zeros if there are too few."""
    cdef double lanes[WIDTH]
    cdef Py_ssize_t lane
    if count >= WIDTH:
        return vload(source)
    for lane in range(WIDTH):
        lanes[lane] = source[lane] if lane < count else 0.0
    return vload(lanes)


cdef inline void store_some(double* target, Py_ssize_t count, vec terms) noexcept nogil:
    """Store a vector's first lanes, and no more than ``count``."""
    cdef double lanes[WIDTH]
    cdef Py_ssize_t lane
    if count >= WIDTH:
        vstore(target, terms)
        return
    vstore(lanes, terms)
    for lane in range(count):
        target[lane] = lanes[lane]


cdef inline void add_to(double* sums, vec term) noexcept nogil:
    vstore(sums, vadd(vload(sums), term))


cdef inline double total(vec terms) noexcept nogil:
    """The sum of a vector's lanes."""
    cdef double lanes[WIDTH]
    cdef Py_ssize_t half = WIDTH // 2, lane
    vstore(lanes, terms)
    while half:
        for lane in range(half):
            lanes[lane] += lanes[lane + half]
        half //= 2
    return lanes[0]


cdef inline double dot(const double* first, const double* second, Py_ssize_t size) noexcept nogil:
    """The inner product of two rows. Four running sums keep the additions from waiting."""
    cdef vec sums[4]
    cdef Py_ssize_t j = 0, k
    for k in range(4):
        sums[k] = vset(0.0)
    while j + 4 * WIDTH <= size:
        for k in range(4):
            sums[k] = vfma(vload(first + j), vload(second + j), sums[k])
            j += WIDTH
    while j + WIDTH <= size:
        sums[0] = vfma(vload(first + j), vload(second + j), sums[0])
        j += WIDTH
    cdef double product = total(vadd(vadd(sums[0], sums[1]), vadd(sums[2], sums[3])))
    for k in range(j, size):
        product += first[k] * second[k]
    return product
