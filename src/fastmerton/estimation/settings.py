"""What the estimators are told."""

from dataclasses import dataclass
from typing import Any, Self

from .. import checks, limits
from ..regimes import Prior
from ..regimes.prior import resolve_prior
from .recipe import Recipe, resolve_recipe

STARTS, MAX_ITER, TOL = 4, 500, 1e-6


@dataclass(frozen=True)
class Settings:
    regimes: int | None  # None chooses by BIC
    structure: str
    seed: int
    prior: Prior | None
    recipe: Recipe | None
    starts: int
    max_iter: int
    tol: float

    @classmethod
    def checked(
        cls,
        regimes: Any,
        structure: Any,
        seed: Any,
        prior: Any,
        recipe: Any,
        starts: Any = STARTS,
        max_iter: Any = MAX_ITER,
        tol: Any = TOL,
    ) -> Self:
        by_bic = isinstance(regimes, str) and regimes == "auto"
        return cls(
            None if by_bic else checks.whole("regimes", regimes, limit=limits.REGIMES),
            structure,
            checks.whole("seed", seed, 0),
            resolve_prior(prior),
            resolve_recipe(recipe, prior is not None),
            checks.whole("starts", starts, limit=limits.STARTS),
            checks.whole("max_iter", max_iter, limit=limits.ITERATIONS),
            checks.between("tol", tol, 0, float("inf")),
        )
