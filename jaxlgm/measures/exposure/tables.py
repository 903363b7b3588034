"""The value of one piece of a deal in every state, which needs no paths."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.state import Exercises, deviation, hermite_basis
from jaxlgm.legs.commitments import Commitments, days_from_today
from jaxlgm.legs.flows import coupon_values
from jaxlgm.market.curves import DAYS_PER_YEAR, Curves
from jaxlgm.measures.exposure.paths import DailyModel
from jaxlgm.measures.exposure.pieces import Piece, status
from jaxlgm.numerics.black import black
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import elapsed_times, inherited_shares
from jaxlgm.numerics.spectral import Spectral

Column = Float[Array, "payments"]
OnGrid = Float[Array, "rows points"]

# One grid serves every deal. It holds the paths too, which drift up to two deviations from its middle over sixty years.
# Its error is about 0.01 bp for annual calls and 0.1 bp for monthly ones, far below that of the paths.
GRID = Spectral(128, 7.5)

_PARTS = 8  # of a compounding period, as in the price of a caplet
_LONGEST_STEP = 20.0  # in the grid's own time; after it, every mode but the constant one has died out
_BEYOND_ANY_PATH = 100.0  # deviations; it stands for an infinite boundary
_LEAST_DEVIATION = 1e-9  # of a caplet's logarithm, since Black's formula divides by it
_LEAST_STRIKE = 1e-6  # as a share of the rate's growth; a rate would have to be about −1 / accrual to reach it


class Legs(NamedTuple):
    """Payments in Hagan's bond model: each is a flow at its start, one at its end, and one when it is paid."""

    values: Float[AnyArray, "payments 3"]  # today's
    H: Float[AnyArray, "payments 3"]
    zeta_at_fixing: Float[AnyArray, "payments"]
    zeta_at_end: Float[AnyArray, "payments"]
    growth_value: Float[AnyArray, "payments"]  # today's value of the part of the amount that grows with the rate

    def caplets(self, growth: Array, variance: Column, option: Column) -> Float[Array, "payments states"]:
        """Returns the value of an option on each amount, over its payment's growth.

        The rate's ratio of bonds has grown by `growth`, and its logarithm has some `variance` left.
        """
        forward = jnp.where(option != 0, self.growth_value, 1)[..., None] * growth
        strike = jnp.where(option != 0, self.growth_value - self.values.sum(-1), 1)[..., None]
        log_deviation = jnp.sqrt(variance + _LEAST_DEVIATION**2)[..., None]
        time_value = black(forward, jnp.maximum(strike, _LEAST_STRIKE * forward), log_deviation)
        return time_value + jnp.maximum(option[..., None] * (forward - strike), 0)


class Running(NamedTuple):
    """The running payments of a piece, each on its own date."""

    legs: Legs
    zeta: Float[AnyArray, "running"]  # on that date
    variance_left: Float[AnyArray, "running"]  # of the logarithm of the rate's ratio of bonds


class Dated(NamedTuple):
    """The table of a piece on each of its dates, in units of the numeraire for which H is less `centre`."""

    by_state: Float[AnyArray, "*dates points 2"]  # its value if it has been exercised, and what not having been adds
    centre: Float[AnyArray, "*dates"]
    zeta: Float[AnyArray, "*dates"]


class Boundaries(NamedTuple):
    """Where each call is taken."""

    state: Float[AnyArray, "*calls"]  # at which it is just worth taking
    per_deviation: Float[AnyArray, "*calls"]  # one over the state's deviation; negative if it is taken below that


class Tables(NamedTuple):
    """All that the paths read of one piece."""

    dated: Dated
    boundaries: Boundaries
    running: Running


class Tabled(NamedTuple):
    """A piece's tables, and what the host needs to know of them."""

    tables: Tables
    first_value: Float[AnyArray, ""]  # the mean on its first date, which for a deal's first piece is its price
    is_too_volatile: Bool[AnyArray, ""]


def tabled(has_caplets: bool, curves: Curves, model: DailyModel, piece: Piece) -> Tabled:
    """Returns the tables of one piece."""
    deal = piece.deal
    roles = deal.payments.roles
    legs = _legs(curves, model, deal)
    zeta_by_day = jnp.asarray(model.zeta)
    call_zeta, date_zeta = (deviation(zeta_by_day[days]) ** 2 for days in (deal.notification, piece.dates.day))

    call = jnp.arange(len(call_zeta))[:, None]
    is_tabled = status(deal, piece.dates.day, piece.dates.notified).is_tabled
    is_linear = deal.payments.option == 0
    is_delivered = (
        is_tabled & (roles.first_call == 0) & (roles.last_call >= jnp.maximum(piece.dates.notified - 1, 0)[:, None])
    )
    weights = [
        roles.gained * ((roles.first_call <= call) & (call <= roles.last_call)),
        roles.held * (is_tabled & is_linear),
        roles.delivered * is_delivered,
    ]
    days = jnp.concatenate([deal.notification, piece.dates.day, piece.dates.day])
    sums, centre, is_too_volatile = _weighted_sums(legs, jnp.vstack(weights), model, days)
    payoffs, after_calls = jnp.split(sums, [len(call_zeta)])
    held, delivered = jnp.split(after_calls, 2)
    if has_caplets:
        held += _caplet_tables(legs, model, deal, centre, date_zeta, roles.held * (is_tabled & ~is_linear))

    rollback = _rolled_back(payoffs, call_zeta)
    option = deal.option_sign * rollback.waiting(piece.dates.notified, date_zeta, call_zeta)
    call_deviation = jnp.sqrt(call_zeta)
    by_state = jnp.stack([held + delivered, option - delivered], -1)
    tables = Tables(
        dated=Dated(by_state, jnp.full_like(date_zeta, centre), date_zeta),
        boundaries=Boundaries(
            state=rollback.boundary * call_deviation - centre * call_zeta,
            per_deviation=rollback.direction / call_deviation,
        ),
        running=_running(legs, model, piece),
    )
    return Tabled(tables, GRID.mean(held[0] + option[0]), is_too_volatile)


def _weighted_sums(
    legs: Legs, weights: Float[Array, "rows payments"], model: DailyModel, days: Int[Array, "rows"]
) -> tuple[OnGrid, Float[Array, ""], Bool[Array, ""]]:
    """Returns the value of each row's payments on the grid of its day, the centre of H, and whether that is unsafe.

    The flows collapse to moments, as in `Exercises.payoffs`. All rows share the payments, so one product gives those.
    """
    H, zeta = (jnp.asarray(by_day)[days] for by_day in model)
    last = jnp.maximum(legs.H.max(), H)
    has_flows = 1.0 * (weights != 0).any(-1, keepdims=True)
    extremes = Exercises(jnp.hstack([has_flows, has_flows]), jnp.stack([H, last], -1), zeta)
    centre = extremes.centre()

    # The powers are of exposures on the last day, so that they do not depend on the scale of H.
    deviations = deviation(zeta) * has_flows[:, 0]
    largest = lax.stop_gradient(deviation(zeta.max()))
    exposures = jnp.where(legs.values != 0, (legs.H - centre) * largest, 0)
    basis = hermite_basis(tuple(GRID.nodes), GRID.reach)
    by_payment = (legs.values[..., None] * _powers(exposures, len(basis))).sum(1)
    moments = jnp.matmul(weights, by_payment, precision="highest") * _powers(deviations / largest, len(basis))
    return jnp.matmul(moments, basis, precision="highest"), centre, extremes.reach() > GRID.reach


def _powers(numbers: Float[Array, "*shape"], count: int) -> Float[Array, "*shape count"]:
    """Returns the powers of each number from the zeroth up."""
    _, powers = lax.scan(lambda power, _: (power * numbers, power), jnp.ones_like(numbers), length=count)
    return jnp.moveaxis(powers, 0, -1)


def _legs(curves: Curves, model: DailyModel, deal: Commitments) -> Legs:
    coupons = deal.payments.coupons
    days = days_from_today(jnp.stack([coupons.start, coupons.end, coupons.pay], -1))
    to_start, to_end, to_pay = curves.discounting.discount(days / DAYS_PER_YEAR).T
    at_start, at_end = coupons.scale * to_start, -coupons.scale * to_end
    values = jnp.stack([at_start, at_end, coupon_values(curves, coupons) - at_start - at_end], -1)
    H, zeta = map(jnp.asarray, model)
    return Legs(values, H[days], zeta[deal.fixing], zeta[days[:, 1]], growth_value=at_start / to_end * to_pay)


def _caplet_tables(
    legs: Legs, model: DailyModel, deal: Commitments, centre: Array, zeta: Array, weights: Array
) -> OnGrid:
    """Returns the value on each date's grid of the caplets that are not yet fixed, given their weights on each."""
    at_start, at_end, at_pay = (legs.H - centre).T[..., None]
    from_compounding = _compounding_variances(model, deal, deal.fixing, jnp.arange(len(deal.fixing)))

    def of_date(inputs: tuple[Array, Array]) -> Float[Array, "points"]:
        zeta, weights = inputs
        state = jnp.sqrt(zeta) * GRID.nodes
        growth = jnp.exp((at_end - at_start) * (state + (at_end + at_start) * zeta / 2))
        variance = (at_end - at_start)[:, 0] ** 2 * jnp.maximum(legs.zeta_at_fixing - zeta, 0) + from_compounding
        values = legs.caplets(growth, variance, deal.payments.option) * jnp.exp(-at_pay * (state + at_pay * zeta / 2))
        return (weights[:, None] * values).sum(0)

    return lax.map(of_date, (zeta, weights))


class _Rollback(NamedTuple):
    """An option on each of its calls, just before that is decided."""

    weighted: OnGrid  # with the quadrature's weights at its kink, which only a step may read
    plain: OnGrid
    boundary: Float[Array, "calls"]  # in deviations
    direction: Float[Array, "calls"]

    def waiting(self, next_call: Array, zeta: Float[Array, "dates"], call_zeta: Float[Array, "calls"]) -> OnGrid:
        """Returns the option's value on some dates, each of which has a next call."""
        share = zeta / call_zeta[next_call]
        is_smoothed = GRID.smooths(jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(share), 0)))
        later = jnp.where(is_smoothed[:, None], self.weighted[next_call], self.plain[next_call])
        return jax.vmap(GRID.expected)(later, jnp.clip(-jnp.log(share) / 2, 0, _LONGEST_STEP))


def _rolled_back(payoffs: OnGrid, zeta: Float[Array, "calls"]) -> _Rollback:
    def step(later: Array, call: tuple[Array, Array, Array]) -> tuple[Array, _Rollback]:
        payoff, elapsed, is_smoothed = call
        waiting = GRID.expected(later, elapsed)
        kink = positive_part(payoff - waiting, jnp.asarray(GRID.density))
        boundary = jnp.clip(GRID.nodes[0] + kink.position * GRID.spacing, -_BEYOND_ANY_PATH, _BEYOND_ANY_PATH)
        found = _Rollback(
            waiting + (payoff - waiting) * kink.weights, jnp.maximum(payoff, waiting), boundary, kink.direction
        )
        return jnp.where(is_smoothed, found.weighted, found.plain), found

    steps = jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(inherited_shares(zeta)), 0))
    _, calls = lax.scan(
        step, jnp.zeros_like(payoffs[0]), (payoffs, elapsed_times(zeta), GRID.smooths(steps)), reverse=True
    )
    return calls


def _running(legs: Legs, model: DailyModel, piece: Piece) -> Running:
    day = piece.running.day
    return Running(
        legs=jax.tree.map(lambda column: column[piece.payment], legs),
        zeta=jnp.asarray(model.zeta)[day],
        variance_left=_compounding_variances(model, piece.deal, day, piece.payment),
    )


def _compounding_variances(model: DailyModel, deal: Commitments, first: AnyArray, payment: AnyArray) -> Column:
    """Returns the variance that compounding adds to some payments' rates, from a day in each one's period to its end.

    That is the integral of (H(end) − H)² over ζ. Both are taken as linear on each of a few parts of the period.
    """
    end = jnp.maximum(days_from_today(deal.payments.coupons.end)[payment], first)
    days = first[:, None] + (end - first)[:, None] * jnp.arange(_PARTS + 1) // _PARTS
    H, zeta = (jnp.asarray(by_day)[days] for by_day in model)
    before, after = H[:, -1:] - H[:, :-1], H[:, -1:] - H[:, 1:]
    return deal.compounds[payment] * (jnp.diff(zeta) * (before**2 + before * after + after**2)).sum(-1) / 3
