"""Estimate the maps' coefficients from firms' inputs and what was observed of them. Each returns fields of `Maps`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, take
from ..errors import EstimationError
from .inputs import Inputs
from .maps import FITTED_YEARS, NEARNESS, RATINGS, Coefficients, wideness
from .terms import DEFAULT_TERMS, MARKET_TERMS, VARIANTS, design, has_accounts, has_interest, terms_of

_RIDGE = 1.0  # a standard normal prior on each coefficient, which settles the terms that overlap
_LEAST_EVENTS, _LEAST_QUOTES = 10, 30
_STEEPEST_SLOPE = 1.3  # beyond it, a wider five-year spread could give a narrower one at another term
_USUAL_MISS = 0.5  # in logs: a larger one counts by its size, not by its square
_DIGITS = 5


def _minimise(loss: Callable[[Array], tuple[float, Array]], start: Array, signed: Array) -> Array:
    """With the ridge, and no coefficient under zero, on those that are `signed`."""
    from scipy.optimize import minimize

    def penalised(point: Array) -> tuple[float, Array]:
        value, gradient = loss(point)
        return value + _RIDGE * (signed * point**2).sum() / 2, gradient + _RIDGE * signed * point

    bounds = [(0 if is_signed else None, None) for is_signed in signed]
    return minimize(
        penalised, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-14, "maxiter": 5000}
    ).x


def _typical(inputs: Inputs, names: tuple[str, ...]) -> dict[str, float]:
    means = pd.DataFrame(design(inputs, list(names)), columns=names).mean().dropna()
    return {str(name): round(float(mean), _DIGITS) for name, mean in means.items()}


def _centred(inputs: Inputs, names: list[str], typical: dict[str, float]) -> Array:
    """A constant, and the terms about their means."""
    terms = np.nan_to_num(design(inputs, names) - [typical[name] for name in names])
    return np.column_stack([np.ones(len(terms)), terms])


def _named(names: list[str], values: Array) -> Coefficients:
    return {name: round(float(value), _DIGITS) for name, value in zip(["intercept", *names], values, strict=True)}


def _usable(names: tuple[str, ...], variant: str, typical: dict[str, float]) -> list[str]:
    """A term that no firm of the sample has is left out."""
    return [name for name in terms_of(names, variant) if name in typical]


def fit_defaults(
    inputs: Inputs, years_to_event: Array, years_observed: Array, terms: tuple[str, ...] = DEFAULT_TERMS
) -> dict[str, Any]:
    """A hazard for each of the years ahead, as in Duan, Sun and Wang (2012).

    A row counts for a year if its firm is still observed at that year's start. `years_to_event` is NaN without one.
    """
    year = np.arange(FITTED_YEARS)
    failed = np.ceil(years_to_event)[:, None] == year + 1
    at_risk = failed | ((years_observed[:, None] >= year - 0.1) & ~(years_to_event[:, None] <= year))
    if failed[:, 0].sum() < _LEAST_EVENTS:
        raise EstimationError(
            f"{failed[:, 0].sum()} rows precede an event by a year or less, and a map needs {_LEAST_EVENTS}"
        )
    typical, first_year, later_years = _typical(inputs, terms), dict[str, Coefficients](), dict[str, Coefficients]()
    with_accounts = has_accounts(inputs)
    for variant, needs in VARIANTS.items():
        if "accounts" in needs and failed[with_accounts, 0].sum() < _LEAST_EVENTS:
            without = "size" if "size" in needs else "basic"
            first_year[variant], later_years[variant] = first_year[without], later_years[without]
            continue
        rows, names = with_accounts if "accounts" in needs else np.s_[:], _usable(terms, variant, typical)
        first, later = _fit_hazards(_centred(take(inputs, rows), names, typical), failed[rows], at_risk[rows])
        first_year[variant], later_years[variant] = _named(names, first), _named(names, later)
    return {"first_year": first_year, "later_years": later_years, "typical": {"default": typical}}


def _fit_hazards(terms: Array, failed: Array, at_risk: Array) -> Array:
    """(2, terms), by maximum likelihood."""
    mix = np.array([NEARNESS, 1 - NEARNESS])

    def loss(point: Array) -> tuple[float, Array]:
        hazards = np.exp(np.minimum(terms @ (point.reshape(2, -1).T @ mix), 5))
        slopes = np.where(at_risk, hazards, 0)
        value = slopes.sum() - (hazards[failed] + np.log(-np.expm1(-hazards[failed]))).sum()
        slopes[failed] = -hazards[failed] / np.expm1(hazards[failed])
        return value, (mix @ (slopes.T @ terms)).ravel()

    start = np.zeros((2, terms.shape[1]))
    start[:, 0] = np.log(failed.sum() / at_risk.sum())
    return _minimise(loss, start.ravel(), start.ravel() == 0).reshape(2, -1)


def _market_samples(
    inputs: Inputs, terms: tuple[str, ...], typical: dict[str, float]
) -> Iterator[tuple[str, list[str], Any]]:
    """Each variant that the sample supports, with its terms and the rows that it is fitted on."""
    with_interest = has_interest(inputs)
    for variant, needs in VARIANTS.items():
        if "accounts" not in needs:
            yield variant, _usable(terms, variant, typical), np.s_[:]
        elif with_interest.sum() >= _LEAST_QUOTES:
            yield variant, _usable(terms, variant, typical), with_interest


def fit_spreads(inputs: Inputs, spreads: Array, terms: tuple[str, ...] = MARKET_TERMS) -> dict[str, Any]:
    """A robust regression of the logs of five-year spreads, which are decimals. Stale quotes are common."""
    if len(spreads) < _LEAST_QUOTES:
        raise EstimationError(f"{len(spreads)} five-year spreads match a firm's date, and a map needs {_LEAST_QUOTES}")
    typical, by_variant = _typical(inputs, terms), {}
    for variant, names, rows in _market_samples(inputs, terms, typical):
        columns = _centred(take(inputs, rows), names, typical)
        by_variant[variant] = _named(names, _fit_robustly(columns, np.log(spreads[rows])))
    return {"spread": by_variant, "typical": {"spread": typical}}


def _fit_robustly(columns: Array, logs: Array) -> Array:
    def loss(point: Array) -> tuple[float, Array]:
        misses = columns @ point - logs
        softened = np.sqrt(1 + (misses / _USUAL_MISS) ** 2)
        return softened.sum(), (misses / softened) @ columns / _USUAL_MISS**2

    signed = np.arange(columns.shape[1]) > 0
    return _minimise(loss, np.where(signed, 0, logs.mean()), signed)


def fit_spread_slopes(years: Array, spreads: Array, five_year_spreads: Array) -> dict[str, Any]:
    """From quotes at other terms, each beside its five-year quote. Curves flatten and invert as spreads widen."""
    lines = []
    for side in years < 5, years > 5:
        log_term, rise = np.log(years[side] / 5), np.log(spreads / five_year_spreads)[side]
        wide = log_term * wideness(five_year_spreads[side])
        on_wideness = np.clip(
            np.linalg.lstsq(np.column_stack([log_term, wide]), rise)[0][1], -_STEEPEST_SLOPE, _STEEPEST_SLOPE
        )
        constant = log_term @ (rise - on_wideness * wide) / (log_term @ log_term)
        lines.append([round(float(value), _DIGITS) for value in (constant, on_wideness)])
    return {"spread_slopes": lines}


def fit_ratings(inputs: Inputs, ratings: Array, terms: tuple[str, ...] = MARKET_TERMS) -> dict[str, Any]:
    """An ordered logit. `ratings` are positions in RATINGS, and a firm is given its median one."""
    if len(ratings) < _LEAST_QUOTES:
        raise EstimationError(f"{len(ratings)} ratings match a firm's date, and a map needs {_LEAST_QUOTES}")
    typical, by_variant, cuts = _typical(inputs, terms), {}, {}
    for variant, names, rows in _market_samples(inputs, terms, typical):
        slopes, limits = _fit_ordered_logit(_centred(take(inputs, rows), names, typical)[:, 1:], ratings[rows])
        by_variant[variant], cuts[variant] = _named(names, np.append(0, slopes)), limits.round(_DIGITS).tolist()
    return {"rating": by_variant, "rating_cuts": cuts, "typical": {"rating": typical}}


def _fit_ordered_logit(terms: Array, ratings: Array) -> tuple[Array, Array]:
    from scipy.special import expit

    count = terms.shape[1]

    def loss(point: Array) -> tuple[float, Array]:
        """The cuts are the first and the steps from it, which keeps them in order."""
        cuts, score = np.concatenate([[-np.inf], point[count:].cumsum(), [np.inf]]), terms @ point[:count]
        upper, lower = expit(cuts[ratings + 1] - score), expit(cuts[ratings] - score)
        chance = np.maximum(upper - lower, 1e-300)
        on_upper, on_lower = -upper * (1 - upper) / chance, lower * (1 - lower) / chance
        on_cuts = (np.bincount(ratings + 1, on_upper, len(cuts)) + np.bincount(ratings, on_lower, len(cuts)))[1:-1]
        return -np.log(chance).sum(), np.concatenate([-(on_upper + on_lower) @ terms, on_cuts[::-1].cumsum()[::-1]])

    start = np.concatenate([np.zeros(count), [-4.0], np.full(len(RATINGS) - 2, 1.5)])
    best = _minimise(loss, start, np.arange(len(start)) != count)
    return best[:count], best[count:].cumsum()


def fit_long_run(cumulative: pd.DataFrame) -> dict[str, Any]:
    """From an agency's cumulative default rates, as decimals, with ratings down and years across."""
    hazards = -np.log1p(-cumulative)
    lines = []
    for start, end in (5, 10), (10, 15):
        slope, intercept = np.polyfit(np.log(hazards[5]), np.log((hazards[end] - hazards[start]) / 5), 1)
        lines.append([round(float(intercept), _DIGITS), round(max(float(slope), 0), _DIGITS)])
    worst = hazards[1][list(RATINGS[-3:])].to_numpy()
    return {"long_run": lines, "worst_hazards": np.sqrt(worst[:-1] * worst[1:]).round(_DIGITS).tolist()}
