"""What the market's smile says that the coupons on swap rates are worth."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.swaptions import Pillars
from jaxlgm.gaussian.factors import GaussianFactors, covariance
from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.legs.flows import Legs
from jaxlgm.market.replication import Replication
from jaxlgm.market.vols import LEAST_DEVIATION, VolCube
from jaxlgm.numerics.black import bachelier
from jaxlgm.numerics.normal import cdf
from jaxlgm.products.cms.observations import SwapObservations

PerReading = Float[Array, "observations"]
Column = Float[Array, "observations 1"]
PerOption = Float[Array, "observations 2"]


class MarketRates(NamedTuple):
    """The mean of the rate that each coupon reads, and the values of its options, all as rates at its payment."""

    mean: Column
    options: PerOption  # each one's time value over the mean; or for digitals, the chance of being above the strike


def replication(cube: VolCube, pillars: Pillars, legs: Legs, pay: PerReading, kappa: Float[Array, ""]) -> Replication:
    """Returns the replication of one swap rate in each reading.

    The payment's bond moves against the annuity as it does under a mean reversion κ, which is Hagan's fourth model.
    """
    H = hull_white_h(kappa, legs.dates.since_start)
    annuity = legs.annuity.sum(-1)
    rate_change = (legs.receiver(legs.forward) * H).sum(-1) / annuity
    ratio_change = (legs.annuity * H).sum(-1) / annuity - hull_white_h(kappa, pay - legs.dates.start)
    columns = (pillars.expiry, pillars.tenor, legs.forward, ratio_change / rate_change)
    return Replication(cube, *(jnp.asarray(column)[:, None] for column in columns))


def market_rates(
    replications: Sequence[Replication], swaps: Sequence[Legs], observed: SwapObservations, factors: GaussianFactors
) -> MarketRates:
    """Returns the values of a deal's readings, which are of one swap rate or of the spread between two.

    No quote gives the law of a spread. It is taken as normal, with each rate's mean and its vol at the money, and the
    model's correlation.
    """
    strikes = jnp.asarray(observed.options.strike)
    long_rate, *others = replications
    if not others:
        mean = long_rate.mean()
        return MarketRates(
            mean, long_rate.time_values(strikes, mean) if observed.vanillas else long_rate.chances_above(strikes)
        )

    (short_rate,) = others
    mean = long_rate.mean() - short_rate.mean()
    correlation = _correlation(factors.with_steady_vol(), swaps, long_rate.expiry[:, 0])[:, None]
    gap = long_rate.deviation - short_rate.deviation
    deviation = jnp.sqrt(
        gap**2 + 2 * (1 - correlation) * long_rate.deviation * short_rate.deviation + LEAST_DEVIATION**2
    )
    return MarketRates(
        mean, bachelier(strikes - mean, deviation) if observed.vanillas else cdf((mean - strikes) / deviation)
    )


def _correlation(factors: GaussianFactors, swaps: Sequence[Legs], fixing: PerReading) -> PerReading:
    """Returns the correlation of two swap rates at each fixing, to first order in the states."""

    def slopes(legs: Legs) -> Float[Array, "observations 2"]:
        loadings = factors.loadings(fixing[:, None], legs.dates.map(lambda time: time))
        return (legs.receiver(legs.forward)[..., None] * loadings).sum(-2)

    totals = factors.move(jnp.zeros_like(fixing), fixing)
    first, second = map(slopes, swaps)
    variances = covariance(first, totals, first) * covariance(second, totals, second)
    return jnp.minimum(covariance(first, totals, second) * jax.lax.rsqrt(variances), 1)
