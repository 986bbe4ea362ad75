"""Operations of the processor that numba lacks."""
