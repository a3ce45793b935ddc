"""The compiled loops, for processors with AVX2 and FMA."""

include "loops.pxi"
