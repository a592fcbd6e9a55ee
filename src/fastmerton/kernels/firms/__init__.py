"""Kernels that pass over a panel: each firm's returns, and sums by firm and by date."""
