"""The table `simulation` of the run configuration."""

from typing import Literal

from msgspec import Struct

from jaxlgm._errors import InputError


class Simulation(Struct, frozen=True, kw_only=True):
    paths: int = 32_768
    training_paths: int = 16_384
    outer_paths: int = 512  # of the upper bound
    inner_paths: int = 256
    seed: int = 1
    measure: Literal["spot", "terminal"] | None = None  # None for spot
    rule: Literal["regression", "parametric"] = "regression"

    calibration: Literal["ametrano-joshi", "coterminal", "global"] = "ametrano-joshi"
    displacement: float | None = None  # None fits it to the swaptions' skew
    caplet_priority: float = 0.0
    penalties: tuple[float, float, float, float] = (1.0, 0.1, 0.1, 0.1)
    correlation_floor: float = 0.5
    correlation_decay: float = 0.2
    correlation_power: float = 0.5

    def __post_init__(self) -> None:
        ranges = {
            "paths": (16_384, 1 << 26),
            "training_paths": (1024, 1 << 19),
            "outer_paths": (64, 1 << 16),
            "inner_paths": (2, 1 << 14),
            "seed": (0, 1 << 30),
            "displacement": (0, 5),
            "caplet_priority": (0, 1),
            "correlation_floor": (0, 1),
            "correlation_decay": (0, 10),
            "correlation_power": (0.01, 2),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"{name} = {value} must be from {low:,} to {high:,}")
        if not (self.penalties[0] > 0 and min(self.penalties) >= 0):
            raise InputError("penalties must not be negative, and the first must be positive")
