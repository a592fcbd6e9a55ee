"""What a user may say about the future, and how it is laid out by firm and period."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..files.columns import Layout
from ..files.reader import Dialect, read_table
from ..panel.panel import PAYMENTS, Panel


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The keywords that `assess` and the other risk methods of a fit share.

    A figure by firm is one number, a dict or Series by name, or an array in the order of `panel.firms`.
    Firms that a dict leaves out keep their default.
    """

    threshold: Any = None  # by firm; default: the panel's, else the latest liabilities
    face: Any = None  # likewise
    dividends: Any = None  # per period: one number, a dict of numbers or sequences by firm, or a (periods, firms) table
    debt_payments: Any = None
    exog: Any = None  # future regressors: a dict or DataFrame by name; default: the latest values
    start_regime: int | str | None = None  # of the first period: "calm", "stressed" or a number from 0
    equity_shock: Any = 0.0  # by firm: -0.3 cuts equity by 30%
    rate_shift: float = 0.0  # added to the annual rate: 0.02 is 200 basis points
    regime_weights: str = "physical"  # for values; "risk_neutral" is the paper's Lemma 2

    def __post_init__(self) -> None:
        checks.between("rate_shift (a decimal: 0.02 is 200 basis points)", self.rate_shift, -0.5, 0.5)
        checks.choice("regime_weights", self.regime_weights, ("physical", "risk_neutral"))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        for unknown in keywords.keys() - names:
            raise InputError(f"{unknown!r} is not an option here; the assumptions are {', '.join(names)}")
        return cls(**keywords)

    def regime(self, regimes: int) -> int | None:
        if self.start_regime is None:
            return None
        if isinstance(self.start_regime, str):
            return (
                0 if checks.choice("start_regime", self.start_regime, ("calm", "stressed")) == "calm" else regimes - 1
            )
        if checks.whole("start_regime", self.start_regime, 0) >= regimes:
            raise InputError(f"start_regime is {self.start_regime}, but the regimes are numbered 0 to {regimes - 1}")
        return int(self.start_regime)


def by_firm(name: str, given: Any, panel: Panel) -> Array:
    """(n,), with NaN where nothing is given."""
    out = np.full(len(panel.firms), np.nan)
    if isinstance(given, Mapping | pd.Series):
        given = dict(given.items())
        out[panel.positions(list(given))] = _shaped(name, list(given.values()), (len(given),))
    elif given is not None:
        out[:] = _shaped(name, given, out.shape)
    return out


def by_firm_and_period(name: str, given: Any, panel: Panel, horizon: int) -> Array:
    """(n, H), with NaN where nothing is given."""
    shape = len(panel.firms), horizon
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        out, given = np.full(shape, np.nan), dict(given.items())
        for row, (firm, values) in zip(panel.positions(list(given)), given.items(), strict=True):
            out[row] = _by_period(f"{name} of {firm}", values, horizon, ())
        return out
    if np.ndim(given) == 1 and shape[0] > 1:
        raise InputError(f"{name} must be one number, a dict by firm, or a table with a row for each period")
    columns = shape[:1] if np.ndim(given) == 2 else ()
    return np.broadcast_to(_by_period(name, np.nan if given is None else given, horizon, columns).T, shape)


def future_regressors(given: Any, panel: Panel, horizon: int) -> list[Array]:
    """(n, H) for each of the panel's regressors, with NaN where nothing is given."""
    if given is not None and not panel.regressors:
        raise InputError("exog was given, but the panel has no regressors")
    if not isinstance(given, Mapping | pd.DataFrame | None):
        table = checks.numeric("exog", given)
        columns = _by_period("exog", table[:, None] if table.ndim == 1 else table, horizon, (len(panel.regressors),))
        given = dict(zip(panel.regressors, columns.T, strict=True))
    given = {} if given is None else dict(given.items())
    for unknown in given.keys() - panel.regressors:
        raise InputError(f"exog has {unknown!r}, but the regressors are {', '.join(panel.regressors)}")

    def path(name: str, values: Any) -> Array:
        if isinstance(values, Mapping) or np.ndim(values) == 2:
            return by_firm_and_period(name, values, panel, horizon)
        return np.broadcast_to(_by_period(name, values, horizon, ()), (len(panel.firms), horizon))

    return [path(name, given.get(name, np.nan)) for name in panel.regressors]


def read_future(source: Any, panel: Panel, horizon: int, dialect: Dialect) -> dict[str, Any]:
    """Assumptions from a long table: `period` from 1, optionally `firm`, and payments or regressors."""
    table = read_table(source, Layout(("period",), ("firm", *PAYMENTS, *panel.regressors)), "future", dialect)
    table.require_readable()
    period = table.numbers.pop("period")
    for row in np.flatnonzero(~(period >= 1) | (period % 1 != 0))[:1]:
        raise InputError(f"{table.place(row)}: period is {period[row]:g}, but must be a whole number from 1")
    for row in np.flatnonzero(pd.MultiIndex.from_arrays([table.firm, period]).duplicated())[:1]:
        raise InputError(f"{table.place(row)} repeats period {period[row]:g}")
    if not table.numbers:
        raise InputError(f"{table.name} has no column for {', '.join(PAYMENTS + panel.regressors)}")
    within, paths = period <= horizon, {}
    columns = panel.positions(table.firms)[table.firm[within]] if len(table.firms) else slice(None)
    for name, values in table.numbers.items():
        paths[name] = np.full((horizon, len(panel.firms)), np.nan)
        paths[name][period[within].astype(int) - 1, columns] = (
            values[within] if len(table.firms) else values[within, None]
        )
    regressors = {name: paths.pop(name) for name in panel.regressors if name in paths}
    return {**paths, "exog": regressors or None}


def _shaped(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    values = checks.numeric(name, given)
    if values.ndim and values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}, but must be one number or have shape {shape}")
    checks.require(name, values, ~np.isinf(values), "finite")
    return np.broadcast_to(values, shape)


def _by_period(name: str, given: Any, horizon: int, columns: tuple[int, ...]) -> Array:
    values = checks.numeric(name, given)
    if values.ndim and len(values) < horizon:
        raise InputError(f"{name} covers {len(values)} periods, but the horizon is {horizon}")
    return _shaped(name, values[:horizon] if values.ndim else values, (horizon, *columns))
