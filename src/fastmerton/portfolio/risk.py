"""Portfolio risk: the loss distribution, its tail, and each firm's part in it."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits, validate
from ..arrays import Array, first_true, take
from ..credit.maps import Maps
from ..errors import FastMertonWarning, InputError, ModelError
from ..estimation.fitted import Fitted
from ..formats.aligned import Text, aligned, as_html, in_years, readable
from ..panel.findings import Remarks
from ..structural.assumptions import Assumptions
from ..structural.closed_form import default_probabilities
from ..structural.outlook import outlook
from . import losses
from .dependence import by_equity, default_frequencies
from .measures import WeightedScenarios
from .together import Group, on_one_date, require_one_chain

LEVELS = (0.95, 0.99, 0.999)
SAMPLES = 200_000
_LEAST_IN_TAIL = 10


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """The result of `Fit.portfolio`. Each `error` is a standard error.

    Firms without a default probability are only in `contributions`, with their status.
    """

    horizon: int
    expected_loss: float  # from the firms' probabilities, so it has no sampling error
    excluded_exposure: float
    measures: pd.DataFrame  # measure, level, value, error
    default_counts: pd.DataFrame  # defaults, probability, error
    contributions: pd.DataFrame  # a row for each firm; shortfall_contribution is at the highest level
    losses: Array  # of equally likely scenarios, resampled from the weighted ones
    defaults: Array
    years: float = np.nan
    basis: str = "pd"

    def heading(self) -> str:
        counted = self.contributions.dropna(subset="pd")
        text = (
            f"{len(counted):,} firms with exposure {readable(counted['exposure'].sum())}, over {in_years(self.years)}, "
            f"on the basis of {self.basis}, from {len(self.losses):,} scenarios."
        )
        if left_out := len(self.contributions) - len(counted):
            text += f" Left out for want of a PD: {left_out:,} more, with exposure {readable(self.excluded_exposure)}."
        return text

    def summary(self) -> Text:
        """The size of the book and its measures, as text."""
        return Text(f"{self.heading()}\n{aligned(self.measures)}")

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        largest = self.contributions.nlargest(10, "shortfall_contribution").drop(columns=["status", "note"])
        return as_html(["Portfolio", self.heading()], self.measures, largest)


class Sampling(NamedTuple):
    levels: list[float]
    samples: int
    seed: int
    client: Any

    @classmethod
    def checked(cls, levels: Sequence[float], samples: int, seed: int, client: Any) -> "Sampling":
        ordered = sorted(
            {validate.between("a level", level, 0.5, 0.999999) for level in np.atleast_1d(levels).tolist()}
        )
        blocks = math.ceil(validate.whole("samples", samples, 100, limits.SAMPLES) / losses.SCENARIO_BLOCK)
        samples = blocks * losses.SCENARIO_BLOCK
        if not ordered or samples * (1 - ordered[-1]) < _LEAST_IN_TAIL - 1e-6:
            raise InputError(f"give at least one level, and enough samples to put {_LEAST_IN_TAIL} beyond the highest")
        return cls(ordered, samples, seed, client)


def portfolio_risk(
    fitted: Fitted, exposures: pd.DataFrame, horizon: int, assumptions: Assumptions, maps: Maps | None, how: Sampling
) -> Portfolio:
    """With `maps` the basis is default_frequency, and without them pd."""
    remarks, probability, together = _counted_firms(fitted, exposures["firm"].to_numpy(), horizon, assumptions, maps)
    counted = ~np.isnan(probability)
    probability, severity = probability[counted], (exposures["exposure"] * exposures["lgd"]).to_numpy()[counted]
    excluded = float(exposures["exposure"][~counted].sum())
    if not counted.all():
        share = f"{(~counted).sum():,} of {len(counted):,} firms"
        warnings.warn(
            f"exposure of {readable(excluded)}, in {share}, has no PD and is left out", FastMertonWarning, stacklevel=3
        )

    book = losses.make_book(*together, severity, how.levels[-1])
    scenarios = losses.simulate_book(book, how.samples, how.seed, how.client)
    sample, defaults = (
        WeightedScenarios(scenarios.losses, scenarios.weights, scenarios.tilted),
        scenarios.defaults.astype(int),
    )
    tails = {level: sample.tail(level) for level in how.levels}
    expected_loss = float(probability @ severity)
    measures = [
        ("expected_loss", np.nan, expected_loss, 0.0),
        ("simulated_loss", np.nan, *sample.mean(scenarios.losses)),
        ("expected_defaults", np.nan, probability.sum(), 0.0),
        ("simulated_defaults", np.nan, *sample.mean(defaults)),
        *(("value_at_risk", level, tail.value_at_risk, tail.value_at_risk_error) for level, tail in tails.items()),
        *(
            ("expected_shortfall", level, tail.expected_shortfall, tail.expected_shortfall_error)
            for level, tail in tails.items()
        ),
    ]

    highest = tails[how.levels[-1]]
    weights = sample.tail_weights(highest.value_at_risk, how.levels[-1])
    in_tail = losses.weigh_defaults(book, weights, how.seed, how.client).clip(0, 1)
    to_shortfall = highest.expected_shortfall / max(in_tail @ severity, 1e-300)  # they come from part of the tail
    figures = {
        "pd": probability,
        "simulated_pd": scenarios.by_firm / scenarios.weights.sum(),
        "expected_loss": probability * severity,
        "shortfall_contribution": in_tail * severity * to_shortfall,
        "shortfall_contribution_error": np.sqrt(in_tail * (1 - in_tail) * (weights**2).sum()) * severity,
    }
    contributions = exposures.join(pd.DataFrame(figures, exposures.index[counted]))
    shares, errors = sample.shares(defaults)
    even = validate.generator(how.seed).permutation(sample.even)
    return Portfolio(
        horizon=horizon,
        expected_loss=expected_loss,
        excluded_exposure=excluded,
        measures=pd.DataFrame(measures, columns=["measure", "level", "value", "error"]),
        default_counts=pd.DataFrame({"defaults": np.arange(len(shares)), "probability": shares, "error": errors}),
        contributions=contributions.assign(status=np.where(counted, "ok", remarks.status), note=remarks.note),
        losses=scenarios.losses[even],
        defaults=defaults[even],
        years=horizon / fitted.panel.periods_per_year,
        basis="pd" if maps is None else "default_frequency",
    )


def _counted_firms(
    fitted: Fitted, names: Array, horizon: int, assumptions: Assumptions, maps: Maps | None
) -> tuple[Remarks, Array, Group]:
    """Remarks on every name, its probability or NaN, and the group of those that have one."""
    rows = fitted.panel.find(names)
    if (twice := first_true(pd.Index(rows).duplicated() & (rows >= 0))) is not None:
        raise InputError(
            f"the exposures spell {fitted.panel.firms[rows[twice]]} in several ways, such as {names[twice]}"
        )
    remarks, known, probability = Remarks.blank(len(rows)), np.flatnonzero(rows >= 0), np.full(len(rows), np.nan)
    remarks.fail(rows < 0, "unknown", "there is no such firm in the panel")
    view = outlook(fitted, rows[known], horizon, assumptions, 0 if maps is None else fitted.panel.periods_per_year)
    remarks.put(known, view.remarks)
    if maps is not None:
        probability[known] = default_frequencies(fitted, view, maps)
    elif len(view.usable):
        defaults = default_probabilities(view.blocks, view.threshold, horizon, "auto")
        probability[known[view.usable]] = defaults.probability
        remarks.fail(known[view.usable[defaults.exhausted > 0]], "exhausted", "payments exhaust its value")
        remarks.fail(np.isnan(probability), "inaccurate", "its PD cannot be computed")
    counted = ~np.isnan(probability)
    if not counted.any():
        raise ModelError(f"no firm in the portfolio has a PD. {names[0]}: {remarks.note[0]}")
    if maps is not None:
        return remarks, probability, by_equity(fitted, view, rows[counted], probability[counted])
    kept = counted[known[view.usable]]
    members = view.members[kept]
    require_one_chain(fitted, len(members))
    shocks, last = fitted.forecast.shocks(members), fitted.member_returns.last[members]
    return remarks, probability, on_one_date(take(view.blocks, kept), shocks, view.threshold[kept], last)
