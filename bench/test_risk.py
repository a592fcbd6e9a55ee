"""Probabilities from given parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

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
    upper, covariance = np.full(50, -2.5), 0.4 + 0.6 * np.eye(50)
    assert fm.orthant_probability(upper, covariance).value == pytest.approx(5.693361571e-10, rel=0.01)
    assert multivariate_normal.cdf(upper, cov=covariance) == pytest.approx(5.693361571e-10, rel=3)  # it aims no higher
    ours, peer = (
        lambda: fm.orthant_probability(upper, covariance),
        lambda: multivariate_normal.cdf(upper, cov=covariance),
    )
    race("joint default of 50, within 1%", ours, "scipy", peer, 5, rounds=9)
