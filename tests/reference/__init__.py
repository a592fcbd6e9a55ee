"""Slow, obvious versions of what the kernels compute. They import nothing from fastmerton."""
