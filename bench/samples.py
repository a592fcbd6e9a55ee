"""The real panels of ../shared/data, and the rows that the maps learn from."""

import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import fastmerton as fm
from fastmerton.credit import training
from fastmerton.panel.events import event_dates, read_events, until_events

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
DAILY = {"market_values": DATA / "daily_equity.csv.gz"}
RECENT = {"market_values": DATA / "recent_equity.csv.gz"}
FOLDS = 5


def read(name, sectors=True, **options):
    rows = pd.read_csv(DATA / name, keep_default_na=False, na_values=[""])
    if sectors and "sector" not in rows and not name.startswith("us_"):
        rows = rows.merge(pd.read_csv(DATA / "sectors.csv")[["firm", "sector"]], how="left")
        rows["sector"] = "Financials" if name == "banks.csv" else rows["sector"]
    return fm.read_panel(rows, DATA / "DTB3.csv", money_unit="millions", **options)


def past_inputs(panel, start, events=None, months=3):
    """With each row's firm, its fold, and its outcome."""
    failed = event_dates(read_events(DATA / events), panel) if events else np.full(len(panel.firms), "NaT", "M8[D]")
    sample = training.past_inputs(until_events(panel, failed), start, months=months)
    names = panel.firms[sample["row"]]
    folds = [zlib.crc32(str(name).encode()) % FOLDS for name in names]
    return sample.assign(name=names, fold=folds, **training.outcomes(sample, failed)._asdict())


class Samples:
    def __init__(self):
        recent_panel = read("recent_accounts.csv.gz", **RECENT)
        recent = past_inputs(recent_panel, "2021-06-01", "recent_bankruptcies.csv", months=1)
        self.defaults = {
            "recent": recent[recent["date"] >= "2022-06-01"],  # earlier failures are under-recorded
            "annual": past_inputs(read("us_firms.csv.gz"), "2002-01-01", "us_bankruptcies.csv"),
            "large": past_inputs(read("universe_with_failures.csv"), "1997-01-01", "bankruptcies.csv"),
        }
        quotes = training.read_spreads(DATA / "cds.csv", {}).query("date >= '2006'")
        ratings = training.read_ratings(DATA / "ratings.csv", {})
        self.spreads, self.ratings = {}, {}
        for label, options in ("quarterly", {}), ("daily", DAILY):
            panel = read("universe.csv", **options)
            sample = past_inputs(panel, "2006-01-01")
            self.spreads[label] = training.with_spreads(sample, quotes, panel)
            self.ratings[label] = training.with_ratings(sample, ratings, panel)
        # These ratings precede the prices, so they go with the first date that has half a year of them.
        latest = training.read_ratings(DATA / "recent_ratings.csv", {}).assign(date=pd.Timestamp("2021-06-30"))
        self.ratings["recent"] = training.with_ratings(recent, latest, recent_panel)
