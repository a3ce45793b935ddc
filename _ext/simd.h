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
#define vmin _mm512_min_pd
#define vmax _mm512_max_pd
static inline vec vwhere_less(vec a, vec b, vec x) {
    return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), x);
}
static inline vec vshift_to_exponent(vec x) {
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(x), 52));
}
static inline int vcount_less(vec a, vec b) {
    return __builtin_popcount(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ));
}
static inline int vpack_less(vec a, vec b, vec x, double *to) {
    vstore(to, _mm512_mask_compress_pd(x, _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), x));
    return vcount_less(a, b);
}
/* Fourteen bits, which each of Newton's steps doubles. */
static inline vec vrsqrt(vec x) {
    vec root = _mm512_rsqrt14_pd(x), half = vmul(x, vset(-0.5));
    for (int step = 0; step < 2; step++)
        root = vfma(root, vfma(vmul(half, root), root, vset(0.5)), root);
    return root;
}
static inline void vtranspose(vec *x) {
    vec y[8], z[8];
    for (int i = 0; i < 8; i += 2) {
        y[i] = _mm512_unpacklo_pd(x[i], x[i + 1]);
        y[i + 1] = _mm512_unpackhi_pd(x[i], x[i + 1]);
    }
    for (int k = 0; k < 4; k++) {
        int i = k % 2 + k / 2 * 4;
        z[i] = _mm512_shuffle_f64x2(y[i], y[i + 2], 0x88);
        z[i + 2] = _mm512_shuffle_f64x2(y[i], y[i + 2], 0xdd);
    }
    for (int i = 0; i < 4; i++) {
        x[i] = _mm512_shuffle_f64x2(z[i], z[i + 4], 0x88);
        x[i + 4] = _mm512_shuffle_f64x2(z[i], z[i + 4], 0xdd);
    }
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
#define vmin _mm256_min_pd
#define vmax _mm256_max_pd
static inline vec vwhere_less(vec a, vec b, vec x) {
    return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ), x);
}
static inline vec vshift_to_exponent(vec x) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(x), 52));
}
static inline int lanes_less(vec a, vec b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ));
}
static inline int vcount_less(vec a, vec b) {
    static const int counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    return counts[lanes_less(a, b)];
}
static inline int vpack_less(vec a, vec b, vec x, double *to) {
    /* For each set of lanes, the places of their halves: one hexadecimal digit each. */
    static const int places[16] = {
        0x00, 0x10,   0x32,   0x3210,   0x54,   0x5410,   0x5432,   0x543210,
        0x76, 0x7610, 0x7632, 0x763210, 0x7654, 0x765410, 0x765432, 0x76543210,
    };
    __m256i order = _mm256_srlv_epi32(
        _mm256_set1_epi32(places[lanes_less(a, b)]), _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28)
    );
    vstore(to, _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(x), order)));
    return vcount_less(a, b);
}
static inline vec vrsqrt(vec x) { return vdiv(vset(1.0), _mm256_sqrt_pd(x)); }
static inline void vtranspose(vec *x) {
    vec y[4];
    for (int i = 0; i < 4; i += 2) {
        y[i] = _mm256_unpacklo_pd(x[i], x[i + 1]);
        y[i + 1] = _mm256_unpackhi_pd(x[i], x[i + 1]);
    }
    for (int i = 0; i < 2; i++) {
        x[i] = _mm256_permute2f128_pd(y[i], y[i + 2], 0x20);
        x[i + 2] = _mm256_permute2f128_pd(y[i], y[i + 2], 0x31);
    }
}

#else
#if defined(__GNUC__)
#define WIDTH 2
typedef double vec __attribute__((vector_size(16)));
typedef uint64_t bits __attribute__((vector_size(16)));
static inline vec vset(double x) { return (vec){x, x}; }
#define lane_of(x, i) (x)[i]
static inline vec vrsqrt(vec x) { return vset(1.0) / (vec){sqrt(x[0]), sqrt(x[1])}; }
static inline void vtranspose(vec *x) {
    vec first = {x[0][0], x[1][0]};
    x[1] = (vec){x[0][1], x[1][1]};
    x[0] = first;
}
static inline vec pick_less(vec a, vec b, vec x, vec y) {
    bits less = (bits)(a < b);
    return (vec)((less & (bits)x) | (~less & (bits)y));
}
#else
#define WIDTH 1
typedef double vec;
typedef uint64_t bits;
static inline vec vset(double x) { return x; }
#define lane_of(x, i) (x)
static inline vec vrsqrt(vec x) { return 1.0 / sqrt(x); }
static inline void vtranspose(vec *x) { (void)x; }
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
static inline int vcount_less(vec a, vec b) {
    int count = 0;
    for (int i = 0; i < WIDTH; i++) count += lane_of(a, i) < lane_of(b, i);
    return count;
}
static inline int vpack_less(vec a, vec b, vec x, double *to) {
    int count = 0;
    for (int i = 0; i < WIDTH; i++) {
        to[count] = lane_of(x, i);
        count += lane_of(a, i) < lane_of(b, i);
    }
    return count;
}
#endif

/* Single precision serves products with eight vectors, so it needs no more lanes than that. */
#if WIDTH >= 4
#define FLOAT_WIDTH 8
typedef __m256 fvec;
#define fvset _mm256_set1_ps
#define fvload _mm256_loadu_ps
#define fvstore _mm256_storeu_ps
#define fvfma _mm256_fmadd_ps
#else
#if WIDTH == 2
#define FLOAT_WIDTH 4
typedef float fvec __attribute__((vector_size(16)));
static inline fvec fvset(float x) { return (fvec){x, x, x, x}; }
#else
#define FLOAT_WIDTH 1
typedef float fvec;
static inline fvec fvset(float x) { return x; }
#endif
static inline fvec fvload(const float *from) { fvec x; memcpy(&x, from, sizeof x); return x; }
static inline void fvstore(float *to, fvec x) { memcpy(to, &x, sizeof x); }
static inline fvec fvfma(fvec a, fvec b, fvec c) { return a * b + c; }
#endif

#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#else
#define prefetch(address) ((void)0)
#endif

#endif
