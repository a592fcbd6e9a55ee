"""From values and payments to the series that the regression explains."""

import numpy as np

from ...checks import Array
from ..support.jit import helper, kernel

# Columns of the facts about each firm
LAST, LAST_COMPLETE, RETURNS, GAPS, FROZEN, UNUSABLE, WILD, USUAL_DIVIDEND, USUAL_PAYMENT, NO_DIVIDEND, NO_PAYMENT = (
    range(11)
)
FACTS = 11

_WILD_RETURN = 2.5  # in logs: more than a twelvefold change in one period


@helper
def _usual_ratio(values: Array, payments: Array, j: int) -> float:
    paid = worth = 0.0
    for t in range(len(values)):
        if values[t, j] > 0.0 and not np.isnan(payments[t, j]):
            paid, worth = paid + payments[t, j], worth + values[t, j]
    return paid / worth if worth > 0.0 else np.nan


@helper
def _drop_frozen(values: Array, y: Array, longest_pause: int) -> int:
    """Blank the returns of a price that stood still for too long, and the jump that ends it. Returns their number."""
    run = dropped = 0
    for t in range(1, len(values) + 1):
        if t < len(values) and values[t, 0] == values[t - 1, 0]:
            run += 1
            continue
        for k in range(t - run, min(t + 1, len(values)) if run > longest_pause else 0):
            dropped += 0 if np.isnan(y[k, 0]) else 1
            y[k, 0] = y[k, 1] = y[k, 2] = np.nan
        run = 0
    return dropped


@kernel
def firm_returns(
    values: Array, payments: Array, log_rate: Array, has_exog: Array, year: int, y: Array, payout: Array, facts: Array
) -> None:
    """y[firm, date] = (equity return, liability return - rate, change of rate), or NaN.

    `payout` is the last year's ratio of payments to value. `has_exog` has one row, or one for each firm.
    """
    firms, dates = values.shape[:2]
    for i in range(firms):
        usual = (_usual_ratio(values[i], payments[i], 0), _usual_ratio(values[i], payments[i], 1))
        facts[i, :] = 0
        first = last = facts[i, LAST_COMPLETE] = facts[i, WILD] = -1
        for t in range(dates):
            if values[i, t, 0] > 0.0 and values[i, t, 1] > 0.0 and not np.isnan(log_rate[t]):
                first, last = t if first < 0 else first, t
            if not np.isnan(values[i, t, 0] + values[i, t, 1]):
                facts[i, LAST_COMPLETE] = t
                facts[i, UNUSABLE] += 0 if last == t else 1
        paid_equity = paid_debt = worth_equity = worth_debt = 0.0
        usable = False
        for t in range(dates):
            y[i, t, 0] = y[i, t, 1] = y[i, t, 2] = np.nan
            equity, debt, usable_before = values[i, t, 0], values[i, t, 1], usable
            usable = equity > 0.0 and debt > 0.0 and not np.isnan(log_rate[t])
            if not usable:
                continue
            dividend, interest = payments[i, t, 0], payments[i, t, 1]
            if np.isnan(dividend):
                dividend = 0.0 if np.isnan(usual[0]) else usual[0] * equity
                facts[i, NO_DIVIDEND if np.isnan(usual[0]) else USUAL_DIVIDEND] += 1
            if np.isnan(interest):
                interest = (np.expm1(log_rate[t]) if np.isnan(usual[1]) else usual[1]) * debt
                facts[i, NO_PAYMENT if np.isnan(usual[1]) else USUAL_PAYMENT] += 1
            if t > last - year:
                paid_equity, worth_equity = paid_equity + dividend, worth_equity + equity
                paid_debt, worth_debt = paid_debt + interest, worth_debt + debt
            if usable_before and has_exog[i % len(has_exog), t]:
                on_equity = np.log((equity + dividend) / values[i, t - 1, 0])
                on_debt = np.log((debt + interest) / values[i, t - 1, 1]) - log_rate[t]
                if np.isfinite(on_equity + on_debt):
                    # Rounding noise on a constant series must not pass for variance.
                    y[i, t, 0], y[i, t, 1] = on_equity, on_debt if abs(on_debt) > 1e-14 else 0.0
                    y[i, t, 2] = log_rate[t] - log_rate[t - 1]
                    facts[i, RETURNS] += 1
                    if max(abs(on_equity), abs(on_debt)) > _WILD_RETURN:
                        facts[i, WILD] = t
        facts[i, LAST], facts[i, GAPS] = last, last - first - facts[i, RETURNS]
        facts[i, FROZEN] = _drop_frozen(values[i], y[i], max(3, year // 25))
        facts[i, RETURNS] -= facts[i, FROZEN]
        payout[i, 0] = max(paid_equity / worth_equity, -0.5) if last >= 0 else np.nan
        payout[i, 1] = max(paid_debt / worth_debt, -0.5) if last >= 0 else np.nan
