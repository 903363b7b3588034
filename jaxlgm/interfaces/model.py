"""What a model must offer. Each one is listed in `jaxlgm.models`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from jaxlgm.calibration.strategy import Strategy
from jaxlgm.interfaces.columns import Limit, Number
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settings import LARGEST_MEAN_REVERSION, Settings
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quotes import VolQuotes


class Parameter(NamedTuple):
    """A number of the model that a deal may give in a column, and a run in the setting of the same name."""

    column: Number
    bucket: str  # the `measure` of its row in the risk table
    bump: float  # the move that this row is for


MEAN_REVERSION = Parameter(
    Number(
        "mean_reversion",
        "κ (from the [configuration](calibration.md#the-run-configuration), else 0.03)",
        aliases=("kappa",),
        limits=(Limit(lambda kappa: abs(kappa) >= LARGEST_MEAN_REVERSION, "{} is 100% or more; write 0.03 or 3%"),),
    ),
    bucket="kappa",
    bump=0.01,
)


class DealTraits(NamedTuple):
    """What a model is told of some like deals, to judge whether it can price them."""

    needs_lgm: bool  # no other model with a grid can price the product
    suits_paths: bool  # the product can be simulated
    suits_two_factors: bool
    has_calls: bool
    strategy: Strategy
    vols: Mapping[str, VolQuotes]  # of their index, by kind of option


class Objection(NamedTuple):
    """Why some deals cannot be priced, or what they must be warned of."""

    text: str
    fatal: bool = True


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A model under the settings of one run. Making one raises `InputError` if it cannot use them."""

    name: ClassVar[str]  # its value of the setting `model`
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # beyond the mean reversion, which every deal has
    suits_moments: ClassVar[bool] = False  # it is LGM, which is what the engine on moments calibrates
    has_second_factor: ClassVar[bool] = False  # so its `Calibrated` has `two_factors`
    is_simulated: ClassVar[bool] = False  # so it gives only prices, first-order risks and explanations

    settings: Settings

    @classmethod  # noqa: B027 (a model may have no settings of its own)
    def check_settings(cls, settings: Settings) -> None:
        """Raises `InputError` if a setting of this model is bad, or is given to another. Every run asks every model."""

    def for_deals(self, given: Collection[str]) -> "Model":
        """Returns the model for the deals that give these of its `parameters` in their own columns."""
        return self

    def on_market(self, market: MarketData, index: str) -> "Model":
        """Returns the model for the deals on one index, with whatever it fits once to that index's quotes."""
        return self

    def objections(self, deals: DealTraits) -> Iterator[Objection]:
        """Yields the reasons for which it refuses some deals, or warns them."""
        yield from ()

    def adapted(self, strategy: Strategy) -> Strategy:
        """Returns the part of a deal's strategy that it follows."""
        return strategy

    @abstractmethod
    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        """Yields the options with their calibration instruments, in the layout of the engine that will value them."""
