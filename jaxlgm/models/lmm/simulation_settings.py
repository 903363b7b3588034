"""The table `simulation` of the run configuration."""

from typing import Literal

from msgspec import Struct

from jaxlgm._errors import InputError

# The least and the most that each setting may be. Those without a reason beside them are judgements, which keep out
# values that would be too noisy, too slow, or are likely to be slips.
_RANGES = {
    "paths": (16_384, 1 << 26),  # the least is one chunk of 1,024 paths for each of the 16 Sobol sequences
    "training_paths": (1024, 1 << 19),  # the least is one chunk; all of them are held in memory at once
    "outer_paths": (64, 1 << 16),  # the least is one chunk of outer paths
    "inner_paths": (2, 1 << 14),  # the least is one antithetic pair
    "seed": (0, 1 << 30),
    "displacement": (0, 5),  # from lognormal to as good as normal
    "caplet_priority": (0, 1),  # it is a weight
    "correlation_floor": (0, 1),  # it is a correlation
    "correlation_decay": (0, 10),
    "correlation_power": (0.01, 2),
}


class Simulation(Struct, frozen=True, kw_only=True):
    """The settings of the market models.

    Attributes:
        paths: The number of paths on which a deal is valued.
        training_paths: The number of other paths, on which its rule of exercise is trained.
        outer_paths: The number of paths over which the upper bound is averaged.
        inner_paths: The number of paths from which each of those finds the value of going on.
        seed: The seed of all the random numbers.
        measure: Whether the numeraire is the rolled account ("spot", or None) or the last bond ("terminal").
        rule: The rule of exercise: Longstaff and Schwartz's "regression", or Jäckel's "parametric" boundary.
        calibration: The method of calibration.
        displacement: What is added to each rate to make it lognormal. None fits it to the swaptions' skew.
        caplet_priority: The weight that "ametrano-joshi" gives a caplet that it cannot match with its swaption.
        penalties: The weights that "global" puts on the vols' distance from an abcd shape, and on their changes with
            the time to fixing, with the calendar, and between neighbouring rates.
        correlation_floor: The floor in floor + (1 − floor) exp(−decay · |s₁^power − s₂^power|), which is the
            correlation between rates fixed in s₁ and s₂ years.
        correlation_decay: The decay in that formula.
        correlation_power: The power in that formula.

    Raises:
        InputError: If a setting is out of its range.
    """

    paths: int = 32_768
    training_paths: int = 16_384
    outer_paths: int = 512
    inner_paths: int = 256
    seed: int = 1
    measure: Literal["spot", "terminal"] | None = None
    rule: Literal["regression", "parametric"] = "regression"

    calibration: Literal["ametrano-joshi", "coterminal", "global"] = "ametrano-joshi"
    displacement: float | None = None
    caplet_priority: float = 0.0
    penalties: tuple[float, float, float, float] = (1.0, 0.1, 0.1, 0.1)
    correlation_floor: float = 0.5
    correlation_decay: float = 0.2
    correlation_power: float = 0.5

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise InputError(f"{name} = {value} must be from {least:,} to {most:,}")
        # The other penalties are on differences of vols, so without the first the least penalty has no one solution.
        on_distance = self.penalties[0]
        if not (on_distance > 0 and min(self.penalties) >= 0):
            raise InputError("penalties must not be negative, and the first must be positive")
