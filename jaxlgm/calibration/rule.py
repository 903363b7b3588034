"""What a strategy from outside the package decides, in the toolkit's own terms."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxlgm._errors import Note
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.exercise import CallDates

PerSwaption = Float[Array, "swaptions"]


class CustomSwaptions(NamedTuple):
    """The user's swaptions for each deal, in order of expiry."""

    expiry: StepLists
    end: StepLists
    strike: StepLists  # NaN to follow the strategy


class Candidates(NamedTuple):
    """What is known of a deal's instruments when their strikes are to be set.

    Attributes:
        expiry: In years from today.
        tenor: Of each one's swap, in years.
        forward: Its forward rate.
        atm_vol: Its vol at the money, in the type that the market quotes.
        strike: The one that its `Instrument` gave, or else the one that the setting `strikes` gives it.
    """

    expiry: PerSwaption
    tenor: PerSwaption
    forward: PerSwaption
    atm_vol: PerSwaption
    strike: PerSwaption


class Rule(ABC):
    """A choice of swaptions, and of their strikes."""

    @abstractmethod
    def swaptions(self, index: Index, today: int, calls: CallDates, ends: Days) -> tuple[CustomSwaptions, Note]:
        """Returns the swaptions of each deal that has calls, and an error for those whose swaptions cannot be used."""

    @abstractmethod
    def strikes(self, swaptions: Candidates) -> PerSwaption:
        """Returns the strikes of one deal's swaptions, within a program."""
