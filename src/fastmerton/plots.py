"""Plots of results. Each draws on `axes`, or on a new figure, and returns the figure. They need the `plot` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import checks
from .backtesting.result import Backtest, column_of
from .errors import InputError
from .fits.fit import Fit
from .portfolios.portfolio import Portfolio

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["asset_coverage", "calibration", "loss_distribution", "regimes", "riskiest", "roc_curves", "term_structures"]

_BLUE, _RED, _GREY = "#2a6496", "#b8432f", "#777777"
_COLOURS = {"fastmerton": _BLUE, "naive": _RED, "classic": _GREY, "default_frequency": "#2f7d4f"}
_LEAST_PD = 1e-10  # the foot of logarithmic axes


def _canvas(axes: Any, title: str, x: str, y: str) -> Any:
    if axes is None:  # not through pyplot, which keeps global state
        axes = checks.extra("matplotlib.figure", "plot").Figure((6.4, 3.8), layout="constrained").add_subplot()
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    return axes


def _label(firm: Any) -> str:
    name = " ".join(str(firm).split())
    return (name if len(name) <= 24 else name[:23] + "…").replace("$", r"\$")  # two dollars would start mathematics


def _highest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    first = table[table["horizon"] == table["horizon"].min()]
    return first.dropna(subset="pd").nsmallest(checks.whole("count", count), "distance_to_default")


def regimes(fit: Fit, axes: Any = None) -> "Figure":
    """Smoothed probabilities of all regimes but the calmest; the mean over firms where each has its own chain."""
    table = fit.regime_probabilities()
    title = "Regimes over time" + (", mean over firms" if table.index.nlevels > 1 else "")
    axes, table = _canvas(axes, title, "", "probability"), table.groupby(level="date").mean()
    shown = list(range(fit.regimes - 1, 0, -1)) or [0]
    labels = ["stressed" if s and s == fit.regimes - 1 else f"regime {s}" for s in shown]
    colours = [_RED, "#e3a35c", "#e8d58a", "#a9c7a0"] if fit.regimes > 1 else [_BLUE]
    axes.stackplot(table.index, table.to_numpy().T[shown], labels=labels, colors=colours, alpha=0.85)
    axes.set(ylim=(0, 1), xlim=(table.index[0], table.index[-1]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False)
    return axes.figure


def riskiest(table: pd.DataFrame, count: int = 15, axes: Any = None) -> "Figure":
    """The firms with the highest PD at the shortest horizon of a table from `assess`."""
    top = _highest(table, count)[::-1]
    axes = _canvas(axes, f"Riskiest firms, {table['horizon'].min()} periods ahead", "default probability", "")
    axes.plot(top["pd"].clip(_LEAST_PD), range(len(top)), "o", color=_BLUE)
    if "pd_low" in top:
        axes.hlines(range(len(top)), top["pd_low"].clip(_LEAST_PD), top["pd_high"].clip(_LEAST_PD), color=_BLUE)
    axes.set_yticks(range(len(top)), [_label(firm) for firm in top["firm"]])
    _log_scale(axes, "x", top["pd"])
    return axes.figure


def term_structures(
    table: pd.DataFrame, count: int = 6, periods_per_year: int | None = None, axes: Any = None
) -> "Figure":
    """PD by horizon for the riskiest firms of a table from `assess` with several horizons."""
    axes = _canvas(axes, "PD term structures", "years" if periods_per_year else "periods", "default probability")
    firms = _highest(table, count)["firm"]
    curves = [table[table["firm"] == firm] for firm in firms]
    lines = [axes.plot(c["horizon"] / (periods_per_year or 1), c["pd"].clip(_LEAST_PD), ".-")[0] for c in curves]
    _log_scale(axes, "y", table["pd"][table["firm"].isin(firms)])
    axes.legend(
        lines, [" " + _label(firm) for firm in firms], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    return axes.figure


def _log_scale(axes: Any, axis: str, probabilities: pd.Series) -> None:
    least = max(probabilities.min(), _LEAST_PD) if len(probabilities) else _LEAST_PD
    if len(probabilities) and not probabilities.max() < 10 * least:
        axes.set(**{f"{axis}scale": "log"})
    if (probabilities < _LEAST_PD).any():
        axes.set(**{f"{axis}label": f"PD (drawn at {_LEAST_PD:g} if lower)"})


def loss_distribution(portfolio: Portfolio, axes: Any = None) -> "Figure":
    """The chance of a loss of at least each size, with the values at risk marked."""
    axes, ordered = _canvas(axes, "Portfolio loss", "loss", "chance of at least this loss"), np.sort(portfolio.losses)
    beyond = np.unique(np.geomspace(1, len(ordered), 400).astype(int))
    axes.step(ordered[-beyond], beyond / len(ordered), where="post", color=_BLUE)
    for row in portfolio.measures.query("measure == 'value_at_risk'").itertuples():
        axes.plot(row.value, 1 - row.level, "o", color=_RED)
        axes.annotate(f"VaR {100 * row.level:g}%", (row.value, 1 - row.level), (8, 3), textcoords="offset points")
    axes.set_yscale("log")
    return axes.figure


def _require_events(backtest: Backtest) -> None:
    if not (backtest.scores["measure"] == "auc").any():
        raise InputError("this plot needs a back-test in which some forecasts precede an event")


def roc_curves(backtest: Backtest, axes: Any = None) -> "Figure":
    _require_events(backtest)
    axes = _canvas(axes, "Ranking of events", "share of other forecasts flagged", "share of events flagged")
    areas, hit = (
        backtest.scores.query("measure == 'auc'").set_index("model")["value"],
        backtest.forecasts["defaulted"] == 1,
    )
    for model in areas.index.drop("fastmerton - naive"):
        column = column_of(model)
        events, others = (np.sort(-backtest.forecasts[column][rows].to_numpy()) for rows in (hit, ~hit))
        flagged = (np.searchsorted(others, events, "left") + np.searchsorted(others, events, "right")) / 2 / len(others)
        caught = np.arange(len(events) + 1) / len(events)
        axes.step(
            [0, *flagged, 1],
            [*caught, 1],
            where="post",
            color=_COLOURS.get(model),
            label=f"{model}, AUC {areas[model]:.3f}",
        )
    axes.set_xscale("symlog", linthresh=1e-3)
    axes.set_xlim(0, 1)
    axes.legend(frameon=False, loc="lower right")
    return axes.figure


def calibration(backtest: Backtest, axes: Any = None) -> "Figure":
    """Observed frequency against mean PD, in the buckets that had an event."""
    _require_events(backtest)
    axes, hit = (
        _canvas(axes, "Calibration", "mean PD of the bucket", "frequency of events"),
        backtest.buckets.query("events > 0"),
    )
    for model, rows in hit.groupby("model", sort=False):
        axes.loglog(rows["mean_pd"].clip(_LEAST_PD), rows["observed"], "o-", color=_COLOURS.get(model), label=model)
    axes.axline((0.1, 0.1), (1, 1), color="black", linewidth=0.7, linestyle="--", label="equal")
    axes.legend(frameon=False)
    return axes.figure


def asset_coverage(backtest: Backtest, axes: Any = None) -> "Figure":
    """How often realised assets fell below each forecast quantile."""
    axes = _canvas(axes, "Coverage of the asset forecast", "forecast quantile", "share of outcomes below it")
    levels, quantiles = np.geomspace(1e-3, 1, 100), np.sort(backtest.forecasts["asset_quantile"].dropna())
    shares = np.searchsorted(quantiles, levels) / max(len(quantiles), 1)
    axes.loglog(levels, levels, color="black", linewidth=0.7, linestyle="--", label="equal")
    axes.plot(levels[shares > 0], shares[shares > 0], color=_BLUE, label="fastmerton")
    axes.legend(frameon=False)
    return axes.figure
