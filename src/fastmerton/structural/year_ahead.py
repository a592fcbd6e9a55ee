"""The model's distance to default over the next year, as a function of each firm's values and volatilities."""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, rows_of
from ..estimation.recipe import Recipe
from ..kernels.paths.linearisation import Blocks
from .closed_form import default_probabilities
from .outlook import Outlook


class YearAhead(NamedTuple):
    """For the rows of an outlook that covers a year."""

    blocks: Blocks  # of the firms that have parameters, in the steps of their chain
    position: Array  # each row's among those, or -1
    equity_volatility: Array  # by row, annual: what the blocks were scaled to
    liability_volatility: Array

    @classmethod
    def of(cls, view: Outlook) -> Self:
        fitted, position = view.fitted, np.full(len(view.rows), -1)
        position[view.usable] = np.arange(len(view.usable))
        blocks = in_steps(view.blocks, fitted.panel.periods_per_year, fitted.record.estimate.regime_step)
        return cls(blocks, position, fitted.volatilities.equity[view.rows], fitted.volatilities.liabilities[view.rows])

    def among(self, rows: Array) -> Self:
        return type(self)(self.blocks, *(by_row[rows] for by_row in self[1:]))

    def distance(
        self,
        equity: Array,
        debt: Array,
        equity_volatility: Array,
        liability_volatility: Array,
        start: Array | None = None,
    ) -> Array:
        """`start` are other regime probabilities, by row. A firm without parameters has one regime."""
        distance = one_regime_distance(equity, debt, equity_volatility, liability_volatility)
        if not len(rows := np.flatnonzero(self.position >= 0)):
            return distance
        blocks = rows_of(self.blocks, self.position[rows])
        blocks = blocks._replace(
            values=np.column_stack([equity[rows], debt[rows]]), start=blocks.start if start is None else start[rows]
        )
        scale = np.column_stack(
            [equity_volatility / self.equity_volatility, liability_volatility / self.liability_volatility]
        )
        if (scale[rows] != 1).any():
            scale = np.column_stack([scale[rows], np.ones(len(rows))])
            blocks = blocks._replace(covariances=blocks.covariances * (scale[:, :, None] * scale[:, None])[:, None])
        with_regimes = default_probabilities(blocks, debt[rows], blocks.exog.shape[1], "auto").distance
        distance[rows] = np.where(np.isnan(with_regimes), distance[rows], with_regimes)
        return distance


def one_regime_distance(equity: Array, debt: Array, equity_volatility: Array, debt_volatility: Array) -> Array:
    """The model's distance without regimes or a moving rate."""
    grown = equity * np.exp(Recipe.equity_growth)
    with np.errstate(all="ignore"):
        return np.log1p(grown / debt) * (grown + debt) / np.hypot(grown * equity_volatility, debt * debt_volatility)


def in_steps(blocks: Blocks, year: int, step: int) -> Blocks:
    """The first year, with each `step` periods as one. That is how a chain of such steps was estimated."""
    if step == 1:
        return blocks._replace(exog=blocks.exog[:, :year], payments=blocks.payments[:, :year])
    steps = year // step
    length = year / steps
    scale = np.array([1, 1, length])  # a rate is per period, so it grows with the period as well as adding up over it

    def by_step(by_period: Array) -> Array:
        """Means. Most of these arrays are one firm's, repeated for the others without a copy."""
        distinct = by_period[:1] if by_period.strides[0] == 0 else by_period
        means = distinct[:, : steps * step].reshape(len(distinct), steps, step, by_period.shape[2]).mean(axis=2)
        return np.broadcast_to(means, (len(by_period), *means.shape[1:]))

    return blocks._replace(
        coefficients=blocks.coefficients * (length * scale)[:, None],
        covariances=blocks.covariances * (length * np.outer(scale, scale)),
        transition=np.broadcast_to(np.linalg.matrix_power(blocks.transition[:1], step), blocks.transition.shape),
        log_rate=blocks.log_rate * length,
        exog=by_step(blocks.exog),
        payments=by_step(blocks.payments) * length,
        payout=(1 + blocks.payout) ** length - 1,
    )
