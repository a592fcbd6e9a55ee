"""Portfolio risk: the loss distribution, its tail, and each firm's part in it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import checks, limits
from ..checks import Array
from ..errors import FastMertonWarning, InputError, ModelError
from ..estimation.fitted import Fitted
from ..files.aligned import Text, aligned, readable
from ..model.assumptions import Assumptions
from ..model.outlook import outlook
from ..panel.remarks import Remarks
from ..regimes.batch import take
from ..risk import losses
from ..risk.closed_form import default_probabilities
from .together import Group, on_one_date, require_one_chain

LEVELS = (0.95, 0.99, 0.999)
SAMPLES = 200_000
_LEAST_IN_TAIL = 10


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Each `_error` is a standard error. Firms without a PD are only in `contributions`, with their status."""

    horizon: int
    expected_loss: float  # from the closed-form PDs, so it has no sampling error
    excluded_exposure: float
    measures: pd.DataFrame  # measure, level, value, error
    default_counts: pd.DataFrame  # defaults, probability, error
    contributions: pd.DataFrame  # a row for each firm; shortfall_contribution is at the highest level
    losses: Array  # by scenario
    defaults: Array

    def heading(self) -> str:
        counted = self.contributions[self.contributions["status"] == "ok"]
        text = (
            f"{len(counted):,} firms with exposure {readable(counted['exposure'].sum())}, over {self.horizon} periods, "
            f"from {len(self.losses):,} scenarios."
        )
        if left_out := len(self.contributions) - len(counted):
            text += f" Left out for want of a PD: {left_out:,} more, with exposure {readable(self.excluded_exposure)}."
        return text

    def summary(self) -> Text:
        return Text(f"{self.heading()}\n{aligned(self.measures)}")

    def __repr__(self) -> str:
        return self.summary()


def portfolio_risk(
    fitted: Fitted,
    exposures: pd.DataFrame,
    horizon: int,
    levels: Sequence[float],
    samples: int,
    seed: int,
    client: Any,
    assumptions: Assumptions,
) -> Portfolio:
    levels = sorted({checks.between("a level", level, 0.5, 0.999999) for level in np.atleast_1d(levels).tolist()})
    samples = -(-checks.whole("samples", samples, 100, limits.SAMPLES) // losses.SCENARIO_BLOCK) * losses.SCENARIO_BLOCK
    if not levels or samples * (1 - levels[-1]) < _LEAST_IN_TAIL - 1e-6:
        raise InputError(f"give at least one level, and enough samples to put {_LEAST_IN_TAIL} beyond the highest")
    remarks, probability, together = _counted_firms(fitted, exposures["firm"].to_numpy(), horizon, assumptions)
    counted = remarks.ok
    severity, excluded = (
        (exposures["exposure"] * exposures["lgd"]).to_numpy()[counted],
        exposures["exposure"][~counted].sum(),
    )
    if not counted.all():
        share = f"{(~counted).sum():,} of {len(counted):,} firms"
        message = f"exposure of {readable(excluded)}, in {share}, has no PD and is left out"
        warnings.warn(message, FastMertonWarning, stacklevel=3)

    book = losses.make_book(*together, severity)
    (defaults, loss), by_firm = losses.simulate_book(book, np.zeros(samples), seed, client)
    ordered, root = np.sort(loss), np.sqrt(samples)
    tails = [losses.tail_measures(ordered, level) for level in levels]
    weights = losses.shortfall_weights(loss, tails[-1].value_at_risk, levels[-1])
    in_tail = losses.simulate_book(book, weights, seed, client, tail_only=True)[1][:, 1].clip(0, 1)

    expected_loss = float(probability @ severity)
    measures = [
        ("expected_loss", np.nan, expected_loss, 0.0),
        ("simulated_loss", np.nan, loss.mean(), loss.std(ddof=1) / root),
        ("expected_defaults", np.nan, probability.sum(), 0.0),
        ("simulated_defaults", np.nan, defaults.mean(), defaults.std(ddof=1) / root),
        *(("value_at_risk", level, *tail[:2]) for level, tail in zip(levels, tails, strict=True)),
        *(("expected_shortfall", level, *tail[2:]) for level, tail in zip(levels, tails, strict=True)),
    ]
    shares = np.bincount(defaults.astype(int)) / samples
    counts = {"defaults": np.arange(len(shares)), "probability": shares, "error": np.sqrt(shares * (1 - shares)) / root}
    figures = {
        "pd": probability,
        "simulated_pd": by_firm[:, 0] / samples,
        "expected_loss": probability * severity,
        "shortfall_contribution": in_tail * severity,
        "shortfall_contribution_error": np.sqrt(in_tail * (1 - in_tail) * (weights**2).sum()) * severity,
    }
    contributions = exposures.join(pd.DataFrame(figures, exposures.index[counted])).assign(
        status=remarks.status, note=remarks.note
    )
    table = pd.DataFrame(measures, columns=["measure", "level", "value", "error"])
    return Portfolio(
        horizon, expected_loss, float(excluded), table, pd.DataFrame(counts), contributions, loss, defaults.astype(int)
    )


def _counted_firms(
    fitted: Fitted, names: Array, horizon: int, assumptions: Assumptions
) -> tuple[Remarks, Array, Group]:
    """Remarks on every name; and the PDs and blocks of those that are ok."""
    rows = fitted.panel.find(names)
    if (twice := checks.first(pd.Index(rows).duplicated() & (rows >= 0))) is not None:
        raise InputError(
            f"the exposures spell {fitted.panel.firms[rows[twice]]} in several ways, such as {names[twice]}"
        )
    remarks, known = Remarks.blank(len(rows)), np.flatnonzero(rows >= 0)
    remarks.fail(rows < 0, "unknown", "there is no such firm in the panel")
    view = outlook(fitted, rows[known], horizon, assumptions)
    remarks.put(known, view.remarks)
    if len(view.usable):
        defaults = default_probabilities(view.blocks, view.threshold, horizon, "auto")
        remarks.fail(known[view.usable[defaults.exhausted > 0]], "exhausted", "payments exhaust its value")
        remarks.fail(known[view.usable[np.isnan(defaults.probability)]], "inaccurate", "its PD cannot be computed")
    if not remarks.ok.any():
        raise ModelError(f"no firm in the portfolio has a PD. {names[0]}: {remarks.note[0]}")
    kept = ~np.isnan(defaults.probability)
    members = view.members[kept]
    require_one_chain(fitted, len(members))
    shocks, last = fitted.forecast.shocks(members), fitted.history.last[members]
    return remarks, defaults.probability[kept], on_one_date(take(view.blocks, kept), shocks, view.threshold[kept], last)
