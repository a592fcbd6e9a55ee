"""What each command does."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd

from .. import parallel, validate
from ..credit.calibration import Calibration
from ..errors import InputError
from ..fits.fit import Fit, fit, load
from ..formats.aligned import aligned
from ..formats.writer import write_csv, write_parts, write_table
from ..panel.periods import to_horizons
from ..panel.reading import read_panel
from ..panel.simulated import simulate_universe
from ..portfolio.exposures import read_exposures
from ..regimes import Sampler
from . import translate
from .translate import given

_FOR_ESTIMATING = ("regimes", "structure", "prior", "prior_observations", "no_recipe")
_FOR_READING = ("as_of", "rates", "reporting_lag", "money_unit")

say = logging.getLogger("fastmerton").info


def execute(options: Namespace) -> None:
    translate.check_outputs(options)
    with ExitStack() as stack:
        if options.threads is not None:
            stack.enter_context(parallel.threads(options.threads))
        client = stack.enter_context(_connect(options.scheduler)) if options.scheduler else None
        _COMMANDS[options.command](options, client)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    client_class = validate.extra("distributed", "dask").Client
    try:
        client = client_class(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error})") from None
    with client:
        if not client.nthreads():
            say(f"The scheduler at {address} has no workers yet: waiting for one.")
        yield client


def _fit(options: Namespace, client: Any) -> Fit:
    if options.load_fit:
        has_rows = bool(options.file or options.market_values or options.prices)
        if unused := list(given(options, *_FOR_ESTIMATING, *(() if has_rows else _FOR_READING))):
            without = " without new rows, from FIRMS or --market-values" if unused[0] in _FOR_READING else ""
            raise InputError(f"{translate.flag(unused[0])} does not apply to a saved fit{without}")
        result = load(options.load_fit)
        result = result.update(translate.read(options, result.panel)) if has_rows else result
    elif options.file:
        panel = translate.read(options)
        to_horizons(translate.horizon(options), panel.periods_per_year)  # a slip should not cost a whole fit
        result = fit(panel, **translate.estimation(options), client=client)
    else:
        raise InputError("give a file of firms, or --load-fit")
    if options.save_fit:
        result.save(options.save_fit)
    return result


def _print(text: str) -> None:
    print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))


def _emit(table: pd.DataFrame, options: Namespace) -> None:
    if options.out:
        write_table(table, options.out)
        say(f"Wrote {len(table):,} rows to {options.out}.")
    elif sys.stdout.isatty():  # a note would push the columns after it off the screen
        _print(aligned(table[sorted(table, key=lambda name: name == "note")]))
    else:
        sys.stdout.flush()  # the bytes are UTF-8, whatever the locale
        write_csv(table, getattr(sys.stdout, "buffer", sys.stdout))
    sys.stdout.flush()


def _report(options: Namespace, **results: Any) -> None:
    if options.report:
        from ..report.page import write_report

        write_report(options.report, maps=translate.maps(options), **results)
        say(f"Wrote the report to {options.report}.")


def _demo(options: Namespace, client: Any) -> None:
    say(f"Simulated data: {options.firms:,} made-up firms over 80 quarters.")
    firms = simulate_universe(options.firms, seed=options.seed).firms
    result = fit(
        read_panel(firms, rate_unit="decimal", money_unit="millions"), **translate.estimation(options), client=client
    )
    _assess(result, options, client, "Credit risk report on simulated firms")


def _run(options: Namespace, client: Any) -> None:
    _assess(_fit(options, client), options, client, "Credit risk report")


def _assess(result: Fit, options: Namespace, client: Any, title: str) -> None:
    posterior = (options.posterior or options.draws is not None) and Sampler(**given(options, "draws", "seed"))
    assumptions = translate.assumptions(options, result.panel)
    table = result.assess(
        translate.horizon(options),
        posterior=posterior,
        calibration=Calibration.load(options.calibration) if options.calibration else None,
        maps=translate.maps(options),
        client=client,
        **given(options, "method", "samples", "seed", "details"),
        **assumptions,
    )
    if options.command == "demo":
        table["note"] = ("simulated firm; " + table["note"]).str.removesuffix("; ")
    if options.summary:
        print(result.summary(posterior=posterior), file=sys.stderr)
    _emit(table, options)
    lacking = table[table["status"] != "ok"].drop_duplicates("firm")
    if len(lacking):
        counts = ", ".join(f"{count:,} {status}" for status, count in lacking["status"].value_counts().items())
        mapped = lacking["implied_rating"].notna().sum()
        say(
            f"{len(lacking):,} of {len(result.panel.firms):,} firms lack a full result ({counts}): see their notes."
            + (f" {mapped:,} of them have the real-world figures." if mapped else "")
        )
    _report(options, fit=result, table=table, title=title, **assumptions)


def _check(options: Namespace, client: Any) -> None:
    from ..panel.checkup import check_panel

    reader = translate.reading(options)
    reader.needs_rates = False
    checkup = check_panel(translate.as_of(reader.panel(announce=False), options), reader.sums)
    if options.sums:
        write_table(checkup.market_values, options.sums)
    _print(checkup.summary())
    if options.out:
        _emit(checkup.findings, options)


def _history(options: Namespace, client: Any) -> None:
    from ..evaluation.history import history_by_date

    settings = given(options, "start", "end", "step", "firms", "baselines", "refit_every", "details")
    settings |= {
        "horizon": translate.horizon(options),
        "maps": translate.maps(options),
        **translate.estimation(options),
    }
    tables = history_by_date(translate.read(options), **settings, client=client)
    if options.out:
        say(f"Wrote {write_parts(tables, options.out):,} rows to {options.out}.")
    else:
        _emit(pd.concat(tables, ignore_index=True), options)


def _events(options: Namespace) -> pd.DataFrame | None:
    from ..panel.events import read_events

    return read_events(options.events, translate.dialect(options), dict(options.column)) if options.events else None


def _backtest(options: Namespace, client: Any) -> None:
    from ..evaluation.backtest import backtest

    if options.save_calibration and not options.events:
        raise InputError("--save-calibration needs --events")
    events, settings = _events(options), given(options, "horizon", "lag", "start", "end", "step", "window", "baselines")
    settings |= {"maps": translate.maps(options), **translate.estimation(options)}
    result = backtest(translate.read(options), events, **settings, client=client)
    _emit(result.forecasts, options)
    say(result.summary())
    _report(options, backtest=result, title="Back-test report")
    if options.save_calibration:
        result.calibration().save(options.save_calibration)


def _portfolio(options: Namespace, client: Any) -> None:
    exposures = read_exposures(options.exposures, options.lgd, translate.dialect(options), dict(options.column))
    result, maps = _fit(options, client), translate.maps(options)
    assumptions, settings = (
        translate.assumptions(options, result.panel),
        given(options, "basis", "levels", "samples", "seed"),
    )
    risk = result.portfolio(exposures, options.horizon, maps=maps, client=client, **settings, **assumptions)
    _emit(risk.contributions, options)
    say(risk.summary())
    for path, table in (options.measures, risk.measures), (options.distribution, risk.default_counts):
        if path:
            write_table(table, path)
    if options.report:
        held = risk.contributions["firm"][risk.contributions["status"] != "unknown"]
        table = result.assess(options.horizon, firms=held, maps=maps, **assumptions)
        _report(options, fit=result, table=table, portfolio=risk, **assumptions)


def _maps(options: Namespace, client: Any) -> None:
    from ..credit.training import fit_maps

    data = given(options, "ratings", "spreads", "agency_rates", "start") | {"columns": dict(options.column)}
    fit_maps(translate.read(options), _events(options), **data, base=translate.maps(options), client=client).save(
        options.save_maps
    )
    say(f"Wrote the maps to {options.save_maps}. Use them with --maps.")


def _compile(options: Namespace, client: Any) -> None:
    from .compiling import compile_everything

    say(f"{compile_everything()} kernels are compiled, and kept on disk.")


_COMMANDS = {
    "run": _run,
    "check": _check,
    "history": _history,
    "portfolio": _portfolio,
    "backtest": _backtest,
    "maps": _maps,
    "demo": _demo,
    "compile": _compile,
}
