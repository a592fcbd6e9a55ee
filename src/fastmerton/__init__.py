"""Default probabilities and equity and debt values from a regime-switching Merton model with a stochastic rate."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import plots, regimes
    from .backtesting.result import Backtest
    from .backtesting.run import backtest
    from .backtesting.training import fit_maps
    from .baselines.barriers import black_cox, credit_grades
    from .baselines.classic import classic_merton, naive_distance_to_default
    from .baselines.prices import merton_from_prices
    from .errors import (
        DependencyError,
        EstimationError,
        FastMertonError,
        FastMertonWarning,
        InputError,
        LimitError,
        ModelError,
        SavedFitError,
    )
    from .estimation.recipe import Recipe
    from .files.sec import read_sec
    from .files.writer import write_table
    from .fits.fit import Fit, fit, load
    from .model.assumptions import WhatIf
    from .model.scenario import Scenario
    from .panel.build import read_panel
    from .panel.checkup import Checkup, check
    from .panel.panel import Panel
    from .panel.simulated import simulate_universe
    from .parallel import threads
    from .portfolios.portfolio import Portfolio
    from .real_world.calibration import Calibration
    from .real_world.maps import Maps
    from .regimes import Prior, Sampler
    from .report.page import write_report
    from .risk.joint import orthant_probability
    from .risk.model import Model
    from .timeline.history import history

__all__ = [
    "Backtest",
    "Calibration",
    "Checkup",
    "DependencyError",
    "EstimationError",
    "FastMertonError",
    "FastMertonWarning",
    "Fit",
    "InputError",
    "LimitError",
    "Maps",
    "Model",
    "ModelError",
    "Panel",
    "Portfolio",
    "Prior",
    "Recipe",
    "Sampler",
    "SavedFitError",
    "Scenario",
    "WhatIf",
    "backtest",
    "black_cox",
    "check",
    "classic_merton",
    "credit_grades",
    "fit",
    "fit_maps",
    "history",
    "load",
    "merton_from_prices",
    "naive_distance_to_default",
    "orthant_probability",
    "plots",
    "read_panel",
    "read_sec",
    "regimes",
    "simulate_universe",
    "threads",
    "write_report",
    "write_table",
]

# A name is imported when it is first used, so that `import fastmerton` and `fastmerton --help` take no time.
_HOMES = {
    "backtesting.result": "Backtest",
    "backtesting.run": "backtest",
    "estimation.recipe": "Recipe",
    "files.writer": "write_table",
    "model.scenario": "Scenario",
    "panel.build": "read_panel",
    "panel.checkup": "Checkup check",
    "files.sec": "read_sec",
    "real_world.maps": "Maps",
    "backtesting.training": "fit_maps",
    "baselines.barriers": "black_cox credit_grades",
    "baselines.prices": "merton_from_prices",
    "timeline.history": "history",
    "model.assumptions": "WhatIf",
    "panel.panel": "Panel",
    "panel.simulated": "simulate_universe",
    "parallel": "threads",
    "regimes": "Prior Sampler",
    "report.page": "write_report",
    "real_world.calibration": "Calibration",
    "fits.fit": "Fit fit load",
    "portfolios.portfolio": "Portfolio",
    "baselines.classic": "classic_merton naive_distance_to_default",
    "risk.joint": "orthant_probability",
    "risk.model": "Model",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # type checkers would take it as leave to accept any name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'fastmerton' has no attribute {name!r}")
        if name in ("plots", "regimes"):
            return importlib.import_module(f".{name}", __name__)
        home = next((module for module, names in _HOMES.items() if name in names.split()), "errors")
        globals()[name] = value = getattr(importlib.import_module(f".{home}", __name__), name)
        return value
