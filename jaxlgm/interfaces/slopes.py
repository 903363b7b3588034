"""What a valuation tells of its derivatives and its calibration, whichever engine made it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.calibration.problem import Fit
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.ragged import Ragged
from jaxlgm.market.exchange import Exchange

LatticeName = tuple[str, str, str]  # an index, a kind of option, and one lattice of its vols
ByCoefficient = Float[ndarray, "deals *replicates coefficients"]  # of a projection curve, then of its discount curve


class VolSlopes(NamedTuple):
    """The slopes in some nodes of a lattice of vols. The nodes that are left out have none."""

    nodes: Int[ndarray, "nodes"]  # flat positions in the padded lattice
    values: Float[ndarray, "deals *replicates nodes"]

    @classmethod
    def everywhere(cls, values: Float[ndarray, "deals *replicates nodes"]) -> "VolSlopes":
        """Returns the slopes in every node of a lattice."""
        return cls(np.arange(values.shape[-1]), values)


class CreditSlopes(NamedTuple):
    """The slopes in the credit of each deal's issuer."""

    issuer: Int[ndarray, "deals"]  # its place in the market, from one
    values: Float[ndarray, "deals quotes+1"]  # in each of its quotes, and then in the vol of its spread


class Slopes(NamedTuple):
    """The first derivatives of each deal of a batch, per unit of its position."""

    curves: Mapping[str, ByCoefficient]  # by index
    vols: Mapping[LatticeName, VolSlopes] = {}
    parameters: Mapping[str, PerDeal] = {}  # by the name of a model's parameter
    kappa_curve: Float[ndarray, "deals pieces"] | None = None
    credit: CreditSlopes | None = None
    exchanges: Mapping[str, Exchange] = {}  # by pair; each field holds the slopes in that field
    instruments: Float[ndarray, "swaptions"] | None = None  # in the price of each of its `FittedInstruments`
    is_simulated: bool = False  # each array has a second axis, of independent estimates


class FittedInstruments(NamedTuple):
    """The calibration instruments of a batch, end to end, deal by deal."""

    deals: Ragged
    strategy: Strategy
    series: Int[ndarray, "swaptions"]  # the place of each one's series in the strategy
    fit: Fit

    def series_names(self) -> pl.Series:
        """Returns the name of each instrument's series."""
        return pl.Series([series.value for series in self.strategy.series]).gather(self.series)

    def worst_miss(self) -> PerDeal:
        """Returns each deal's largest gap between the model's normal vol and the market's, in bp."""
        return 1e4 * self.deals.largest(np.abs(self.fit.model_vol - self.fit.market_vol))
