"""A calibration strategy is a choice of instruments, of what is given, and of strikes."""

from dataclasses import dataclass, replace
from enum import Enum


class Series(Enum):
    DIAGONAL = "diagonal"  # from each call to the deal's end
    COLUMN = "column"  # from each call, for a short tenor
    LONG_COLUMN = "long_column"
    CAPLETS = "caplets"  # on each call
    CUSTOM = "custom"  # the user's own
    ROW = "row"  # from the first call, to each later date

    @property
    def vols(self) -> str:
        return "caplet" if self is Series.CAPLETS else "swaption"


class Given(Enum):
    """The half of the model that one series leaves free."""

    KAPPA = ""
    KAPPA_CURVE = "-kappa-curve"
    H = "-given-h"
    LINEAR_ZETA = "-linear-zeta"
    ZETA = "-given-zeta"


class Strikes(Enum):
    DEAL = "deal"
    ATM = "atm"
    BOUNDARY = "boundary"


class Amortizer(Enum):
    """What stands for an exercise in the diagonal series."""

    NONE = "none"
    RATIO = "ratio"
    PAYOFF = "payoff"
    BASKET_A = "basket-a"
    BASKET_B = "basket-b"

    @property
    def is_basket(self) -> bool:
        return self in (Amortizer.BASKET_A, Amortizer.BASKET_B)


@dataclass(frozen=True)
class Strategy:
    """With two series the first is matched whenever it can be, and nothing is given."""

    series: tuple[Series, ...] = (Series.DIAGONAL,)
    given: tuple[Given, ...] = (Given.KAPPA,)
    strikes: Strikes = Strikes.DEAL
    amortizer: Amortizer = Amortizer.NONE
    adjusted: bool = False  # the options inside coupons take the market's caplet vols

    @property
    def vols(self) -> tuple[str, ...]:
        """The cubes that it reads."""
        return tuple(dict.fromkeys([*(series.vols for series in self.series), *["caplet"] * self.adjusted]))

    @property
    def suits_moments(self) -> bool:
        """Whether moments can calibrate it: a constant κ, and a constant σ or the diagonal swaptions."""
        is_diagonal = replace(self, strikes=Strikes.DEAL, amortizer=Amortizer.NONE) == Strategy()
        is_direct = self.strikes is not Strikes.BOUNDARY and self.amortizer in (Amortizer.NONE, Amortizer.PAYOFF)
        return self == HULL_WHITE or (is_diagonal and is_direct)

    @property
    def is_plain(self) -> bool:
        """The default, or a constant σ."""
        return self in (Strategy(), HULL_WHITE)

    @property
    def kernel(self) -> "Strategy":
        """One strategy for all that differ only in their instruments' dates or their given numbers."""
        series = tuple(Series.COLUMN if each in (Series.LONG_COLUMN, Series.CUSTOM) else each for each in self.series)
        given = tuple(
            {Given.KAPPA_CURVE: Given.H, Given.LINEAR_ZETA: Given.ZETA}.get(each, each) for each in self.given
        )
        return replace(self, series=series, given=given)


HULL_WHITE = Strategy(series=(), given=(Given.KAPPA,))  # a constant κ and σ, with nothing to fit

_SINGLE = (Series.DIAGONAL, Series.COLUMN, Series.CAPLETS, Series.CUSTOM)
_PAIRS = [
    *((first, Series.ROW) for first in _SINGLE),
    (Series.DIAGONAL, Series.COLUMN),
    (Series.DIAGONAL, Series.CAPLETS),
]

STRATEGIES = {
    **{series.value + given.value: Strategy((series,), (given,)) for series in _SINGLE for given in Given},
    **{"row" + given.value: Strategy((Series.ROW,), (given,)) for given in (Given.LINEAR_ZETA, Given.ZETA)},
    **{f"{first.value}+{second.value}": Strategy((first, second), ()) for first, second in _PAIRS},
    "column+column": Strategy((Series.LONG_COLUMN, Series.COLUMN), ()),
    "given-model": Strategy((), (Given.H, Given.ZETA)),
}
