"""Processor operations that numba lacks: SIMD vectors, raw pointers and sorting networks."""
