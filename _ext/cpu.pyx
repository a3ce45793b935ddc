"""What the processor can do. Built without special flags, so it loads everywhere."""

cdef extern from "cpu.h":
    int cpu_has_avx2()


def has_avx2():
    """Whether AVX2 and FMA instructions can run here."""
    return cpu_has_avx2() != 0
