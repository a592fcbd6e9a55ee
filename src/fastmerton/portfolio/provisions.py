"""Expected credit losses, for IFRS 9 and CECL."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import parallel, validate
from ..arrays import Array, plain, take
from ..credit.curves import HazardCurves
from ..credit.maps import Maps
from ..credit.standing import Standing
from ..errors import FastMertonWarning, InputError
from ..estimation.fitted import Fitted
from ..formats.aligned import readable
from ..kernels.tails.provisions import Schedules, expected_defaults
from ..structural.assumptions import Assumptions
from .loans import LONGEST_MATURITY, Loans
from .market_path import MarketPath, read_path
from .stress import stress

STAGE_THRESHOLD = 3.0
_HALF_LIFE = 1.0  # years, of what is left of a scenario in the log hazard after its end
_YEARS = np.concatenate([np.arange(0, 2, 1 / 12).round(12), np.arange(2, LONGEST_MATURITY + 0.1, 0.25)])
_LOANS_AT_ONCE = 50_000


class Weighted(NamedTuple):
    weight: float
    path: MarketPath | None  # None is the unconditional forecast


def read_scenarios(scenarios: Mapping[str, tuple[float, Any]] | None) -> list[Weighted]:
    if scenarios is None:
        return [Weighted(1.0, None)]
    if not isinstance(scenarios, Mapping) or not all(
        isinstance(one, tuple | list) and len(one) == 2 for one in scenarios.values()
    ):
        raise InputError('scenarios must be a dict of (weight, path) by name, such as {"adverse": (0.3, path), ...}')
    weights = [validate.between(f"the weight of {name}", weight, 0, 1) for name, (weight, _) in scenarios.items()]
    if abs(sum(weights) - 1) > 1e-6:
        raise InputError(f"the scenarios' weights add up to {sum(weights):.7g}, but must add up to one")
    return [
        Weighted(weight, _path(name, source))
        for weight, (name, (_, source)) in zip(weights, scenarios.items(), strict=True)
    ]


def _path(name: str, source: Any) -> MarketPath | None:
    try:
        return None if source is None else read_path(source)
    except InputError as error:
        raise InputError(f"scenario {name}: {error}") from None


def expected_credit_loss(
    fitted: Fitted, loans: Loans, scenarios: list[Weighted], maps: Maps, threshold: float, assumptions: Assumptions
) -> pd.DataFrame:
    rows, remarks = fitted.panel.find(loans.borrowers), loans.remarks
    is_defaulted = loans.stage == 3  # its loss needs no probability, and its borrower may have left the market
    known, of_known = np.unique(rows[rows >= 0], return_inverse=True)
    position = np.full(len(rows) + 1, -1)
    position[np.flatnonzero(rows >= 0)] = of_known
    firm = position[loans.borrower]
    remarks.reject((firm < 0) & ~is_defaulted, "unknown", "there is no such firm in the panel")
    longest = max(
        np.max(loans.maturity[remarks.ok], initial=1), *(one.path.quarters / 4 for one in scenarios if one.path), 1
    )
    standing = Standing.of(fitted, known, maps, longest + 0.25, assumptions)

    live = np.flatnonzero(remarks.ok & ~is_defaulted)
    of_firms = standing.view.remarks
    remarks.status[live], remarks.note[live] = (
        of_firms.status_of_credit_figures()[firm[live]],
        of_firms.note[firm[live]],
    )
    live = live[of_firms.scorable[firm[live]]]
    borrower = np.searchsorted(standing.scored, firm[live])
    years = _YEARS[: np.searchsorted(_YEARS, longest) + 1]
    cumulative, at_maturity = np.zeros((len(standing.scored), len(years))), np.zeros(len(live))
    for weight, path in scenarios:
        curves = standing.figures.curves
        curves = curves if path is None else _conditioned(curves, stress(standing, maps, path).hazard, years)
        cumulative += weight * np.column_stack([curves.probability(term) for term in years])
        at_maturity += weight * curves.probability(loans.maturity[live], borrower)

    log_rate = np.log1p(np.nan_to_num(loans.interest_rate[live]))
    schedules = Schedules(borrower.astype(np.int64), loans.maturity[live], at_maturity, log_rate, loans.amortises[live])
    defaulting = np.zeros((len(live), 2))
    parallel.spread(
        lambda part: expected_defaults(years, plain(cumulative), take(schedules, part), defaulting[part]),
        parallel.slices(len(live), _LOANS_AT_ONCE),
        "Loans",
    )
    figures = np.full((len(firm), 4), np.nan)
    figures[live] = np.column_stack([cumulative[borrower, np.searchsorted(years, 1)], at_maturity, defaulting])
    figures[is_defaulted & remarks.ok] = 1
    table = _table(loans, figures, threshold)
    own_columns = fitted.panel.own_columns(np.append(rows, -1)[loans.borrower])
    table = table.assign(**{name: cells for name, cells in own_columns.items() if name not in table})
    table.attrs["totals"] = totals(table)
    if table["ecl"].isna().any():
        warnings.warn(left_out(table), FastMertonWarning, stacklevel=3)
    return table


def _conditioned(usual: HazardCurves, by_quarter: Array, years: Array) -> HazardCurves:
    """The scenario's hazards, and after its end the usual ones times a ratio that fades to 1."""
    end = by_quarter.shape[1] / 4
    later = np.append(end, years[years > end])
    log_ratio = np.log(4 * by_quarter[:, -1] / usual.hazard(end) + 1e-300)
    fading = np.array([usual.hazard(term) * np.exp(log_ratio * 0.5 ** ((term - end) / _HALF_LIFE)) for term in later])
    after = HazardCurves.through(later, fading)
    return HazardCurves(
        np.concatenate([np.arange(by_quarter.shape[1]) / 4, later]),
        np.concatenate([4 * by_quarter.T, after.level]),
        np.concatenate([np.zeros(by_quarter.T.shape), after.growth]),
    )


def _table(loans: Loans, figures: Array, threshold: float) -> pd.DataFrame:
    yearly, lifetime = figures[:, :2].T
    in_a_year, in_all = loans.exposure * loans.lgd * figures[:, 2:].T
    stage = np.where(np.isnan(loans.stage), 1 + (yearly >= threshold * loans.origination_pd), loans.stage)
    columns = {
        "firm": np.array([*loans.borrowers, None], object)[loans.borrower],
        **({} if loans.label is None else {"loan": loans.label}),
        "exposure": loans.exposure,
        "maturity": loans.maturity,
        "lgd": loans.lgd,
        "pd_12_months": yearly,
        "pd_lifetime": lifetime,
        "ecl_12_months": in_a_year,
        "ecl_lifetime": in_all,
        "stage": np.where(np.isnan(in_all), np.nan, stage),
        "ecl": np.where(stage == 1, in_a_year, in_all),
        "status": loans.remarks.status,
        "note": loans.remarks.note,
    }
    table = pd.DataFrame(columns, copy=False).infer_objects()
    return table if np.isnan(in_all).any() else table.astype({"stage": int})


def totals(table: pd.DataFrame) -> dict[str, float]:
    counted = table["ecl"].notna()
    sums = {name: float(table[name][counted].sum()) for name in ("exposure", "ecl_12_months", "ecl_lifetime", "ecl")}
    excluded = {"excluded_loans": int((~counted).sum()), "excluded_exposure": float(table["exposure"][~counted].sum())}
    return {"loans": int(counted.sum())} | sums | excluded


def left_out(table: pd.DataFrame) -> str:
    lacking = table[table["ecl"].isna()]
    reasons = ", ".join(f"{count:,} {status}" for status, count in lacking["status"].value_counts().items())
    return (
        f"totals leave out {len(lacking):,} of {len(table):,} loans ({reasons}), with exposure "
        f"{readable(lacking['exposure'].sum())}: see their notes"
    )
