"""Whole jobs, on a simulated universe of 80 quarters."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmerton as fm

import peers

FIRMS = 10_000


@pytest.fixture(scope="module")
def universe():
    return fm.simulate_universe(FIRMS).firms


@pytest.fixture(scope="module")
def snapshot(universe):
    """The same firms as `merton` takes them. Working out their volatility is not charged to it."""
    equity, last = universe["equity"].to_numpy().reshape(FIRMS, -1), universe.groupby("firm").last()
    columns = {"equity": equity[:, -1], "debt_short": last["liabilities"].to_numpy(), "debt_long": 0.0}
    return pd.DataFrame(columns | {"equity_vol": 2 * np.diff(np.log(equity)).std(axis=1), "rf": 0.03})


@pytest.mark.parametrize(("structure", "target"), [("auto", 3), ("separate", None)])
def test_frame_to_table(race, universe, snapshot, structure, target):
    columns = [snapshot[name].to_numpy() for name in ("equity", "equity_vol", "debt_short", "rf")]

    def ours():
        """The models differ, so this does the peer's whole job as well as its own."""
        return fm.fit(fm.read_panel(universe), structure=structure).assess("1y"), fm.classic_merton(*columns)

    (table, classic), theirs = ours(), peers.merton_batch(snapshot)
    assert_allclose([classic.assets, classic.asset_volatility], [theirs["asset_value"], theirs["asset_vol"]], rtol=1e-4)
    assert table[["pd", "default_frequency", "fair_spread"]].notna().all(axis=None)
    race(
        f"10,000 firms to a table, {structure}",
        ours,
        "merton.batch_fit",
        lambda: peers.merton_batch(snapshot),
        target,
        5,
    )


def test_classic_merton(race, snapshot):
    columns = [snapshot[name].to_numpy() for name in ("equity", "equity_vol", "debt_short", "rf")]
    ours, theirs = fm.classic_merton(*columns), peers.merton_batch(snapshot)
    assert_allclose(
        [ours.assets, ours.asset_volatility], [theirs["asset_value"], theirs["asset_vol"]], rtol=1e-4
    )  # its iteration stops there
    race(
        "classic Merton, 10,000 firms",
        lambda: fm.classic_merton(*columns),
        "merton.batch_fit",
        lambda: peers.merton_batch(snapshot),
        500,
        5,
    )


@pytest.mark.parametrize("structure", ["separate", "factor"])
def test_two_threads(race, universe, structure):
    panel = fm.read_panel(universe)

    def on(threads):
        with fm.threads(threads):
            return fm.fit(panel, structure=structure)

    assert on(1).assess().equals(on(2).assess())
    race(f"fit on two threads, {structure}", lambda: on(2), "one thread", lambda: on(1), 1.7, rounds=11)


def test_new_process(race, tmp_path):
    fm.write_table(fm.simulate_universe(20).firms, tmp_path / "firms.csv")
    firm = "merton.Firm(equity=3.0, debt_short=10.0, debt_long=0.0, equity_vol=0.8, rf=0.05)"
    theirs = f"import merton; print(merton.fit({firm}).pd)"

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout

    assert python("-m", "fastmerton", "run", "firms.csv").count(",ok,") == 20
    assert float(python("-c", theirs)) == pytest.approx(0.127, abs=0.01)
    race(
        "new process to first table",
        lambda: python("-m", "fastmerton", "run", "firms.csv"),
        "merton, one fit",
        lambda: python("-c", theirs),
        1,
        7,
    )


def test_term_structure(race, universe):
    fit, some = fm.fit(fm.read_panel(universe)), [f"SIM{k:05d}" for k in range(1, 101)]
    columns = ["pd", "equity_value", "debt_value", "credit_spread"]
    by_paths = fit.assess("3y", firms=some, method="enumerate")
    assert_allclose(fit.assess("3y", firms=some, method="transform")[columns], by_paths[columns], rtol=1e-8)
    race("10,000 firms at 1 to 10 years", lambda: fit.assess("1y,2y,3y,5y,7y,10y"), "at 1 year", fit.assess, None, 5)


@pytest.mark.parametrize("method", ["iterative", "likelihood"])
def test_merton_from_prices(race, method):
    """Real years of daily values where the shared data are present. The peer is given three of the firms."""
    equity, debt = peers.firm_years()
    ours = fm.merton_from_prices(equity, debt[:, None], 0.02, method=method)
    sample = range(0, len(debt), len(debt) // 3)[:3]

    def peer():
        return [peers.merton_volatility(equity[k], debt[k], 0.02, method) for k in sample]

    assert_allclose(ours.asset_volatility[sample], peer(), rtol=0.01)
    work = f"merton_from_prices, {method}, {len(debt)} firm-years"
    race(
        work,
        lambda: fm.merton_from_prices(equity, debt[:, None], 0.02, method=method),
        "merton",
        peer,
        2000,
        5,
        3 / len(debt),
    )
