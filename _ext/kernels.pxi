# Each kernel K and its derivatives at scaled residuals u, divided by K(0).

from libc.math cimport NAN

from simd cimport (
    WIDTH, vadd, vdiv, vec, vfma, vload, vmax, vmin, vmul, vrsqrt, vset, vshift_to_exponent, vsub,
    vwhere_less,
)

# The same codes as in mfmodel/_core/kernels.py.
cdef enum:
    GAUSSIAN = 0
    LOGISTIC = 1
    GAUSSIAN4 = 2
    GAUSSIAN6 = 3
    HUBER = 4
    SQUARES = 5

cdef enum:
    BATCH = 8
    DEGREE = 10

# The polynomial that meets 2^f at the Chebyshev nodes of [-1/2, 1/2]; it errs by about 3e-16.
cdef double SERIES[DEGREE + 1]
SERIES = [
    1.0,
    0.69314718055995,
    0.24022650695910097,
    0.05550410866444772,
    0.009618129107606888,
    0.0013333558230164974,
    0.0001540353044173605,
    1.5252657260200837e-05,
    1.321544258792169e-06,
    1.0208690299958306e-07,
    7.072585949269223e-09,
]

cdef struct Terms:
    vec value  # K(u)
    vec score  # -K'(u)
    vec curvature  # -K''(u)
    vec weight  # the curvature of a parabola that touches K at u and lies below it


cdef inline vec far() noexcept nogil:
    """Where missing cells are put: beyond every kernel's reach, with a finite square."""
    return vset(1e100)


cdef inline vec bounded(vec u) noexcept nogil:
    """Clip u to +-far(). NaN, which marks a missing cell, becomes far()."""
    return vmax(vmin(u, far()), vsub(vset(0.0), far()))


cdef inline vec linear(vec x, double slope, double constant) noexcept nogil:
    """slope * x + constant."""
    return vfma(x, vset(slope), vset(constant))


cdef inline vec depth_of(int kernel, vec u) noexcept nogil:
    """The exponent at which the kernel decays: |u| for the logistic one, and else u^2 / 2."""
    if kernel == LOGISTIC:
        return vmax(magnitude(u), vset(1e-7))  # its weight is 0 / 0 at the origin
    return vmul(vmul(u, u), vset(0.5))


cdef inline void find_tails(
    int kernel, const vec* scaled, Py_ssize_t count, const vec* shifts, vec* tails, vec* scratch
) noexcept nogil:
    """tails[j] = exp(shifts[j % 2] - depth), for whole batches of vectors.

    It is zero from a depth of 300 on, which keeps subnormal numbers out of the sums. The work is
    done in two stages, and a batch at a time, so that no step waits long on the one before.
    """
    # exp(-depth) = 2^n 2^f. Adding 1.5 * 2^52 + 1023 leaves n's exponent in the low bits.
    cdef double rounder = 6755399441055744.0 + 1023.0, to_base_two = -1.4426950408889634
    cdef vec depth, biased
    cdef vec series[BATCH]
    cdef Py_ssize_t n_batches = (count + BATCH - 1) // BATCH, batch, j, power
    if kernel == HUBER or kernel == SQUARES:
        return
    for j in range(BATCH * n_batches):
        depth = vmin(vsub(depth_of(kernel, scaled[j]), shifts[j & 1]), vset(300.0))
        biased = linear(depth, to_base_two, rounder)
        scratch[j] = vfma(depth, vset(to_base_two), vsub(vset(rounder), biased))
        tails[j] = vwhere_less(depth, vset(300.0), vshift_to_exponent(biased))
    for batch in range(n_batches):
        for j in range(BATCH):
            series[j] = vset(SERIES[DEGREE])
        for power in range(DEGREE - 1, -1, -1):
            for j in range(BATCH):
                series[j] = vfma(series[j], scratch[BATCH * batch + j], vset(SERIES[power]))
        for j in range(BATCH):
            tails[BATCH * batch + j] = vmul(tails[BATCH * batch + j], series[j])


cdef inline Terms gaussian(vec u, vec tail) noexcept nogil:
    """K(u) = tail, where tail = exp(-u^2 / 2)."""
    cdef Terms terms
    terms.value = terms.weight = tail
    terms.score = vmul(tail, u)
    terms.curvature = vsub(tail, vmul(terms.score, u))
    return terms


cdef inline Terms logistic(vec u, vec tail) noexcept nogil:
    """K(u) = 4 tail / (1 + tail)^2, where tail = exp(-|u|)."""
    cdef Terms terms
    cdef vec share = vdiv(vset(1.0), vadd(vset(1.0), tail))
    cdef vec slope = vmul(vsub(vset(1.0), tail), share)  # tanh(|u| / 2)
    terms.value = vmul(vmul(vset(4.0), tail), vmul(share, share))
    terms.weight = vdiv(vmul(terms.value, slope), depth_of(LOGISTIC, u))
    terms.score = vmul(terms.weight, u)
    terms.curvature = vmul(terms.value, linear(vmul(slope, slope), -1.5, 0.5))
    return terms


cdef inline Terms higher_order(int kernel, vec u, vec tail) noexcept nogil:
    """K(u) = (1 - s / 3) tail or (1 - 2 s / 3 + s^2 / 15) tail, with s = u^2, tail = exp(-s / 2).

    These kernels dip below zero, so the parabola takes their greatest curvature.
    """
    cdef Terms terms
    cdef vec s = vmin(vmul(u, u), vset(1e4))
    cdef double greatest
    if kernel == GAUSSIAN4:
        greatest = 5.0 / 3
        terms.value = linear(s, -1.0 / 3, 1.0)
        terms.score = linear(s, -1.0 / 3, greatest)
        terms.curvature = vfma(linear(s, 1.0 / 3, -8.0 / 3), s, vset(greatest))
    else:
        greatest = 7.0 / 3
        terms.value = vfma(linear(s, 1.0 / 15, -2.0 / 3), s, vset(1.0))
        terms.score = vfma(linear(s, 1.0 / 15, -14.0 / 15), s, vset(greatest))
        terms.curvature = vfma(
            vfma(linear(s, -1.0 / 15, 19.0 / 15), s, vset(-77.0 / 15)), s, vset(greatest)
        )
    terms.value = vmul(terms.value, tail)
    terms.score = vmul(vmul(terms.score, tail), u)
    terms.curvature = vmul(terms.curvature, tail)
    terms.weight = vwhere_less(magnitude(u), far(), vset(greatest))
    return terms


cdef inline Terms huber(vec u) noexcept nogil:
    """K(u) = 1 - sqrt(1 + u^2). It is concave, so a row converges from any distance.

    The value alone stops at -100, or one outlier's share of it would hide all progress.
    """
    cdef Terms terms
    cdef vec square = vfma(u, u, vset(1.0))
    terms.weight = vwhere_less(magnitude(u), far(), vrsqrt(square))
    terms.value = vmax(vsub(vset(1.0), vmul(terms.weight, square)), vset(-100.0))
    terms.value = vwhere_less(magnitude(u), far(), terms.value)
    terms.score = vmul(terms.weight, u)
    terms.curvature = vmul(terms.weight, vmul(terms.weight, terms.weight))
    return terms


cdef inline Terms squares(vec u) noexcept nogil:
    """K(u) = -u^2 / 2."""
    cdef Terms terms
    terms.weight = terms.curvature = vwhere_less(magnitude(u), far(), vset(1.0))
    terms.score = vmul(terms.weight, u)
    terms.value = vmul(vmul(terms.score, u), vset(-0.5))
    return terms


cdef inline Terms terms_of(int kernel, vec u, vec tail) noexcept nogil:
    """The terms at a bounded u, given its entry from find_tails."""
    if kernel == GAUSSIAN:
        return gaussian(u, tail)
    if kernel == LOGISTIC:
        return logistic(u, tail)
    if kernel == HUBER:
        return huber(u)
    if kernel == SQUARES:
        return squares(u)
    return higher_order(kernel, u, tail)


cdef inline void find_terms(
    int kernel, const double* errors, Py_ssize_t count, double factor, Terms* terms
) noexcept nogil:
    """The terms at one batch of errors times a factor; zero beyond the first ``count``."""
    cdef double last[BATCH * WIDTH]
    cdef vec scaled[BATCH]
    cdef vec tails[BATCH]
    cdef vec scratch[BATCH]
    cdef vec shifts[2]
    cdef Py_ssize_t j
    if count < BATCH * WIDTH:
        for j in range(BATCH * WIDTH):
            last[j] = errors[j] if j < count else NAN
        errors = last
    shifts[0] = shifts[1] = vset(0.0)
    for j in range(BATCH):
        scaled[j] = tails[j] = bounded(vmul(vload(errors + j * WIDTH), vset(factor)))
    if kernel == GAUSSIAN:  # the usual case, compiled without branches
        find_tails(GAUSSIAN, scaled, BATCH, shifts, tails, scratch)
        for j in range(BATCH):
            terms[j] = gaussian(scaled[j], tails[j])
        return
    find_tails(kernel, scaled, BATCH, shifts, tails, scratch)
    for j in range(BATCH):
        terms[j] = terms_of(kernel, scaled[j], tails[j])
