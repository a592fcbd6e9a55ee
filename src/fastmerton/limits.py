"""Limits, set above real use, that refuse a hopeless request before it allocates."""

REGIMES = 16
HORIZON = 20_000  # periods: 50 years of daily data fit
FULL_FIRMS = 100
JOINT_FIRMS = 500
JOINT_CELLS = 200_000_000  # periods x regimes x firms^2
ENUMERATED_PATHS = 2**28
PANEL_CELLS = 200_000_000  # firms x dates
PATH_MOMENT_SIZE = 10_000  # periods x series, the side of a path's covariance matrix
STARTS = 10_000
ITERATIONS = 10_000_000
DRAWS = 1_000_000
SAMPLES = 100_000_000
