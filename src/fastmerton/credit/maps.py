"""The maps from a firm's inputs to its default frequency, rating and spread."""

import functools
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from .. import validate
from ..arrays import Array, take
from ..errors import InputError, SavedFitError
from ..formats.sources import FilePath
from ..formats.writer import atomic
from .inputs import Inputs
from .terms import DEFAULT_INPUTS, TERMS, VARIANTS, design, has_accounts, has_interest

RATINGS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
FITTED_YEARS = 5  # the reach of the filings
NEARNESS = 0.5 ** np.arange(FITTED_YEARS)  # the weight of the first year's coefficients in each year's hazard
QUOTED_TERMS = (1.0, 10.0)  # years: outside them, the spread curve is flat
LOSS_GIVEN_DEFAULT = 0.6  # the convention of CDS quotes

_FORMAT = {"format": "fastmerton maps", "version": 1}
Coefficients = dict[str, float]  # by term, with an "intercept"


class Scores(NamedTuple):
    """By firm, before a horizon is chosen."""

    hazards: Array  # (n, FITTED_YEARS) each year's part of minus the log of survival
    log_spread: Array  # at five years
    rating: Array  # positions in RATINGS


@dataclass(frozen=True)
class Maps:
    """The coefficients behind `default_frequency`, `implied_rating` and `fair_spread`.

    `assess` uses the shipped ones unless it is given others with `maps=`. `fit_maps` makes them from a user's own data.
    docs/evidence.md has the method.

    Parameters
    ----------
    first_year, later_years : dict
        By variant and term: the log hazard of default in the first year, and what it tends to in later ones.
    spread, rating : dict
        Likewise: the log of the five-year spread, and a score for the rating.
    rating_cuts : dict
        By variant, the scores that divide the letters.
    typical : dict
        By map, each term's mean, which stands in for a blank.
    spread_slopes : list
        The spread curve's slope in logs, under and over five years: a constant, and a coefficient on `wideness`.
    long_run : list
        For years 6 to 10, and from 11: the log hazard a year, as a line in the log of five years' hazard.
    worst_hazards : list
        The first year's hazards from which agencies' default rates are those of B, and of CCC.
    source : str
        Where the data came from.

    Examples
    --------
    >>> fit.assess(maps=fm.Maps.shipped()).equals(fit.assess())
    True
    """

    first_year: dict[str, Coefficients]
    later_years: dict[str, Coefficients]
    spread: dict[str, Coefficients]
    rating: dict[str, Coefficients]
    rating_cuts: dict[str, list[float]]
    typical: dict[str, dict[str, float]]
    spread_slopes: list[list[float]]
    long_run: list[list[float]]
    worst_hazards: list[float]
    source: str

    @classmethod
    def shipped(cls) -> "Maps":
        """The maps that come with fastmerton, fitted on US listed firms.

        Returns
        -------
        Maps

        Examples
        --------
        >>> "Lombardo" in fm.Maps.shipped().source
        True
        """
        return _shipped()

    def save(self, path: FilePath) -> None:
        """Write the coefficients as JSON, atomically.

        Parameters
        ----------
        path : path
            The file.

        Raises
        ------
        InputError
            If it cannot be written.

        Examples
        --------
        >>> fm.Maps.shipped().save("maps.json")
        """
        with atomic(path) as stream:
            stream.write(json.dumps(_FORMAT | asdict(self), indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Open maps that `save` wrote.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Maps

        Raises
        ------
        SavedFitError
            If it is damaged, or of another kind.

        Examples
        --------
        >>> fm.Maps.shipped().save("maps.json")
        >>> fm.Maps.load("maps.json") == fm.Maps.shipped()
        True
        """
        source = validate.path(path)
        try:
            stored = json.loads(source.read_bytes())
            if {name: stored.pop(name) for name in _FORMAT} != _FORMAT:
                raise ValueError("it is of another kind, or from a later release")
            maps = cls(**stored)
            maps._try_out()
            return maps
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise SavedFitError(f"{path} is truncated or damaged, or is not a file of maps ({error!r})") from None

    def _try_out(self) -> None:
        firms = Inputs(*np.ones((len(Inputs._fields), 4)))
        firms.millions[:2] = firms.net_income[::2] = firms.ebitda[::2] = firms.interest_cost[::2] = np.nan
        scores = self.scores(firms)
        validate.finite("the figures", [self.frequency(scores, 20), self.fair_spread(scores, 20)], (2, 4))

    def scores(self, inputs: Inputs) -> Scores:
        count = len(inputs.distance)
        scores = Scores(np.empty((count, FITTED_YEARS)), np.empty(count), np.empty(count, np.int64))
        for variant, rows in _by_variant(inputs, has_accounts(inputs)):
            firms = take(inputs, rows)
            first, later = (
                self._sum(firms, "default", years[variant]) for years in (self.first_year, self.later_years)
            )
            scores.hazards[rows] = np.exp(np.outer(first, NEARNESS) + np.outer(later, 1 - NEARNESS))
        # Maps that were fitted on firms without interest have no variant for it.
        for variant, rows in _by_variant(inputs, has_interest(inputs) & ("accounts" in self.spread)):
            scores.log_spread[rows] = self._sum(take(inputs, rows), "spread", self.spread[variant])
        for variant, rows in _by_variant(inputs, has_interest(inputs) & ("accounts" in self.rating)):
            score = self._sum(take(inputs, rows), "rating", self.rating[variant])
            scores.rating[rows] = np.searchsorted(self.rating_cuts[variant], score)
        # Rated firms are large survivors, so the ratings alone say little about a firm that is close to failing.
        by_hazard = np.searchsorted(self.worst_hazards, scores.hazards[:, 0])
        return scores._replace(
            rating=np.maximum(scores.rating, np.array([0, len(RATINGS) - 2, len(RATINGS) - 1])[by_hazard])
        )

    def _parts(self, inputs: Inputs, kind: str, coefficients: Coefficients) -> tuple[list[str], Array]:
        """The terms, and what each adds beyond a typical firm's."""
        names = [name for name in coefficients if name != "intercept"]
        excess = design(inputs, names) - [self.typical[kind][name] for name in names]
        return names, np.where(np.isnan(excess), 0, excess) * [coefficients[name] for name in names]

    def _sum(self, inputs: Inputs, kind: str, coefficients: Coefficients) -> Array:
        return coefficients["intercept"] + self._parts(inputs, kind, coefficients)[1].sum(axis=1)

    def _cumulative_hazard(self, scores: Scores, years: float) -> Array:
        total = (scores.hazards * np.clip(years - np.arange(FITTED_YEARS), 0, 1)).sum(axis=1)
        if years > FITTED_YEARS:
            log_five_years = np.log(total)
            for span, (intercept, slope) in zip((min(years - 5, 5), max(years - 10, 0)), self.long_run, strict=True):
                total = total + span * np.exp(intercept + slope * log_five_years)
        return total

    def frequency(self, scores: Scores, years: float) -> Array:
        """The probability of bankruptcy within `years`."""
        return -np.expm1(-self._cumulative_hazard(scores, years))

    def fair_spread(self, scores: Scores, years: float) -> Array:
        """The annual spread at a term of `years`. It is never under the expected loss."""
        constant, on_wideness = self.spread_slopes[int(years > 5)]
        slope = constant + on_wideness * wideness(np.exp(scores.log_spread))
        quoted = np.exp(scores.log_spread + slope * np.log(np.clip(years, *QUOTED_TERMS) / 5))
        return np.maximum(quoted, LOSS_GIVEN_DEFAULT * self._cumulative_hazard(scores, years) / years)

    def shares(self, inputs: Inputs, scores: Scores, years: float) -> dict[str, Array]:
        """Each input's part in how far the log hazard up to `years` is from a typical firm's. Their sizes sum to 1."""
        weights = scores.hazards * np.clip(years - np.arange(FITTED_YEARS), 0, 1)
        nearness = (weights * NEARNESS).sum(axis=1) / weights.sum(axis=1)
        parts = np.zeros((len(DEFAULT_INPUTS), len(nearness)))
        for variant, rows in _by_variant(inputs, has_accounts(inputs)):
            for coefficients, weight in (self.first_year, nearness[rows]), (self.later_years, 1 - nearness[rows]):
                names, by_term = self._parts(take(inputs, rows), "default", coefficients[variant])
                for name, part in zip(names, by_term.T, strict=True):
                    parts[DEFAULT_INPUTS.index(TERMS[name].input), rows] += weight * part
        return dict(zip(DEFAULT_INPUTS, parts / np.abs(parts).sum(axis=0).clip(1e-300), strict=True))


def wideness(five_year_spread: Array) -> Array:
    """From 0 for a tight spread to 1 for a distressed one."""
    return np.tanh(five_year_spread / 0.06)


def _by_variant(inputs: Inputs, with_accounts: Array) -> list[tuple[str, Any]]:
    number = ~np.isnan(inputs.millions) + 2 * with_accounts
    groups = [(variant, np.flatnonzero(number == k)) for k, variant in enumerate(VARIANTS)]
    return [(variant, np.s_[:] if len(rows) == len(number) else rows) for variant, rows in groups if len(rows)]


@functools.cache
def _shipped() -> Maps:
    return Maps.load(Path(__file__).with_name("maps.json"))


def resolve_maps(maps: Maps | FilePath | None) -> Maps:
    return Maps.shipped() if maps is None else maps if isinstance(maps, Maps) else Maps.load(maps)
