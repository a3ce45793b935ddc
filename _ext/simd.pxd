cdef extern from "simd.h" nogil:
    enum: WIDTH
    ctypedef struct vec:
        pass
    vec vset(double x)
    vec vload(const double* source)
    void vstore(double* target, vec x)
    vec vadd(vec a, vec b)
    vec vsub(vec a, vec b)
    vec vmul(vec a, vec b)
    vec vdiv(vec a, vec b)
    vec vfma(vec a, vec b, vec c)  # a * b + c
    vec vrsqrt(vec x)  # 1 / sqrt(x)
    vec vmin(vec a, vec b)  # b where a is NaN
    vec vmax(vec a, vec b)  # b where a is NaN
    vec vwhere_less(vec a, vec b, vec x)  # x where a < b, and zero elsewhere
    vec vshift_to_exponent(vec x)  # the bits of x, moved 52 places to the left
    int vcount_less(vec a, vec b)
    int vpack_less(vec a, vec b, vec x, double* target)  # stores x where a < b, then any filler
    void vtranspose(vec* square)
    void prefetch(const void* address)

    enum: FLOAT_WIDTH
    ctypedef struct fvec:
        pass
    fvec fvset(float x)
    fvec fvload(const float* source)
    void fvstore(float* target, fvec x)
    fvec fvfma(fvec a, fvec b, fvec c)
