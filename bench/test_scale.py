"""Time and peak memory of the command, from a CSV file to a CSV table, each in a process of its own."""

import pytest
from conftest import python

import fastmerton as fm


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scale")
    for firms in 100, 10_000, 100_000:
        fm.simulate_universe(firms).firms.to_csv(folder / f"{firms}.csv", index=False, float_format="%.7g")
    yield folder
    for path in folder.iterdir():
        path.unlink()


def run(folder, firms, *flags, **environment):
    usage = python(
        folder, "-m", "fastmerton", "run", f"{firms}.csv", "--out", "out.csv", "--quiet", *flags, **environment
    )
    assert (folder / "out.csv").read_text().count(",ok,") == firms
    return usage


@pytest.mark.parametrize("structure", ["separate", "factor"])
def test_ten_times_the_firms(note, files, structure):
    _, small, large = (run(files, firms, "--structure", structure) for firms in (100, 10_000, 100_000))
    for mine, base, unit in zip(large, small, ("s", "MiB"), strict=True):
        target = "at most 12" + " MISSED" * (mine > 12 * base or small[1] > 1024)
        note(
            f"100,000 firms, {structure}",
            f"{mine:,.1f} {unit}",
            "10,000 firms",
            f"{base:,.1f} {unit}",
            f"{mine / base:.2f}",
            target,
        )


def test_first_run(note, files, tmp_path):
    cold, warm = run(files, 100, NUMBA_CACHE_DIR=str(tmp_path))[0], run(files, 100)[0]
    note(
        "first run, 100 firms",
        f"{cold:.1f} s",
        "with compiled kernels",
        f"{warm:.1f} s",
        f"{cold / warm:.2f}",
        "at most 5" + " MISSED" * (cold > 5 * warm),
    )
    cold, warm = (run(files, 10_000, NUMBA_CACHE_DIR=str(tmp_path))[0] for _ in range(2))
    note("first run, 10,000 firms", f"{cold:.1f} s", "second run", f"{warm:.1f} s", f"{cold / warm:.2f}", "")


def test_ten_years_of_daily_prices(note, tmp_path):
    universe = fm.simulate_universe(3000, 2520, "daily")
    rows, reports = universe.firms, universe.firms["date"].isin(universe.rates["date"][::-63])
    rows[["date", "firm", "equity"]].to_csv(tmp_path / "caps.csv", index=False, float_format="%.7g")
    rows[reports][["date", "firm", "liabilities"]].to_csv(tmp_path / "3000.csv", index=False, float_format="%.7g")
    universe.rates.to_csv(tmp_path / "rates.csv", index=False)
    seconds, memory = run(tmp_path, 3000, "--market-values", "caps.csv", "--rates", "rates.csv")
    target = "60 s, 2,048 MiB" + " MISSED" * (seconds > 60 or memory > 2048)
    note("3,000 firms, ten years of days", f"{seconds:.1f} s, {memory:,.0f} MiB", "", "", "", target)
