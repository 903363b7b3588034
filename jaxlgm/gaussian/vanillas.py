"""European options under LGM in closed form, and the ζ that a price implies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from jaxlgm.gaussian.state import deviation, unpadded
from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import balance, exponential_root, implicit, iterate, known_exponential_root, tiny

Flows = Float[Array, "*batch flows"]
PerOption = Float[Array, "*batch"]

_FURTHEST = 16.0  # deviations; a break-even point beyond this is as good as none


def _relative(values: Flows, H: Flows) -> Flows:
    """H less its mean over the flows, which changes no price and keeps exponents small."""
    sizes = jnp.abs(values)
    mean = (sizes * H).sum(-1, keepdims=True) / (sizes.sum(-1, keepdims=True) + tiny(sizes))
    return H - lax.stop_gradient(mean)


def _side(values: Flows, H: Flows) -> PerOption:
    """+1 if the flows gain as rates fall, like a receiver swap; otherwise −1."""
    return lax.stop_gradient(jnp.sign(balance(values, H)[1]))


def _option(values: Flows, exposures: Flows, side: PerOption, break_even: PerOption | None = None) -> PerOption:
    weights = values * jnp.exp(-0.5 * exposures**2)
    if break_even is None:
        y = exponential_root(weights, exposures, _FURTHEST, digits=0.4)  # the price is stationary in it
    else:
        y = known_exponential_root(weights, exposures, break_even, _FURTHEST)
    return (values * cdf(side[..., None] * (y[..., None] + exposures))).sum(-1)


def swaption_value(
    values: Float[ArrayLike, "*batch flows"], H: Float[ArrayLike, "*#batch flows"], zeta: Float[ArrayLike, "*#batch"]
) -> PerOption:
    """Today's value of the right to take some flows on one date: Σ valueᵢ N(±(y* + Hᵢ √ζ)).

    `values` are the flows' values today, signed for the holder, `H` is taken at their payment dates and `zeta` at
    the notification date. Their sum must change sign at most once as rates rise, as a swap's does; y* is that point.

    >>> receiver = jnp.array([-0.97, 0.03 * 0.94, 1.03 * 0.91])
    >>> round(float(swaption_value(receiver, jnp.array([1.0, 2.0, 3.0]), 1e-4)), 5)
    0.00557
    """
    values = jnp.asarray(values)
    return european(values, unpadded(values, H), jnp.asarray(zeta))


def european(values: Flows, H: Flows, zeta: PerOption) -> PerOption:
    H = _relative(values, H)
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
    """Today's value of accrual · max(rate − strike, 0) on a term rate, or of the floorlet.

    `discount` is to the period's end, `delta_h` is H(end) − H(start), `zeta` is taken at the fixing date, and `basis`
    is the index's forward less the discount curve's. This is Black's formula on 1 + accrual · (rate − basis).

    >>> round(float(caplet_value(0.03, 0.03, 0.5, 0.95, 0.5, 1e-4)), 6)
    0.001923
    """
    growth, cost = (1 + jnp.asarray(accrual) * (jnp.asarray(rate) - basis) for rate in (forward, strike))
    std = jnp.abs(delta_h) * deviation(jnp.asarray(zeta))
    d, sign = jnp.log(growth / cost) / std, -1 if floor else 1
    return sign * discount * (growth * cdf(sign * (d + std / 2)) - cost * cdf(sign * (d - std / 2)))


def linearised(values: Flows, exposures: Flows, target: PerOption) -> tuple[Flows, PerOption]:
    """Weights w and a total b such that Σ w · exposures = b is a Newton step on the log of an option's price."""
    floor, side = tiny(values), _side(values, exposures)[..., None]
    y = exponential_root(values * jnp.exp(-0.5 * exposures**2), exposures, _FURTHEST)[..., None]
    weights = side * values * jnp.exp(-exposures * (y + 0.5 * exposures))
    total, price = (weights * exposures).sum(-1), jnp.maximum((values * cdf(side * (y + exposures))).sum(-1), floor)
    growth = jnp.log((target + floor) / price) * price / (total * pdf(y[..., 0]) + floor)
    return weights, total * jnp.clip(1 + growth, 0.5, 2)


class Implied(NamedTuple):
    zeta: Float[Array, "dates"]
    time_value: Float[Array, "dates"]  # that the model gives
    held_level: Bool[Array, "dates"]


def implied_zeta(
    values: Float[Array, "dates flows"],
    H: Float[Array, "dates flows"],
    time_value: Float[Array, "dates"],
    guess: Float[Array, "dates"],
) -> Implied:
    """The ζ that gives each option its time value, or the ζ before it if that is larger.

    `guess` is roughly the deviation of each row's sum. The caller checks that the time values were reached.
    """
    values = jnp.where(values.sum(-1, keepdims=True) > 0, -values, values)  # by parity, worth the time value
    H = _relative(values, H)
    side, y, solved, own = _solve(*lax.stop_gradient((values, H, time_value, guess)))

    def model(std: Array) -> Array:
        return _option(values, H * std[:, None], side, y)

    setter = _running_max(jnp.where(own, jnp.arange(len(own), dtype=y.dtype), 0)).astype(jnp.int32)
    std = implicit(lambda std: model(std) - time_value, solved, own)[setter]
    return Implied(std**2, model(std), ~own)


def _running_max(x: Float[Array, "dates"]) -> Float[Array, "dates"]:
    return jnp.where(jnp.tri(len(x), dtype=bool), x, 0).max(-1)


def _solve(values: Flows, H: Flows, target: PerOption, guess: PerOption) -> tuple[Array, Array, Array, Array]:
    """Newton steps on the break-even point and on √ζ together. The price is stationary in the first."""
    floor = tiny(values)
    excess, duration = balance(values, H)
    side = jnp.sign(duration)

    def step(state: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array, Array], Array]:
        y, std, _ = state
        exposures = H * std[:, None]
        terms = values * jnp.exp(-exposures * (y[:, None] + 0.5 * exposures))
        excess, decay = balance(terms, exposures)
        slope = side * jnp.maximum(jnp.abs((terms * exposures).sum(-1)), floor)
        price = jnp.maximum((values * cdf(side[:, None] * (y[:, None] + exposures))).sum(-1), floor)
        wanted = std * jnp.clip(1 + jnp.log((target + floor) / price) * price / (side * slope * pdf(y) + floor), 0.5, 2)
        allowed = _running_max(wanted)
        ratio = allowed / std
        drift = (terms * exposures**2).sum(-1) / slope * (ratio**2 - 1) / 2
        moved = jnp.clip((y + excess / decay - drift) / ratio, -_FURTHEST, _FURTHEST)
        return (moved, allowed, wanted >= allowed), jnp.maximum(jnp.abs(ratio - 1), jnp.abs(moved - y))

    std = _running_max(guess / (jnp.abs(duration) * jnp.abs(values).sum(-1) / 2 + floor))
    return side, *iterate(step, (jnp.clip(excess / (duration * std + floor), -_FURTHEST, _FURTHEST), std, std > 0))
