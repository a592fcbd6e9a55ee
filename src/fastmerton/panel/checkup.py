"""What the reader made of a user's files, to be looked at before fitting."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..formats.aligned import Text, aligned, as_html
from ..formats.sources import Source
from ..kernels.support.small_jobs import job
from .findings import Finding, Remarks
from .money import describe_money_unit
from .panel import HeaderMeaning, Panel
from .plausibility import CHECKS
from .reading import Reading
from .returns import SECONDS_A_CELL, Returns, measure_returns
from .review import review

_SHOWN_ROWS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Checkup:
    """The result of `check`."""

    panel: Panel
    columns: pd.DataFrame  # source, header, meaning, unit
    findings: pd.DataFrame  # firm, date, check, message, suspect
    notes: tuple[str, ...]  # what holds for the whole input
    market_values: pd.DataFrame = field(default_factory=pd.DataFrame)  # each firm's latest price times its shares

    def _lines(self) -> list[str]:
        found = f"{len(self.findings):,} findings, in {self.findings['firm'].nunique():,} firms."
        return [f"{repr(self.panel)[1:-1]}.", describe_money_unit(self.panel.money_unit), *self.notes, found]

    def _tables(self) -> list[pd.DataFrame]:
        findings = self.findings.sort_values("suspect", ascending=False, kind="stable").drop(columns="suspect")
        return [self.market_values[:_SHOWN_ROWS], findings[:_SHOWN_ROWS]]

    def summary(self) -> Text:
        """The columns, the notes, and the first market values and findings, as text."""
        tables = [aligned(table) for table in self._tables() if len(table)]
        if max(len(self.market_values), len(self.findings)) > _SHOWN_ROWS:
            tables.append(f"Only the first {_SHOWN_ROWS} rows are shown: --out and --sums write them all.")
        return Text("\n\n".join([aligned(self.columns), "\n".join(self._lines()), *tables]))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.columns, *self._tables())


def check(source: Source | Panel, rates: Source | float | None = None, **options: object) -> Checkup:
    """Show how files are read, how each market value is made from price and shares, and what looks wrong.

    Parameters
    ----------
    source, rates, **options
        As in `read_panel`, but the rates may be left out, and `source` may be a panel.

    Returns
    -------
    Checkup
        With `.columns`, `.findings` and `.market_values` as tables, `.notes`, and the `.panel`. It prints as a summary.

    Examples
    --------
    >>> firms = fm.simulate_universe(3, 40).firms
    >>> firms.loc[30, "equity"] *= 100
    >>> fm.check(firms).findings["check"].tolist()
    ['spike']
    """
    if isinstance(source, Panel):
        return check_panel(source, None)
    reading = Reading(source, rates, None, **options)
    reading.needs_rates = False
    return check_panel(reading.panel(announce=False), reading.sums)


def check_panel(panel: Panel, sums: pd.DataFrame | None) -> Checkup:
    with job(SECONDS_A_CELL * panel.size):
        returns = measure_returns(panel, steady=False)
    remarks, notices = review(panel, returns)
    notes = [*panel.notes, *(notice.text for notice in notices)]
    if short := np.count_nonzero(remarks.scorable & ~remarks.ok):
        notes.append(f"{short:,} firms have too short a history for pd, and get the credit figures only.")

    found = _findings(panel, returns, remarks)
    findings = pd.DataFrame(
        {
            "firm": np.array([finding.firm for finding in found], object),
            "date": np.array([finding.date or None for finding in found], "datetime64[D]").astype("datetime64[ns]"),
            "check": [one.check if one.status in ("ok", "info", "suspect") else one.status for one in found],
            "message": [finding.note for finding in found],
            "suspect": np.array([finding.status == "suspect" for finding in found], bool),
        }
    )
    findings = findings.infer_objects().sort_values(["firm", "date"], ignore_index=True)
    columns = pd.DataFrame(panel.columns, columns=HeaderMeaning._fields)
    return Checkup(panel, columns, findings, tuple(notes), pd.DataFrame() if sums is None else sums)


def _findings(panel: Panel, returns: Returns, remarks: Remarks) -> list[Finding]:
    findings, told = list(panel.faults), {fault.note for fault in panel.faults}
    firms = np.arange(len(panel.firms))
    dates = panel.written_dates(firms, returns.last_complete).astype(str)
    for i in np.flatnonzero(~remarks.scorable).tolist():
        if remarks.note[i] not in told:
            findings.append(Finding(panel.firms[i], dates[i], remarks.status[i], remarks.note[i]))
    for one in CHECKS:
        flags = one(panel, returns)
        flagged = np.flatnonzero(flags.flagged & remarks.scorable)
        status = np.where(flags.flagged & flags.suspect, "suspect", "ok")
        for i, date in zip(flagged.tolist(), panel.written_dates(flagged, flags.period[flagged]), strict=True):
            findings.append(Finding(panel.firms[i], str(date), status[i], flags.text(i), one.__name__))
    return findings
