"""Markov-switching regressions: the filter and smoother, EM and a Gibbs sampler. Nothing here knows of finance."""

from .estimator import RegimeFit, em
from .prior import Prior
from .sampler import Draws, Sampler, gibbs
from .smoother import Smoothed, smooth

__all__ = ["Draws", "Prior", "RegimeFit", "Sampler", "Smoothed", "em", "gibbs", "smooth"]
