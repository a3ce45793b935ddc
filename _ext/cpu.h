/* Whether the processor and the operating system support AVX2 with FMA, and AVX-512. */
#if defined(__GNUC__) && defined(__x86_64__)
static int cpu_has_avx2(void) {
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#elif defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
static int cpu_has_avx2(void) {
    const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
    int registers[4];
    __cpuid(registers, 0);
    if (registers[0] < 7) return 0;
    __cpuid(registers, 1);
    if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx || (_xgetbv(0) & 6) != 6) return 0;
    __cpuidex(registers, 7, 0);
    return (registers[1] >> 5) & 1;
}
#else
static int cpu_has_avx2(void) { return 0; }
#endif

/* setup.py makes that build on Linux only, where the clusters are. */
#if defined(__GNUC__) && defined(__x86_64__)
static int cpu_has_avx512(void) { return cpu_has_avx2() && __builtin_cpu_supports("avx512f"); }
#else
static int cpu_has_avx512(void) { return 0; }
#endif
