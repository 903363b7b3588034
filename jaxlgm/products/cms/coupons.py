"""Coupons on swap rates in a model, with the internal adjusters that give each its value on the market's smile.

The adjusters are those of `calibration/coupon_options.py`. Each rate is shifted to its market mean, and otherwise moves
as the model's does. A digital's strike moves to keep its chance. A vanilla is a blend of the model's value and of that
with a further variance, in the shares that give its market value.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxlgm.gaussian.nearly_normal import NearlyNormal
from jaxlgm.gaussian.optionlets import Adjusters
from jaxlgm.legs.observations import RateOptions
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.products.cms.market_rates import MarketRates
from jaxlgm.products.cms.model_rates import ModelRates
from jaxlgm.products.cms.observations import SwapObservations

PerReading = Float[Array, "observations"]
OnNodes = Float[Array, "observations nodes"]

# An adjuster adds at least this share of the model's variance, so that its weight is not 0 / 0 where the model agrees
# with the market.
_LEAST_ADJUSTER = 0.05

# The market's time value is taken as at least this, which is far below any that matters, so that it has a vol.
_LEAST_TIME_VALUE = 1e-12

# A digital's chance is kept this far from 0 and 1, which is about six deviations.
_LEAST_CHANCE = 1e-9


class RateCoupons(NamedTuple):
    """The formula that each reading pays as a rate."""

    constant: PerReading
    gearing: PerReading
    vanillas: RateOptions | None
    digitals: RateOptions | None
    adjusters: Adjusters | None = None  # of the vanillas

    @classmethod
    def of(cls, observed: SwapObservations) -> "RateCoupons":
        """Returns the formulas as they are written."""
        return cls(jnp.asarray(observed.constant), jnp.asarray(observed.gearing), observed.vanillas, observed.digitals)

    def expected(self, rates: NearlyNormal, cell_variance: PerReading | None = None) -> OnNodes:
        """Returns the rate that each is expected to pay, under each of some laws of the rate that it reads.

        On a grid, an option with less variance left than a cell has is blurred, since the grid cannot hold its kink.
        """
        paid = self.constant[:, None] + self.gearing[:, None] * rates.mean
        if cell_variance is not None:
            cell = cell_variance[:, None]
            rates = rates.blurred(cell * jnp.exp(-(rates.deviation**2) / cell))
        options = self.vanillas or self.digitals
        assert options is not None
        for column in range(2):
            strike, size, sign = (term[:, column, None] for term in options)
            value = rates.vanilla(strike, sign) if self.vanillas else rates.digital(strike, sign)
            if self.adjusters is not None:
                variance, weight = (term[:, column, None] for term in self.adjusters)
                value += weight * (rates.with_noise(variance).vanilla(strike, sign) - value)
            paid += size * value
        return paid

    def on_market(self, market: MarketRates) -> PerReading:
        """Returns the rate that each is expected to pay on the market's smile."""
        if self.vanillas:
            options = self.vanillas
            values = market.options + jnp.maximum(options.sign * (market.mean - options.strike), 0)
        else:
            assert self.digitals is not None
            options = self.digitals
            values = jnp.where(options.sign > 0, market.options, 1 - market.options)
        return self.constant + self.gearing * market.mean[:, 0] + (options.size * values).sum(-1)

    def adjusted(self, rates: ModelRates, market: MarketRates) -> tuple["RateCoupons", ModelRates]:
        """Returns formulas and rates that are worth in the model what these are on the market's smile."""
        law = rates.today()
        rates = rates._replace(rates=rates.rates.plus((market.mean - law.mean)[:, 0]))
        law = law._replace(mean=market.mean)
        if self.digitals:
            place = -ndtri(jnp.clip(market.options, _LEAST_CHANCE, 1 - _LEAST_CHANCE))
            return self._replace(digitals=self.digitals._replace(strike=law.at(place))), rates

        assert self.vanillas is not None
        strike = jnp.asarray(self.vanillas.strike)
        side = jnp.where(strike > law.mean, 1.0, -1.0)  # of the option that is out of the money
        market_variance = market_variances(market, strike)
        further_variance = jnp.hypot(market_variance - law.deviation**2, _LEAST_ADJUSTER * law.deviation**2)
        in_model = law.vanilla(strike, side)
        offered = law.with_noise(further_variance).vanilla(strike, side) - in_model
        weight = (market.options - in_model) / jnp.maximum(offered, _LEAST_TIME_VALUE)
        return self._replace(adjusters=Adjusters(variance=further_variance, weight=weight)), rates


def market_variances(market: MarketRates, strike: Float[Array, "observations 2"]) -> Float[Array, "observations 2"]:
    """Returns the normal variance at which each vanilla has its market value."""
    return implied_deviation(jnp.maximum(market.options, _LEAST_TIME_VALUE), strike - market.mean) ** 2
