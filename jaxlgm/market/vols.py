"""Volatility matrices and cubes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm.market.caps import Caps
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.black import bachelier, black, normal_deviation
from jaxlgm.numerics.interpolation import Lattice

Values = Float[Array, "*shape"]

STRIKE_LIMIT = 3.0  # at-the-money deviations
LEAST_DEVIATION = 1e-12


class VolCube(NamedTuple):
    # Swaptions: "atm" by expiry and tenor, and maybe "smile", spreads over it by strike offset too.
    # Caplets: "strikes", by expiry and strike.
    lattices: dict[str, Lattice]
    shift: Float[Array, ""] | None  # of lognormal vols; None if they are normal
    caps: Caps | None = None  # if the caplet lattice holds caps' flat vols, still to be stripped

    def at_the_money(self, expiry: Values, tenor: Values, forward: Values) -> Values:
        if "strikes" in self.lattices:
            return self.lattices["strikes"].at(expiry, forward)
        return self.lattices["atm"].at(expiry, tenor)

    def at_strike(self, expiry: Values, tenor: Values, forward: Values, strike: Values, at_the_money: Values) -> Values:
        if "strikes" in self.lattices:
            return self.lattices["strikes"].at(expiry, strike)
        smile = self.lattices.get("smile")
        return at_the_money + (smile.at(expiry, tenor, strike - forward) if smile else 0)

    def stripped(self, curves: Curves) -> tuple["VolCube", Float[Array, "caps strikes"]]:
        """Done inside each compiled program, so that every derivative passes through it. Also gives the misses."""
        assert self.caps
        lattice, misses = self.caps.stripped(self.lattices["strikes"], curves, self.time_value)
        return VolCube({"strikes": lattice}, self.shift), misses

    def with_values(self, values: dict[str, Array]) -> "VolCube":
        changed = {name: self.lattices[name]._replace(values=new) for name, new in values.items()}
        return self._replace(lattices=self.lattices | changed)

    def on_layer(self, layer: Int[Array, "*shape"]) -> "VolCube":
        """Returns the cube with a layer for each point to be read, in those of its lattices that are stacks."""
        stacks = {name: each for name, each in self.lattices.items() if each.values.ndim > len(each.axes)}
        return self._replace(
            lattices=self.lattices | {name: each._replace(layer=layer) for name, each in stacks.items()}
        )

    def can_quote(self, forward: Values) -> Bool[Array, "*shape"]:
        return jnp.ones_like(forward, bool) if self.shift is None else forward + self.shift > 0

    def strike_range(self, forward: Values, atm_deviation: Values) -> tuple[Values, Values]:
        """The strikes that are `STRIKE_LIMIT` deviations below and above the forward."""
        move = STRIKE_LIMIT * atm_deviation
        if self.shift is None:
            return forward - move, forward + move
        return forward + (forward + self.shift) * jnp.expm1(-move), forward + (forward + self.shift) * jnp.expm1(move)

    def time_value(self, forward: Values, strike: Values, deviation: Values) -> tuple[Values, Values]:
        """The time value per unit of annuity for a quoted σ√t, and roughly the normal σ√t that gives the same."""
        if self.shift is None:
            return bachelier(strike - forward, deviation), deviation
        forward, strike = forward + self.shift, strike + self.shift
        return black(forward, strike, deviation), deviation * jnp.sqrt(forward * strike) / (1 + deviation**2 / 24)

    def caplet_deviation(self, expiry: Values, time: Values, forward: Values, strike: Values) -> Values:
        """The normal σ√t of a caplet whose vol is read at `expiry` and acts for `time`. It is never quite zero."""
        deviation = (
            self.lattices["strikes"].at(*jnp.broadcast_arrays(expiry, strike)) * jnp.sqrt(time) + LEAST_DEVIATION
        )
        if self.shift is None:
            return deviation
        shifted = jnp.where(time > 0, forward + self.shift, 1)  # a rate that is already fixed may be below the shift
        return normal_deviation(shifted, jnp.maximum(strike + self.shift, 1e-6), deviation)
