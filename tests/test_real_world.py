"""The default frequency, the rating and the fair spread."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmerton as fm
from fastmerton.cli import main
from fastmerton.credit import fitting
from fastmerton.credit.inputs import Inputs
from fastmerton.credit.maps import RATINGS
from fastmerton.credit.terms import design

from helpers import MAPPED, ROOT, SHARED, needs_shared, real_panel, times_apart


def assess(rows, horizon="1y", unit="millions", **options):
    return fm.fit(fm.read_panel(rows, money_unit=unit)).assess(horizon, **options)


def test_a_row_by_hand(frame):
    """Without size or accounts, from the shipped file and the documented formulas."""
    maps, row = json.loads((ROOT / "src/fastmerton/credit/maps.json").read_text()), assess(frame, unit=None).iloc[0]
    terms = {
        "near_default": -np.tanh(row["distance_to_default"] / 3),
        "trend": -np.tanh(np.log(frame["equity"][59] / frame["equity"][55])),
    }
    first, later = (
        maps[years]["basic"]["intercept"]
        + sum(maps[years]["basic"][name] * (value - maps["typical"]["default"][name]) for name, value in terms.items())
        for years in ("first_year", "later_years")
    )
    expected = 1 - np.exp(-np.cumsum([np.exp(first), np.exp((first + later) / 2)]))
    assert_allclose(assess(frame, ["1y", "2y"], None)["default_frequency"][:2], expected)


def test_a_firm_has_figures_from_its_first_date(frame):
    table = assess(frame[frame["date"] == "2025-12-31"], ["1y", "5y"])
    assert table[MAPPED].notna().all(axis=None)
    assert (set(table["status"]), table["pd"].isna().all()) == ({"short"}, True)
    assert table["note"].str.contains("short history").all()


def test_a_fit_of_short_histories_alone_can_be_used(frame, tmp_path):
    fit = fm.fit(fm.read_panel(frame[frame["date"] > "2025"]))
    fit.save(tmp_path / "fit.zip")
    assert fm.load(tmp_path / "fit.zip").assess(posterior=True).equals(fit.assess())
    assert "only the real-world figures" in fit.summary()
    fm.write_report(tmp_path / "risk.html", fit)
    with pytest.raises(fm.ModelError, match="no firm has"):
        fit.parameters()


@pytest.mark.parametrize(
    "options",
    [{"recipe": None}, {"recipe": fm.Recipe(own_drift=1)}, {"structure": "separate"}, {"regimes": 1}, {"prior": None}],
)
def test_the_figures_hardly_depend_on_how_the_fit_was_made(frame, options):
    table = fm.fit(fm.read_panel(frame, money_unit="millions"), **options).assess()
    assert np.median(times_apart(table["default_frequency"], assess(frame)["default_frequency"])) < 1.3


def test_size_counts_only_with_a_money_unit(frame):
    money = ["equity", "liabilities", "dividends", "debt_payments"]
    in_thousands = frame.assign(**frame[money] * 1000)
    assert_allclose(
        assess(in_thousands, unit="thousands")["default_frequency"], assess(frame)["default_frequency"], rtol=1e-6
    )
    assert_allclose(assess(in_thousands, unit=None)["fair_spread"], assess(frame, unit=None)["fair_spread"], rtol=1e-6)
    assert (assess(in_thousands)["fair_spread"] < assess(frame)["fair_spread"]).all()
    assert sum("money_unit" in note for note in fm.fit(fm.read_panel(frame)).notes) == 1
    assert any("implausible" in note for note in fm.fit(fm.read_panel(frame, money_unit=1)).notes)
    with pytest.raises(fm.InputError, match="money_unit is 'lakhs'"):
        fm.read_panel(frame, money_unit="lakhs")


def test_the_accounts_sharpen_and_a_blank_loses_no_firm(frame):
    def with_profit(share):
        profit = (share * frame["liabilities"]).where(frame["firm"] != "SIM0003")
        return assess(
            frame.assign(**{"Net Income": profit, "EBITDA": profit, "Total Assets": 1.5 * frame["liabilities"]})
        )

    losing, earning = with_profit(-0.05)["default_frequency"], with_profit(0.05)["default_frequency"]
    assert (losing > 2 * earning).drop(2).all()
    assert losing[2] == earning[2] == assess(frame)["default_frequency"][2]


def test_quarterly_flows_are_annualised_beside_daily_prices(mixed):
    caps, accounts = mixed
    accounts = accounts.assign(net_income=-0.02 * accounts["liabilities"], total_assets=1.2 * accounts["liabilities"])
    annual = accounts.rename(columns={"net_income": "Net income (TTM)"}).assign(
        **{"Net income (TTM)": 4 * accounts["net_income"]}
    )
    filled = caps.merge(accounts, "left").groupby("firm").apply(pd.DataFrame.ffill).reset_index("firm")
    panels = [
        fm.read_panel(accounts, 0.02, market_values=caps),
        fm.read_panel(annual, 0.02, market_values=caps),
        fm.read_panel(filled, 0.02),
    ]
    first, *others = (fm.fit(panel).assess()["default_frequency"] for panel in panels)
    assert_allclose(others, [first, first], rtol=1e-6)


def test_shares_say_why(frame):
    usual, shocked = (assess(frame, details=True, equity_shock=shock).filter(like="share_") for shock in (0, -0.8))
    assert list(usual) == ["share_distance", "share_trend", "share_size", "share_accounts"]
    assert_allclose(usual.abs().sum(axis=1), 1)
    assert (shocked["share_trend"] > 0).all()
    assert (shocked["share_distance"] > usual["share_distance"]).all()


def test_the_posterior_and_what_ifs_reach_the_figures(factor_fit):
    usual, drawn = factor_fit.assess(), factor_fit.assess(posterior=True)
    for name in "default_frequency", "fair_spread":
        assert (drawn[f"{name}_low"] < usual[name]).all()
        assert (usual[name] < drawn[f"{name}_high"]).all()
        assert (factor_fit.assess(start_regime="stressed")[name] > factor_fit.assess(start_regime="calm")[name]).all()
    assert factor_fit.assess("2q", dividends={"SIM0001": [1, 1]})["default_frequency"].notna().all()
    assert factor_fit.assess(method="simulate", samples=100)[MAPPED].equals(usual[MAPPED])


def test_dear_debt_widens_the_spread_and_repayments_are_not_taken_for_interest(frame):
    def assess(annual_cost):
        rows = frame.assign(debt_payments=frame["liabilities"] * annual_cost / 4)
        return fm.fit(fm.read_panel(rows, money_unit="millions")).assess("5y")

    cheap, dear, repaying, blank = map(assess, (0.005, 0.07, 0.2, np.nan))
    letters = [table["implied_rating"].map(RATINGS.index) for table in (cheap, dear)]
    assert (dear["fair_spread"] > 1.4 * cheap["fair_spread"]).all()
    assert (letters[1] > letters[0]).all()
    assert_allclose(repaying["fair_spread"], blank["fair_spread"], rtol=0.15)


def random_inputs(rng, count):
    equity, debt, unknown = np.exp(rng.normal(6, 2, count)), np.exp(rng.normal(6, 2, count)), np.full(count, np.nan)
    market = rng.uniform(0, 6, count), equity, equity, debt, rng.normal(0, 0.5, count), rng.uniform(0.1, 1, count)
    return Inputs(*market, unknown, unknown, np.ones(count), unknown, unknown, unknown)


def test_fitting_recovers_known_coefficients():
    rng, names, truth = np.random.default_rng(0), ("near_default", "trend"), np.array([2.0, 0.7])
    inputs = random_inputs(rng, 60_000)
    score = (design(inputs, list(names)) - design(inputs, list(names)).mean(axis=0)) @ truth
    to_event, observed = rng.exponential(np.exp(3.5 - score)), rng.integers(0, 8, len(score))
    hazards = fitting.fit_defaults(inputs, np.where(to_event < observed + 1, to_event, np.nan), observed, names)
    for years in "first_year", "later_years":
        assert_allclose(list(hazards[years]["basic"].values()), [-3.5, *truth], atol=0.15)
    spreads = fitting.fit_spreads(inputs, np.exp(score - 5 + 0.4 * rng.normal(size=len(score))), names)
    assert_allclose(list(spreads["spread"]["basic"].values()), [-5, *truth], atol=0.02)
    cuts = [-3, -2, -0.5, 0.5, 2, 3]
    ratings = fitting.fit_ratings(inputs, np.searchsorted(cuts, score + rng.logistic(size=len(score))), names)
    assert_allclose(
        [*ratings["rating"]["basic"].values(), *ratings["rating_cuts"]["basic"]], [0, *truth, *cuts], atol=0.08
    )


def test_a_users_own_maps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    firms, events = ROOT / "examples/firms.csv.gz", ROOT / "examples/failures.csv"
    rows = pd.read_csv(firms)[::5]
    rows.assign(rating=np.where(rows["equity"] > rows["liabilities"], "Aa2", "A-"), spread_bp=1000).to_csv("quotes.csv")
    line = f"maps {firms} --rates 0.02 --events {events} --ratings quotes.csv --spreads quotes.csv --out maps.json"
    assert main(line.split()) == 0
    maps, panel = fm.Maps.load("maps.json"), fm.read_panel(firms, 0.02)
    table = fm.fit(panel).assess("5y", maps=maps)
    assert table["fair_spread"].median() == pytest.approx(0.1, rel=1e-3)
    assert set(table["implied_rating"].value_counts().index[:2]) == {"AA", "A"}
    level = fm.backtest(panel, events, maps=maps).scores.set_index("measure").loc["level", "value"]
    assert 0.7 < level < 1.4
    with pytest.raises(fm.SavedFitError, match="not a file of maps"):
        fm.Maps.load("quotes.csv")


@needs_shared
def test_real_firms_that_an_analyst_knows():
    banks = fm.fit(real_panel("banks.csv"), as_of="2017-12-31").assess().query("date > '2017'").set_index("firm")
    assert banks["default_frequency"].median() < 0.005
    universe = fm.fit(real_panel("universe.csv"), as_of="2017-12-31").assess().set_index("firm")
    assert times_apart(banks["default_frequency"]["BAC"], universe["default_frequency"]["BAC"]) < 1.5
    failing = fm.fit(real_panel("distressed_daily.csv")).assess()
    assert set(failing["implied_rating"]) == {"CCC"}
    assert (failing["fair_spread"] > 0.08).all()
    assert fm.fit(real_panel("us_firms.csv.gz")).assess()[MAPPED].notna().all(axis=1).mean() > 0.99


@needs_shared
def test_a_real_firms_figure_hardly_depends_on_its_company():
    panel = real_panel("firms_complete.csv")
    alone = [fm.fit(panel.select(firm)).assess()["default_frequency"].item() for firm in panel.firms]
    assert np.quantile(times_apart(alone, fm.fit(panel).assess()["default_frequency"]), 0.9) < 1.5


@needs_shared
def test_real_failures_of_large_firms_that_the_maps_never_saw():
    result = fm.backtest(real_panel("universe_with_failures.csv"), SHARED / "data/bankruptcies.csv")
    values = result.scores.set_index(["measure", "model"])["value"]
    assert values["auc", "default_frequency"] >= values["auc", "naive"]
    assert 0.4 < values["level", "default_frequency"] < 2.5
