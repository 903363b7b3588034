"""Coupons that hold options, in a calibrated model's terms, with the internal adjusters that give them market vols.

A rate is a ratio of two bonds less a constant, so under LGM it is a shifted lognormal variable. Each option on it is
therefore an option on a lognormal variable, which `gaussian/optionlets.py` can value at any date and state.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float, Int

from jaxlgm._types import PerCall
from jaxlgm.calibration.problem import FittedModel
from jaxlgm.gaussian.optionlets import Adjusters, Lognormals, Optionlets, PerObservation
from jaxlgm.legs.flows import Flows
from jaxlgm.legs.observations import Observations, RateOptions
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import LEAST_DEVIATION, VolCube
from jaxlgm.numerics.black import bachelier, exprel
from jaxlgm.numerics.normal import cdf_and_pdf

PerOption = Float[Array, "observations 2"]
Column = Float[Array, "observations 1"]  # one value for both options of an observation
PerCallAndShift = Float[Array, "calls shifts"]

# H and ζ are taken to be linear on each of so many pieces of a compounding period. It is a judgement between their
# curvature within a piece and the size of the arrays.
_PIECES = 8

# The lowest strike on a lognormal variable whose mean is one. It keeps the logarithm finite, and a rate would have to
# fall to about −1 / accrual to reach it.
_LOWEST_STRIKE = 1e-3

# A digital's skew is read this far on each side of its strike. It is a judgement: small beside the gaps between quoted
# strikes, and large beside rounding.
_HALF_SPREAD = 1e-4

# A digital's chance is kept between these, so that its normal quantile is finite. A double can be little nearer to one.
_LEAST_CHANCE = 1e-30
_GREATEST_CHANCE = 1 - 1e-15

# An adjuster adds at least this share of the model's variance, so that its weight is not 0 / 0 where the model agrees
# with the market. The share is a judgement.
_LEAST_ADJUSTER = 0.05
_LEAST_TIME_VALUE = 1e-14  # is added to the divisor of that weight, which vanishes far from the money

# The rest serve only to place the strikes of instruments, for which a rough value of the coupons will do. The shifts
# are ±6% in steps of 0.5%. They, the vol and the least time for which it acts are judgements.
_SHIFTS = np.linspace(-0.06, 0.06, 25)
_SHIFT_STEP = (_SHIFTS[1] - _SHIFTS[0]).item()
_TYPICAL_VOL = 0.008
_LEAST_TIME_LEFT = 0.1  # years; even a rate that is fixed then has a payoff that is smooth in the shift
_CHORD_STEPS = 2  # towards the root within a cell, where the value is nearly linear

# A cell's distance from zero is measured this many steps below its top. At a half, cells on either side would tie.
_CELL_MARK = 0.4
_FAR = 1  # further from zero than any cell
_TIE_BREAK = 1e-9  # of shifts at which an exercise is worth the same, this picks the smallest


class Rates(NamedTuple):
    """Rates in a model. Each is `forward` + `level` · (X − 1), where X is lognormal with a mean of one."""

    forward: PerObservation
    level: PerObservation
    loading: PerObservation  # of log X on the state, up to the fixing or the start of compounding
    zeta: PerObservation  # at that time
    variance: PerObservation  # of log X
    covariance: PerObservation  # of log X with the state's move while it compounds
    later_zeta: PerObservation  # when the rate is known


def optionlets(
    curves: Curves, caplets: VolCube | None, model: FittedModel, observations: Observations, count: Int[Array, ""]
) -> tuple[Optionlets, Rates]:
    """Returns the coupons of the first `count` observations in a model's terms, and the rates that they read.

    With `caplets`, each option's rate is scaled about its forward, so that the option has its market value.
    """
    rates = _model_rates(curves, model, observations)
    payment_H = model.H.at(observations.pay)
    rates = _as_paid(rates, caplets, model, observations)

    is_used = jnp.arange(len(payment_H)) < count
    annuity = jnp.where(is_used, observations.weight * curves.discounting.discount(observations.pay), 0)
    rate_columns, expiry, variance_time = jax.tree.map(
        lambda array: array[:, None], (rates, observations.expiry, observations.variance_time)
    )

    def lognormals(options: RateOptions | None, is_digital: bool) -> Lognormals | None:
        if options is None:
            return None
        return _lognormals(options, is_digital, caplets, rate_columns, expiry, variance_time)

    coupons = Optionlets(
        annuity=annuity,
        H=payment_H,
        constant=observations.constant + observations.gearing * (rates.forward - rates.level),
        linear=observations.gearing * rates.level,
        loading=rates.loading,
        vanillas=lognormals(observations.vanillas, is_digital=False),
        digitals=lognormals(observations.digitals, is_digital=True),
    )
    return coupons, rates


def _forwards_and_levels(curves: Curves, observations: Observations) -> tuple[PerObservation, PerObservation]:
    """Returns each rate's forward, and its level: how far it moves for a relative move in its ratio of bonds.

    The basis between the curves is fixed, so the discount curve sets the level.
    """
    projected, level = (
        observations.growth * curve.growth(observations.start, observations.end) / observations.accrual
        for curve in (curves.projection, curves.discounting)
    )
    return projected - 1 / observations.accrual, level


def _model_rates(curves: Curves, model: FittedModel, observations: Observations) -> Rates:
    """Returns the law of each rate in a model, under the measure of the bond that matures at the rate's end.

    A term rate loads H(end) − H(start) on the state until it is fixed. A compounded rate goes on moving, with the
    loading H(end) − H(t) at a time t in its period. Where that falls linearly in ζ from a to b, its mean is (a + b) / 2
    and its mean square is (a² + ab + b²) / 3.
    """
    start = observations.start
    end = observations.end
    if observations.compounded is None:  # there is one ζ, and so no piece
        H = model.H.at(jnp.stack([start, end], -1))
        zeta = model.variance.at(observations.expiry)[:, None]
    else:
        times = start[:, None] + (end - start)[:, None] * jnp.linspace(0, 1, _PIECES + 1)
        H = model.H.at(times)
        zeta = model.variance.at(jnp.where(observations.compounded[:, None], times, observations.expiry[:, None]))

    loadings = H[:, -1:] - H
    zeta_steps = jnp.diff(zeta)
    pieces = zeta_steps.shape[1]
    before = loadings[:, :pieces]
    after = loadings[:, 1 : pieces + 1]
    variance_in_period = (zeta_steps * (before**2 + before * after + after**2)).sum(-1) / 3
    variance = loadings[:, 0] ** 2 * zeta[:, 0] + variance_in_period
    covariance = (zeta_steps * (before + after)).sum(-1) / 2
    forward, level = _forwards_and_levels(curves, observations)
    return Rates(
        forward=forward,
        level=level,
        loading=loadings[:, 0],
        zeta=zeta[:, 0],
        variance=variance,
        covariance=covariance,
        later_zeta=zeta[:, -1],
    )


def _as_paid(rates: Rates, caplets: VolCube | None, model: FittedModel, observations: Observations) -> Rates:
    """Returns the rates with the convexity of being paid at their coupon's end, and a variance that is never zero.

    The change of measure adds to log X its covariance with the ratio of the two bonds. A payment lag adds nothing.
    With `caplets`, that drift is scaled from the model's variance to the market's at the money.
    """
    least_variance = (LEAST_DEVIATION / rates.level) ** 2
    drift = rates.loading * (model.H.at(observations.end) - model.H.at(observations.period_end)) * rates.zeta
    if caplets:
        at_the_money = caplets.caplet_deviation(
            observations.expiry, observations.variance_time, rates.forward, rates.forward
        )
        drift *= (at_the_money / rates.level) ** 2 / (rates.variance + least_variance)
    return rates._replace(
        forward=rates.forward + rates.level * jnp.expm1(drift),
        level=rates.level * jnp.exp(drift),
        variance=rates.variance + least_variance,
    )


def _lognormals(
    options: RateOptions, is_digital: bool, caplets: VolCube | None, rates: Rates, expiry: Column, time: Column
) -> Lognormals:
    """Returns options on rates as options on lognormal variables struck at one. Each field of `rates` is a `Column`.

    A rate less its strike is `level` · (X − k) for some strike k on X, so the variable is X / k. With `caplets`, its
    variance is that of the market's vol, which is read at `expiry` and acts for `time`.
    """
    strike_on_x = jnp.maximum(1 + (options.strike - rates.forward) / rates.level, _LOWEST_STRIKE)
    moneyness = -jnp.log(strike_on_x)
    variance = jnp.broadcast_to(rates.variance, strike_on_x.shape)
    if caplets:
        offsets = [0, -_HALF_SPREAD, _HALF_SPREAD] if is_digital else [0]
        strikes = options.strike + jnp.array(offsets)[:, None, None]
        normal_deviation, *beside_strike = caplets.caplet_deviation(expiry, time, rates.forward, strikes)

        # This inverts Hagan's expansion in `black.normal_deviation`, as far as its term s² / 24.
        log_deviation = normal_deviation / (rates.level * exprel(-moneyness))
        log_deviation *= 1 + log_deviation**2 / 24
        variance = log_deviation**2
        if is_digital:
            below, above = beside_strike
            gap = options.strike - rates.forward
            skew = (above - below) / (2 * _HALF_SPREAD)
            moneyness = _digital_moneyness(gap, normal_deviation, skew, log_deviation)
    return Lognormals(
        size=options.size if is_digital else options.size * rates.level * strike_on_x,
        sign=options.sign,
        moneyness=moneyness,
        variance=variance,
        loading=rates.loading * jnp.sqrt(variance / rates.variance),
    )


def _digital_moneyness(
    gap: PerOption, normal_deviation: PerOption, skew: PerOption, log_deviation: PerOption
) -> PerOption:
    """Returns the log E[X] at which each digital has the market's chance of paying.

    A digital is the limit of a call spread, so that chance is the slope of the time value in the strike, skew included.
    `gap` is the strike less the forward, and `skew` is the slope of the normal deviation in the strike.
    """
    side = jnp.where(gap > 0, 1.0, -1.0)  # +1 where the call is out of the money, and −1 where the put is
    towards_money = -side
    _, slope = jax.jvp(bachelier, (gap, normal_deviation), (jnp.ones_like(gap), skew))
    chance = towards_money * slope  # of the one that is out of the money
    distance = side * ndtri(jnp.clip(chance, _LEAST_CHANCE, _GREATEST_CHANCE))  # Black's d₂
    return log_deviation * (distance + log_deviation / 2)


def with_model_slopes(coupons: Optionlets, rates: Rates) -> Optionlets:
    """Returns coupons of the same value, but with every rate moving as the model's does.

    Each rate then still offsets the funding leg. A digital's strike moves to keep its chance. A vanilla gets an
    adjuster, which is the same for a cap and a floor.
    """
    market = coupons.options
    variance = jnp.broadcast_to(rates.variance[:, None], market.size.shape)
    loading = jnp.broadcast_to(rates.loading[:, None], market.size.shape)
    in_model = market._replace(variance=variance, loading=loading)
    if coupons.digitals:
        # The mean of log X stays the same number of deviations from zero.
        mean_of_log = (market.moneyness - market.variance / 2) * jnp.sqrt(variance / market.variance)
        return coupons._replace(digitals=in_model._replace(moneyness=mean_of_log + variance / 2))

    further_variance = jnp.hypot(market.variance - variance, _LEAST_ADJUSTER * variance)
    more_volatile = in_model._replace(variance=variance + further_variance)
    wanted = market.time_values() - in_model.time_values()
    offered = more_volatile.time_values() - in_model.time_values()
    adjusters = Adjusters(variance=further_variance, weight=wanted / (offered + _LEAST_TIME_VALUE))
    return coupons._replace(vanillas=in_model, adjusters=adjusters)


def structured_shifts(
    curves: Curves, observations: Observations, count: Int[Array, ""], direction: Float[Array, ""], flows: Flows
) -> PerCall:
    """Returns the parallel shift that brings each exercise to the money, its options being valued at a typical vol.

    Of several, it is the nearest to zero. With none within 6%, it is the one at which the exercise is nearest to the
    money. The exercise is valued at each of `_SHIFTS`, and the root is sought in a cell where that value changes sign.
    """
    shifts = jnp.asarray(_SHIFTS, flows.values.dtype)
    coupons = _shifted_coupons(curves, observations, direction, shifts)
    follows_call = observations.call >= jnp.arange(len(flows.values))[:, None]
    is_delivered = follows_call & (jnp.arange(len(observations.call)) < count)
    coupon_values = jnp.matmul(is_delivered.astype(coupons.dtype), coupons.T, precision="highest")
    coupon_values *= jnp.exp(flows.dates.start[:, None] * shifts)  # like the flows, shifted from the exercise's start
    values = coupon_values + _shifted_flows(flows, shifts[None])

    changes_sign = values[:, 1:] * values[:, :-1] < 0
    distance = jnp.where(changes_sign, jnp.abs(shifts[1:] - _CELL_MARK * _SHIFT_STEP), _FAR)
    cell = jnp.argmin(distance, -1)[:, None]
    has_root = changes_sign.any(-1)
    low_value, high_value = _at_both_ends(values, cell)
    low_coupons, high_coupons = _at_both_ends(coupon_values, cell)

    # Within the cell the coupons are taken to be linear in the shift, while the plain flows are exact.
    fall = jnp.where(has_root, low_value - high_value, 1)
    low_shift = shifts[cell[:, 0]]
    share = low_value / fall  # of the way through the cell
    for _ in range(_CHORD_STEPS):
        shift = low_shift + _SHIFT_STEP * share
        value = _shifted_flows(flows, shift[:, None])[:, 0] + low_coupons + share * (high_coupons - low_coupons)
        share += value / fall * has_root

    nearest = shifts[jnp.argmin(jnp.abs(lax.stop_gradient(values)) + _TIE_BREAK * jnp.abs(shifts), -1)]
    return jnp.where(has_root, low_shift + _SHIFT_STEP * jnp.clip(share, 0, 1), nearest)


def _shifted_coupons(
    curves: Curves, observations: Observations, direction: Float[Array, ""], shifts: Float[Array, "shifts"]
) -> Float[Array, "shifts observations"]:
    """Returns each coupon's value to the exerciser after each parallel shift, with its options at a typical vol."""
    forward, level = _forwards_and_levels(curves, observations)
    rate = forward + level * jnp.expm1(shifts[:, None] * (observations.end - observations.start))
    options = observations.vanillas if observations.vanillas else observations.digitals
    assert options
    time_left = observations.variance_time / 2 + _LEAST_TIME_LEFT  # a typical call comes halfway to the fixing
    deviation = _TYPICAL_VOL * jnp.sqrt(time_left)
    signed_discount = direction * curves.discounting.discount(observations.pay)

    # The barriers leave one vector loop along the observations, without the curves' look-ups in it.
    rate, deviation, signed_discount = lax.optimization_barrier((rate, deviation, signed_discount))
    paid_rate = observations.constant + observations.gearing * rate
    for strike, size, sign in zip(*lax.optimization_barrier(jax.tree.map(jnp.transpose, options)), strict=True):
        gain = sign * (rate - strike)
        chance, density = cdf_and_pdf(gain / deviation)
        paid_rate += size * (gain * chance + deviation * density if observations.vanillas else chance)
    amounts = paid_rate * observations.weight
    return lax.optimization_barrier(amounts * (signed_discount * jnp.exp(-shifts[:, None] * observations.pay)))


def _shifted_flows(flows: Flows, shifts: Float[Array, "#calls shifts"]) -> PerCallAndShift:
    """Returns the value of each exercise's plain flows after parallel shifts that act from its start."""
    return (flows.values[:, None] * jnp.exp(-shifts[..., None] * flows.dates.since_start[:, None])).sum(-1)


def _at_both_ends(values: PerCallAndShift, cell: Int[Array, "calls 1"]) -> list[PerCall]:
    """Returns each call's value at the lower shift of its cell, and then at the higher."""
    return [jnp.take_along_axis(values, cell + end, -1)[:, 0] for end in (0, 1)]
