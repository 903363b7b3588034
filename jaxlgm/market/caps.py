"""Caplet vols stripped from the flat vols of caps.

A cap's flat vol is the one vol that gives its price when it is used for all of its caplets. Stripping finds, at each
strike, caplet vols that are linear in expiry and that give every cap that same price.
"""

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

# A function of a forward, a strike and a quoted σ√t, whose first result is the time value: see `VolCube.time_value`.
TimeValue = Callable[[Array, Array, Array], tuple[Array, Array]]

# Far from the money a price may not depend on a vol at all, which would make the equations singular. A pull of this
# weight toward the flat vol decides such a vol. Its size is a judgement: above rounding, but too small to move a price.
_PULL_TO_FLAT_VOL = 1e-13

# The relative miss in a cap's time value from which stripping has failed. It is a judgement: well above the rounding of
# a solve that converged, and too small to show in a price.
STRIPPING_TOLERANCE = 1e-9


class Caps(NamedTuple):
    """Caps from spot, which share their caplets. Each cap adds one node, at its last caplet's expiry."""

    start: Float[AnyArray, "caplets"]
    end: Float[AnyArray, "caplets"]
    pay: Float[AnyArray, "caplets"]
    accrual: Float[AnyArray, "caplets"]
    variance_time: Float[AnyArray, "caplets"]  # for which a caplet's vol acts
    includes: Float[AnyArray, "caps caplets"]  # one where the cap holds the caplet, and otherwise zero
    interpolation: Float[AnyArray, "caplets caps"]  # from vols at the nodes to those of the caplets
    nodes: Float[AnyArray, "caps"]
    strikes: Float[AnyArray, "strikes"]

    @classmethod
    def of(cls, index: Index, today: int, maturities: Sequence[str], strikes: Float[np.ndarray, "strikes"]) -> "Caps":
        """Returns the caps on an index that run from spot for each of the rising `maturities`, such as 5Y."""
        spot = index.spot(np.array([today]))
        leg = replace(index.floating, months=index.caplet_months, stub=Stub.SHORT_BACK)
        lengths = [Tenor(months=Tenor.parse(label).months) for label in maturities]
        cap_ends = np.concatenate([leg.tenor_end(spot, length) for length in lengths])
        periods = schedule(spot, cap_ends[-1:], leg)
        if not index.overnight:
            periods = periods.keep(periods.legs.position > 0)  # A term rate's first caplet is already fixed.

        includes = periods.end <= leg.adjust(cap_ends)[:, None]
        start = years_from(today, periods.start)
        end = years_from(today, periods.end)
        expiry = years_from(today, index.calendar.advance(periods.start, -index.fixing_days))
        last_caplet = includes.sum(-1) - 1
        nodes = expiry[last_caplet]
        # An overnight rate's vol fades linearly through its own period, and the mean of that fade's square is a third.
        variance_time = start + (end - start) / 3 if index.overnight else expiry
        return cls(
            start=start,
            end=end,
            pay=years_from(today, periods.pay),
            accrual=index.day_count.fraction(periods.start, periods.end),
            variance_time=variance_time,
            includes=includes.astype(float),
            interpolation=linear_weights(expiry, nodes),
            nodes=nodes,
            strikes=strikes,
        )

    def stripped(
        self, flat: Lattice, curves: Curves, time_value: TimeValue
    ) -> tuple[Lattice, Float[Array, "caps strikes"]]:
        """Returns the caplet vols that reprice every cap at its `flat` vol, and the relative miss of each cap.

        Only time values are compared, since intrinsic values do not depend on the vols. The unknowns are the logarithms
        of each node's vol over its cap's flat vol, which keeps the vols positive.
        """
        forward = (curves.projection.growth(self.start, self.end) - 1) / self.accrual
        annuities = self.includes * self.accrual * curves.discounting.discount(self.pay)

        def strip_strike(
            strike: Float[Array, ""], flat_vols: Float[Array, "caps"]
        ) -> tuple[Float[Array, "caps"], Float[Array, "caps"]]:
            def log_prices(vols: Float[Array, "*caps #caplets"]) -> Float[Array, "caps"]:
                values, _ = time_value(forward, strike, vols * jnp.sqrt(self.variance_time))
                return jnp.log((annuities * values).sum(-1) + tiny(values))

            def misses(log_ratios: Float[Array, "caps"]) -> Float[Array, "caps"]:
                caplet_vols = (self.interpolation * flat_vols * jnp.exp(log_ratios)).sum(-1)
                return log_prices(caplet_vols) - log_prices(flat_vols[:, None]) + _PULL_TO_FLAT_VOL * log_ratios

            log_ratios = solve_system(misses, jnp.zeros_like(flat_vols))
            return flat_vols * jnp.exp(log_ratios), misses(log_ratios)

        quoted = np.s_[: len(self.nodes), : len(self.strikes)]  # The rest of the lattice is padding.
        vols, misses = jax.vmap(strip_strike, in_axes=(0, 1), out_axes=1)(self.strikes, flat.values[quoted])
        maturity_axis, strike_axis = flat.axes
        expiry_axis = maturity_axis.at[: len(self.nodes)].set(self.nodes)
        return Lattice((expiry_axis, strike_axis), flat.values.at[quoted].set(vols)), misses
