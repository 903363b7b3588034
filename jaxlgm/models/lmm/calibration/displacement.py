"""The displacement that gives a market model the skew of the market's co-terminal swaptions.

A skew is measured here as the slope of the logarithm of normal variance in the strike. A displaced lognormal rate has
the skew 1 / (forward + displacement). A swap rate of the LMM has that and more, since its weights on the forwards move.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.calibration.instruments import Instruments
from jaxlgm.market.vols import VolCube
from jaxlgm.models.lmm.calibration.methods import LEAST_LEVEL, bare_options
from jaxlgm.models.lmm.dynamics.bond_swaptions import BondSwaptions
from jaxlgm.models.lmm.dynamics.structure import PerRate

Scalar = Float[Array, ""]

LARGEST_SHIFT = 5.0  # as good as normal: the vol then changes by a thousandth of itself for each 1% of strike
_PROBES = 4  # the model's skew changes smoothly with a swap's length, so a few swaptions give its mean
_WIDTH = 0.25  # of a deviation, either side of the forward: the slope is taken between these strikes


class Skew(NamedTuple):
    """The market's skew, as a mean in which each swaption counts by its value at the money."""

    strikes: Float[Array, "2 rates"]  # below and above each forward
    weights: PerRate
    forward: Scalar
    slope: Scalar
    least_shift: Scalar

    @classmethod
    def of(cls, cube: VolCube, swaps: Instruments, lowest: Scalar) -> "Skew":
        """`lowest` is the least forward or strike that the model must reach."""
        forwards = swaps.quotes.forward
        values = swaps.quotes.annuity * swaps.quotes.deviation
        weights = values / values.sum()
        width = _WIDTH * swaps.quotes.deviation
        below, above = (bare_options(cube, swaps.pillars, forwards, side * width).quotes for side in (-1, 1))
        slopes = 2 * jnp.log(above.deviation / below.deviation) / (above.strike - below.strike)
        least_shift = jnp.maximum(LEAST_LEVEL - jnp.minimum(lowest, below.strike.min()), 0)
        return cls(jnp.stack([below.strike, above.strike]), weights, weights @ forwards, weights @ slopes, least_shift)

    def probes(self, coterminals: BondSwaptions) -> list[BondSwaptions]:
        """A sample of the swaptions struck below their forwards, and the same struck above."""
        sample = jax.tree.map(lambda rows: rows[self._sample], coterminals)
        return [sample._replace(strike=strikes[self._sample]) for strikes in self.strikes]

    def displacement(self, variance_ratios: Float[Array, "probes"] | float = 1.0) -> Scalar:
        """The displacement that supplies what the moving weights leave of the market's skew.

        `variance_ratios` are the model's shifted Black variances for the upper `probes` over those for the lower ones.
        """
        below, above = self.strikes[:, self._sample]
        left = self.slope - jnp.average(jnp.log(variance_ratios) / (above - below), weights=self.weights[self._sample])
        shift = 1 / jnp.maximum(left, 1 / (LARGEST_SHIFT + self.forward)) - self.forward
        return jnp.maximum(shift, self.least_shift)

    @property
    def _sample(self) -> Int[np.ndarray, "probes"]:
        """The places of a few evenly spread swaptions."""
        return np.unique(((np.arange(_PROBES) + 0.5) * len(self.weights) / _PROBES).astype(int))
