/* A vector of doubles and the few operations that the loops need.
 *
 * Eight lanes with AVX-512, four with AVX2 and FMA, two with GCC or Clang elsewhere (SSE2, NEON),
 * and one otherwise.
 */
#ifndef MFMODEL_SIMD_H
#define MFMODEL_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define WIDTH 8
typedef __m512d vec;
#define vset _mm512_set1_pd
#define vload _mm512_loadu_pd
#define vstore _mm512_storeu_pd
#define vadd _mm512_add_pd
#define vsub _mm512_sub_pd
#define vmul _mm512_mul_pd
#define vdiv _mm512_div_pd
#define vfma _mm512_fmadd_pd
#define vsqrt _mm512_sqrt_pd
#define vmin _mm512_min_pd
#define vmax _mm512_max_pd
static inline vec vwhere_less(vec a, vec b, vec x) {
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), x);
}
static inline vec vshift_to_exponent(vec x) {
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(x), 52));
}

/* MSVC has no macro for FMA, which its /arch:AVX2 includes. */
#elif defined(__AVX2__) && (defined(__FMA__) || (defined(_MSC_VER) && !defined(__clang__)))
#include <immintrin.h>
#define WIDTH 4
typedef __m256d vec;
#define vset _mm256_set1_pd
#define vload _mm256_loadu_pd
#define vstore _mm256_storeu_pd
#define vadd _mm256_add_pd
#define vsub _mm256_sub_pd
#define vmul _mm256_mul_pd
#define vdiv _mm256_div_pd
#define vfma _mm256_fmadd_pd
#define vsqrt _mm256_sqrt_pd
#define vmin _mm256_min_pd
#define vmax _mm256_max_pd
static inline vec vwhere_less(vec a, vec b, vec x) {
    return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ), x);
}
static inline vec vshift_to_exponent(vec x) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(x), 52));
}

#else
#if defined(__GNUC__)
#define WIDTH 2
typedef double vec __attribute__((vector_size(16)));
typedef uint64_t bits __attribute__((vector_size(16)));
static inline vec vset(double x) { return (vec){x, x}; }
static inline vec vsqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
static inline vec pick_less(vec a, vec b, vec x, vec y) {
    bits less = (bits)(a < b);
    return (vec)((less & (bits)x) | (~less & (bits)y));
}
#else
#define WIDTH 1
typedef double vec;
typedef uint64_t bits;
static inline vec vset(double x) { return x; }
static inline vec vsqrt(vec x) { return sqrt(x); }
static inline vec pick_less(vec a, vec b, vec x, vec y) { return a < b ? x : y; }
#endif
static inline vec vload(const double *from) { vec x; memcpy(&x, from, sizeof x); return x; }
static inline void vstore(double *to, vec x) { memcpy(to, &x, sizeof x); }
static inline vec vadd(vec a, vec b) { return a + b; }
static inline vec vsub(vec a, vec b) { return a - b; }
static inline vec vmul(vec a, vec b) { return a * b; }
static inline vec vdiv(vec a, vec b) { return a / b; }
static inline vec vfma(vec a, vec b, vec c) { return a * b + c; }
static inline vec vmin(vec a, vec b) { return pick_less(a, b, a, b); }
static inline vec vmax(vec a, vec b) { return pick_less(b, a, a, b); }
static inline vec vwhere_less(vec a, vec b, vec x) { return pick_less(a, b, x, vset(0.0)); }
static inline vec vshift_to_exponent(vec x) {
    bits raw;
    memcpy(&raw, &x, sizeof x);
    raw <<= 52;
    memcpy(&x, &raw, sizeof x);
    return x;
}
#endif

#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#else
#define prefetch(address) ((void)0)
#endif

#endif
