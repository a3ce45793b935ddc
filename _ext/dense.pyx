"""Algebra on arrays much smaller than the panel, which NumPy would do in many small calls.

mfmodel/_native/dense.pyi describes the arguments.
"""

include "vectors.pxi"
include "matrices.pxi"
include "balance.pxi"
include "posterior.pxi"
include "anderson.pxi"
include "links.pxi"
include "inverses.pxi"
