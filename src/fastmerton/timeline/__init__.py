"""Firms through time: the fit of each past date, from what was known then."""
