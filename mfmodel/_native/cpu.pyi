def has_avx2() -> bool:
    """Return whether this processor can run the ``avx2`` build of the loops."""

def has_avx512() -> bool:
    """Return whether this processor can run the ``avx512`` build of the loops."""
