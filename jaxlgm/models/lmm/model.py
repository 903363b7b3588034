"""The two market models, which differ only in the rates that they move."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

from jaxlgm._errors import InputError
from jaxlgm.calibration.selection import InstrumentChooser, InstrumentSettings
from jaxlgm.calibration.strategy import Strategy, Strikes
from jaxlgm.interfaces.model import DealTraits, Model, Objection
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settings import Settings
from jaxlgm.legs.exercise import CallDates
from jaxlgm.models.lmm.forward_periods import ForwardPeriods, forward_periods
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.parsers.schemas import convert

if TYPE_CHECKING:
    from jaxlgm.models.lmm.path_deals import PathPayoff


@dataclass(frozen=True, eq=False)
class Lmm(Model):
    """Displaced lognormal forward rates between a deal's own dates, with several factors, by simulation."""

    name = "lmm"
    is_simulated = True
    moves_swap_rates: ClassVar[bool] = False

    simulation: Simulation = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "simulation", convert(self.settings.simulation or {}, Simulation, "simulation"))

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        if settings.model not in (Lmm.name, Smm.name) and (settings.upper_bound or settings.simulation):
            raise InputError('upper_bound and simulation need model = "lmm" or "smm"')

    def objections(self, deals: DealTraits) -> Iterator[Objection]:
        strategy = deals.strategy
        is_default = (strategy.series, strategy.given) == (Strategy().series, Strategy().given)
        if not deals.suits_paths:
            yield Objection("a market model prices European and Bermudan options on swaps only")
        elif not is_default or strategy.strikes is Strikes.BOUNDARY:
            yield Objection(
                "hw_volatility, strategy and boundary strikes are for LGM; a market model has its own calibration"
            )

    def adapted(self, strategy: Strategy) -> Strategy:
        return Strategy(strikes=strategy.strikes)

    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        from jaxlgm.models.lmm.path_deals import PlainSwapOnPaths  # the paths are slow to import

        periods, chooser = self.periods(resolver, options.calls)
        yield from self.lay_out_on_paths(resolver, options, PlainSwapOnPaths(periods), [chooser])

    def periods(self, resolver: Resolver, calls: CallDates) -> tuple[ForwardPeriods, InstrumentChooser]:
        """Returns the periods of each deal's forward rates, and what picks a swaption on the start of every one."""
        periods, dates, notes = forward_periods(resolver.swaps, calls)
        resolver.notes.extend(notes)
        return periods, replace(resolver.chooser(dates), selection=InstrumentSettings())

    def lay_out_on_paths(
        self,
        resolver: Resolver,
        options: Options,
        payoff: "PathPayoff",
        choosers: Sequence[InstrumentChooser],
    ) -> Iterator[Part]:
        """Yields the part for some options, if there are any. There is a chooser for each currency, domestic first."""
        from jaxlgm.models.lmm.engine import PathEngine
        from jaxlgm.models.lmm.path_deals import PathDeal

        is_member = options.signs != 0
        if not is_member.any():
            return
        strategy = options.strategy
        option = resolver.plain_option(options.calls, options.delivers_swap)
        swaptions = tuple(series for chooser in choosers for series in chooser.instruments(strategy, None))
        resolver.check_options(is_member, options.calls, strategy)
        engine = PathEngine(
            indices=tuple(chooser.index.name for chooser in choosers),
            strategy=strategy,
            simulation=self.simulation,
            factors=self.settings.factors,
            upper_bound=self.settings.upper_bound,
            moves_swap_rates=self.moves_swap_rates,
        )
        yield Part(engine, options.signs, PathDeal(option, swaptions, payoff))


@dataclass(frozen=True, eq=False)
class Smm(Lmm):
    """The same with co-terminal swap rates in place of forward rates."""

    name = "smm"
    moves_swap_rates = True
