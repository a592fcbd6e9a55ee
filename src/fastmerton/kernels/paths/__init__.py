"""Kernels for one firm's future: the linearisation, and sums over regime paths."""
