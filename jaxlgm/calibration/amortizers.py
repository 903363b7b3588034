"""The standard swaptions that stand for an exercise into a swap whose notional varies.

From appendix A of Hagan, "Methodology for callable swaps and Bermudan exercise into swaptions".
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.calibration import solve_h
from jaxlgm.calibration.instruments import Instruments, followed, is_used, quoted, shifted_forward
from jaxlgm.calibration.strategy import Amortizer
from jaxlgm.calibration.swaptions import Cuts, Pillars, Swaptions, whole_month_tenor
from jaxlgm.gaussian.vanillas import european
from jaxlgm.legs.flows import Dates, Flows, Legs, strip_legs
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.roots import implicit, iterate

PerCall = Float[Array, "calls"]


class _Family(NamedTuple):
    """The standard swaps that start with each call and end at any of some cuts."""

    legs: Legs  # of swaps that run past every cut
    cuts: Cuts
    repaid: Float[Array, "periods"]  # the value of a unit paid at each cut

    @classmethod
    def of(cls, curves: Curves, swaptions: Swaptions) -> "_Family":
        assert swaptions.cuts
        return cls(strip_legs(curves, swaptions.strip), swaptions.cuts, curves.discounting.discount(swaptions.cuts.end))

    @property
    def tenors(self) -> Float[Array, "calls periods"]:
        return whole_month_tenor(self.cuts.end - self.legs.dates.start[:, None])

    @property
    def is_open(self) -> Bool[Array, "calls periods"]:
        return (self.cuts.end > self.legs.dates.start[:, None]) & (jnp.diff(self.cuts.end, prepend=-jnp.inf) > 0)

    @property
    def _includes(self) -> Float[Array, "periods flows"]:
        return (jnp.append(-jnp.inf, self.legs.dates.later) <= self.cuts.pay[:, None]).astype(self.repaid.dtype)

    def blend(self, weights: Float[Array, "calls periods"]) -> Legs:
        """Sums of the swaps that end at each cut."""
        notional = jnp.matmul(weights, self._includes, precision="highest")
        dates = Dates(self.legs.dates.start, jnp.append(self.legs.dates.later, self.cuts.end))
        annuity = jnp.hstack([self.legs.annuity * notional, jnp.zeros_like(weights)])
        return Legs(dates, annuity, jnp.hstack([self.legs.floating * notional, -weights * self.repaid]))

    def moments(self, power: int) -> tuple[Float[Array, "calls periods"], Float[Array, "calls periods"]]:
        """Σ flow · (time since the start)ᵖ, of the annuity and of the floating leg of every swap."""
        times = self.legs.dates.since_start**power
        annuity, floating = (jnp.matmul(leg * times, self._includes.T, precision="highest") for leg in self.legs[1:])
        return annuity, floating - self.repaid * (self.cuts.end - self.legs.dates.start[:, None]) ** power


def newton_root(
    residual: Callable[[PerCall], PerCall], start: PerCall, found: Array, low: float, high: float
) -> PerCall:
    """Returns the roots of independent equations between two bounds; or the `start`, where none is to be `found`."""

    def step(x: Array) -> tuple[Array, Array]:
        value, slope = lax.stop_gradient(jax.jvp(residual, (x,), (jnp.ones_like(x),)))
        moved = jnp.where(found, jnp.clip(x - value / slope, low, high), x)
        return moved, moved - x

    return implicit(residual, iterate(step, lax.stop_gradient(start), digits=0.9), found)


def _exercises(
    swaptions: Swaptions, receivers: Flows
) -> tuple[Float[Array, "calls flows"], Float[Array, "calls flows"]]:
    return followed(swaptions, receivers.values), followed(swaptions, receivers.dates.map(lambda time: time))


def matching_swap(
    wanted: Float[Array, "powers ..."],
    annuity: Float[Array, "powers ..."],
    floating: Float[Array, "powers ..."],
    notional: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Returns the notional and coupon at which a receiver swap has the `wanted` value and duration, and its miss.

    The arguments are moments in time, of orders 0 to 2, about any one date. The miss is in convexity, and is positive
    if the swap is too long. Where the `notional` is given, only the value is matched, and the miss is in duration.
    """
    missed = 2 if notional is None else 1
    if notional is None:
        determinant = floating[0] * annuity[1] - floating[1] * annuity[0]
        notional = (wanted[1] * annuity[0] - wanted[0] * annuity[1]) / determinant
    coupon = (wanted[0] + notional * floating[0]) / annuity[0]
    return notional, coupon, coupon * annuity[missed] - notional * floating[missed] - wanted[missed]


def matched(
    method: Amortizer, curves: Curves, cube: VolCube, swaptions: Swaptions, receivers: Flows, shifts: PerCall | None
) -> Instruments:
    """One swap for each call, with the exercise's value and duration, and its convexity or else its first notional.

    The swap's last period counts in part, so that its length is continuous in the market. With `shifts`, they set the
    strikes in place of the match.
    """
    family, (values, times) = _Family.of(curves, swaptions), _exercises(swaptions, receivers)
    since = times - family.legs.dates.start[:, None]
    wanted = jnp.stack([(values * since**power).sum(-1) for power in range(3)])
    first_notional = -values[:, 0] / family.legs.floating[:, 0]
    every = jnp.stack([jnp.stack(family.moments(power)) for power in range(3)], 1)  # leg, power, call, period

    def terms(moments: Array) -> tuple[Array, Array, Array]:
        """The notional, the coupon, and by how much the last moment is missed."""
        notional = first_notional[:, None] if method is Amortizer.RATIO else None
        return matching_swap(wanted[..., None], moments[0], moments[1], notional)

    periods, is_open = jnp.arange(len(family.repaid)), family.is_open
    first, last = jnp.argmax(is_open, -1), jnp.where(is_open, periods, 0).max(-1)
    too_long = is_open & (terms(lax.stop_gradient(every))[2] > 0)
    above = jnp.where(too_long.any(-1), jnp.argmax(too_long, -1), last)
    between = too_long.any(-1) & (above > first)
    lower, upper = (periods == k[:, None] for k in (above - between, above))

    def weights(share: PerCall) -> Float[Array, "calls periods"]:
        return lower * (1 - share[:, None]) + upper * share[:, None]

    def blended(share: PerCall) -> tuple[Array, ...]:
        return tuple(each[:, 0] for each in terms((every * weights(share)).sum(-1, keepdims=True)))

    share = newton_root(lambda share: blended(share)[2], jnp.full_like(first_notional, 0.5), between, 0, 1)
    (notional, coupon, _), legs = blended(share), family.blend(weights(share))
    strike = jnp.where(notional > 0, coupon / jnp.where(notional > 0, notional, 1), legs.forward)
    strike = strike if shifts is None else shifted_forward(legs, followed(swaptions, shifts))
    pillars = Pillars(swaptions.pillars.expiry, (family.tenors * weights(share)).sum(-1))
    return quoted(cube, pillars, legs, strike, is_used(swaptions))


def _basket_strikes(
    family: _Family, values: Array, times: Array, forwards: Array, spreads: Array
) -> Float[Array, "calls periods"]:
    """forward + λ · spread, with the λ at which swaps that pay the exercise's flows also have its first notional."""
    is_open, (annuities, floating) = family.is_open, family.moments(0)
    annuity = jnp.diff(annuities, prepend=0)
    basis = jnp.diff(floating + family.repaid, prepend=family.legs.floating[:, :1])
    paid = (times[:, 1:, None] <= family.cuts.pay) | (family.cuts.pay == family.cuts.pay[-1])
    due = jnp.diff((values[:, 1:, None] * paid).sum(1), prepend=0)

    def missing(distance: PerCall) -> PerCall:
        def step(later: tuple[Array, Array], period: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
            (notional, coupon), (is_open, due, annuity, basis, strike, repaid) = later, period
            added = is_open * (due - coupon * annuity + notional * basis) / (strike * annuity - basis + repaid)
            return (notional + added, coupon + added * strike), None

        columns = (is_open.T, due.T, annuity.T, basis.T, (forwards + distance[:, None] * spreads).T, family.repaid)
        notional, _ = lax.scan(step, (jnp.zeros_like(distance),) * 2, columns, reverse=True)[0]
        return notional * family.legs.floating[:, 0] + values[:, 0]

    distance = newton_root(missing, jnp.zeros_like(values[:, 0]), jnp.abs(values).sum(-1) > 0, -1, 1)
    return forwards + distance[:, None] * spreads


def basket(
    method: Amortizer, curves: Curves, cube: VolCube, swaptions: Swaptions, receivers: Flows, annuity: Array
) -> Instruments:
    """The exercises themselves, each priced in a model that fits the row of swaptions which replicates it."""
    family, (values, times) = _Family.of(curves, swaptions), _exercises(swaptions, receivers)
    periods, is_open, expiry = jnp.arange(len(family.repaid)), family.is_open, swaptions.pillars.expiry
    cut = jnp.clip(periods, jnp.argmax(is_open, -1)[:, None], jnp.where(is_open, periods, 0).max(-1, keepdims=True))
    annuities, floating, tenors = (jnp.take_along_axis(each, cut, -1) for each in (*family.moments(0), family.tenors))
    rows, forwards = Pillars(jnp.broadcast_to(expiry[:, None], tenors.shape), tenors), floating / annuities
    vols = cube.at_the_money(*rows, forwards)
    spreads = vols / vols[:, -1:] if method is Amortizer.BASKET_B else jnp.ones_like(vols)
    strikes = _basket_strikes(family, values, times, forwards, spreads)

    annuity = followed(swaptions, annuity)
    dates = Dates(times[:, 0], receivers.dates.later)
    legs = Legs(dates, annuity, forwards[:, -1:] * annuity - values)  # the exercise, as a receiver
    whole = quoted(cube, swaptions.pillars, legs, forwards[:, -1], is_used(swaptions))

    def priced(
        legs: Legs, cut: Array, used: Array, pillars: Pillars, strike: Array, flows: Array, times: Array
    ) -> tuple:
        repeated = jax.tree.map(lambda column: jnp.broadcast_to(column, (len(cut), *column.shape)), legs)
        own = family._replace(legs=repeated._replace(dates=Dates(repeated.dates.start, family.legs.dates.later)))
        row = quoted(cube, pillars, own.blend((periods == cut[:, None]).astype(flows.dtype)), strike, used)
        std = 0.01 * jnp.sqrt(pillars.expiry)
        fitted = solve_h.one_series(row, std, is_row=True)
        value = european(flows, fitted.H.at(times), std[0] ** 2)
        return jnp.where(fitted.settled, value, jnp.nan), row.quotes.quotable.all()

    each = family.legs._replace(dates=Dates(family.legs.dates.start, family.legs.dates.start))
    time_value, quotable = jax.vmap(priced)(each, cut, is_open, rows, strikes, whole.values, times)
    return whole._replace(quotes=whole.quotes._replace(time_value=time_value, quotable=quotable))
