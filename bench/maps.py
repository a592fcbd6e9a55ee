"""Refit the shipped maps from ../shared/data, and measure them on firms that the fit never saw.

python bench/maps.py            # measure
python bench/maps.py --write    # and replace src/fastmerton/credit/maps.json
"""

import logging
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import fastmerton as fm
from fastmerton.credit import fitting, training
from fastmerton.credit.terms import DEFAULT_INPUTS, DEFAULT_TERMS, MARKET_TERMS, TERMS
from fastmerton.credit.training import inputs_of, refitted
from fastmerton.panel.events import event_dates, read_events, until_events

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared/data"
SOURCE = (
    "Bankruptcies of US listed firms, 2002-2018: Lombardo, Pellegrino et al. (2022), Machine Learning for Bankruptcy "
    "Prediction in the American Stock Market, CC BY 4.0. Hazards past five years: S&P Global's cumulative default "
    "rates, 1981-2023. Ratings, 2010-2016: agencies' public disclosures. CDS spreads, 2006-2019: vendor quotes in "
    "public research repositories."
)
ACCOUNTS = ["total_assets", "net_income", "ebitda"]


def read(name, **options):
    return fm.read_panel(DATA / name, DATA / "DTB3.csv", money_unit="millions", **options)


def with_folds(sample, panel):
    return sample.assign(fold=[zlib.crc32(str(firm).encode()) % 5 for firm in panel.firms[sample["row"]]])


def default_sample(firms, events, start):
    panel = read(firms)
    failed = event_dates(read_events(DATA / events), panel)
    sample = with_folds(training.past_inputs(until_events(panel, failed), start), panel)
    sample["to_event"], sample["observed"] = training.outcomes(sample, failed)
    return sample


def quoted_samples(quotes, ratings, **options):
    panel = read("universe.csv", **options)
    sample = with_folds(training.past_inputs(panel, "2006-01-01"), panel)
    spreads = training.matched(sample, quotes[quotes["years"] == 5], panel, 20, "nearest")
    return spreads, training.matched(sample, ratings, panel, 100, "backward")


def fit_defaults(rows, terms=DEFAULT_TERMS):
    return fitting.fit_defaults(inputs_of(rows), rows["to_event"].to_numpy(), rows["observed"].to_numpy(), terms)


def fit_spreads(rows, terms=MARKET_TERMS):
    return fitting.fit_spreads(inputs_of(rows), rows["spread"].to_numpy(), terms)


def fit_ratings(rows, terms=MARKET_TERMS):
    return fitting.fit_ratings(inputs_of(rows), rows["rating"].to_numpy(), terms)


def by_fold(maps, learn_from, fit):
    return [refitted(maps, fit(learn_from[learn_from["fold"] != fold])) for fold in range(5)]


def unseen(folds, rows, figure):
    """Each row's figure from the maps that were fitted without its firm."""
    out = pd.Series(np.nan, rows.index)
    for fold, part in rows.groupby("fold"):
        out[part.index] = figure(folds[int(fold)], folds[int(fold)].scores(inputs_of(part)))
    return out


def auc(score, event):
    events = event.sum()
    return (rankdata(score)[event].sum() - events * (events + 1) / 2) / (events * (len(event) - events))


def naive(rows):
    arguments = rows["equity"], rows["volatility"], rows["liabilities"], np.expm1(rows["year_change"])
    return pd.Series(fm.naive_distance_to_default(*arguments).distance_to_default, rows.index)


def default_scores(folds, rows):
    """At five years, over the rows whose outcome is known; and over all, with a firm that leaves taken to survive."""
    one, five = (unseen(folds, rows, lambda maps, scores, y=years: maps.frequency(scores, y)) for years in (1, 5))
    soon, later, old = rows["to_event"] <= 1, rows["to_event"] <= 5, rows["date"] < "2015"
    known = old & (later | (rows["observed"] > 3.9))
    return {
        "AUC 1y": auc(one, soon),
        "level 1y": one.mean() / soon.mean(),
        "AUC 5y": auc(five[known], later[known]),
        "level 5y": five[known].mean() / later[known].mean(),
        "AUC 5y, leavers survive": auc(five[old], later[old]),
        "level, leavers survive": five[old].mean() / later[old].mean(),
    }


def measure_defaults(maps, sample):
    plain = sample.assign(**dict.fromkeys(ACCOUNTS, np.nan))
    folds = by_fold(maps, sample, fit_defaults)
    table = {
        "all inputs": default_scores(folds, sample),
        "equity and liabilities": default_scores(folds, plain),
        "and no money_unit": default_scores(folds, plain.assign(millions=np.nan)),
    }
    changed = {"naive distance for the model's": (plain.assign(distance=naive(plain)), DEFAULT_TERMS)}
    for name in DEFAULT_INPUTS[:-1]:
        changed[f"without {name}"] = (
            plain,
            tuple(term for term in DEFAULT_TERMS if name not in (TERMS[term].input, TERMS[term].needs)),
        )
    changed["the model's distance alone"] = plain, ("near_default",)
    changed["the naive distance alone"] = plain.assign(distance=naive(plain)), ("near_default",)
    for label, (rows, terms) in changed.items():
        table[label] = default_scores(by_fold(maps, rows, lambda part, terms=terms: fit_defaults(part, terms)), rows)
    print(pd.DataFrame(table).T.round(3).to_string(), "\n")

    large = default_sample("universe_with_failures.csv", "bankruptcies.csv", "1997-01-01")
    frequency, soon = maps.frequency(maps.scores(inputs_of(large)), 1), large["to_event"] <= 1
    print(f"universe_with_failures: AUC {auc(frequency, soon):.3f}, pd's {auc(-large['distance'], soon):.3f},", end=" ")
    print(f"naive {auc(-naive(large), soon):.3f}; level {frequency.mean() / soon.mean():.2f}")
    banks = fm.fit(read("banks.csv"), as_of="2017-12-31").assess(maps=maps).query("date > '2017'")
    print(f"median bank at the end of 2017: {banks['default_frequency'].median():.2%}\n")


def spread_scores(fair, rows):
    misses = np.log(fair / rows["spread"])
    return {"median miss": np.exp(misses.abs().median()), "R2": 1 - (misses**2).mean() / np.log(rows["spread"]).var()}


def measure_spreads(maps, quarterly, daily):
    both = pd.concat([quarterly, daily], ignore_index=True)

    def scores(folds, rows):
        return spread_scores(unseen(folds, rows, lambda maps, scores: maps.fair_spread(scores, 5)), rows)

    folds = by_fold(maps, both, fit_spreads)
    shared = (a.merge(b[["firm", "date"]]) for a, b in ((quarterly, daily), (daily, quarterly)))
    table = {
        "a constant": spread_scores(quarterly["spread"].median(), quarterly),
        "quarterly": scores(folds, quarterly),
    }
    table |= {
        f"{name}, on common quotes": scores(folds, rows)
        for name, rows in zip(("quarterly", "daily"), shared, strict=True)
    }
    table["no money_unit"] = scores(folds, quarterly.assign(millions=np.nan))
    table["no dividends column"] = scores(folds, quarterly.assign(dividend_yield=np.nan))
    table["no debt_payments column"] = scores(folds, quarterly.assign(interest_cost=np.nan))
    for name in MARKET_TERMS:
        terms = tuple(term for term in MARKET_TERMS if term != name)
        table[f"without {TERMS[name].input}"] = scores(
            by_fold(maps, both, lambda part, terms=terms: fit_spreads(part, terms)), quarterly
        )
    print(pd.DataFrame(table).T.round(3).to_string(), "\n")


def measure_ratings(maps, quarterly, daily):
    folds = by_fold(maps, pd.concat([quarterly, daily], ignore_index=True), fit_ratings)
    samples = {
        "quarterly": quarterly,
        "daily": daily,
        "no money_unit": quarterly.assign(millions=np.nan),
        "no debt_payments column": quarterly.assign(interest_cost=np.nan),
    }
    for label, rows in samples.items():
        misses = (unseen(folds, rows, lambda maps, scores: scores.rating) - rows["rating"]).abs()
        print(f"ratings, {label}: exact {(misses == 0).mean():.1%}, within one {(misses <= 1).mean():.1%}")
    misses = (quarterly["rating"] - 3).abs()
    print(f"always BBB: exact {(misses == 0).mean():.1%}, within one {(misses <= 1).mean():.1%}")


def main():
    logging.disable(logging.WARNING)
    quotes = training.read_spreads(DATA / "cds.csv", {}).query("date >= '2006'")
    ratings = training.read_ratings(DATA / "ratings.csv", {})
    defaults = default_sample("us_firms.csv.gz", "us_bankruptcies.csv", "2002-01-01")
    quarterly, daily = (
        quoted_samples(quotes, ratings),
        quoted_samples(quotes, ratings, market_values=DATA / "daily_equity.csv.gz"),
    )
    curves = quotes[quotes["years"] != 5].merge(quotes[quotes["years"] == 5], on=["firm", "date"])
    maps = refitted(
        fm.Maps({}, {}, {}, {}, {}, {}, [], [], [], SOURCE),
        fit_defaults(defaults),
        fit_spreads(pd.concat([quarterly[0], daily[0]])),
        fit_ratings(pd.concat([quarterly[1], daily[1]])),
        fitting.fit_spread_slopes(*curves[["years_x", "spread_x", "spread_y"]].to_numpy().T),
        fitting.fit_long_run(training.read_agency_rates(DATA / "agency_default_rates.csv", {})),
    )
    if "--write" in sys.argv:
        maps.save(ROOT / "src/fastmerton/credit/maps.json")
    measure_defaults(maps, defaults)
    measure_spreads(maps, quarterly[0], daily[0])
    measure_ratings(maps, quarterly[1], daily[1])


if __name__ == "__main__":
    main()
