"""Caplet vols stripped from the flat vols of caps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import Stub, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.interpolation import Lattice, linear_weights
from jaxlgm.numerics.roots import solve_system, tiny


class Caps(NamedTuple):
    """Caps from spot, which share their caplets. Each cap adds one node, at its last caplet's expiry."""

    start: Float[AnyArray, "caplets"]
    end: Float[AnyArray, "caplets"]
    pay: Float[AnyArray, "caplets"]
    accrual: Float[AnyArray, "caplets"]
    variance_time: Float[AnyArray, "caplets"]
    includes: Float[AnyArray, "caps caplets"]
    interpolation: Float[AnyArray, "caplets caps"]
    nodes: Float[AnyArray, "caps"]
    strikes: Float[AnyArray, "strikes"]

    @classmethod
    def of(cls, index: Index, today: int, maturities: Sequence[str], strikes: Float[np.ndarray, "strikes"]) -> "Caps":
        """A term rate's first caplet is already fixed. An overnight rate's variance fades through its own period."""
        months, spot = np.array([Tenor.parse(label).months for label in maturities]), index.spot(np.array([today]))
        leg = replace(index.floating, months=index.caplet_months, stub=Stub.SHORT_BACK)
        ends = np.concatenate([leg.tenor_end(spot, Tenor(length)) for length in months])
        periods = schedule(spot, ends[-1:], leg)
        periods = periods.keep(periods.legs.position >= (not index.overnight))
        includes = periods.end <= leg.adjust(ends)[:, None]
        start, end, pay = (years_from(today, days) for days in periods[1:])
        expiry = years_from(today, index.calendar.advance(periods.start, -index.spot_lag))
        nodes = expiry[includes.sum(-1) - 1]
        interpolation = linear_weights(expiry, nodes)
        variance_time = start + (end - start) / 3 if index.overnight else expiry
        accrual = index.day_count.fraction(periods.start, periods.end)
        return cls(start, end, pay, accrual, variance_time, includes.astype(float), interpolation, nodes, strikes)

    def stripped(
        self, flat: Lattice, curves: Curves, time_value: Callable[[Array, Array, Array], tuple[Array, Array]]
    ) -> tuple[Lattice, Float[Array, "caps strikes"]]:
        """The caplet vols that reprice every cap, and the relative miss of each."""
        forward = (curves.projection.growth(self.start, self.end) - 1) / self.accrual
        weights = self.includes * self.accrual * curves.discounting.discount(self.pay)

        def one_strike(strike: Array, quotes: Array) -> tuple[Array, Array]:
            def log_prices(vols: Array) -> Array:
                values = time_value(forward, strike, vols * jnp.sqrt(self.variance_time))[0]
                return jnp.log((weights * values).sum(-1) + tiny(values))

            def misses(log_ratios: Array) -> Array:  # the last term decides a vol that no price depends on
                vols = (self.interpolation * quotes * jnp.exp(log_ratios)).sum(-1)
                return log_prices(vols) - log_prices(quotes[:, None]) + 1e-13 * log_ratios

            solved = solve_system(misses, jnp.zeros_like(quotes))
            return quotes * jnp.exp(solved), misses(solved)

        caps, strikes = len(self.nodes), len(self.strikes)
        vols, misses = jax.vmap(one_strike, (0, 1), 1)(self.strikes, flat.values[:caps, :strikes])
        axes = (flat.axes[0].at[:caps].set(self.nodes), flat.axes[1])
        return Lattice(axes, flat.values.at[:caps, :strikes].set(vols)), misses
