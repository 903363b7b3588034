"""One deal, in two stages: calibrate and lay out its claim, then roll that back on a grid that suits it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.calibrate import Deal, Fit, FittedModel, calibrate
from jaxlgm.calibration.coupon_options import Rates, optionlets, structured_shifts, with_model_slopes
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.strategy import Dynamics, Strategy, Strikes
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.legs.flows import Flows, exercise_flows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.models.qgm import quadratic
from jaxlgm.models.qgm.calibration import calibrate_quadratic
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.bonds import Issuer
from jaxlgm.pricing.claims import CallableCoupons, Claim, ClosedForm, Coupons, Extrapolated, option_on
from jaxlgm.pricing.rights import Caplets, Compounding, LimitedCap
from jaxlgm.products.payoffs import American, Bond, Callables, Outright, Rights


class Checks(NamedTuple):
    """What a model beyond LGM has to report; None where it does not apply."""

    skew: Float[AnyArray, ""] = None
    forward_floored: Bool[AnyArray, ""] = None
    skew_settled: Bool[AnyArray, ""] = None
    skew_feasible: Bool[AnyArray, ""] = None
    hazard_valid: Bool[AnyArray, ""] = None


class Prepared(NamedTuple):
    claim: Claim
    known: ClosedForm
    fit: Fit | None
    checks: Checks


def calibrated(strategy: Strategy, market: IndexMarket, deal: Deal) -> tuple[Claim, FittedModel, Checks]:
    flows, payoff = exercise_flows(market.curves, deal.option), deal.payoff
    fit, at_the_money = calibrate if strategy.dynamics is Dynamics.LGM else calibrate_quadratic, 0 * flows.dates.start
    has_strikes = strategy.series and strategy.strikes is not Strikes.ATM
    if isinstance(payoff, Bond):
        issuer = Issuer.of(market.curves.discounting, deal, payoff)
        model = fit(strategy, market, deal, flows, issuer.shifts(payoff) if has_strikes else at_the_money)
        return issuer.claim(deal, payoff, model), model, Checks(hazard_valid=issuer.is_valid)
    model, checks = (
        fit(strategy, market, deal, flows, _shifts(market, deal, flows) if has_strikes else at_the_money),
        Checks(),
    )
    rows: tuple[Array, ...] = model.exercises(deal.option, flows)[:2]
    if skew := model.skew:
        rows += (skew.of(flows.dates),)
        checks = Checks(skew.gamma, skew.floored, skew.settled, quadratic.is_feasible(rows[2], model.zeta).all())
    return _claim(strategy, market, deal, model, rows), model, checks


def _claim(strategy: Strategy, market: IndexMarket, deal: Deal, model: FittedModel, rows: Any) -> Claim:
    if (payoff := deal.payoff) is None:
        return option_on(rows, model.zeta)
    if isinstance(payoff, American):
        return Extrapolated(rows, model.zeta, *payoff)
    assert isinstance(payoff, Outright | Callables | Rights)
    coupons, rates = coupons_of(strategy, market, model, payoff)
    if isinstance(payoff, Outright):
        return Coupons((1 - payoff.held) * coupons.value(), payoff.held * coupons.value(), model.zeta)
    if isinstance(payoff, Rights):
        return _limited_cap(payoff, coupons, rates)
    held, coupons = payoff.held * coupons.value(), with_model_slopes(coupons, rates) if strategy.adjusted else coupons
    delivered = coupons._replace(annuity=deal.option.direction * coupons.annuity)
    return CallableCoupons(rows, model.zeta, delivered, payoff.observations.call, held)


def coupons_of(
    strategy: Strategy, market: IndexMarket, model: FittedModel, payoff: Outright | Callables | Rights
) -> tuple[Optionlets, Rates]:
    caplets = market.cube("caplet") if strategy.adjusted else None
    return optionlets(market.curves, caplets, model, payoff.observations, payoff.count)


def _shifts(market: IndexMarket, deal: Deal, flows: Flows) -> Float[Array, "calls"]:
    """How a deal characterises itself for calibration. One with no calls gives its instruments their own strikes."""
    if isinstance(payoff := deal.payoff, Callables):
        shifts = structured_shifts(market.curves, payoff.observations, payoff.count, deal.option.direction, flows)
        return shifts[jnp.minimum(jnp.arange(len(shifts)), deal.option.count - 1)]
    return jnp.zeros_like(flows.dates.start) if isinstance(payoff, Outright | Rights) else break_even_shifts(flows)


def _limited_cap(payoff: Rights, coupons: Optionlets, rates: Rates) -> LimitedCap:
    options, compounding = jax.tree.map(lambda pairs: pairs[:, 0], coupons.options), None
    if payoff.observations.compounded is not None:
        scale = jnp.sqrt(options.variance / rates.variance)
        compounding = Compounding(rates.later_zeta - rates.zeta, scale * rates.covariance)
    caplets = Caplets(coupons.annuity, coupons.H, options, compounding)
    return LimitedCap(rates.zeta, caplets, payoff.states, payoff.automatic.astype(rates.zeta.dtype))


def prepare(strategy: Strategy, market: IndexMarket, deal: Deal) -> Prepared:
    claim, model, checks = calibrated(strategy, market, deal)
    return Prepared(claim, claim.known(), model.fit, checks)


def solve(solver: GridSolver, claim: Claim) -> Rollback:
    return claim.roll_back(solver)


def value(solver: GridSolver | None, claim: Claim) -> Float[Array, ""]:
    """With no solver, that of a claim which needs none."""
    return claim.held + (claim.known().least if solver is None else solve(solver, claim).value)
