"""How firms default together. Each kind keeps every firm's own probability, and differs only in what ties them."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array, take
from ..errors import InputError, ModelError
from ..structural.assumptions import Assumptions
from ..structural.closed_form import distances
from ..structural.latent import Latent, Step
from ..structural.outlook import outlook
from .basel import basel_correlation
from .comovement import Comovement
from .history_of_defaults import default_history
from .obligors import Obligors
from .together import on_one_date, require_one_chain

Correlation: TypeAlias = Literal["observed", "basel", "equity"] | float

_WORST_OBSERVED = 0.01  # the history has about a hundred years
_CLOSENESS = (0.5, 1.75)  # the range of a firm's correlation, over the observed one
_MOST_STEPS = 12  # for two regimes, few enough to enumerate their paths


class Dependence(Protocol):
    @property
    def name(self) -> str: ...

    def latent(self, obligors: Obligors) -> Latent:
        """Of the obligors that have a probability."""
        ...


class Assets:
    """The model's own: firms default as their assets end below their thresholds."""

    name = "assets"

    def latent(self, obligors: Obligors) -> Latent:
        view, fitted = obligors.view, obligors.view.fitted
        kept = obligors.counted[view.usable]
        members = view.members[kept]
        require_one_chain(fitted, len(members))
        shocks, last = fitted.forecast.shocks(members), fitted.member_returns.last[members]
        return on_one_date(take(view.blocks, kept), shocks, view.threshold[kept], last)


class Equity:
    """Firms default together as their equity moves together, with the fit's regimes and common shocks.

    Liabilities play no part: their noise is each firm's own, and would hide how alike banks are.
    """

    name = "equity"

    def latent(self, obligors: Obligors) -> Latent:
        question, rows = obligors.question, obligors.rows[obligors.counted]
        fitted = question.fitted.standard
        require_one_chain(fitted, len(rows))
        source = rows if fitted.remarks.ok[rows].all() else np.flatnonzero(fitted.remarks.ok)
        # A forced regime is in the probabilities already. Forced here too, it would remove the common risk of a change
        # of regime, and a stress would thin the tail.
        view = outlook(fitted, source, question.horizon, replace(question.assumptions, start_regime=None))
        if not len(view.usable):
            raise ModelError("no firm has the returns that it takes to learn how firms move together")
        blocks = view.blocks
        drift = np.einsum("nsl,nl->ns", blocks.coefficients[:, :, 0], blocks.exog.mean(axis=1))
        common, variance = view.fitted.forecast.shocks(view.members).common[:, :, 0], blocks.covariances[:, :, 0, 0]

        position = np.full(len(fitted.panel.firms), -1)  # a firm without parameters moves like the mean of the others
        position[source[view.usable]] = np.arange(len(view.usable))
        scale = np.sqrt(question.horizon * variance.mean(axis=1, keepdims=True))
        drift, common, variance = (
            np.concatenate([part, part.mean(axis=0, keepdims=True)])[position[rows]]
            for part in (drift / scale, common / scale[..., None], variance / scale**2)
        )
        own = np.maximum(variance - (common**2).sum(axis=2), 0)
        start = blocks.start[fitted.member_returns.last[view.members].argmax()]
        step = Step(drift, common, own, start, blocks.transition[0])
        return Latent.with_probabilities(step, question.horizon, obligors.probability[obligors.counted])


@dataclass(frozen=True)
class OneFactor:
    """A normal market without regimes, with one correlation for all firms, or else Basel's for each."""

    correlation: float | None = None

    @property
    def name(self) -> str:
        return "basel" if self.correlation is None else f"{self.correlation:g}"

    def latent(self, obligors: Obligors) -> Latent:
        yearly = obligors.yearly[obligors.counted, None]
        shared = basel_correlation(yearly) if self.correlation is None else np.full(yearly.shape, self.correlation)
        step = Step(np.zeros(shared.shape), np.sqrt(shared)[..., None], 1 - shared, np.ones(1), np.ones((1, 1)))
        return Latent.with_probabilities(step, 1, obligors.probability[obligors.counted])


class Observed:
    """Defaults cluster as much as they have in history. The fit says which firms are closest, and shapes the tail."""

    name = "observed"

    def latent(self, obligors: Obligors) -> Latent:
        question, rows, history = obligors.question, obligors.rows[obligors.counted], default_history()
        comovement, fitted = Comovement.of(question.fitted), question.fitted
        steps = int(np.clip(round(4 * question.years), 1, min(question.horizon, _MOST_STEPS)))
        market = _market(comovement, steps, question.years / steps, comovement.over(question.horizon / steps))

        # The history is that of the firms that default, so it is they who have the observed correlation.
        everyone = question._replace(assumptions=Assumptions()).standing(np.arange(len(fitted.panel.firms)))
        weights = np.nan_to_num(everyone.frequency(1))
        typical = np.average(comovement.correlation, weights=weights + 1e-300)
        shared = history.correlation * (comovement.correlation[rows] / typical).clip(*_CLOSENESS)
        sectors = pd.get_dummies(fitted.panel.label("gics_sector")[rows]).to_numpy(float)
        near = np.column_stack([np.sqrt(history.sector_share) * sectors, comovement.beyond_market[rows]])
        near *= np.sqrt(shared / steps)[:, None]

        regimes, loading = len(market.start), np.sqrt(shared)[:, None]
        common = np.concatenate([loading[..., None] * market.common, near[:, None].repeat(regimes, axis=1)], axis=2)
        own = (1 - shared) / steps - (near**2).sum(axis=1)
        step = market._replace(means=loading * market.means, common=common, own=own[:, None].repeat(regimes, axis=1))
        return Latent.with_probabilities(step, steps, obligors.probability[obligors.counted])


def _market(comovement: Comovement, steps: int, years: float, transition: Array) -> Step:
    """One step of the market. Over all of them, its worst observed year lies where a standard normal's does."""
    start = comovement.today @ transition
    time = np.mean([start @ np.linalg.matrix_power(transition, k) for k in range(steps)], axis=0)
    means, deviations = years * (comovement.drift - time @ comovement.drift), np.sqrt(years * comovement.variance)
    unscaled = Step(means[None], deviations[None, :, None], np.zeros((1, len(start))), start, transition)
    worst = np.array([_WORST_OBSERVED])
    scale = -distances(np.log(worst))[0] / Latent.with_probabilities(unscaled, steps, worst).gaps[0]
    return unscaled._replace(means=scale * unscaled.means, common=scale * unscaled.common)


def dependence(correlation: Correlation | None, basis: str) -> Dependence:
    if correlation is None:
        return Assets() if basis == "pd" else Observed()
    if isinstance(correlation, Real) and not isinstance(correlation, bool):
        return OneFactor(validate.between("correlation", correlation, 0, 0.999))
    kinds: dict[str, Dependence] = {"observed": Observed(), "basel": OneFactor(), "equity": Equity()}
    if not isinstance(correlation, str) or correlation not in kinds:
        raise InputError(
            f'correlation must be "observed", "basel", "equity" or a number from 0 to 1, not {correlation!r}'
        )
    return kinds[correlation]
