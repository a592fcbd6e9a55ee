"""The credit figures along a given path of the market.

A firm's equity follows the market by its beta, plus its own noise, over which the figures are averaged by quadrature.
In each quarter the firm is taken to have come in a straight line from today to where it stands. That is the noise's
expected course, and it means that a worse path can never look like a rebound.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import parallel
from ..arrays import Array, join, take
from ..credit.inputs import Inputs
from ..credit.maps import CreditFigures, Maps
from ..credit.standing import Standing
from ..estimation.recipe import Recipe, Volatilities, long_run_weight
from ..regimes.batch import stationary
from ..structural.year_ahead import YearAhead
from .comovement import Comovement
from .history_of_defaults import default_history
from .market_path import MarketPath

NODES = (8, 3)  # of the noise, below and above zero
_DRAG = 0.25  # of its own variance, by which the typical firm lags the index. The replays of the past chose it.
_LARGEST_MOVE = 3.0  # in log equity, beyond which volatility rises no further
_FLOATING_SHARE = 0.25  # of liabilities, taken to bear the short rate
_LEAST_OWN_SHARE = 0.3  # of a firm's variance
_RETURNS_A_QUARTER = 4  # how many returns the path's volatility is worth, as evidence of the regime
_MEAN_BETA = (1, 2)  # its range
_FIRMS_AT_ONCE = 1000


class Stressed(NamedTuple):
    """(firms, quarters), from the first quarter ahead."""

    default_frequency: Array  # over the next year, among the firm's survivors
    hazard: Array  # within the quarter, likewise: their sum is minus the log of survival


class _Market(NamedTuple):
    """By quarter, from today."""

    path: MarketPath
    start: Array  # (quarters + 1, N) regime probabilities of the period that follows
    variance: Array  # over today's
    dispersion: Array  # of firms' own variance, over today's
    variance_today: float
    beta: float  # of the fit's mean firm to the index


def stress(standing: Standing, maps: Maps, path: MarketPath, nodes: tuple[int, int] = NODES) -> Stressed:
    """Of the scored firms."""
    view, rows = standing.view, standing.view.rows[standing.scored]
    if not len(rows):
        return Stressed(*np.empty((2, 0, path.quarters)))
    comovement, year = Comovement.of(view.fitted), view.fitted.panel.periods_per_year
    market, year_ahead = _follow(comovement, path, year), YearAhead.of(view).among(standing.scored)
    (below, of_below), (above, of_above) = map(_half_normal_rule, nodes)
    noise, weights = np.append(-below, above), np.append(of_below, of_above) / 2

    def work(part: slice) -> Stressed:
        own = np.arange(len(rows))[part].repeat(len(noise))
        volatilities, beta = take(view.fitted.volatilities, rows[own]), comovement.beta[rows[own]]
        firms = _Firms(take(standing.inputs, own), volatilities, beta, np.resize(noise, len(own)), year)
        return _along(firms, market, year_ahead.among(own), maps, weights)

    return join(parallel.spread(work, parallel.slices(len(rows), _FIRMS_AT_ONCE), "Stress"))


def stress_table(standing: Standing, stressed: Stressed) -> pd.DataFrame:
    view, quarters = standing.view, stressed.hazard.shape[1]
    panel, rows = view.fitted.panel, view.rows.repeat(quarters)
    table = {
        "firm": panel.firms[rows],
        "quarter": np.tile(np.arange(1, quarters + 1), len(view.rows)),
        "default_frequency": standing.by_row(stressed.default_frequency).ravel(),
        "cumulative_default": standing.by_row(-np.expm1(-stressed.hazard.cumsum(axis=1))).ravel(),
        "default_frequency_today": standing.frequency(1).repeat(quarters),
        "date": panel.written_dates(rows, view.fitted.latest[rows]).astype("datetime64[ns]"),
        "status": view.remarks.status_of_credit_figures().repeat(quarters),
        "note": view.remarks.note.repeat(quarters),
    }
    table |= {name: cells for name, cells in panel.own_columns(rows).items() if name not in table}
    frame = pd.DataFrame(table).infer_objects()
    frame.attrs["periods_per_year"] = panel.periods_per_year
    return frame


def _half_normal_rule(count: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights, by the Lanczos recurrence. The two sides of the noise differ, so each has a rule."""
    points, basis, jacobi = (np.arange(2000) + 0.5) / 250, np.zeros((count, 2000)), np.zeros((count, count))
    vector = np.exp(-(points**2) / 4)
    for k in range(count):
        basis[k] = vector / np.linalg.norm(vector)
        jacobi[k] = basis @ (points * basis[k])
        vector = points * basis[k] - jacobi[k] @ basis
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[0] ** 2


def _follow(comovement: Comovement, path: MarketPath, year: int) -> _Market:
    """A fall or a high volatility speaks for the stressed regimes, and never against them."""
    variance, drift = comovement.variance, np.minimum.accumulate(comovement.drift)
    variance_today, quarter = float(comovement.today @ variance), comovement.over(year / 4)
    probabilities, prior = [comovement.today], comovement.today
    for q in range(1, path.quarters + 1):
        prior, years, change = prior @ quarter, q / 4, path.log_change[q]
        evidence = min(1 / years, 1) * (drift * change - years * drift**2 / 2) / (prior @ variance)
        if path.volatility is None:
            evidence -= (min(change, 0) ** 2 / years / variance) / 2
        else:
            implied = variance_today * path.volatility[q] ** 2
            evidence -= _RETURNS_A_QUARTER * (implied / variance + np.log(variance)) / 2
        odds = (prior + 1e-300) * np.exp(evidence - evidence.max())
        probabilities.append(odds / odds.sum())

    regimes = np.array(probabilities)
    ratio = regimes @ variance / variance_today if path.volatility is None else path.volatility**2
    # Firms' own noise rises with the market's as it does from the calmest regime to the most stressed.
    own_rise, market_rise = (np.log(by_regime[-1] / by_regime[0]) for by_regime in (comovement.dispersion, variance))
    elasticity = np.clip(own_rise / market_rise, 0, 1) if market_rise > 0 else 0
    usual_variance = stationary(comovement.transition[None])[0] @ variance
    beta = np.clip(np.sqrt(usual_variance) / default_history().index_volatility, *_MEAN_BETA)
    return _Market(path, regimes @ comovement.transition, ratio, ratio**elasticity, variance_today, beta)


class _Firms(NamedTuple):
    """Each firm once for each node of its noise."""

    inputs: Inputs
    volatilities: Volatilities
    beta: Array
    noise: Array  # in standard deviations
    year: int

    def in_quarter(self, market: _Market, q: int) -> Inputs:
        today, recipe = self.inputs, Recipe()
        floating = _FLOATING_SHARE * today.liabilities * (1 - today.is_financial)  # banks earn the rate as well
        extra_interest = market.path.rate_change[1 : q + 1].sum() / 4 * floating
        change = self._log_change(market, q) - extra_interest / (today.equity + floating)
        year_change = max(1 - q / 4, 0) * today.year_change + min(4 / q, 1) * change
        recent = self._recent_volatility(market, q, change) * recipe.after_a_fall(year_change)
        volatility, liability_volatility = recipe.pooled(recent, self.volatilities.reported)
        return today._replace(
            equity=today.equity * np.exp(change),
            year_change=year_change,
            quarter_change=change / q,
            volatility=volatility,
            liability_volatility=liability_volatility,
            net_income=today.net_income - market.path.rate_change[q] * floating,
        )

    def _own_share(self, market: _Market) -> Array:
        """Of today's variance."""
        return np.maximum(1 - self.beta**2 * market.variance_today / self.volatilities.recent**2, _LEAST_OWN_SHARE)

    def _gearing(self, change: Array) -> Array:
        """The factor on volatility that comes with a change in log equity, since the debt stays."""
        leverage = self.inputs.liabilities / (self.inputs.liabilities + self.inputs.equity)
        return 1 + leverage * np.expm1(-change.clip(-_LARGEST_MOVE, _LARGEST_MOVE))

    def _log_change(self, market: _Market, q: int) -> Array:
        with_market = self.beta * market.beta * market.path.log_change[q]
        variance = self._own_share(market) * self.volatilities.recent**2 / 4
        # A worse path widens the downside alone, or it would raise a failing firm's chance of rescue.
        downside = variance * market.dispersion[1 : q + 1].sum() * self._gearing(with_market)
        deviation = np.sqrt(np.where(self.noise < 0, downside, variance * q))
        return with_market + self.noise * deviation - _DRAG * downside

    def _recent_volatility(self, market: _Market, q: int, change: Array) -> Array:
        """The recipe's moving average, of which the firm's long run makes up a fixed part."""
        own, own_share = self.volatilities, self._own_share(market)
        decay, long_run = Recipe().decay(4), long_run_weight(self.year)
        moving = np.maximum(own.recent**2 - own.long_run**2 * long_run / (long_run + own.returns), 0)
        weights = (1 - decay) * decay ** np.arange(q)[::-1]
        of_market, of_own = (weights @ ratio[1 : q + 1] for ratio in (market.variance, market.dispersion))
        way_gone = np.average(np.arange(1, q + 1) / q, weights=weights)
        on_path = ((1 - own_share) * of_market + own_share * of_own) * self._gearing(way_gone * change) ** 2
        return np.sqrt(own.recent**2 + moving * (on_path - weights.sum()))


def _along(firms: _Firms, market: _Market, year_ahead: YearAhead, maps: Maps, weights: Array) -> Stressed:
    def by_node(values: Array) -> Array:
        return values.reshape(-1, len(weights))

    at_start = by_node(CreditFigures(maps, firms.inputs, 1).curves.cumulative(0.25))
    alive = np.tile(weights, (len(at_start), 1))
    stressed = Stressed(*np.empty((2, len(at_start), market.path.quarters)))
    for q in range(1, market.path.quarters + 1):
        start = np.broadcast_to(market.start[q], (len(firms.beta), market.start.shape[1]))
        curves = CreditFigures(maps, firms.in_quarter(market, q).with_distance(year_ahead, start), 1).curves
        at_end = by_node(curves.cumulative(0.25))
        hazard = np.minimum((at_start + at_end) / 2, 30)
        stressed.hazard[:, q - 1] = -np.log1p((alive * np.expm1(-hazard)).sum(axis=1).clip(-1 + 1e-15))
        alive *= np.exp(-hazard)
        alive /= alive.sum(axis=1, keepdims=True)
        stressed.default_frequency[:, q - 1] = (alive * by_node(curves.probability(1))).sum(axis=1)
        at_start = at_end
    return stressed
