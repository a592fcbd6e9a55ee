"""How a fit's equities move with their market, by regime. The market is the fit's mean firm."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..estimation.fitted import Fitted
from ..estimation.recipe import mean_drifts
from ..regimes.batch import stationary
from .together import require_one_chain

_LARGEST_BETA = 3.0


class Comovement(NamedTuple):
    """Moments are annual. Arrays by firm cover the panel, and a firm without parameters is like the mean one."""

    drift: Array  # (N,) of the market, about its long-run mean
    variance: Array  # (N,)
    dispersion: Array  # (N,) the mean firm's own variance, over its long-run mean
    today: Array  # (N,) the regime probabilities of the latest date
    transition: Array  # over one period
    beta: Array
    correlation: Array  # with the market
    beyond_market: Array  # (firms, factors) correlations with the fit's other common shocks

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        members, estimate, year = np.arange(len(fitted.members)), fitted.record.estimate, fitted.panel.periods_per_year
        if not len(members):
            raise ModelError("no firm has the returns that it takes to learn how firms move together")
        require_one_chain(fitted, len(members))
        shocks, transition = estimate.shocks(members), estimate.transition[0]
        shares, common = stationary(transition[None])[0], np.sqrt(year) * shocks.common[:, :, 0]
        total = (common**2).sum(axis=2) + year * shocks.own[:, :, 0, 0] + 1e-300
        market = common.mean(axis=0)
        variance = (market**2).sum(axis=1) + 1e-300
        beta = np.einsum("nsk,sk,s->n", common, market, shares) / (shares @ variance)
        deviation = np.sqrt(total @ shares)

        own = np.maximum(total - beta[:, None] ** 2 * variance, 0).mean(axis=0) + 1e-12
        drift = year * mean_drifts(fitted.member_returns, estimate.marginals())[..., 0].mean(axis=0)
        beyond = ((common - beta[:, None, None] * market) * np.sqrt(shares)[:, None]).reshape(len(members), -1)
        beyond /= deviation[:, None]

        def by_firm(by_member: Array) -> Array:
            return np.concatenate([by_member, by_member.mean(axis=0, keepdims=True)])[fitted.member_of]

        return cls(
            drift=drift - shares @ drift,
            variance=variance,
            dispersion=own / (shares @ own),
            today=fitted.regimes_today(fitted.member_returns.last.argmax(axis=0, keepdims=True))[0],
            transition=transition,
            beta=by_firm(beta.clip(0, _LARGEST_BETA)),
            correlation=by_firm((beta * np.sqrt(shares @ variance) / deviation).clip(0.01, 1)),
            beyond_market=by_firm(beyond[:, np.abs(beyond).max(axis=0) > 1e-6]),
        )

    def over(self, periods: float) -> Array:
        """The transition matrix over about so many periods."""
        return np.linalg.matrix_power(self.transition, max(round(periods), 1))
