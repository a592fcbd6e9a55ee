"""Read a portfolio: each firm's exposure and loss given default."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array, first_true
from ..errors import InputError
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table
from ..vendors.table import Table

_HIGHEST_USUAL_RATE = 0.5


def read_exposures(
    source: Source,
    lgd: float | None = None,
    dialect: Dialect = NOTHING_STATED,
    renames: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """A row for each firm, with `exposure` and `lgd`. Several rows of one firm add up; `lgd` fills empty cells."""
    table = read_table(
        source, Layout(("firm", "exposure"), ("lgd",), renames or {}, lone="exposure"), "exposures", dialect
    )
    table.require_readable()
    exposure = table.numbers["exposure"]
    share = as_share(table, "lgd") if "lgd" in table.numbers else np.full(len(exposure), np.nan)
    table.announce()
    if lgd is not None:
        share = np.where(np.isnan(share), validate.between("lgd", lgd, 0, 1), share)
    for bad, rule in (
        (np.isnan(exposure), "the exposure is missing"),
        (exposure < 0, "the exposure is negative"),
        (np.isnan(share), "there is no lgd: add that column, or give lgd= (--lgd)"),
        ((share < 0) | (share > 1), "lgd must be from 0 to 1, or in percent throughout"),
    ):
        if (row := first_true(bad)) is not None:
            raise InputError(f"{table.place(row)}: {rule}")
    total, loss = np.bincount(table.firm, exposure), np.bincount(table.firm, exposure * share)
    mean_share = np.divide(loss, total, out=np.zeros(len(total)), where=total > 0)
    return pd.DataFrame({"firm": table.firms, "exposure": total, "lgd": mean_share}).infer_objects()


def as_share(table: Table, column: str) -> Array:
    """A column of shares of 1. Numbers without a percent sign are percent if, as shares, they would be absurd."""
    values, has_sign = table.numbers[column], table.extras[f"{column} in percent"]
    bare = values[~has_sign & (values > 0)]
    if len(bare) and (np.median(bare) > _HIGHEST_USUAL_RATE if column == "interest_rate" else bare.min() > 1):
        table.say(f"{column} is too high for a share of 1, so it is read as percent.")
        return np.where(has_sign, values, values / 100)
    return values
