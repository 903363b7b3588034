"""The payoffs of the CMS products, and their claims in a model of one factor or two."""

from abc import ABC
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags, PerCall, PerDeal
from jaxlgm.calibration.instruments import series_legs
from jaxlgm.calibration.problem import Problem
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.gaussian.factors import GaussianFactors, OneFactor
from jaxlgm.gaussian.state import deviation
from jaxlgm.legs.flows import Legs
from jaxlgm.market.replication import Replication
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds
from jaxlgm.pricing.coupon_claims import BOUNDARIES, CouponClaim, KnownValue, totals_by_call
from jaxlgm.pricing.coupons import CouponFigures, ObservedPayoff
from jaxlgm.pricing.payoffs import Calibrated, Check
from jaxlgm.pricing.plane_flows import PlaneFlows, plane_of
from jaxlgm.products.cms.coupons import RateCoupons, market_variances
from jaxlgm.products.cms.market_rates import MarketRates, market_rates, replication
from jaxlgm.products.cms.model_rates import ModelRates, RatesOnGrid
from jaxlgm.products.cms.observations import SwapObservations

PerReading = Float[Array, "observations"]

_COST_OF_READING = 512  # the swaptions that replicate one, or its swap's flows at the nodes of its polynomial
_LEAST_POINTS_ON_PLANE = 192  # a spread's floor lies almost along the first axis, so it needs the points across
_TOLERANCE_ON_PLANE = 2.0  # times the run's; less than for fixed flows, since the estimate does not see a coupon's blur
_BLOCK_ON_PLANE = 4  # readings valued at a time, which keeps their values on a plane within a core's cache

# An option's kink is blurred over this share of a cell across. The blur's bias goes with its fourth power. It can be
# narrower than the whole cell that a boundary's quadrature needs, since no boundary is integrated on that axis.
_BLUR_ACROSS = 0.5


class _Valued(NamedTuple):
    """A deal's coupons in its model, within a program."""

    factors: GaussianFactors
    forward: PerReading  # of the rate that each reads
    annuity: PerReading  # today's value of a rate of one in each
    expected: PerReading  # the rate that each is expected to pay
    rates: ModelRates  # these two are with any adjusters
    coupons: RateCoupons
    market: MarketRates | None


@pytree
class CmsPayoff(ObservedPayoff, ABC):
    """A payoff whose coupons are set by swap rates."""

    observations: SwapObservations
    swaps: tuple[Swaptions, ...]

    def cost(self) -> int:
        return _COST_OF_READING * self.observations.pay.shape[1]

    def checks(self, problem: Problem) -> Iterator[Check]:
        if not problem.strategy.adjusted:
            return
        observed = self.observations
        is_open = self._is_used & jnp.isnan(observed.fixing)
        replications = self._replications(problem, self._legs(problem))
        can_quote = jnp.hstack([one.cube.can_quote(one.forward) for one in replications])
        cause = "a swap rate that sets its coupon has a forward that the vols cannot quote; they need a larger shift"
        yield Check((is_open[:, None] & ~can_quote).any(), cause, column=None, fatal=True)
        rate, *short_rates = replications
        is_negative = None if short_rates else rate.has_negative_density(jnp.asarray(observed.options.strike))
        if is_negative is not None:
            is_negative &= is_open[:, None] & (observed.options.size != 0)
            yield Check(is_negative.any(), "SABR's density is negative at a coupon's strike", column=None, fatal=False)

    def figures(self, problem: Problem, calibrated: Calibrated) -> CouponFigures:
        observed = self.observations
        valued = self._valued(problem, calibrated)
        is_open = jnp.isnan(observed.fixing)
        model_variance = jnp.where(is_open, valued.rates.today().deviation[:, 0] ** 2, jnp.nan)
        variances = jnp.broadcast_to(model_variance[:, None], observed.options.size.shape)
        if valued.market is not None:
            strikes = jnp.asarray(observed.options.strike)
            variances = market_variances(valued.market, strikes) if observed.vanillas else jnp.nan * variances
        return CouponFigures(
            annuity=valued.annuity,
            forward=jnp.where(is_open, valued.forward, observed.fixing),
            expected_rate=observed.plain_rate + valued.expected,
            model_variance=model_variance,
            variances=jnp.where(observed.options.size != 0, variances, jnp.nan),
        )

    @property
    def _is_used(self) -> Array:
        return jnp.arange(len(self.observations.pay)) < self.count

    def _legs(self, problem: Problem) -> list[Legs]:
        return [series_legs(problem.market.curves, swaps) for swaps in self.swaps]

    def _replications(self, problem: Problem, legs: list[Legs]) -> list[Replication]:
        cube = problem.market.cube("swaption")
        pay = jnp.asarray(self.observations.pay)
        kappa = jnp.asarray(problem.parameters.mean_reversion)
        return [replication(cube, swaps.pillars, own, pay, kappa) for swaps, own in zip(self.swaps, legs, strict=True)]

    def _call_times(self, problem: Problem) -> PerReading:
        """Returns the time of the last call that cancels each reading, or zero if none does."""
        call = jnp.asarray(self.observations.call).astype(jnp.int32)
        return jnp.where(call >= 0, problem.option.calls.expiry[jnp.maximum(call, 0)], 0)

    def _valued(self, problem: Problem, calibrated: Calibrated) -> _Valued:
        observed = self.observations
        model = calibrated.model
        factors = calibrated.two_factors or OneFactor(model.H, model.variance, model.exercises(problem).centre())
        legs = self._legs(problem)
        pay = jnp.asarray(observed.pay)

        # A rate that is fixed days before its call is notified is taken as fixed then, so that no path is needed.
        rates = ModelRates.of(factors, legs, jnp.maximum(observed.variance_time, self._call_times(problem)), pay)
        coupons = RateCoupons.of(observed)
        market = None
        if problem.strategy.adjusted:
            market = market_rates(self._replications(problem, legs), legs, observed, factors)
            expected = coupons.on_market(market)
            coupons, rates = coupons.adjusted(rates, market)
        else:
            expected = coupons.expected(rates.today())[:, 0]
        long_legs, *short_legs = legs
        forward = long_legs.forward - sum(short.forward for short in short_legs)
        annuity = jnp.where(self._is_used, observed.weight * problem.market.curves.discounting.discount(pay), 0)
        return _Valued(factors, forward, annuity, expected, rates, coupons, market)


@pytree
class OutrightCms(CmsPayoff):
    """Coupons that nobody can cancel."""

    in_swap: Float[AnyArray, ""]  # one if they belong to a swap, and zero if they are an option

    @property
    def is_outright(self) -> bool:
        return True

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        valued = self._valued(problem, calibrated)
        worth = (valued.annuity * valued.expected).sum()
        return KnownValue(calibrated.zeta, option=(1 - self.in_swap) * worth, held=self.in_swap * worth)


@pytree
class CallableCms(CmsPayoff):
    """Coupons that each exercise delivers along with its plain flows.

    No parallel shift need bring such an exercise to the money, so its instruments are struck at their forwards.
    """

    in_swap: Float[AnyArray, ""]  # how many times a long position in the option also receives them in its swap

    def is_callable(self) -> DealFlags | bool:
        return True

    def coupon_signs(self) -> PerDeal | float:
        return np.where(self.in_swap != 0, self.in_swap, 1)

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        valued = self._valued(problem, calibrated)
        held = self.in_swap * (valued.annuity * valued.expected).sum()
        last_call = jnp.where(self._is_used, self.observations.call, -1)
        call = jnp.maximum(last_call, 0).astype(jnp.int32)
        annuity = problem.option.direction * valued.annuity

        def on_grids(to_states: Float[Array, "calls 2 2"]) -> _GridCoupons:
            time = jnp.minimum(problem.option.calls.expiry[call], valued.rates.fixing)
            return _GridCoupons(annuity, valued.rates.seen_from(valued.factors, time, to_states[call]), valued.coupons)

        if calibrated.two_factors is None:
            coupons = on_grids(deviation(calibrated.zeta)[:, None, None] * jnp.eye(2))
            return _OnLine(calibrated.zeta, calibrated.flows, last_call, held, coupons)
        slopes = _slopes_by_call(problem.option.calls.expiry, valued, annuity, last_call, self.observations)
        flows, axes = PlaneFlows.of(problem, valued.factors, slopes)
        return _OnPlane(axes.zeta, flows, last_call, held, on_grids(axes.to_states))


def _slopes_by_call(
    times: PerCall, valued: _Valued, annuity: PerReading, last_call: PerReading, observed: SwapObservations
) -> Float[Array, "calls 2"]:
    """Returns roughly the slopes in the states of the coupons that each call delivers. They only turn the axes."""
    factors, rates, coupons, annuity, expected = lax.stop_gradient(
        (valued.factors, valued.rates, valued.coupons, annuity, valued.expected)
    )
    law = rates.today()
    _, by_rate = jax.jvp(
        lambda mean: coupons.expected(law._replace(mean=mean)), (law.mean,), (jnp.ones_like(law.mean),)
    )
    through_rate = by_rate * rates.slopes() * factors.decay(times[:, None], rates.fixing)
    through_payment = expected[:, None] * factors.loadings(times[:, None], jnp.asarray(observed.pay))
    is_delivered = last_call >= jnp.arange(len(times))[:, None]
    return jnp.where(is_delivered[..., None], annuity[:, None] * (through_rate - through_payment), 0).sum(1)


class _GridCoupons(NamedTuple):
    """Coupons that are each seen on the grid of the last call that delivers it."""

    annuity: PerReading  # signed for the exerciser
    rates: RatesOnGrid
    formulas: RateCoupons

    def values(
        self, along: Float[Array, "nodes"], across: Float[Array, "nodes"] | None, spacings: Float[Array, "2"]
    ) -> Float[Array, "observations nodes"]:
        """Returns each coupon's value on each node, in units of the numeraire."""
        coupons, cell_variance = lax.optimization_barrier((self, self.rates.cell_variance(spacings)))
        laws, growth = coupons.rates.at(along, across)
        return coupons.annuity[:, None] * growth * coupons.formulas.expected(laws, cell_variance)


@pytree
class _OnLine(CouponClaim):
    """A callable CMS product under one factor."""

    coupons: _GridCoupons

    @property
    def has_digitals(self) -> bool:
        return self.coupons.formulas.digitals is not None

    def closed_form(self) -> ClosedForm:
        on_first_axis = jnp.where(self.last_call >= 0, self.coupons.rates.log_growth_slopes[:, 0], 0)
        reach = jnp.maximum(self.flows.reach(self.zeta), jnp.abs(on_first_axis).max())
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def coupons_by_call(self, solver: GridSolver) -> Float[Array, "calls points"]:
        nodes = jnp.asarray(solver.nodes)
        spacings = jnp.array([solver.spacing, 0])
        return totals_by_call(
            lambda some: some.values(nodes, None, spacings), self.coupons, self.last_call, len(self.zeta)
        )


@pytree
class _OnPlane(Claim):
    """A callable CMS product under two factors."""

    flows: PlaneFlows
    last_call: PerReading  # that delivers each coupon; −1 if none does
    held: Float[Array, ""]
    coupons: _GridCoupons

    def held_value(self) -> Float[Array, ""]:
        return self.held

    def closed_form(self) -> ClosedForm:
        reach = self.flows.reach(self.zeta)
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return self.flows.needs(calls)._replace(
            needs_grid=calls > 0, least_points=_LEAST_POINTS_ON_PLANE, tolerance=_TOLERANCE_ON_PLANE
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        grid_across = plane_of(solver).across
        along, across = (
            jnp.asarray(nodes.ravel()) for nodes in np.meshgrid(solver.nodes, grid_across.nodes, indexing="ij")
        )
        spacings = jnp.array([solver.spacing, _BLUR_ACROSS * grid_across.spacing])
        calls = len(self.zeta)
        by_call = totals_by_call(
            lambda some: some.values(along, across, spacings), self.coupons, self.last_call, calls, _BLOCK_ON_PLANE
        )
        return self.flows.roll_back_with(self.zeta, solver, by_call.reshape(calls, solver.points, -1), BOUNDARIES)
