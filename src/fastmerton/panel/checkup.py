"""What the reader made of a user's files, to be looked at before fitting."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..formats.aligned import Text, aligned, as_html
from ..formats.sources import Source
from ..kernels.support.small_jobs import job
from .panel import HeaderMeaning, Panel
from .plausibility import CHECKS
from .reading import Reading, ReadOptions
from .returns import SECONDS_A_CELL, measure_returns
from .review import review

_SHOWN_FINDINGS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Checkup:
    """The result of `check`."""

    panel: Panel
    columns: pd.DataFrame  # source, header, meaning, unit
    findings: pd.DataFrame  # firm, date, check, message
    notes: tuple[str, ...]  # what holds for the whole input

    def _lines(self) -> list[str]:
        unit = self.panel.money_unit
        money = f"One unit of money is {unit:,.10g} US dollars." if unit else "The unit of money is not stated."
        count = self.findings["firm"].nunique()
        return [
            f"{repr(self.panel)[1:-1]}.",
            money,
            *self.notes,
            f"{len(self.findings):,} findings, in {count:,} firms.",
        ]

    def summary(self) -> Text:
        """The columns, the notes and the first findings, as text."""
        findings = [aligned(self.findings[:_SHOWN_FINDINGS])] if len(self.findings) else []
        return Text("\n\n".join([aligned(self.columns), "\n".join(self._lines()), *findings]))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.columns, self.findings[:_SHOWN_FINDINGS])


def check(source: Source | Panel, rates: Source | float | None = None, **options: Unpack[ReadOptions]) -> Checkup:
    """Show which column is taken for what, the units, the frequency, and what looks wrong, by firm and date.

    Parameters
    ----------
    source : Panel, path, open file or table
        A panel, or the table of firms.
    rates : path, table or number, optional
        As in `read_panel`, but they may be left out.
    **options
        The keywords of `read_panel`.

    Returns
    -------
    Checkup
        With `.columns` and `.findings` as tables, `.notes`, and the `.panel`. It prints as a summary.

    Raises
    ------
    InputError
        As `read_panel` does.

    Examples
    --------
    >>> firms = fm.simulate_universe(3, 40).firms
    >>> firms.loc[30, "equity"] *= 100
    >>> fm.check(firms).findings["check"].tolist()
    ['spike']
    """
    panel = (
        source
        if isinstance(source, Panel)
        else Reading(needs_rates=False, **options).panel(source, rates, announce=False)
    )
    with job(SECONDS_A_CELL * panel.size):
        history = measure_returns(panel, steady=False)
    remarks, notices = review(panel, history)
    scorable = remarks.scorable
    rows = [(f.firm, f.date or None, "reading" if f.status == "ok" else f.status, f.note) for f in panel.faults]
    dates = panel.written_dates(np.arange(len(panel.firms)), history.last_complete)
    told = {fault.note for fault in panel.faults}
    rows += [
        (panel.firms[i], dates[i], remarks.status[i], remarks.note[i])
        for i in np.flatnonzero(~scorable)
        if remarks.note[i] not in told
    ]
    for one in CHECKS:
        flagged, period, text, _ = one(panel, history)
        rows += [
            (panel.firms[i], str(panel.written_dates(np.array(i), period[i])), one.__name__, text(i))
            for i in np.flatnonzero(flagged & scorable).tolist()
        ]
    findings = pd.DataFrame(rows, columns=["firm", "date", "check", "message"])
    findings["date"] = np.array(findings["date"].tolist(), "datetime64[D]").astype("datetime64[ns]")
    notes = [*panel.notes, *(notice.text for notice in notices)]
    if short := np.count_nonzero(scorable & ~remarks.ok):
        notes.append(f"{short:,} firms have too short a history for pd, and get the real-world figures only.")
    columns = pd.DataFrame(panel.columns, columns=HeaderMeaning._fields)
    return Checkup(panel, columns, findings.sort_values(["firm", "date"], ignore_index=True), tuple(notes))
