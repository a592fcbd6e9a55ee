"""The columns that the real-world maps add to the table."""

import numpy as np
import pandas as pd

from ..arrays import Array, join, rows_of, take
from ..credit.calibration import Calibration
from ..credit.inputs import Inputs
from ..credit.maps import RATINGS, Maps, Scores

CREDIT_COLUMNS = ("default_frequency", "implied_rating", "fair_spread")


def credit_columns(
    maps: Maps, inputs: Inputs, scorable: Array, years: list[float], details: bool, drawn_distances: Array | None
) -> dict[str, Array]:
    """By name, (rows, horizons). `drawn_distances` are the two ends of a credible interval, and then even quantiles."""
    rows = np.flatnonzero(scorable)
    inputs = rows_of(inputs, rows)
    if drawn_distances is None:
        scores = maps.scores(inputs)
        figures = [_figures(maps, scores, span) for span in years]
    else:
        scores, figures = _averaged(maps, inputs, drawn_distances[:, rows], years)
    if details:
        for span, by_name in zip(years, figures, strict=True):
            by_name |= {f"share_{name}": share for name, share in maps.shares(inputs, scores, span).items()}

    columns = {name: np.full((len(scorable), len(years)), np.nan) for name in figures[0]}
    for name, column in columns.items():
        column[rows] = np.column_stack([by_name[name] for by_name in figures])
    ratings = np.full((len(scorable), len(years)), None)
    ratings[rows] = np.array(RATINGS, object)[scores.rating, None]
    return {"default_frequency": columns.pop("default_frequency"), "implied_rating": ratings, **columns}


def calibrated(table: pd.DataFrame, calibration: Calibration, per_year: int) -> pd.DataFrame:
    """With a user's own map for `default_frequency`. It knows one horizon, and the maps' explanations do not fit it."""

    def mapped(column: str) -> Array:
        return np.where(np.isclose(table["horizon"] / per_year, calibration.years), calibration(table[column]), np.nan)

    columns = {f"default_frequency{end}": mapped(f"pd{end}") for end in ("", "_low", "_high") if f"pd{end}" in table}
    return table.assign(**columns).drop(columns=[name for name in table if name.startswith("share_")])


def _figures(maps: Maps, scores: Scores, years: float) -> dict[str, Array]:
    return {"default_frequency": maps.frequency(scores, years), "fair_spread": maps.fair_spread(scores, years)}


def _averaged(
    maps: Maps, inputs: Inputs, distances: Array, years: list[float]
) -> tuple[Scores, list[dict[str, Array]]]:
    """Means over the posterior of the distance, with the rating of its median. The maps' own error is not counted."""
    each = maps.scores(join([inputs._replace(distance=distance) for distance in distances]))
    figures = []
    for span in years:
        drawn = {name: values.reshape(distances.shape) for name, values in _figures(maps, each, span).items()}
        by_name = {name: values[2:].mean(axis=0) for name, values in drawn.items()}
        for name, values in drawn.items():
            by_name[f"{name}_low"], by_name[f"{name}_high"] = values[1], values[0]
        figures.append(by_name)
    median = len(distances) // 2 + 1
    return take(each, np.s_[median * distances.shape[1] : (median + 1) * distances.shape[1]]), figures
