# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The twin of kernels/hamilton.py, which explains the method."""

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef extern from *:
    """
    /* A wheel must run on any x86-64, so the wide-vector versions are chosen when the module loads. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    #define FOR_EACH_CPU __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
    #else
    #define FOR_EACH_CPU
    #endif
    #define dispatched_double FOR_EACH_CPU double
    """
    ctypedef double dispatched_double

cdef enum:
    MOST_REGIMES = 16

cdef struct Series:
    Py_ssize_t dates
    const double* log_densities
    const double* transition
    const double* initial
    double* filtered
    double* smoothed
    double* counts


cdef inline double vector_exp(double x) noexcept nogil:
    cdef double bounded = -708.0 if x < -708.0 else x
    cdef double rounder = 6755399441055744.0 + 1023.0  # adding it leaves the biased exponent in the low bits
    cdef double shifted = bounded * 1.4426950408889634 + rounder
    cdef double halvings = shifted - rounder
    cdef double r = bounded - halvings * 0.6931471803691238 - halvings * 1.9082149292705877e-10
    cdef double series = 1.0 / 40320 + r * (1.0 / 362880 + r * (1.0 / 3628800 + r * (
        1.0 / 39916800 + r * (1.0 / 479001600 + r * (1.0 / 6227020800.0)))))
    series = 1 + r * (1 + r * (0.5 + r * (1.0 / 6 + r * (1.0 / 24 + r * (1.0 / 120 + r * (
        1.0 / 720 + r * (1.0 / 5040 + r * series)))))))
    cdef uint64_t bits = 0
    memcpy(&bits, &shifted, 8)
    bits <<= 52
    memcpy(&shifted, &bits, 8)
    return 0.0 if x < -708.0 else series * shifted


cdef inline double scaled(const Py_ssize_t n, Series x) noexcept nogil:
    cdef double[MOST_REGIMES] state, step, here
    cdef double[MOST_REGIMES * MOST_REGIMES] chain, pairs
    cdef double log_likelihood = 0, largest, total = 1, reciprocal, part
    cdef Py_ssize_t t, i, j
    for i in range(n):
        step[i] = 1
        here[i] = log(x.initial[i])
        for j in range(n):
            chain[i * n + j] = x.transition[i * n + j]
            pairs[i * n + j] = 0
    for t in range(x.dates):
        largest = -INFINITY
        for i in range(n):
            state[i] = x.log_densities[t * n + i] + here[i]
            largest = max(largest, state[i])
            here[i] = 0
        for i in range(n):
            x.filtered[t * n + i] = state[i] - largest
        log_likelihood += largest
    for t in range(x.dates * n):
        x.filtered[t] = vector_exp(x.filtered[t])

    for t in range(x.dates):
        total = 0
        for i in range(n):
            state[i] = step[i] * x.filtered[t * n + i]
            total += state[i]
        reciprocal = 1 / total
        for i in range(n):
            x.filtered[t * n + i] = state[i] * reciprocal
        if total < 1e-100:
            log_likelihood += log(total)
            total = 1
            for i in range(n):
                state[i] *= reciprocal
        for j in range(n):
            step[j] = state[0] * chain[j]
            for i in range(1, n):
                step[j] += state[i] * chain[i * n + j]

    for i in range(n):
        state[i] = x.filtered[(x.dates - 1) * n + i]
        x.smoothed[(x.dates - 1) * n + i] = state[i]
    for t in range(x.dates - 2, -1, -1):
        for i in range(n):
            here[i] = x.filtered[t * n + i]
        for j in range(n):
            part = here[0] * chain[j]
            for i in range(1, n):
                part += here[i] * chain[i * n + j]
            step[j] = state[j] * (1 / part)
        for i in range(n):
            part = chain[i * n] * step[0]
            for j in range(1, n):
                part += chain[i * n + j] * step[j]
            for j in range(n):
                pairs[i * n + j] += here[i] * step[j]
            state[i] = here[i] * part
            x.smoothed[t * n + i] = state[i]
    for i in range(n * n):
        x.counts[i] = pairs[i] * chain[i]
    return log_likelihood + log(total)


cdef dispatched_double scaled_any(Py_ssize_t n, Series x) noexcept nogil:
    if n == 2:
        return scaled(2, x)
    if n == 4:
        return scaled(4, x)
    return scaled(n, x)


cdef inline double log_add(double a, double b) noexcept nogil:
    if a < b:
        a, b = b, a
    return a if b == -INFINITY else a + log1p(exp(b - a))


cdef double in_logarithms(Py_ssize_t n, Series x) noexcept nogil:
    cdef double[MOST_REGIMES] later, predicted
    cdef double[MOST_REGIMES * MOST_REGIMES] chain
    cdef double log_likelihood = 0, total, pair
    cdef Py_ssize_t t, i, j
    for i in range(n * n):
        chain[i] = log(x.transition[i])
        x.counts[i] = 0
    for t in range(x.dates):
        total = -INFINITY
        for j in range(n):
            if t == 0:
                predicted[j] = log(x.initial[j])
            else:
                predicted[j] = -INFINITY
                for i in range(n):
                    predicted[j] = log_add(predicted[j], x.filtered[(t - 1) * n + i] + chain[i * n + j])
            x.smoothed[t * n + j] = predicted[j]
            x.filtered[t * n + j] = predicted[j] + x.log_densities[t * n + j]
            total = log_add(total, x.filtered[t * n + j])
        for j in range(n):
            x.filtered[t * n + j] -= total
        log_likelihood += total
    for t in range(x.dates - 1, -1, -1):
        for i in range(n):
            predicted[i] = x.smoothed[t * n + i]
            total = exp(x.filtered[t * n + i]) if t == x.dates - 1 else 0
            for j in range(n):
                if t < x.dates - 1 and later[j] > -INFINITY:
                    pair = x.smoothed[(t + 1) * n + j] * exp(x.filtered[t * n + i] + chain[i * n + j] - later[j])
                    x.counts[i * n + j] += pair
                    total += pair
            x.smoothed[t * n + i] = total
            x.filtered[t * n + i] = exp(x.filtered[t * n + i])
        for i in range(n):
            later[i] = predicted[i]
    return log_likelihood


def forward_backward(
    Py_ssize_t dates, const double[::1] log_densities, const double[:, ::1] transition, const double[::1] initial,
    double[::1] filtered, double[::1] smoothed, double[:, ::1] counts,
):
    """Fill the last three arrays and return the log-likelihood, which is not finite if the data are impossible."""
    cdef Py_ssize_t n = initial.shape[0], i
    if not 0 < n <= MOST_REGIMES or dates < 1:
        raise ValueError("the number of regimes or dates is out of range")
    cdef Series x = Series(
        dates, &log_densities[0], &transition[0, 0], &initial[0], &filtered[0], &smoothed[0], &counts[0, 0]
    )
    cdef double least = 1, log_likelihood
    with nogil:
        for i in range(n * n):
            least = min(least, x.transition[i])
        log_likelihood = in_logarithms(n, x) if least < 1e-60 else scaled_any(n, x)
    return log_likelihood
