"""The commands for a book of exposures: portfolio, stress and provisions."""

from argparse import Namespace
from typing import Any

from ..assessment.recency import is_current
from ..errors import InputError
from ..formats.aligned import readable
from ..formats.writer import write_table
from ..portfolio.exposures import read_exposures
from ..portfolio.loans import read_loans
from ..portfolio.market_path import MarketPath, is_fed_scenario, read_fed_scenario, read_path
from ..portfolio.provisions import read_scenarios
from . import translate
from .steps import emit, fit_or_load, report, say
from .translate import given


def portfolio(options: Namespace, client: Any) -> None:
    exposures = read_exposures(options.exposures, options.lgd, translate.dialect(options), dict(options.column))
    result, maps = fit_or_load(options, client), translate.maps(options)
    assumptions = translate.assumptions(options, result.panel)
    settings = given(options, "basis", "correlation", "downturn_lgd", "maturity", "levels", "samples", "seed")
    risk = result.portfolio(exposures, options.horizon, maps=maps, client=client, **settings, **assumptions)
    emit(risk.contributions, options)
    say(risk.summary())
    for name, table in ("measures", risk.measures), ("distribution", risk.default_counts), ("sectors", risk.sectors):
        if path := getattr(options, name):
            write_table(table, path)
    if options.report:
        held = risk.contributions["firm"][risk.contributions["status"] != "unknown"]
        table = result.assess(options.horizon, firms=held, maps=maps, **assumptions)
        report(options, fit=result, table=table, portfolio=risk, **assumptions)


def stress(options: Namespace, client: Any) -> None:
    path, result = _path(options.path, options), fit_or_load(options, client)
    assumptions = translate.assumptions(options, result.panel)
    table = result.stress(path, maps=translate.maps(options), **assumptions)
    emit(table, options)
    table = table[is_current(table)]
    means = table.groupby("quarter")[["default_frequency", "cumulative_default"]].mean()
    say(
        f"For current firms, the mean one-year figure goes from {table['default_frequency_today'].mean():.2%} today "
        "to a peak of "
        f"{means['default_frequency'].max():.2%} in quarter {means['default_frequency'].idxmax()}. By quarter "
        f"{len(means)}, {means['cumulative_default'].iloc[-1]:.2%} of the firms are expected to default."
    )
    report(options, fit=result, stress=table, title="Stress report", **assumptions)


def provisions(options: Namespace, client: Any) -> None:
    scenarios = dict(_scenario(text, options) for text in options.scenario) or None
    if len(scenarios or ()) < len(options.scenario):
        raise InputError("--scenario gives a name twice")
    read_scenarios(scenarios)  # wrong weights should not cost a fit
    result = fit_or_load(options, client)
    today = result.panel.closing_dates().max()
    loans = read_loans(options.loans, today, options.lgd, translate.dialect(options), dict(options.column))
    settings = given(options, "stage_threshold") | translate.assumptions(options, result.panel)
    table = result.expected_credit_loss(loans, scenarios, maps=translate.maps(options), **settings)
    emit(table, options)
    totals = {name: readable(value) for name, value in table.attrs["totals"].items()}
    say(
        f"{totals['loans']} loans with exposure {totals['exposure']}: expected loss of {totals['ecl_12_months']} in 12 "
        f"months, {totals['ecl_lifetime']} over their lives, and {totals['ecl']} by stage."
    )


def _path(file: str, options: Namespace) -> MarketPath:
    if is_fed_scenario(file):
        return read_path(read_fed_scenario(file, options.fed_history))
    return read_path(file, translate.dialect(options), dict(options.column))


def _scenario(text: str, options: Namespace) -> tuple[str, tuple[float, MarketPath | None]]:
    name, _, rest = text.partition("=")
    weight, _, file = rest.partition(":")
    try:
        share = float(weight)
    except ValueError:
        raise InputError(f"--scenario is {text!r}, but must be such as adverse=0.3:adverse.csv, or usual=0.7") from None
    return name, (share, _path(file, options) if file else None)
