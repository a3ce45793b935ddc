"""The compiled loops, for processors with AVX-512."""

include "loops.pxi"
