"""Read a portfolio: each firm's exposure and loss given default."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import first_true
from ..errors import InputError
from ..formats.sheet import NOTHING_STATED, Dialect
from ..formats.sources import Source
from ..vendors.columns import Layout
from ..vendors.reader import read_table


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
    table.announce()
    exposure, share = table.numbers["exposure"], table.numbers.get("lgd", np.full(len(table.firm), np.nan))
    if (
        len(bare := share[~table.extras["lgd in percent"] & (share > 0)] if "lgd" in table.numbers else ())
        and np.min(bare) > 1
    ):
        share = np.where(table.extras["lgd in percent"], share, share / 100)
        logging.getLogger("fastmerton").warning(f"{table.name}: lgd is above 1 throughout, so it is read as percent.")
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
