"""Volatility matrices and cubes, as compiled programs read them.

Vols are normal or shifted lognormal; plain lognormal ones have a shift of zero. A *deviation* is σ√t.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.market.caps import Caps
from jaxlgm.market.curves import Curves
from jaxlgm.market.sabr_surface import Sabr, lowest_strike
from jaxlgm.numerics.black import bachelier, black, normal_deviation
from jaxlgm.numerics.interpolation import Lattice

Values = Float[Array, "*shape"]

# A calibration's strike is kept within this many at-the-money deviations of its forward. It is a judgement: a wider
# limit follows more deals to their own strikes, where an option has too little time value to say much about a vol.
STRIKE_LIMIT = 3.0
# This is added to a caplet's deviation, since the formulas divide by it. It is far too small to show in a price.
LEAST_DEVIATION = 1e-12
# Black's formula takes the logarithm of the shifted strike, so one at or below zero is raised to this, which is
# 0.01 bp. The size is a judgement: any rate too small to matter would do.
_LEAST_SHIFTED_STRIKE = 1e-6
# A density is read from a butterfly whose wings are this share of a deviation wide. Single precision can still tell
# its sign.
_BUTTERFLY_WIDTH = 0.05


class VolCube(NamedTuple):
    """The vols of one kind of option on one index.

    Swaptions have the lattice "atm", by expiry and tenor. They may also have "smile", which holds spreads over it by
    expiry, tenor and the strike's offset from the forward; or else their smiles may be SABR's. Caplets have the one
    lattice "strikes", by expiry and strike.
    """

    lattices: dict[str, Lattice]
    shift: Float[AnyArray, ""] | None  # of lognormal vols; None if they are normal
    caps: Caps | None = None  # if the caplet lattice holds caps' flat vols, still to be stripped
    sabr: Sabr | None = None  # `IndexMarket.cube` adds it

    def at_the_money(self, expiry: Values, tenor: Values, forward: Values) -> Values:
        """Returns the quoted vol of each option when it is struck at its forward."""
        if "strikes" in self.lattices:
            return self.lattices["strikes"].at(expiry, forward)
        return self.lattices["atm"].at(expiry, tenor)

    def at_strike(self, expiry: Values, tenor: Values, forward: Values, strike: Values, at_the_money: Values) -> Values:
        """Returns the quoted vol of each option at its strike, given its vol at the money."""
        if "strikes" in self.lattices:
            return self.lattices["strikes"].at(expiry, strike)
        if self.sabr is not None:
            smiles = self.sabr.smile(expiry, tenor, forward, at_the_money)
            return smiles.vol(strike, self.sabr.backbone, is_lognormal=self.shift is not None)
        smile = self.lattices.get("smile")
        spread = 0 if smile is None else smile.at(expiry, tenor, strike - forward)
        return at_the_money + spread

    def stripped(self, curves: Curves) -> tuple["VolCube", Float[Array, "caps strikes"]]:
        """Returns the cube of caplet vols that this cube's flat vols imply, and the relative miss of each cap's price.

        This is done inside each compiled program, so that every derivative passes through it.
        """
        assert self.caps is not None
        lattice, misses = self.caps.stripped(self.lattices["strikes"], curves, self.time_value)
        return VolCube({"strikes": lattice}, self.shift), misses

    def with_values(self, values: dict[str, Float[AnyArray, "..."]]) -> "VolCube":
        """Returns the cube with other values in the lattices that are named."""
        changed = {name: self.lattices[name]._replace(values=replacement) for name, replacement in values.items()}
        return self._replace(lattices=self.lattices | changed)

    def on_layer(self, layer: Int[Array, "*shape"]) -> "VolCube":
        """Returns the cube with a layer for each point to be read, in those of its lattices that are stacks."""
        lattices = {name: lattice.on_layer(layer) for name, lattice in self.lattices.items()}
        return self._replace(lattices=lattices, sabr=self.sabr.on_layer(layer) if self.sabr else None)

    def can_quote(self, forward: Values) -> Bool[Array, "*shape"]:
        """Returns whether these vols can price an option on each forward, which must be above minus any shift."""
        return forward > self.lowest_strike(forward)

    def lowest_strike(self, forward: Values) -> Values:
        """Returns the lowest strike that these vols can price on each forward, which may be −∞."""
        if self.sabr is not None:
            return lowest_strike(self.sabr.backbone, forward)
        return jnp.full_like(forward, -jnp.inf if self.shift is None else _LEAST_SHIFTED_STRIKE - self.shift)

    def has_negative_density(
        self, expiry: Values, tenor: Values, forward: Values, strike: Values, at_the_money: Values
    ) -> Bool[Array, "*shape"] | None:
        """Returns whether a butterfly at each strike has a negative price under SABR. None for any other smile."""
        if self.sabr is None:
            return None
        cube, forward, strike, at_the_money = lax.stop_gradient((self, forward, strike, at_the_money))
        root_time = jnp.sqrt(expiry)
        _, deviation = cube.time_value(forward, forward, at_the_money * root_time)
        width = _BUTTERFLY_WIDTH * deviation
        centre = jnp.maximum(strike, cube.lowest_strike(forward) + width)
        strikes = jnp.stack([centre - width, centre, centre + width])
        vols = cube.at_strike(expiry, tenor, forward, strikes, at_the_money)
        time_values, _ = cube.time_value(forward, strikes, vols * root_time)
        intrinsic_butterfly = jnp.maximum(width - jnp.abs(centre - forward), 0)
        return time_values[0] - 2 * time_values[1] + time_values[2] + intrinsic_butterfly < 0

    def strike_range(self, forward: Values, atm_deviation: Values) -> tuple[Values, Values]:
        """Returns the strikes that are `STRIKE_LIMIT` deviations below and above the forward.

        For lognormal vols, the distance is in the logarithm of the shifted rate. SABR's shift may raise the lower.
        """
        move = STRIKE_LIMIT * atm_deviation
        if self.shift is None:
            lowest, highest = forward - move, forward + move
        else:
            lowest = forward + (forward + self.shift) * jnp.expm1(-move)
            highest = forward + (forward + self.shift) * jnp.expm1(move)
        if self.sabr is not None:
            lowest = jnp.maximum(lowest, self.lowest_strike(forward))
        return lowest, highest

    def time_value(self, forward: Values, strike: Values, deviation: Values) -> tuple[Values, Values]:
        """Returns the time value per unit of annuity at a quoted deviation, and roughly the normal one that gives it.

        For a lognormal deviation s, the normal one is s √(FK) / (1 + s² / 24). That comes of equating Bachelier's price
        with Black's at the money, where the latter is F s (1 − s² / 24 + …) / √(2π).
        """
        if self.shift is None:
            return bachelier(strike - forward, deviation), deviation
        shifted_forward = forward + self.shift
        shifted_strike = strike + self.shift
        value = black(shifted_forward, shifted_strike, deviation)
        rough_normal_deviation = deviation * jnp.sqrt(shifted_forward * shifted_strike) / (1 + deviation**2 / 24)
        return value, rough_normal_deviation

    def caplet_deviation(self, expiry: Values, time: Values, forward: Values, strike: Values) -> Values:
        """Returns the normal deviation of a caplet whose vol is read at `expiry` and acts for `time`.

        It is never quite zero.
        """
        vol = self.lattices["strikes"].at(*jnp.broadcast_arrays(expiry, strike))
        deviation = vol * jnp.sqrt(time) + LEAST_DEVIATION
        if self.shift is None:
            return deviation
        # A rate that is already fixed may be below the shift. It has no variance, so any positive rate can stand in.
        shifted_forward = jnp.where(time > 0, forward + self.shift, 1)
        shifted_strike = jnp.maximum(strike + self.shift, _LEAST_SHIFTED_STRIKE)
        return normal_deviation(shifted_forward, shifted_strike, deviation)
