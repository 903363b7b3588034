"""European options under LGM in closed form, and the ζ that a price implies.

An option is the right to take some flows. When the state is z deviations from zero, a flow has grown by
exp(−a z − ½ a²), where a = H √ζ is its *exposure*. The *break-even point* y is the z at which the flows sum to zero.
The option's *side* is +1 if it is exercised below that point and −1 if above, and its price is
Σ value · N(side · (y + a)).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from jaxlgm.gaussian.state import deviation, unpadded
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import (
    BOUNDARY_DIGITS,
    balance,
    exponential_root,
    implicit,
    iterate,
    known_exponential_root,
    limited_factor,
    tiny,
)

Flows = Float[Array, "*batch flows"]
PerOption = Float[Array, "*batch"]
PerDate = Float[Array, "dates"]

# A break-even point beyond this many deviations is as good as none. It is a judgement: even a flow with an exposure of
# eight has only N(−8) = 6e-16 of its weight out there.
_FURTHEST = 16.0


def _centred(values: Flows, H: Flows) -> Flows:
    """Returns H less its mean over the flows, which changes no price and keeps exponents small."""
    sizes = jnp.abs(values)
    mean = (sizes * H).sum(-1, keepdims=True) / (sizes.sum(-1, keepdims=True) + tiny(sizes))
    return H - lax.stop_gradient(mean)


def _side(values: Flows, H: Flows) -> PerOption:
    """Returns +1 if the flows gain as rates fall, like a receiver swap, and otherwise −1."""
    return lax.stop_gradient(jnp.sign(balance(values, H).decay))


def _option(values: Flows, exposures: Flows, side: PerOption, break_even: PerOption | None = None) -> PerOption:
    """Returns the price of an option on flows. Its break-even point is solved for, unless that is given."""
    at_zero_state = values * jnp.exp(-0.5 * exposures**2)
    if break_even is None:
        break_even = exponential_root(at_zero_state, exposures, _FURTHEST, digits=BOUNDARY_DIGITS)
    else:
        break_even = known_exponential_root(at_zero_state, exposures, break_even, _FURTHEST)
    return (values * cdf(side[..., None] * (break_even[..., None] + exposures))).sum(-1)


def swaption_value(
    values: Float[ArrayLike, "*batch flows"], H: Float[ArrayLike, "*#batch flows"], zeta: Float[ArrayLike, "*#batch"]
) -> PerOption:
    """Returns today's value of the right to take some flows on one date: Σ valueᵢ N(±(y* + Hᵢ √ζ)).

    The flows' sum must change sign at most once as rates rise, as a swap's does; y* is that point.

    Args:
        values: Each flow's value today, signed for the holder. A zero is padding. Leading axes run over options.
        H: The model's H at each flow's payment date.
        zeta: The model's ζ at each option's notification date.

    Returns:
        The value of each option, in the units of `values`.

    Example:
        The right to pay 1 in a year, and to receive a two-year bond with a coupon of 3%:

        >>> receiver = jnp.array([-0.97, 0.03 * 0.94, 1.03 * 0.91])
        >>> round(float(swaption_value(receiver, jnp.array([1.0, 2.0, 3.0]), 1e-4)), 5)
        0.00557
    """
    values = jnp.asarray(values)
    return european(values, unpadded(values, H), jnp.asarray(zeta))


def european(values: Flows, H: Flows, zeta: PerOption) -> PerOption:
    """Returns the price that `swaption_value` does, for arrays in which the H of any padding is already in range."""
    H = _centred(values, H)
    return _option(values, H * deviation(zeta)[..., None], _side(values, H))


def caplet_value(
    forward: Float[ArrayLike, "*#batch"],
    strike: Float[ArrayLike, "*#batch"],
    accrual: Float[ArrayLike, "*#batch"],
    discount: Float[ArrayLike, "*#batch"],
    delta_h: Float[ArrayLike, "*#batch"],
    zeta: Float[ArrayLike, "*#batch"],
    *,
    basis: Float[ArrayLike, "*#batch"] = 0.0,
    floor: bool = False,
) -> PerOption:
    """Returns today's value of accrual · max(rate − strike, 0) on a term rate, or of the floorlet.

    This is Black's formula on 1 + accrual · (rate − basis), which is lognormal in the model.

    Args:
        forward: Today's forward of the index for the period. 0.03 is 3%.
        strike: The strike, as a rate.
        accrual: The period's length in years, by the index's day count.
        discount: The discount factor to the period's end.
        delta_h: H(end) − H(start).
        zeta: The model's ζ at the fixing date.
        basis: The index's forward less the discount curve's.
        floor: Whether to value the floorlet, accrual · max(strike − rate, 0).

    Returns:
        The value per unit of notional, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(caplet_value(0.03, 0.03, 0.5, 0.95, 0.5, 1e-4)), 6)
        0.001923
    """
    forward_growth, strike_growth = (
        1 + jnp.asarray(accrual) * (jnp.asarray(rate) - basis) for rate in (forward, strike)
    )
    log_deviation = jnp.abs(delta_h) * deviation(jnp.asarray(zeta))
    distance = jnp.log(forward_growth / strike_growth) / log_deviation
    sign = -1 if floor else 1
    signed_discount = sign * discount
    forward_term = forward_growth * cdf(sign * (distance + log_deviation / 2))
    strike_term = strike_growth * cdf(sign * (distance - log_deviation / 2))
    return signed_discount * (forward_term - strike_term)


def linearised(values: Flows, exposures: Flows, target: PerOption) -> tuple[Flows, PerOption]:
    """Returns weights w and a total b, such that Σ w · exposures = b is a Newton step toward a `target` price.

    The step is on the logarithm of the option's price. The slope of the price in each exposure is φ(y) w.
    """
    floor = tiny(values)
    side = _side(values, exposures)[..., None]
    break_even = exponential_root(values * jnp.exp(-0.5 * exposures**2), exposures, _FURTHEST)[..., None]
    weights = side * values * jnp.exp(-exposures * (break_even + 0.5 * exposures))
    total = (weights * exposures).sum(-1)
    price = jnp.maximum((values * cdf(side * (break_even + exposures))).sum(-1), floor)
    relative_move = jnp.log((target + floor) / price) * price / (total * pdf(break_even[..., 0]) + floor)
    return weights, total * limited_factor(relative_move)


class Implied(NamedTuple):
    """The ζ that a series of options implies, with one option on each date."""

    zeta: PerDate
    time_value: PerDate  # that the model gives
    held_level: Bool[Array, "dates"]  # the option asks for a lower ζ than the date before has, and so is missed


def implied_zeta(
    values: Float[Array, "dates flows"], H: Float[Array, "dates flows"], time_value: PerDate, guess: PerDate
) -> Implied:
    """Returns the ζ that gives each option its time value, or the ζ before it if that is larger.

    `guess` is roughly the deviation of each row's sum. The caller checks that the time values were reached.
    """
    # By parity, an option in the money has the time value of the option on the opposite flows.
    values = jnp.where(values.sum(-1, keepdims=True) > 0, -values, values)
    H = _centred(values, H)
    side, solution = _solve(*lax.stop_gradient((values, H, time_value, guess)))

    def model_price(state_deviation: PerDate) -> PerDate:
        return _option(values, H * state_deviation[:, None], side, solution.break_even)

    def miss(state_deviation: PerDate) -> PerDate:
        return model_price(state_deviation) - time_value

    # A date that is held level takes its √ζ, and so its derivatives, from the last date that is free.
    dates = jnp.arange(len(solution.is_free), dtype=solution.break_even.dtype)
    last_free_date = _running_max(jnp.where(solution.is_free, dates, 0)).astype(jnp.int32)
    state_deviation = implicit(miss, solution.deviation, solution.is_free)[last_free_date]
    return Implied(zeta=state_deviation**2, time_value=model_price(state_deviation), held_level=~solution.is_free)


def _running_max(values: PerDate) -> PerDate:
    """Returns the largest of the values up to each date. None of them may be negative."""
    return jnp.where(jnp.tri(len(values), dtype=bool), values, 0).max(-1)


class _Estimate(NamedTuple):
    """The unknowns of `implied_zeta`, during or after Newton's method."""

    break_even: PerDate
    deviation: PerDate  # √ζ
    is_free: Bool[Array, "dates"]  # √ζ is set by the date's own option, and not held at an earlier date's


def _solve(
    values: Float[Array, "dates flows"], H: Float[Array, "dates flows"], target: PerDate, guess: PerDate
) -> tuple[PerDate, _Estimate]:
    """Returns each option's side, and the rising √ζ and the break-even points that give the `target` prices.

    Newton steps are taken on the break-even point and on √ζ together. The price is stationary in the first, so the
    step in √ζ does not need it to be exact.
    """
    floor = tiny(values)
    log_ratio_today, duration = balance(values, H)  # the mean H of the flows received, less that of the flows paid
    side = jnp.sign(duration)

    def step(estimate: _Estimate) -> tuple[_Estimate, PerDate]:
        break_even = estimate.break_even
        exposures = H * estimate.deviation[:, None]
        terms = values * jnp.exp(-exposures * (break_even[:, None] + 0.5 * exposures))  # the flows at the break-even
        log_ratio, decay = balance(terms, exposures)
        fall = side * jnp.maximum(jnp.abs((terms * exposures).sum(-1)), floor)  # of their sum, per unit rise in z

        # The step in √ζ is on the logarithm of the price. The price's slope in log √ζ is |fall| φ(y).
        price = jnp.maximum((values * cdf(side[:, None] * (break_even[:, None] + exposures))).sum(-1), floor)
        relative_move = jnp.log((target + floor) / price) * price / (side * fall * pdf(break_even) + floor)
        wanted = estimate.deviation * limited_factor(relative_move)
        allowed = _running_max(wanted)
        growth = allowed / estimate.deviation

        # The break-even point takes its own step, shifts with the change in each flow's ½ a², and is then expressed in
        # the new deviations.
        convexity_shift = (terms * exposures**2).sum(-1) / fall * (growth**2 - 1) / 2
        moved = jnp.clip((break_even + log_ratio / decay - convexity_shift) / growth, -_FURTHEST, _FURTHEST)
        improved = _Estimate(break_even=moved, deviation=allowed, is_free=wanted >= allowed)
        return improved, jnp.maximum(jnp.abs(growth - 1), jnp.abs(moved - break_even))

    # To first order, the deviation of the flows' sum is √ζ times the duration times the value of one leg, which is
    # about half of the flows' total size.
    first_deviation = _running_max(guess / (jnp.abs(duration) * jnp.abs(values).sum(-1) / 2 + floor))
    first_break_even = jnp.clip(log_ratio_today / (duration * first_deviation + floor), -_FURTHEST, _FURTHEST)
    start = _Estimate(break_even=first_break_even, deviation=first_deviation, is_free=first_deviation > 0)
    return side, iterate(step, start)
