"""A back-test's forecasts with their scores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checks import Array
from ..errors import InputError
from ..files.aligned import Text, aligned
from ..real_world.calibration import Calibration
from . import scores

MODELS = {"fastmerton": "pd", "naive": "naive_pd", "classic": "classic_pd"}
_BUCKETS = np.array([0, 1e-4, 1e-3, 0.01, 0.05, 0.2, 1])
_QUANTILES = (0.001, 0.01, 0.05, 0.5)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`low` and `high` bound 95% intervals from resampling firms. Without events, `scores` and `buckets` are empty."""

    forecasts: pd.DataFrame
    scores: pd.DataFrame  # measure, model, value, low, high
    buckets: pd.DataFrame  # by model and range of PD: forecasts, events, mean PD and observed frequency
    coverage: pd.DataFrame  # the share of realised assets below each forecast quantile
    horizon: int
    years: float

    def calibration(self) -> Calibration:
        """The map from `pd` to the frequency of these events."""
        if self.forecasts["defaulted"].isna().any():
            raise InputError("a calibration needs a back-test with events")
        return Calibration.fit(self.forecasts["pd"], self.forecasts["defaulted"], self.years)

    def heading(self) -> str:
        table = self.forecasts
        hit = table[table["defaulted"] == 1]
        events = (
            f"{len(hit):,} precede the events of {hit['firm'].nunique():,} firms"
            if len(hit)
            else "none precedes an event"
        )
        return (
            f"{len(table):,} forecasts of {table['firm'].nunique():,} firms, {self.horizon} periods ahead, from "
            f"{table['date'].min():%Y-%m-%d} to {table['date'].max():%Y-%m-%d}; {events}. Intervals are 95%, by firm."
        )

    def summary(self) -> Text:
        tables = {
            "Scores": self.scores,
            "Calibration by bucket": self.buckets,
            "Realised assets below the quantile": self.coverage,
        }
        return Text(
            "\n\n".join(
                [self.heading(), *(f"{name}\n{aligned(table)}" for name, table in tables.items() if len(table))]
            )
        )

    def __repr__(self) -> str:
        return self.summary()


def score(forecasts: pd.DataFrame, horizon: int, years: float, seed: int) -> Backtest:
    firm, names = pd.factorize(forecasts["firm"])
    weights, quantile = scores.firm_weights(len(names), seed), forecasts["asset_quantile"].to_numpy()
    known = ~np.isnan(quantile)
    coverage = [
        (level, known.sum(), *scores.with_interval(scores.mean(quantile[known] < level, firm[known], weights)))
        for level in (_QUANTILES if known.any() else ())
    ]
    scored = forecasts["defaulted"].notna().all()
    measures = _measures(forecasts, firm, weights) if scored else []
    return Backtest(
        forecasts,
        pd.DataFrame(measures, columns=["measure", "model", "value", "low", "high"]),
        _buckets(forecasts if scored else forecasts[:0]),
        pd.DataFrame(coverage, columns=["quantile", "forecasts", "share_below", "low", "high"]),
        horizon,
        years,
    )


def _measures(forecasts: pd.DataFrame, firm: Array, weights: Array) -> list[tuple[object, ...]]:
    defaulted, rows = forecasts["defaulted"].to_numpy() == 1, list[tuple[object, ...]]()
    by_model = {model: forecasts[column].to_numpy() for model, column in MODELS.items()}
    measures = {}
    if 0 < defaulted.sum() < len(defaulted):
        areas = {model: scores.area_under_curve(pds, defaulted, firm, weights) for model, pds in by_model.items()}
        measures["auc"] = areas | {"fastmerton - naive": areas["fastmerton"] - areas["naive"]}
        measures["accuracy_ratio"] = {model: 2 * area - 1 for model, area in areas.items()}
    measures["brier"] = {model: scores.mean((pds - defaulted) ** 2, firm, weights) for model, pds in by_model.items()}
    for measure, figures in measures.items():
        rows += [(measure, model, *scores.with_interval(values)) for model, values in figures.items()]
    return rows


def _buckets(forecasts: pd.DataFrame) -> pd.DataFrame:
    long = forecasts.melt("defaulted", list(MODELS.values()), "model", "probability")
    long["model"] = long["model"].map({column: model for model, column in MODELS.items()})
    bucket = np.searchsorted(_BUCKETS[1:-1], long["probability"], "right")
    groups = long.assign(pd_from=_BUCKETS[bucket], pd_to=_BUCKETS[bucket + 1]).groupby(["model", "pd_from", "pd_to"])
    table = groups.agg(
        forecasts=("defaulted", "size"),
        events=("defaulted", "sum"),
        mean_pd=("probability", "mean"),
        observed=("defaulted", "mean"),
    )
    return table.reset_index().sort_values(
        "model", key=lambda names: names.map(list(MODELS).index), kind="stable", ignore_index=True
    )
