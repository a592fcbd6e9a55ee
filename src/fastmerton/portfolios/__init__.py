"""Firms that default together: pairs, groups and the losses of a portfolio."""
