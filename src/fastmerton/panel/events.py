"""The panel as a forecaster would have had it: firms leave at their events, and liabilities come late."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..formats.dates import DAY
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from .panel import Panel, without_cells

_EVENTS = Layout(
    ("firm", "date"),
    aliases={"date": "event date, default date, filing date, bankruptcy date, date filed"},
    lone="date",
)


def read_events(
    source: Source, dialect: Dialect = NOTHING_STATED, renames: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Each firm's first event."""
    table = read_table(source, replace(_EVENTS, renames=renames or {}), "events", dialect)
    table.require_readable()
    table.announce()
    events = pd.DataFrame({"firm": table.firms[table.firm], "date": table.date})
    return events.groupby("firm", as_index=False)["date"].min()


def event_dates(events: pd.DataFrame, panel: Panel) -> Array:
    """By firm in the panel, with NaT for those that have none."""
    rows, dates = panel.find(events["firm"]), np.full(len(panel.firms), "NaT", "datetime64[D]")
    np.fmin.at(dates, rows[rows >= 0], events["date"].to_numpy("datetime64[D]")[rows >= 0])
    if len(unknown := events["firm"][rows < 0].astype(str)):
        message = (
            f"{len(unknown)} of {len(rows)} events are of firms that are not in the panel: {', '.join(unknown[:5])}"
        )
        logging.getLogger("fastmerton").warning(message + ", ..." * (len(unknown) > 5))
    return dates


def until_events(panel: Panel, events: Array) -> Panel:
    return without_cells(panel, panel.dates + DAY * panel.day_offsets >= events[:, None])


def lagged(panel: Panel, lag: int) -> Panel:
    """Liabilities, debt payments, thresholds and face values count from `lag` periods after their date."""
    if not lag:
        return panel
    if lag >= len(panel.dates):
        raise InputError(f"the lag is {lag} periods, but the panel has {len(panel.dates)} dates")

    def later(array: Array) -> Array:
        return np.concatenate([np.full_like(array[:, :lag], np.nan), array[:, : array.shape[1] - lag]], axis=1)

    values, payments = (np.stack([a[..., 0], later(a[..., 1])], axis=2) for a in (panel.values, panel.payments))
    barriers: dict[str, Any] = {
        name: later(array) for name in ("threshold", "face", "accounts") if (array := getattr(panel, name)).size
    }
    barriers["report_offsets"] = panel.report_offsets[:, :0]  # the lag stands in for the dates of publication
    return replace(panel, values=values, payments=payments, **barriers)
