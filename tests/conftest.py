import pytest

import fastmerton as fm


@pytest.fixture
def frame():
    """Six simulated firms over 60 quarters, with a rate column. A test may change it."""
    return fm.simulate_universe(6, 60).firms


@pytest.fixture(scope="session")
def factor_fit():
    return fm.fit(fm.read_panel(fm.simulate_universe(30, 80, seed=1).firms), structure="factor")


@pytest.fixture(scope="session", params=["full", "separate", "factor"])
def any_fit(request):
    return fm.fit(fm.read_panel(fm.simulate_universe(3, 120, seed=2).firms), structure=request.param)
