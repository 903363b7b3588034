"""What every way of pricing a batch gives to the measures that need its derivatives."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.market.market_data import CurveFactors

ByCoefficient = Float[ndarray, "deals coefficients"]  # of the projection curve, and then of the discount curve


class VolSlopes(NamedTuple):
    nodes: Int[ndarray, "nodes"]  # flat positions in the padded lattice; those left out have no slope
    values: Float[ndarray, "deals nodes"]


class Slopes(NamedTuple):
    """The slopes of each deal of a batch, per unit of its position. None stands for a number that it does not have."""

    curves: ByCoefficient
    vols: Mapping[tuple[str, str], VolSlopes] = {}  # by kind of option and lattice
    mean_reversion: Float[ndarray, "deals"] | None = None
    kappa_curve: Float[ndarray, "deals pieces"] | None = None
    skew: Float[ndarray, "deals"] | None = None
    credit: Float[ndarray, "deals quotes+1"] | None = None  # in its issuer's quotes, and then in the spread's vol
    issuer: Int[ndarray, "deals"] | None = None  # the place of that issuer in the market
    time_values: Float[ndarray, "swaptions"] | None = None  # in the price of each of its `FittedInstruments`


class Differentiable(Protocol):
    @property
    def slopes(self) -> Slopes: ...

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        """Returns how the slopes in the curves' coefficients change as those move in a `direction`."""
