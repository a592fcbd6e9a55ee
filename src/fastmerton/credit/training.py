"""Fit the real-world maps to a panel's own defaults, ratings and spreads."""

from collections.abc import Mapping
from dataclasses import replace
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
from .forms import HazardMap, RatingMap, SpreadMap
from .inputs import Inputs, firm_inputs
from .maps import Maps
from .ratings import LETTERS, letter_of, read_notch
from .terms import SPREAD_TERMS

if TYPE_CHECKING:
    from distributed import Client

_QUOTE_DAYS, _RATING_DAYS = 20, 100  # how far from a firm's date a spread, and how long after it a rating, may lie
_LEAST_CURVES = 60  # quotes at other terms than five years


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
    panel, renames, maps = require_panel(panel), dict(columns or {}), base or Maps.shipped()
    if all(given is None for given in (events, ratings, spreads, agency_rates)):
        raise InputError("give at least one of events, ratings, spreads and agency_rates")
    hazard_map, spread_map, rating_map = _maps_of_todays_form(maps)
    agency = fitting.AgencyRates(hazard_map.reversion, hazard_map.background, rating_map.hazards)
    if agency_rates is not None:
        agency = fitting.AgencyRates.of(read_agency_rates(agency_rates, renames))
        hazard_map = replace(hazard_map, reversion=agency.reversion, background=agency.background)
        maps = replace(maps, hazard_map=hazard_map, rating_map=replace(rating_map, hazards=agency.by_notch))
    failed = None if events is None else event_dates(read_events(events, renames=renames), panel)
    rated = None if ratings is None else read_ratings(ratings, renames)
    quoted = None if spreads is None else read_spreads(spreads, renames)
    if failed is not None or rated is not None or quoted is not None:
        sample = past_inputs(panel if failed is None else until_events(panel, failed), start, client)

    share = hazard_map.financial_share
    if failed is not None:
        hazard_map = fitting.fit_hazards(inputs_of(sample), outcomes(sample, failed), agency, share)
        maps = replace(maps, hazard_map=hazard_map, hazard_scale=1.0)
    if rated is not None:
        rows = with_ratings(sample, rated, panel)
        rating_map = fitting.fit_ratings(
            inputs_of(rows), rows["notch"].to_numpy(), rows["row"].to_numpy(), agency, share
        )
        maps = replace(maps, rating_map=rating_map)
    if quoted is not None:
        maps = replace(
            maps, spread_map=spreads_fitted(maps, with_spreads(sample, quoted, panel), spread_map.slope, share)
        )
    return replace(maps, source=f"Partly refitted on a user's data. The rest: {maps.source}")


def _maps_of_todays_form(maps: Maps) -> tuple[HazardMap, SpreadMap, RatingMap]:
    """Where maps of format 1 lack a setting that fitting needs, the shipped ones have it."""
    shipped = Maps.shipped()
    assert shipped.hazard_map and shipped.spread_map and shipped.rating_map
    return (
        maps.hazard_map or shipped.hazard_map,
        maps.spread_map or shipped.spread_map,
        maps.rating_map or shipped.rating_map,
    )


def spreads_fitted(
    maps: Maps, quotes: pd.DataFrame, slope: float, financial_share: float, terms: tuple[str, ...] = SPREAD_TERMS
) -> SpreadMap:
    """`slope` stands, unless enough quotes have other terms than five years."""
    hazard_map, at_five = maps.hazard_map or maps.first_maps, quotes[quotes["years"] == 5]
    five = at_five[["row", "date", "spread"]].drop_duplicates(["row", "date"])
    others = quotes[quotes["years"] != 5].merge(five, on=["row", "date"], suffixes=("", "_at_five"))
    if len(others) >= _LEAST_CURVES:
        curves = hazard_map.curves(inputs_of(others), max(others["years"].max(), 5))
        slope = fitting.fit_slope(curves, *others[["years", "spread", "spread_at_five"]].to_numpy().T)
    inputs = inputs_of(at_five)
    return fitting.fit_spreads(
        inputs, hazard_map.curves(inputs, 5), at_five["spread"].to_numpy(), slope, financial_share, terms
    )


def past_inputs(panel: Panel, start: Date | None, client: Any = None, months: int = 3) -> pd.DataFrame:
    """A row for each firm every so many months, or each period if those are longer: `row`, `date`, `step` and its
    inputs."""
    if panel.periods_per_year <= 12 / months:
        dates, step = np.maximum(panel.dates, panel.closing_dates()), 1 / panel.periods_per_year
    else:
        ends = pd.date_range(*panel.dates[[0, -1]], freq="ME")
        dates, step = ends[ends.month % months == 0].to_numpy("datetime64[D]"), months / 12
    dates = dates if start is None else dates[dates >= read_date(start, "start")]
    replay = Replay(panel, Settings.checked(2, "auto", 0, "weak", "auto"), _inputs_at)
    return (
        replay.over(dates, "Past inputs", client).drop_duplicates(["row", "date"], ignore_index=True).assign(step=step)
    )


def _inputs_at(fitted: Fitted, places: Array, date: np.datetime64) -> pd.DataFrame:
    rows = present(fitted, date)
    view = standard_outlook(fitted, rows, fitted.panel.periods_per_year, Assumptions())
    dates = fitted.panel.written_dates(rows, fitted.latest[rows]).astype("datetime64[ns]")
    return pd.DataFrame({"row": places[rows], "date": dates, **firm_inputs(view)._asdict()})[view.remarks.scorable]


def inputs_of(sample: pd.DataFrame) -> Inputs:
    return Inputs(*(sample[name].to_numpy() for name in Inputs._fields))


def outcomes(sample: pd.DataFrame, failed: Array) -> fitting.Outcomes:
    dates = sample["date"].to_numpy("datetime64[D]")
    last = sample.groupby("row")["date"].transform("max").to_numpy("datetime64[D]")
    year = 365.25
    return fitting.Outcomes(
        (failed[sample["row"]] - dates) / DAY / year, (last - dates) / DAY / year, sample["step"].to_numpy()
    )


def with_ratings(sample: pd.DataFrame, ratings: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    return _matched(sample, ratings, panel, _RATING_DAYS, "backward")


def with_spreads(sample: pd.DataFrame, quotes: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    return _matched(sample, quotes, panel, _QUOTE_DAYS, "nearest")


def _matched(sample: pd.DataFrame, observed: pd.DataFrame, panel: Panel, days: int, direction: Any) -> pd.DataFrame:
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
    """With `notch`, the position in NOTCHES. Defaults and withdrawals are left out."""
    table = read_table(source, Layout(("firm", "date", "rating"), (), renames), "ratings", NOTHING_STATED)
    table.require_readable()
    notches = np.array([read_notch(text) for text in table.extras["rating"]])
    if (row := first_true(notches < 0)) is not None:
        table.say(
            f"{np.count_nonzero(notches < 0):,} ratings are not from AAA to C and are skipped, such as "
            f"{table.extras['rating'][row]!r}."
        )
    table.announce()
    return pd.DataFrame({"firm": table.firms[table.firm], "date": table.date, "notch": notches})[notches >= 0]


def read_agency_rates(source: Source, renames: Mapping[str, str]) -> pd.DataFrame:
    table = read_table(source, Layout(("rating", "years", "default_pct"), (), renames), "agency rates")
    table.require_readable()
    notches = np.array([read_notch(text) for text in table.extras["rating"]])
    rows = pd.DataFrame({"rating": letter_of(notches), **table.numbers})[notches >= 0]
    rates = (
        rows.pivot_table("default_pct", "rating", "years").reindex(index=range(len(LETTERS)), columns=[1, 5, 10, 15])
        / 100
    )
    if not (rates.diff(axis=1).iloc[:, 1:] > 0).all(axis=None):
        raise InputError(
            f"{table.name} must give rates that rise over 1, 5, 10 and 15 years, for each of {', '.join(LETTERS)}"
        )
    return rates.set_axis(LETTERS)
