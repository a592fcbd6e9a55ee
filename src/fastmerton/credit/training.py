"""Fit the real-world maps to a panel's own defaults, ratings and spreads."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Array, first_true
from ..errors import InputError
from ..estimation.fitted import Fitted
from ..estimation.replay import Replay, present
from ..estimation.settings import Settings
from ..formats.dates import DAY, Date, read_date
from ..formats.sheet import NOTHING_STATED
from ..formats.sources import Source
from ..panel.events import event_dates, read_events, until_events
from ..panel.panel import Panel, require_panel
from ..structural.assumptions import Assumptions
from ..structural.outlook import standard_outlook
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from . import fitting
from .inputs import Inputs, firm_inputs
from .maps import RATINGS, Maps

if TYPE_CHECKING:
    from distributed import Client

_QUOTE_DAYS, _RATING_DAYS = 20, 100  # how far from a firm's date a spread, and how long after it a rating, may lie
_LEAST_CURVES = 30  # quotes on each side of five years
_LETTERS = {name: k for k, name in enumerate(RATINGS)} | {"BAA": 3, "BA": 4, "CAA": 6, "CA": 6, "CC": 6, "C": 6}


def fit_maps(
    panel: Panel,
    events: Source | None = None,
    ratings: Source | None = None,
    spreads: Source | None = None,
    *,
    agency_rates: Source | None = None,
    start: Date | None = None,
    base: Maps | None = None,
    columns: Mapping[str, str] | None = None,
    client: "Client | None" = None,
) -> Maps:
    """Fit the maps behind `default_frequency`, `implied_rating` and `fair_spread` to your own data.

    The model is refitted at each quarter's or year's end from what was known then, and its figures are matched with
    what followed. A map for which no data are given stays as it is in `base`.

    Parameters
    ----------
    panel : Panel
        With a `money_unit`, the maps can use size.
    events : path or table, optional
        `firm` and `date` of each default.
    ratings : path or table, optional
        `firm`, `date` and `rating`, such as BBB- or Baa3.
    spreads : path or table, optional
        `firm`, `date`, `spread_bp` in basis points, and `years` unless all are five.
    agency_rates : path or table, optional
        `rating`, `years` and `default_pct`: cumulative default rates in percent, at 1, 5, 10 and 15 years.
    start : date or text, optional
        The first date to learn from. By default the panel's first.
    base : Maps, optional
        By default the shipped maps.
    columns : dict, optional
        The header for a standard name, in any of these tables.
    client : distributed.Client, optional
        Spreads the dates over a Dask cluster.

    Returns
    -------
    Maps

    Raises
    ------
    InputError
        If a table cannot be read, or none is given.
    EstimationError
        If under 10 rows precede an event, or under 30 ratings or spreads match the panel.

    References
    ----------
    Duan, Sun and Wang (2012), "Multiperiod corporate default prediction: a forward intensity approach".

    Examples
    --------
    >>> quotes = panel.to_frame().assign(spread_bp=lambda rows: 100 * rows["liabilities"] / rows["equity"])
    >>> maps = fm.fit_maps(panel, spreads=quotes[["firm", "date", "spread_bp"]], start="2020")
    >>> table = fit.assess("5y", maps=maps)
    """
    panel, renames = require_panel(panel), dict(columns or {})
    if all(given is None for given in (events, ratings, spreads, agency_rates)):
        raise InputError("give at least one of events, ratings, spreads and agency_rates")
    fields = [] if agency_rates is None else [fitting.fit_long_run(read_agency_rates(agency_rates, renames))]
    failed = None if events is None else event_dates(read_events(events, renames=renames), panel)
    rated = None if ratings is None else read_ratings(ratings, renames)
    quoted = None if spreads is None else read_spreads(spreads, renames)
    if failed is not None or rated is not None or quoted is not None:
        sample = past_inputs(panel if failed is None else until_events(panel, failed), start, client)
    if failed is not None:
        fields.append(fitting.fit_defaults(inputs_of(sample), *outcomes(sample, failed)))
    if rated is not None:
        rows = matched(sample, rated, panel, _RATING_DAYS, "backward")
        fields.append(fitting.fit_ratings(inputs_of(rows), rows["rating"].to_numpy()))
    if quoted is not None:
        rows = matched(sample, quoted[quoted["years"] == 5], panel, _QUOTE_DAYS, "nearest")
        fields.append(fitting.fit_spreads(inputs_of(rows), rows["spread"].to_numpy()))
        curves = quoted[quoted["years"] != 5].merge(quoted[quoted["years"] == 5], on=["firm", "date"])
        if min((curves["years_x"] < 5).sum(), (curves["years_x"] > 5).sum()) >= _LEAST_CURVES:
            fields.append(fitting.fit_spread_slopes(*curves[["years_x", "spread_x", "spread_y"]].to_numpy().T))
    base = base or Maps.shipped()
    return refitted(base, *fields, {"source": f"Partly refitted on a user's data. The rest: {base.source}"})


def refitted(base: Maps, *fields: dict[str, Any]) -> Maps:
    merged = asdict(base)
    for new in fields:
        merged |= new | {"typical": merged["typical"] | new.get("typical", {})}
    return Maps(**merged)


def past_inputs(panel: Panel, start: Date | None, client: Any = None) -> pd.DataFrame:
    """A row for each firm at each quarter's end, or each period's if those are longer: `row`, `date` and its inputs."""
    dates = (
        np.maximum(panel.dates, panel.closing_dates())
        if panel.periods_per_year <= 4
        else pd.date_range(*panel.dates[[0, -1]], freq="QE").to_numpy("datetime64[D]")
    )
    dates = dates if start is None else dates[dates >= read_date(start, "start")]
    replay = Replay(panel, Settings.checked(2, "auto", 0, "weak", "auto"), _inputs_at)
    return replay.over(dates, "Past inputs", client).drop_duplicates(["row", "date"], ignore_index=True)


def _inputs_at(fitted: Fitted, places: Array, date: np.datetime64) -> pd.DataFrame:
    rows = present(fitted, date)
    view = standard_outlook(fitted, rows, fitted.panel.periods_per_year, Assumptions())
    dates = fitted.panel.written_dates(rows, fitted.latest[rows]).astype("datetime64[ns]")
    return pd.DataFrame({"row": places[rows], "date": dates, **firm_inputs(view)._asdict()})[view.remarks.scorable]


def inputs_of(sample: pd.DataFrame) -> Inputs:
    return Inputs(*(sample[name].to_numpy() for name in Inputs._fields))


def outcomes(sample: pd.DataFrame, failed: Array) -> tuple[Array, Array]:
    """For each row, the years until its firm's event, and the years for which the firm is still in the sample."""
    dates = sample["date"].to_numpy("datetime64[D]")
    last = sample.groupby("row")["date"].transform("max").to_numpy("datetime64[D]")
    return (failed[sample["row"]] - dates) / DAY / 365.25, (last - dates) / DAY / 365.25


def matched(sample: pd.DataFrame, observed: pd.DataFrame, panel: Panel, days: int, direction: Any) -> pd.DataFrame:
    """Each observation beside its firm's inputs of about that date."""
    observed = observed.assign(row=panel.find(observed["firm"]), date=observed["date"].astype("datetime64[ns]"))
    ordered = (table.sort_values("date", kind="stable") for table in (observed, sample))
    pairs = pd.merge_asof(*ordered, on="date", by="row", tolerance=pd.Timedelta(days=days), direction=direction)
    return pairs.dropna(subset="distance").reset_index(drop=True)


def read_spreads(source: Source, renames: Mapping[str, str]) -> pd.DataFrame:
    layout = Layout(("firm", "date", "spread_bp"), ("years",), renames, {"years": "maturity, term, tenor"})
    table = read_table(source, layout, "spreads")
    table.require_readable()
    table.announce()
    columns = {"years": table.numbers.get("years", 5.0), "spread": table.numbers["spread_bp"] / 1e4}
    quotes = pd.DataFrame({"firm": table.firms[table.firm], "date": table.date, **columns})
    return quotes[(quotes["spread"] > 0) & (quotes["years"] > 0)]


def read_ratings(source: Source, renames: Mapping[str, str]) -> pd.DataFrame:
    """Letters, as positions in RATINGS. Defaults and withdrawals are left out."""
    table = read_table(source, Layout(("firm", "date", "rating"), (), renames), "ratings", NOTHING_STATED)
    table.require_readable()
    letters = np.array([_letter(text) for text in table.extras["rating"]])
    if (row := first_true(letters < 0)) is not None:
        table.say(
            f"{np.count_nonzero(letters < 0):,} ratings are not from AAA to C and are skipped, such as "
            f"{table.extras['rating'][row]!r}."
        )
    table.announce()
    return pd.DataFrame({"firm": table.firms[table.firm], "date": table.date, "rating": letters})[letters >= 0]


def _letter(rating: str | None) -> int:
    return _LETTERS.get(re.split(r"[^A-Z]", (rating or "").upper())[0], -1)


def read_agency_rates(source: Source, renames: Mapping[str, str]) -> pd.DataFrame:
    table = read_table(source, Layout(("rating", "years", "default_pct"), (), renames), "agency rates")
    table.require_readable()
    rows = pd.DataFrame({"rating": [_letter(text) for text in table.extras["rating"]], **table.numbers}).query(
        "rating >= 0"
    )
    rates = (
        rows.pivot_table("default_pct", "rating", "years").reindex(index=range(len(RATINGS)), columns=[1, 5, 10, 15])
        / 100
    )
    if not (rates.diff(axis=1).iloc[:, 1:] > 0).all(axis=None):
        raise InputError(
            f"{table.name} must give rates that rise over 1, 5, 10 and 15 years, for each of {', '.join(RATINGS)}"
        )
    return rates.set_axis(RATINGS)
