"""The regime engine."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmerton as fm

import peers


def chain(regimes, dates=100_000):
    transition = 0.9 * np.eye(regimes) + 0.1 / regimes
    return -0.5 * np.random.default_rng(0).normal(size=(dates, regimes)) ** 2, transition, np.full(regimes, 1 / regimes)


def two_regime_series(series, dates):
    rng = np.random.default_rng(1)
    stressed = np.arange(dates) % 40 >= 26
    return rng.normal(size=(dates, series)) * np.where(stressed, 2.0, 1.0)[:, None] - 0.3 * stressed[:, None]


@pytest.mark.parametrize("regimes", [2, 4])
@pytest.mark.parametrize(("name", "target"), [("statsmodels", 15), ("hmmlearn", 3)])
def test_filter_and_smoother(race, regimes, name, target):
    arguments, peer = chain(regimes), getattr(peers, f"{name}_smooth")
    ours = fm.regimes.smooth(*arguments)
    mine = ours.log_likelihood, ours.filtered, ours.smoothed, ours.transition_counts
    for one, other in zip(mine, peer(*arguments), strict=True):
        assert_allclose(one, other, rtol=1e-8)
    race(
        f"filter and smoother, {regimes} regimes",
        lambda: fm.regimes.smooth(*arguments),
        name,
        lambda: peer(*arguments),
        target,
    )


@pytest.mark.parametrize("regimes", [2, 4])
def test_cython_filter(race, regimes):
    arguments = chain(regimes)
    cython, numba = (lambda backend=backend: fm.regimes.smooth(*arguments, backend) for backend in ("cython", "numba"))
    assert_allclose(cython().smoothed, numba().smoothed, rtol=1e-10)
    race(f"the same in Cython, {regimes} regimes", cython, "our Numba kernel", numba, 1 / 1.5, rounds=41)


@pytest.mark.parametrize(
    ("series", "dates", "iterations", "target"), [(3, 80, 1000, 300), (3, 80, 100, None), (21, 5000, 100, 20)]
)
def test_em_iterations(race, series, dates, iterations, target):
    """Whole calls. The short one shows what our fixed cost, of checking and starting, does to the ratio."""
    y = two_regime_series(series, dates)
    start = SimpleNamespace(
        coefficients=np.zeros((2, series, 1)),
        covariances=np.array([0.8, 3])[:, None, None] * np.eye(series),
        transition=np.array([[0.9, 0.1], [0.2, 0.8]]),
        initial=np.array([0.5, 0.5]),
    )
    same_start = fm.regimes.em(y, prior=None, max_iter=iterations, tol=0, init=start)
    assert_allclose(same_start.covariances, peers.hmmlearn_em(y, start, iterations).covars_, atol=1e-8)

    def ours():
        return fm.regimes.em(y, prior=None, starts=1, max_iter=iterations, tol=0)

    assert ours().iterations == iterations
    assert_allclose(ours().log_likelihood, same_start.log_likelihood)
    work = f"{iterations:,} EM iterations, {series} x {dates:,}"
    race(
        work, ours, "hmmlearn", lambda: peers.hmmlearn_em(y, start, iterations), target, rounds=15 if dates < 100 else 7
    )


def test_gibbs_draws(race):
    y, rng = two_regime_series(3, 80), np.random.default_rng(0)
    prior = fm.Prior(coefficients=np.zeros((3, 1)), covariance=2 * np.eye(3))

    def ours():
        return fm.regimes.gibbs(y, prior=prior, chains=1, draws=9800, burn_in=200)

    assert_allclose(
        ours().covariances[0].mean(axis=0), peers.numpy_gibbs(y, prior, 4000, rng)[200:].mean(axis=0), atol=0.1
    )
    race(
        "10,000 Gibbs draws, 3 x 80, one chain",
        ours,
        "NumPy",
        lambda: peers.numpy_gibbs(y, prior, 500, rng),
        50,
        7,
        share=0.05,
    )
