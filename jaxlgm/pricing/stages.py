"""One deal, in two stages: calibrate and lay out its claim, then roll that back on a grid that suits it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.calibrate import Deal, Fit, Model, calibrate
from jaxlgm.calibration.coupons import Rates, optionlets, structured_shifts
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.cashflows.legs import Flows, exercise_flows
from jaxlgm.market.market import IndexMarket
from jaxlgm.models.optionlets import Optionlets
from jaxlgm.numerics.solver import Rollback, Uniform
from jaxlgm.pricing.claims import Bermudan, CallableCoupons, Claim, Coupons, Extrapolated, Known
from jaxlgm.pricing.rights import Caplets, Compounding, LimitedCap
from jaxlgm.products.payoffs import American, Callables, Outright, Rights


class Prepared(NamedTuple):
    claim: Claim
    known: Known
    fit: Fit | None


def calibrated(strategy: Strategy, market: IndexMarket, deal: Deal) -> tuple[Claim, Model]:
    flows, payoff = exercise_flows(market.curves, deal.option), deal.payoff
    model = calibrate(strategy, market, deal, flows, partial(_shifts, market, deal))
    exercises = model.exercises(deal.option, flows)
    if payoff is None:
        return Bermudan(*exercises), model
    if isinstance(payoff, American):
        return Extrapolated(exercises[:2], model.zeta, *payoff), model
    coupons, rates = coupons_of(strategy, market, model, payoff)
    if isinstance(payoff, Outright):
        return Coupons((1 - payoff.held) * coupons.value(), payoff.held * coupons.value(), model.zeta), model
    if isinstance(payoff, Rights):
        return _limited_cap(payoff, coupons, rates), model
    delivered = coupons._replace(annuity=deal.option.direction * coupons.annuity)
    held = payoff.held * coupons.value()
    return CallableCoupons(exercises[:2], model.zeta, delivered, payoff.observations.call, held), model


def coupons_of(
    strategy: Strategy, market: IndexMarket, model: Model, payoff: Outright | Callables | Rights
) -> tuple[Optionlets, Rates]:
    caplets = market.cube("caplet") if strategy.adjusted else None
    return optionlets(market.curves, caplets, model, payoff.observations, payoff.count)


def _shifts(market: IndexMarket, deal: Deal, flows: Flows) -> Float[Array, "calls"]:
    """How a deal characterises itself for calibration. One made of caplets gives its instruments their own strikes."""
    if isinstance(payoff := deal.payoff, Callables):
        return structured_shifts(market.curves, payoff.observations, payoff.count, deal.option.direction, flows)
    return jnp.zeros_like(flows.dates.start) if isinstance(payoff, Outright | Rights) else break_even_shifts(flows)


def _limited_cap(payoff: Rights, coupons: Optionlets, rates: Rates) -> LimitedCap:
    options, compounding = jax.tree.map(lambda pairs: pairs[:, 0], coupons.options), None
    if payoff.observations.compounded is not None:
        scale = jnp.sqrt(options.variance / rates.variance)
        compounding = Compounding(rates.later_zeta - rates.zeta, scale * rates.covariance)
    caplets = Caplets(coupons.annuity, coupons.H, options, compounding)
    return LimitedCap(rates.zeta, caplets, payoff.states, payoff.automatic.astype(rates.zeta.dtype))


def prepare(strategy: Strategy, market: IndexMarket, deal: Deal) -> Prepared:
    claim, model = calibrated(strategy, market, deal)
    return Prepared(claim, claim.known(), model.fit)


def solve(solver: Uniform, claim: Claim) -> Rollback:
    return claim.roll_back(solver)


def value(solver: Uniform | None, claim: Claim) -> Float[Array, ""]:
    """With no solver, that of a claim which needs none."""
    return claim.held + (claim.known().least if solver is None else solve(solver, claim).value)
