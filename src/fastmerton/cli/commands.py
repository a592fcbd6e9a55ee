"""What each command does."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .. import checks, parallel
from ..errors import InputError
from ..files.aligned import aligned
from ..files.sheet import Dialect
from ..files.writer import check_destination, spreadsheet_safe, write_table
from ..fits.fit import Fit, fit, load
from ..model.future import read_future
from ..panel.build import read_panel
from ..panel.panel import Panel
from ..panel.periods import to_horizons
from ..panel.simulated import simulate_universe
from ..portfolios.exposures import read_exposures
from ..real_world.calibration import Calibration
from ..regimes import Prior, Sampler

_TABLES, _OTHER_OUTPUTS = ("out", "measures", "distribution"), ("report", "save_fit", "save_calibration")
_INPUTS = ("file", "rates", "events", "exposures", "future", "calibration")

say = logging.getLogger("fastmerton").info


def execute(options: Namespace) -> None:
    _check_outputs(options)
    with ExitStack() as stack:
        if options.threads is not None:
            stack.enter_context(parallel.threads(options.threads))
        client = stack.enter_context(_connect(options.scheduler)) if options.scheduler else None
        {"demo": _demo, "run": _run, "backtest": _backtest, "portfolio": _portfolio}[options.command](options, client)


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _check_outputs(options: Namespace) -> None:
    taken = {Path(path).expanduser().resolve() for path in _given(options, *_INPUTS).values()}
    for name, path in _given(options, *_TABLES, *_OTHER_OUTPUTS).items():
        target = check_destination(path, table=name in _TABLES).resolve()
        loaded = name != "save_fit" and target in (
            Path(p).expanduser().resolve() for p in _given(options, "load_fit").values()
        )
        if (target in taken or loaded) and (target.is_file() or not target.exists()):
            raise InputError(f"--{name.replace('_', '-')} {path} would overwrite an input or another output")
        taken.add(target)
    if options.report:
        checks.extra("matplotlib", "plot")


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    client_class = checks.extra("distributed", "dask").Client
    try:
        client = client_class(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error})") from None
    with client:
        if not client.nthreads():
            say(f"The scheduler at {address} has no workers yet: waiting for one.")
        yield client


def _dialect(options: Namespace) -> Dialect:
    return Dialect(**_given(options, "decimal", "day_first", "encoding"))


def _read(options: Namespace, like: Panel | None = None) -> Panel:
    settings = (
        {"frequency": like.frequency, "regressors": like.regressors} if like else {"regressors": options.regressor}
    )
    settings |= _given(options, "frequency", "rate_unit", "payment_sign", "decimal", "day_first", "encoding")
    source = sys.stdin.buffer if options.file == "-" else options.file
    panel = read_panel(source, options.rates, columns=dict(options.column), **settings)
    return panel if options.as_of is None else panel.until(options.as_of)


def _estimation(options: Namespace) -> dict[str, Any]:
    settings = _given(options, "regimes", "structure", "seed")
    if options.prior == "none" and options.prior_observations is not None:
        raise InputError("--prior none has no --prior-observations")
    prior = None if options.prior == "none" else Prior(*_given(options, "prior_observations").values())
    return settings | {"prior": prior, "recipe": None if options.no_recipe else "auto"}


def _fit(options: Namespace, client: Any) -> Fit:
    if options.load_fit:
        unused = [
            "regimes",
            "structure",
            "prior",
            "prior_observations",
            "no_recipe",
            *([] if options.file else ["as_of", "rates"]),
        ]
        for name in _given(options, *unused):
            raise InputError(f"--{name.replace('_', '-')} does not apply to a saved fit")
        result = load(options.load_fit)
        result = result.update(_read(options, result.panel)) if options.file else result
    elif options.file:
        panel = _read(options)
        to_horizons(_horizon(options), panel.periods_per_year)  # a slip should not cost a whole fit
        result = fit(panel, **_estimation(options), client=client)
    else:
        raise InputError("give a file of firms, or --load-fit")
    if options.save_fit:
        result.save(options.save_fit)
    return result


def _horizon(options: Namespace) -> str:
    return ",".join(options.horizon) if isinstance(options.horizon, list) else options.horizon or "1y"


def _assumptions(options: Namespace, panel: Panel) -> dict[str, Any]:
    given = _given(options, "start_regime", "equity_shock", "rate_shift", "regime_weights")
    if given.get("start_regime", "").isdecimal():
        given["start_regime"] = int(given["start_regime"])
    if options.future:
        given |= read_future(
            options.future,
            panel,
            to_horizons(_horizon(options), panel.periods_per_year)[-1],
            _dialect(options),
            dict(options.column),
            options.payment_sign,
        )
    return given


def _emit(table: pd.DataFrame, options: Namespace) -> None:
    if options.out:
        write_table(table, options.out)
        say(f"Wrote {len(table):,} rows to {options.out}.")
    elif sys.stdout.isatty():
        print(aligned(table).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    else:
        sys.stdout.flush()  # the bytes are UTF-8, whatever the locale
        spreadsheet_safe(table).to_csv(getattr(sys.stdout, "buffer", sys.stdout), index=False)
    sys.stdout.flush()


def _report(options: Namespace, **results: Any) -> None:
    if options.report:
        from ..report.page import write_report

        write_report(options.report, **results)
        say(f"Wrote the report to {options.report}.")


def _demo(options: Namespace, client: Any) -> None:
    say(f"Simulated data: {options.firms:,} made-up firms over 80 quarters.")
    panel = read_panel(simulate_universe(options.firms, seed=options.seed).firms, rate_unit="decimal")
    _assess(fit(panel, **_estimation(options), client=client), options, client, "Credit risk report on simulated firms")


def _run(options: Namespace, client: Any) -> None:
    _assess(_fit(options, client), options, client, "Credit risk report")


def _assess(result: Fit, options: Namespace, client: Any, title: str) -> None:
    posterior = (options.posterior or options.draws is not None) and Sampler(**_given(options, "draws", "seed"))
    assumptions, calibration = (
        _assumptions(options, result.panel),
        options.calibration and Calibration.load(options.calibration),
    )
    settings = _given(options, "method", "samples", "seed", "details")
    table = result.assess(
        _horizon(options), posterior=posterior, calibration=calibration, client=client, **settings, **assumptions
    )
    if options.command == "demo":
        table["note"] = ("simulated firm; " + table["note"]).str.removesuffix("; ")
    if options.summary:
        print(result.summary(posterior=posterior), file=sys.stderr)
    _emit(table, options)
    if len(problems := table[table["status"] != "ok"].drop_duplicates("firm")["status"].value_counts()):
        counts = ", ".join(f"{count:,} {status}" for status, count in problems.items())
        say(f"{problems.sum():,} of {table['firm'].nunique():,} firms lack a full result ({counts}): see their notes.")
    _report(options, fit=result, table=table, title=title, **assumptions)


def _backtest(options: Namespace, client: Any) -> None:
    from ..backtesting.run import backtest
    from ..backtesting.sample import read_events

    if options.save_calibration and not options.events:
        raise InputError("--save-calibration needs --events")
    events = read_events(options.events, _dialect(options)) if options.events else None
    settings = _given(options, "horizon", "lag", "start", "end", "step", "window")
    result = backtest(_read(options), events, **settings, **_estimation(options), client=client)
    _emit(result.forecasts, options)
    say(result.summary())
    _report(options, backtest=result, title="Back-test report")
    if options.save_calibration:
        result.calibration().save(options.save_calibration)


def _portfolio(options: Namespace, client: Any) -> None:
    exposures, result = read_exposures(options.exposures, options.lgd, _dialect(options)), _fit(options, client)
    assumptions, settings = _assumptions(options, result.panel), _given(options, "levels", "samples", "seed")
    risk = result.portfolio(exposures, options.horizon, client=client, **settings, **assumptions)
    _emit(risk.contributions, options)
    say(risk.summary())
    for path, table in (options.measures, risk.measures), (options.distribution, risk.default_counts):
        if path:
            write_table(table, path)
    if options.report:
        held = risk.contributions["firm"][risk.contributions["status"] != "unknown"]
        _report(
            options,
            fit=result,
            table=result.assess(options.horizon, firms=held, **assumptions),
            portfolio=risk,
            **assumptions,
        )
