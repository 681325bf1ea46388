"""SIMD vectors and three-vectors for numba."""
