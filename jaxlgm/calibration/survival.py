"""An issuer's survival curve, fitted to CDS quotes or to spreads."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.gaussian.term_structures import Points
from jaxlgm.market.credit import LONGEST_CDS, Credit
from jaxlgm.market.curves import Curve
from jaxlgm.numerics.roots import solve_system

_ACCRUAL = 365 / 360


def hazard(credit: Credit, discounting: Curve) -> tuple[Points, Bool[Array, ""]]:
    """The integral of the hazard rate, which is constant between quotes; and whether it is a valid one.

    A CDS pays quarterly on ACT/360 from today, with accrual on default, and is taken as independent of rates.
    """
    quarters = jnp.arange(4 * LONGEST_CDS + 1, dtype=credit.times.dtype) / 4
    is_new, simple = jnp.diff(credit.times, prepend=0) > 0, credit.spreads / (1 - credit.recovery)
    covers = quarters[1:] <= credit.times[:, None] + 1e-9
    at_end, in_the_middle = (discounting.discount(quarters[1:] - lead) for lead in (0, 1 / 8))

    def misses(rates: Array) -> Array:
        survival = jnp.exp(-_integral(credit, rates).at(quarters))
        defaults = -jnp.diff(survival) * in_the_middle
        annuities = _ACCRUAL * (covers * (survival[1:] * at_end + defaults / 2)).sum(-1) / 4
        par = (covers * defaults).sum(-1) / jnp.where(annuities > 0, annuities, 1)
        return jnp.where((credit.is_cds > 0) & is_new, par, rates) - simple

    rates = solve_system(misses, simple)
    integral = _integral(credit, rates)
    return integral, (jnp.diff(integral.values, prepend=0) >= -1e-12).all() & (jnp.abs(misses(rates)) < 1e-9).all()


def _integral(credit: Credit, rates: Float[Array, "quotes"]) -> Points:
    return Points(
        credit.times, credit.times * rates[jnp.searchsorted(credit.times, credit.times, method="compare_all")]
    )
