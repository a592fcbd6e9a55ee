"""Tail probabilities and option values by Fourier inversion, at a cost linear in the horizon.

Under the risk-neutral measure the rate's persistence f differs by regime, so the loading on the rate depends on the
whole later path. The contour is planned for a common f. What the true f adds is a smooth function of the rate,
which the recursion carries as a Taylor series; its order is raised until the values stop moving.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ..support.jit import constant, helper, inline, kernel
from ..support.machine import LANES, if_below, lane_sum, load, scratch, splat, store
from ..support.special import cos_and_sin, exp
from .contour import Mixture, advance, log_modulus, new_mixture, origins, plan, polar, set_chain, tilt
from .linearisation import ALPHA, PERSISTENCE, RATE_COVARIANCE, RATE_LOADING, RATE_VARIANCE, neutral_step

_DIGITS, _VALUE_DIGITS = 26.0, 22.0  # relative errors, as powers of 1/e
_MOST_ORDER = 32
_SETTLED = 1e-7


@inline
def _characteristic(mixture: Mixture, regimes: int, z: float, frequency: Any) -> tuple[Any, Any]:
    """The function at z + i frequency over its value at z, for a vector of frequencies: real and imaginary parts."""
    tables, lanes, after = mixture.tables, mixture.lanes, 2 * regimes * LANES
    decay = -0.5 * frequency * frequency
    for s in range(regimes):
        store(lanes, 2 * s * LANES, splat(1.0))
        store(lanes, (2 * s + 1) * LANES, splat(0.0))
    for t in range(len(mixture.tilted) - 1, -1, -1):
        for s in range(regimes):
            size = exp(decay * tables[2, t, s])
            cosine, sine = cos_and_sin(frequency * (tables[1, t, s] + z * tables[2, t, s]))
            real, imaginary = load(lanes, 2 * s * LANES), load(lanes, (2 * s + 1) * LANES)
            store(lanes, after + 2 * s * LANES, size * (cosine * real - sine * imaginary))
            store(lanes, after + (2 * s + 1) * LANES, size * (sine * real + cosine * imaginary))
        for before in range(regimes):
            real, imaginary = splat(0.0), splat(0.0)
            for s in range(regimes):
                real += mixture.tilted[t, before, s] * load(lanes, after + 2 * s * LANES)
                imaginary += mixture.tilted[t, before, s] * load(lanes, after + (2 * s + 1) * LANES)
            store(lanes, 2 * before * LANES, real)
            store(lanes, (2 * before + 1) * LANES, imaginary)
    return load(lanes, 0), load(lanes, LANES)


@helper
def _trapezoid(mixture: Mixture, gap: float, z: float, step: float, nodes: int, poles: int) -> float:
    """The rule's sum of Re[function exp(-iw gap) / (z + iw)], or with two poles over (z + iw)(z + iw - 1) too."""
    regimes, total = mixture.tables.shape[2], splat(0.0)
    for first in range(0, nodes, LANES):
        for lane in range(LANES):
            mixture.lanes[lane] = (first + lane) * step
        w = load(mixture.lanes, 0)
        if regimes == 2:
            real, imaginary = _characteristic(mixture, constant(2), z, w)
        else:
            real, imaginary = _characteristic(mixture, regimes, z, w)
        cosine, sine = cos_and_sin(w * gap)
        real, imaginary = cosine * real + sine * imaginary, cosine * imaginary - sine * real
        if poles == 1:
            term = (real * z + imaginary * w) / (z * z + w * w)
        else:
            across, along = z * (z - 1.0) - w * w, w * (2.0 * z - 1.0)
            term = (real * across + imaginary * along) / (across * across + along * along)
        total += if_below(0.0, w, term, 0.5 * term)
    return lane_sum(total)


@kernel
def transform_tails(
    means: Array, variances: Array, gaps: Array, sides: Array, start: Array, transition: Array, log_tails: Array
) -> None:
    """Each firm's log probability of ending below its gap (side 1) or above it (side -1). NaN if out of reach."""
    firms, periods, regimes = means.shape
    mixture = new_mixture(periods, regimes)
    for i in range(firms):
        set_chain(mixture, start[i], transition[i])
        for t in range(periods):
            for s in range(regimes):
                mixture.tables[1, t, s], mixture.tables[2, t, s] = means[i, t, s], variances[i, t, s]
        z, level, step, nodes = plan(mixture, gaps[i], -sides[i], constant(1), _DIGITS)
        total = -sides[i] * _trapezoid(mixture, gaps[i], z, step, nodes, constant(1))
        # A sum far below its first term has cancelled, and lacks the digits that the plan counted on.
        log_tails[i] = level - z * gaps[i] + np.log(total * step / np.pi) if total > 1e-3 / abs(z) else np.nan


@kernel
def transform_curve_values(
    terms: Array, gaps: Array, start: Array, transition: Array, out: Array, errors: Array
) -> None:
    """Each firm's bond, call and put per unit of face, for the terms of `curve_tables`, whose f is 1."""
    firms, periods, regimes = terms.shape[:3]
    mixture = new_mixture(periods, regimes)
    for i in range(firms):
        set_chain(mixture, start[i], transition[i])
        for t in range(periods):
            left = periods - 1.0 - t
            for s in range(regimes):
                mixture.tables[0, t, s], mixture.tables[1, t, s], mixture.tables[2, t, s] = neutral_step(
                    terms[i], t, s, left, left
                )
        bond, forward = np.exp(log_modulus(mixture, 0.0, 0.0)), np.exp(-gaps[i])
        z, level, step, nodes = plan(mixture, gaps[i], 1.0 if forward < bond else -1.0, constant(2), _VALUE_DIGITS)
        total = _trapezoid(mixture, gaps[i], z, step, nodes, constant(2)) if nodes else np.nan
        option = np.exp(level - z * gaps[i]) * total * step / np.pi  # the one that is out of the money
        out[i, 0], out[i, 1], out[i, 2] = bond, option + max(forward - bond, 0.0), option + max(bond - forward, 0.0)
        errors[i, 0] = 0.0
        errors[i, 1] = errors[i, 2] = np.exp(-_VALUE_DIGITS) * abs(option)


@helper
def _common_persistence(terms: Array, start: Array, transition: Array) -> float:
    """f averaged over the regimes and periods ahead."""
    regimes, now, then, total = len(start), scratch(), scratch(), 0.0
    for s in range(regimes):
        now[s] = start[s]
    for _ in range(len(terms)):
        for s in range(regimes):
            total += now[s] * terms[0, s, PERSISTENCE]
            then[s] = 0.0
            for before in range(regimes):
                then[s] += now[before] * transition[before, s]
        for s in range(regimes):
            now[s] = then[s]
    return total / len(terms)


@helper
def _series(
    mixture: Mixture, terms: Array, loadings: Array, common: float, rate: float, z: complex, order: int, work: Array
) -> complex:
    """`_characteristic` at the current node, with the true f. Rows of `work` hold derivatives in the rate."""
    regimes = mixture.tilted.shape[1]
    moments = 2 * regimes
    for s in range(regimes):
        for k in range(order + 1):
            work[s, k] = 0.0 if k else 1.0
    for t in range(len(terms) - 1, -1, -1):
        loading = z * loadings[t, 0] - loadings[t, 1]
        for s in range(regimes):
            f, here = terms[t, s, PERSISTENCE], regimes + s
            spread = f * f * terms[t, s, RATE_VARIANCE]
            shift = (f - 1.0) * rate + f * (terms[t, s, ALPHA] + z * terms[t, s, RATE_COVARIANCE]) + loading * spread
            work[moments, 0], work[moments, 1] = 1.0, shift  # the rate's next move: its moments over factorials
            for k in range(2, order + 1):
                work[moments, k] = (shift * work[moments, k - 1] + spread * work[moments, k - 2]) * (1.0 / k)
            scale = mixture.waves[0, t, s]
            for k in range(order + 1):
                expected = work[s, k]
                for j in range(1, order + 1 - k):
                    expected += work[s, k + j] * work[moments, j]
                work[here, k], scale = expected * scale, scale * f
            excess = (f - common) * loading
            for least in range(order):  # Leibniz's rule for the product with exp(excess x)
                for k in range(order, least, -1):
                    work[here, k] += excess * work[here, k - 1]
        for before in range(origins(t, regimes)):
            for k in range(order + 1):
                real = imaginary = 0.0
                for s in range(regimes):
                    real += mixture.tilted[t, before, s] * work[regimes + s, k].real
                    imaginary += mixture.tilted[t, before, s] * work[regimes + s, k].imag
                work[before, k] = complex(real, imaginary)
    return work[0, 0]


@kernel
def transform_values(
    terms: Array, gaps: Array, log_rate: Array, start: Array, transition: Array, out: Array, errors: Array
) -> None:
    """Each firm's bond, call and put per unit of face, and how far they moved at the last refinement."""
    firms, periods, regimes = terms.shape[:3]
    mixture, loadings = new_mixture(periods, regimes), np.zeros((periods, 2))
    work, tables = np.zeros((2 * regimes + 1, _MOST_ORDER + 1), np.complex128), mixture.tables
    for i in range(firms):
        table, rate = terms[i], log_rate[i]
        set_chain(mixture, start[i], transition[i])
        common, b, d = _common_persistence(table, start[i], transition[i]), 0.0, 0.0
        for t in range(periods - 1, -1, -1):
            loadings[t, 0], loadings[t, 1] = b, d
            for s in range(regimes):
                weight, mean, tables[2, t, s] = neutral_step(table, t, s, b, d)
                excess = (table[t, s, PERSISTENCE] - common) * rate
                tables[0, t, s], tables[1, t, s] = weight - excess * d, mean + excess * b
            b, d = table[t, 0, RATE_LOADING] + common * b, 1.0 + common * d
        gap, order, digits = gaps[i] - b * rate, 2, 18.0
        out[i, :] = np.nan
        while order <= _MOST_ORDER:
            bond = forward = option = 0.0
            side = 1.0
            for stage in range(3):  # the bond, the discounted forward, the option that is out of the money
                z, step, nodes = float(stage), 0.0, 1
                if stage == 2:
                    side = 1.0 if forward < bond else -1.0
                    z, _, step, nodes = plan(mixture, gap, side, constant(2), digits)
                scale, total = np.exp(tilt(mixture, z)[0] - z * gap - d * rate), 0.0
                for node in range(nodes):
                    advance(mixture, z, step, node)
                    point = complex(z, node * step)
                    term = _series(mixture, table, loadings, common, rate, point, order, work)
                    if stage == 2:
                        poles = point * (point - 1.0)
                        term *= polar(0.0, -point.imag * gap) * poles.conjugate()
                        term *= (1.0 if node else 0.5) * step / np.pi / (poles.real**2 + poles.imag**2)
                    total += term.real
                if stage == 0:
                    bond = scale * total
                elif stage == 1:
                    forward = scale * total
                else:
                    option = scale * total if nodes else np.nan
            settled = True
            for k, value in enumerate((bond, option + max(forward - bond, 0.0), option + max(bond - forward, 0.0))):
                errors[i, k] = abs(value - out[i, k])
                out[i, k] = value
                settled = settled and errors[i, k] <= _SETTLED * max(value, 1e-6)
            if settled:
                break
            order, digits = 2 * order, digits + 6.0
