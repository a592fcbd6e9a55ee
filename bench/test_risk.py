"""Probabilities from given parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

import fastmerton as fm

import peers


@pytest.fixture(scope="module")
def fit():
    return fm.fit(fm.read_panel(fm.simulate_universe(20).firms), structure="factor")


def test_enumeration(race, fit):
    model, scenario = fit.model(), fit.scenario(horizon=16)

    def ours():
        return model.default_probability(scenario, scenario.liabilities, "enumerate")

    def peer():
        return peers.numpy_enumeration(model, scenario, scenario.liabilities)

    assert_allclose(ours(), peer(), rtol=1e-11)
    race("2^16 paths for 20 firms", ours, "NumPy", peer, 5, rounds=31)


def test_transform_cost_by_horizon(race, fit):
    model, long = fit.model(), fit.scenario(horizon=80)
    short, threshold = long.until(20), long.liabilities
    assert_allclose(*(model.default_probability(short, threshold, m) for m in ("transform", "enumerate")), rtol=1e-7)
    at_80, at_20 = (lambda s=s: model.default_probability(s, threshold, "transform") for s in (long, short))
    race("transform at 80 periods", at_80, "at 20 periods", at_20, 1 / 5, rounds=41)


def test_joint_default(race):
    """Equal correlations have an exact answer by quadrature. SciPy gets the fewest points that bring it within 2%."""
    upper, covariance = np.full(50, -1.5), 0.4 + 0.6 * np.eye(50)
    exact = quad(lambda z: norm.pdf(z) * norm.cdf((-1.5 + np.sqrt(0.4) * z) / np.sqrt(0.6)) ** 50, 0, 12, epsabs=0)[0]

    def scipy(points, seed=0):
        return multivariate_normal(cov=covariance, seed=seed, maxpts=points, abseps=0, releps=0).cdf(upper)

    enough = (10_000 * 4**k for k in range(6))
    points = next(n for n in enough if np.std([scipy(n, seed) / exact for seed in range(5)]) < 0.01)
    assert scipy(points) == pytest.approx(exact, rel=0.02)
    assert fm.orthant_probability(upper, covariance).value == pytest.approx(exact, rel=0.01)
    race(
        "joint default of 50, within 1%",
        lambda: fm.orthant_probability(upper, covariance),
        "scipy",
        lambda: scipy(points),
        5,
        rounds=5,
    )


@pytest.mark.parametrize("basis", ["pd", "default_frequency"])
def test_shortfall_error(note, basis):
    """Against the error that as many plainly drawn scenarios would have, which their own distribution gives."""
    fit = fm.fit(fm.read_panel(fm.simulate_universe(3000).firms, money_unit="millions"))
    runs = [fit.portfolio(dict.fromkeys(fit.panel.firms, 1), lgd=0.6, basis=basis, seed=seed) for seed in range(8)]
    last = pd.concat(run.measures for run in runs).query("measure == 'expected_shortfall' and level == 0.999")
    losses = runs[0].losses
    plain = np.maximum(losses - np.quantile(losses, 0.999), 0).std() / 0.001 / np.sqrt(len(losses))
    assert 0.4 < last["value"].std() / last["error"].mean() < 2
    ours, theirs = (f"{error / last['value'].mean():.2%}" for error in (last["error"].mean(), plain))
    note(
        f"error of the 99.9% shortfall, {basis}",
        ours,
        "plain sampling",
        theirs,
        f"{(plain / last['error'].mean()) ** 2:.0f}",
        "10",
    )
