"""Kernels of a Markov-switching regression: the filter and smoother, EM and the Gibbs sampler."""
