"""An option on a cross-currency swap in its calibrated model: a market model in each currency, and an exchange rate."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.legs.flows import Dates, Flows, coupon_values
from jaxlgm.market.curves import Curves
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.models.lmm.calibration.fitting import MarketModelFit, as_bond_amounts, calibrate, model_dates
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.structure import Roots
from jaxlgm.models.lmm.path_deals import Markets, OnPaths, PathDeal, PathPayoff, Scheme
from jaxlgm.products.cross_currency.currency_legs import CurrencyLeg
from jaxlgm.products.cross_currency.exchange_vols import calibrate_exchange
from jaxlgm.products.cross_currency.joint_model import CrossModel, joined_roots
from jaxlgm.products.cross_currency.two_currencies import TwoCurrencies

_SAME_DATE = 1e-9  # years; a period that ends on a call's date is not delivered by it


class _Currency(NamedTuple):
    """One currency's half of a deal."""

    model: MarketModel
    fit: MarketModelFit
    amounts: Float[Array, "steps dates"]  # of the bonds on the model's dates that each exercise delivers
    leg_value: Float[Array, ""]  # of the whole leg, today


@pytree
class CrossCurrencyPayoff(PathPayoff):
    """An exercise receives one leg and pays the other."""

    domestic: CurrencyLeg
    foreign: CurrencyLeg
    exchanges: Float[AnyArray, ""]  # one if notionals change hands on a call
    in_swap: Float[AnyArray, ""]  # how many times a long position in the option receives the domestic leg in its swap

    def on_paths(self, scheme: Scheme, markets: Markets, deal: PathDeal, correlations: Roots) -> OnPaths:
        """Each currency is calibrated at the money, since an exercise has no one strike in either."""
        exchange = markets.exchange
        assert exchange
        periods = self.periods
        option = deal.option

        def half(market: IndexMarket, leg: CurrencyLeg, swaptions: Swaptions, sign: int, fees: Array) -> _Currency:
            no_shifts = jnp.zeros_like(periods.fixing)
            model, fit = calibrate(scheme.method, market, periods, swaptions, no_shifts, correlations)
            flows, leg_value = self._received(market.curves, leg)
            exercises = (sign * option.direction * flows.values).at[:, 0].add(-fees) * periods.is_call[:, None]
            times = flows.dates.map(lambda time: time)
            amounts = as_bond_amounts(market.curves.discounting, model.rates, model_dates(periods), times, exercises)
            return _Currency(model, fit, amounts, leg_value)

        at_home, abroad = markets.indices
        abroad = abroad._replace(curves=exchange.foreign_curves(abroad.curves))
        domestic_swaptions, foreign_swaptions = deal.swaptions
        fees = (option.calls.fee * at_home.curves.discounting.discount(option.calls.fee_time))[periods.call]
        domestic = half(at_home, self.domestic, domestic_swaptions, 1, fees)
        foreign = half(abroad, self.foreign, foreign_swaptions, -1, jnp.zeros_like(fees))

        domestic_roots, foreign_roots, exchange_roots = joined_roots(
            domestic.model.roots, foreign.model.roots, exchange.correlations
        )
        with_unit_vol = CrossModel(
            MarketModel(domestic.model.rates, domestic.model.first_bond, domestic_roots),
            MarketModel(foreign.model.rates, foreign.model.first_bond, foreign_roots),
            exchange.spot,
            exchange.shift,
            exchange_roots,
        )
        joint, missed_vols = calibrate_exchange(with_unit_vol, periods.fixing, exchange.vol(periods.fixing))
        held = self.in_swap * (domestic.leg_value - exchange.spot * foreign.leg_value)
        return OnPaths(
            TwoCurrencies(joint, domestic.amounts, foreign.amounts, held), (domestic.fit, foreign.fit), missed_vols
        )

    def _received(self, curves: Curves, leg: CurrencyLeg) -> tuple[Flows, Float[Array, ""]]:
        """Returns the flows of receiving a leg from each period's start, and the whole leg's value.

        Floating coupons follow Hagan's bond model: the notional at the start, and what they pay beyond its interest.
        """
        starts = self.periods.start
        to_start, to_end = curves.discounting.discount(jnp.maximum(jnp.stack([leg.start, leg.end]), 0))
        coupons = coupon_values(curves, leg.coupons)
        is_delivered = leg.end > starts[:, None] + _SAME_DATE
        first = jnp.argmax(is_delivered, -1)

        undoes_first_exchange = self.in_swap * leg.lent[first] != 0  # a swap is cancelled on its own start date
        exchanges = jnp.where(undoes_first_exchange, 1, self.exchanges)
        on_call = leg.notional[first] * (leg.floats[first] - exchanges) * to_start[first]
        on_payment = coupons - leg.floats * leg.notional * (to_start - to_end)
        at_end = (1 - leg.floats) * leg.repaid * to_end
        flow_values = jnp.hstack([on_call[:, None], is_delivered * on_payment, is_delivered * at_end])
        leg_value = (coupons + leg.repaid * to_end - leg.lent * to_start).sum()
        return Flows(Dates(starts, jnp.append(leg.coupons.pay, leg.end)), flow_values), leg_value
