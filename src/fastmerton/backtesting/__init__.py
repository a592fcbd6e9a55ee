"""Forecasts from past data only, and how well they did."""
