"""Cython kernels, which take over when Numba cannot be imported."""
