"""Laying options out on their flows, and valuing them so."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar, cast

import jax
import numpy as np
import polars as pl
from jax import Array
from jaxtyping import Int

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.calibration.problem import Fit
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.fallbacks import NeedsDouble
from jaxlgm.devices.grouping import take
from jaxlgm.devices.placement import current_placement
from jaxlgm.engines.flows.claim_refinement import refine, solve_claims
from jaxlgm.engines.flows.explanation_tables import ExplanationTables
from jaxlgm.engines.flows.flow_deals import FlowDeals
from jaxlgm.engines.flows.settled import DealNeeds, SettledChunks, SettledFlows
from jaxlgm.engines.option_valuation import OptionValuation
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settled import Settled
from jaxlgm.interfaces.slopes import ByCoefficient, CreditSlopes, FittedInstruments, Slopes, VolSlopes
from jaxlgm.interfaces.valuation import NO_GRID, Batch, DealGrids, Engine, Gridded, Scenarios
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket, MarketData
from jaxlgm.market.quote_space import flattened
from jaxlgm.pricing import derivatives
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.coupons import ObservedPayoff
from jaxlgm.pricing.description import describe
from jaxlgm.pricing.grids import Ladder, ladder
from jaxlgm.pricing.payoffs import Calibrator, Deal, Prepared, Recipe, prepare

Result = TypeVar("Result")

_ANY_VOLATILITY = 0.01  # for a model that has nothing to fit, since the adjusters replace every vol that it gives

# How many times its matrix of flows one deal's largest array is, in each kind of program.
_COST_OF_ITERATING = 8  # a strategy that solves for H, and a payoff with coupons, each keep about so many copies
_COST_OF_SLOPES = 2
_COST_OF_SLOPE_CHANGES = 4
_COST_OF_DESCRIBING = 16


@dataclass(frozen=True)
class FlowEngine(Engine[FlowDeals]):
    """Calibrates each deal on its matrix of flows, and rolls its claim back."""

    calibrator: Calibrator
    strategy: Strategy
    ladder: Ladder
    tolerance_bp: float

    @property
    def vols(self) -> tuple[str, ...]:
        return self.strategy.vols

    @property
    def recipe(self) -> Recipe:
        """What its programs depend on."""
        return Recipe(self.calibrator, self.strategy.canonical)

    def value(self, batch: Batch[FlowDeals], market: MarketData, scenarios: Scenarios | None = None) -> "FlowValuation":
        NeedsDouble.raise_for(np.full(len(batch.rows), current_placement().single))
        return FlowValuation(self, batch, market, scenarios)

    def mean_reversions(self, deals: FlowDeals) -> PerDeal:
        return deals.deal.parameters.mean_reversion

    @classmethod
    def settle(cls, batches: Sequence[Gridded[FlowDeals]]) -> Settled:
        chunked = []
        for gridded in batches:
            engine = cast(FlowEngine, gridded.batch.engine)
            chunked.append(SettledChunks.of(gridded, engine.recipe, engine.ladder, engine.tolerance_bp))
        return SettledFlows.of(chunked)

    def cost(self, deals: Deal) -> int:
        """Returns the size of one deal's largest array while it is calibrated, which sets how many go in one call."""
        calls = deals.option.calls.expiry.shape[1]
        matrix = calls * (deals.option.strip.timeline.annuity.shape[1] + 1)
        if isinstance(deals.payoff, ObservedPayoff):
            return max(_COST_OF_ITERATING * matrix, calls * deals.payoff.observations.pay.shape[1], deals.payoff.cost())
        if self.strategy.amortizer.is_basket:
            cuts = deals.instruments[0].cuts
            assert cuts
            return matrix * cuts.end.shape[1]
        is_direct = self.calibrator.is_lgm and self.strategy.canonical.is_plain
        return matrix if is_direct else _COST_OF_ITERATING * matrix


def lay_out_on_flows(
    resolver: Resolver,
    model: Model,
    options: Options,
    calibrator: Calibrator,
    of_model: Mapping[str, PerDeal] | None = None,
) -> Iterator[Part]:
    """Yields the part for some options under a grid model, if there are any.

    `of_model` takes the place of the values that the deals have for the model's parameters.
    """
    is_member = options.signs != 0
    if not is_member.any():
        return
    terms = resolver.terms
    strategy = options.strategy
    issuers = options.issuers
    option = resolver.plain_option(options.calls, options.delivers_swap)

    parameters = options.chooser.parameters(strategy, terms.parameters)
    if of_model is not None:
        parameters = parameters._replace(of_model=of_model)
    if issuers is not None:
        parameters = parameters._replace(credit=issuers.credit)
    if strategy.adjusted and not strategy.series:
        parameters = parameters._replace(volatility=np.full(len(is_member), _ANY_VOLATILITY))
    chooser = options.chooser
    own_swaptions = terms.instruments
    if strategy.rule is not None:
        own_swaptions, unusable = strategy.rule.swaptions(
            chooser.index, chooser.today, chooser.calls, chooser.terms.end
        )
        resolver.notes.append(unusable)
    deals = FlowDeals(
        deal=Deal(option, chooser.instruments(strategy, own_swaptions), parameters, options.payoff),
        hedges=options.chooser.custom(terms.hedges) if terms.hedges else None,
        issuer=None if issuers is None else issuers.place,
    )
    resolver.check_options(is_member, options.calls, strategy)

    settings = model.settings
    engine = FlowEngine(calibrator, strategy, ladder(settings.solver, settings.resolution), settings.tolerance_bp)
    yield Part(engine, options.signs, deals)


def prepare_in_scenario(
    recipe: Recipe, market: IndexMarket, stack: Factors, layer: Int[Array, ""], deal: Deal
) -> Prepared:
    """Returns what `prepare` does, in one layer of a stack of markets."""
    return prepare(recipe, market.with_factors(jax.tree.map(lambda array: array[layer], stack)), deal)


class FlowValuation(OptionValuation[FlowDeals]):
    """The values of a padded batch of options, with the claims that gave them."""

    def __init__(
        self, engine: FlowEngine, batch: Batch[FlowDeals], market: MarketData, scenarios: Scenarios | None
    ) -> None:
        super().__init__(batch, market)
        self.engine = engine
        self.deals = batch.deals.deal
        self.view = batch.view(market)
        self.prepared: Prepared
        if scenarios is None:
            self.prepared = self.for_each_deal(prepare, self.deals)
        else:
            parameters = self.deals.parameters
            if parameters.credit is not None and batch.deals.issuer is not None:
                moved = scenarios.moved_credit(parameters.credit, batch.deals.issuer)
                self.deals = self.deals._replace(parameters=parameters._replace(credit=moved))
            self.prepared = self.for_each_deal(
                prepare_in_scenario, scenarios.layer, self.deals, shared=(scenarios.stack,)
            )
        self.solved = solve_claims(self.prepared, self.deals.option.count, engine.ladder, engine.tolerance_bp)

        europeans = self.solved.europeans
        best_european = None if europeans is None else np.maximum(europeans.max(-1), 0)
        self.set_figures(self.solved.values, np.asarray(self.prepared.claim.held_value()), best_european)
        if self.prepared.fit:
            self._report_padded_fit(self.prepared.fit)
        self.figures |= self.prepared.figures
        for check in self.prepared.checks:
            self.notes.append(Note(batch.rows[check.is_raised], check.text, check.column, check.fatal))
        self.report_grids(self.solved.errors, engine.tolerance_bp, self.solved.needs.tolerance)

    def for_each_deal(
        self, function: Callable[..., Result], *per_deal: object, shared: tuple = (), times_cost: int = 1
    ) -> Result:
        """Returns `function(recipe, market, *shared, *per_deal)` for each deal, with the deals on a first axis."""
        cost = times_cost * self.engine.cost(self.deals)
        return map_deals(function, (self.engine.recipe,), (self.view, *shared), *per_deal, cost=cost)

    def bumped_deals(self) -> Deal:
        """Returns the deals with a zero added to each calibration price, so that there is a derivative to take."""
        fit = self.prepared.fit
        bumps = np.zeros_like(fit.market_vol) if fit else None
        return self.deals._replace(parameters=self.deals.parameters._replace(bumps=bumps))

    def slopes(self) -> Slopes:
        gradient = self.for_each_deal(
            derivatives.option_gradient, self.bumped_deals(), self._by_claim, times_cost=_COST_OF_SLOPES
        )
        index = self.batch.index
        by_parameter = gradient.parameters
        vols = {
            (index, kind, name): VolSlopes.everywhere(by_node.reshape(len(by_node), -1))
            for kind, lattices in gradient.market.vols.items()
            for name, by_node in lattices.items()
        }
        credit = None
        by_credit = by_parameter.credit
        issuer = self.batch.deals.issuer
        if by_credit is not None and issuer is not None:
            credit = CreditSlopes(issuer, np.column_stack([by_credit.spreads, by_credit.volatility]))
        time_values = None
        if self.prepared.fit and by_parameter.bumps is not None:
            time_values = by_parameter.bumps[self.prepared.fit.used]
        return Slopes(
            curves={index: flattened(gradient.market.curves)},
            vols=vols,
            parameters={"mean_reversion": by_parameter.mean_reversion, **by_parameter.of_model},
            kappa_curve=by_parameter.h.mean_reversions if by_parameter.h else None,
            credit=credit,
            instruments=time_values,
        )

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        along = partial(self.for_each_deal, shared=(direction,), times_cost=_COST_OF_SLOPE_CHANGES)
        claim_change = along(derivatives.claim_change, self.deals)
        grids = self.solved.grids(second_order=True)
        by_claim_change = grids.map(derivatives.rollback_gradient_change, self.prepared.claim, claim_change)
        changes = self.for_each_deal(
            derivatives.option_gradient_change,
            *(self.deals, self._by_claim, by_claim_change),
            shared=(direction,),
            times_cost=_COST_OF_SLOPE_CHANGES,
        )
        return flattened(changes)

    def grids(self) -> DealGrids:
        for_price = self.solved.grids()
        needs = self.solved.needs
        calls = self.deals.option.count
        on_grids, least = np.transpose([for_price.chunking(choice) for choice in range(len(for_price.solvers))])
        deal_needs = DealNeeds(
            dates=calls if needs.dates is None else needs.dates,
            allowance=np.full(len(calls), needs.tolerance),
            cost=np.maximum(on_grids[for_price.chosen], self.engine.cost(self.deals)),
            least=least[for_price.chosen],
        )
        # The first of the solvers is the closed form, and the others are the ladder's.
        return DealGrids(for_price.chosen + NO_GRID, self.solved.grids(second_order=True).chosen + NO_GRID, deal_needs)

    def explanation(self) -> dict[str, pl.DataFrame]:
        engine = self.engine
        europeans = self.solved.europeans
        rollback = None
        if europeans is not None:  # a European has needed no grid so far, but has a boundary
            rollback = refine(self.prepared, self.deals.option.count, engine.ladder, engine.tolerance_bp).rollback
        description = self.for_each_deal(describe, self.deals, rollback, times_cost=_COST_OF_DESCRIBING)
        tables = ExplanationTables(self.batch.rows, self.batch.weights, self.deals, engine.strategy, self.market)
        return tables.of(description, europeans, self.instruments)

    @cached_property
    def _by_claim(self) -> Claim:
        """The slopes of each price in its claim."""
        return self.solved.grids().map(derivatives.rollback_gradient, self.prepared.claim)

    def _report_padded_fit(self, fit: Fit) -> None:
        deal, column = np.nonzero(fit.used)
        series = column // self.deals.option.calls.expiry.shape[1]  # each series is padded as the calls are
        used = take(fit._replace(strikes_settled=None), (deal, column))
        instruments = FittedInstruments(Ragged(deal, len(self.batch.rows)), self.engine.strategy, series, used)
        self.report_fit(instruments, self.engine.calibrator.sought)
        if fit.strikes_settled is not None:
            text = "the strikes did not converge to the exercise boundary; the last ones tried are used"
            self.notes.append(Note(self.batch.rows[~fit.strikes_settled], text, fatal=False))
