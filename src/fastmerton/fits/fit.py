"""`fit`, `load`, and the object that they return."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array
from ..errors import InputError, ModelError
from ..estimation.fitted import Fitted, Record
from ..estimation.posterior import resolve_sampler
from ..estimation.recipe import Recipe
from ..estimation.selection import estimate
from ..estimation.settings import MAX_ITER, STARTS, TOL, Settings
from ..files.aligned import Text
from ..model.assumptions import Assumptions
from ..model.linear import linearise, realised
from ..model.outlook import Outlook, outlook
from ..model.scenario import Scenario
from ..panel.build import Reading, extend_panel, require_panel
from ..panel.panel import Panel
from ..panel.periods import to_horizons, to_periods
from ..portfolios import portfolio, together
from ..portfolios.exposures import read_exposures
from ..real_world.calibration import Calibration
from ..regimes import Prior, Sampler
from ..risk import exact, joint
from ..risk.model import Model
from ..table.build import Method, risk_table
from . import storage, summary

_SUMMARY_FIRMS = 10


def fit(
    panel: Panel,
    regimes: int | str = 2,
    structure: str = "auto",
    seed: int = 0,
    *,
    prior: Prior | str | None = "weak",
    recipe: Recipe | str | None = "auto",
    as_of: Any = None,
    starts: int = STARTS,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    client: Any = None,
) -> "Fit":
    """Estimate the model by EM. `regimes="auto"` chooses from 1 to 4 by BIC.

    `structure` is "full", "separate", "factor" or "auto". `prior=None` is the paper's estimator: maximum likelihood,
    and no recipe unless one is given. `as_of` ignores later rows. `client` is a Dask client.
    """
    settings = Settings.checked(regimes, structure, seed, prior, recipe, starts, max_iter, tol)
    panel = require_panel(panel)
    fitted = estimate(panel if as_of is None else panel.until(as_of), settings, client)
    for notice in fitted.notices:
        notice.announce()
    for note in fitted.record.notes:
        logging.getLogger("fastmerton").log(logging.INFO if note.startswith("Using") else logging.WARNING, note)
    return Fit(fitted)


def load(path: Any) -> "Fit":
    """Open a fit that `Fit.save` wrote."""
    return _restore(*storage.load(path))


def _restore(panel: Panel, record: Record) -> "Fit":
    return Fit(Fitted.of(panel, record))


class Fit:
    """An estimated model with its data. The risk methods take the keywords of `Assumptions`."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, record = fitted, fitted.record
        self.panel: Panel = fitted.panel
        self.structure: str = record.estimate.name
        self.regimes: int = record.estimate.regimes
        self.converged: bool = bool(record.estimate.converged.all())
        self.log_likelihood: float = float(record.estimate.log_likelihood.sum())
        self.criteria: dict[int, float] = dict(record.criteria)  # BIC by number of regimes
        self.notes: tuple[str, ...] = (*fitted.panel.notes, *record.notes, *(notice.text for notice in fitted.notices))

    def __repr__(self) -> str:
        return f"<Fit of {len(self._fitted.members):,} firms: structure {self.structure}, regimes {self.regimes}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.panel, self._fitted.record)

    def assess(
        self,
        horizon: Any = "1y",
        *,
        firms: Any = None,
        method: str = "auto",
        posterior: Sampler | bool = False,
        samples: int = exact.SAMPLES,
        seed: int = 0,
        calibration: Calibration | None = None,
        details: bool = False,
        client: Any = None,
        **assumptions: Any,
    ) -> pd.DataFrame:
        """A row for each firm and horizon: PD, distance to default, values and spread.

        `pd` is the chance that assets end below the threshold, which is several times more frequent than bankruptcy;
        a `calibration` adds the frequency of real events. `method` is "auto", "enumerate", "transform", or "simulate"
        for the exact dynamics. `posterior` averages over the parameters. `details` adds the bond, the put and errors.
        """
        horizons = to_horizons(horizon, self.panel.periods_per_year)
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                raise InputError("calibration must be a Calibration: see Calibration.load and Backtest.calibration")
            matching = [h for h in horizons if np.isclose(h / self.panel.periods_per_year, calibration.years)]
            if not matching:
                raise InputError(
                    f"the calibration holds for {calibration.years:g} years, which is not among the horizons"
                )
        how = Method(method, samples, seed, resolve_sampler(posterior, seed), client)
        table = risk_table(self._fitted, self._outlook(firms, horizons[-1], assumptions), horizons, how, details)
        if calibration is not None:
            table["default_frequency"] = np.where(table["horizon"] == matching[0], calibration(table["pd"]), np.nan)
        return table

    def joint_default_probability(
        self,
        firms: Any,
        horizon: Any = "1y",
        *,
        posterior: Sampler | bool = False,
        seed: int = 0,
        tolerance: float = joint.TOLERANCE,
        **assumptions: Any,
    ) -> joint.Estimate:
        """The chance that all the named firms default at the horizon. With `posterior` it has `low` and `high` too."""
        view = self._outlook(firms, horizon, assumptions)
        if sampler := resolve_sampler(posterior, seed):
            return together.posterior_joint(self._fitted, view, sampler)
        return joint.joint_default(*together.group(self._fitted, view), seed, tolerance)

    def pairwise_defaults(
        self, firms: Any, horizon: Any = "1y", *, seed: int = 0, tolerance: float = joint.TOLERANCE, **assumptions: Any
    ) -> pd.DataFrame:
        """A row for each ordered pair: joint PD, default correlation, and the firm's PD given the other's default."""
        view = self._outlook(firms, horizon, assumptions)
        pairs = joint.pairwise_defaults(*together.group(self._fitted, view), seed, tolerance)
        return together.pair_table(self.panel.firms[view.rows], pairs)

    def portfolio(
        self,
        exposures: Any,
        horizon: Any = "1y",
        *,
        lgd: float | None = None,
        levels: Sequence[float] = portfolio.LEVELS,
        samples: int = portfolio.SAMPLES,
        seed: int = 0,
        client: Any = None,
        **assumptions: Any,
    ) -> portfolio.Portfolio:
        """Defaults and loss of a file or DataFrame with `firm`, `exposure` and `lgd`. `lgd=` fills the gaps."""
        periods, given = to_periods(horizon, self.panel.periods_per_year), Assumptions.from_keywords(assumptions)
        book = read_exposures(exposures, lgd)
        return portfolio.portfolio_risk(self._fitted, book, periods, levels, samples, seed, client, given)

    def summary(self, firms: Any = None, *, posterior: Sampler | bool = False) -> Text:
        """The fit in words, with the estimates of the named firms or else of the first ten."""
        members = self._members(firms)[: _SUMMARY_FIRMS if firms is None else None]
        return summary.summary_text(self._fitted, members, resolve_sampler(posterior, 0))

    def parameters(self, firms: Any = None, *, posterior: Sampler | bool = False) -> pd.DataFrame:
        """A row for each firm, regime and parameter, with standard errors; with `posterior`, credible intervals too."""
        return summary.parameter_table(self._fitted, self._members(firms), resolve_sampler(posterior, 0))

    def regime_probabilities(self, firms: Any = None, *, smoothed: bool = True) -> pd.DataFrame:
        """A column for each regime, by date. With several firms of a `separate` fit, by firm and date."""
        return summary.regime_table(self._fitted, None if firms is None else self._members(firms), smoothed)

    def model(self, firms: Any = None) -> Model:
        """The dense model that forecasts for these firms. With a recipe, its last regressor marks the first year."""
        members = self._members(firms)
        together.require_one_chain(self._fitted, len(members))
        joint.check_size(len(members), 1, self.regimes)
        return Model(*(array[0] for array in self._fitted.forecast.dense(members)))

    def scenario(self, firms: Any = None, horizon: Any = "1y", **assumptions: Any) -> Scenario:
        """The scenario that goes with `model(firms)`. The firms must share their last date."""
        view = self._outlook(self._fitted.record.firms[self._members(firms)], horizon, assumptions)
        together.require_usable(self._fitted, view)
        blocks = realised(view.blocks)
        if np.ptp(self._fitted.history.last[view.members]) or np.ptp(blocks.exog, axis=0).any():
            raise ModelError("a Scenario has one date and one set of regressors, but these firms differ in theirs")
        (equity, liabilities), (dividends, debt_payments) = blocks.values.T, linearise(blocks).payments.T
        return Scenario(
            equity,
            liabilities,
            blocks.log_rate[0],
            blocks.start[0],
            dividends,
            debt_payments,
            blocks.exog[0],
            bonds=None if view.bonds is None else view.bonds[0],
        )

    def update(self, source: Any, rates: Any = None, **options: Any) -> "Fit":
        """A fit with the same parameters that has taken in new rows: a Panel, or the arguments of `read_panel`."""
        if not isinstance(source, Panel):
            options = {"frequency": self.panel.frequency, "regressors": self.panel.regressors} | options
            source = Reading(is_update=True, **options).panel(source, rates)
        panel = extend_panel(self.panel, source)
        if len(panel.exog) > 1 and self._fitted.record.estimate.one_chain:
            raise InputError(f'the new regressors differ by firm, but structure "{self.structure}" needs shared ones')
        return _restore(panel, self._fitted.record)

    def save(self, path: Any) -> None:
        """Write the parameters and the data to one file, atomically."""
        storage.save(self.panel, self._fitted.record, path)

    def _rows(self, firms: Any) -> Array:
        rows = np.arange(len(self.panel.firms)) if firms is None else self.panel.positions(firms)
        if firms is not None and len(np.unique(rows)) < len(rows):
            raise InputError("firms names a firm twice")
        return rows

    def _members(self, firms: Any) -> Array:
        if firms is None:
            return np.arange(len(self._fitted.members))
        rows, remarks = self._rows(firms), self._fitted.remarks
        if not len(rows):
            raise InputError("name at least one firm")
        if (k := checks.first(self._fitted.member_of[rows] < 0)) is not None:
            row = rows[k]
            raise ModelError(f"{self.panel.firms[row]} has no parameters ({remarks.status[row]}): {remarks.note[row]}")
        return self._fitted.member_of[rows]

    def _outlook(self, firms: Any, horizon: Any, assumptions: dict[str, Any]) -> Outlook:
        periods = to_periods(horizon, self.panel.periods_per_year)
        return outlook(self._fitted, self._rows(firms), periods, Assumptions.from_keywords(assumptions))
