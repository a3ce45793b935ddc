# A block of regressions on one design, each in its own vector lane.
#
# No sum crosses lanes, so a row's result depends neither on its neighbours nor on the threads.
# A lane-wise quantity is a pair of vectors. Regressors are ordered: those that vary by row, the
# shared ones whose coefficients are fixed, the shared ones whose coefficients are free.

from libc.stdlib cimport calloc, free
from libc.string cimport memset

from simd cimport (
    WIDTH, prefetch, vadd, vdiv, vec, vfma, vload, vmul, vset, vsub, vtranspose, vwhere_less
)

cdef enum:
    SPAN = 64  # observations handled at a time; their buffers stay in the first-level cache
    GROUP = 5  # table columns summed at a time; AVX2 has registers for ten running sums

cdef struct Block:
    Py_ssize_t n_varying, n_fixed, n_shared  # n_shared counts the free ones only
    Py_ssize_t n_penalised  # the last so many coefficients
    Py_ssize_t table_width
    bint weighted
    const double* column_standards  # each observation's centre and factor, or NULL
    bint has_row_standards
    void* memory
    vec* cells  # SPAN
    vec* weights  # SPAN
    vec* scores  # SPAN
    vec* scratch  # SPAN
    vec* cell_weights  # SPAN; read only if weighted
    vec* varying  # n_varying x SPAN
    vec* coefficients  # n_varying + n_fixed + n_shared
    vec* bandwidths  # 1
    vec* row_standards  # 2: the centre and the factor
    vec* penalties  # n_shared, of which the first n_penalised are used
    vec* gradient  # the free shared regressors, then the varying ones
    vec* shared_gram  # packed lower triangle
    vec* cross_gram  # n_varying rows, each laid out like the gradient
    vec* system  # n_free x n_free
    vec* step  # n_free


cdef inline Py_ssize_t triangle(Py_ssize_t count) noexcept nogil:
    """The number of entries in the lower triangle of a matrix with so many rows."""
    return count * (count + 1) // 2


cdef inline Py_ssize_t row_width(const Block* block) noexcept nogil:
    """The number of free regressors, which is the length of the gradient."""
    return block.n_shared + block.n_varying


cdef inline Py_ssize_t table_width(Py_ssize_t n_fixed, Py_ssize_t n_shared) noexcept nogil:
    """A table row: the shared regressors, the free ones' products, its weight, and 1 / scale."""
    return n_fixed + n_shared + triangle(n_shared) + 2


cdef int open_block(
    Block* block, Py_ssize_t n_varying, Py_ssize_t n_fixed, Py_ssize_t n_shared
) except -1:
    """Allocate one aligned run of zeros, and point each of the block's arrays into it."""
    cdef Py_ssize_t n_free = n_varying + n_shared
    block.n_varying, block.n_fixed, block.n_shared = n_varying, n_fixed, n_shared
    block.table_width = table_width(n_fixed, n_shared)
    cdef Py_ssize_t n_pairs = (
        (5 + n_varying) * SPAN + n_fixed + n_free * (n_free + 2) + 3 + n_shared
        + (1 + n_varying) * row_width(block) + triangle(n_shared)
    )
    block.memory = calloc(2 * n_pairs + 1, sizeof(vec))
    if block.memory == NULL:
        raise MemoryError()
    block.cells = <vec*> ((<size_t> block.memory // sizeof(vec) + 1) * sizeof(vec))
    block.weights = block.cells + 2 * SPAN
    block.scores = block.weights + 2 * SPAN
    block.scratch = block.scores + 2 * SPAN
    block.cell_weights = block.scratch + 2 * SPAN
    block.varying = block.cell_weights + 2 * SPAN
    block.coefficients = block.varying + 2 * SPAN * n_varying
    block.bandwidths = block.coefficients + 2 * (n_fixed + n_free)
    block.row_standards = block.bandwidths + 2
    block.penalties = block.row_standards + 4
    block.gradient = block.penalties + 2 * n_shared
    block.shared_gram = block.gradient + 2 * row_width(block)
    block.cross_gram = block.shared_gram + 2 * triangle(n_shared)
    block.system = block.cross_gram + 2 * n_varying * row_width(block)
    block.step = block.system + 2 * n_free * n_free
    return 0


cdef void close_block(Block* block) noexcept nogil:
    free(block.memory)


cdef inline void clear_sums(Block* block) noexcept nogil:
    """Set the gradient and both Gram matrices, which lie side by side, to zero."""
    memset(block.gradient, 0, (block.system - block.gradient) * sizeof(vec))


cdef inline void gather(
    const double* source, Py_ssize_t row_stride, Py_ssize_t column_stride,
    Py_ssize_t n_rows, Py_ssize_t n_columns, vec* target,
) noexcept nogil:
    """Copy rows into lanes; strides are in bytes. Spare lanes repeat the last row."""
    cdef const char* starts[LANES]
    cdef const double* column
    cdef vec square[WIDTH]
    cdef Py_ssize_t lane, j, half, done = 0
    if n_rows == LANES and row_stride == sizeof(double):
        for j in range(n_columns):
            column = <const double*> (<const char*> source + j * column_stride)
            for lane in range(0, LANES + 1, 8):  # the next span's cache lines, which lie far apart
                prefetch(<const void*> (<size_t> (column + lane) + SPAN * column_stride))
            target[2 * j] = vload(column)
            target[2 * j + 1] = vload(column + WIDTH)
        return
    for lane in range(LANES):
        starts[lane] = <const char*> source + min(lane, n_rows - 1) * row_stride
    while column_stride == sizeof(double) and done + WIDTH <= n_columns:
        for half in range(2):
            for lane in range(WIDTH):
                column = <const double*> starts[half * WIDTH + lane] + done
                prefetch(<const void*> (<size_t> column + SPAN * sizeof(double)))
                square[lane] = vload(column)
            vtranspose(square)
            for j in range(WIDTH):
                target[2 * (done + j) + half] = square[j]
        done += WIDTH
    for j in range(done, n_columns):
        for lane in range(LANES):
            (<double*> target)[j * LANES + lane] = (
                <const double*> (starts[lane] + j * column_stride)
            )[0]


cdef inline void gather_span(
    Block* block, const double[:, :] cells, const double[:, :, :] varying, vec* target,
    Py_ssize_t row, Py_ssize_t n_rows, Py_ssize_t first, Py_ssize_t count,
) noexcept nogil:
    """Copy ``count`` observations of the rows' cells, and of their varying regressors, to lanes."""
    cdef Py_ssize_t a
    gather(&cells[row, first], cells.strides[0], cells.strides[1], n_rows, count, target)
    for a in range(block.n_varying):
        gather(
            &varying[a, row, first], varying.strides[1], varying.strides[2], n_rows, count,
            block.varying + 2 * SPAN * a,
        )


cdef inline void add_group(
    const vec* weights, const double* table, Py_ssize_t width, Py_ssize_t n_columns,
    Py_ssize_t count, vec* sums,
) noexcept nogil:
    """Do the work of add_products for at most GROUP columns."""
    cdef vec running[2 * GROUP]
    cdef vec entry
    cdef Py_ssize_t j, q
    for q in range(2 * n_columns):
        running[q] = vset(0.0)
    for j in range(count):
        for q in range(n_columns):
            entry = vset(table[j * width + q])
            running[2 * q] = vfma(weights[2 * j], entry, running[2 * q])
            running[2 * q + 1] = vfma(weights[2 * j + 1], entry, running[2 * q + 1])
    for q in range(2 * n_columns):
        sums[q] = vadd(sums[q], running[q])


cdef void add_products(
    const vec* weights, const double* table, Py_ssize_t width, Py_ssize_t n_columns,
    Py_ssize_t count, vec* sums,
) noexcept nogil:
    """sums[q] += sum over j of weights[j] * table[j, q].

    Each group's size is a constant where it is used, so that its sums stay in registers.
    """
    cdef Py_ssize_t n_groups, size
    while n_columns:
        n_groups = (n_columns + GROUP - 1) // GROUP
        size = (n_columns + n_groups - 1) // n_groups
        if size == 5:
            add_group(weights, table, width, 5, count, sums)
        elif size == 4:
            add_group(weights, table, width, 4, count, sums)
        elif size == 3:
            add_group(weights, table, width, 3, count, sums)
        elif size == 2:
            add_group(weights, table, width, 2, count, sums)
        else:
            add_group(weights, table, width, 1, count, sums)
        table, sums, n_columns = table + size, sums + 2 * size, n_columns - size


cdef inline void add_regressors(
    Block* block, const vec* weights, const double* table, Py_ssize_t count, vec* sums
) noexcept nogil:
    """Add the weighted sum of each free regressor to a row laid out like the gradient."""
    cdef Py_ssize_t a, j
    cdef vec* tail
    add_products(weights, table + block.n_fixed, block.table_width, block.n_shared, count, sums)
    for a in range(block.n_varying):
        tail = sums + 2 * (block.n_shared + a)
        for j in range(2 * count):
            tail[j & 1] = vfma(weights[j], block.varying[2 * SPAN * a + j], tail[j & 1])


cdef inline void add_gram(Block* block, const double* table, Py_ssize_t count) noexcept nogil:
    """Add the span's weighted products of free regressors."""
    cdef Py_ssize_t a, j
    add_products(
        block.weights, table + block.n_fixed + block.n_shared, block.table_width,
        triangle(block.n_shared), count, block.shared_gram,
    )
    for a in range(block.n_varying):
        for j in range(2 * count):
            block.scratch[j] = vmul(block.weights[j], block.varying[2 * SPAN * a + j])
        add_regressors(
            block, block.scratch, table, count, block.cross_gram + 2 * a * row_width(block)
        )


cdef inline Py_ssize_t slot(const Block* block, Py_ssize_t regressor) noexcept nogil:
    """Where a free regressor lies in the gradient."""
    if regressor < block.n_varying:
        return block.n_shared + regressor
    return regressor - block.n_varying


cdef inline vec* gram_entry(const Block* block, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """The weighted product of free regressors a >= b."""
    if b < block.n_varying:
        return block.cross_gram + 2 * (b * row_width(block) + slot(block, a))
    return block.shared_gram + 2 * (triangle(a - block.n_varying) + b - block.n_varying)


cdef void solve(Block* block, Py_ssize_t half) noexcept nogil:
    """step = gram^-1 gradient by LDL', for one vector of the pair.

    A slight ridge makes a singular system take a short step, which still ascends. A regressor
    that carries no weight at all does not move.
    """
    cdef Py_ssize_t n = block.n_varying + block.n_shared
    cdef vec* lower = block.system  # the reciprocal pivots lie on its diagonal
    cdef vec* scaled = block.system + n * n
    cdef vec* step = block.step + half
    cdef vec remainder
    cdef Py_ssize_t a, b, c
    for a in range(n):
        for b in range(a + 1):
            remainder = gram_entry(block, a, b)[half]
            if b == a:
                remainder = vmul(remainder, vset(1.0 + 1e-11))
            for c in range(b):
                remainder = vsub(remainder, vmul(scaled[c], lower[b * n + c]))
            if b < a:
                scaled[b] = remainder
                lower[a * n + b] = vmul(remainder, lower[b * n + b])
            else:
                lower[a * n + a] = vwhere_less(vset(1e-290), remainder, vdiv(vset(1.0), remainder))
        remainder = block.gradient[2 * slot(block, a) + half]
        for c in range(a):
            remainder = vsub(remainder, vmul(lower[a * n + c], step[2 * c]))
        step[2 * a] = remainder
    for a in range(n - 1, -1, -1):
        remainder = vmul(step[2 * a], lower[a * n + a])
        for c in range(a + 1, n):
            remainder = vsub(remainder, vmul(lower[c * n + a], step[2 * c]))
        step[2 * a] = remainder
