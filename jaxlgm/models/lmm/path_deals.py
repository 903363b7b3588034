"""One deal as an option on paths: its market model calibrated, and its exercises as bonds on the model's dates."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.legs.flows import Dates, Flows, coupon_values, exercise_flows
from jaxlgm.market.curves import Curves
from jaxlgm.market.exchange import Exchange
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.models.lmm.calibration.fitting import MarketModelFit, calibrate, model_dates, on_dates
from jaxlgm.models.lmm.calibration.methods import Method
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.structure import Roots
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.models.lmm.paths.bermudan import OneCurrency, PathOption
from jaxlgm.products.cross_currency.exchange_vols import calibrate_exchange
from jaxlgm.products.cross_currency.joint_model import CrossModel, joined_roots
from jaxlgm.products.cross_currency.two_currencies import TwoCurrencies
from jaxlgm.products.payoffs import CrossCurrency, CurrencyLeg


class Scheme(NamedTuple):
    method: Method
    at_the_money: bool
    terminal: bool


class Markets(NamedTuple):
    indices: tuple[IndexMarket, ...]  # the domestic, then any foreign one
    exchange: Exchange | None = None


class Laid(NamedTuple):
    option: PathOption
    fits: tuple[MarketModelFit, ...]  # of each currency
    missed_exchange_vols: Bool[AnyArray, "steps"] | None = None


def lay_out(scheme: Scheme, markets: Markets, deal: Deal, correlations: Roots) -> Laid:
    if isinstance(deal.payoff, CrossCurrency):
        return _two_currencies(scheme, markets, deal, deal.payoff, correlations)
    tenors, (market,) = deal.payoff, markets.indices
    assert isinstance(tenors, ForwardPeriods)
    flows = exercise_flows(market.curves, deal.option)
    shifts = jnp.zeros_like(flows.dates.start) if scheme.at_the_money else break_even_shifts(flows)
    model, fit = calibrate(scheme.method, market, tenors, deal.instruments[0], shifts, correlations)
    curve, times = market.curves.discounting, flows.dates.map(lambda time: time)
    amounts = on_dates(
        curve, model.rates, model_dates(tenors), times[tenors.call], flows.values[tenors.call] * tenors.is_call[:, None]
    )
    model = replace(model, terminal=scheme.terminal)
    return Laid(OneCurrency(model, amounts, jnp.zeros_like(model.first_bond)), (fit,))


def _leg(curves: Curves, leg: CurrencyLeg, starts: Float[Array, "steps"], swap: CrossCurrency) -> tuple[Flows, Array]:
    """The flows of receiving a leg from each start, floating coupons by Hagan's bond model; and its value."""
    at_start, at_end = curves.discounting.discount(jnp.maximum(jnp.stack([leg.start, leg.end]), 0))
    coupons, later = coupon_values(curves, leg.coupons), leg.end > starts[:, None] + 1e-9
    first = jnp.argmax(later, -1)
    exchanges = jnp.where(swap.held * leg.lent[first] != 0, 1, swap.exchanges)  # a call at the start undoes the first
    on_call = leg.notional[first] * (leg.floats[first] - exchanges) * at_start[first]
    fixed = coupons - leg.floats * leg.notional * (at_start - at_end), (1 - leg.floats) * leg.repaid * at_end
    values = jnp.hstack([on_call[:, None], *(later * each for each in fixed)])
    whole = (coupons + leg.repaid * at_end - leg.lent * at_start).sum()
    return Flows(Dates(starts, jnp.append(leg.coupons.pay, leg.end)), values), whole


def _two_currencies(scheme: Scheme, markets: Markets, deal: Deal, swap: CrossCurrency, correlations: Roots) -> Laid:
    """Each currency is calibrated at the money, since an exercise has no one strike in either."""
    exchange, tenors, option = markets.exchange, swap.tenors, deal.option
    assert exchange
    indices = markets.indices[0], markets.indices[1]._replace(curves=exchange.foreign_curves(markets.indices[1].curves))
    models, amounts, values, fits = [], [], [], []
    for market, leg, swaptions, sign in zip(indices, swap[1:3], deal.instruments, (1, -1), strict=True):
        model, fit = calibrate(scheme.method, market, tenors, swaptions, 0 * tenors.fixing, correlations)
        curve, (flows, whole) = market.curves.discounting, _leg(market.curves, leg, tenors.start, swap)
        fees = (sign > 0) * (option.calls.fee * curve.discount(option.calls.fee_time))[tenors.call]
        rows = (sign * option.direction * flows.values).at[:, 0].add(-fees) * tenors.is_call[:, None]
        amounts.append(on_dates(curve, model.rates, model_dates(tenors), flows.dates.map(lambda time: time), rows))
        models.append(model)
        values.append(whole)
        fits.append(fit)
    *joined, own = joined_roots(models[0].roots, models[1].roots, exchange.correlations)
    domestic, foreign = (
        MarketModel(each.rates, each.first_bond, root) for each, root in zip(models, joined, strict=True)
    )
    unit = CrossModel(domestic, foreign, exchange.spot, exchange.shift, own)
    joint, missed = calibrate_exchange(unit, tenors.fixing, exchange.vol(tenors.fixing))
    return Laid(
        TwoCurrencies(joint, amounts[0], amounts[1], swap.held * (values[0] - exchange.spot * values[1])),
        tuple(fits),
        missed,
    )
