"""Stress, provisions, dependence and capital."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

import fastmerton as fm
from fastmerton.cli import main
from fastmerton.credit.standing import Standing
from fastmerton.kernels.tails.provisions import Schedules, expected_defaults
from fastmerton.portfolio.market_path import read_path
from fastmerton.portfolio.stress import stress

from helpers import SHARED, needs_shared, real_panel, times_apart

CRASH = pd.DataFrame({"market": [100, 80, 62, 60, 70], "volatility": [17, 45, 60, 50, 30], "rate": [0.04] * 5})
FED = SHARED / "exports/fed"
REAL = {"basis": "default_frequency"}


@pytest.fixture(scope="module")
def rows():
    rows = fm.simulate_universe(40, 80, seed=1).firms
    number = rows["firm"].str[-2:].astype(int)
    return rows.assign(
        sector=np.where(number % 2, "Energy", "Utilities"), liabilities=rows["liabilities"] * 1.1**number
    )


@pytest.fixture(scope="module")
def fit(rows):
    return fm.fit(fm.read_panel(rows, money_unit="millions"))


def loans(fit, **columns):
    return pd.DataFrame({"firm": fit.panel.firms, "exposure": 100.0, "maturity": 5.0, "lgd": 0.4} | columns)


@pytest.mark.parametrize("seed", range(6))
def test_a_worse_path_never_lowers_cumulative_defaults(fit, seed):
    rng = np.random.default_rng(seed)
    path = pd.DataFrame(np.exp(rng.normal(0, 0.15, (10, 3)).cumsum(axis=0)) * [100, 20, 0.03], columns=CRASH.columns)
    path = path if seed % 2 else path.drop(columns="volatility")
    usual = fit.stress(path)["cumulative_default"]
    for name in path:
        worse = path.copy()
        worse.loc[rng.integers(1, 10), name] *= 0.7 if name == "market" else 1.5
        rise = fit.stress(worse)["cumulative_default"] - usual
        assert rise.min() > -1e-12, name
        assert rise.max() > 0, name


def test_a_path_has_a_row_for_each_firm_and_quarter_at_any_base(fit):
    table = fit.stress(CRASH)
    assert table["quarter"].tolist() == [1, 2, 3, 4] * 40
    assert (table.groupby("firm")["cumulative_default"].diff().dropna() > 0).all()
    assert_allclose(
        fit.stress(CRASH.assign(market=CRASH["market"] * 7))["default_frequency"], table["default_frequency"]
    )
    assert_allclose(fit.stress(CRASH, firms="SIM0040")["default_frequency"], table["default_frequency"][-4:])
    with fm.threads(1):
        assert fit.stress(CRASH).equals(table)


def test_a_flat_year_gives_about_todays_figure(fit):
    year = fit.stress({"market": [100] * 5}).query("quarter == 4")
    assert times_apart(year["cumulative_default"].mean(), year["default_frequency_today"].mean()) < 1.5


def test_the_quadrature_is_within_three_percent_of_a_much_finer_one(fit):
    standing = Standing.of(fit._fitted, np.arange(40), fm.Maps.shipped(), 1)
    usual, fine = (stress(standing, fm.Maps.shipped(), read_path(CRASH), *nodes) for nodes in ((), [(24, 12)]))
    assert_allclose(usual, fine, rtol=0.03)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ({"market": [100]}, "a row for today"),
        ({"market": [100, 0]}, "market is 0"),
        ({"market": [100, None, 90], "rate": [0.01] * 3}, "market is missing"),
        ({"market": [100, 90], "rate": [4, 2]}, "must be a decimal"),
        ({"market": [100, 90], "date": ["2025-12-31", "2026-12-31"]}, "not a quarter after"),
        ({"volatility": [20, 30]}, "market"),
    ],
)
def test_a_bad_path_is_refused(fit, path, words):
    with pytest.raises(fm.InputError, match=words):
        fit.stress(pd.DataFrame(path))


@needs_shared
def test_the_federal_reserves_files_as_they_are():
    history, _, adverse = sorted(FED.iterdir())
    path = fm.read_fed_scenario(adverse, history=history)
    assert len(path) == 14
    assert_allclose(path.iloc[:2, 1:], [[58399.3, 27.6, 0.044], [34508.6, 60, 0.018]])
    with pytest.raises(fm.InputError, match="history="):
        fm.read_fed_scenario(adverse)


@needs_shared
@pytest.mark.parametrize(("start", "end"), [("2007-06-30", "2009-03-31"), ("2012-06-30", "2014-06-30")])
def test_the_replay_of_the_past(start, end):
    past = pd.read_csv(min(FED.iterdir())).dropna(subset="Market Volatility Index (Level)")
    path = fm.read_fed_scenario(past).query("@start <= date <= @end").drop(columns="rate")
    panel = real_panel("universe.csv")
    later = fm.fit(panel, as_of=end).assess().set_index("firm")
    later = later["default_frequency"][later["date"] == end]
    ahead = fm.fit(panel, as_of=start).stress(path).groupby("firm")["default_frequency"].last()
    both = pd.concat([ahead, later], axis=1).dropna()
    assert times_apart(*both.mean()) < 1.6


def test_without_scenarios_or_discounting_a_loss_is_exposure_times_lgd_times_frequency(fit):
    for quarters in 1, 4, 13, 120:
        table = fit.expected_credit_loss(loans(fit, maturity=quarters / 4))
        assert_allclose(table["ecl_lifetime"], 40 * fit.assess(quarters)["default_frequency"], rtol=1e-10)
        assert_allclose(table["ecl_12_months"], 40 * fit.assess(min(quarters, 4))["default_frequency"], rtol=1e-10)


def test_the_kernel_against_an_integral():
    years, hazard, rng = np.arange(0, 121) / 12, 0.1, np.random.default_rng(0)
    maturity, rate, amortises = rng.uniform(0.1, 10, 20), rng.uniform(0, 0.1, 20), np.arange(20.0) % 2
    schedules, out = (
        Schedules(np.zeros(20, int), maturity, 1 - np.exp(-hazard * maturity), rate, amortises),
        np.zeros((20, 2)),
    )
    expected_defaults(years, 1 - np.exp(-hazard * years)[None], schedules, out)

    def density(t, k):
        return hazard * np.exp(-(hazard + rate[k]) * t) * (1 - amortises[k] * t / maturity[k])

    expected = [[quad(density, 0, end, k)[0] for end in (min(maturity[k], 1), maturity[k])] for k in range(20)]
    assert_allclose(out, expected, rtol=1e-3)


def test_scenarios_are_weighted_and_fade(fit):
    def lifetime(maturity, **scenarios):
        return fit.expected_credit_loss(loans(fit, maturity=maturity), scenarios or None)["ecl_lifetime"].to_numpy()

    assert_allclose(lifetime(1, crash=(1, CRASH)), 40 * fit.stress(CRASH)["cumulative_default"][3::4])
    assert_allclose(
        lifetime(5, usual=(0.7, None), crash=(0.3, CRASH)), 0.7 * lifetime(5) + 0.3 * lifetime(5, crash=(1, CRASH))
    )
    terms = [0.75, 1, 1.01, 12, 13]
    usual, crashed = (
        np.diff([-np.log1p(-lifetime(term, **given) / 40) for term in terms], axis=0) / np.diff(terms)[:, None]
        for given in ({}, {"crash": (1, CRASH)})
    )
    assert_allclose(crashed[1], crashed[0], rtol=0.03)
    assert_allclose(crashed[3], usual[3], rtol=0.005)
    with pytest.raises(fm.InputError, match=r"add up to 0\.9"):
        lifetime(1, usual=(0.6, None), crash=(0.3, CRASH))


def test_stages_seniority_and_dates(fit):
    today = fit.assess()["default_frequency"][0]
    book = pd.DataFrame(
        {
            "firm": "SIM0001",
            "exposure": 100,
            "maturity": ["5", "2030-12-31", "5", "5"],
            "seniority": ["Sr. Unsecured", "senior_secured", "Senior secured loan", "Subordinated"],
            "origination_pd": [today / 2, today / 4, today / 4, today],
            "stage": [None, None, 1, 3],
        }
    )
    table = fit.expected_credit_loss(book)
    assert table["stage"].tolist() == [1, 2, 1, 3]
    assert_allclose(table["lgd"], [0.636, 0.477, 0.301, 0.69])
    assert_allclose(table["maturity"], 5, atol=0.01)
    assert_allclose(table["ecl"], [63.6 * today, table["ecl_lifetime"][1], 30.1 * today, 69])
    assert fit.expected_credit_loss(book, stage_threshold=1.5)["stage"].tolist() == [2, 2, 1, 3]


def test_a_bad_loan_keeps_its_row_and_says_why(fit, tmp_path):
    lines = ["SIM0001,10,5,0.4,", "NOBODY,20,5,0.4,", "SIM0001,30,2020-01-31,0.4,", "SIM0001,lots,5,0.4,"]
    lines += ["SIM0001,40,soon,0.4,", "SIM0001,50,5,,", "SIM0001,60,5,0.4,balloon", ",70,5,0.4,"]
    (tmp_path / "loans.csv").write_text("\n".join(["firm,exposure,maturity,lgd,repayment", *lines]))
    with pytest.warns(fm.FastMertonWarning, match="leave out 7 of 8 loans.*exposure 270"):
        table = fit.expected_credit_loss(tmp_path / "loans.csv")
    assert table["status"].tolist() == ["ok", "unknown", "matured", *["invalid"] * 5]
    for row, words in enumerate(["line 5: exposure is 'lots'", "maturity", "no lgd", "'balloon'", "firm"], 3):
        assert words in table["note"][row]
    assert table.attrs["totals"]["ecl"] == table["ecl"][0] > 0


def test_basels_published_risk_weights():
    """Basel Committee (2006), Annex 5: corporate exposures with an LGD of 45% and 2.5 years."""
    percents = {0.03: 14.44, 0.1: 29.65, 0.5: 69.61, 1: 92.32, 2: 114.86, 5: 149.86, 10: 193.09, 20: 238.23}
    assert_allclose(
        1250 * fm.irb_capital(np.array(list(percents)) / 100, 0.45, 2.5), list(percents.values()), atol=0.011
    )
    assert (fm.irb_capital(0, 0.45, 9), fm.irb_capital(1, 0.45)) == (fm.irb_capital(0.0003, 0.45, 5), 0)
    with pytest.raises(fm.InputError, match="lgd"):
        fm.irb_capital(0.01, 45)


def test_a_number_is_a_gaussian_copula(fit):
    pair = fit.pairwise_defaults(["SIM0039", "SIM0040"], **REAL, correlation=0.3)
    expected = multivariate_normal.cdf(norm.ppf(pair["pd"]), cov=[[1, 0.3], [0.3, 1]], abseps=1e-10, releps=1e-10)
    assert_allclose(pair["joint_pd"], expected, rtol=1e-4)


@pytest.mark.parametrize("correlation", ["observed", "basel", "equity", 0.2])
def test_every_dependence_keeps_each_firms_probability(fit, correlation):
    rows = fit.portfolio(loans(fit), "2y", **REAL, correlation=correlation).contributions
    assert_allclose(rows["pd"], fit.assess("2y")["default_frequency"])
    assert (np.abs(rows["simulated_pd"] - rows["pd"]) < 6 * np.sqrt(rows["pd"] / 200_000)).all()


def test_observed_dependence_has_the_level_of_history_and_knows_sectors(fit):
    def shortfall(**options):
        return (
            fit.portfolio(loans(fit), **REAL, **options)
            .measures.query("measure == 'expected_shortfall'")["value"]
            .max()
        )

    assert shortfall(correlation=0.07) < shortfall() < shortfall(correlation=0.18)
    pairs = fit.pairwise_defaults(fit.panel.firms[-12:], **REAL)
    same = pairs["firm"].str[-1].astype(int) % 2 == pairs["other"].str[-1].astype(int) % 2
    assert pairs["correlation"][same].mean() > 1.15 * pairs["correlation"][~same].mean()


def test_recoveries_that_fall_widen_the_tail_and_keep_the_mean(fit):
    usual, downturn = (fit.portfolio(loans(fit), **REAL, downturn_lgd=falls) for falls in (False, True))
    measures = downturn.measures.set_index("measure")
    assert abs(measures["value"]["simulated_loss"] - usual.expected_loss) < 4 * measures["error"]["simulated_loss"]
    assert np.quantile(downturn.losses, 0.999) > 1.1 * np.quantile(usual.losses, 0.999)
    by_sector = usual.sectors.set_index("sector")
    assert_allclose(by_sector["expected_loss"]["Energy"], 40 * fit.assess()["default_frequency"][::2].sum())
    assert_allclose(
        measures["value"]["basel_capital"], 100 * fm.irb_capital(fit.assess()["default_frequency"], 0.4).sum()
    )


def test_a_call_without_a_basis_keeps_its_meaning_and_warns_once(rows):
    fit = fm.fit(fm.read_panel(rows))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = [fit.joint_default_probability(["SIM0001", "SIM0002"], **basis) for basis in ({"basis": "pd"}, {}, {})]
    assert len(set(values)) == 1
    assert ["no basis" in str(warning.message) for warning in caught] == [True]


def test_the_commands(rows, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in ("firms", rows), ("crash", CRASH), ("loans", loans(fit)):
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        command, *flags = line.split()
        assert main([command, "firms.csv", "--money-unit", "millions", *flags, "--out", "out.csv"]) == 0
        return pd.read_csv("out.csv")

    assert_allclose(
        run("stress --path crash.csv --report r.html")["cumulative_default"], fit.stress(CRASH)["cumulative_default"]
    )
    assert "The mean firm in the scenario" in (tmp_path / "r.html").read_text(encoding="utf-8")
    expected = fit.expected_credit_loss(loans(fit), {"usual": (0.7, None), "crash": (0.3, CRASH)})["ecl"]
    assert_allclose(
        run("provisions --loans loans.csv --scenario usual=0.7 --scenario crash=0.3:crash.csv")["ecl"], expected
    )
    run("portfolio --exposures loans.csv --basis default_frequency --correlation 0.2 --downturn-lgd --sectors s.csv")
    sectors = fit.portfolio(loans(fit), **REAL, correlation=0.2, downturn_lgd=True).sectors
    assert_allclose(pd.read_csv("s.csv")["shortfall_contribution"], sectors["shortfall_contribution"])
