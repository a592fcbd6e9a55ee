"""Stress beside the table of six horizons, and provisions beside that stress run."""

import numpy as np
import pandas as pd
import pytest
from conftest import python

import fastmerton as fm

PATH = pd.DataFrame(
    {
        "market": np.interp(range(14), [0, 4, 13], [100, 50, 95]),
        "volatility": np.interp(range(14), [0, 2, 13], [20, 65, 25]),
    }
)


@pytest.fixture(scope="module")
def fit():
    return fm.fit(fm.read_panel(fm.simulate_universe(10_000).firms, money_unit="millions"))


def test_stress(race, fit):
    horizons = ["1y", "2y", "3y", "5y", "7y", "10y"]
    race(
        "10,000 firms through 13 quarters",
        lambda: fit.stress(PATH),
        "six horizons",
        lambda: fit.assess(horizons),
        1 / 20,
        3,
    )


def test_a_million_loans(race, note, fit, tmp_path):
    rng, count = np.random.default_rng(0), 1_000_000
    loans = pd.DataFrame(
        {
            "firm": rng.choice(fit.panel.firms, count),
            "exposure": rng.lognormal(size=count),
            "maturity": rng.uniform(0.1, 20, count),
            "seniority": rng.choice(["senior secured", "senior unsecured"], count),
            "interest_rate": rng.uniform(0.02, 0.1, count),
            "repayment": rng.choice(["bullet", "amortising"], count),
            "origination_pd": rng.uniform(0.0005, 0.01, count),
        }
    )
    scenarios = {f"power {power}": (1 / 3, PATH**power) for power in (0.25, 0.5, 1)}
    work = "a million loans, three scenarios"
    race(work, lambda: fit.expected_credit_loss(loans, scenarios), "one stress run", lambda: fit.stress(PATH), 1 / 5, 3)

    fit.save(tmp_path / "fit.zip")
    loans.to_csv(tmp_path / "loans.csv", index=False)
    PATH.to_csv(tmp_path / "path.csv", index=False)
    line = "provisions --load-fit fit.zip --loans loans.csv --out out.parquet --quiet"
    flags = [f"--scenario={name}={weight}:path.csv" for name, weight in zip("abc", (0.2, 0.3, 0.5), strict=True)]
    seconds, memory = python(tmp_path, "-m", "fastmerton", *line.split(), *flags)
    note(
        "the same from files",
        f"{seconds:.1f} s, {memory:,.0f} MiB",
        "",
        "",
        "",
        "2,048 MiB" + " MISSED" * (memory > 2048),
    )
