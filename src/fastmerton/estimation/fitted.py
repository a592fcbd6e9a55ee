"""Estimated parameters together with the data, and the state of each firm that follows from the two."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..checks import Array
from ..panel.history import History, firm_history, review
from ..panel.panel import Panel
from ..panel.remarks import Remarks
from ..regimes import Prior
from .recipe import Recipe, adjustment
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
    """Arrays by firm cover the members, the firms that have parameters. `remarks` covers every firm in the panel."""

    def __init__(self, panel: Panel, record: Record, history: History, remarks: Remarks) -> None:
        self.panel, self.record, self.remarks = panel, record, remarks
        same = len(record.firms) == len(panel.firms) and (record.firms == panel.firms).all()
        self.members = np.arange(len(panel.firms)) if same else panel.positions(record.firms)
        self.member_of = np.full(len(panel.firms), -1)
        self.member_of[self.members] = np.arange(len(self.members))
        self.latest = np.where(remarks.ok, history.last, history.last_complete)  # by firm in the panel
        self.history = history.among(self.members)
        self.inference = record.estimate.infer(self.history)
        self.adjustment, self.forecast = None, record.estimate
        if record.recipe:
            fitted, pool = record.estimate.marginals(), record.estimate.one_chain
            self.adjustment = adjustment(record.recipe, self.history, fitted, self.inference.smoothed, pool)
            self.forecast = record.estimate.adjusted(self.adjustment)
        self.parameters = self.forecast.firm_parameters()

        if record.failures:
            for row, failure in zip(panel.positions([f.firm for f in record.failures]), record.failures, strict=True):
                remarks.fail(np.array([row]), failure.status, failure.note)
        remarks.fail(self.member_of < 0, "unfitted", "it had too little data when the model was fitted: fit again")
        unfinished = np.broadcast_to(~record.estimate.converged, self.members.shape)
        remarks.add(self.members[unfinished], "EM stopped at its iteration limit")

    @classmethod
    def of(cls, panel: Panel, record: Record) -> Self:
        history = firm_history(panel)
        return cls(panel, record, history, review(panel, history))

    def chain_of(self, members: Array) -> Array:
        """Each member's parameter set."""
        return members % len(self.inference.filtered)

    @cached_property
    def _neutral_filtered(self) -> Array:
        return self.record.estimate.neutral_filtered(self.history)

    def start(self, members: Array, neutral: bool = False) -> Array:
        """Regime probabilities of the period after each member's last date."""
        filtered, sets = self._neutral_filtered if neutral else self.inference.filtered, self.chain_of(members)
        return np.einsum(
            "ns,nst->nt", filtered[sets, self.history.last[members]], self.record.estimate.transition[sets]
        )
