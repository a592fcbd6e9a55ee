"""Which firms cannot be fitted and why, and what was assumed about the others."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..formats.sheet import Notice
from ..kernels.firms import facts as fact
from .panel import Fault, Panel
from .plausibility import CHECKS, doubt_about_money_unit
from .remarks import Remarks
from .returns import LEAST_RETURNS, Returns

_SPECIAL_BELOW = 0.2  # of the firms: an assumption about more of them is said once for the run
_MOST_FAULTS = 2  # in one note
_ASSUMED = {
    fact.USUAL_PAYMENT + fact.EQUITY: "unknown dividends take the usual ratio",
    fact.USUAL_PAYMENT + fact.LIABILITIES: "unknown debt payments take the usual ratio",
    fact.NO_PAYMENT + fact.EQUITY: "no dividends assumed",
    fact.NO_PAYMENT + fact.LIABILITIES: "interest assumed at the short rate",
}
_GUESSED = {
    fact.PAID_ONCE: "payments repeat between reports, and are paid once",
    fact.SPACED: "payments stand on some rows only, and cover the rows between",
    fact.SPARSE: "its rows come less often than the panel's periods",
}


class Review(NamedTuple):
    remarks: Remarks
    scorable: Array  # whether the firm's latest figures can be trusted, however short its history
    notices: list[Notice]  # about the whole run


def review(panel: Panel, history: Returns) -> Review:
    remarks = Remarks.blank(len(panel.firms))
    older_faults = _fail_unusable(panel, history, remarks)
    scorable = remarks.ok.copy()

    for row, faults in older_faults.items():
        notes = [fault.note + ", and is skipped" * (fault.status == "unreadable") for fault in faults[:_MOST_FAULTS]]
        remarks.add(
            np.array([row]),
            "; ".join(notes) + f"; and {len(faults) - _MOST_FAULTS} more" * (len(faults) > _MOST_FAULTS),
        )
    _note_dates(panel, history, remarks)
    for check in CHECKS:
        finding = check(panel, history)
        remarks.add(finding.flagged, finding.text)
    notices = _note_assumptions(history, remarks)
    if doubt := doubt_about_money_unit(panel, history):
        notices.append(Notice(doubt))

    returns, still = history.returns, history.facts[:, fact.FROZEN] + history.facts[:, fact.PADDED]
    short, noted = returns < LEAST_RETURNS, remarks.note
    remarks.fail(
        short & (still > 0),
        "frozen",
        lambda i: f"short history: equity is unchanged for {still[i]} periods, which leaves {returns[i]} returns",
    )
    remarks.fail(
        short,
        "short",
        lambda i: (
            f"short history: {_count(returns[i], 'return')} of the {LEAST_RETURNS} that pd needs"
            + f"; {noted[i]}" * bool(noted[i])
        ),
    )
    return Review(remarks, scorable, notices)


def _fail_unusable(panel: Panel, history: Returns, remarks: Remarks) -> dict[int, list[Fault]]:
    """Returns, by firm, the faults that lie before its latest figures, and so cost it no more than a row."""
    older: dict[int, list[Fault]] = {}
    latest = history.last_complete
    if panel.faults:
        rows = panel.positions([fault.firm for fault in panel.faults])
        last_dates = np.where(history.last[rows] >= 0, panel.written_dates(rows, history.last[rows]).astype(str), "")
        for row, last_date, fault in zip(rows.tolist(), last_dates, panel.faults, strict=True):
            is_old = fault.status in ("unreadable", "conflict") and "" < fault.date < last_date
            if is_old or fault.status == "ok":
                older.setdefault(row, []).append(fault)
            else:
                remarks.fail(np.array([row]), fault.status, fault.note)

    equity, unusable = panel.values[np.arange(len(latest)), latest, 0], latest > history.last

    def when(firm: int) -> Array:
        return panel.written_dates(np.array(firm), latest[firm])

    remarks.fail(latest < 0, "empty", "no date has both equity and liabilities")
    remarks.fail(
        equity <= 0, "worthless", lambda i: f"equity is {equity[i]:g} at {when(i)}, but must be a positive market value"
    )
    remarks.fail(
        unusable & np.isnan(panel.log_rate[latest]), "uncovered", lambda i: f"the rates do not cover {when(i)}"
    )
    remarks.fail(
        unusable, "unlevered", lambda i: f"liabilities are not positive at {when(i)}, so there is no debt to default on"
    )
    return older


def _note_dates(panel: Panel, history: Returns, remarks: Remarks) -> None:
    firms, last = np.arange(len(panel.firms)), history.last
    behind = last[remarks.ok].max(initial=-1) - last
    gaps, unusable = history.facts[:, fact.GAPS], history.facts[:, fact.UNUSABLE]
    remarks.add(
        (behind > 0) & (history.facts[:, fact.PADDED] == 0), lambda i: f"stale: {_count(behind[i], 'period')} behind"
    )
    remarks.add(gaps > 0.1 * history.returns, lambda i: f"{_count(gaps[i], 'return')} lost to gaps")
    remarks.add(unusable > 0, lambda i: f"{_count(unusable[i], 'row')} without positive values skipped")
    carried = np.isnan(panel.values[firms, last, 1]) & ~history.mixed
    remarks.add(
        carried, lambda i: f"liabilities carried forward from {panel.written_dates(firms[i], history.last_report[i])}"
    )


def _note_assumptions(history: Returns, remarks: Remarks) -> list[Notice]:
    notices, usable = [], remarks.ok
    for column, text in (_ASSUMED | _GUESSED).items():
        holds = (history.facts[:, column] > 0) & usable
        if holds.sum() <= _SPECIAL_BELOW * usable.sum():
            remarks.add(holds, text)
        else:
            whom = "all firms" if holds.sum() == usable.sum() else f"{holds.sum():,} of {usable.sum():,} firms"
            notices.append(Notice(f"For {whom}: {text}.", column in _GUESSED))
    if mixed := int(np.count_nonzero(history.mixed & usable)):
        text = (
            f"For {_count(mixed, 'firm')}, market values come more often than reports: liabilities are "
            "learnt from the reports alone."
        )
        notices.append(Notice(text, False))
    return notices


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
