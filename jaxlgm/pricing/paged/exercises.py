"""What a product must supply for its options to be priced on moments."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

from jax import Array
from jaxtyping import Float, Int

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray
from jaxlgm.calibration.moments.diagonal import ValuedExercises
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Slots

PayoffTable = Float[Array, "ROWS calls"]  # for each call, the rows that `roll_segment` takes


class Conditions(NamedTuple):
    """What may change between two runs on one page, beside the market."""

    layer: Int[AnyArray, "deals"]  # of each deal, if the market is a stack
    hazard: Float[AnyArray, "knots deals"] | None = None  # of its issuer, integrated up to each of that one's quotes
    spread: Float[AnyArray, "deals"] | None = None  # added to the discount rates of a deal that has an issuer


class PagedExercises(ValuedExercises, Protocol):
    """The exercises of a page of deals, valued on today's curves."""

    def tables(
        self, table_of: Callable[[ValuedExercises], PayoffTable]
    ) -> tuple[Float[Array, "sets ROWS calls"], Float[Array, "sets deals"]]:
        """Returns the table of payoffs, and the value of what comes with a long position in each option.

        The first set gives the price. A product may add others, in the same model, for its extra figures.
        """


@pytree
class ListedExercises(ABC):
    """The exercises of some deals as lists of flows. The lists are `Lists` on the host, and `Listed` in a program."""

    has_europeans: ClassVar[bool]  # each call alone is quoted as a European, and a deal with one call needs no grid

    @property
    @abstractmethod
    def call_slots(self) -> Slots:
        """Where each deal's calls lie on the page, within a program."""

    @abstractmethod
    def valued(self, curves: Curves, conditions: Conditions) -> PagedExercises:
        """Returns the flows of a page on today's curves, within a program."""
