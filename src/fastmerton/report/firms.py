"""What the report says of each firm beyond its row in the table: why, since when, and at other horizons."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, take
from ..credit.inputs import Inputs, firm_inputs
from ..credit.maps import Maps, Scores
from ..estimation.fitted import Fitted
from ..fits import effort
from ..kernels.support.small_jobs import job
from ..structural.assumptions import Assumptions
from ..structural.outlook import standard_outlook

TERM_YEARS = (0.25, 1, 2, 3, 5, 7, 10)
_PAST_STEPS = 12  # quarters, or periods if those are longer
_LEAST_SHARE = 0.1


class Background(NamedTuple):
    """Arrays have a row for each firm, with NaN where it has no figure."""

    reasons: list[str]
    frequencies: Array  # by TERM_YEARS
    spreads: Array
    dates: Array  # of the past figures, the last of which is today's
    past_frequencies: Array  # at the report's horizon
    past_ratings: Array
    year_ago: int | None  # its position among the dates


def background(fitted: Fitted, rows: Array, horizon: int, maps: Maps, assumptions: Assumptions) -> Background:
    panel, year = fitted.panel, fitted.panel.periods_per_year
    years, today = horizon / year, panel.closing_dates().max()
    months = max(3, 12 // year)
    dates = np.array(
        [pd.Timestamp(today) - pd.offsets.DateOffset(months=k * months) for k in range(_PAST_STEPS, 0, -1)],
        "datetime64[D]",
    )
    if pd.Timestamp(today).is_month_end:
        dates = (dates.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(
            1, "D"
        )
    dates = dates[dates >= panel.closing_dates()[0]]

    with job((len(dates) + 1) * (effort.of_reading(panel) + effort.of_assessing(len(rows), 2, [year], "auto"))):
        inputs, scores = _scores(fitted, rows, min(horizon, year), maps, assumptions)
        past = [
            _scores(Fitted.of(panel.known_on(date), fitted.record), rows, year, maps, Assumptions())[1]
            for date in dates
        ]
    past.append(scores)
    ended = (
        np.append(dates, today)
        > (panel.written_dates(rows, fitted.latest[rows]) + np.timedelta64(31 * months, "D"))[:, None]
    )
    frequencies = np.where(ended, np.nan, np.column_stack([maps.frequency(one, years) for one in past]))
    return Background(
        reasons=_reasons(inputs, maps.shares(inputs, scores, years)),
        frequencies=np.column_stack([maps.frequency(scores, term) for term in TERM_YEARS]),
        spreads=np.column_stack([maps.fair_spread(scores, term) for term in TERM_YEARS]),
        dates=np.append(dates, today),
        past_frequencies=frequencies,
        past_ratings=np.where(np.isnan(frequencies), np.nan, np.column_stack([one.rating for one in past])),
        year_ago=len(dates) - 12 // months if len(dates) >= 12 // months else None,
    )


def _scores(fitted: Fitted, rows: Array, horizon: int, maps: Maps, assumptions: Assumptions) -> tuple[Inputs, Scores]:
    view = standard_outlook(fitted, rows, horizon, assumptions)
    inputs, scorable = firm_inputs(view), view.remarks.scorable
    scores = maps.scores(inputs)
    scores.hazards[~scorable] = scores.log_spread[~scorable] = np.nan
    return inputs, scores


def _reasons(inputs: Inputs, shares: dict[str, Array]) -> list[str]:
    """The inputs that raise each firm's figure, the weightiest first."""
    reasons = []
    for k in range(len(inputs.distance)):
        raising = sorted((name for name in shares if shares[name][k] > _LEAST_SHARE), key=lambda name: -shares[name][k])
        firm = take(inputs, k)
        reasons.append("; ".join(filter(None, (_reason(name, firm) for name in raising))))
    return reasons


def _reason(name: str, firm: Any) -> str:
    if name == "distance":
        cushion = firm.equity / firm.liabilities
        return (
            f"equity is {cushion:.{0 if cushion > 0.095 else 1}%} of liabilities, with {firm.volatility:.0%} volatility"
        )
    if name == "trend":
        return f"down {-np.expm1(firm.year_change):.0%} in a year" if firm.year_change < 0 else ""
    if name == "size":
        return f"worth only ${firm.equity * firm.millions:,.0f}m" if firm.equity * firm.millions < 1000 else ""
    return "loss-making" if firm.net_income < 0 else "thin earnings or book equity for its debt"
