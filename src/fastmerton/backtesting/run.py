"""Refit at every date from past data only, and forecast."""

import functools
import logging
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import checks, parallel
from ..baselines.classic import classic_merton, naive_distance_to_default
from ..checks import Array
from ..errors import EstimationError, InputError
from ..estimation.recipe import Recipe
from ..estimation.selection import estimate
from ..estimation.settings import Settings
from ..files.dates import DAY, read_date
from ..model.assumptions import Assumptions
from ..model.outlook import Outlook, outlook
from ..panel.build import require_panel
from ..panel.history import LEAST_RETURNS, History
from ..panel.panel import Panel
from ..panel.periods import to_periods
from ..regimes import Prior
from ..risk.closed_form import default_probabilities
from .result import Backtest, score
from .sample import event_dates, lagged, read_events, until_events

_VOLATILITY_PERIODS = 40  # the peers' window, or a year if that is longer
_COLUMNS = ["firm", "date", "pd", "naive_pd", "defaulted", "asset_quantile", "classic_pd", "distance_to_default"]


class _Plan(NamedTuple):
    panel: Panel
    settings: Settings
    horizon: int
    window: int
    least_returns: int


def backtest(
    panel: Panel,
    events: Any = None,
    horizon: Any = "1y",
    regimes: int | str = 2,
    structure: str = "auto",
    seed: int = 0,
    *,
    prior: Prior | str | None = "weak",
    recipe: Recipe | str | None = "auto",
    lag: Any = 0,
    start: Any = None,
    end: Any = None,
    step: Any = 1,
    window: Any = None,
    least_returns: int = 12,
    client: Any = None,
) -> Backtest:
    """Forecast at every `step` from `start` to `end`, as long as the outcome can be known, and score the forecasts.

    `events` is a table of `firm` and `date`; a firm leaves the sample at its first. `lag` delays liabilities to their
    publication, and `window` limits the history of each fit. The three spans are periods or text such as "1q".
    """
    settings, per_year = (
        Settings.checked(regimes, structure, seed, prior, recipe),
        require_panel(panel).periods_per_year,
    )
    periods, step = to_periods(horizon, per_year), to_periods(step, per_year, "the step")
    least_returns = checks.whole("least_returns", least_returns, LEAST_RETURNS)
    window = len(panel.dates) if window is None else to_periods(window, per_year, "the window", least_returns)
    failed = None if events is None else event_dates(read_events(events), panel)
    panel = lagged(panel, to_periods(lag, per_year, "the lag", 0))
    panel = panel if failed is None else until_events(panel, failed)

    origins, known_until = np.arange(least_returns, len(panel.dates)), panel.dates[-1]
    if failed is not None:
        known_until = np.fmax.reduce(failed, initial=known_until)
    origins = origins[_horizon_ends(panel, periods)[origins] <= known_until]
    origins = origins if start is None else origins[panel.dates[origins] >= read_date(start, "start")]
    origins = origins if end is None else origins[panel.dates[origins] <= read_date(end, "end")]
    if not len(origins):
        raise InputError(
            f"no date to forecast from: one needs {least_returns} returns before it and {periods} periods after it, "
            f"and the panel has {len(panel.dates)} dates, from {panel.dates[0]} to {panel.dates[-1]}"
        )
    plan = _Plan(panel, settings, periods, window, least_returns)
    by_date = parallel.spread(functools.partial(_forecast, plan), origins[::step].tolist(), "Back-test dates", client)
    return score(_table(plan, by_date, failed), periods, periods / per_year, seed)


def _horizon_ends(panel: Panel, horizon: int) -> Array:
    """For each period, the date on which its horizon ends."""
    beyond = np.rint(np.arange(1, horizon + 1) * 365.25 / panel.periods_per_year).astype(int)
    return np.append(panel.dates, panel.dates[-1] + DAY * beyond)[horizon:]


def _forecast(plan: _Plan, origin: int) -> pd.DataFrame | str:
    """The forecasts at one date, or why there are none."""
    past = plan.panel.during(max(0, origin - plan.window), origin + 1)
    try:
        fitted = estimate(past, plan.settings)
    except EstimationError as error:
        return f"at {past.dates[-1]}, {error}"
    current = (fitted.history.last == len(past.dates) - 1) & (fitted.history.returns >= plan.least_returns)
    view = outlook(fitted, fitted.members[current], plan.horizon, Assumptions())
    if not len(view.usable):
        return pd.DataFrame()
    rows, later = view.rows[view.usable], origin + plan.horizon
    defaults = default_probabilities(view.blocks, view.threshold, plan.horizon, "auto")
    values = plan.panel.values[rows, later] if later < len(plan.panel.dates) else np.full((len(rows), 2), np.nan)
    known = (values > 0).all(axis=1)
    quantile = default_probabilities(
        view.blocks, np.where(known, values.sum(axis=1), 1), plan.horizon, "auto"
    ).probability
    table = {"row": rows, "period": origin, "pd": defaults.probability, "distance_to_default": defaults.distance}
    table |= {"asset_quantile": np.where(known, quantile, np.nan)}
    return pd.DataFrame(table | _peers(fitted.history.among(view.members), view, plan.horizon))


def _peers(history: History, view: Outlook, horizon: int) -> dict[str, Array]:
    returns, per_year = history.recent_equity_returns(max(_VOLATILITY_PERIODS, history.per_year)), history.per_year
    returns = np.ma.masked_invalid(returns)
    volatility = np.ma.filled(returns.std(axis=1, ddof=1), np.nan) * np.sqrt(per_year)
    firm, years = (view.blocks.values[:, 0], volatility, view.threshold), horizon / per_year
    return {
        "naive_pd": naive_distance_to_default(*firm, np.expm1(history.trailing_return()), years).pd,
        "classic_pd": classic_merton(*firm, view.blocks.log_rate * per_year, years).pd,
    }


def _table(plan: _Plan, by_date: list[pd.DataFrame | str], failed: Array | None) -> pd.DataFrame:
    reasons = [part for part in by_date if isinstance(part, str)]
    if not (tables := [part for part in by_date if not isinstance(part, str) and len(part)]):
        reason = reasons[-1] if reasons else f"no firm has {plan.least_returns} returns"
        raise EstimationError(f"no forecast could be made: {reason}")
    logger, table = logging.getLogger("fastmerton"), pd.concat(tables, ignore_index=True)
    if reasons:
        logger.warning(f"{len(reasons)} of {len(by_date)} dates could not be fitted: {reasons[-1]}")
    if (partial := table[["pd", "naive_pd", "classic_pd"]].isna().any(axis=1)).any():
        logger.warning(
            f"{partial.sum():,} forecasts are left out, because one of the three scores has no number there."
        )
    table = table[~partial].sort_values(["row", "period"], ignore_index=True)
    panel, rows, periods = plan.panel, table["row"].to_numpy(), table["period"].to_numpy()
    table["firm"], table["date"] = panel.firms[rows], panel.written_dates(rows, periods).astype("datetime64[ns]")
    ends = _horizon_ends(panel, plan.horizon)[periods] + DAY * panel.day_offsets[rows, periods]
    table["defaulted"] = np.nan if failed is None else (failed[rows] <= ends).astype(int)
    return table[_COLUMNS].infer_objects()
