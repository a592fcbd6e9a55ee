import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmerton as fm


def book(fit):
    return pd.DataFrame({"firm": fit.panel.firms, "exposure": np.linspace(10, 100, len(fit.panel.firms)), "lgd": 0.6})


def agrees(simulated, probability, samples):
    return np.all(
        np.abs(simulated - probability) < 4.5 * np.sqrt(probability * (1 - probability) / samples) + 2 / samples
    )


def test_default_rates_agree_with_the_closed_form_even_for_stale_firms():
    frame = fm.simulate_universe(30, 80, seed=1).firms
    fit = fm.fit(fm.read_panel(frame[(frame["firm"] > "SIM0010") | (frame["date"] < "2012")]))
    rows = fit.portfolio(book(fit), "2y").contributions
    assert_allclose(rows["pd"], fit.assess("2y")["pd"])
    assert agrees(rows["simulated_pd"], rows["pd"], 200_000)
    assert_allclose(fit.pairwise_defaults(["SIM0003", "SIM0020"], "2y")["pd"], rows["pd"][[2, 19]], rtol=1e-5)


def test_the_count_of_two_firms_is_their_joint_default(any_fit):
    if any_fit.structure == "separate":
        with pytest.raises(fm.ModelError, match="move together"):
            any_fit.portfolio(book(any_fit))
        return
    counts = any_fit.portfolio(book(any_fit)[:2], "3y", equity_shock=-0.6).default_counts["probability"]
    pair = any_fit.pairwise_defaults(any_fit.panel.firms[:2], "3y", equity_shock=-0.6)
    both = pair["joint_pd"][0]
    assert agrees(counts, np.array([1 - pair["pd"].sum() + both, pair["pd"].sum() - 2 * both, both]), 200_000)


def test_tail_measures_and_contributions(factor_fit):
    risk = factor_fit.portfolio(book(factor_fit), "2y", samples=64_000)
    measures, ordered = risk.measures.set_index(["measure", "level"])["value"], np.sort(risk.losses)
    assert measures["value_at_risk", 0.999] == ordered[-65]
    assert measures["expected_shortfall", 0.999] == pytest.approx(ordered[-64:].mean())
    assert risk.contributions["shortfall_contribution"].sum() == pytest.approx(ordered[-64:].mean())
    assert risk.contributions["expected_loss"].sum() == pytest.approx(risk.expected_loss)


def test_standard_errors_match_the_spread_over_seeds(factor_fit):
    runs = [factor_fit.portfolio(book(factor_fit), "2y", samples=20_000, seed=seed).measures for seed in range(40)]
    table = pd.concat(runs).query("error > 0").groupby(level=0)
    assert_allclose(table["value"].std() / table["error"].mean(), 1, atol=0.4)


def test_firms_without_a_pd_are_listed_not_dropped(factor_fit):
    rows = pd.DataFrame({"Ticker": ["SIM0001", "nobody", "SIM0001"], "EAD": [10, 7, 30], "LGD": [20, 50, 60]})
    with pytest.warns(fm.FastMertonWarning, match="left out"):
        risk = factor_fit.portfolio(rows, samples=10_000)
    assert risk.contributions[["firm", "exposure", "lgd", "status"]].to_numpy().tolist() == [
        ["SIM0001", 40, 0.5, "ok"],
        ["nobody", 7, 0.5, "unknown"],
    ]
    assert risk.excluded_exposure == 7


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("exposure", -1, "negative"), ("lgd", 45, "from 0 to 1"), ("lgd", np.nan, "no lgd")],
)
def test_bad_exposures_name_their_row(factor_fit, column, value, message):
    rows = book(factor_fit)
    rows.loc[3, column] = value
    with pytest.raises(fm.InputError, match=f"row 3: .*{message}"):
        factor_fit.portfolio(rows)
