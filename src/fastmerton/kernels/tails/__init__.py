"""Kernels for firms that default together: normal orthants and portfolio losses."""
