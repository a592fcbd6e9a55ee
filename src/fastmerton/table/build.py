"""The risk table: a row for each firm and horizon."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import checks
from ..errors import InputError
from ..estimation.fitted import Fitted
from ..model.outlook import Outlook
from ..panel.remarks import Remarks
from ..regimes import Sampler
from ..risk import closed_form
from . import figures, uncertainty
from .figures import STANDARD, Figures

METHODS = (*closed_form.METHODS, "simulate")
_DETAILS = ("bond", "put_value")
_VALUE_ERRORS = ("equity_value_error", "debt_value_error")


class Method(NamedTuple):
    name: str
    samples: int
    seed: int
    sampler: Sampler | None
    client: Any


def risk_table(fitted: Fitted, view: Outlook, horizons: list[int], method: Method, details: bool) -> pd.DataFrame:
    simulate = checks.choice("method", method.name, METHODS) == "simulate"
    if simulate and method.sampler:
        raise InputError('the posterior averages closed forms, so it cannot be combined with method="simulate"')
    remarks = [view.remarks.take(view.usable) for _ in horizons]
    by_horizon = _figures(fitted, view, horizons, method, remarks) if len(view.usable) else []
    hidden = () if details else _DETAILS if simulate else _DETAILS + _VALUE_ERRORS
    extra = [name for name in (by_horizon[0] if by_horizon else ()) if name not in STANDARD + hidden]

    def column(rows: Any, parts: list[Any]) -> checks.Array:
        out = np.repeat(rows[:, None], len(horizons), axis=1)
        for k, part in enumerate(parts):
            out[view.usable, k] = part
        return out.ravel()

    blank, panel = np.full(len(view.rows), np.nan), fitted.panel
    numbers = {name: column(blank, [part[name] for part in by_horizon]) for name in (*STANDARD, *extra)}
    dates = panel.written_dates(view.rows, fitted.latest[view.rows]).astype("datetime64[ns]")
    table = {"firm": panel.firms[view.rows].repeat(len(horizons)), "date": dates.repeat(len(horizons))}
    table["horizon"] = np.tile(horizons, len(view.rows))
    table |= {name: numbers.pop(name) for name in STANDARD}
    table["status"] = column(view.remarks.status, [part.status for part in remarks])
    table["note"] = column(view.remarks.note, [part.note for part in remarks])
    return pd.DataFrame(table | numbers).infer_objects()


def _figures(
    fitted: Fitted, view: Outlook, horizons: list[int], method: Method, remarks: list[Remarks]
) -> list[Figures]:
    per_year = fitted.panel.periods_per_year
    closed_form.check_method(
        "auto" if method.name == "simulate" else method.name, fitted.record.estimate.regimes, horizons[-1]
    )
    if method.sampler:
        return uncertainty.averaged(fitted, view, horizons, method.name, method.sampler, method.client, remarks)
    return [
        figures.simulated(view, horizon, per_year, method.samples, method.seed, method.client, notes)
        if method.name == "simulate"
        else figures.closed_form(view, horizon, per_year, method.name, notes)
        for horizon, notes in zip(horizons, remarks, strict=True)
    ]
