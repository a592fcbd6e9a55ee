"""The commands and their flags."""

import argparse
from typing import Any

from .. import __version__

_PD_MEANING = (
    "pd is the chance that assets end below the threshold (by default today's liabilities), which is several times "
    "more frequent than bankruptcy."
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "fastmerton", description="Default probabilities and equity and debt values of listed firms."
    )
    top.add_argument("--version", action="version", version=f"fastmerton {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, description: str, *groups: Any) -> Any:
        # No abbreviations: a flag added later would make one ambiguous, and break the scripts that use it.
        sub = commands.add_parser(
            name, help=description, description=description, epilog=_PD_MEANING, allow_abbrev=False
        )
        for group in (*groups, _estimation, _output):
            group(sub)
        return sub

    demo = command("demo", "run the whole job on a simulated universe", _assessment, _assumptions)
    demo.add_argument("--firms", type=int, default=20, help="how many firms to simulate (20)")
    command(
        "run", "default probabilities and values for each firm in a file", _input, _stored, _assessment, _assumptions
    )
    command("backtest", "refit at every date from past data, and score the forecasts", _input, _backtest)
    command(
        "portfolio",
        "loss distribution, VaR, expected shortfall and contributions",
        _input,
        _stored,
        _portfolio,
        _assumptions,
    )
    return top


def _regimes(text: str) -> int | str:
    if text != "auto" and not text.lstrip("-").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number or auto")
    return text if text == "auto" else int(text)


def _mapping(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=HEADER, such as equity=mcap")
    return name.strip(), header.strip()


def _input(command: Any) -> None:
    optional = {} if command.prog.endswith("backtest") else {"nargs": "?"}
    command.add_argument("file", metavar="FIRMS", help="CSV, TSV, Excel or Parquet; - for standard input", **optional)
    add = command.add_argument_group("input").add_argument
    add("--rates", help="a file of dates and annual short rates, or one number; not needed with a rate column")
    add("--as-of", metavar="DATE", help="ignore later rows")
    add("--column", action="append", type=_mapping, default=[], metavar="NAME=HEADER", help="map a header; repeatable")
    add("--regressor", action="append", default=[], metavar="HEADER", help="a column to regress on; repeatable")
    add("--frequency", help="daily, weekly, monthly, quarterly, semiannual or annual (read from the dates)")
    add("--rate-unit", choices=("auto", "percent", "decimal"), default="auto")
    add("--payment-sign", choices=("auto", "outflows", "as_given"), default="auto")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (read from the numbers)")
    add("--day-first", action="store_const", const=True, help="01/02/2019 is 1 February")
    add("--month-first", action="store_const", const=False, dest="day_first", help="01/02/2019 is 2 January")
    add("--encoding", help="of text files, such as cp1251")


def _estimation(command: Any) -> None:
    add = command.add_argument_group("estimation").add_argument
    add("--regimes", type=_regimes, help="a number, or auto to choose by BIC (2)")
    add("--structure", choices=("auto", "full", "separate", "factor"), help="(auto)")
    add("--prior", choices=("weak", "none"), help="none is the paper's estimator, and turns the recipe off too (weak)")
    add("--prior-observations", type=float, metavar="N", help="the prior's weight in each regime (3)")
    add("--no-recipe", action="store_true", default=None, help="forecast with the estimates as they are")
    add("--seed", type=int, default=0)
    add("--threads", type=int, metavar="N", help="(all cores)")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")


def _stored(command: Any) -> None:
    add = command.add_argument_group("saved fits").add_argument
    add("--save-fit", metavar="FILE", help="save the fit with its data")
    add("--load-fit", metavar="FILE", help="use a saved fit; FIRMS, if given, is added to it without refitting")


def _assessment(command: Any) -> None:
    add = command.add_argument_group("assessment").add_argument
    add("--horizon", nargs="+", action="extend", help="periods, or spans such as 1y or 1y,5y (1y)")
    add(
        "--method",
        choices=("auto", "enumerate", "transform", "simulate"),
        default="auto",
        help="simulate has no linearisation",
    )
    add("--samples", type=int, metavar="N", help="paths for --method simulate (100000)")
    add("--posterior", action="store_true", help="average over the parameters, with credible intervals")
    add("--draws", type=int, metavar="N", help="kept from each of four chains; implies --posterior")
    add("--regime-weights", choices=("physical", "risk_neutral"), default="physical", help="the filter that values use")
    add("--calibration", metavar="FILE", help="add default_frequency, by a map from backtest --save-calibration")
    add("--details", action="store_true", help="add the bond, the put and the errors of the values")
    add("--summary", action="store_true", help="print the fit's summary to standard error")


def _assumptions(command: Any) -> None:
    add = command.add_argument_group("assumptions and what-if").add_argument
    add("--future", metavar="FILE", help="payments and regressors by period, and optionally by firm")
    add("--start-regime", metavar="REGIME", help="calm, stressed or a number from 0")
    add("--equity-shock", type=float, default=0.0, metavar="X", help="-0.3 cuts every equity by 30%%")
    add("--rate-shift", type=float, default=0.0, metavar="X", help="0.02 adds 200 basis points")


def _backtest(command: Any) -> None:
    add = command.add_argument_group("back-test").add_argument
    add("--events", metavar="FILE", help="firm and date of each default")
    add("--horizon", default="1y", help="(1y)")
    add("--lag", default="0", metavar="SPAN", help="delay liabilities to their publication, such as 1q")
    add("--start", metavar="DATE", help="the first date to forecast from")
    add("--end", metavar="DATE", help="the last one")
    add("--step", default="1", metavar="SPAN", help="between forecasts (every period)")
    add("--window", metavar="SPAN", help="the history that each fit sees (all)")
    add("--save-calibration", metavar="FILE", help="save the map from pd to the frequency of the events")


def _portfolio(command: Any) -> None:
    add = command.add_argument_group("portfolio").add_argument
    add("--exposures", required=True, metavar="FILE", help="firm, exposure and lgd")
    add("--lgd", type=float, metavar="X", help="the loss given default where the file has none")
    add("--horizon", default="1y", help="(1y)")
    add("--levels", type=float, nargs="+", metavar="X", help="of VaR and expected shortfall (0.95 0.99 0.999)")
    add("--samples", type=int, metavar="N", help="scenarios (200000)")
    add("--measures", metavar="FILE", help="write expected loss, VaR and expected shortfall as a table")
    add("--distribution", metavar="FILE", help="write the distribution of the number of defaults")


def _output(command: Any) -> None:
    add = command.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help=".csv, .tsv, .xlsx or .parquet (standard output)")
    add("--report", metavar="FILE", help="also write a self-contained HTML report")
    add("--quiet", action="store_true", help="only warnings and errors on standard error")
