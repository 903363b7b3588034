"""From a market's quotes to SABR's parameters, which are either fitted to a smile or given."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.market.bootstrap import ParInstruments
from jaxlgm.market.curves import Curves, round_size
from jaxlgm.market.sabr_surface import Sabr, lowest_strike
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.interpolation import Lattice
from jaxlgm.numerics.sabr import LARGEST_RHO, Backbone, QuotedSmile

PARAMETERS = ("rho", "nu")  # the names of the lattices that hold them, where they are given

_LEAST_AXIS_SIZE = 8  # of the parameters' lattices, so that most markets share programs; each deal has a slope in all


class SabrFit(NamedTuple):
    """SABR at each pillar, beside the quotes."""

    forward: Float[AnyArray, "expiries tenors"]
    at_the_money: Float[AnyArray, "expiries tenors"]
    parameters: Float[AnyArray, "expiries tenors 2"]
    misses: Float[AnyArray, "expiries tenors offsets"]  # its vol less the quoted one; NaN if the strike is too low


class FitSlopes(NamedTuple):
    """The slopes of each pillar's ρ and ν in its own quotes."""

    at_the_money: Float[AnyArray, "expiries tenors 2"]
    spreads: Float[AnyArray, "expiries tenors 2 offsets"]


class SabrSource(NamedTuple):
    """All that it takes to find the parameters, beside the curves and a cube of quotes.

    That cube has the lattice "smile" to fit them to, or else the lattices of `PARAMETERS`.
    """

    backbone: Backbone
    expiries: Float[AnyArray, "expiries"]
    tenors: Float[AnyArray, "tenors"]
    offsets: Float[AnyArray, "offsets"] | None  # of the smile; None if the parameters are given
    swaps: ParInstruments | None  # one for each pillar; likewise

    @property
    def padded_shape(self) -> tuple[int, int]:
        """The shape of the parameters' lattices."""
        return round_size(len(self.expiries), _LEAST_AXIS_SIZE), round_size(len(self.tenors), _LEAST_AXIS_SIZE)

    def surface(self, curves: Curves, quotes: VolCube) -> Sabr:
        """Returns the parameters on their padded lattices."""
        if self.swaps is None:
            rho, nu = (self._at_pillars(quotes.lattices[name]) for name in PARAMETERS)
        else:
            rho, nu = jnp.moveaxis(self.fit(curves, quotes).parameters, -1, 0)
        padding = [(0, padded - size) for padded, size in zip(self.padded_shape, rho.shape, strict=True)]
        pillars = zip((self.expiries, self.tenors), padding, strict=True)
        axes = tuple(jnp.pad(axis, ends, constant_values=jnp.inf) for axis, ends in pillars)
        return Sabr(self.backbone, *(Lattice(axes, jnp.pad(values, padding)) for values in (rho, nu)))

    def fit(self, curves: Curves, quotes: VolCube) -> SabrFit:
        """Returns the fit at each pillar of a quoted smile."""
        is_lognormal = quotes.shift is not None

        def of_pillar(smile: QuotedSmile) -> tuple[Array, Array]:
            parameters = smile.fitted(self.backbone, is_lognormal)
            rho, nu = parameters
            return parameters, smile.misses(rho, nu, self.backbone, is_lognormal)

        smiles, is_used = self._smiles(curves, quotes)
        parameters, misses = jax.vmap(jax.vmap(of_pillar))(smiles)
        return SabrFit(smiles.forward, smiles.at_the_money, parameters, jnp.where(is_used, misses, jnp.nan))

    def fit_slopes(self, curves: Curves, quotes: VolCube) -> FitSlopes:
        """Returns the slopes of the fit. No pillar depends on another's quotes."""

        def of_pillar(smile: QuotedSmile, is_used: Bool[Array, "offsets"]) -> FitSlopes:
            def parameters(at_the_money: Array, spreads: Array) -> Array:
                moved = smile._replace(at_the_money=at_the_money, spreads=spreads * is_used)
                return moved.fitted(self.backbone, quotes.shift is not None)

            return FitSlopes(*jax.jacrev(parameters, (0, 1))(smile.at_the_money, smile.spreads))

        return jax.vmap(jax.vmap(of_pillar))(*self._smiles(curves, quotes))

    def _at_pillars(self, lattice: Lattice) -> Float[Array, "expiries tenors ..."]:
        """Returns the values of a lattice that has these pillars, without its padding."""
        return jnp.asarray(lattice.values)[: len(self.expiries), : len(self.tenors)]

    def _smiles(self, curves: Curves, quotes: VolCube) -> tuple[QuotedSmile, Bool[Array, "expiries tenors offsets"]]:
        """Returns the quotes at each pillar, and which of them have strikes that are high enough to be used."""
        assert self.swaps is not None and self.offsets is not None
        expiry, tenor = jnp.meshgrid(self.expiries, self.tenors, indexing="ij")
        forward = self.swaps.par_rates(*curves).reshape(expiry.shape)
        is_used = forward[..., None] + self.offsets > lowest_strike(self.backbone, forward)[..., None]
        spreads = self._at_pillars(quotes.lattices["smile"])[..., : len(self.offsets)]
        at_the_money = quotes.at_the_money(expiry, tenor, forward)
        return QuotedSmile(expiry, forward, at_the_money, self.offsets * is_used, spreads * is_used), is_used


def is_sound(sabr: Sabr) -> Bool[AnyArray, "expiries tenors"]:
    """Returns which pillars have parameters that the formulas can take. One whose fit has failed has NaN."""
    return (abs(sabr.rho.values) <= LARGEST_RHO) & (sabr.nu.values >= 0)
