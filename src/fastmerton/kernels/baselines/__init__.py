"""Kernels of the one-regime models that fastmerton is compared with."""
