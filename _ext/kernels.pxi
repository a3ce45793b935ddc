# Each kernel K and its derivatives at scaled residuals u, divided by K(0).

from simd cimport (
    vadd, vdiv, vec, vfma, vmax, vmin, vmul, vset, vshift_to_exponent, vsqrt, vsub, vwhere_less
)

# The same codes as in mfmodel/_estimation/kernels.py.
cdef enum:
    GAUSSIAN = 0
    LOGISTIC = 1
    GAUSSIAN4 = 2
    GAUSSIAN6 = 3
    HUBER = 4

cdef struct Terms:
    vec value  # K(u)
    vec score  # -K'(u)
    vec curvature  # -K''(u)
    vec weight  # the curvature of a parabola that touches K at u and lies below it


cdef inline vec far() noexcept nogil:
    """Where missing cells are put: beyond every kernel's reach, with a finite square."""
    return vset(1e100)


cdef inline vec bounded(vec u) noexcept nogil:
    return vmax(vmin(u, far()), vsub(vset(0.0), far()))


cdef inline vec magnitude(vec u) noexcept nogil:
    return vmax(u, vsub(vset(0.0), u))


cdef inline vec linear(vec x, double slope, double constant) noexcept nogil:
    return vfma(x, vset(slope), vset(constant))


cdef inline vec decay(vec depth) noexcept nogil:
    """exp(-depth) to a few ulp; zero from 300 on, which keeps subnormal numbers out of sums."""
    # exp(-depth) = 2^n exp(r). Adding 1.5 * 2^52 + 1023 leaves n's exponent in the low bits.
    cdef double rounder = 6755399441055744.0 + 1023.0
    cdef vec biased = linear(depth, -1.4426950408889634, rounder)
    cdef vec n = vsub(biased, vset(rounder))
    cdef vec r = vsub(vmul(n, vset(-6.93147180369123816490e-01)), depth)
    r = vfma(n, vset(-1.90821492927058770002e-10), r)
    # The Taylor series to r^12, grouped so that its terms do not wait on one another.
    cdef vec r2 = vmul(r, r)
    cdef vec r4 = vmul(r2, r2)
    cdef vec low = vfma(linear(r, 1.0 / 6, 0.5), r2, vadd(r, vset(1.0)))
    cdef vec middle = vfma(linear(r, 1.0 / 5040, 1.0 / 720), r2, linear(r, 1.0 / 120, 1.0 / 24))
    cdef vec high = vfma(
        linear(r, 1.0 / 39916800, 1.0 / 3628800), r2, linear(r, 1.0 / 362880, 1.0 / 40320)
    )
    high = vfma(r4, vset(1.0 / 479001600), high)
    cdef vec series = vfma(vfma(high, r4, middle), r4, low)
    return vwhere_less(depth, vset(300.0), vmul(series, vshift_to_exponent(biased)))


cdef inline vec depth_of(int kernel, vec u) noexcept nogil:
    """The exponent at which the kernel decays."""
    if kernel == LOGISTIC:
        return magnitude(u)
    return vmul(vmul(u, u), vset(0.5))


cdef inline Terms gaussian(vec u, vec shift) noexcept nogil:
    cdef Terms terms
    terms.value = terms.weight = decay(vsub(depth_of(GAUSSIAN, u), shift))
    terms.score = vmul(terms.value, u)
    terms.curvature = vsub(terms.value, vmul(terms.score, u))
    return terms


cdef inline Terms logistic(vec u, vec shift) noexcept nogil:
    cdef Terms terms
    cdef vec distance = vmax(magnitude(u), vset(1e-7))  # the weight is 0 / 0 at the origin
    cdef vec tail = decay(vsub(distance, shift))
    cdef vec share = vdiv(vset(1.0), vadd(vset(1.0), tail))
    cdef vec slope = vmul(vsub(vset(1.0), tail), share)  # tanh(|u| / 2)
    terms.value = vmul(vmul(vset(4.0), tail), vmul(share, share))
    terms.weight = vdiv(vmul(terms.value, slope), distance)
    terms.score = vmul(terms.weight, u)
    terms.curvature = vmul(terms.value, linear(vmul(slope, slope), -1.5, 0.5))
    return terms


cdef inline Terms higher_order(int kernel, vec u) noexcept nogil:
    """These kernels dip below zero, so the parabola takes their greatest curvature."""
    cdef Terms terms
    cdef vec s = vmin(vmul(u, u), vset(1e4))
    cdef vec bell = decay(vmul(s, vset(0.5)))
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
    terms.value = vmul(terms.value, bell)
    terms.score = vmul(vmul(terms.score, bell), u)
    terms.curvature = vmul(terms.curvature, bell)
    terms.weight = vwhere_less(magnitude(u), far(), vset(greatest))
    return terms


cdef inline Terms huber(vec u) noexcept nogil:
    """K(u) = -sqrt(1 + u^2). It is concave, so it draws in a row from any distance."""
    cdef Terms terms
    cdef vec square = vfma(u, u, vset(1.0))
    terms.weight = vwhere_less(magnitude(u), far(), vdiv(vset(1.0), vsqrt(square)))
    terms.value = vsub(vset(0.0), vmul(terms.weight, square))
    terms.score = vmul(terms.weight, u)
    terms.curvature = vmul(terms.weight, vmul(terms.weight, terms.weight))
    return terms


cdef inline Terms terms_of(int kernel, vec u, vec shift) noexcept nogil:
    """The terms at a bounded u; the positive kernels' are multiplied by exp(shift)."""
    if kernel == GAUSSIAN:
        return gaussian(u, shift)
    if kernel == LOGISTIC:
        return logistic(u, shift)
    if kernel == HUBER:
        return huber(u)
    return higher_order(kernel, u)
