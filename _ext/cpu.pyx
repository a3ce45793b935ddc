"""What the processor can do. Built without special flags, so it loads everywhere."""

cdef extern from "cpu.h":
    int cpu_has_avx2()
    int cpu_has_avx512()


def has_avx2():
    """Whether AVX2 and FMA instructions can run here."""
    return cpu_has_avx2() != 0


def has_avx512():
    """Whether AVX-512's foundation instructions can run here."""
    return cpu_has_avx512() != 0
