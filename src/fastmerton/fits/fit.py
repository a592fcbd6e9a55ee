"""`fit`, `load`, and the object that they return."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from .. import validate
from ..arrays import Array, first_true
from ..assessment.build import Method, risk_table
from ..assessment.credit_columns import CREDIT_COLUMNS, calibrated
from ..credit.calibration import Calibration
from ..credit.maps import Maps, resolve_maps
from ..errors import InputError, ModelError
from ..estimation.fitted import Fitted, Record
from ..estimation.posterior import resolve_sampler
from ..estimation.recipe import Recipe, keeps_to_the_market
from ..estimation.selection import estimate
from ..estimation.settings import MAX_ITER, STARTS, TOL, Settings
from ..formats.aligned import Text, as_html
from ..formats.dates import Date
from ..formats.sheet import Notice
from ..formats.sources import FilePath, Source
from ..kernels.support.small_jobs import job
from ..panel.panel import Firms, Panel, require_panel
from ..panel.periods import Span, Spans, to_horizons, to_periods
from ..panel.reading import Reading
from ..panel.update import extend_panel
from ..portfolio import dependence, risk, together
from ..portfolio.exposures import read_exposures
from ..regimes import Prior, Sampler
from ..structural import exact, joint
from ..structural.assumptions import Assumptions, WhatIf
from ..structural.linear import linearise, realised
from ..structural.model import Model
from ..structural.outlook import Outlook, outlook, outlooks
from ..structural.scenario import Scenario
from . import effort, storage, summary

if TYPE_CHECKING:
    from distributed import Client

_SUMMARY_FIRMS = 10
_WITHOUT_SIZE = (
    "No money_unit (--money-unit) is given, so the real-world figures leave out the firms' size. Stating it ranks "
    "firms better, and keeps those of large firms from being several times too high."
)


Basis: TypeAlias = Literal["pd", "default_frequency"]


def fit(
    panel: Panel,
    regimes: int | Literal["auto"] = 2,
    structure: Literal["auto", "full", "separate", "factor"] = "auto",
    seed: int = 0,
    *,
    prior: Prior | Literal["weak"] | None = "weak",
    recipe: Recipe | Literal["auto"] | None = "auto",
    as_of: Date | None = None,
    starts: int = STARTS,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    client: "Client | None" = None,
) -> "Fit":
    """Estimate the regime-switching Merton model by EM.

    Parameters
    ----------
    panel : Panel
        From `read_panel`.
    regimes : int or "auto", default 2
        "auto" chooses from 1 to 4 by BIC.
    structure : {"auto", "full", "separate", "factor"}, default "auto"
        How firms are tied together: by one covariance matrix, not at all, or by market factors. "auto" takes the
        richest that the data support.
    seed : int, default 0
        For EM's starting points.
    prior : Prior, "weak" or None, default "weak"
        None is the paper's maximum likelihood, and turns the recipe off unless one is given.
    recipe : Recipe, "auto" or None, default "auto"
        How the estimates are adjusted before they forecast. None uses them as they are.
    as_of : date or text, optional
        Use only what was known on this date.
    starts : int, default 4
        Starting points for EM.
    max_iter : int, default 500
        EM's iterations from each.
    tol : float, default 1e-6
        The gain in log-likelihood under which EM stops.
    client : distributed.Client, optional
        Spreads the firms of a "separate" fit over a Dask cluster.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If an option is out of range.
    EstimationError
        If no firm has usable figures, or the data cannot support the structure. One bad firm only gets a status.

    References
    ----------
    Gankhuu, "The Merton's Default Risk Model for Public Company".

    Examples
    --------
    >>> fm.fit(panel, as_of="2020-12-31")
    <Fit of 8 firms: structure factor, regimes 2>
    """
    settings = Settings.checked(regimes, structure, seed, prior, recipe, starts, max_iter, tol)
    panel = require_panel(panel)
    panel = panel if as_of is None else panel.until(as_of)
    with job(math.inf if client else effort.of_fitting(panel, settings)):
        fitted = estimate(panel, settings, client)
    for notice in *fitted.notices, *(Notice(note, not note.startswith("Using")) for note in fitted.record.notes):
        notice.announce()
    if panel.money_unit is None:
        Notice(_WITHOUT_SIZE, guess=False).announce()
    return Fit(panel, fitted.record, fitted)


def load(path: FilePath) -> "Fit":
    """Open a fit that `Fit.save` wrote, in this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : path
        The saved fit.

    Returns
    -------
    Fit

    Raises
    ------
    SavedFitError
        If the file is damaged, or from a later release.

    Examples
    --------
    >>> fit.save("fit.zip")
    >>> fm.load("fit.zip").assess().equals(fit.assess())
    True
    """
    loaded = Fit(*storage.load(path))
    if not keeps_to_the_market(loaded._record.recipe):  # a fit of the first release may have to say that it is outdated
        _ = loaded.notes
    return loaded


class Fit:
    """An estimated model with its data, as `fit` and `load` return it.

    Attributes
    ----------
    panel : Panel
    structure : str
    regimes : int
    converged : bool
    log_likelihood : float
    criteria : dict
        BIC by number of regimes.
    notes : tuple of str
        What holds for the whole run. A row's `note` has only what is special to it.
    """

    def __init__(self, panel: Panel, record: Record, fitted: Fitted | None = None) -> None:
        self.panel, self._record = panel, record
        self.structure: str = record.estimate.name
        self.regimes: int = record.estimate.regimes
        self.converged: bool = bool(record.estimate.converged.all())
        self.log_likelihood: float = float(record.estimate.log_likelihood.sum())
        self.criteria: dict[int, float] = dict(record.criteria)
        if fitted is not None:
            self._fitted = fitted

    @cached_property
    def _fitted(self) -> Fitted:
        """Worked out when first needed, so that a fit which is only loaded, updated or saved costs no pass."""
        with job(effort.of_reading(self.panel)):
            fitted = Fitted.of(self.panel, self._record)
        for notice in fitted.notices:
            notice.announce()
        return fitted

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [*self.panel.notes, *self._record.notes, *(notice.text for notice in self._fitted.notices)]
        if self.panel.money_unit is None:
            notes.append(_WITHOUT_SIZE)
        return tuple(notes)

    def __repr__(self) -> str:
        return f"<Fit of {len(self._record.firms):,} firms: structure {self.structure}, regimes {self.regimes}>"

    def _repr_html_(self) -> str:
        riskiest = self.assess().nlargest(10, "default_frequency")[["firm", "date", *CREDIT_COLUMNS, "pd"]]
        return as_html([repr(self)[1:-1], *summary.facts(self._fitted), "The riskiest firms at one year:"], riskiest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.panel, self._record)

    def assess(
        self,
        horizon: Spans = "1y",
        *,
        firms: Firms | None = None,
        method: Literal["auto", "enumerate", "transform", "simulate"] = "auto",
        posterior: Sampler | bool = False,
        samples: int = exact.SAMPLES,
        seed: int = 0,
        calibration: Calibration | None = None,
        maps: Maps | None = None,
        details: bool = False,
        client: "Client | None" = None,
        **assumptions: Unpack[WhatIf],
    ) -> pd.DataFrame:
        """Each firm's default probability, rating, spread and values.

        Act on `default_frequency`, `implied_rating` and `fair_spread`. `pd` is the model's chance that assets end below
        the threshold, which is not a rate of bankruptcy. docs/columns.md explains every column.

        Parameters
        ----------
        horizon : span or list of spans, default "1y"
            A number of periods, or text such as "1y", "2q" or "6m".
        firms : name or list of names, optional
            By default, all.
        method : {"auto", "enumerate", "transform", "simulate"}, default "auto"
            How the regime paths are summed. "simulate" uses the exact dynamics, with no linearisation.
        posterior : bool or Sampler, default False
            Average over the parameters, and add credible intervals.
        samples : int, default 100,000
            Paths for "simulate".
        seed : int, default 0
            For "simulate" and the posterior.
        calibration : Calibration, optional
            Gives `default_frequency` at its own horizon in place of the maps, and leaves it empty at the others.
        maps : Maps, optional
            For the real-world figures. By default, the shipped ones.
        details : bool, default False
            Add the bond, the put, the errors of the values, and each input's share in `default_frequency`.
        client : distributed.Client, optional
            Spreads a simulation or the posterior over a Dask cluster.
        **assumptions
            See `WhatIf`: threshold, face, dividends, debt_payments, exog, start_regime, equity_shock, rate_shift,
            regime_weights and curve.

        Returns
        -------
        DataFrame
            A row for each firm and horizon. A firm without a `pd` has its reason in `status` and `note`.

        Raises
        ------
        InputError
            If a horizon, a firm or an option cannot be used.

        Examples
        --------
        >>> table = fit.assess(["1y", "5y"], equity_shock=-0.3)
        >>> list(table.columns[-3:])
        ['default_frequency', 'implied_rating', 'fair_spread']
        """
        year = self.panel.periods_per_year
        horizons = to_horizons(horizon, year)
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                raise InputError("calibration must be a Calibration: see Calibration.load and Backtest.calibration")
            if not np.isclose(np.divide(horizons, year), calibration.years).any():
                raise InputError(
                    f"the calibration holds for {calibration.years:g} years, which is not among the horizons"
                )
        how = Method(method, samples, seed, resolve_sampler(posterior, seed), client)
        rows, given = self._rows(firms), Assumptions.from_keywords(assumptions)
        with job(math.inf if posterior else effort.of_assessing(len(rows), self.regimes, [*{*horizons, year}], method)):
            table = risk_table(
                outlooks(self._fitted, rows, horizons[-1], given), horizons, how, resolve_maps(maps), details
            )
        return table if calibration is None else calibrated(table, calibration, year)

    def joint_default_probability(
        self,
        firms: Firms,
        horizon: Span = "1y",
        *,
        basis: Basis = "pd",
        maps: Maps | None = None,
        posterior: Sampler | bool = False,
        seed: int = 0,
        tolerance: float = joint.TOLERANCE,
        **assumptions: Unpack[WhatIf],
    ) -> joint.Probability:
        """The chance that all the named firms default by the horizon.

        Parameters
        ----------
        firms : list of names
            Up to 500.
        horizon : span, default "1y"
            A number of periods, or text such as "1y".
        basis : {"pd", "default_frequency"}, default "pd"
            What a default is. With "default_frequency", each firm has its real-world probability, and firms fail
            together as their equity moves together.
        maps : Maps, optional
            For that basis. By default, the shipped ones.
        posterior : bool or Sampler, default False
            Average over the parameters. It needs the basis "pd".
        seed : int, default 0
            For the sampling that three or more firms need.
        tolerance : float, default 0.002
            The relative standard error at which sampling stops.
        **assumptions
            See `WhatIf`.

        Returns
        -------
        Probability
            `.value` and its standard `.error`; with the posterior, `.low` and `.high` too.

        Raises
        ------
        ModelError
            If a firm has no probability, or the structure is "separate".

        Examples
        --------
        >>> both = fit.joint_default_probability(["SIM0001", "SIM0002"], "5y", basis="default_frequency")
        >>> 0 < both.value < 0.01
        True
        """
        if sampler := resolve_sampler(posterior, seed):
            if validate.choice("basis", basis, dependence.BASES) != "pd":
                raise InputError('the posterior of a joint default needs basis="pd"')
            return together.posterior_joint(self._fitted, self._outlook(firms, horizon, assumptions), sampler)
        return joint.joint_default(*self._group(firms, horizon, basis, maps, assumptions), seed, tolerance)

    def pairwise_defaults(
        self,
        firms: Firms,
        horizon: Span = "1y",
        *,
        basis: Basis = "pd",
        maps: Maps | None = None,
        seed: int = 0,
        tolerance: float = joint.TOLERANCE,
        **assumptions: Unpack[WhatIf],
    ) -> pd.DataFrame:
        """How each pair of the named firms defaults together.

        Parameters
        ----------
        firms, horizon, basis, maps, seed, tolerance, **assumptions
            As in `joint_default_probability`, with the same defaults.

        Returns
        -------
        DataFrame
            A row for each ordered pair: firm, other, pd (on the basis asked for), joint_pd, joint_pd_error, the
            default correlation, and pd_given_other.

        Raises
        ------
        ModelError
            If a firm has no probability, or the structure is "separate".

        Examples
        --------
        >>> pairs = fit.pairwise_defaults(["SIM0001", "SIM0002"], basis="default_frequency")
        >>> bool((pairs["pd_given_other"] > pairs["pd"]).all())
        True
        """
        rows = self._rows(firms)
        pairs = joint.pairwise_defaults(
            *self._group(self.panel.firms[rows], horizon, basis, maps, assumptions), seed, tolerance
        )
        return together.pair_table(self.panel.firms[rows], pairs)

    def portfolio(
        self,
        exposures: Source,
        horizon: Span = "1y",
        *,
        basis: Basis = "pd",
        maps: Maps | None = None,
        lgd: float | None = None,
        levels: Sequence[float] = risk.LEVELS,
        samples: int = risk.SAMPLES,
        seed: int = 0,
        client: "Client | None" = None,
        **assumptions: Unpack[WhatIf],
    ) -> risk.Portfolio:
        """The distribution of a portfolio's defaults and loss, its tail, and each firm's part in it.

        Parameters
        ----------
        exposures : path, table, or dict by firm
            `firm`, `exposure` in any unit of money, and `lgd` from 0 to 1. A firm's rows add up.
        horizon : span, default "1y"
            A number of periods, or text such as "1y".
        basis : {"pd", "default_frequency"}, default "pd"
            What a default is. Take "default_frequency" for real losses: each firm then has its real-world probability,
            and firms fail together as their equity moves together.
        maps : Maps, optional
            For that basis. By default, the shipped ones.
        lgd : float, optional
            The loss given default where the table has none.
        levels : list of float, default (0.95, 0.99, 0.999)
            Of value at risk and expected shortfall.
        samples : int, default 200,000
            Scenarios. Half are drawn towards the highest level's tail.
        seed : int, default 0
            For the scenarios.
        client : distributed.Client, optional
            Spreads them over a Dask cluster.
        **assumptions
            See `WhatIf`.

        Returns
        -------
        Portfolio

        Raises
        ------
        InputError
            If the exposures cannot be read.
        ModelError
            If no firm has a probability, or the structure is "separate". Single firms without one are left out, with
            a warning.

        References
        ----------
        Glasserman and Li (2005), "Importance sampling for portfolio credit risk", Management Science 51.

        Examples
        --------
        >>> risk = fit.portfolio({"SIM0001": 50, "SIM0002": 80}, "5y", lgd=0.6, basis="default_frequency")
        >>> 0 < risk.expected_loss < 5
        True
        """
        periods, given = to_periods(horizon, self.panel.periods_per_year), Assumptions.from_keywords(assumptions)
        how, book = risk.Sampling.checked(levels, samples, seed, client), read_exposures(exposures, lgd)
        return risk.portfolio_risk(self._fitted, book, periods, given, _maps_for(basis, maps), how)

    def summary(self, firms: Firms | None = None, *, posterior: Sampler | bool = False) -> Text:
        """The fit in words, with its estimates.

        Parameters
        ----------
        firms : name or list of names, optional
            Whose estimates to show. By default, the first ten firms'.
        posterior : bool or Sampler, default False
            Give credible intervals in place of standard errors.

        Returns
        -------
        str

        Raises
        ------
        ModelError
            If a named firm has no parameters.

        Examples
        --------
        >>> fit.summary().splitlines()[0]
        'Structure factor, 2 regimes, calm to stressed; conjugate prior'
        """
        members = self._members(firms)[: _SUMMARY_FIRMS if firms is None else None]
        return summary.summary_text(self._fitted, members, resolve_sampler(posterior, 0))

    def parameters(self, firms: Firms | None = None, *, posterior: Sampler | bool = False) -> pd.DataFrame:
        """The estimates before the recipe adjusts them. Drifts and volatilities are annual.

        Parameters
        ----------
        firms : name or list of names, optional
            By default, all that were fitted.
        posterior : bool or Sampler, default False
            Take the errors from the posterior, and add `low` and `high`. Otherwise they take the regimes as known.

        Returns
        -------
        DataFrame
            A row for each firm, regime and parameter, with `estimate` and `standard_error`.

        Raises
        ------
        ModelError
            If a named firm has no parameters.

        Examples
        --------
        >>> list(fit.parameters("SIM0001").columns)
        ['firm', 'regime', 'parameter', 'estimate', 'standard_error']
        """
        return summary.parameter_table(self._fitted, self._some_members(firms), resolve_sampler(posterior, 0))

    def regime_probabilities(self, firms: Firms | None = None, *, smoothed: bool = True) -> pd.DataFrame:
        """The probability of each regime, from the calmest to the most volatile, over time.

        Parameters
        ----------
        firms : name or list of names, optional
            It matters only where each firm has its own regimes. By default, all.
        smoothed : bool, default True
            Use all the data. False uses the data up to each date.

        Returns
        -------
        DataFrame
            A column for each regime, by date; for several firms of a "separate" fit, by firm and date.

        Raises
        ------
        ModelError
            If a named firm has no parameters.

        Examples
        --------
        >>> list(fit.regime_probabilities().columns)
        ['regime_0', 'regime_1']
        """
        return summary.regime_table(self._fitted, self._some_members(firms), smoothed)

    def model(self, firms: Firms | None = None) -> Model:
        """The dense model that forecasts for some firms. With a recipe, its last regressor marks the first year.

        Parameters
        ----------
        firms : name or list of names, optional
            By default, all that were fitted.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If a firm has no parameters, or several are named in a "separate" fit.

        Examples
        --------
        >>> fit.model(["SIM0001", "SIM0002"])
        <Model of 2 firms with 2 regimes>
        """
        members = self._some_members(firms)
        together.require_one_chain(self._fitted, len(members))
        joint.check_size(len(members), 1, self.regimes)
        return Model(*(array[0] for array in self._fitted.forecast.dense(members)))

    def scenario(self, firms: Firms | None = None, horizon: Span = "1y", **assumptions: Unpack[WhatIf]) -> Scenario:
        """The scenario that goes with `model(firms)`.

        Parameters
        ----------
        firms : name or list of names, optional
            By default, all that were fitted.
        horizon : span, default "1y"
            A number of periods, or text such as "1y".
        **assumptions
            See `WhatIf`.

        Returns
        -------
        Scenario

        Raises
        ------
        ModelError
            If the firms differ in their last date or their regressors.

        Examples
        --------
        >>> fit.scenario("SIM0001", "2y").horizon
        8
        """
        view = self._outlook(self._fitted.record.firms[self._some_members(firms)], horizon, assumptions)
        together.require_usable(self._fitted, view)
        blocks = realised(view.blocks)
        if np.ptp(self._fitted.member_returns.last[view.members]) or np.ptp(blocks.exog, axis=0).any():
            raise ModelError("a Scenario has one date and one set of regressors, but these firms differ in theirs")
        (equity, liabilities), (dividends, debt_payments) = blocks.values.T, linearise(blocks).payments.T
        today = equity, liabilities, blocks.log_rate[0], blocks.start[0]
        return Scenario(
            *today, dividends, debt_payments, blocks.exog[0], bonds=None if view.bonds is None else view.bonds[0]
        )

    def update(
        self, source: Source | Panel | None = None, rates: Source | float | None = None, **options: object
    ) -> "Fit":
        """A new fit that has taken in new rows without estimating again. The filter and the volatilities move on.

        Parameters
        ----------
        source : Panel, path, open file or table, optional
            The new rows. They may hold market values alone, long or as dates by firms. Where a firm's date is there
            already, the new row holds.
        rates : path, table or number, optional
            As in `read_panel`. By default the fit's latest rate holds on.
        **options
            The other keywords of `read_panel`. With `market_values`, no `source` is needed.

        Examples
        --------
        >>> today = {"date": ["2026-01-20"], "firm": ["SIM0001"], "equity": [900.0]}
        >>> str(fit.update(today, rates=0.03).assess(firms="SIM0001")["date"][0].date())
        '2026-01-20'
        """
        new = source if isinstance(source, Panel) else Reading(source, rates, self.panel, **options).panel()
        panel = extend_panel(self.panel, new)
        if panel.shared_exog is None and self._record.estimate.one_chain:
            raise InputError(f'the new regressors differ by firm, but structure "{self.structure}" needs shared ones')
        newcomers = map(str, new.firms[self.panel.find(new.firms) < 0])
        return Fit(panel, replace(self._record, newcomers=(*self._record.newcomers, *newcomers)))

    def save(self, path: FilePath) -> None:
        """Write the parameters and the data to one file, atomically. `load` opens it.

        Parameters
        ----------
        path : path
            The file, which is a zip archive.

        Raises
        ------
        InputError
            If it cannot be written.

        Examples
        --------
        >>> fit.save("fit.zip")
        """
        storage.save(self.panel, self._record, path)

    def _rows(self, firms: Firms | None) -> Array:
        rows = np.arange(len(self.panel.firms)) if firms is None else self.panel.positions(firms)
        if firms is not None and len(np.unique(rows)) < len(rows):
            raise InputError("firms names a firm twice")
        return rows

    def _members(self, firms: Firms | None) -> Array:
        if firms is None:
            return np.arange(len(self._fitted.members))
        rows, remarks = self._rows(firms), self._fitted.remarks
        if not len(rows):
            raise InputError("name at least one firm")
        if (k := first_true(self._fitted.member_of[rows] < 0)) is not None:
            row = rows[k]
            raise ModelError(f"{self.panel.firms[row]} has no parameters ({remarks.status[row]}): {remarks.note[row]}")
        return self._fitted.member_of[rows]

    def _some_members(self, firms: Firms | None) -> Array:
        if not len(members := self._members(firms)):
            raise ModelError("no firm has parameters, because none has enough returns")
        return members

    def _outlook(self, firms: Firms | None, horizon: Span, assumptions: WhatIf, least_horizon: int = 0) -> Outlook:
        periods = to_periods(horizon, self.panel.periods_per_year)
        return outlook(self._fitted, self._rows(firms), periods, Assumptions.from_keywords(assumptions), least_horizon)

    def _group(self, firms: Firms, horizon: Span, basis: str, maps: Maps | None, assumptions: WhatIf) -> together.Group:
        if (maps := _maps_for(basis, maps)) is None:
            return together.group(self._fitted, self._outlook(firms, horizon, assumptions))
        view = self._outlook(firms, horizon, assumptions, self.panel.periods_per_year)
        return dependence.named_group(self._fitted, view, maps)


def _maps_for(basis: str, maps: Maps | None) -> Maps | None:
    return None if validate.choice("basis", basis, dependence.BASES) == "pd" else resolve_maps(maps)
