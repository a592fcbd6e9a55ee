"""What every structure's estimator is told."""

from dataclasses import dataclass

from .. import checks, limits
from ..regimes import Prior


@dataclass(frozen=True)
class Settings:
    prior: Prior | None
    starts: int
    max_iter: int
    tol: float
    seed: int

    def __post_init__(self) -> None:
        checks.whole("starts", self.starts, limit=limits.STARTS)
        checks.whole("max_iter", self.max_iter, limit=limits.ITERATIONS)
        checks.between("tol", self.tol, 0, float("inf"))
        checks.whole("seed", self.seed, 0)
