"""What the maps know of each firm. It does not depend on how the user's fit was made."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..estimation.fitted import Fitted
from ..estimation.recipe import Recipe
from ..kernels.firms import facts as fact
from ..panel.panel import Panel
from ..panel.plausibility import LARGEST_INTEREST
from ..panel.returns import Returns
from ..structural.closed_form import default_probabilities
from ..structural.outlook import Outlook, outlook

_MILLION = 1e6


class Inputs(NamedTuple):
    """By firm. Money is in the panel's unit, and NaN is unknown."""

    distance: Array  # to default at one year, under the default recipe
    equity: Array  # after any shock
    unshocked_equity: Array
    liabilities: Array  # or the threshold, if one is given
    year_change: Array  # of log equity, with any shock
    volatility: Array  # of equity, a year
    dividend_yield: Array
    interest_cost: Array  # the last year's interest over liabilities
    millions: Array  # of US dollars in one unit of money
    total_assets: Array
    net_income: Array  # over the last year
    ebitda: Array


def firm_inputs(fitted: Fitted, view: Outlook, known_distance: Array | None = None) -> tuple[Inputs, Array]:
    """The inputs of the outlook's rows, and which rows they hold for. The outlook must cover a year.

    `known_distance` is the one-year distance of its usable rows, if the caller has it.
    """
    standard, rows, today = fitted.standard, view.rows, view.today
    history, (equity, debt) = standard.panel_history, today.values.T
    scorable = fitted.scorable[rows] & (today.threshold > 0)
    distance = _one_regime_distance(equity, today.threshold, *(array[rows] for array in standard.volatilities[::2]))

    same_firm = standard is fitted and np.array_equal(view.threshold, debt[view.usable])
    if standard is not fitted:
        view = outlook(standard, rows, view.horizon, view.assumptions, history.per_year)
    if len(view.usable):
        if known_distance is None or not same_firm:
            blocks = view.blocks._replace(values=np.column_stack([view.blocks.values[:, 0], view.threshold]))
            known_distance = default_probabilities(blocks, view.threshold, history.per_year, "auto").distance
        distance[view.usable] = np.where(np.isnan(known_distance), distance[view.usable], known_distance)

    dividend_yield, interest_cost = _reported_payouts(history, rows)
    inputs = Inputs(
        distance,
        equity,
        equity / (1 + today.shock),
        today.threshold,
        history.measures.year_change[rows] + np.log1p(today.shock),
        standard.volatilities.equity[rows],
        dividend_yield,
        interest_cost,
        np.full(len(rows), (fitted.panel.money_unit or np.nan) / _MILLION),
        *_latest_accounts(fitted.panel, history, rows),
    )
    return inputs, scorable


def _reported_payouts(history: Returns, rows: Array) -> tuple[Array, Array]:
    """The last year's dividends over equity, and interest over liabilities. Payments that were assumed are unknown."""
    reported = history.facts[rows, fact.NO_PAYMENT : fact.NO_PAYMENT + 2] == 0
    dividends, interest = np.where(reported, history.per_year * history.measures.payout[rows], np.nan).T
    # Outside this range, the payments include borrowing or repayment.
    return dividends, np.where((interest >= 0) & (interest <= LARGEST_INTEREST), interest, np.nan)


def _one_regime_distance(equity: Array, debt: Array, equity_volatility: Array, debt_volatility: Array) -> Array:
    """The model's distance without regimes or a moving rate, for firms whose history is too short to fit."""
    grown = equity * np.exp(Recipe().equity_growth)
    with np.errstate(all="ignore"):
        return np.log1p(grown / debt) * (grown + debt) / np.hypot(grown * equity_volatility, debt * debt_volatility)


def _latest_accounts(panel: Panel, history: Returns, rows: Array) -> tuple[Array, Array, Array]:
    """Total assets in the latest report of the last year that has them, and net income and EBITDA at an annual rate."""
    if not panel.accounts.size:
        unknown = np.full(len(rows), np.nan)
        return unknown, unknown, unknown
    year, mixed = history.per_year, history.mixed[rows]
    age = np.arange(2 * year + 1)
    periods = np.where(mixed, history.last_report[rows], history.last[rows])[:, None] - age
    debt = np.where(periods >= 0, panel.values[rows[:, None], periods.clip(0), 1], np.nan)
    is_report = ~np.isnan(debt)
    is_report[:, :-1] &= ~mixed[:, None] | (debt[:, :-1] != debt[:, 1:])
    is_report[mixed, -1] = False
    steps, span = is_report.sum(axis=1) - 1, np.ptp(np.where(is_report, age, is_report.argmax(axis=1)[:, None]), axis=1)
    step = np.where(steps > 0, span / np.maximum(steps, 1), np.where(mixed, year / 4, 1))

    recent = np.s_[:, : max(1, round(0.9 * year))]
    items = np.where(is_report[recent][..., None], panel.accounts[rows[:, None], periods[recent].clip(0)], np.nan)
    known = ~np.isnan(items)
    assets = items[np.arange(len(rows)), known[..., 0].argmax(axis=1), 0]
    with np.errstate(invalid="ignore"):
        flows = np.nansum(items[..., 1:], axis=1) / known[..., 1:].sum(axis=1) * (year / step)[:, None]
    return np.where(assets > 0, assets, np.nan), flows[:, 0], flows[:, 1]
