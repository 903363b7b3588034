"""An issuer's survival curve, fitted to CDS quotes or to spreads.

The chance of surviving to a time is exp(−Λ), where Λ is the integral of the hazard rate. The unknowns are the mean
hazard rates from today to each quote's maturity.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.gaussian.term_structures import Points
from jaxlgm.market.credit import LONGEST_CDS, Credit
from jaxlgm.market.curves import Curve
from jaxlgm.numerics.roots import solve_system

PerQuote = Float[Array, "quotes"]

_PREMIUMS_A_YEAR = 4
_HALF_A_PERIOD = 1 / (2 * _PREMIUMS_A_YEAR)  # in years
_ACCRUAL_OF_A_YEAR = 365 / 360  # times are on ACT/365F, and premiums on ACT/360

# These three are judgements, each far above rounding in double precision and far below anything that a quote can mean.
_TIME_TOLERANCE = 1e-9  # years by which a period may end after a CDS and still be covered
_FALL_TOLERANCE = 1e-12  # by which Λ may fall between two quotes
_MISS_TOLERANCE = 1e-9  # by which a quote may be missed, as a hazard rate


def hazard(credit: Credit, discounting: Curve) -> tuple[Points, Bool[Array, ""]]:
    """Returns the integral of the hazard rate, and whether it is valid: it never falls, and it reprices every quote.

    The hazard rate is constant between quotes. A plain spread is the mean hazard rate times the loss on default. A CDS
    pays quarterly on ACT/360 from today, with accrual on default, and is taken as independent of rates. A default is
    taken to come in the middle of its quarter, and so to accrue half of that premium.
    """
    quarters = jnp.arange(_PREMIUMS_A_YEAR * LONGEST_CDS + 1, dtype=credit.times.dtype) / _PREMIUMS_A_YEAR
    is_quote = jnp.diff(credit.times, prepend=0) > 0  # padding repeats the last time
    spread_per_loss = credit.spreads / (1 - credit.recovery)
    covers = quarters[1:] <= credit.times[:, None] + _TIME_TOLERANCE  # for each CDS and each quarter
    to_end, to_middle = (discounting.discount(quarters[1:] - lead) for lead in (0, _HALF_A_PERIOD))

    def misses(mean_rates: PerQuote) -> PerQuote:
        """Returns the model's spread less each quote, per unit of loss on default."""
        survival = jnp.exp(-_integral(credit, mean_rates).at(quarters))
        protection = -jnp.diff(survival) * to_middle  # the value of a unit paid on default in each quarter
        premiums = survival[1:] * to_end + protection / 2
        annuities = _ACCRUAL_OF_A_YEAR * (covers * premiums).sum(-1) / _PREMIUMS_A_YEAR
        par = (covers * protection).sum(-1) / jnp.where(annuities > 0, annuities, 1)
        return jnp.where((credit.is_cds > 0) & is_quote, par, mean_rates) - spread_per_loss

    mean_rates = solve_system(misses, spread_per_loss)
    integral = _integral(credit, mean_rates)
    never_falls = (jnp.diff(integral.values, prepend=0) >= -_FALL_TOLERANCE).all()
    reprices = (jnp.abs(misses(mean_rates)) < _MISS_TOLERANCE).all()
    return integral, never_falls & reprices


def _integral(credit: Credit, mean_rates: PerQuote) -> Points:
    """Returns Λ at each quote's maturity. Padding takes the rate of the quote that it repeats."""
    quote = jnp.searchsorted(credit.times, credit.times, method="compare_all")
    return Points(credit.times, credit.times * mean_rates[quote])
