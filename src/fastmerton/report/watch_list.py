"""The report's sections on firms: the watch list, every current firm, and those set apart."""

import json
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from ..arrays import Array
from ..assessment.recency import is_current, leading_figure
from ..credit.maps import RATINGS, Maps
from ..fits.fit import Fit
from ..formats.aligned import in_years
from ..structural.assumptions import Assumptions
from .firms import TERM_YEARS, Background, background
from .markup import Column, basis_points, image, paragraph, percent, table

_LISTED = 10
_WORSE = 1.25  # times the figure of a year ago
_FIRM, _DATE = Column("Firm", "firm", str, "text"), Column("Data as of", "date", kind="text")
_RATING = Column("Rating", "implied_rating", str, "text", "grade")
_NOTE, _WHY = Column("Note", "note", str, "note"), Column("Why", "why", str, "note")


def firm_sections(fit: Fit | None, risk: pd.DataFrame, maps: Maps, assumptions: Assumptions) -> list[str]:
    figure, per_year = leading_figure(risk), fit.panel.periods_per_year if fit else risk.attrs.get("periods_per_year")
    horizon = int(risk["horizon"][risk[figure].notna() | risk[figure].isna().all()].min())
    span = in_years(horizon / per_year) if per_year else f"{horizon} periods"
    rows = risk[risk["horizon"] == horizon].reset_index(drop=True)
    rows["grade"] = rows.get("implied_rating", pd.Series()).map({name: k for k, name in enumerate(RATINGS)})
    rows["current"], spread_term, more = is_current(rows), span, None
    if fit:
        more = background(fit._fitted, fit.panel.positions(rows["firm"]), horizon, maps, assumptions)
        _add_background(rows, more)
        spread_term = "5 years"

    probability = Column(f"Default in {span}", figure, percent)
    spread, before = (
        Column(f"Fair spread, {spread_term}", "fair_spread", basis_points),
        Column("A year ago", "before", percent),
    )
    distance = Column("Distance to default", "distance_to_default", "{:.1f}".format)
    ranked = rows.dropna(subset=figure).sort_values([figure, "distance_to_default"], ascending=[False, True])
    current, ended, without = ranked[ranked["current"]], ranked[~ranked["current"]], rows[rows[figure].isna()]

    parts = [_overview(current, rows, figure, span, assumptions)]
    if len(current):
        parts += [
            "<h2>Watch list</h2>",
            "<h3>Riskiest</h3>",
            table(current[:_LISTED], [_FIRM, _RATING, probability, before, spread, _WHY]),
        ]
        parts += _worsened(current, [_FIRM, _RATING, Column("Was", "was", str, "text"), probability, before, _WHY])
        curves = _curves(current, more, per_year) if more and per_year else risk
        parts += [image(plots.riskiest(risk)), image(plots.term_structures(curves, 6, per_year))]
        parts += [f"<h2>All {len(current):,} current firms</h2>", _SEARCH]
        parts.append(table(current, [_FIRM, _DATE, _RATING, probability, before, spread, distance, _NOTE], "firms"))
    if len(ended):
        parts += [
            f"<h2>No recent data: {len(ended):,} more</h2>",
            paragraph("Their figures are those of their own last dates."),
        ]
        parts.append(table(ended, [_FIRM, _DATE, _RATING, probability, spread, _NOTE]))
    if len(without):
        parts += [f"<h2>Without a figure: {len(without):,} more</h2>"]
        parts.append(
            table(without.drop(columns="key", errors="ignore"), [_FIRM, Column("Status", "status", str, "text"), _NOTE])
        )
    return parts + ([_DIALOG, _chart_data(more, span)] if more else [])


_SEARCH = (
    '<p><input id="search" type="search" placeholder="Search by firm, rating or note" '
    'aria-label="Search"> <span id="found"></span></p>'
)
_DIALOG = '<dialog id="firm"><form method="dialog"><button>Close</button></form><h2></h2><p></p><div></div></dialog>'


def _add_background(rows: pd.DataFrame, more: Background) -> None:
    rows["key"], rows["why"], rows["fair_spread"] = rows.index, more.reasons, more.spreads[:, TERM_YEARS.index(5)]
    if more.year_ago is not None:
        rows["before"], rows["now"] = more.past_frequencies[:, more.year_ago], more.past_frequencies[:, -1]
        rows["was"] = pd.Series(more.past_ratings[:, more.year_ago]).map(dict(enumerate(RATINGS)))


def _overview(current: pd.DataFrame, rows: pd.DataFrame, figure: str, span: str, assumptions: Assumptions) -> str:
    if not len(current):
        return paragraph(f"None of the {len(rows):,} firms has a figure.")
    text = f"{len(current):,} current firms, with data to {current['date'].max():%d %B %Y}. "
    if figure == "pd":
        return paragraph(text + "The figure is the chance that assets end below the threshold, not that of bankruptcy.")
    counts = current["implied_rating"].value_counts() if "implied_rating" in current else {}
    tiles = [
        (
            f"{current[figure].sum():.2g}" if current[figure].sum() < 10 else f"{current[figure].sum():,.0f}",
            f"bankruptcies expected in {span}",
        )
    ]
    tiles += [(f"{counts[rating]:,}", f"rated {rating}") for rating in RATINGS if rating in counts]
    if np.any(assumptions.equity_shock != 0) or assumptions.rate_shift or assumptions.start_regime is not None:
        text += "This is a what-if run: the notes give its assumptions. "
    text += "Ratings and spreads are implied by the model, and are not agencies' or the market's."
    return (
        paragraph(text)
        + '<ul class="tiles">'
        + "".join(f"<li><strong>{n}</strong> {what}</li>" for n, what in tiles)
        + "</ul>"
    )


def _worsened(current: pd.DataFrame, columns: list[Column]) -> list[str]:
    if "before" not in current:
        return []
    worse = current[current["now"] > _WORSE * current["before"]]
    worse = worse.assign(rise=worse["now"] - worse["before"]).nlargest(_LISTED, "rise")
    nobody = paragraph("No firm's default probability has risen by a quarter or more.")
    return ["<h3>Worsened most in a year</h3>", table(worse, columns) if len(worse) else nobody]


def _curves(current: pd.DataFrame, more: Background, per_year: int) -> pd.DataFrame:
    top = current[:6]
    rows = top.loc[top.index.repeat(len(TERM_YEARS))]
    return rows.assign(
        horizon=np.tile(TERM_YEARS, len(top)) * per_year, default_frequency=more.frequencies[top["key"]].ravel()
    )


def _chart_data(more: Background, span: str) -> str:
    def compact(array: Array) -> list[list[Any]]:
        return [[None if value != value else float(f"{value:.3g}") for value in row] for row in array.tolist()]

    data = {
        "span": span,
        "dates": more.dates.astype(str).tolist(),
        "terms": TERM_YEARS,
        "letters": RATINGS,
        "why": more.reasons,
    }
    data |= {
        name: compact(getattr(more, name)) for name in ("frequencies", "spreads", "past_frequencies", "past_ratings")
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="data">{text}</script>'
