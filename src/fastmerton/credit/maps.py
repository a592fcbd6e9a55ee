"""The maps from a firm's inputs to its default frequency, rating and spread."""

import functools
import json
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Self

import numpy as np

from .. import __version__, validate
from ..arrays import Array
from ..errors import InputError, SavedFitError
from ..formats.sources import FilePath
from ..formats.writer import atomic
from .curves import HazardCurves
from .first_maps import FirstMaps
from .forms import HazardMap, RatingMap, SpreadMap
from .inputs import Inputs
from .ratings import LETTERS, NOTCHES
from .terms import HAZARD_INPUTS, Coefficients

_FORMAT, _VERSION = "fastmerton maps", 2
_FORMS = {"hazard_map": HazardMap, "spread_map": SpreadMap, "rating_map": RatingMap}


@dataclass(frozen=True)
class Maps:
    """The calibration of the model to the real world: the coefficients behind the credit figures.

    `assess` uses the shipped ones unless it is given others with `maps=`. `fit_maps` makes them from a user's own data,
    and docs/evidence.md has the method.

    Parameters
    ----------
    first_year, later_years, spread, rating, rating_cuts, typical, spread_slopes, long_run, worst_hazards
        The coefficients of maps that were saved in format 1. They serve wherever one of the three maps below is absent.
    source : str
        Where the data came from.
    hazard_map, spread_map, rating_map
        Behind `default_frequency`, `fair_spread`, and `implied_rating` with `implied_notch`.
    hazard_scale : float, default 1
        See `scaled`.

    Examples
    --------
    >>> fit.assess(maps=fm.Maps.shipped()).equals(fit.assess())
    True
    """

    first_year: dict[str, Coefficients] = field(default_factory=dict)
    later_years: dict[str, Coefficients] = field(default_factory=dict)
    spread: dict[str, Coefficients] = field(default_factory=dict)
    rating: dict[str, Coefficients] = field(default_factory=dict)
    rating_cuts: dict[str, list[float]] = field(default_factory=dict)
    typical: dict[str, dict[str, float]] = field(default_factory=dict)
    spread_slopes: list[list[float]] = field(default_factory=list)
    long_run: list[list[float]] = field(default_factory=list)
    worst_hazards: list[float] = field(default_factory=list)
    source: str = ""
    hazard_map: HazardMap | None = None
    spread_map: SpreadMap | None = None
    rating_map: RatingMap | None = None
    hazard_scale: float = 1.0

    @classmethod
    def shipped(cls) -> "Maps":
        """The maps that come with fastmerton, fitted on US listed firms.

        Examples
        --------
        >>> "Lombardo" in fm.Maps.shipped().source
        True
        """
        return _shipped()

    def scaled(self, factor: float) -> Self:
        """The same maps with every hazard multiplied by `factor`, for a wider or narrower definition of default.

        It moves `default_frequency` and all that is built on it. Ratings and spreads were fitted to agencies and
        markets, and stay as they are.

        Examples
        --------
        >>> doubled = fit.assess(maps=fm.Maps.shipped().scaled(2))["default_frequency"]
        >>> round(float((doubled / fit.assess()["default_frequency"]).median()), 1)
        2.0
        """
        factor = validate.between("the hazard scale", factor, 1e-3, 1e3)
        return replace(self, hazard_scale=self.hazard_scale * factor)

    def save(self, path: FilePath) -> None:
        """Write the coefficients to `path` as JSON, atomically.

        Examples
        --------
        >>> fm.Maps.shipped().save("maps.json")
        """
        stored = {"format": _FORMAT, "version": _VERSION} | {
            name: value for name, value in asdict(self).items() if value
        }
        with atomic(path) as stream:
            stream.write(json.dumps(stored, indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Open the maps that this or an earlier release wrote to `path`. A damaged file raises `SavedFitError`.

        Examples
        --------
        >>> fm.Maps.shipped().save("maps.json")
        >>> fm.Maps.load("maps.json") == fm.Maps.shipped()
        True
        """
        try:
            stored = json.loads(validate.path(path).read_bytes())
            if stored.pop("format") != _FORMAT:
                raise ValueError("it is of another kind")
            if (version := stored.pop("version")) > _VERSION:
                raise ValueError(f"its format {version} is from a later release than {__version__}: upgrade fastmerton")
            maps = cls(**stored | {name: form(**stored[name]) for name, form in _FORMS.items() if name in stored})
            maps._try_out()
            return maps
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise SavedFitError(f"{path} is truncated or damaged, or is not a file of maps ({error!r})") from None

    def _try_out(self) -> None:
        """Every variant must give figures, and every scale must rise."""
        scales = [(cuts, len(LETTERS) - 1) for cuts in self.rating_cuts.values()]
        scales.append((self.rating_map.hazards, len(NOTCHES)) if self.rating_map else (self.worst_hazards, 2))
        for cuts, count in scales:
            if (np.diff(validate.finite("the ratings' cuts", cuts, (count,))) < 0).any():
                raise ValueError("the ratings' cuts do not rise")
        validate.between("hazard_scale", self.hazard_scale, 1e-12, 1e12)
        firms = Inputs(*np.full((len(Inputs._fields), 4), 0.1))
        firms.millions[:2] = firms.net_income[::2] = firms.ebitda[::2] = firms.interest_cost[::2] = np.nan
        with np.errstate(all="ignore"):
            figures = CreditFigures(self, firms, 20)
            validate.finite("the figures", [figures.frequency(20), *figures.spreads([20]), figures.notches()], (3, 4))
        json.dumps(asdict(self), allow_nan=False)

    @functools.cached_property
    def first_maps(self) -> FirstMaps:
        return FirstMaps(**{one.name: getattr(self, one.name) for one in fields(FirstMaps)})


class CreditFigures:
    """What the maps say of some firms, up to a term of `years`."""

    def __init__(self, maps: Maps, inputs: Inputs, years: float) -> None:
        self._maps, self._inputs = maps, inputs
        self._hazard_map = maps.hazard_map or maps.first_maps
        self._filings = self._hazard_map.curves(inputs, years)
        self.curves: HazardCurves = self._filings.scaled(maps.hazard_scale)

    def frequency(self, years: float) -> Array:
        """The probability of default within `years`."""
        return self.curves.probability(years)

    def spreads(self, terms: list[float]) -> Array:
        """(terms, n), a year."""
        return (self._maps.spread_map or self._maps.first_maps).spreads(self._inputs, self._filings, terms)

    def notches(self) -> Array:
        """Positions in NOTCHES."""
        return (self._maps.rating_map or self._maps.first_maps).notches(self._inputs, self._filings)

    def shares(self, years: float) -> dict[str, Array]:
        """Each input's part in how far the log hazard up to `years` is from a typical firm's. Their sizes sum to 1."""
        parts = self._hazard_map.contributions(self._inputs, self._filings, years)
        return dict(zip(HAZARD_INPUTS, parts / np.abs(parts).sum(axis=0).clip(1e-300), strict=True))


@functools.cache
def _shipped() -> Maps:
    return Maps.load(Path(__file__).with_name("maps.json"))


def resolve_maps(maps: Maps | FilePath | None) -> Maps:
    return Maps.shipped() if maps is None else maps if isinstance(maps, Maps) else Maps.load(maps)
