"""Estimate the maps' coefficients from firms' inputs and what was observed of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, take
from ..errors import EstimationError
from .curves import HazardCurves, knots_until
from .forms import (
    LARGEST_PREMIUM,
    LOSS_GIVEN_DEFAULT,
    PREMIUM_ELASTICITY,
    HazardMap,
    RatingMap,
    SpreadMap,
    five_year_premium,
    premium_term,
    score_weights,
)
from .inputs import Inputs
from .ratings import LETTERS, NOTCHES, middle_notch
from .terms import HAZARD_TERMS, RATING_TERMS, SPREAD_TERMS, UNSIGNED, VARIANTS, Firms, design, has_accounts, terms_of

Loss = Callable[[Array], tuple[float, Array]]  # and its gradient
FITTED_YEARS = 5  # the reach of the filings
_RIDGE = 0.3  # the precision of a normal prior on each coefficient, which settles the terms that overlap
_LEAST_EVENTS, _LEAST_QUOTES = 10, 30
_SPREAD_MISS, _RATING_MISS = 0.5, 2.0  # in logs and in notches: a larger miss counts by its size, not by its square
_MOST_SAFE_ROWS = 30_000  # of those without an event: a sample of them stands for the rest
_FILINGS_PER_DEFAULT = 0.5  # agencies also count missed payments and distressed exchanges
_DIGITS = 5


class Outcomes(NamedTuple):
    """By row, in years from its date."""

    event: Array  # NaN without one
    observed: Array  # until the firm's last row
    step: Array  # between the firm's rows


class AgencyRates(NamedTuple):
    """What the maps take from an agency's cumulative default rates."""

    reversion: float
    background: float
    by_notch: list[float]

    @classmethod
    def of(cls, cumulative: pd.DataFrame) -> "AgencyRates":
        """Decimals, with ratings down and years across."""
        hazards = -np.log1p(-cumulative)
        early, late = np.log((hazards[5] - hazards[1]) / 4), np.log((hazards[15] - hazards[10]) / 5)
        reversion = -np.log(np.clip(np.polyfit(early, late, 1)[0], 0.1, 1)) / (12.5 - 3)
        first_year = hazards[1][hazards[1] > 0]
        notch, logs = (
            middle_notch(np.array([LETTERS.index(letter) for letter in first_year.index])),
            np.log(first_year.to_numpy()),
        )
        slopes = np.diff(logs) / np.diff(notch)
        # Beyond the outer letters, the line between the nearest two goes on.
        notch, logs = (
            np.array([-9, *notch, 27]),
            [logs[0] - slopes[0] * (notch[0] + 9), *logs, logs[-1] + slopes[-1] * (27 - notch[-1])],
        )
        by_notch = np.maximum.accumulate(np.exp(np.interp(np.arange(len(NOTCHES)), notch, logs)))
        background = float(first_year.iloc[0])
        return cls(
            _rounded(reversion), _rounded(background), list(map(_rounded, background + _FILINGS_PER_DEFAULT * by_notch))
        )


def _rounded(value: Any) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _scorecard(
    inputs: Inputs,
    terms: tuple[str, ...],
    financial_share: float,
    is_enough: Callable[[Array], bool],
    loss_of: Callable[[Array, Any], Loss],
    start: list[float],
) -> dict[str, Any]:
    """The fields of a `Scorecard`. `loss_of` takes the columns, a constant first, and the rows that they are of."""
    from scipy.optimize import minimize

    coefficients, typical, with_accounts = {}, {}, has_accounts(inputs)
    for variant, needs in VARIANTS.items():
        if "accounts" in needs and (
            terms_of(terms, "accounts") == terms_of(terms, "basic") or not is_enough(with_accounts)
        ):
            continue
        rows = with_accounts if "accounts" in needs else np.ones(len(with_accounts), bool)
        names = terms_of(terms, variant)
        values = pd.DataFrame(design(Firms(take(inputs, rows), financial_share), names).T, columns=names)
        means = values.mean().dropna().map(_rounded)  # a term that no firm of the sample has is left out
        names = ["intercept", *means.index]
        loss = loss_of(np.column_stack([np.ones(len(values)), (values[means.index] - means).fillna(0)]), rows)
        ridge = np.tile([0.0] + [_RIDGE] * len(means), len(start))

        def penalised(point: Array, loss: Loss = loss, ridge: Array = ridge) -> tuple[float, Array]:
            value, gradient = loss(point)
            return value + (ridge * point**2).sum() / 2, gradient + ridge * point

        first = np.pad(np.array(start)[:, None], [(0, 0), (0, len(means))]).ravel()
        bounds = [(None if name in UNSIGNED else 0, None) for name in names] * len(start)
        best = minimize(
            penalised, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13, "maxiter": 5000}
        )
        coefficients[variant] = [
            dict(zip(names, map(_rounded, one), strict=True)) for one in best.x.reshape(len(start), -1)
        ]
        typical[variant] = means.to_dict()
    return {"coefficients": coefficients, "typical": typical, "financial_share": financial_share}


def fit_hazards(
    inputs: Inputs,
    outcomes: Outcomes,
    agency: AgencyRates,
    financial_share: float,
    terms: tuple[str, ...] = HAZARD_TERMS,
) -> HazardMap:
    """Forward hazards by maximum likelihood, as in Duan, Sun and Wang (2012).

    A firm's rows overlap in time, so each counts for the root of the years between them.
    """
    is_soon = outcomes.event <= 1
    if is_soon.sum() < _LEAST_EVENTS:
        raise EstimationError(
            f"{is_soon.sum()} rows precede an event by a year or less, and a map needs {_LEAST_EVENTS}"
        )
    long_run = _rounded(np.average(is_soon, weights=outcomes.step))
    is_safe = ~(outcomes.event <= FITTED_YEARS) & (inputs.distance > 1)
    every = -(-int(is_safe.sum()) // _MOST_SAFE_ROWS) or 1
    kept = ~is_safe | (np.random.default_rng(0).integers(every, size=len(is_safe)) == 0)
    weights = (np.sqrt(outcomes.step) * np.where(is_safe, every, 1))[kept]
    survived, failing = _years_at_risk(take(outcomes, kept))

    edges = knots_until(FITTED_YEARS)
    mix = score_weights((edges[1:] + edges[:-1]) / 2, agency.reversion)
    offset = (1 - mix.sum(axis=0)) * np.log(long_run)

    def loss_of(columns: Array, rows: Array) -> Loss:
        exposure, has_event = survived[rows] * weights[rows, None], failing[rows].any(axis=1)
        spans, weight = failing[rows][has_event], weights[rows][has_event]

        def loss(point: Array) -> tuple[float, Array]:
            hazards = np.exp(np.minimum(columns @ (point.reshape(2, -1).T @ mix) + offset, 6))
            slopes, in_span = hazards * exposure, hazards[has_event] * spans
            total = in_span.sum(axis=1) + agency.background * spans.sum(axis=1)
            value = slopes.sum() - weight @ np.log(-np.expm1(-total))
            slopes[has_event] -= in_span * (weight / np.expm1(np.minimum(total, 500)))[:, None]
            return value, (mix @ (slopes.T @ columns)).ravel()

        return loss

    def is_enough(rows: Array) -> bool:
        return bool(is_soon[kept][rows].sum() >= _LEAST_EVENTS)

    card = _scorecard(take(inputs, kept), terms, financial_share, is_enough, loss_of, [np.log(long_run)] * 2)
    return HazardMap(**card, reversion=agency.reversion, long_run=long_run, background=agency.background)


def _years_at_risk(outcomes: Outcomes) -> tuple[Array, Array]:
    """(rows, spans between knots): the years that a row's firm survived, and those within which it failed.

    A firm is followed for a year past its last row. Annual data tell an event's year, and not its month.
    """
    edges, end = knots_until(FITTED_YEARS), outcomes.observed + 1
    has_event = outcomes.event <= np.minimum(end + 0.5, FITTED_YEARS)
    span = np.searchsorted(edges, np.nan_to_num(outcomes.event)).clip(1, len(edges) - 1)
    before = np.where(outcomes.step >= 1, np.ceil(outcomes.event) - 1, edges[span - 1])
    after = np.where(outcomes.step >= 1, np.ceil(outcomes.event), edges[span])

    def overlap(start: Array, stop: Array) -> Array:
        return (np.minimum(stop[:, None], edges[1:]) - np.maximum(start[:, None], edges[:-1])).clip(0)

    failing = overlap(np.where(has_event, before, 0), np.where(has_event, after, 0))
    return overlap(np.zeros(len(end)), np.where(has_event, before, end)), failing


def _softened(misses: Array, usual: float, weights: Array | float = 1.0) -> tuple[float, Array]:
    """A loss that is square for small misses and linear for large ones, and its slopes."""
    softened = np.sqrt(1 + (misses / usual) ** 2)
    return float((weights * softened).sum()), weights * misses / softened / usual**2


def fit_slope(curves: HazardCurves, years: Array, spreads: Array, five_year_spreads: Array) -> float:
    """From quotes at other terms, each beside its firm's five-year quote of the same day."""
    rows = np.arange(len(years))
    hazards = curves.cumulative(years, rows) / years, curves.cumulative(5) / 5
    premium, at_five = (
        np.maximum(s - LOSS_GIVEN_DEFAULT * h, s / 4)
        for s, h in zip((spreads, five_year_spreads), hazards, strict=True)
    )
    rise = np.log(premium / at_five) - PREMIUM_ELASTICITY * np.log(hazards[0] / hazards[1])
    term = np.log(premium_term(years))
    return _rounded(np.clip(term @ rise / (term @ term), 0, 2))


def fit_spreads(
    inputs: Inputs,
    curves: HazardCurves,
    spreads: Array,
    slope: float,
    financial_share: float,
    terms: tuple[str, ...] = SPREAD_TERMS,
) -> SpreadMap:
    """A robust regression of the logs of five-year spreads, which are decimals. Stale quotes are common."""
    if len(spreads) < _LEAST_QUOTES:
        raise EstimationError(f"{len(spreads)} five-year spreads match a firm's date, and a map needs {_LEAST_QUOTES}")
    hazard = curves.cumulative(5) / 5

    def loss_of(columns: Array, rows: Array) -> Loss:
        def loss(point: Array) -> tuple[float, Array]:
            premium = five_year_premium(columns @ point, hazard[rows])
            fair = LOSS_GIVEN_DEFAULT * hazard[rows] + premium
            value, slopes = _softened(np.log(fair / spreads[rows]), _SPREAD_MISS)
            return value, (slopes * premium * (1 - premium / LARGEST_PREMIUM) / fair) @ columns

        return loss

    start = float(np.mean(np.log(spreads) - PREMIUM_ELASTICITY * np.log(hazard)))
    return SpreadMap(**_scorecard(inputs, terms, financial_share, _has_enough, loss_of, [start]), slope=slope)


def fit_ratings(
    inputs: Inputs,
    notches: Array,
    firm: Array,
    agency: AgencyRates,
    financial_share: float,
    terms: tuple[str, ...] = RATING_TERMS,
) -> RatingMap:
    """A robust regression of positions in NOTCHES. A firm's ratings are much alike, and count for the root of their
    number."""
    if len(notches) < _LEAST_QUOTES:
        raise EstimationError(f"{len(notches)} ratings match a firm's date, and a map needs {_LEAST_QUOTES}")
    weights = _RATING_MISS**2 / np.sqrt(pd.Series(firm).groupby(firm).transform("size").to_numpy())

    def loss_of(columns: Array, rows: Array) -> Loss:
        def loss(point: Array) -> tuple[float, Array]:
            value, slopes = _softened(columns @ point - notches[rows], _RATING_MISS, weights[rows])
            return value, slopes @ columns

        return loss

    return RatingMap(
        **_scorecard(inputs, terms, financial_share, _has_enough, loss_of, [notches.mean()]), hazards=agency.by_notch
    )


def _has_enough(rows: Array) -> bool:
    return bool(rows.sum() >= _LEAST_QUOTES)
