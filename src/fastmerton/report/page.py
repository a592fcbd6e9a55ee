"""One self-contained HTML page of results: no scripts, and nothing fetched."""

import base64
import io
import warnings
from html import escape
from typing import Any

import pandas as pd

from .. import __version__, plots
from ..backtesting.result import Backtest
from ..errors import InputError
from ..files.aligned import readable
from ..files.writer import atomic
from ..fits.fit import Fit
from ..portfolios.portfolio import Portfolio
from ..table.figures import STANDARD

_MOST_ROWS = 50
_TERM_YEARS = (0.25, 0.5, 1, 2, 3, 5, 7, 10)
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
img { width: 37rem; max-width: 100% }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px }
th, td { padding: .2rem .6rem; text-align: left; vertical-align: top; white-space: nowrap }
th, td { border-bottom: 1px solid #eee }
th { border-bottom-color: #888 }
.number { text-align: right; font-variant-numeric: tabular-nums }
.note { white-space: normal; min-width: 16rem; color: #555 }
pre { font-size: 12px; overflow-x: auto }
"""


def write_report(
    path: Any,
    fit: Fit | None = None,
    table: pd.DataFrame | None = None,
    *,
    portfolio: Portfolio | None = None,
    backtest: Backtest | None = None,
    title: str = "Credit risk report",
    **assumptions: Any,
) -> None:
    """Write a section for each result given. `table` defaults to the fit's at one year.

    Give the `assumptions` that the table was made with, so that the term structures share them.
    """
    if fit is None and table is None and portfolio is None and backtest is None:
        raise InputError("a report needs a fit, a table, a portfolio or a back-test")
    table = fit.assess(**assumptions) if table is None and fit is not None else table
    parts = [f"<h1>{escape(title)}</h1>"]
    parts += _risk(fit, table, assumptions) if table is not None else []
    parts += _portfolio(portfolio) if portfolio is not None else []
    parts += _backtest(backtest) if backtest is not None else []
    if fit is not None:
        parts += ["<h2>The fit</h2>", _image(plots.regimes(fit)), f"<pre>{escape(fit.summary())}</pre>"]
        parts += map(_paragraph, fit.panel.notes)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(title)}</title>'
        f'<link rel="icon" href="data:,"><style>{_STYLE}</style></head><body>\n'
        + "\n".join([*parts, _paragraph(f"Made with fastmerton {__version__}."), "</body></html>\n"])
    )
    with atomic(path) as stream:
        stream.write(page.encode(errors="replace"))


def _risk(fit: Fit | None, table: pd.DataFrame, assumptions: dict[str, Any]) -> list[str]:
    first = table[table["horizon"] == table["horizon"].min()]
    ranked, without = (
        first.dropna(subset="pd").sort_values("distance_to_default", kind="stable"),
        first[first["status"] != "ok"],
    )
    parts = [
        "<h2>Default risk</h2>",
        _paragraph(
            f"{len(ranked):,} of {len(first):,} firms have a PD. It is the chance that assets end below the threshold, "
            "which is several times more frequent than bankruptcy."
        ),
    ]
    if len(ranked):
        curves, per_year = table, fit.panel.periods_per_year if fit else None
        # Given payments or regressors may stop short of ten years; the table's own horizons serve then.
        if (
            fit
            and per_year
            and not any(assumptions.get(name) is not None for name in ("dividends", "debt_payments", "exog"))
        ):
            horizons = sorted({max(1, round(years * per_year)) for years in _TERM_YEARS} | set(first["horizon"]))
            curves = fit.assess(horizons, firms=ranked["firm"][:6], **assumptions)
        shown = ["firm", "date", "horizon", *STANDARD, *table.columns.intersection(["default_frequency"]), "note"]
        parts += [
            _image(plots.riskiest(table)),
            _image(plots.term_structures(curves, 6, per_year)),
            _table(ranked[shown]),
        ]
    if len(without):
        parts += ["<h3>Firms without a full result</h3>", _table(without[["firm", "status", "note"]])]
    return parts


def _portfolio(portfolio: Portfolio) -> list[str]:
    largest = portfolio.contributions.sort_values("shortfall_contribution", ascending=False, kind="stable")
    return [
        "<h2>Portfolio</h2>",
        _paragraph(portfolio.heading()),
        _image(plots.loss_distribution(portfolio)),
        _table(portfolio.measures),
        "<h3>Largest contributions to expected shortfall</h3>",
        _table(largest.drop(columns="note"), 20),
    ]


def _backtest(backtest: Backtest) -> list[str]:
    drawings = [plots.roc_curves, plots.calibration] if (backtest.scores["measure"] == "auc").any() else []
    return [
        "<h2>Back-test</h2>",
        _paragraph(backtest.heading()),
        *(_image(draw(backtest)) for draw in (*drawings, plots.asset_coverage)),
        *(_table(table) for table in (backtest.scores, backtest.coverage, backtest.buckets) if len(table)),
    ]


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _image(figure: Any) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables still show a name that the plot's font lacks
        figure.savefig(picture, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(figure.axes[0].get_title("left"))}" src="{source}">'


def _table(table: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    kinds = [
        "number" if pd.api.types.is_numeric_dtype(table[name]) else "note" if name == "note" else "" for name in table
    ]

    def row(tag: str, cells: Any) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} class="{k}">{escape(readable(c))}</{tag}>' for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    rows = [
        row("th", table.columns.str.replace("_", " ")),
        *(row("td", cells) for cells in table[:most].itertuples(index=False)),
    ]
    more = _paragraph(f"The first {most} of {len(table):,} rows.") if len(table) > most else ""
    return '<div class="scroll"><table>\n' + "\n".join(rows) + "\n</table></div>" + more
