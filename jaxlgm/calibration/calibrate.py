"""Fitting the model to one deal's instruments, by any strategy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration import amortizers, solve_h
from jaxlgm.calibration.instruments import Instruments, Quotes, break_even_shifts, standard
from jaxlgm.calibration.selection import LINEAR_ZETA, Parameters
from jaxlgm.calibration.solve_zeta import fit_zeta, matches
from jaxlgm.calibration.strategy import Amortizer, Given, Series, Strategy, Strikes
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.gaussian.term_structures import ConstantReversion, ConstantVolatility, Points, TermStructure
from jaxlgm.gaussian.vanillas import european
from jaxlgm.legs.exercise import Option
from jaxlgm.legs.flows import Dates, Flows, Legs, strip_legs
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.numerics.roots import fixed_point
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.products.payoffs import Callables, Payoff

PerCall = Float[Array, "calls"]

_BOUNDARY_GRID = Spectral(256, 7.0)
_FURTHEST_BOUNDARY = 3.5  # deviations


class Deal(NamedTuple):
    option: Option
    instruments: tuple[Swaptions, ...]  # one for each series of its strategy
    parameters: Parameters
    payoff: Payoff | None = None  # what an exercise is beyond a plain swap


class Fit(NamedTuple):
    """How the model prices its instruments, one series after the other."""

    pillars: Pillars
    quotes: Quotes
    used: Bool[AnyArray, "swaptions"]
    market_vol: Float[AnyArray, "swaptions"]  # normal, whatever the market quotes
    model_vol: Float[AnyArray, "swaptions"]
    held_level: Bool[AnyArray, "swaptions"]  # missed, because ζ would have fallen
    infeasible: Bool[AnyArray, "swaptions"]  # missed, because H or ζ would have fallen
    converged: Bool[AnyArray, "swaptions"]
    strikes_settled: Bool[AnyArray, ""] | None = None


class Skew(NamedTuple):
    """QGM's C, shifted to be zero where it is least: today if γ is positive, and otherwise at the deal's end."""

    gamma: Float[AnyArray, ""]
    integral: Points  # C for γ = 1
    floored: Bool[AnyArray, ""]  # a forward rate in it was raised
    settled: Bool[AnyArray, ""]  # the fit of γ converged

    def at(self, time: Array) -> Array:
        return self._scaled(self.integral.at(time))

    def of(self, dates: Dates) -> Float[Array, "calls flows"]:
        return self._scaled(dates.map(self.integral.at))

    def _scaled(self, integral: Array) -> Array:
        return self.gamma * (integral - jnp.where(self.gamma < 0, self.integral.values[-1], 0))


class FittedModel(NamedTuple):
    H: TermStructure
    variance: TermStructure  # ζ at any time
    zeta: PerCall
    fit: Fit | None
    skew: Skew | None = None

    def exercises(self, option: Option, flows: Flows) -> Exercises:
        is_call = jnp.arange(len(self.zeta)) < option.count
        return Exercises(jnp.where(is_call[:, None], flows.values, 0), flows.dates.map(self.H.at), self.zeta)


class Outcome(NamedTuple):
    """Of one series."""

    instruments: Instruments
    time_value: Float[Array, "swaptions"]
    held_level: Bool[Array, "swaptions"]
    infeasible: Bool[Array, "swaptions"]
    converged: Bool[Array, "swaptions"]


def calibrate(strategy: Strategy, market: IndexMarket, deal: Deal, flows: Flows, shifts: PerCall) -> FittedModel:
    """`strategy` is its own `kernel`. `shifts` are the parallel ones that bring each call to the money."""
    if not strategy.series:
        return given_model(strategy, deal, flows)
    if strategy.strikes is not Strikes.BOUNDARY:
        return _fitted(strategy, market, deal, flows, shifts)
    legs = strip_legs(market.curves, deal.option.strip)

    def at_boundary(shifts: PerCall) -> PerCall:
        exercises = _fitted(strategy, market, deal, flows, shifts).exercises(deal.option, flows)
        rollback = _BOUNDARY_GRID.rollback(deviation(exercises.zeta) ** 2, exercises.payoffs(_BOUNDARY_GRID.nodes, 2.5))
        rates = par_rates_at(legs, exercises, jnp.clip(rollback.boundary, -_FURTHEST_BOUNDARY, _FURTHEST_BOUNDARY))
        found = break_even_shifts(Flows(legs.dates, legs.receiver(rates)))
        return found[jnp.minimum(jnp.arange(len(found)), deal.option.count - 1)]

    shifts, settled = fixed_point(at_boundary, shifts, terms=12, digits=1.2)
    model = _fitted(strategy, market, deal, flows, shifts)
    return model._replace(fit=model.fit and model.fit._replace(strikes_settled=settled))


def par_rates_at(legs: Legs, exercises: Exercises, state: PerCall) -> PerCall:
    """The par rate of what is left of the swap on each date, when the state is that many deviations from zero."""
    exposures = exercises.exposures()
    bonds = jnp.exp(-exposures * (state[:, None] + 0.5 * exposures))
    annuity = (legs.annuity * bonds).sum(-1)
    return (legs.floating * bonds).sum(-1) / jnp.where(annuity > 0, annuity, 1)


def given_h(parameters: Parameters, flows: Flows) -> TermStructure:
    kappa = parameters.mean_reversion
    if parameters.h is None:
        return ConstantReversion(kappa, flows.dates.end)
    moved = parameters.h.mean_reversions + kappa - jax.lax.stop_gradient(kappa)  # the risk is to a parallel move
    return parameters.h._replace(mean_reversions=moved)


def given_model(strategy: Strategy, deal: Deal, flows: Flows) -> FittedModel:
    kappa, sigma, _, given, *_ = deal.parameters
    variance = given if Given.ZETA in strategy.given and given else ConstantVolatility(kappa, sigma, flows.dates.end)
    return FittedModel(given_h(deal.parameters, flows), variance, variance.at(deal.option.calls.expiry), None)


def instruments_of(
    strategy: Strategy, market: IndexMarket, deal: Deal, flows: Flows, shifts: PerCall
) -> list[Instruments]:
    found, method, bumps = [], strategy.amortizer, deal.parameters.bumps
    by_match = strategy.strikes is Strikes.DEAL and not isinstance(deal.payoff, Callables)
    for i, (series, swaptions) in enumerate(zip(strategy.series, deal.instruments, strict=True)):
        inputs = (market.curves, market.cube(series.vols), swaptions)
        receivers = flows._replace(values=deal.option.direction * flows.values)
        if series is not Series.DIAGONAL or method is Amortizer.NONE:
            each = standard(*inputs, shifts)
        elif method.is_basket:
            each = amortizers.basket(method, *inputs, receivers, strip_legs(market.curves, deal.option.strip).annuity)
        else:
            each = amortizers.matched(method, *inputs, receivers, None if by_match else shifts)
        if bumps is not None:
            bumped = each.quotes.time_value + bumps.reshape(len(strategy.series), -1)[i]
            each = each._replace(quotes=each.quotes._replace(time_value=bumped))
        found.append(each)
    return found


def _fitted(strategy: Strategy, market: IndexMarket, deal: Deal, flows: Flows, shifts: PerCall) -> FittedModel:
    first, *others = instruments_of(strategy, market, deal, flows, shifts)
    expiry, parameters = deal.option.calls.expiry, deal.parameters

    if Given.ZETA in strategy.given and (given := parameters.zeta):
        solution = solve_h.one_series(first, jnp.sqrt(given.at(first.pillars.expiry)), strategy.series[0] is Series.ROW)
        return FittedModel(solution.H, given, given.at(expiry), fit_of([_checked(first, solution)]))

    if others and strategy.series[1] is not Series.ROW:
        short = solve_h.distinct(first, others[0])
        solution = solve_h.two_series(first, short)
        H: TermStructure = solution.H
        zeta, outcomes = solution.deviation**2, [_checked(first, solution), _checked(short, solution)]
    else:
        row = others and solve_h.one_series(others[0], jnp.sqrt(LINEAR_ZETA * others[0].pillars.expiry), is_row=True)
        H = row.H if row else given_h(parameters, flows)
        (zeta, held, converged), values = fit_zeta(first.values, first.legs.dates.map(H.at), *first.quotes[3:5])
        outcomes = [Outcome(first, values, held, jnp.zeros_like(held), converged)]
        if row:  # the row fixes H up to its scale, and the first series then sets ζ on the row's own expiry too
            std = jnp.sqrt(Points(first.pillars.expiry, zeta).at(others[0].pillars.expiry))
            outcomes.append(_checked(others[0], row._replace(deviation=std)))
    variance = Points(first.pillars.expiry, zeta)
    return FittedModel(
        H, variance, zeta if deal.instruments[0].roles is None else variance.at(expiry), fit_of(outcomes)
    )


def _checked(instruments: Instruments, solution: solve_h.Solution) -> Outcome:
    values = european(instruments.values, instruments.legs.dates.map(solution.H.at), solution.deviation**2)
    missed = ~matches(values, instruments.quotes.time_value, instruments.quotes.deviation)
    return Outcome(instruments, values, jnp.zeros_like(missed), missed, solution.settled & jnp.isfinite(values))


def fit_of(outcomes: list[Outcome]) -> Fit:
    parts = [(each.instruments._replace(legs=None), *each[1:]) for each in outcomes]  # type: ignore[arg-type]
    (pillars, _, quotes, used), values, *flags = jax.tree.map(lambda *series: jnp.concatenate(series), *parts)
    return Fit(pillars, quotes, used, *normal_vols(pillars, quotes, values), *flags)


def normal_vols(pillars: Pillars, quotes: Quotes, model_time_value: Array) -> tuple[Array, Array]:
    """Returns the market's and the model's normal vol of each swaption."""
    prices = jnp.stack([quotes.time_value, model_time_value])
    deviations = implied_deviation(prices, quotes.strike - quotes.forward, jnp.stack([quotes.deviation] * 2))
    market_vol, model_vol = deviations / jnp.sqrt(pillars.expiry)
    return market_vol, model_vol
