"""A calibration strategy is a choice of instruments, of what is given, and of strikes.

The model has two halves, H and ζ. One series of instruments fixes one of them, so the other must be given. Two series
fix both.
"""

from dataclasses import dataclass, replace
from enum import Enum

from jaxlgm.calibration.rule import Rule


class Series(Enum):
    """A set of calibration instruments, named for where it lies in the matrix of swaption vols."""

    DIAGONAL = "diagonal"  # from each call to the deal's end
    COLUMN = "column"  # from each call, for a short tenor
    LONG_COLUMN = "long_column"  # from each call, for a long tenor
    CAPLETS = "caplets"  # on each call
    CUSTOM = "custom"  # the user's own
    ROW = "row"  # from the first call, to each later date

    @property
    def vols(self) -> str:
        """The name of the cube that quotes these instruments."""
        return "caplet" if self is Series.CAPLETS else "swaption"


class Given(Enum):
    """The half of the model that one series leaves free. Each value is the ending that it adds to a strategy's name."""

    KAPPA = ""  # H, from a constant κ
    KAPPA_CURVE = "-kappa-curve"  # H, from κ up to each time
    H = "-given-h"
    LINEAR_ZETA = "-linear-zeta"  # ζ is linear in time
    ZETA = "-given-zeta"


class Strikes(Enum):
    """Where each instrument is struck."""

    DEAL = "deal"  # where it is at the money for the same parallel shift as its exercise
    ATM = "atm"  # at its forward
    BOUNDARY = "boundary"  # as for the deal, with the shift that takes the exercise's par rate to the boundary


class Amortizer(Enum):
    """What stands for an exercise in the diagonal series."""

    NONE = "none"  # the co-terminal swaption
    RATIO = "ratio"  # the swap with the exercise's first notional, value and duration
    PAYOFF = "payoff"  # the swap with its value, duration and convexity
    BASKET_A = "basket-a"  # the swaptions that replicate it, all struck equally far from the money
    BASKET_B = "basket-b"  # the same, struck equally many deviations from the money

    @property
    def is_basket(self) -> bool:
        """Whether the exercise is replicated by several swaptions."""
        return self in (Amortizer.BASKET_A, Amortizer.BASKET_B)


# Within a program, each key is treated just as its value is. They differ only in dates or numbers, which are inputs.
_KERNEL_SERIES = {Series.LONG_COLUMN: Series.COLUMN, Series.CUSTOM: Series.COLUMN}
_KERNEL_GIVEN = {Given.KAPPA_CURVE: Given.H, Given.LINEAR_ZETA: Given.ZETA}


@dataclass(frozen=True)
class Strategy:
    """How a deal's model is calibrated.

    With two series the first is matched whenever it can be, and nothing is given.
    """

    series: tuple[Series, ...] = (Series.DIAGONAL,)
    given: tuple[Given, ...] = (Given.KAPPA,)
    strikes: Strikes = Strikes.DEAL
    amortizer: Amortizer = Amortizer.NONE
    adjusted: bool = False  # the options inside coupons take the market's vols
    coupon_vols: str = "caplet"  # the cube that has those, if it is adjusted
    rule: Rule | None = None  # picks the custom series and its strikes, in place of the setting `instruments`

    @property
    def vols(self) -> tuple[str, ...]:
        """The names of the cubes that it reads, each once."""
        names = [series.vols for series in self.series]
        if self.adjusted:
            names.append(self.coupon_vols)
        return tuple(dict.fromkeys(names))

    @property
    def reads_instruments(self) -> bool:
        """Whether it needs the table of swaptions that the setting `instruments` names."""
        return Series.CUSTOM in self.series and self.rule is None

    @property
    def suits_moments(self) -> bool:
        """Whether moments can calibrate it: a constant κ, and a constant σ or the diagonal swaptions."""
        if self == HULL_WHITE:
            return True
        is_diagonal = replace(self, strikes=Strikes.DEAL, amortizer=Amortizer.NONE) == Strategy()
        is_direct = self.strikes is not Strikes.BOUNDARY and self.amortizer in (Amortizer.NONE, Amortizer.PAYOFF)
        return is_diagonal and is_direct

    @property
    def is_plain(self) -> bool:
        """Whether it is the default strategy, or a constant σ."""
        return self in (Strategy(), HULL_WHITE)

    @property
    def canonical(self) -> "Strategy":
        """The strategy that stands for all that differ only in their instruments' dates or their given numbers.

        Those can share their compiled programs.
        """
        return replace(
            self,
            series=tuple(_KERNEL_SERIES.get(series, series) for series in self.series),
            given=tuple(_KERNEL_GIVEN.get(given, given) for given in self.given),
        )


HULL_WHITE = Strategy(series=(), given=(Given.KAPPA,))  # a constant κ and σ, with nothing to fit


def _strategies_by_name() -> dict[str, Strategy]:
    """Returns every strategy that a user can name."""
    strategies = {}
    series_over_expiries = (Series.DIAGONAL, Series.COLUMN, Series.CAPLETS, Series.CUSTOM)
    for series in series_over_expiries:
        for given in Given:
            strategies[series.value + given.value] = Strategy(series=(series,), given=(given,))

    # A row has only one expiry, so it can fix H but not ζ.
    for given in (Given.LINEAR_ZETA, Given.ZETA):
        strategies[Series.ROW.value + given.value] = Strategy(series=(Series.ROW,), given=(given,))

    pairs = [(series, Series.ROW) for series in series_over_expiries]
    pairs += [(Series.DIAGONAL, Series.COLUMN), (Series.DIAGONAL, Series.CAPLETS)]
    for first, second in pairs:
        strategies[f"{first.value}+{second.value}"] = Strategy(series=(first, second), given=())
    strategies["column+column"] = Strategy(series=(Series.LONG_COLUMN, Series.COLUMN), given=())

    strategies["given-model"] = Strategy(series=(), given=(Given.H, Given.ZETA))
    return strategies


STRATEGIES = _strategies_by_name()
