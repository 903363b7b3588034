"""The run configuration."""

from msgspec import Struct

from jaxlgm._errors import InputError

LARGEST_MEAN_REVERSION = 1.0


class Config(Struct, frozen=True, kw_only=True):
    """Settings of a run: the keys of a configuration file."""

    mean_reversion: float = 0.03  # for deals that give none
    tolerance_bp: float = 0.003  # the grid error allowed, in bp of notional

    def __post_init__(self) -> None:
        if not abs(self.mean_reversion) < LARGEST_MEAN_REVERSION:
            raise InputError(f"mean_reversion = {self.mean_reversion} is 100% or more; 3% is written 0.03")
        if not 0 < self.tolerance_bp <= 10:
            raise InputError(f"tolerance_bp = {self.tolerance_bp} must be above 0 and at most 10")
