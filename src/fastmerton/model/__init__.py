"""Estimates and the user's assumptions, put together in the firm-by-firm form that the risk kernels take."""
