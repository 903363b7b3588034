"""Calibration of σ(t) to one series of swaptions, with both mean reversions, the ratio and the correlation given.

A swap's variance is linear in the σ² of each piece, and its swaption's price is almost Bachelier's at that variance. So
the σ² are bootstrapped from target variances, the swaptions are priced exactly, the targets are corrected by the
misses, and that is repeated. Where a σ² would be negative it is zero, as LGM holds ζ level.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.calibration.instruments import Instruments
from jaxlgm.calibration.problem import SeriesFit
from jaxlgm.calibration.solve_zeta import matches
from jaxlgm.gaussian.factors import FactorPair, covariance
from jaxlgm.gaussian.two_factor_vanillas import european_on_two_factors
from jaxlgm.numerics.normal import pdf
from jaxlgm.numerics.roots import fixed_point, tiny

PerSwaption = Float[Array, "swaptions"]

# Of the series for the derivatives. Each term is about as small as Bachelier's error in the vega, a few percent.
_DERIVATIVE_TERMS = 8
_LARGEST_CORRECTION = 1.5  # of the logarithm of a variance in one round, so that a price of nearly zero does no harm


class SwaptionRisks(NamedTuple):
    """How some swaptions depend on the states, for any σ(t) on a model's pieces."""

    values: Float[Array, "swaptions flows"]
    loadings: Float[Array, "swaptions flows 2"]
    by_piece: Float[Array, "swaptions pieces 2 2"]  # the states' covariance at each expiry, for a σ of one

    @classmethod
    def of(cls, model: FactorPair, instruments: Instruments) -> "SwaptionRisks":
        expiry = instruments.pillars.expiry
        loadings = model.loadings(expiry[:, None], instruments.legs.dates.map(lambda time: time))
        return cls(instruments.values, loadings, model.moves_by_piece(jnp.zeros_like(expiry), expiry))

    def variances_by_piece(self) -> Float[Array, "swaptions pieces"]:
        """Returns what a σ² of one on each piece adds to the variance of each swap rate, to first order."""
        slopes = (self.values[..., None] * self.loadings).sum(-2)[:, None]
        return covariance(slopes, self.by_piece, slopes)

    def time_values(self, variances: Float[Array, "pieces"]) -> PerSwaption:
        """Returns each swaption's exact price, given σ² on each piece."""
        totals = (self.by_piece * variances[:, None, None]).sum(-3)
        return european_on_two_factors(self.values, self.loadings, totals)


def fit_volatility(model: FactorPair, instruments: Instruments) -> tuple[FactorPair, SeriesFit]:
    """Returns a model with σ constant up to each swaption's expiry, and how it prices them."""
    quotes = instruments.quotes
    model = model._replace(ends=instruments.pillars.expiry)
    risks = SwaptionRisks.of(model, instruments)
    by_piece = risks.variances_by_piece()
    market_variance = quotes.deviation**2
    floor = tiny(market_variance)
    vega_share = (
        quotes.deviation * pdf((quotes.strike - quotes.forward) / quotes.deviation) / (quotes.time_value + floor)
    )

    def corrected(multiples: PerSwaption) -> PerSwaption:
        """Returns better targets, as multiples of the market's variances."""
        variances = _bootstrapped(by_piece, multiples * market_variance)
        miss = jnp.log((quotes.time_value + floor) / (risks.time_values(variances) + floor))
        correction = jnp.clip(2 * miss / lax.stop_gradient(vega_share), -_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        return (by_piece * variances).sum(-1) / market_variance * jnp.exp(correction)

    multiples, _ = fixed_point(corrected, jnp.ones_like(market_variance), _DERIVATIVE_TERMS)
    variances = _bootstrapped(by_piece, multiples * market_variance)
    time_values = risks.time_values(variances)
    is_matched = matches(time_values, quotes.time_value, quotes.deviation)
    is_held = (variances == 0) & ~is_matched & (time_values > quotes.time_value)
    fit = SeriesFit(
        instruments, time_values, is_held, infeasible=jnp.zeros_like(is_held), converged=is_matched | is_held
    )
    return model._replace(variances=variances), fit


def _bootstrapped(by_piece: Float[Array, "swaptions pieces"], targets: PerSwaption) -> Float[Array, "pieces"]:
    """Returns the σ² that give each swap its target variance in turn, or zero where earlier pieces give more."""

    def solve(so_far: PerSwaption, piece: tuple[Array, Array]) -> tuple[PerSwaption, Array]:
        number, added = piece
        has_length = added[number] > 0  # padding has none
        wanted = (targets[number] - so_far[number]) / jnp.where(has_length, added[number], 1)
        variance = jnp.where(has_length & (wanted > 0), wanted, 0)
        return so_far + variance * added, variance

    _, variances = lax.scan(solve, jnp.zeros_like(targets), (jnp.arange(len(targets)), by_piece.T))
    return variances
