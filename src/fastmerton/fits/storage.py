"""Saved fits: a zip archive of one JSON header and plain .npy arrays. Loading runs no code from the file.

docs/embedding.md describes the format. A change to it needs a new VERSION, and `load` must go on reading the old.
"""

import json
import zipfile
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import __version__, limits, validate
from ..arrays import Array
from ..errors import InputError, SavedFitError
from ..estimation.first_recipe import FirstRecipe
from ..estimation.fitted import Record
from ..estimation.recipe import Recipe
from ..estimation.structures import STRUCTURES
from ..estimation.structures.base import Failure, ReadArrays
from ..formats.writer import atomic
from ..panel.panel import ACCOUNTS, Fault, HeaderMeaning, Interim, Panel
from ..panel.periods import FREQUENCIES
from ..panel.rates import Rates, dated_rates
from ..regimes import Prior

FORMAT, VERSION = "fastmerton fit", 2

# Each array's type and shape. Kernels do not check bounds, so a file's shapes are checked here.
# Sizes: p firms in the panel, n fitted firms, T dates, N regimes, l regressors, k parameter sets, d series.
_PANEL = {
    "dates": "M8[D] T",
    "values": "f8 pT2",
    "payments": "f8 pT2",
    "day_offsets": "i2 pT",
    "threshold": "f8 pa",
    "face": "f8 pb",
    "log_rate": "f8 T",
    "exog": "f8 eTl",
}
_SINCE_VERSION_2 = {"report_offsets": "i2 pc", "accounts": "f8 pg3"}
_INTERIM = {"firm": "i8 i", "date": "M8[D] i", "values": "f8 i2"}
_RATES = {"dates": "M8[D] q", "annual": "f8 r"}
_RECIPES = {kind.edition: kind for kind in (FirstRecipe, Recipe)}


def save(panel: Panel, record: Record, path: Any) -> None:
    estimate = record.estimate
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "firms": panel.firms,
        "frequency": panel.frequency,
        "periods_per_year": panel.periods_per_year,
        "regressors": panel.regressors,
        "faults": panel.faults,
        "panel_notes": panel.notes,
        "structure": estimate.name,
        "fitted_firms": record.firms,
        "failures": record.failures,
        "prior": record.prior and asdict(record.prior),
        "recipe": record.recipe and asdict(record.recipe),
        "recipe_edition": record.recipe and record.recipe.edition,
        "money_unit": panel.money_unit,
        "columns": panel.columns,
        "rates": {"name": panel.rates.name, "reach": panel.rates.reach},
        "criteria": list(record.criteria.items()),
        "notes": record.notes,
    }
    parts = [
        ("panel", panel, _PANEL | _SINCE_VERSION_2),
        ("interim", panel.interim, _INTERIM),
        ("rates", panel.rates, _RATES),
        *estimate.stored(),
    ]
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(
            zipfile.ZipInfo("fit.json"), json.dumps(header, default=lambda value: np.asarray(value).tolist())
        )
        for folder, owner, layout in parts:
            for name, form in layout.items():
                with archive.open(f"{folder}/{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, np.asarray(getattr(owner, name), form.split(" ")[0]), allow_pickle=False)


def load(path: Any) -> tuple[Panel, Record]:
    try:
        stream = validate.path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            header = json.loads(archive.read("fit.json"))
            if header["format"] == FORMAT and header["version"] > VERSION:
                raise SavedFitError(
                    f"{path} has format version {header['version']}, from a later release ({header['written_by']}). "
                    f"This one reads up to version {VERSION}: upgrade fastmerton"
                )
            return _read(archive, header)
    except (SavedFitError, MemoryError):
        raise
    except Exception as error:  # zipfile, json and numpy each have several kinds
        raise SavedFitError(f"{path} is truncated or damaged, or is not a saved fit ({error})") from None


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> tuple[Panel, Record]:
    firms, fitted = np.array(header["firms"], object), np.array(header["fitted_firms"], object)
    structure = validate.choice("the structure", header["structure"], STRUCTURES)
    sizes = {"1": 1, "2": 2, "3": 3, "p": len(firms), "n": len(fitted), "l": 1 + len(header["regressors"])}

    def arrays(folder: str, layout: dict[str, str]) -> dict[str, Array]:
        found = {}
        for name, form in layout.items():
            with archive.open(f"{folder}/{name}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # the checksum is tested at the member's end
            kind, axes = form.split(" ")
            if array.shape != tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, array.shape, strict=True)):
                raise ValueError(f"{folder}/{name} has shape {array.shape}")
            found[name] = array.astype(kind, order="C", casting="equiv", copy=False)
        return found

    grids = arrays("panel", _PANEL)
    per_year = validate.whole("periods a year", header["periods_per_year"])
    later = _as_in_version_1(grids, per_year) if header["version"] == 1 else _later_parts(arrays, header)
    parts: dict[str, Any] = {**later, **grids}
    panel = Panel(
        firms=firms,
        frequency=validate.choice("the frequency", header["frequency"], FREQUENCIES),
        periods_per_year=per_year,
        regressors=tuple(header["regressors"]),
        faults=tuple(Fault(*fault) for fault in header["faults"]),
        notes=tuple(header["panel_notes"]),
        **parts,
    )
    estimate = STRUCTURES[structure].restore(arrays, len(fitted))
    optional_dates = {sizes.get(axis, 0) for axis in "abcg"}
    strays = (panel.interim.firm < 0) | (panel.interim.firm >= len(firms))
    if (
        sizes["e"] not in (1, len(firms))
        or optional_dates - {0, sizes["T"]}
        or strays.any()
        or header["format"] != FORMAT
    ):
        raise ValueError("the panel's arrays do not match")
    validate.whole("the number of regimes", sizes["N"], limit=limits.REGIMES)
    panel.positions(fitted)
    prior = header["prior"] and Prior(**header["prior"])
    recipe = header["recipe"] and _RECIPES[header.get("recipe_edition", 1)](**header["recipe"])
    failures = tuple(Failure(*failure) for failure in header["failures"])
    return panel, Record(estimate, fitted, failures, prior, recipe, dict(header["criteria"]), tuple(header["notes"]))


def _later_parts(arrays: ReadArrays, header: dict[str, Any]) -> dict[str, Any]:
    return arrays("panel", _SINCE_VERSION_2) | {
        "interim": Interim(**arrays("interim", _INTERIM)),
        "rates": Rates(**header["rates"] | arrays("rates", _RATES)),
        "money_unit": header["money_unit"],
        "columns": tuple(HeaderMeaning(*column) for column in header["columns"]),
    }


def _as_in_version_1(grids: dict[str, Array], per_year: int) -> dict[str, Any]:
    """It had no dates of publication, optional accounts or unit of money, and its rates only by period."""
    firms, known = len(grids["values"]), ~np.isnan(grids["log_rate"])
    return {
        "report_offsets": np.empty((firms, 0), np.int16),
        "accounts": np.empty((firms, 0, len(ACCOUNTS))),
        "interim": Interim.none(),
        "rates": dated_rates("the rates", grids["dates"][known], np.expm1(grids["log_rate"][known] * per_year)),
    }
