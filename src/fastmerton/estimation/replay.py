"""Refit a panel at past dates, on threads or on a cluster. The history, the back-test and the maps share this."""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import parallel
from ..arrays import Array
from ..errors import EstimationError, InputError
from ..panel.panel import Panel
from .fitted import Fitted
from .selection import estimate
from .settings import Settings

_CELLS_PER_PIECE = 2_000_000  # firms x dates, over a piece's fits: about a third of a second
_LEAST_PIECES = 8
_GRACE_DAYS = 7  # for holidays, and fiscal years of 53 weeks

Reading = Callable[[Fitted, np.datetime64], pd.DataFrame]


class Replay(NamedTuple):
    panel: Panel
    settings: Settings
    read: Reading  # what is wanted of each date's fit; it must pickle for a cluster
    window: int | None = None  # the periods that a fit sees
    refit_every: int = 1  # dates; between refits the parameters are kept, and only the filter moves on

    def over(self, dates: Array, label: str, client: Any) -> pd.DataFrame:
        """The readings of all dates, one under another. A date that cannot be fitted is named in the log."""
        runs = [dates[k : k + self.refit_every] for k in range(0, len(dates), self.refit_every)]
        size = min(_CELLS_PER_PIECE / self.panel.day_offsets.size / self.refit_every, len(runs) / _LEAST_PIECES)
        pieces = [runs[rows] for rows in parallel.slices(len(runs), size)]
        results = [
            one for piece in parallel.stream(functools.partial(_replay, self), pieces, label, client) for one in piece
        ]
        reasons = [result for result in results if isinstance(result, str)]
        tables = [result for result in results if not isinstance(result, str) and len(result)]
        if not tables:
            raise EstimationError(
                f"no forecast could be made: {reasons[-1] if reasons else 'no firm has enough returns'}"
            )
        if reasons:
            logging.getLogger("fastmerton").warning(
                f"{len(reasons)} of {len(dates)} dates could not be fitted: {reasons[-1]}"
            )
        return pd.concat(tables, ignore_index=True)


def _replay(replay: Replay, runs: Sequence[Array]) -> list[pd.DataFrame | str]:
    results: list[pd.DataFrame | str] = []
    for run in runs:
        record = None
        for date in run:
            try:
                past = replay.panel.until(date)
                if replay.window is not None and replay.window + 1 < len(past.dates):
                    past = past.during(len(past.dates) - 1 - replay.window, len(past.dates))
                fitted = estimate(past, replay.settings) if record is None else Fitted.of(past, record)
            except (EstimationError, InputError) as error:
                if isinstance(error, InputError) and "as_of" not in str(error):
                    raise
                results.append(f"at {date}, {error}")
                continue
            record = fitted.record
            results.append(replay.read(fitted, date))
    return results


def present(fitted: Fitted, date: np.datetime64) -> Array:
    """The firms that have a market value within about a period of the date. The others have not come, or have left."""
    rows = np.arange(len(fitted.panel.firms))
    age = date - fitted.panel.written_dates(rows, fitted.latest)
    return rows[age <= np.timedelta64(365 // fitted.panel.periods_per_year + _GRACE_DAYS, "D")]
