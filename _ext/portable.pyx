"""The compiled loops, for any processor."""

include "loops.pxi"
