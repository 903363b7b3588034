"""Coupons that hold options, in a calibrated model's terms, with the internal adjusters that give them market vols."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float, Int

from jaxlgm.calibration.problem import FittedModel
from jaxlgm.gaussian.optionlets import Adjusters, Lognormals, Optionlets
from jaxlgm.legs.flows import Flows
from jaxlgm.legs.observations import Observations, RateOptions
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import LEAST_DEVIATION, VolCube
from jaxlgm.numerics.black import bachelier, exprel
from jaxlgm.numerics.normal import cdf

Column = Float[Array, "observations"]
Pairs = Float[Array, "observations 2"]

_PIECES = 8  # of a compounding period, on each of which H and ζ are taken to be linear
_LOWEST_STRIKE = 1e-3  # of a lognormal variable whose mean is one
_HALF_SPREAD = 1e-4  # a digital's skew is read this far on each side of its strike
_LEAST_CHANCE = 1e-30
_LEAST_ADJUSTER = 0.05  # of the model's variance
_SHIFTS = np.linspace(-0.06, 0.06, 25)
_TYPICAL_VOL = 0.008


class Rates(NamedTuple):
    """Each rate is `forward` + `level` · (X − 1), where X is lognormal with a mean of one."""

    forward: Column
    level: Column
    loading: Column  # of log X on the state, up to the fixing or the start of compounding
    zeta: Column  # then
    variance: Column  # of log X
    covariance: Column  # of log X with the state's move while it compounds
    later_zeta: Column  # when it is known


def _forwards(curves: Curves, read: Observations) -> tuple[Column, Column]:
    """The basis between the curves is fixed, so the discount curve sets the level."""
    forward, level = (read.growth * curve.growth(read.start, read.end) / read.accrual for curve in curves)
    return forward - 1 / read.accrual, level


def rates(curves: Curves, model: FittedModel, read: Observations) -> Rates:
    if read.compounded is None:
        H, zeta = model.H.at(jnp.stack([read.start, read.end], -1)), model.variance.at(read.expiry)[:, None]
    else:
        times = read.start[:, None] + (read.end - read.start)[:, None] * jnp.linspace(0, 1, _PIECES + 1)
        H, zeta = model.H.at(times), model.variance.at(jnp.where(read.compounded[:, None], times, read.expiry[:, None]))
    left, steps = H[:, -1:] - H, jnp.diff(zeta)
    before, after = left[:, : steps.shape[1]], left[:, 1 : steps.shape[1] + 1]
    fading = (steps * (before**2 + before * after + after**2)).sum(-1) / 3
    variance, covariance = left[:, 0] ** 2 * zeta[:, 0] + fading, (steps * (before + after)).sum(-1) / 2
    return Rates(*_forwards(curves, read), left[:, 0], zeta[:, 0], variance, covariance, zeta[:, -1])


def optionlets(
    curves: Curves, caplets: VolCube | None, model: FittedModel, read: Observations, count: Int[Array, ""]
) -> tuple[Optionlets, Rates]:
    """With `caplets`, each option's rate is scaled about its forward, so that the option has its market value."""
    found, H = rates(curves, model, read), model.H.at(read.pay)
    least = (LEAST_DEVIATION / found.level) ** 2
    drift = found.loading * (model.H.at(read.end) - model.H.at(read.period_end)) * found.zeta  # but none for a lag
    if caplets:
        at_the_money = caplets.caplet_deviation(read.expiry, read.variance_time, found.forward, found.forward)
        drift *= (at_the_money / found.level) ** 2 / (found.variance + least)
    found = found._replace(forward=found.forward + found.level * jnp.expm1(drift), level=found.level * jnp.exp(drift))
    found = found._replace(variance=found.variance + least)

    annuity = jnp.where(jnp.arange(len(H)) < count, read.weight * curves.discounting.discount(read.pay), 0)
    columns = jax.tree.map(lambda column: column[:, None], (found, read.expiry, read.variance_time))
    return Optionlets(
        annuity,
        H,
        read.constant + read.gearing * (found.forward - found.level),
        read.gearing * found.level,
        found.loading,
        read.vanillas and _lognormals(read.vanillas, False, caplets, *columns),
        read.digitals and _lognormals(read.digitals, True, caplets, *columns),
    ), found


def _lognormals(
    options: RateOptions, digital: bool, caplets: VolCube | None, rates: Rates, expiry: Array, time: Array
) -> Lognormals:
    ratio = jnp.maximum(1 + (options.strike - rates.forward) / rates.level, _LOWEST_STRIKE)
    moneyness, variance = -jnp.log(ratio), jnp.broadcast_to(rates.variance, ratio.shape)
    if caplets:
        strikes = options.strike + jnp.array([0, -_HALF_SPREAD, _HALF_SPREAD][: 1 + 2 * digital])[:, None, None]
        normal, *sides = caplets.caplet_deviation(expiry, time, rates.forward, strikes)
        std = normal / (rates.level * exprel(-moneyness))
        std *= 1 + std**2 / 24
        variance = std**2
        if digital:  # the limit of a call spread, skew included; the strike moves to give it that chance
            gap, skew = options.strike - rates.forward, (sides[1] - sides[0]) / (2 * _HALF_SPREAD)
            side = jnp.where(gap > 0, 1.0, -1.0)
            chance = -side * jax.jvp(bachelier, (gap, normal), (jnp.ones_like(gap), skew))[1]
            moneyness = std * (side * ndtri(jnp.clip(chance, _LEAST_CHANCE, 1 - 1e-15)) + std / 2)
    size = options.size if digital else options.size * rates.level * ratio
    return Lognormals(size, options.sign, moneyness, variance, rates.loading * jnp.sqrt(variance / rates.variance))


def with_model_slopes(coupons: Optionlets, rates: Rates) -> Optionlets:
    """Of the same value, but with every rate moving as the model's does, so that it still offsets the funding leg.

    A digital's strike moves to keep its chance. A vanilla gets an adjuster, which is the same for a cap and a floor.
    """
    scaled = coupons.options
    variance, loading = (jnp.broadcast_to(each[:, None], scaled.size.shape) for each in (rates.variance, rates.loading))
    own = scaled._replace(variance=variance, loading=loading)
    if coupons.digitals:
        moneyness = (scaled.moneyness - scaled.variance / 2) * jnp.sqrt(variance / scaled.variance) + variance / 2
        return coupons._replace(digitals=own._replace(moneyness=moneyness))
    further = jnp.hypot(scaled.variance - variance, _LEAST_ADJUSTER * variance)
    wanted, offered = (
        each.time_values() - own.time_values() for each in (scaled, own._replace(variance=variance + further))
    )
    return coupons._replace(vanillas=own, adjusters=Adjusters(further, wanted / (offered + 1e-14)))


def structured_shifts(
    curves: Curves, read: Observations, count: Int[Array, ""], direction: Float[Array, ""], flows: Flows
) -> Float[Array, "calls"]:
    """The parallel shift that brings each exercise to the money, its options being valued at a typical vol.

    Of several, it is the nearest; with none within 6%, the one at which the exercise is worth least.
    """
    shifts, (forward, level) = jnp.asarray(_SHIFTS, flows.values.dtype), _forwards(curves, read)
    moved = forward + level * jnp.expm1(shifts[:, None] * (read.end - read.start))
    options = read.vanillas or read.digitals
    assert options
    gain = options.sign * (moved[..., None] - options.strike)
    std = _TYPICAL_VOL * jnp.sqrt(read.variance_time / 2 + 0.1)[:, None]
    paid = bachelier(gain, std) + jnp.maximum(gain, 0) if read.vanillas else cdf(gain / std)
    coupons = (read.constant + read.gearing * moved + (options.size * paid).sum(-1)) * read.weight
    coupons *= direction * curves.discounting.discount(read.pay) * jnp.exp(-shifts[:, None] * read.pay)
    delivered = (read.call >= jnp.arange(len(flows.values))[:, None]) & (jnp.arange(len(forward)) < count)
    extra = jnp.matmul(delivered.astype(coupons.dtype), coupons.T, precision="highest")
    extra *= jnp.exp(flows.dates.start[:, None] * shifts)

    def plain(shift: Float[Array, "calls ..."]) -> Array:
        return (flows.values[:, None] * jnp.exp(-shift[..., None] * flows.dates.since_start[:, None])).sum(-1)

    values, step = extra + plain(shifts[None]), (_SHIFTS[1] - _SHIFTS[0]).item()
    crosses = values[:, 1:] * values[:, :-1] < 0
    cell, found = jnp.argmin(jnp.where(crosses, jnp.abs(shifts[1:] - 0.4 * step), 1), -1)[:, None], crosses.any(-1)
    (low, high), (near, far) = (
        [jnp.take_along_axis(each, cell + k, -1)[:, 0] for k in (0, 1)] for each in (values, extra)
    )
    fall, start = jnp.where(found, low - high, 1), shifts[cell[:, 0]]
    share = low / fall
    for _ in range(2):  # the plain flows are exact between the nodes
        share += (plain((start + step * share)[:, None])[:, 0] + near + share * (far - near)) / fall * found
    nearest = shifts[jnp.argmin(jnp.abs(lax.stop_gradient(values)) + 1e-9 * jnp.abs(shifts), -1)]
    return jnp.where(found, start + step * jnp.clip(share, 0, 1), nearest)
