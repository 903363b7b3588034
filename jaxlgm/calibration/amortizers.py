"""The standard swaptions that stand for an exercise into a swap whose notional varies.

The market quotes no option on such a swap. `matched` puts in its place the one standard swap that behaves most like it
under a parallel shift. `basket` keeps the exercise itself, and finds a price for it from the standard swaps that
replicate it. Both are from appendix A of Hagan, "Methodology for callable swaps and Bermudan exercise into swaptions".
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm.calibration import solve_h
from jaxlgm.calibration.instruments import Instruments, is_used, of_followed_calls, quoted, shifted_forward
from jaxlgm.calibration.strategy import Amortizer
from jaxlgm.calibration.swap_family import PerSwap, SwapFamily
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.gaussian.vanillas import european
from jaxlgm.legs.flows import Dates, Flows, Legs, Matrix
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.roots import implicit, iterate

PerCall = Float[Array, "calls"]

# The moments in time that are matched, by their orders.
_VALUE = 0
_DURATION = 1
_CONVEXITY = 2
MATCHED_ORDERS = 3

MIDDLE_SHARE = 0.5  # where the search for a blend of two swaps starts

# The share of the digits that Newton's method gets right. It is a judgement: nearly all, since a root's error goes
# straight into a strike, but not the last few, in which rounding could keep the steps from ever stopping.
_ROOT_DIGITS = 0.9
# A basket's strikes lie within 100% of their forwards. This only keeps a failed search finite.
_FURTHEST_STRIKES = 1
# The model that prices a basket has ζ = (this)² · t. The scale changes no price, and makes H's slopes of order one.
_BASKET_VOLATILITY = 0.01


def newton_root(
    residual: Callable[[PerCall], PerCall], start: PerCall, has_root: Bool[Array, "calls"], low: float, high: float
) -> PerCall:
    """Returns the roots of independent equations between two bounds, or the `start` for an equation that has none."""

    def step(guess: PerCall) -> tuple[PerCall, PerCall]:
        value, slope = lax.stop_gradient(jax.jvp(residual, (guess,), (jnp.ones_like(guess),)))
        moved = jnp.where(has_root, jnp.clip(guess - value / slope, low, high), guess)
        return moved, moved - guess

    return implicit(residual, iterate(step, lax.stop_gradient(start), digits=_ROOT_DIGITS), has_root)


def _exercises(swaptions: Swaptions, receivers: Flows) -> tuple[Matrix, Matrix]:
    """Returns the values and the times of the flows of the exercise that each swaption stands for."""
    values = of_followed_calls(swaptions, receivers.values)
    times = of_followed_calls(swaptions, receivers.dates.map(lambda time: time))
    return values, times


class SwapMatch(NamedTuple):
    """A receiver swap that has some of the moments of an exercise."""

    notional: Array
    coupon: Array  # notional × fixed rate
    miss: Array  # in the first moment that is not matched; positive if the swap is too long


def matching_swap(
    wanted: Float[Array, "powers ..."],
    annuity: Float[Array, "powers ..."],
    floating: Float[Array, "powers ..."],
    notional: Array | None = None,
) -> SwapMatch:
    """Returns the notional and coupon at which a receiver swap has the `wanted` value and duration, and its miss.

    The arguments are moments in time, of orders 0 to 2, about any one date. At each order the swap's is
    coupon · annuity − notional · floating, so the first two orders are two linear equations, and the miss is in
    convexity. Where the `notional` is given, only the value is matched, and the miss is in duration.
    """
    missed = _CONVEXITY if notional is None else _DURATION
    if notional is None:
        determinant = floating[_VALUE] * annuity[_DURATION] - floating[_DURATION] * annuity[_VALUE]
        notional = (wanted[_DURATION] * annuity[_VALUE] - wanted[_VALUE] * annuity[_DURATION]) / determinant
    coupon = (wanted[_VALUE] + notional * floating[_VALUE]) / annuity[_VALUE]
    return SwapMatch(notional, coupon, miss=coupon * annuity[missed] - notional * floating[missed] - wanted[missed])


def matched(
    method: Amortizer, curves: Curves, cube: VolCube, swaptions: Swaptions, receivers: Flows, shifts: PerCall | None
) -> Instruments:
    """Returns for each call a swaption on the standard swap that matches its exercise, taken as a receiver.

    The swap has the exercise's value and duration, and its convexity or else, by the ratio method, its first notional.
    Its length lies between the first cut that is too long and the one before. So its last period counts in part, and
    it is continuous in the market. With `shifts`, they set the strikes in place of the match.
    """
    family = SwapFamily.of(curves, swaptions)
    values, times = _exercises(swaptions, receivers)
    since_start = times - family.legs.dates.start[:, None]
    wanted = jnp.stack([(values * since_start**power).sum(-1) for power in range(MATCHED_ORDERS)])
    first_notional = -values[:, 0] / family.legs.floating[:, 0]
    family_moments = jnp.stack([jnp.stack(family.moments(power)) for power in range(MATCHED_ORDERS)], 1)

    def match_of(moments: Float[Array, "2 powers calls swaps"]) -> SwapMatch:
        """Returns how each of some swaps can match its call's exercise, from the moments of its two legs."""
        notional = first_notional[:, None] if method is Amortizer.RATIO else None
        return matching_swap(wanted[..., None], annuity=moments[0], floating=moments[1], notional=notional)

    cut = jnp.arange(len(family.repaid))
    is_open = family.is_open
    first_open = jnp.argmax(is_open, -1)
    last_open = jnp.where(is_open, cut, 0).max(-1)
    is_too_long = is_open & (match_of(lax.stop_gradient(family_moments)).miss > 0)
    longer = jnp.where(is_too_long.any(-1), jnp.argmax(is_too_long, -1), last_open)
    # If every swap is too long, or none is, the nearest is taken alone, as both the shorter and the longer.
    is_between = is_too_long.any(-1) & (longer > first_open)
    shorter = longer - is_between
    is_shorter = cut == shorter[:, None]
    is_longer = cut == longer[:, None]

    def weights(share_of_longer: PerCall) -> PerSwap:
        return is_shorter * (1 - share_of_longer[:, None]) + is_longer * share_of_longer[:, None]

    def match_of_blend(share_of_longer: PerCall) -> SwapMatch:
        moments = (family_moments * weights(share_of_longer)).sum(-1, keepdims=True)
        return jax.tree.map(lambda of_one_swap: of_one_swap[:, 0], match_of(moments))

    start = jnp.full_like(first_notional, MIDDLE_SHARE)
    share = newton_root(lambda share: match_of_blend(share).miss, start, is_between, low=0, high=1)
    notional, coupon, _ = match_of_blend(share)
    legs = family.blend(weights(share))
    strike = jnp.where(notional > 0, coupon / jnp.where(notional > 0, notional, 1), legs.forward)
    if shifts is not None:
        strike = shifted_forward(legs, of_followed_calls(swaptions, shifts))
    pillars = Pillars(swaptions.pillars.expiry, tenor=(family.tenors * weights(share)).sum(-1))
    return quoted(cube, pillars, legs, strike, is_used(swaptions))


def basket(
    method: Amortizer, curves: Curves, cube: VolCube, swaptions: Swaptions, receivers: Flows, annuity: Array
) -> Instruments:
    """Returns the exercises themselves as instruments, each with the price that its basket implies.

    An exercise's basket is the row of standard swaps that replicates it. A model is fitted to the swaptions on those
    swaps, prices the exercise, and is then dropped. Method A strikes them all equally far from the money, and method B
    equally many deviations. `annuity` holds the flows of each exercise's fixed leg at a rate of one.
    """
    family = SwapFamily.of(curves, swaptions)
    values, times = _exercises(swaptions, receivers)

    # A swap that is not open takes the place of the nearest that is, so that every row holds valid numbers.
    every_cut = jnp.arange(len(family.repaid))
    is_open = family.is_open
    first_open = jnp.argmax(is_open, -1)[:, None]
    last_open = jnp.where(is_open, every_cut, 0).max(-1, keepdims=True)
    cut = jnp.clip(every_cut, first_open, last_open)
    annuities, floating, tenors = (
        jnp.take_along_axis(per_swap, cut, -1) for per_swap in (*family.moments(_VALUE), family.tenors)
    )
    pillars = Pillars(jnp.broadcast_to(swaptions.pillars.expiry[:, None], tenors.shape), tenors)
    forwards = floating / annuities
    vols = cube.at_the_money(pillars.expiry, pillars.tenor, forwards)
    spreads = vols / vols[:, -1:] if method is Amortizer.BASKET_B else jnp.ones_like(vols)
    strikes = _basket_strikes(family, values, times, forwards, spreads)

    # Each exercise is written as a receiver swap that is struck at the forward of its longest standard swap.
    annuity = of_followed_calls(swaptions, annuity)
    dates = Dates(times[:, 0], receivers.dates.later)
    legs = Legs(dates, annuity, floating=forwards[:, -1:] * annuity - values)
    exercises = quoted(cube, swaptions.pillars, legs, forwards[:, -1], is_used(swaptions))

    def priced(row: _BasketRow) -> tuple[Float[Array, ""], Bool[Array, ""]]:
        """Returns the time value of one exercise, or NaN if no model fits its row, and whether the row has quotes."""

        def for_each_cut(column: Array) -> Array:
            return jnp.broadcast_to(column, (len(row.cut), *column.shape))

        longest = Legs(
            dates=Dates(for_each_cut(row.start), family.legs.dates.later),
            annuity=for_each_cut(row.annuity),
            floating=for_each_cut(row.floating),
        )
        swaps = family._replace(legs=longest).blend((every_cut == row.cut[:, None]).astype(row.values.dtype))
        instruments = quoted(cube, row.pillars, swaps, row.strikes, row.is_open)
        deviation = _BASKET_VOLATILITY * jnp.sqrt(row.pillars.expiry)  # the same for the whole row
        model = solve_h.one_series(instruments, deviation, is_row=True)
        time_value = european(row.values, model.H.at(row.times), deviation[0] ** 2)
        return jnp.where(model.settled, time_value, jnp.nan), instruments.quotes.quotable.all()

    rows = _BasketRow(
        start=family.legs.dates.start,
        annuity=family.legs.annuity,
        floating=family.legs.floating,
        cut=cut,
        is_open=is_open,
        pillars=pillars,
        strikes=strikes,
        values=exercises.values,
        times=times,
    )
    time_value, quotable = jax.vmap(priced)(rows)
    return exercises._replace(quotes=exercises.quotes._replace(time_value=time_value, quotable=quotable))


class _BasketRow(NamedTuple):
    """One exercise, and the row of swaptions on the swaps that replicate it."""

    start: Float[Array, ""]  # this and the two legs are those of the swap that runs past every cut
    annuity: Float[Array, "flows"]
    floating: Float[Array, "flows"]
    cut: Int[Array, "periods"]  # at which each swap of the row ends
    is_open: Bool[Array, "periods"]
    pillars: Pillars
    strikes: Float[Array, "periods"]
    values: Float[Array, "exercise_flows"]  # of the exercise, signed to be out of the money, per unit of annuity
    times: Float[Array, "exercise_flows"]


class _BasketPeriod(NamedTuple):
    """Today's values of what is paid in one period, by each exercise and by standard swaps with a notional of one."""

    is_open: Bool[Array, "calls"]
    due: PerCall  # the exercise's flows
    annuity: PerCall  # a fixed coupon at a rate of one
    basis: PerCall  # the floating coupons, beyond their exchanges of notional
    strike: PerCall  # of the swap that ends with this period
    repaid: Float[Array, ""]  # that swap's notional


class _LongerSwaps(NamedTuple):
    """The totals of the swaps of a basket that run past some period."""

    notional: PerCall
    coupon: PerCall  # Σ notional × strike


def _basket_strikes(family: SwapFamily, values: Matrix, times: Matrix, forwards: PerSwap, spreads: PerSwap) -> PerSwap:
    """Returns forward + λ · spread, with the λ at which swaps that pay an exercise's flows have its first notional.

    At given strikes the notionals follow from the last period backward: the swap that ends with a period pays whatever
    the longer ones leave unpaid in it. That matches every flow but the first, and λ is solved to match that one.
    """
    is_open = family.is_open
    annuities, floating = family.moments(_VALUE)
    annuity = jnp.diff(annuities, prepend=0)
    basis = jnp.diff(floating + family.repaid, prepend=family.legs.floating[:, :1])
    # A flow of the exercise belongs to the first period that is paid on or after it, or else to the last.
    is_paid_by = (times[:, 1:, None] <= family.cuts.pay) | (family.cuts.pay == family.cuts.pay[-1])
    due = jnp.diff((values[:, 1:, None] * is_paid_by).sum(1), prepend=0)

    def first_flow_missed(distance: PerCall) -> PerCall:
        """Returns today's value of the basket's first notional less the exercise's, when λ is `distance`."""
        periods = _BasketPeriod(
            is_open=is_open.T,
            due=due.T,
            annuity=annuity.T,
            basis=basis.T,
            strike=(forwards + distance[:, None] * spreads).T,
            repaid=family.repaid,
        )
        nothing = jnp.zeros_like(distance)
        whole_basket, _ = lax.scan(_add_swap, _LongerSwaps(nothing, nothing), periods, reverse=True)
        return whole_basket.notional * family.legs.floating[:, 0] + values[:, 0]

    at_the_money = jnp.zeros_like(values[:, 0])
    has_flows = jnp.abs(values).sum(-1) > 0
    distance = newton_root(first_flow_missed, at_the_money, has_flows, -_FURTHEST_STRIKES, _FURTHEST_STRIKES)
    return forwards + distance[:, None] * spreads


def _add_swap(longer: _LongerSwaps, period: _BasketPeriod) -> tuple[_LongerSwaps, None]:
    """Adds to each basket the swap that ends with a period, with the notional that pays what is still due in it."""
    unpaid = period.is_open * (period.due - longer.coupon * period.annuity + longer.notional * period.basis)
    paid_per_notional = period.strike * period.annuity - period.basis + period.repaid
    notional = unpaid / paid_per_notional
    return _LongerSwaps(longer.notional + notional, longer.coupon + notional * period.strike), None
