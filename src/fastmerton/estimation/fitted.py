"""Estimated parameters together with the data, and the state of each firm that follows from the two."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array
from ..formats.sheet import Notice
from ..panel.panel import Panel
from ..panel.returns import Returns, firm_history
from ..panel.review import Review, review
from ..regimes import Prior
from .adjustment import Adjustment
from .blocks import FirmParameters
from .recipe import Recipe, Volatilities, keeps_to_the_market
from .structures import Estimate
from .structures.base import Failure


@dataclass(frozen=True, eq=False)
class Record:
    """All that is stored of a fit, beside its panel."""

    estimate: Estimate
    firms: Array  # the names of the firms that have parameters, in the estimate's order
    failures: tuple[Failure, ...]
    prior: Prior | None
    recipe: Recipe | None
    criteria: dict[int, float]  # BIC by number of regimes
    notes: tuple[str, ...]


class Fitted:
    """Arrays by firm cover the members, the firms that have parameters, unless they are said to cover the panel."""

    def __init__(self, panel: Panel, record: Record, history: Returns, reviewed: Review) -> None:
        self.panel, self.record = panel, record
        self.panel_history, self.remarks, self.scorable = (
            history,
            reviewed.remarks,
            reviewed.scorable,
        )  # by firm in the panel
        self.notices: list[Notice] = reviewed.notices
        self.latest = np.where(self.scorable, history.last, history.last_complete)  # likewise
        same = len(record.firms) == len(panel.firms) and (record.firms == panel.firms).all()
        self.members = np.arange(len(panel.firms)) if same else panel.positions(record.firms)
        self.member_of = np.full(len(panel.firms), -1)
        self.member_of[self.members] = np.arange(len(self.members))
        self.history = history.among(self.members)
        self.inference = record.estimate.infer(self.history)

        self.from_reports = _from_reports(self.history, record.estimate.regimes)
        self.estimate = record.estimate.adjusted(self.from_reports) if self.from_reports else record.estimate
        self.adjustment, self.forecast, self.payout = None, self.estimate, self.history.measures.payout
        if recipe := record.recipe:
            self.payout = recipe.payout(self.history)
            if len(self.members):
                marginals, regimes = self.estimate.marginals(), self.inference.smoothed
                self.adjustment = recipe.adjustment(self.history, marginals, regimes, self.estimate.one_chain)
                self.forecast = self.estimate.adjusted(self.adjustment)
        self._remark_on_the_estimate()

    @classmethod
    def of(cls, panel: Panel, record: Record) -> Self:
        history = firm_history(panel, keeps_to_the_market(record.recipe))
        return cls(panel, record, history, review(panel, history))

    def _remark_on_the_estimate(self) -> None:
        remarks, record = self.remarks, self.record
        if record.recipe and not keeps_to_the_market(record.recipe) and self.history.mixed.any():
            self.notices.append(Notice("This fit took liabilities that are filled forward for daily news: fit again."))
        for failure in record.failures:
            remarks.fail(self.panel.positions([failure.firm]), failure.status, failure.note)
        if ((self.member_of < 0) & remarks.ok).any():
            for fault in self.panel.faults:  # an earlier release left such a firm out, however old the fault
                row = self.panel.positions([fault.firm])
                if fault.status != "ok" and self.member_of[row] < 0:
                    self.scorable[row[remarks.ok[row]]] = False
                    remarks.fail(row, fault.status, fault.note)
        remarks.fail(self.member_of < 0, "unfitted", "it had too little data when the model was fitted: fit again")
        unfinished = np.broadcast_to(~record.estimate.converged, self.members.shape)
        remarks.add(self.members[unfinished], "EM stopped at its iteration limit")

    @property
    def standard(self) -> "Fitted":
        """The same estimate under the default recipe, which is what the real-world maps were fitted to."""
        return self if self.record.recipe == Recipe() else self._under_default_recipe

    @cached_property
    def _under_default_recipe(self) -> "Fitted":
        return Fitted.of(self.panel, replace(self.record, recipe=Recipe()))

    @cached_property
    def volatilities(self) -> Volatilities:
        """By firm in the panel."""
        return (self.record.recipe or Recipe()).volatilities(self.panel_history)

    @cached_property
    def parameters(self) -> FirmParameters:
        return self.forecast.firm_parameters()

    def chain_of(self, members: Array) -> Array:
        """Each member's parameter set."""
        return members % max(len(self.inference.filtered), 1)

    @cached_property
    def _neutral_filtered(self) -> Array:
        return self.record.estimate.neutral_filtered(self.history)

    def start(self, members: Array, neutral: bool = False) -> Array:
        """Regime probabilities of the period after each member's last date."""
        filtered, sets = self._neutral_filtered if neutral else self.inference.filtered, self.chain_of(members)
        today = filtered[sets, self.history.last[members]]
        return np.einsum("ns,nst->nt", today, self.record.estimate.transition[sets])


def _from_reports(history: Returns, regimes: int) -> Adjustment | None:
    """The moments that were kept out of the regression because they are not observed in every period."""
    none = Adjustment.none(len(history.y), regimes)
    if not (history.mixed.any() or history.stepwise_rate):
        return None
    none.shift[history.mixed, :, 1] = history.measures.liability_drift[history.mixed, None]
    changes = np.diff(history.log_rate)
    changes = changes[np.isfinite(changes)]
    return none._replace(
        liability_variance=history.measures.liability_variance,
        rate_variance=np.full(len(history.y), np.mean(changes**2) if len(changes) else 0.0),
    )
