"""The part of a run's configuration that models and engines read."""

from typing import Any, Literal

from msgspec import Struct

from jaxlgm._errors import InputError

LARGEST_MEAN_REVERSION = 1.0  # a κ of 100% or more is almost surely a percentage written as a decimal
SOLVERS = ("spectral", "hagan", "pde")

_LARGEST_TOLERANCE_BP = 10  # the coarsest grid is already better than this
_RESOLUTIONS = (0.1, 8)  # fewer points cannot hold a step's Gaussian, and more only exhaust memory
_MOST_FACTORS = 120  # one for each rate of the largest market model


class Settings(Struct, frozen=True, kw_only=True):
    """The model, and how accurately it is solved. `Config` documents each field, and adds those that readers use."""

    mean_reversion: float = 0.03
    tolerance_bp: float = 0.003
    solver: Literal["spectral", "hagan", "pde"] = "spectral"
    resolution: float = 1.0

    model: str = "lgm"
    skew: float | None = None
    second_factor: Any = None  # a table as the user wrote it, which the two-factor model parses
    factors: int = 3
    upper_bound: bool = False
    simulation: Any = None  # a table as the user wrote it, which the market models parse

    def __post_init__(self) -> None:
        if not abs(self.mean_reversion) < LARGEST_MEAN_REVERSION:
            raise InputError(f"mean_reversion = {self.mean_reversion} is 100% or more; 3% is written 0.03")
        if not 0 < self.tolerance_bp <= _LARGEST_TOLERANCE_BP:
            raise InputError(f"tolerance_bp = {self.tolerance_bp} must be above 0 and at most {_LARGEST_TOLERANCE_BP}")
        if self.solver not in SOLVERS:
            raise InputError(f"solver = {self.solver!r} is not one of {', '.join(SOLVERS)}")
        if not 1 <= self.factors <= _MOST_FACTORS:
            raise InputError(f"factors = {self.factors} must be from 1 to {_MOST_FACTORS}")
        lowest, highest = _RESOLUTIONS
        if not lowest <= self.resolution <= highest:
            raise InputError(f"resolution = {self.resolution} must be from {lowest} to {highest}")
