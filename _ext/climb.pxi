# Ascent steps on the kernel objective for one block of regressions.
# `climb` in mfmodel/_native/portable.pyi has the formula of a step.

from libc.string cimport memset

from simd cimport (
    WIDTH, vdiv, vec, vfma, vload, vmin, vmul, vset, vstore, vsub, vwhere_less
)

# Each row's weighted sums of its cells' kernel values, EM weights and curvatures.
cdef struct Totals:
    double value[LANES]
    double weight[LANES]
    double curvature[LANES]


cdef inline void standardize(Block* block, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    """Replace each gathered cell by (cell - centre) * factor, if there are standards."""
    cdef const double* pair
    cdef vec* cells = block.cells
    cdef vec center, factor
    cdef Py_ssize_t j, half
    if block.has_row_standards:
        for half in range(2):
            center, factor = block.row_standards[half], block.row_standards[2 + half]
            for j in range(count):
                cells[2 * j + half] = vmul(vsub(cells[2 * j + half], center), factor)
    if block.column_standards != NULL:
        for j in range(count):
            pair = block.column_standards + 2 * (first + j)
            center, factor = vset(pair[0]), vset(pair[1])
            for half in range(2):
                cells[2 * j + half] = vmul(vsub(cells[2 * j + half], center), factor)


cdef inline void scale_residuals(
    Block* block, const double* table, Py_ssize_t count
) noexcept nogil:
    """Turn the gathered cells into residuals over their own bandwidths.

    The table's regressors are divided by their observation's scale already. The varying ones
    are so divided here.
    """
    cdef const vec* shared = block.coefficients + 2 * block.n_varying
    cdef Py_ssize_t width = block.table_width, last = width - 1
    cdef Py_ssize_t n_shared = block.n_fixed + block.n_shared
    cdef vec* cells = block.cells
    cdef vec* varying
    cdef vec reciprocals[2]
    cdef vec fitted[8]
    cdef vec entry
    cdef const double* rows[4]
    cdef Py_ssize_t a, j, q, quad
    for j in range(2):
        reciprocals[j] = vdiv(vset(1.0), block.bandwidths[j])
    for a in range(block.n_varying):
        varying = block.varying + 2 * SPAN * a
        for j in range(2 * count):
            entry = vmul(varying[j], block.coefficients[2 * a + (j & 1)])
            cells[j] = vsub(cells[j], entry)
            varying[j] = vmul(varying[j], vset(table[j // 2 * width + last]))
    for quad in range((count + 3) // 4):
        for q in range(4):
            rows[q] = table + min(4 * quad + q, count - 1) * width
            fitted[2 * q] = fitted[2 * q + 1] = vset(0.0)
        for a in range(n_shared):
            for q in range(4):
                entry = vset(rows[q][a])
                fitted[2 * q] = vfma(entry, shared[2 * a], fitted[2 * q])
                fitted[2 * q + 1] = vfma(entry, shared[2 * a + 1], fitted[2 * q + 1])
        for q in range(8):
            j = 8 * quad + q
            entry = vsub(vmul(cells[j], vset(rows[q // 2][last])), fitted[q])
            cells[j] = bounded(vmul(entry, reciprocals[q & 1]))


cdef inline void fill_weights(
    const Block* block, const double* table, int kernel, bint weighted, Py_ssize_t count,
    const double* shift, Totals* totals,
) noexcept nogil:
    """Fill the span's weights and scores, and add to the totals."""
    cdef Py_ssize_t width = block.table_width, half, j
    cdef const double* multiples = table + width - 2
    cdef const vec* cells = block.cells
    cdef vec* weights = block.weights
    cdef vec* scores = block.scores
    cdef vec multiple
    cdef vec shifts[2]
    cdef Terms sums[2]
    cdef Terms terms
    for half in range(2):
        shifts[half] = vload(shift + half * WIDTH)
        sums[half].value = sums[half].weight = sums[half].curvature = vset(0.0)
    find_tails(kernel, cells, 2 * count, shifts, weights, block.scratch)
    for j in range(count):
        for half in range(2):
            terms = terms_of(kernel, cells[2 * j + half], weights[2 * j + half])
            multiple = vset(multiples[j * width])
            if weighted:
                multiple = vmul(multiple, block.cell_weights[2 * j + half])
            weights[2 * j + half] = vmul(terms.weight, multiple)
            scores[2 * j + half] = vmul(terms.score, multiple)
            sums[half].value = vfma(terms.value, multiple, sums[half].value)
            sums[half].weight = vfma(terms.weight, multiple, sums[half].weight)
            sums[half].curvature = vfma(terms.curvature, multiple, sums[half].curvature)
    for half in range(2):
        add_to(totals.value + half * WIDTH, sums[half].value)
        add_to(totals.weight + half * WIDTH, sums[half].weight)
        add_to(totals.curvature + half * WIDTH, sums[half].curvature)


cdef void add_up(
    Block* block, const double[:, :] values, const double[:, :, :] varying,
    const double[:, :] cell_weights, const double[:, ::1] table, Py_ssize_t row, Py_ssize_t n_rows,
    int kernel, const double* shift, bint with_system, Totals* totals,
) noexcept nogil:
    """One pass over the block's cells: the totals and, if asked, the normal equations."""
    cdef Py_ssize_t first = 0, count
    memset(totals, 0, sizeof(Totals))
    clear_sums(block)
    while first < values.shape[1]:
        count = min(<Py_ssize_t> SPAN, values.shape[1] - first)
        gather_span(block, values, varying, block.cells, row, n_rows, first, count)
        standardize(block, first, count)
        scale_residuals(block, &table[first, 0], count)
        if block.weighted:
            gather(
                &cell_weights[row, first], cell_weights.strides[0], cell_weights.strides[1],
                n_rows, count, block.cell_weights,
            )
        if kernel == GAUSSIAN and not block.weighted:  # the usual cases, compiled without branches
            fill_weights(block, &table[first, 0], GAUSSIAN, False, count, shift, totals)
        elif kernel == HUBER and not block.weighted:
            fill_weights(block, &table[first, 0], HUBER, False, count, shift, totals)
        else:
            fill_weights(block, &table[first, 0], kernel, block.weighted, count, shift, totals)
        if with_system:
            add_regressors(block, block.scores, &table[first, 0], count, block.gradient)
            add_gram(block, &table[first, 0], count)
        first += count


cdef void find_shifts(
    Block* block, const double[:, :] values, const double[:, :, :] varying,
    const double[:, ::1] table, Py_ssize_t row, Py_ssize_t n_rows, int kernel,
    const Totals* totals, double* shift,
) noexcept nogil:
    """For each row whose weights underflow, find the shift that lifts its best cell to exp(-40).

    The shift is added to every exponent in the row, so the weights keep their ratios.
    """
    cdef Py_ssize_t first = 0, count, j, lane
    cdef vec least[2]
    least[0] = least[1] = depth_of(kernel, far())
    while first < values.shape[1]:
        count = min(<Py_ssize_t> SPAN, values.shape[1] - first)
        gather_span(block, values, varying, block.cells, row, n_rows, first, count)
        standardize(block, first, count)
        scale_residuals(block, &table[first, 0], count)
        for j in range(2 * count):
            least[j & 1] = vmin(least[j & 1], depth_of(kernel, block.cells[j]))
        first += count
    for j in range(2):
        least[j] = vwhere_less(least[j], depth_of(kernel, far()), vsub(least[j], vset(40.0)))
        vstore(shift + j * WIDTH, least[j])
    for lane in range(LANES):
        if not underflows(totals, lane):
            shift[lane] = 0.0


cdef inline bint underflows(const Totals* totals, Py_ssize_t lane) noexcept nogil:
    """Whether all of a row's cells lie so far from its fit that their weights are useless."""
    return totals.weight[lane] < 1e-60


cdef void penalise(Block* block) noexcept nogil:
    """Add -penalty * coefficient^2 / 2 to the normal equations, whose unit is the bandwidth."""
    cdef Py_ssize_t first = block.n_varying + block.n_shared - block.n_penalised, j, a, half
    cdef vec ridge
    cdef vec* entry
    for j in range(2 * block.n_penalised):
        a, half = first + j // 2, j & 1
        ridge = vmul(block.penalties[j], block.bandwidths[half])
        entry = gram_entry(block, a, a) + half
        entry[0] = vfma(ridge, block.bandwidths[half], entry[0])
        entry = block.gradient + 2 * slot(block, a) + half
        entry[0] = vsub(entry[0], vmul(ridge, block.coefficients[2 * (a + block.n_fixed) + half]))


cdef double take_step(Block* block, Py_ssize_t lane, double length) noexcept nogil:
    """Move one row's free coefficients by length * step; return step' gradient."""
    cdef double* coefficients = <double*> block.coefficients + lane
    cdef double step, slope = 0.0
    cdef Py_ssize_t a
    for a in range(block.n_varying + block.n_shared):
        step = (<double*> block.step)[a * LANES + lane]
        slope += step * (<double*> block.gradient)[slot(block, a) * LANES + lane]
        coefficients[(a if a < block.n_varying else a + block.n_fixed) * LANES] += length * step
    return slope


cdef inline double relaxation(const Totals* totals, Py_ssize_t lane, double most) noexcept nogil:
    """The multiple of the EM step that Newton's method suggests.

    The EM step goes to the top of a parabola below the objective, so any multiple up to two
    still ascends.
    """
    if totals.weight[lane] >= most * totals.curvature[lane]:
        return most
    return totals.weight[lane] / totals.curvature[lane]


cdef void climb_block(
    Block* block, const double[:, :] values, const double[:, :, :] varying,
    const double[:, :] cell_weights, const double[:, ::1] table, Py_ssize_t row, Py_ssize_t n_rows,
    int kernel, Py_ssize_t max_steps, double tol, double max_relaxation, double* kernel_sums,
) noexcept nogil:
    """Step the block's rows until each has converged, or has taken max_steps.

    kernel_sums receives their sums of kernel values from before the first step. A step is expected
    to gain slope / 2, and a row stops once that is at most tol times its total weight.
    """
    cdef Totals totals
    cdef double shift[LANES]
    cdef bint moving[LANES]
    cdef bint lifted, any_moving
    cdef double length, slope
    cdef Py_ssize_t lane, n_steps
    for lane in range(LANES):
        moving[lane] = True
    for n_steps in range(max(max_steps, 1)):
        memset(shift, 0, sizeof(shift))
        add_up(
            block, values, varying, cell_weights, table, row, n_rows, kernel, shift, max_steps > 0,
            &totals,
        )
        if n_steps == 0:
            for lane in range(n_rows):
                kernel_sums[lane] = totals.value[lane]
        if max_steps == 0:
            return
        lifted = False
        for lane in range(n_rows):
            lifted |= underflows(&totals, lane) and (kernel == GAUSSIAN or kernel == LOGISTIC)
        if lifted:
            find_shifts(block, values, varying, table, row, n_rows, kernel, &totals, shift)
            add_up(
                block, values, varying, cell_weights, table, row, n_rows, kernel, shift, True,
                &totals,
            )
        penalise(block)
        solve(block, 0)
        solve(block, 1)
        any_moving = False
        for lane in range(n_rows):
            if moving[lane]:
                length = 1.0 if shift[lane] != 0 else relaxation(&totals, lane, max_relaxation)
                slope = take_step(block, lane, length * (<double*> block.bandwidths)[lane])
                moving[lane] = slope > 2 * tol * totals.weight[lane]
                any_moving |= moving[lane]
        if not any_moving:
            return
